"""The demo's terminal: a live status line, and each event above it."""

import time
from collections.abc import Sequence

from rich.console import Console
from rich.live import Live
from rich.text import Text

from ccqnet.edge_runtime.common.events import Event
from ccqnet.edge_runtime.common.status import ChannelStatus
from ccqnet.edge_runtime.sinks.base import Sink, SinkContext, SinkSettings

# Where the line cannot be redrawn, as in a pipe, it is repeated this often and on each change of state.
_REPEAT_S = 5.0
_STYLES = {
    "learning": "dim",
    "normal": "green",
    "watch": "yellow",
    "damaged": "dark_orange",
    "failing": "bold red",
}


class DemoScreen(Sink):
    def __init__(self, context: SinkContext) -> None:
        super().__init__(SinkSettings(type="screen"), context)
        self._console = Console(highlight=False)
        self._live = Live(console=self._console, auto_refresh=False)
        self._printed = ("", 0.0)
        self.last_heard: ChannelStatus | None = None  # while the sensor was connected

    def open(self) -> None:
        if self._console.is_terminal:
            self._live.start()

    def deliver(self, events: Sequence[Event]) -> None:
        for event in events:
            alert = event.event == "raised" or (event.event == "changed" and event.severity == "critical")
            title, style = ("ALERT", "bold red") if alert else (event.event, "bold")
            self._console.print(
                Text.assemble((f"{title} {event.kind}: ", style), event.message), soft_wrap=True
            )

    def publish(self, statuses: Sequence[ChannelStatus]) -> None:
        (status,) = statuses
        if (verdict := status.verdict) is None:
            return
        if status.link.connected:
            self.last_heard = status
        stage = status.life.stage if status.life else "learning"
        line = Text.assemble(
            f"{verdict.end_s:5.1f} s  ",
            (f"{stage:10}", _STYLES[stage]),
            (f"{status.condition.replace('_', ' '):17}", "bold red" if status.alarms else "bold"),
            f"  latest window: {verdict.label or verdict.quality}",
            f" {verdict.confidence:.0%}" if verdict.label else "",
            f"  RMS {status.vibration.rms:.2f} g" if status.vibration else "",
        )
        now = time.monotonic()
        if self._console.is_terminal:
            self._live.update(line, refresh=True)
        elif (state := f"{stage} {status.condition}") != self._printed[0] or now - self._printed[
            1
        ] >= _REPEAT_S:
            self._printed = state, now
            self._console.print(line, soft_wrap=True)

    def close(self) -> None:
        self._live.stop()
