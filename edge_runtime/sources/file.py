"""A recording as a source: at full speed, or at the pace at which it was made."""

import time
from collections.abc import Generator
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path

from ccqnet.block import Block
from ccqnet.edge_runtime.common.events import Notice
from ccqnet.edge_runtime.sources.base import (
    Positive,
    Rate,
    Source,
    SourceSettings,
    axis_names,
    check_channels,
)
from ccqnet.edge_runtime.sources.pacing import Pacer
from ccqnet.errors import RecordingError
from ccqnet.readers import OpenRecording, open_recording

_BLOCK_SAMPLES = 16384


class FileSettings(SourceSettings, frozen=True, kw_only=True):
    path: Path
    rate_hz: Rate | None = None
    channel: int | str | None = None
    channels: tuple[int | str, ...] = ()
    unit: str | None = None
    sensitivity_mv_per_g: Positive | None = None
    realtime: bool = False
    repeat: bool = False

    def __post_init__(self) -> None:
        check_channels(self.channels)
        if self.channels and self.channel is not None:
            raise ValueError("channel picks one of the file's channels, and channels several; keep one key")

    def channel_names(self) -> tuple[str, ...]:
        return axis_names(self.name, self.channels)


class FileSource(Source):
    settings_type = FileSettings
    settings: FileSettings

    def __init__(self, settings: FileSettings) -> None:
        super().__init__(settings)
        self.live = settings.realtime
        self._blocks: Generator[list[Block], None, None] | None = None
        self._waiting: list[Block] | None = None
        self._pacer = Pacer()

    def open(self) -> None:
        self._blocks = self._play()
        self._waiting = next(self._blocks, None)
        self._began: float | None = None
        if self.live:
            self._pacer.join()

    def read(self) -> list[Block | Notice] | None:
        if self._blocks is None or (blocks := self._waiting or next(self._blocks, None)) is None:
            return None
        self._waiting = []
        if not self.live:
            return [*blocks]
        self._began = self._began or time.monotonic()
        self._pacer.pause()
        played_s, ready = time.monotonic() - self._began, []
        for block in blocks:
            if (due := int(played_s * block.rate_hz) - block.first_index) <= 0:
                self._waiting.append(block)
                continue
            ready.append(replace(block, samples=block.samples[:due]))
            if len(rest := block.samples[due:]):
                self._waiting.append(
                    replace(block, samples=rest, first_index=block.first_index + due, gap=False)
                )
        if not self._waiting:
            self._pacer.hurry()
        return [*ready]

    def close(self) -> None:
        self._pacer.leave()
        if self._blocks is not None:
            self._blocks.close()
        self._blocks = self._waiting = None

    def _play(self) -> Generator[list[Block], None, None]:
        """The next block of each channel."""
        settings, start, end = self.settings, 0, 0
        while True:
            with ExitStack() as stack:
                axes = [
                    stack.enter_context(self._open(each)) for each in settings.channels or [settings.channel]
                ]
                if len({axis.rate_hz for axis in axes}) > 1:
                    raise RecordingError(f"{settings.path}: its channels differ in rate; give each a source")
                for group in zip_longest(*(axis.blocks(_BLOCK_SAMPLES) for axis in axes)):
                    # The end of a recording does not lead on to its start.
                    blocks = [
                        replace(
                            b, first_index=start + b.first_index, gap=b.gap or 0 < start == end, channel=n
                        )
                        for n, b in enumerate(group)
                        if b is not None
                    ]
                    yield blocks
                    end = max(end, *(block.first_index + len(block.samples) for block in blocks))
            if not settings.repeat or end == start:
                return
            start = end

    def _open(self, channel: int | str | None) -> AbstractContextManager[OpenRecording]:
        return open_recording(
            self.settings.path,
            rate_hz=self.settings.rate_hz,
            channel=None if channel is None else str(channel),
            unit=self.settings.unit,
            sensitivity_mv_per_g=self.settings.sensitivity_mv_per_g,
        )
