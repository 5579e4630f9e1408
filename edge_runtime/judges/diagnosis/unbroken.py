"""The latest unbroken stretch of a channel."""

from collections import deque

import numpy as np

from ccqnet.block import Block, Samples


class Unbroken:
    """Holds blocks without copying them. A gap, or a sample that is not finite, starts it anew."""

    def __init__(self) -> None:
        self._parts: deque[Samples] = deque()
        self.count = 0
        self.rate_hz = 1.0
        self._end_index = 0

    @property
    def end_s(self) -> float:
        return self._end_index / self.rate_hz

    @property
    def duration_s(self) -> float:
        return self.count / self.rate_hz

    def continues(self, block: Block) -> bool:
        return not block.gap and block.rate_hz == self.rate_hz and block.first_index == self._end_index

    def clear(self) -> None:
        self._parts.clear()
        self.count = 0

    def add(self, block: Block, keep_s: float) -> bool:
        """Append a block, drop what is older than `keep_s`, and tell whether the stretch goes on."""
        samples, unbroken = block.samples, self.continues(block)
        if not (finite := np.isfinite(samples)).all():
            samples, unbroken = samples[np.flatnonzero(~finite)[-1] + 1 :], False
        if not unbroken:
            self.clear()
        self.rate_hz, self._end_index = block.rate_hz, block.first_index + len(block.samples)
        self._parts.append(samples)
        self.count += len(samples)
        while len(self._parts) > 1 and self.count - len(self._parts[0]) >= keep_s * self.rate_hz:
            self.count -= len(self._parts.popleft())
        return unbroken

    def between(self, start_s: float, end_s: float) -> Samples:
        """What it holds of that span of the channel's own time."""
        first = self._end_index - self.count
        start, end = (max(0, round(time_s * self.rate_hz) - first) for time_s in (start_s, end_s))
        return np.concatenate(self._parts)[start:end] if self._parts else np.zeros(0, np.float32)
