"""Keeps the diagnosis of one live channel up to date."""

import itertools

from ccqnet.bearing import Defect
from ccqnet.block import Block
from ccqnet.edge_runtime.judges.diagnosis.finding import Finding
from ccqnet.edge_runtime.judges.diagnosis.judgement import MIN_SAMPLES, diagnose_stretch, needed_rate_hz
from ccqnet.edge_runtime.judges.diagnosis.network import shared_network
from ccqnet.edge_runtime.judges.diagnosis.settings import MAX_RPM, MIN_RPM, DiagnosisSettings
from ccqnet.edge_runtime.judges.diagnosis.tachometer import shaft_turns
from ccqnet.edge_runtime.judges.diagnosis.unbroken import Unbroken
from ccqnet.errors import ConfigError

# A stretch lasts the longer of these two, and is analysed anew when half of it has been replaced.
_STRETCH_S = 4.0
_STRETCH_TURNS = 48
_FIRST_TURNS = 40
_SAMPLE_BUDGET = 2**17
# A change of speed beyond this starts a new stretch. Pulses let the envelope follow the shaft.
_SPEED_CHANGE = 0.02
_TRACKED_SPEED_CHANGE = 0.1
_TACHOMETER_EVERY_S = 0.5
# Spans in which pulses are counted: the first that holds enough gives the speed.
_TACHOMETER_SPANS_S = (1.0, 4.0, 10.0)

# Channels that start together would otherwise all be analysed in the same step, and stall the loop.
_STAGGER = (n * 0.618 % 1 for n in itertools.count())


class Diagnoser:
    """`set_speed` is safe from any thread. All else belongs to the thread that feeds it."""

    def __init__(self, settings: DiagnosisSettings) -> None:
        self._settings = settings
        self._orders = settings.defect_orders()
        self._signal, self._tachometer = Unbroken(), Unbroken()
        self._stagger = next(_STAGGER)
        self._given_rpm = settings.rpm
        self._stretch_rpm = 0.0
        self._due_s: float | None = None
        self._tachometer_read_s = 0.0
        self.latest: Finding | None = None
        # Completes "waiting for ...", while `latest` is None.
        self.waiting_for = "more signal"
        shared_network()

    @property
    def rpm(self) -> float | None:
        """The speed, refined from the spectrum where that was possible. None if unknown, 0 at rest."""
        given, latest = self._given_rpm, self.latest
        if given and latest and latest.rpm and not self._settings.counts_turns and not self._changed(given):
            return latest.rpm if latest.speed_confirmed else given
        return given

    @property
    def defect_hz(self) -> dict[Defect, float]:
        rpm = self.rpm
        return {name: order * rpm / 60 for name, order in self._orders.items()} if rpm else {}

    def set_speed(self, rpm: float) -> None:
        if self._settings.tachometer is not None:
            raise ConfigError("this channel takes its speed from a tachometer; remove that key to set it")
        if not 0 <= rpm <= MAX_RPM:
            raise ConfigError(f"a speed of {rpm:g} rpm is out of range; give 0 (at rest) to {MAX_RPM:g}")
        self._given_rpm = float(rpm)

    def forget(self) -> None:
        """Drop the finding and the signal so far."""
        self._signal.clear()
        self.latest = self._due_s = None

    def feed_tachometer(self, block: Block) -> None:
        """Take the tachometer's next block, before or after the vibration's block of the same time."""
        history = self._tachometer
        history.add(block, 2 * max(self._stretch_s(self._given_rpm or MAX_RPM), _TACHOMETER_SPANS_S[-1] / 2))
        if abs(history.end_s - self._tachometer_read_s) < _TACHOMETER_EVERY_S:
            return
        self._tachometer_read_s, self._given_rpm = history.end_s, None
        for span_s in _TACHOMETER_SPANS_S:
            samples = history.between(history.end_s - span_s, history.end_s)
            turns = shaft_turns(samples, history.rate_hz, self._settings)
            if turns is not None:
                self._given_rpm = float(turns[-1]) * 60 * history.rate_hz / len(samples)
                if self._given_rpm:
                    break

    def feed(self, block: Block) -> None:
        """Take the vibration's next block. Now and then this analyses the latest stretch."""
        rpm = self._given_rpm
        if obstacle := self._obstacle(rpm, block.rate_hz):
            self.forget()
            self.waiting_for = obstacle
            return
        assert rpm is not None
        if self._changed(rpm):
            self.forget()
            self._stretch_rpm = rpm
        signal, stretch_s = self._signal, self._stretch_s(rpm)
        if not signal.add(block, stretch_s):
            self.latest = self._due_s = None
        if self._due_s is None:
            self.waiting_for = "more signal at a steady speed"
            first_s = max(_FIRST_TURNS * 60 / rpm, MIN_SAMPLES / signal.rate_hz, 1.0)
            self._due_s = signal.end_s - signal.duration_s + first_s + self._stagger * _STRETCH_S / 2
        if signal.end_s >= self._due_s:
            self._due_s = signal.end_s + stretch_s / 2
            self.latest = self._analyse(rpm, min(stretch_s, signal.duration_s))

    def _obstacle(self, rpm: float | None, rate_hz: float) -> str | None:
        if rpm is None:
            if self._settings.tachometer is not None:
                return "a steady signal from the tachometer"
            return "the shaft's speed; give rpm or a tachometer, or write the speed from SCADA"
        if rpm < MIN_RPM:
            return f"the shaft to turn at {MIN_RPM:g} rpm or more"
        if rate_hz < (needed_hz := needed_rate_hz(self._orders, rpm)):
            return f"a lower speed, or a sample rate of {needed_hz:.0f} Hz or more"
        return None

    def _changed(self, rpm: float) -> bool:
        limit = _TRACKED_SPEED_CHANGE if self._settings.counts_turns else _SPEED_CHANGE
        return abs(rpm - self._stretch_rpm) > limit * rpm

    def _stretch_s(self, rpm: float) -> float:
        return max(_STRETCH_S, _STRETCH_TURNS * 60 / max(rpm, MIN_RPM))

    def _analyse(self, rpm: float, duration_s: float) -> Finding | None:
        signal, tachometer, turns = self._signal, self._tachometer, None
        start_s, end_s = signal.end_s - duration_s, signal.end_s
        if self._settings.counts_turns:
            start_s, end_s = (
                max(start_s, tachometer.end_s - tachometer.duration_s),
                min(end_s, tachometer.end_s),
            )
            turns = shaft_turns(tachometer.between(start_s, end_s), tachometer.rate_hz, self._settings)
            if turns is None or turns[-1] < _FIRST_TURNS / 2:
                self.waiting_for = "a steady signal from the tachometer"
                return None
        samples = signal.between(start_s, end_s)
        return diagnose_stretch(samples, signal.rate_hz, self._orders, rpm, turns, _SAMPLE_BUDGET)
