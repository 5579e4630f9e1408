"""A recording as a source: at full speed, or at the pace at which it was made."""

import time
from collections.abc import Generator
from dataclasses import replace
from pathlib import Path

from ccqnet.block import Block
from ccqnet.edge_runtime.common.events import Notice
from ccqnet.edge_runtime.sources.base import Positive, Rate, Source, SourceSettings
from ccqnet.edge_runtime.sources.pacing import Pacer
from ccqnet.readers import open_recording

_BLOCK_SAMPLES = 16384


class FileSettings(SourceSettings, frozen=True, kw_only=True):
    path: Path
    rate_hz: Rate | None = None
    channel: int | str | None = None
    unit: str | None = None
    sensitivity_mv_per_g: Positive | None = None
    realtime: bool = False
    repeat: bool = False


class FileSource(Source):
    settings_type = FileSettings
    settings: FileSettings

    def __init__(self, settings: FileSettings) -> None:
        super().__init__(settings)
        self.live = settings.realtime
        self._blocks: Generator[Block, None, None] | None = None
        self._block: Block | None = None
        self._pacer = Pacer()

    def open(self) -> None:
        self._blocks = self._play()
        self._block = next(self._blocks, None)
        self._began: float | None = None
        if self.live:
            self._pacer.join()

    def read(self) -> list[Block | Notice] | None:
        if self._blocks is None or (block := self._block or next(self._blocks, None)) is None:
            return None
        self._block = None
        if not self.live:
            return [block]
        self._began = self._began or time.monotonic()
        self._pacer.pause()
        due = int((time.monotonic() - self._began) * block.rate_hz) - block.first_index
        if due <= 0:
            self._block = block
            return []
        if due < len(block.samples):
            self._block = replace(
                block, samples=block.samples[due:], first_index=block.first_index + due, gap=False
            )
        else:
            self._pacer.hurry()
        return [replace(block, samples=block.samples[:due])]

    def close(self) -> None:
        self._pacer.leave()
        if self._blocks is not None:
            self._blocks.close()
        self._blocks = self._block = None

    def _play(self) -> Generator[Block, None, None]:
        settings, start, end = self.settings, 0, 0
        channel = None if settings.channel is None else str(settings.channel)
        while True:
            with open_recording(
                settings.path,
                rate_hz=settings.rate_hz,
                channel=channel,
                unit=settings.unit,
                sensitivity_mv_per_g=settings.sensitivity_mv_per_g,
            ) as recording:
                for block in recording.blocks(_BLOCK_SAMPLES):
                    yield replace(
                        block,
                        first_index=start + block.first_index,
                        # The end of a recording does not lead on to its start.
                        gap=block.gap or 0 < start == end,
                        channel=0,
                    )
                    end = start + block.first_index + len(block.samples)
            if not settings.repeat or end == start:
                return
            start = end
