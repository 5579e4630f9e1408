"""Runs the speed tracker on one channel, as seldom as will do."""

import math
from collections import deque
from collections.abc import Sequence

from ccqnet.block import Samples
from ccqnet.dsp.orders import line_hz
from ccqnet.dsp.tracking import Fix, SpeedTracker
from ccqnet.edge_runtime.windows.recent import Recent

_KEPT_S, _KEPT_FRAMES = 5.0, 5
# Looks in the time of a frame: while the speed is sought or moves, and while nothing changes.
_BUSY, _CALM = 4, 1.5
_LEAST_STEP_S = 0.2
# Updates without news, after which it is calm: more where there are lines that do not yet tell one speed.
_PATIENCE, _PATIENCE_IN_DOUBT = 4, 12
# While calm, a look is a glance at one line or, with no speed, at the level. After so many comes an update.
_GLANCES, _GLANCES_IN_DOUBT = 24, 8
_SAME_SPEED, _SAME_LEVEL = 0.004, 0.2
_AGREEMENT = 0.02


class SpeedFollower:
    def __init__(
        self,
        rpm_range: tuple[float, float],
        strike_orders: Sequence[float],
        recent: Recent,
        stagger: float = 0.0,
    ) -> None:
        self._rpm_range, self._strike_orders, self._recent = rpm_range, strike_orders, recent
        self._stagger = stagger
        self._start(-1)

    def _start(self, breaks: int) -> None:
        self._tracker = SpeedTracker(self._rpm_range[0] / 60, self._rpm_range[1] / 60, self._strike_orders)
        self._fixes: deque[tuple[float, Fix]] = deque()  # each with the time at which it was known
        self._breaks = breaks
        self._due_s = self._since_s = -math.inf
        self._unchanged = self._glances = 0
        self._glanced = math.nan  # at the last update

    def follow(self, starts_s: Sequence[float], duration_s: float) -> list[float]:
        """The speed as each of the latest windows ends, from the signal up to then; NaN if not known."""
        if self._breaks != self._recent.breaks or self._due_s <= starts_s[-1] + duration_s:
            self._catch_up(starts_s[0] + duration_s)
        elif self._glances:
            return [self.rpm_at(starts_s[0] + duration_s)] * len(starts_s)
        return [self.rpm_at(start_s + duration_s) for start_s in starts_s]

    def fixes(self, start_s: float, end_s: float) -> list[Fix]:
        return [fix for known_s, fix in self._fixes if start_s <= fix.time_s and known_s <= end_s]

    def _catch_up(self, first_s: float) -> None:
        signal = self._recent.signal()
        if self._breaks != self._recent.breaks:
            self._start(self._recent.breaks)
            self._since_s = signal.end_s - signal.duration_s
            self._due_s = max(
                self._since_s + self._tracker.first_s, min(first_s, self._since_s + self._recent.keep_s)
            )
        frame_s = self._tracker.frame_s
        while self._fixes and self._fixes[0][0] < first_s - max(_KEPT_S, _KEPT_FRAMES * frame_s):
            self._fixes.popleft()
        while (now_s := self._due_s) <= signal.end_s:
            samples = signal.between(now_s - frame_s, now_s)
            if signal.rate_hz < 4 * self._rpm_range[1] / 60 or len(samples) < 128:
                self._due_s += frame_s
                continue
            if not self._holds(samples, signal.rate_hz, now_s):
                self._update(samples, signal.rate_hz, now_s)
            frame_s = self._tracker.frame_s
            if now_s - self._since_s < frame_s:
                # The first frames are short, and each knows much more than the last.
                self._due_s += min((now_s - self._since_s) / 3, frame_s / _BUSY)
            else:
                self._due_s += max(_LEAST_STEP_S, frame_s / (_CALM if self._is_calm else _BUSY))

    @property
    def _is_calm(self) -> bool:
        fix = self._tracker.fix
        return self._unchanged >= (_PATIENCE_IN_DOUBT if fix and fix.heard and not fix.sure else _PATIENCE)

    def _glance(self, samples: Samples, rate_hz: float) -> float:
        fix, harmonic = self._tracker.fix, self._tracker.clearest_harmonic
        return line_hz(samples, rate_hz, harmonic * fix.hz) if fix and fix.sure else float(samples.std())

    def _holds(self, samples: Samples, rate_hz: float, now_s: float) -> bool:
        """Whether all is as at the last update, whose fix then stands for this frame too."""
        fix = self._tracker.fix
        if not (fix and self._is_calm):
            return False
        if self._glances >= (1 - self._stagger) * (_GLANCES if fix.sure else _GLANCES_IN_DOUBT):
            self._stagger = 0.0
            return False
        limit = _SAME_SPEED if fix.sure else _SAME_LEVEL
        if not abs(self._glance(samples, rate_hz) - self._glanced) <= limit * self._glanced:
            return False
        self._glances += 1
        self._tracker.fix = fix = fix._replace(time_s=now_s - fix.span_s / 2, slope=0.0)
        self._fixes.append((now_s, fix))
        return True

    def _update(self, samples: Samples, rate_hz: float, now_s: float) -> None:
        last = self._tracker.fix
        fix = self._tracker.update(samples, rate_hz, now_s)
        moves = bool(last and fix.slope * last.slope > 0)
        jumped = bool(
            last and fix.sure and abs(fix.hz / last.hz - 1) > _SAME_SPEED * (1 if self._is_calm else 2)
        )
        # A slope that the frame before did not show may be a beat between two lines.
        steady = last and not (moves or jumped) and last.span_s > 0.9 * fix.span_s
        self._fixes.append((now_s, fix._replace(slope=0.0) if steady else fix))
        same = last and (last.sure, last.heard) == (fix.sure, fix.heard) and not (moves or jumped)
        self._unchanged, self._glances = self._unchanged + 1 if same else 0, 0
        if self._is_calm:
            self._glanced = self._glance(samples, rate_hz)

    def rpm_at(self, time_s: float) -> float:
        newest = None
        for known_s, fix in reversed(self._fixes):
            if known_s > time_s:
                continue
            if newest is None:
                newest = fix
            elif time_s - known_s > max(fix.span_s, 3 * _LEAST_STEP_S):
                break
            # One frame that a knock has spoilt does not lose the speed.
            if fix.sure and (fix is newest or abs(fix.hz_at(newest.time_s) / newest.hz - 1) < _AGREEMENT):
                return 60 * fix.hz_at(min(time_s, known_s + fix.span_s / 4))
        return math.nan
