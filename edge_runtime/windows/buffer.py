"""The samples of an unbroken stretch that are still needed."""

import numpy as np

from ccqnet.block import Block, Samples

_NOTHING = np.zeros(0, np.float32)


class SampleBuffer:
    """The samples numbered from `start` up to `end`. What it has handed out is never written to again."""

    def __init__(self, start: int = 0) -> None:
        self._parts: list[Samples] = []
        self._held_from = self.start = self.end = start

    def append(self, samples: Samples) -> None:
        self._parts.append(samples)
        self.end += len(samples)

    def between(self, start: int, end: int) -> Samples:
        """What it holds of that span."""
        parts = self._parts
        if len(parts) > 1 or (parts and not (parts[0].dtype == np.float32 and parts[0].flags.c_contiguous)):
            parts[0] = parts[0][self.start - self._held_from :]
            self._parts, self._held_from = [np.concatenate(parts, dtype=np.float32)], self.start
        first, held = self._held_from, self._parts[0] if parts else _NOTHING
        return held[max(start, self.start) - first : max(end, self.start) - first]

    def take(self, end: int, keep_from: int) -> Samples:
        """`between` its start and `end`, and then `drop_before`, in one step. It must hold both."""
        held, first = np.concatenate(self._parts, dtype=np.float32), self._held_from
        taken, self._parts = held[self.start - first : end - first], [held[keep_from - first :]]
        self._held_from = self.start = keep_from
        return taken

    def drop_before(self, index: int) -> None:
        self.start = max(self.start, min(index, self.end))
        while self._parts and self._held_from + len(self._parts[0]) <= self.start:
            self._held_from += len(self._parts.pop(0))


class Unbroken:
    """The latest seconds of a channel. A gap, or a sample that is not finite, starts it anew."""

    def __init__(self) -> None:
        self._buffer = SampleBuffer()
        self.rate_hz = 1.0

    @property
    def count(self) -> int:
        return self._buffer.end - self._buffer.start

    @property
    def end_s(self) -> float:
        return self._buffer.end / self.rate_hz

    @property
    def duration_s(self) -> float:
        return self.count / self.rate_hz

    def continues(self, block: Block) -> bool:
        return not block.gap and block.rate_hz == self.rate_hz and block.first_index == self._buffer.end

    def clear(self) -> None:
        self._buffer = SampleBuffer(self._buffer.end)

    def add(self, block: Block, keep_s: float) -> bool:
        """Append a block, drop what is older than `keep_s`, and tell whether the stretch goes on."""
        samples, unbroken = block.samples, self.continues(block)
        if not (finite := np.isfinite(samples)).all():
            samples, unbroken = samples[np.flatnonzero(~finite)[-1] + 1 :], False
        if not unbroken:
            self.rate_hz = block.rate_hz
            self._buffer = SampleBuffer(block.first_index + len(block.samples) - len(samples))
        self._buffer.append(samples)
        self._buffer.drop_before(self._buffer.end - max(int(keep_s * self.rate_hz) + 2, len(samples)))
        return unbroken

    def between(self, start_s: float, end_s: float) -> Samples:
        """What it holds of that span of the channel's own time."""
        return self._buffer.between(round(start_s * self.rate_hz), round(end_s * self.rate_hz))
