"""What is known of the speed of a channel's shaft, for every judge that needs it."""

import itertools
import math
from collections.abc import Sequence
from typing import Annotated

from msgspec import Meta

from ccqnet.block import Block
from ccqnet.dsp.survey import Floats
from ccqnet.dsp.tracking import Fix
from ccqnet.edge_runtime.common.settings import Settings
from ccqnet.edge_runtime.common.status import SpeedSource
from ccqnet.edge_runtime.windows.buffer import Unbroken
from ccqnet.edge_runtime.windows.recent import Recent
from ccqnet.edge_runtime.windows.speed_follower import SpeedFollower
from ccqnet.edge_runtime.windows.tachometer import shaft_turns
from ccqnet.edge_runtime.windows.windows import Batch, Windows
from ccqnet.errors import ConfigError

MIN_RPM, MAX_RPM = 30.0, 100_000.0
_TACHOMETER_EVERY_S = 0.5
# Spans in which pulses are counted: the first that holds enough gives the speed.
_TACHOMETER_SPANS_S = (1.0, 4.0, 10.0)
# Twice what a diagnosis listens to, since the tachometer's blocks may run ahead of the vibration's.
_KEPT_TURNS = 96
# Around a stated speed: where the true one is sought, and where it lies if it cannot be found.
_SOUGHT, _DOUBTED = 0.15, 0.07
_WIDEST_RANGE = 10.0
# Enough for a frame of the tracker's or of a spectrum's, and for the wait until it is read.
_RECENT_TURNS, _RECENT_S = 30, (1.6, 17.0)
# Channels that start together would otherwise all be analysed in the same turn, and stall the loop.
_STAGGER = (n * 0.618 % 1 for n in itertools.count())


class SpeedSettings(Settings, frozen=True, kw_only=True):
    rpm: float | None = None
    # The lowest and the highest speed, between which it is tracked in the vibration.
    rpm_range: tuple[float, float] | None = None
    # Another channel of the same source. It carries pulses, unless `rpm_per_unit` says that it is a level.
    tachometer: str | int | None = None
    pulses_per_turn: Annotated[float, Meta(gt=0, le=10_000)] = 1.0
    rpm_per_unit: Annotated[float, Meta(gt=0)] | None = None

    def check_range(self) -> None:
        if self.rpm_range is None:
            return
        low, high = self.rpm_range
        if not (MIN_RPM <= low < high <= min(MAX_RPM, _WIDEST_RANGE * low)):
            raise ValueError(
                f"rpm_range is {low:g} to {high:g}; give the lowest speed and then the highest, within "
                f"{MIN_RPM:g} to {MAX_RPM:g} rpm and at most {_WIDEST_RANGE:g} times apart"
            )
        if self.tachometer is not None:
            raise ValueError("rpm_range is for a speed that no tachometer gives; keep one of the two")
        if self.rpm is not None and not low <= self.rpm <= high:
            raise ValueError(f"rpm is {self.rpm:g}, outside rpm_range; widen the range, or leave rpm out")

    def sought(self, rpm: float) -> tuple[float, float]:
        """The range in which the speed is tracked, when it is said to be `rpm`."""
        return self.rpm_range or ((1 - _SOUGHT) * rpm, (1 + _SOUGHT) * rpm)

    @property
    def counts_turns(self) -> bool:
        """Pulses give the shaft's very angle. Any other speed is only a start for the spectrum to refine."""
        return self.tachometer is not None and self.rpm_per_unit is None


