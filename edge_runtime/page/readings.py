"""What the page reads from the daemon. Each answer is kept a moment, so many browsers cost as one does."""

import threading
import time
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

from ccqnet.block import Block
from ccqnet.dsp.bands import band_edges_hz
from ccqnet.edge_runtime.common.status import AlarmStatus, ChannelStatus
from ccqnet.edge_runtime.page.monitor import Monitor
from ccqnet.edge_runtime.page.plots import plot_bands, plot_signal, present_bands_db

_STATE_S, _SIGNAL_S, _NEW_S = 0.25, 0.9, 10.0
_WAVEFORM_S, _WAVEFORM_TURNS = 0.2, 4

T = TypeVar("T")


class State(NamedTuple):
    turning: bool
    statuses: tuple[ChannelStatus, ...]  # the last that were known, unless it is turning
    troubles: tuple[AlarmStatus, ...]


class Cache:
    """Works out one answer at a time, so that no number of browsers takes more than one core."""

    def __init__(self, keep_s: float) -> None:
        self._keep_s, self._lock = keep_s, threading.Lock()
        self._answers: dict[Hashable, tuple[float, Any]] = {}

    def get(self, key: Hashable, work_out: Callable[[], T]) -> T:
        with self._lock:
            now = time.monotonic()
            self._answers = {key: kept for key, kept in self._answers.items() if now < kept[0]}
            if key not in self._answers:
                self._answers[key] = now + self._keep_s, work_out()
            return self._answers[key][1]

    def clear(self) -> None:
        with self._lock:
            self._answers = {}


def is_measured(status: ChannelStatus) -> bool:
    """Whether the shaft's speed is, and so may move."""
    return status.speed_source in ("tracked", "tachometer")


class Readings:
    def __init__(self, daemon: Monitor) -> None:
        self._daemon = daemon
        self._states, self._signals, self._new = Cache(_STATE_S), Cache(_SIGNAL_S), Cache(_NEW_S)
        self._last = State(False, tuple(ChannelStatus(channel=c, time="") for c in daemon.channels), ())

    def state(self) -> State:
        daemon = self._daemon
        # A main loop that is stuck may hold the lock that statuses need.
        if not daemon.turning:
            return self._last._replace(turning=False)
        self._last = self._states.get(None, lambda: State(True, daemon.statuses(), daemon.troubles()))
        return self._last

    def status(self, channel: str) -> ChannelStatus:
        return next(status for status in self.state().statuses if status.channel == channel)

    def forget_state(self) -> None:
        """After an operator's action, whose effect must show at once."""
        self._states.clear()

    def signal(self, channel: str) -> dict[str, Any] | None:
        """The plots of the latest signal, however old. None before the first sample."""
        return self._signals.get(channel, lambda: self._plot(channel))

    def _plot(self, channel: str) -> dict[str, Any] | None:
        if (block := self._daemon.signal(channel)) is None:
            return None
        defect_hz = self._daemon.defect_hz(channel)
        rpm = (status := self.status(channel)).rpm
        waveform_s = max(_WAVEFORM_S, _WAVEFORM_TURNS * 60 / rpm if rpm else 0)
        plots = plot_signal(
            block.samples, block.rate_hz, block.unit, defect_hz, waveform_s, rpm, is_measured(status)
        )
        baseline = self._baseline(status, block) if "spectrum" in plots else None
        return plots | {"channel": channel, "baseline": baseline}

    def _baseline(self, status: ChannelStatus, block: Block) -> dict[str, Any] | None:
        """Without a baseline, the bearing's signal when it was new stands in."""
        now_db = present_bands_db(block.samples, block.rate_hz)
        name, found = "The baseline", self._daemon.baseline_bands(status.channel, now_db)
        if not found and status.life and status.life.stage != "learning":
            key = status.channel, status.life.life, block.unit
            name, found = "When new", self._new.get(key, lambda: self._when_new(status.channel, block.unit))
        if not found:
            return None
        edges_hz, normal_db = found
        return {"name": name, "normal": plot_bands(edges_hz, normal_db), "now": plot_bands(edges_hz, now_db)}

    def _when_new(self, channel: str, unit: str | None) -> tuple[list[float], list[float]] | None:
        kept = self._daemon.history(channel).kept.get(("new", channel))
        if kept is None or kept.unit != unit:
            return None
        return band_edges_hz(kept.rate_hz), present_bands_db(kept.blocks()[-1].samples, kept.rate_hz).tolist()
