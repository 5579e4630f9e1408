"""Runs the speed tracker on one channel, as seldom as will do."""

import math
from collections import deque
from collections.abc import Sequence

from ccqnet.block import Block
from ccqnet.dsp.tracking import Fix, SpeedTracker
from ccqnet.edge_runtime.windows.buffer import Unbroken

_KEPT_S, _KEPT_FRAMES = 5.0, 5
# Updates in the time of a frame: while the speed is sought or moves, while it holds, and when there is no
# sign of it. None follows another within `_LEAST_STEP_S`.
_BUSY, _CALM, _IDLE = 4, 2, 1
_LEAST_STEP_S = 0.2
_PATIENCE = 12  # updates
_AGREEMENT = 0.02


class Follower:
    def __init__(self, rpm_range: tuple[float, float], strike_orders: Sequence[float]) -> None:
        self.rpm_range, self._strike_orders = rpm_range, strike_orders
        self._signal = Unbroken()
        self._start()

    def _start(self) -> None:
        self._tracker = SpeedTracker(self.rpm_range[0] / 60, self.rpm_range[1] / 60, self._strike_orders)
        # Each with the time at which it was known.
        self._fixes: deque[tuple[float, Fix]] = deque()
        self._due_s: float | None = None
        self._since_s = 0.0
        self._unchanged = 0

    def feed(self, block: Block) -> None:
        signal, frame_s = self._signal, self._tracker.frame_s
        block_s = len(block.samples) / block.rate_hz
        if not signal.add(block, 2 * frame_s + block_s) and self._due_s is not None:
            self._start()
        if self._due_s is None:
            self._since_s = signal.end_s - signal.duration_s
            self._due_s = self._since_s + self._tracker.first_s
        while self._due_s <= signal.end_s:
            self._due_s += self._update(self._due_s)
        while self._fixes and self._fixes[0][0] < signal.end_s - block_s - max(
            _KEPT_S, _KEPT_FRAMES * frame_s
        ):
            self._fixes.popleft()

    def _update(self, now_s: float) -> float:
        """Returns the time to the next."""
        tracker, signal, last = self._tracker, self._signal, self._tracker.fix
        samples = signal.between(now_s - tracker.frame_s, now_s)
        if signal.rate_hz < 4 * self.rpm_range[1] / 60 or len(samples) < 128:
            return tracker.frame_s
        fix = tracker.update(samples, signal.rate_hz, now_s)
        moves = bool(last and fix.slope * last.slope > 0)
        # A slope that the frame before did not show may be a beat between two lines.
        steady = last and not moves and last.span_s > 0.9 * fix.span_s
        self._fixes.append((now_s, fix._replace(slope=0.0) if steady else fix))
        same = last and (last.sure, last.heard) == (fix.sure, fix.heard) and not moves
        self._unchanged = self._unchanged + 1 if same else 0
        if self._unchanged < (_PATIENCE if fix.heard and not fix.sure else 4):
            pace = _BUSY
        else:
            pace = _CALM if fix.sure or self._unchanged < _PATIENCE else _IDLE
        # The first frames are short, and each knows much more than the last.
        if now_s - self._since_s < tracker.frame_s:
            return min(fix.span_s / 3, tracker.frame_s / _BUSY)
        return max(_LEAST_STEP_S, tracker.frame_s / pace)

    def rpm_at(self, time_s: float) -> float:
        """From the signal up to then. NaN if it is not known."""
        newest = None
        for known_s, fix in reversed(self._fixes):
            if known_s > time_s:
                continue
            if newest is None:
                newest = fix
            elif time_s - known_s > max(fix.span_s, 3 * _LEAST_STEP_S):
                break
            # One frame that a knock has spoilt does not lose the speed.
            if fix.sure and abs(fix.hz_at(newest.time_s) / newest.hz - 1) < _AGREEMENT:
                return 60 * fix.hz_at(min(time_s, known_s + fix.span_s / 4))
        return math.nan

    def fixes(self, start_s: float, end_s: float) -> list[Fix]:
        return [fix for known_s, fix in self._fixes if start_s <= fix.time_s and known_s <= end_s]
