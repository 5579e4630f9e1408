"""Gives a stream the rate at which its samples really come, where that is not the stated one.

At a wrong rate every frequency is wrong, and one defect passes for another. So while the rate is in doubt,
the samples are held back.
"""

from collections.abc import Callable
from dataclasses import replace

from ccqnet.block import Block
from ccqnet.edge_runtime.common.events import Notice
from ccqnet.edge_runtime.sources.clock import RATE_TOLERANCE, SampleClock

Arrival = tuple[list[Block | Notice], float]  # with its time on the monotonic clock

# This much of a new stream passes unchecked: enough for a first verdict, and too little to sway an alarm.
_UNCHECKED_S = 0.22
_SHORTEST_SPAN_S = 0.3
_LONGEST_HOLD_S = 8.0
_SILENT_S = 1.5
# Reads that lie further apart may have let the driver's buffer run over, so they say nothing of the sensor.
_AWAY_S = 0.5
_COMPARED_EVERY_S = 0.05


class TrueRate:
    """`is_credible` takes a multiple of the stated rate. A stream at any other is a replay, and passes."""

    def __init__(self, is_credible: Callable[[float], bool], explain: Callable[[float], str]) -> None:
        self._is_credible, self._explain = is_credible, explain
        self._stated_hz = self._rate_hz = self._asked_at = self._heard_at = 0.0
        self._first_index = self._end = 0
        self.clock = SampleClock()  # against the rate in use
        self._held: list[Arrival] = []
        self._doubted_at: float | None = None
        self._marks: list[tuple[float, float]] = []  # since then: seconds of signal, and of the clock

    def release(self) -> list[Arrival]:
        """End the doubt, and give what was held."""
        held, self._held, self._marks, self._doubted_at = self._held, [], [], None
        if self._rate_hz == self._stated_hz:
            return held
        return [(list(map(self._restated, items)), at) for items, at in held]

    def restart(self) -> list[Arrival]:
        """The link is lost, and what comes next may be another sensor."""
        self._end = -1
        return self.release()

    def held_up(self) -> None:
        """The reader, and not the sensor, has set the pace."""
        self.clock.interrupt()

    def check(self, items: list[Block | Notice], now: float) -> list[Arrival]:
        """Take the outcome of every read, also of an empty one. Returns what may go on."""
        clock, passed, newest = self.clock, [], None
        if now - self._asked_at > _AWAY_S:
            self.held_up()
        self._asked_at = now
        for item in items:
            if isinstance(item, Notice):
                if item.kind == "data_gap" and item.lost_samples is None:
                    clock.interrupt()
            elif item.channel == 0 and len(item.samples):
                if item.rate_hz != self._stated_hz or not 0 <= self._end <= item.first_index:
                    passed += self._begin(item, now)
                newest, self._end = item, item.first_index + len(item.samples)
        if newest is not None:
            signal_s, self._heard_at = (self._end - self._first_index) / self._rate_hz, now
            clock = self.clock
            clock.measure(signal_s, now)
            if (
                self._doubted_at is None
                and self._rate_hz == self._stated_hz
                and not (clock.swerve or clock.is_off)
            ):
                return [(items, now)]
        if items:
            self._held.append((items, now))
        if newest is None:
            is_waiting = self._doubted_at is not None and now - self._heard_at < _SILENT_S
            if is_waiting and (self._is_checked or not items):
                return passed
            return passed + (self._pass_on() if is_waiting else self.release())
        return passed + self._weigh(signal_s, now)

    @property
    def _is_checked(self) -> bool:
        return self._end - self._first_index > _UNCHECKED_S * self._rate_hz

    def _begin(self, block: Block, now: float) -> list[Arrival]:
        held = self.release()
        if block.rate_hz != self._stated_hz:
            self._stated_hz = self._rate_hz = block.rate_hz
        self.clock, self._first_index, self._doubted_at = SampleClock(), block.first_index, now
        return held

    def _weigh(self, signal_s: float, now: float) -> list[Arrival]:
        clock = self.clock
        if clock.is_off and clock.speed and self._could_be(clock.speed):
            return self._adopt(clock.speed * self._rate_hz, now)
        if self._doubted_at is None and clock.swerve and self._could_be(clock.swerve):
            clock.forget_before_swerve()
            self._doubted_at = now
        if self._doubted_at is None:
            return self.release()
        if clock.is_off or now - self._doubted_at > _LONGEST_HOLD_S or self._is_cleared(signal_s, now):
            return self.release()
        if not self._marks or now - self._marks[-1][1] >= _COMPARED_EVERY_S:
            self._marks.append((signal_s, now))
        return [] if self._is_checked else self._pass_on()

    def _pass_on(self) -> list[Arrival]:
        """What is held, while the doubt stays."""
        doubt = self._marks, self._doubted_at
        passed = self.release()
        self._marks, self._doubted_at = doubt
        return passed

    def _could_be(self, speed: float) -> bool:
        return self._is_credible(speed * self._rate_hz / self._stated_hz)

    def _is_cleared(self, signal_s: float, now: float) -> bool:
        """Whether any span up to now fits the rate in use, or the whole is a replay's. Arrivals jitter."""
        speeds = [
            (signal_s - then_s) / max(now - then, 1e-6)
            for then_s, then in self._marks
            if max(now - then, signal_s - then_s) >= _SHORTEST_SPAN_S
        ]
        return any(abs(speed - 1) < RATE_TOLERANCE for speed in speeds) or (
            bool(speeds)
            and speeds[0] > 1
            and not self._could_be(speeds[0])
            and not self._could_be(speeds[-1])
        )

    def _adopt(self, measured_hz: float, now: float) -> list[Arrival]:
        stated_hz = self._stated_hz
        off = measured_hz / stated_hz - 1
        if abs(off) < RATE_TOLERANCE:
            self._rate_hz, message = stated_hz, f"samples come at the stated {stated_hz:g} Hz again"
        else:
            self._rate_hz = float(f"{measured_hz:.4g}")
            message = (
                f"the measured sample rate is {self._rate_hz:.0f} Hz, {abs(off):.1%} "
                f"{'above' if off > 0 else 'below'} the stated {stated_hz:g} Hz, and the signal is judged at "
                f"the measured one: {self._explain(self._rate_hz)}"
            )
        self.clock = SampleClock()
        return [([Notice(kind="source_warning", message=message)], now), *self.release()]

    def _restated(self, item: Block | Notice) -> Block | Notice:
        return replace(item, rate_hz=self._rate_hz) if isinstance(item, Block) else item