class Shaft:
    """`set_speed` and reading are safe from any thread. All else belongs to the thread that feeds it."""

    def __init__(
        self, settings: SpeedSettings, strike_orders: Sequence[float] = (), *, alone: bool = True
    ) -> None:
        self.settings, self._strike_orders = settings, strike_orders
        # From 0 to 1: the share of its period by which a rare, costly task is shifted on this channel.
        self.stagger = 0.0 if alone else next(_STAGGER)
        self.tracked_rpm: float | None = None
        self._follower: SpeedFollower | None = None
        self._sought_around = 0.0
        self._tuned_to: float | None = math.nan
        self.recent = Recent(_RECENT_S[0])  # the vibration, while there is a speed or a range for it
        # From the config, the tachometer or SCADA. None if unknown, 0 at rest.
        self.given_rpm = settings.rpm
        # A given speed, and what the spectrum showed the true one to be.
        self.refined: tuple[float, float] | None = None
        self._pulses, self._read_s = Unbroken(), 0.0

    @property
    def rpm(self) -> float | None:
        """The best figure there is. None if unknown, 0 at rest."""
        given, refined = self.given_rpm, self.refined
        if given != 0 and (tracked := self.tracked_rpm):
            return tracked
        return refined[1] if given and refined and self.is_steady(refined[0]) else given

    @property
    def source(self) -> SpeedSource | None:
        """Where `rpm` comes from."""
        if self.given_rpm != 0 and self.tracked_rpm:
            return "tracked"
        return (
            None if self.given_rpm is None else "stated" if self.settings.tachometer is None else "tachometer"
        )

    @property
    def doubt(self) -> tuple[float, float] | None:
        """The range in which the true speed lies, while it is only stated."""
        given = self.given_rpm
        if given == self.settings.rpm and self.settings.rpm_range:
            return self.settings.rpm_range
        return ((1 - _DOUBTED) * given, (1 + _DOUBTED) * given) if given else None

    def listen(self, windows: Windows, rows: slice, batch: Batch) -> None:
        """Take the vibration's next run. Where there is a speed, fill in the batch's `rpm` and `measured`."""
        given, settings = self.given_rpm, self.settings
        if given != self._tuned_to:
            self._tune(given)
        if given is None and settings.rpm_range is None:
            return
        self.recent.hear(windows)
        stated, count = math.nan if given is None else given, len(windows.start_s)
        counted = given is not None and settings.tachometer is not None
        if self._follower is None:
            batch.rpm[rows], batch.measured[rows] = [stated] * count, [counted] * count
            return
        # A speed that is given again and again is newer than a tracked one that differs so much.
        renewed = given != settings.rpm
        for row, rpm in enumerate(self._follower.follow(windows.start_s, windows.duration_s), rows.start):
            sure = rpm > 0 and not (renewed and abs(rpm / stated - 1) > _SOUGHT)
            batch.rpm[row], batch.measured[row] = rpm if sure else stated, sure or counted
        self.tracked_rpm = rpm if sure else None

    def _tune(self, given: float | None) -> None:
        """Follow a change of the given speed."""
        self._tuned_to, settings, stated = given, self.settings, math.nan if given is None else given
        has_speed = given is not None or settings.rpm_range is not None
        if has_speed:
            slowest = settings.rpm_range[0] if settings.rpm_range else max(stated, MIN_RPM)
            self.recent.keep_s = min(max(_RECENT_TURNS * 60 / slowest, _RECENT_S[0]), _RECENT_S[1])
        if settings.counts_turns or not has_speed or stated < MIN_RPM:
            self._follower = self.tracked_rpm = None
        elif self._follower is None or (
            not settings.rpm_range and abs(stated / self._sought_around - 1) > _DOUBTED
        ):
            self._follower = SpeedFollower(
                settings.sought(stated), self._strike_orders, self.recent, self.stagger
            )
            self._sought_around = stated

    def tracked_at(self, time_s: float) -> float | None:
        """As `tracked_rpm`, at an earlier time in the latest run."""
        rpm = self._follower.rpm_at(time_s) if self._follower else math.nan
        return rpm if rpm > 0 else None

    def fixes(self, start_s: float, end_s: float) -> list[Fix]:
        """What the tracker made of that span of the channel's own time."""
        return self._follower.fixes(start_s, end_s) if self._follower else []

    def is_steady(self, earlier_rpm: float) -> bool:
        """Whether the speed is near enough to an earlier one for the signal of both to be judged together."""
        rpm = self.given_rpm or 0.0
        # Pulses or the tracker let an analysis follow the shaft.
        followed = self.settings.counts_turns or self.tracked_rpm
        return abs(rpm - earlier_rpm) <= (0.1 if followed else 0.02) * rpm

    def set_speed(self, rpm: float) -> None:
        if self.settings.tachometer is not None:
            raise ConfigError("this channel takes its speed from a tachometer; remove that key to set it")
        if not 0 <= rpm <= MAX_RPM:
            raise ConfigError(f"a speed of {rpm:g} rpm is out of range; give 0 (at rest) to {MAX_RPM:g}")
        self.given_rpm = float(rpm)

    def feed_tachometer(self, block: Block) -> None:
        """Take the tachometer's next block, before or after the vibration's block of the same time."""
        pulses = self._pulses
        turn_s = 60 / max(self.given_rpm or MAX_RPM, MIN_RPM)
        pulses.add(block, max(_KEPT_TURNS * turn_s, _TACHOMETER_SPANS_S[-1]))
        if abs(pulses.end_s - self._read_s) < _TACHOMETER_EVERY_S:
            return
        self._read_s, rpm = pulses.end_s, None
        for span_s in _TACHOMETER_SPANS_S:
            start_s, end_s, turns = self.turns(pulses.end_s - span_s, pulses.end_s)
            if turns is not None and (rpm := float(turns[-1]) * 60 / (end_s - start_s)):
                break
        self.given_rpm = rpm

    def turns(self, start_s: float, end_s: float) -> tuple[float, float, Floats | None]:
        """The part of that span which the tachometer covers, and the shaft's angle over it."""
        pulses = self._pulses
        start_s, end_s = max(start_s, pulses.end_s - pulses.duration_s), min(end_s, pulses.end_s)
        settings = self.settings
        samples = pulses.between(start_s, end_s)
        turns = shaft_turns(samples, pulses.rate_hz, settings.pulses_per_turn, settings.rpm_per_unit)
        return start_s, end_s, turns
