"""The latest seconds of a channel's raw signal."""

from bisect import bisect_right
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ccqnet.block import Block


def end_s(block: Block) -> float:
    return (block.first_index + len(block.samples)) / block.rate_hz


def cut(blocks: Sequence[Block], start_s: float, at_s: float, stop_s: float) -> Block | None:
    """The signal from `start_s` to `stop_s` as one block, as far as no gap parts it from the time `at_s`."""
    stretch: list[Block] = []
    for block in blocks:
        if block.gap or (stretch and block.rate_hz != stretch[0].rate_hz):
            if stretch and block.first_index / block.rate_hz >= at_s:
                break
            stretch = []
        if end_s(block) > start_s:
            stretch.append(block)
    if not stretch:
        return None
    first = stretch[0]
    start, stop = (max(0, round(s * first.rate_hz) - first.first_index) for s in (start_s, stop_s))
    samples = np.concatenate([block.samples for block in stretch])[start:stop]
    start_utc = None if first.start_utc is None else first.start_utc + start / first.rate_hz
    whole = replace(first, samples=samples, first_index=first.first_index + start, start_utc=start_utc)
    return whole if len(samples) else None


def side_by_side(axes: Sequence[Block]) -> NDArray[np.float32]:
    """[n, axes]: the samples that blocks of one rate all have, by their index."""
    start = max(block.first_index for block in axes)
    parts = [block.samples[start - block.first_index :] for block in axes]
    count = min(map(len, parts))
    return np.stack([part[:count] for part in parts], axis=1)


class SignalHistory:
    """Holds the blocks themselves, so nothing is copied until someone asks. One thread adds; any may read."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._blocks: deque[Block] = deque()
        self.end_s = 0.0

    def append(self, block: Block) -> None:
        self._blocks.append(block)
        self.end_s = end_s(block)

    def forget_before(self, now_s: float) -> None:
        blocks, start_s = self._blocks, now_s - self._seconds
        while len(blocks) > 1 and end_s(blocks[0]) < start_s:
            blocks.popleft()

    def blocks(self) -> list[Block]:
        return list(self._blocks.copy())  # the copy is one step, which no other thread can interrupt

    def latest(self, seconds: float) -> Block | None:
        """At most `seconds` of signal, and less if a gap or the start is nearer."""
        blocks = self.blocks()
        now_s = end_s(blocks[-1]) if blocks else 0.0
        return cut(blocks[bisect_right(blocks, now_s - seconds, key=end_s) :], now_s - seconds, now_s, now_s)
