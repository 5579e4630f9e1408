"""Takes a given length of some channels from a source."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ccqnet.block import Block
from ccqnet.edge_runtime.sources.acquisition import Acquisition
from ccqnet.edge_runtime.sources.base import Source
from ccqnet.errors import ConfigError

log = logging.getLogger(__name__)

MAX_SAMPLES = 100_000_000
_PATIENCE_S = 5.0  # for a lost link to return


@dataclass
class Capture:
    stretches: list[list[Block]] = field(default_factory=list)
    seconds: float = 0.0
    trouble: str | None = None  # why it is shorter than was asked

    def joined(self) -> list[Block]:
        """One block for each unbroken stretch."""
        return [
            replace(stretch[0], samples=np.concatenate([block.samples for block in stretch]))
            for stretch in self.stretches
        ]

    def add(self, block: Block, wanted_s: float, axes: int = 1) -> bool:
        """Return whether the capture is complete."""
        if wanted_s * block.rate_hz * axes > MAX_SAMPLES:
            raise ConfigError(
                f"a recording holds {MAX_SAMPLES / axes / block.rate_hz:.0f} s at most "
                f"at {block.rate_hz:g} Hz; record several shorter ones"
            )
        if self.stretches and block.rate_hz != self.stretches[0][0].rate_hz and self.seconds < 1:
            self.stretches, self.seconds = [], 0.0  # the start, before the true rate was measured
        missing = max(1, round((wanted_s - self.seconds) * block.rate_hz))
        if block.gap or not self.stretches:
            self.stretches.append([])
        self.stretches[-1].append(replace(block, samples=block.samples[:missing]))
        self.seconds += min(missing, len(block.samples)) / block.rate_hz
        return missing <= len(block.samples)


def capture(
    source: Source,
    channels: Sequence[int],
    seconds: float,
    stopped: Callable[[], bool],
    progress: Callable[[float], None],
) -> list[Capture]:
    """One for each channel."""
    captures, wake = {channel: Capture() for channel in channels}, threading.Event()
    taken, unfinished = captures[channels[0]], set(channels)
    acquisition = Acquisition(source, wake)
    waits = getattr(source.settings, "wait", False)
    lost: tuple[float, str] | None = None
    acquisition.start()
    try:
        while not stopped():
            wake.wait(0.2)
            wake.clear()
            for item in acquisition.drain():
                if isinstance(item, Block):
                    lost = None
                    if item.channel in unfinished and captures[item.channel].add(
                        item, seconds, len(channels)
                    ):
                        unfinished.remove(item.channel)
                    if not unfinished:
                        return [*captures.values()]
                elif item.event == "raised" and (taken.stretches or not waits):
                    lost = (time.monotonic() + (_PATIENCE_S if taken.stretches else 0), item.message)
                else:
                    log.warning("%s: %s", source.settings.name, item.message)
            progress(taken.seconds)
            if acquisition.finished or (lost and time.monotonic() >= lost[0]):
                taken.trouble = lost[1] if lost else None
                break
        return [*captures.values()]
    finally:
        acquisition.stop()
