"""A source's sample clock against the host's: when each sample was taken, and how fast they really come."""

import statistics
from collections import deque
from itertools import pairwise

RATE_TOLERANCE = 0.02
_SLEW = (
    0.05  # the anchor follows a drifting clock by this share of the signal's time, so time never goes back
)
_LATE_S = 2.0
_FAR_AHEAD_S = 60.0
_BUCKET_S = 0.5
_BUCKETS_TO_JUDGE = 6
_BUCKETS_IF_UNSTEADY = 30
_SETTLED_EVERY_S = 3.0
_SWERVE_BUCKETS, _SWERVE = 4, 0.04


class SampleClock:
    """Times are seconds: `signal_s` is a sample index over the stated rate, `now` is the monotonic clock."""

    def __init__(self) -> None:
        self.anchor: float | None = None  # the monotonic time of index 0
        self.speed: float | None = None  # measured over stated rate
        self.is_off = False  # the speed is surely beyond the tolerance
        self.swerve: float | None = None  # the speed of the last moments, if it is far from 1
        self._signal_s = 0.0
        self._arrivals: deque[tuple[float, float]] = deque(maxlen=60)
        self._promptest: tuple[float, float] | None = None
        self._bucket_began = self._next_at = 0.0

    @property
    def due(self) -> float:
        """When the latest sample would have come in real time."""
        return (self.anchor or 0.0) + self._signal_s

    def interrupt(self) -> None:
        """The index may not have counted all the time that has passed."""
        self._arrivals.clear()
        self._promptest = self.swerve = None

    def forget_before_swerve(self) -> None:
        """Measure the new speed alone."""
        self._arrivals = deque(list(self._arrivals)[-_SWERVE_BUCKETS + 1 :], self._arrivals.maxlen)
        self.swerve, self.is_off = None, False

    def observe(self, signal_s: float, now: float) -> None:
        """The samples up to `signal_s` have just arrived."""
        self.follow(signal_s, now)
        self.measure(signal_s, now)

    def follow(self, signal_s: float, now: float) -> None:
        """The half of `observe` that moves the anchor."""
        late_s = 0.0 if self.anchor is None else now - signal_s - self.anchor
        if self.anchor is None or late_s > _LATE_S:
            self.anchor = now - signal_s
        else:
            step_s = (signal_s - self._signal_s) * (0.9 if late_s < -_FAR_AHEAD_S else _SLEW)
            self.anchor += step_s if late_s > step_s else -step_s if late_s < -step_s else late_s
        self._signal_s = signal_s

    def measure(self, signal_s: float, now: float) -> None:
        """The half of `observe` that finds the speed."""
        # Buffers only ever delay samples, so the promptest arrival of each bucket is the truest.
        if self._promptest and now - self._bucket_began >= _BUCKET_S:
            self._close_bucket(self._promptest)
            self._promptest = None
        if self._promptest is None:
            self._promptest, self._bucket_began = (signal_s, now), now
        elif signal_s - self._promptest[0] > now - self._promptest[1]:
            self._promptest = (signal_s, now)

    def _close_bucket(self, arrival: tuple[float, float]) -> None:
        arrivals = self._arrivals
        arrivals.append(arrival)
        # While all is well, the whole span is looked at only now and then.
        if arrival[1] < self._next_at and len(arrivals) > _BUCKETS_TO_JUDGE:
            before = arrivals[-2]
            if abs((arrival[0] - before[0]) / (arrival[1] - before[1]) - 1) <= _SWERVE:
                return
        self._judge()
        is_well = abs((self.speed or 0) - 1) < RATE_TOLERANCE / 2 and not self.swerve
        self._next_at = arrival[1] + _SETTLED_EVERY_S * is_well

    def _judge(self) -> None:
        arrivals = list(self._arrivals)
        last = _steps(arrivals[-_SWERVE_BUCKETS:])
        swerves = len(last) == _SWERVE_BUCKETS - 1 and (min(last) > 1 + _SWERVE or max(last) < 1 - _SWERVE)
        self.swerve = statistics.median(last) if swerves else None
        pairs = zip(arrivals, arrivals[(len(arrivals) + 1) // 2 :], strict=False)
        speeds = [(late[0] - early[0]) / (late[1] - early[1]) for early, late in pairs]
        if not speeds or (self.speed and len(arrivals) < _BUCKETS_TO_JUDGE and len(speeds) < 2):
            return
        self.speed = statistics.median(speeds)
        if len(arrivals) < _BUCKETS_TO_JUDGE:
            return
        # A wrong clock is steady. A busy computer, which also makes samples late for a while, is not.
        steady = max(speeds) - min(speeds) < abs(self.speed - 1) / 5 or len(arrivals) >= _BUCKETS_IF_UNSTEADY
        if steady and (min(speeds) > 1 + RATE_TOLERANCE or max(speeds) < 1 - RATE_TOLERANCE):
            # One pause lies within every long span, and makes them all alike. It is in one step only.
            self.is_off |= (statistics.median(_steps(arrivals)) - 1) / (self.speed - 1) > 0.5
        elif abs(self.speed - 1) < RATE_TOLERANCE / 2:
            self.is_off = False


def _steps(arrivals: list[tuple[float, float]]) -> list[float]:
    return [(late[0] - early[0]) / (late[1] - early[1]) for early, late in pairwise(arrivals)]
