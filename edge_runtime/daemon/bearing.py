"""What the daemon keeps of one bearing, across its axes: its alarms, its stage and its saved signals."""

import math
import time
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from ccqnet.edge_runtime.alarms.bearing import BearingAlarms
from ccqnet.edge_runtime.alarms.saved_signals import Capture, SignalStore
from ccqnet.edge_runtime.alarms.zones import ZoneAlarm
from ccqnet.edge_runtime.common.events import Kind
from ccqnet.edge_runtime.common.history import SignalHistory, cut
from ccqnet.edge_runtime.common.notices import noted
from ccqnet.edge_runtime.common.stage import Health
from ccqnet.edge_runtime.common.verdict import Verdict
from ccqnet.edge_runtime.daemon.config import SourceConfig
from ccqnet.edge_runtime.health import HealthStore
from ccqnet.edge_runtime.health.tracker import LEARN_S
from ccqnet.edge_runtime.journal.journal import Journal
from ccqnet.edge_runtime.judges.baseline import BaselineSettings
from ccqnet.edge_runtime.judges.contract import pick
from ccqnet.edge_runtime.pipeline.verdicts import Verdicts
from ccqnet.edge_runtime.windows.shaft import Shaft
from ccqnet.edge_runtime.windows.vibration import (
    ZONE_LIMITS_MM_S,
    measure_velocity,
    velocity_band,
    why_no_velocity,
)

# At least this much raw signal is there for whoever asks.
HISTORY_S = 4.0
_VELOCITY_EVERY_S = 1.0
# A fault that a model hears is not learnt as the bearing's normal, unless it stays for this long: without a
# normal, nothing would tell when it gets worse.
_UNLEARNT_S = 60.0


