"""A bearing's past, as trends and as a report."""

import time
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec

from ccqnet.edge_runtime.common.events import KINDS, Event
from ccqnet.edge_runtime.common.settings import Settings
from ccqnet.edge_runtime.common.status import ChannelStatus
from ccqnet.edge_runtime.health.trends import Span
from ccqnet.edge_runtime.page.monitor import Monitor
from ccqnet.edge_runtime.page.past_alarms import PastAlarms
from ccqnet.edge_runtime.page.readings import Cache

_REPORT_S = 1.0


class Past:
    def __init__(self, daemon: Monitor, state_dir: Path) -> None:
        self._daemon, self._alarms = daemon, PastAlarms(state_dir)
        self._reports = Cache(_REPORT_S)

    def trends(self, status: ChannelStatus, span: Span) -> dict[str, Any]:
        """Of all the axes of that channel's bearing, with its stages and alarms."""
        now, daemon = time.time(), self._daemon
        axes = [
            {"name": axis, "measures": daemon.trends.read(axis, span, now)["measures"]}
            for axis in daemon.axes(status.channel)
        ]
        alarms = [{"utc": _utc(event), "title": _title(event)} for event in self._alarms_of(status)]
        times = {"start": now - span.length_s, "end": now, "step_s": span.step_s}
        return times | {"axes": axes, "alarms": alarms, "changes": daemon.changes(status.channel)}

    def report(self, status: ChannelStatus) -> str:
        return self._reports.get(status.channel, lambda: self._report(status))

    def _report(self, status: ChannelStatus) -> str:
        from ccqnet.edge_runtime.report import bearing_report

        daemon, channel = self._daemon, status.channel
        history, (machine_class, settings) = daemon.history(channel), daemon.settings(channel)
        replaced = max((each.utc or 0 for each in history.changes if each.cause == "replaced"), default=0)
        return bearing_report(
            history,
            # The last signal before a link was lost must not pass for the present one.
            {axis: daemon.signal(axis) if status.link.connected else None for axis in daemon.axes(channel)},
            rpm=status.rpm or None,
            defect_hz=daemon.defect_hz(channel),
            machine_class=machine_class,
            settings={
                "Signal": f"{status.link.rate_hz:g} Hz" if status.link.rate_hz else "",
                "Speed": f"{status.rpm:.0f} rpm" if status.rpm else "not known",
                "Model": status.model or "none",
                "Config": ", ".join(_chosen(settings)),
            },
            alarms=[event for event in self._alarms_of(status) if _utc(event) >= replaced],
        )

    def _alarms_of(self, status: ChannelStatus) -> list[Event]:
        names = status.bearing or status.channel, *self._daemon.axes(status.channel)
        return self._alarms.of(names, self._daemon.recent_events())


def _chosen(settings: Iterable[Settings]) -> list[str]:
    """The keys that are not at their defaults."""
    return [
        f"{key} = {msgspec.json.encode(value, enc_hook=str).decode()}"
        for table in settings
        for key, value in msgspec.structs.asdict(table).items()
        if value != getattr(type(table)(), key)
    ]


def _utc(event: Event) -> float:
    return datetime.fromisoformat(event.time.replace("Z", "+00:00")).timestamp()


def _title(event: Event) -> str:
    return (
        "Failing" if event.stage == "failing" and event.kind == "bearing_fault" else KINDS[event.kind].title
    )
