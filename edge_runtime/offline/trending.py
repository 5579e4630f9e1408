"""`trend`: a bearing's stage at each of its stored snapshots."""

from collections.abc import Mapping
from datetime import timedelta
from os import PathLike, fspath
from pathlib import Path

from numpy.typing import ArrayLike

from ccqnet.datasets.lives import life_in_memory, read_life
from ccqnet.edge_runtime.offline.life_follower import LifeFollower, TrendRow
from ccqnet.edge_runtime.offline.reports import ReportRequest, write_trend_report
from ccqnet.edge_runtime.windows.vibration import MachineClass
from ccqnet.errors import ConfigError

__all__ = ["TrendRow", "trend"]


def trend(
    life: str | PathLike[str] | ArrayLike,
    rate_hz: float | None = None,
    *,
    interval: str | float | timedelta | None = None,
    rpm: ArrayLike | None = None,
    bearing: str | int | None = None,
    geometry: Mapping[str, float] | None = None,
    orders: Mapping[str, float] | None = None,
    channel: str | int | None = None,
    unit: str | None = None,
    sensitivity_mv_per_g: float | None = None,
    report: str | PathLike[str] | None = None,
    machine: str | None = None,
    machine_class: MachineClass | None = None,
) -> list[TrendRow]:
    """A row for each snapshot, with the fields of `ccqnet trend --format jsonl`.

    `life` is a folder, a file, or an array of [snapshots, samples] or [snapshots, axes, samples]. `interval`
    is in seconds, or a text such as "10m". `rpm` is one speed, or one for each snapshot.
    `report` names an HTML file to write, with `machine` as its title and the ISO zone of `machine_class`.
    """
    request = None if report is None else ReportRequest(Path(report), machine, machine_class)
    if isinstance(life, str | PathLike):
        stored = read_life(
            Path(fspath(life)),
            rate_hz=rate_hz,
            channel=channel,
            unit=unit,
            sensitivity_mv_per_g=sensitivity_mv_per_g,
        )
    elif channel not in (None, "all") or sensitivity_mv_per_g:
        raise ConfigError("channel and sensitivity_mv_per_g are for files; index or scale the array instead")
    else:
        stored = life_in_memory(life, rate_hz, unit)
    described = {"bearing": bearing, "geometry": geometry, "orders": orders}
    follower = LifeFollower(stored, interval, rpm, described)
    rows = list(follower.rows())
    if request:
        write_trend_report(request, follower)
    return rows
