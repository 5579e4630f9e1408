"""Writes the reports of `trend` and `diagnose`."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from ccqnet.bearing import EstimatedOrders
from ccqnet.block import Block
from ccqnet.edge_runtime.common.history import SignalHistory
from ccqnet.edge_runtime.health.words import span
from ccqnet.edge_runtime.judges.diagnosis import Finding
from ccqnet.edge_runtime.offline.life_follower import LifeFollower
from ccqnet.edge_runtime.report import bearing_report, diagnosis_report
from ccqnet.edge_runtime.windows.vibration import ZONE_LIMITS_MM_S, MachineClass
from ccqnet.errors import ConfigError
from ccqnet.files import check_writable, write_atomically
from ccqnet.readers import open_recording
from ccqnet.readers.axes import ALL, axis_names

_SHOWN_S = 4.0


@dataclass(frozen=True)
class ReportRequest:
    """Making one finds out, before any long work, whether the report can be written."""

    path: Path
    machine: str | None = None
    machine_class: MachineClass | None = None

    def __post_init__(self) -> None:
        if self.path.suffix.lower() not in (".html", ".htm") or self.path.is_dir():
            raise ConfigError(
                f"{self.path}: a report is an HTML file; give a name such as report.html. "
                "For a PDF, print it from a browser"
            )
        if self.machine_class not in (None, *ZONE_LIMITS_MM_S):
            raise ConfigError(
                f"{self.machine_class!r} is no machine class; give {', '.join(ZONE_LIMITS_MM_S)}"
            )
        check_writable(self.path.parent, "--report")


def _bearing(described: Mapping[str, Any]) -> str:
    for key in ("bearing", "geometry", "orders"):
        if value := msgspec.to_builtins(described.get(key)):
            given = value.items() if isinstance(value, dict) else ()
            numbers = ", ".join(f"{name} {number:g}" for name, number in given if number)
            return f"{key}: {numbers}" if numbers else str(value)
    return "not given"


@contextmanager
def _no_notes() -> Iterator[None]:
    """The reader has said how it understands the file when that was diagnosed."""
    readers = logging.getLogger("ccqnet.readers.channel")
    level = readers.level
    readers.setLevel(logging.WARNING)
    try:
        yield
    finally:
        readers.setLevel(level)


def _signal(block: Block | None) -> str:
    return f"{block.rate_hz:g} samples/s, in {block.unit or 'no stated unit'}" if block else ""


def write_trend_report(request: ReportRequest, follower: LifeFollower) -> None:
    history = follower.tracker.history()
    signals = {axis: follower.signal(axis) for axis in history.points}
    last, rpm = signals[history.health.axis][-1], follower.rpm
    orders = follower.settings.defect_orders()
    if isinstance(orders, EstimatedOrders):  # too rough to mark
        orders = {}
    left_out = Counter(follower.qualities) - Counter(ok=len(follower.qualities))
    interval = f"{span(follower.interval_s)} apart" if follower.interval_s else "at the times in their names"
    settings = {
        "Snapshots": f"{len(follower.qualities)} of {len(last.samples) / last.rate_hz:.3g} s from "
        f"{follower.life.name}, {interval}",
        "Left out": ", ".join(f"{count} {why}".replace("_", " ") for why, count in left_out.items()),
        "Signal": _signal(last),
        "Speed": f"{rpm:g} rpm, as stated" if rpm else "not given",
        "Bearing": _bearing(msgspec.structs.asdict(follower.settings)),
    }
    report = bearing_report(
        msgspec.structs.replace(history, bearing=request.machine or history.bearing),
        signals,
        rpm=rpm,
        defect_hz={defect: order * rpm / 60 for defect, order in orders.items()} if rpm else {},
        machine_class=request.machine_class,
        settings=settings,
        snapshots_s=follower.running_s,
    )
    write_atomically(request.path, report)


def write_diagnosis_report(
    request: ReportRequest, finding: Finding, path: str, given: Mapping[str, Any], reading: Mapping[str, Any]
) -> None:
    """`given` holds the arguments of `diagnose`, and `reading` those of `open_recording`."""
    signals: dict[str, Block | None] = {}
    channels = axis_names(path) if reading["channel"] == ALL else [reading["channel"]]
    for channel in (name for name in channels if name is None or name != given.get("tachometer")):
        latest = SignalHistory(_SHOWN_S)
        with _no_notes(), open_recording(path, **{**reading, "channel": channel}) as opened:
            for block in opened.blocks():
                latest.append(block)
                latest.forget_before(latest.end_s)
        signals[opened.channel] = latest.latest(_SHOWN_S)
    speed = f"{given['rpm']:g} rpm stated" if given.get("rpm") else "from the tachometer"
    settings = {
        "Recording": f"{path}, {latest.end_s:.3g} s; the spectrum and the levels are of its end",
        "Signal": _signal(latest.latest(_SHOWN_S)),
        "Speed": speed
        + (f"; {finding.rpm:.1f} rpm found" if finding.speed_confirmed and finding.rpm else ""),
        "Bearing": _bearing(given),
    }
    machine = request.machine or Path(path).name
    report = diagnosis_report(
        machine, finding, signals, machine_class=request.machine_class, settings=settings
    )
    write_atomically(request.path, report)
