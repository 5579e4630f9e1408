"""One channel of a file: in blocks, or whole."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ccqnet.block import Block, Samples
from ccqnet.errors import RecordingError
from ccqnet.readers.channel import PIECE, FileChannel, OpenFile
from ccqnet.readers.choice import default_channel, find_channel, rate_doubt, settle_rate, settle_unit
from ccqnet.readers.dataset_table import listed_rate
from ccqnet.readers.formats import open_file
from ccqnet.recording import Gap, Recording

MAX_WHOLE_SAMPLES = 1 << 30


@dataclass(frozen=True)
class OpenRecording:
    rate_hz: float
    unit: str | None
    channel: str
    full_scale: float | None
    _source: FileChannel
    _factor: float

    @property
    def length(self) -> int | None:
        return self._source.length

    def blocks(self, size: int = 65536) -> Iterator[Block]:
        """Blocks of `size` samples, shorter only before a gap and at the end. Each call starts afresh."""
        held: list[Samples] = []
        count = index = 0
        gap = begun = False

        def release(*, all_of_it: bool) -> Iterator[Block]:
            nonlocal held, count, index, gap
            samples = held[0] if len(held) == 1 else np.concatenate(held)
            end = count if all_of_it else count - count % size
            for start in range(0, end, size):
                yield Block(
                    samples[start : start + size],
                    self.rate_hz,
                    index + start,
                    gap,
                    self.unit,
                    self.full_scale,
                )
                gap = False
            held, count, index = [samples[end:]] if end < count else [], count - end, index + end

        for values, lost in self._source.pieces():
            if lost is not None:
                if count:
                    yield from release(all_of_it=True)
                index, gap = index + lost, begun
            with np.errstate(over="ignore", invalid="ignore"):  # the signal checks flag what is not finite
                held.append((values if self._factor == 1 else values * self._factor).astype(np.float32))
            count, begun = count + len(values), True
            if count >= size:
                yield from release(all_of_it=False)
        if count:
            yield from release(all_of_it=True)


def _rate(file: OpenFile, channel: FileChannel, given_hz: float | None) -> float:
    rate_hz = settle_rate(file, channel, given_hz)
    listed = None if channel.rate.hz else listed_rate(file.path)
    if rate_hz is None:
        fix = f"the dataset.csv beside it lists {listed:g}, so try --rate {listed:g}" if listed else ""
        fix = fix or "give the rate with --rate HZ (rate_hz in a dataset.csv or a config)"
        raise RecordingError(f"{file.name}: {rate_doubt(channel)}; {fix}")
    if listed and abs(rate_hz / listed - 1) > 1e-3:
        file.warn(f"is read at the {rate_hz:g} Hz given, but the dataset.csv beside it lists {listed:g} Hz")
    return rate_hz


@contextmanager
def open_recording(
    path: str | Path,
    *,
    rate_hz: float | None = None,
    channel: str | int | None = None,
    unit: str | None = None,
    sensitivity_mv_per_g: float | None = None,
) -> Iterator[OpenRecording]:
    """Open one channel, to be read in bounded memory. The path "-" is standard input.

    `rate_hz` and `unit` say what the file's values are, and overrule the file with a warning.
    With a sensitivity, volts become g.
    """
    with open_file(path) as file:
        source = default_channel(file) if channel is None else find_channel(file, channel)
        for warning in source.warnings:
            file.warn(warning)
        rate_hz = _rate(file, source, rate_hz)
        for note in source.notes:
            file.note(note)
        unit, factor = settle_unit(file, source, unit, sensitivity_mv_per_g)
        full_scale = source.full_scale and source.full_scale * factor
        yield OpenRecording(rate_hz, unit, source.name, full_scale, source, factor)


def read_recording(
    path: str | Path,
    *,
    rate_hz: float | None = None,
    channel: str | int | None = None,
    unit: str | None = None,
    sensitivity_mv_per_g: float | None = None,
) -> Recording:
    """One channel, whole. The arguments are those of `open_recording`."""
    parts, gaps = [], []
    count = index = 0
    too_long = f"{path}: is too long to hold in memory; split it into shorter recordings"
    with open_recording(
        path, rate_hz=rate_hz, channel=channel, unit=unit, sensitivity_mv_per_g=sensitivity_mv_per_g
    ) as opened:
        try:
            for block in opened.blocks(PIECE):
                if block.gap or block.first_index != index:
                    gaps.append(Gap(count, block.first_index - index))
                parts.append(block.samples)
                count, index = count + len(block.samples), block.first_index + len(block.samples)
                if count > MAX_WHOLE_SAMPLES:
                    raise RecordingError(too_long)
            if not parts:
                raise RecordingError(f"{path}: holds no samples; record or export it again")
            samples = np.concatenate(parts)
        except MemoryError as error:
            raise RecordingError(too_long) from error
    return Recording(samples, opened.rate_hz, opened.unit, opened.channel, opened.full_scale, tuple(gaps))
