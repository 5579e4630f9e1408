"""Keeps the diagnosis of one live channel up to date."""

import math

import numpy as np
from numpy.typing import NDArray

from ccqnet.block import Block
from ccqnet.edge_runtime.common.chores import Chores
from ccqnet.edge_runtime.judges.diagnosis.finding import Finding
from ccqnet.edge_runtime.judges.diagnosis.following import NEAR, diagnose_following
from ccqnet.edge_runtime.judges.diagnosis.judgement import MIN_SAMPLES, diagnose_stretch, needed_rate_hz
from ccqnet.edge_runtime.judges.diagnosis.network import shared_network
from ccqnet.edge_runtime.judges.diagnosis.rests import Rests
from ccqnet.edge_runtime.judges.diagnosis.settings import DiagnosisSettings
from ccqnet.edge_runtime.windows.buffer import Unbroken
from ccqnet.edge_runtime.windows.shaft import MIN_RPM, Shaft

# A stretch lasts the longer of these two, and is analysed anew when half of it has been replaced.
_STRETCH_S = 4.0
_STRETCH_TURNS = 48
_FIRST_TURNS = 40
_SAMPLE_BUDGET = 2**17


class Diagnoser:
    def __init__(
        self, settings: DiagnosisSettings, shaft: Shaft | None = None, chores: Chores | None = None
    ) -> None:
        """The analysis that only ends a rest is left to `chores`, and so is any while they are pressed."""
        self.shaft = shaft or Shaft(settings)
        self._settings, self._chores = settings, chores
        self._put_off: tuple[float, float] | None = None  # the speed and length of an analysis that waits
        self._is_queued = False
        self._orders = settings.defect_orders()
        self._signal, self._rests = Unbroken(), Rests()
        self._stretch_rpm = 0.0
        self._tracked = (0.0, -math.inf)  # the latest such speed, and when it was
        self._due_s: float | None = None
        self.latest: Finding | None = None
        # Completes "waiting for ...", while `latest` is None.
        self.waiting_for = "more signal"
        shared_network()

    @property
    def due_s(self) -> float:
        """The channel's time before which more signal leaves `latest` as it is, unless a gap comes."""
        return self._due_s if self._due_s and self.shaft.is_steady(self._stretch_rpm) else -math.inf

    def forget(self) -> None:
        """Drop the finding and the signal so far."""
        self._signal.clear()
        self._begin()

    def _begin(self) -> None:
        self._rests = Rests()
        self.latest = self._due_s = self._put_off = self.shaft.refined = None

    def feed(self, block: Block, measures: NDArray[np.floating] | None = None) -> None:
        """Take the vibration's next block. Now and then this analyses the latest stretch.

        With the `measures` of the windows that end in it, that is rare while nothing changes.
        """
        rpm = self._rpm((block.first_index + len(block.samples)) / block.rate_hz)
        if obstacle := self._obstacle(rpm, block.rate_hz):
            self.forget()
            self.waiting_for = obstacle
            return
        assert rpm is not None
        if not self.shaft.is_steady(self._stretch_rpm):
            self.forget()
            self._stretch_rpm = self.shaft.given_rpm or 0.0
        signal, stretch_s = self._signal, max(_STRETCH_S, _STRETCH_TURNS * 60 / rpm)
        if not signal.add(block, stretch_s):
            self._begin()
        if measures is not None:
            self._rests.hear(measures)
        if self._due_s is None:
            self.waiting_for = "more signal at a steady speed"
            first_s = max(_FIRST_TURNS * 60 / rpm, MIN_SAMPLES / signal.rate_hz, 1.0)
            self._due_s = signal.end_s - signal.duration_s + first_s + self.shaft.stagger * _STRETCH_S / 2
        if signal.end_s >= self._due_s:
            self._due_s = signal.end_s + stretch_s / 2
            if not self._rests.skips(self.shaft.tracked_rpm or rpm) or self._put_off:
                self._schedule(rpm, stretch_s)

    def _schedule(self, rpm: float, stretch_s: float) -> None:
        chores, is_overdue = self._chores, self._put_off is not None
        if not (chores and (chores.is_pressed or (self._rests.is_routine and not is_overdue))):
            self._renew(rpm, stretch_s)
            return
        self._put_off = rpm, stretch_s
        if not self._is_queued:
            self._is_queued = True
            chores.add(self._catch_up)
        if is_overdue and not self._rests.is_routine and not (self.latest and self.latest.damaged):
            # The signal has changed, so an old all-clear no longer holds.
            self.latest, self.waiting_for = None, "its turn, since the daemon's core is busy"

    def _catch_up(self) -> None:
        self._is_queued = False
        if self._put_off:  # or it has been done since, or the signal has begun anew
            self._renew(*self._put_off)

    def _renew(self, rpm: float, stretch_s: float) -> None:
        self._put_off = None
        self.latest = latest = self._analyse(rpm, min(stretch_s, self._signal.duration_s))
        answer = latest and (latest.finding, latest.damaged, latest.strikes)
        self._rests.found(answer, sure=latest is not None and latest.damaged is not None)
        if self._settings.counts_turns or self.shaft.tracked_rpm:
            self._stretch_rpm = self.shaft.given_rpm or 0.0
        refined = latest and latest.speed_confirmed and not self._settings.counts_turns and latest.rpm
        self.shaft.refined = (self._stretch_rpm, refined) if refined else None

    def _rpm(self, now_s: float) -> float | None:
        """The given speed, unless there is none, or the tracker and the last finding agree on another."""
        given, tracked, latest = self.shaft.given_rpm, self.shaft.tracked_at(now_s), self.latest
        if tracked:
            self._tracked = tracked, now_s
        elif given is None and 0 <= now_s - self._tracked[1] < _STRETCH_S / 2:
            return self._tracked[0]  # a speed that is lost for a moment does not start the diagnosis anew
        if given is None or (given and tracked and abs(tracked / given - 1) > NEAR):
            confirmed = latest and latest.speed_confirmed and latest.rpm
            if given is None or (confirmed and tracked and abs(tracked / confirmed - 1) < NEAR):
                return tracked
        return given

    def _obstacle(self, rpm: float | None, rate_hz: float) -> str | None:
        if rpm is None:
            if self._settings.tachometer is not None:
                return "a steady signal from the tachometer"
            if self._settings.rpm_range:
                return "the shaft's speed to show in the vibration"
            return "the shaft's speed; give rpm or a tachometer, or write the speed from SCADA"
        if rpm < MIN_RPM:
            return f"the shaft to turn at {MIN_RPM:g} rpm or more"
        if rate_hz < (needed_hz := needed_rate_hz(self._orders, rpm)):
            return f"a lower speed, or a sample rate of {needed_hz:.0f} Hz or more"
        return None

    def _analyse(self, rpm: float, duration_s: float) -> Finding | None:
        signal, turns = self._signal, None
        start_s, end_s = signal.end_s - duration_s, signal.end_s
        if self._settings.counts_turns:
            start_s, end_s, turns = self.shaft.turns(start_s, end_s)
            if turns is None or turns[-1] < _FIRST_TURNS / 2:
                self.waiting_for = "a steady signal from the tachometer"
                return None
        samples = signal.between(start_s, end_s)
        if turns is None:
            fixes = self.shaft.fixes(start_s, end_s)
            return diagnose_following(
                samples[None], signal.rate_hz, self._orders, rpm, fixes, _SAMPLE_BUDGET, 0, start_s
            )
        return diagnose_stretch(samples, signal.rate_hz, self._orders, rpm, turns, _SAMPLE_BUDGET)
