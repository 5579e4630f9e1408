"""Keeps a channel's diagnosis in step with its windows, however far the blocks run ahead of them."""

from collections import deque
from dataclasses import replace

from ccqnet.block import Block
from ccqnet.edge_runtime.judges.diagnosis import Diagnoser, Finding

# Blocks that complete no window, as between frequent gaps, must not pile up.
_MOST_WAITING_SAMPLES = 1 << 23
_MOST_WAITING_BLOCKS = 1 << 14


class Findings:
    def __init__(self, diagnoser: Diagnoser) -> None:
        self.diagnoser = diagnoser
        self._waiting: deque[Block] = deque()
        self._waiting_samples = 0

    def observe(self, block: Block) -> None:
        self._waiting.append(block)
        self._waiting_samples += len(block.samples)
        while len(self._waiting) > 1 and (
            self._waiting_samples > _MOST_WAITING_SAMPLES or len(self._waiting) > _MOST_WAITING_BLOCKS
        ):
            self._feed(self._waiting.popleft())

    def at(self, end_s: float) -> Finding | None:
        """The finding on the signal up to `end_s`, in the channel's own time."""
        while self._waiting:
            block = self._waiting[0]
            due = round(end_s * block.rate_hz) - block.first_index
            if due <= 0:
                break
            if due >= len(block.samples):
                self._feed(self._waiting.popleft())
                continue
            self._waiting[0] = replace(
                block,
                samples=block.samples[due:],
                first_index=block.first_index + due,
                gap=False,
                start_utc=block.start_utc and block.start_utc + due / block.rate_hz,
            )
            self._feed(replace(block, samples=block.samples[:due]))
            break
        return self.diagnoser.latest

    def _feed(self, block: Block) -> None:
        self._waiting_samples -= len(block.samples)
        self.diagnoser.feed(block)