class MonitoredBearing:
    def __init__(
        self,
        name: str,
        axes: Sequence[str],
        source: SourceConfig,
        journal: Journal,
        recordings: SignalStore,
        lives: HealthStore,
    ) -> None:
        self.name, self._journal, self._recordings = name, journal, recordings
        self.signals = {axis: SignalHistory(max(HISTORY_S, recordings.settings.before_s)) for axis in axes}
        self.captures: list[Capture] = []
        self.alarms = BearingAlarms(
            name, axes, source.alarms, journal.stored_alarms, journal.append, self.capture
        )
        baseline = pick(source.assessment, BaselineSettings)
        self._has_baseline, learn_s = baseline.enabled, max(LEARN_S, baseline.baseline_learn_s or 0)
        self.tracker = lives.tracker(
            name, axes, lambda axis: self.signals[axis].latest(HISTORY_S), learn_s=learn_s
        )
        limits = source.machine_class and ZONE_LIMITS_MM_S[source.machine_class]
        self._zones = ZoneAlarm(self.alarms, *limits[1:]) if limits else None
        self._heard_until_s = dict.fromkeys(axes, -math.inf)
        self._velocity_due_s = dict.fromkeys(axes, -math.inf)
        self._unlearnt_s = 0.0
        self._no_velocity: str | None = None
        # A damaged bearing's alarm must stand, even if the journal has lost it.
        self._stage_is_news = self.tracker.health.stage != "watch"

    @property
    def health(self) -> Health:
        """A bearing whose alarm stands is not called normal."""
        health = self.tracker.health
        # A model of another rig finds everything unfamiliar, which says nothing of this bearing.
        departs = self._has_baseline and self.alarms.machine.record.active
        if health.stage == "normal" and (departs or self.alarms.has_fault):
            return replace(
                health, stage="watch", reason="its alarm stands, though its level has not risen much"
            )
        return health

    def observe(self, verdicts: Verdicts, last: Verdict | None, shaft: Shaft, model: str | None) -> None:
        """Take an axis's next run of windows, and the verdict on the last of them unless all are healthy."""
        windows = verdicts.windows
        end_s = windows.start_s[-1] + windows.duration_s
        utc = time.time() if windows.utc_offset_s is None else windows.utc_offset_s + end_s
        if self._track(verdicts, last, shaft, end_s, utc) or self._stage_is_news:
            self._stage_is_news = False
            self.alarms.follow(self.tracker.health, model, end_s, utc)
        if self._zones and end_s >= self._velocity_due_s[verdicts.channel]:
            self._grade(self._zones, verdicts, end_s, shaft.rpm, utc)

    def _track(
        self, verdicts: Verdicts, last: Verdict | None, shaft: Shaft, end_s: float, utc: float
    ) -> bool:
        axis, windows, measures = verdicts.channel, verdicts.windows, verdicts.measures
        seconds = end_s - max(self._heard_until_s[axis], windows.start_s[0])
        self._heard_until_s[axis] = end_s
        finding = verdicts.finding
        if (
            self.alarms.has_fault
            and self.tracker.health.stage == "learning"
            and not (finding and finding.damaged)
        ):
            self._unlearnt_s += seconds / len(self.signals)
            if self._unlearnt_s < _UNLEARNT_S:
                return False
        if last and not all(running := verdicts.running.tolist()):
            # A failing bearing clips. Its level is then too low, and still tells.
            kept = np.array(verdicts.qualities) == "clipped"
            measures = measures[kept | running]
            seconds *= len(measures) / len(kept)
        rpm, departure = (last.rpm, last.departure) if last else verdicts.last_speed_and_departure()
        # The stated speed stands in. Often only damage makes the speed trackable, and a speed that were new
        # from then on would get the damage for its normal.
        if not rpm and shaft.given_rpm is not None and shaft.doubt != shaft.settings.rpm_range:
            rpm = shaft.given_rpm
        return self.tracker.observe(
            axis,
            measures,
            rate_hz=windows.rate_hz,
            unit=windows.unit,
            seconds=seconds,
            utc=utc,
            finding=finding,
            rpm=rpm,
            # A baseline may know louder ways of running than the one that the bearing's life began with.
            other_cause=(departure is not None and departure <= 1) or (last is not None and bool(last.cause)),
        )

    def _grade(
        self, zones: ZoneAlarm, verdicts: Verdicts, end_s: float, rpm: float | None, utc: float
    ) -> None:
        """The velocity at each second of the signal's own time, however fast that passes."""
        axis, windows, band = verdicts.channel, verdicts.windows, velocity_band(rpm)
        if (problem := why_no_velocity(windows.rate_hz, windows.unit)) and problem != self._no_velocity:
            message = f"The machine_class is of no use, and no vibration_limit is raised: {problem}."
            self._journal.append([noted("source_warning", message, channel=self.name)])
        self._no_velocity = problem
        # Within one window, the swing of a slow shaft looks like a drifting bias.
        sound = ("ok", "stopped", "drifting") if band.low_hz < 10 else ("ok", "stopped")
        blocks, at_s = self.signals[axis].blocks(), max(self._velocity_due_s[axis], windows.start_s[0])
        while at_s <= end_s:
            quality = verdicts.qualities[
                bisect_left(windows.start_s, at_s - windows.duration_s, hi=len(verdicts) - 1)
            ]
            block = cut(blocks, at_s - band.span_s, at_s, at_s) if quality in sound else None
            if (
                block
                and (mm_s := measure_velocity(block.samples, block.rate_hz, block.unit, band)) is not None
            ):
                zones.weigh(axis, mm_s, _VELOCITY_EVERY_S, band.span_s, at_s, utc - (end_s - at_s))
            at_s += _VELOCITY_EVERY_S
        self._velocity_due_s[axis] = at_s

    def capture(self, kind: Kind, at_s: float) -> str | None:
        blocks = [signal.blocks() for signal in self.signals.values()]
        if (capture := self._recordings.begin(self.name, kind, at_s, blocks)) is None:
            return None
        self.captures.append(capture)
        return str(capture.path)

    def save_captures(self, until_s: float = math.inf) -> None:
        """Hand over the captures that end by `until_s`."""
        for capture in self.captures:
            if capture.stop_s <= until_s:
                self._recordings.save(capture)
        self.captures = [capture for capture in self.captures if capture.stop_s > until_s]
