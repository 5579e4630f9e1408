"""Cuts an unbroken stretch of one channel into windows, both as it came and at the model's rate."""

from collections.abc import Sequence

import numpy as np

from ccqnet.block import Block
from ccqnet.dsp.resample import Resampler, same_rate
from ccqnet.edge_runtime.windows.buffer import SampleBuffer
from ccqnet.edge_runtime.windows.windows import Windows, sliding


class Stretch:
    def __init__(self, first: Block, rate_hz: float, window: int, hop: int, *, resampled: bool) -> None:
        """`window` and `hop` count samples at `rate_hz`. Without a model nothing need be `resampled`."""
        self._latest = first
        self._origin, self._rate_hz, self._unit = first.first_index, first.rate_hz, first.unit
        self._window, self._hop = window, hop
        self._ratio = 1.0 if same_rate(first.rate_hz, rate_hz) else first.rate_hz / rate_hz
        self._raw_window = int(window * self._ratio)
        self._raw = SampleBuffer()
        self._resampler = Resampler(first.rate_hz, rate_hz) if resampled and self._ratio != 1 else None
        self._resampled = SampleBuffer()
        self._taken = self._fresh_from = 0
        self.ended = False

    def continued_by(self, block: Block) -> bool:
        return not (
            self.ended
            or block.gap
            or block.first_index != self._origin + self._raw.end
            or block.rate_hz != self._rate_hz
            or block.unit != self._unit
        )

    def push(self, block: Block) -> None:
        self._latest = block
        self._raw.append(block.samples)
        if self._resampler:
            self._resampled.append(self._resampler.push(block.samples))

    def end(self) -> None:
        if self._resampler and not self.ended:
            self._resampled.append(self._resampler.push(np.empty(0, np.float32), last=True))
        self.ended = True

    def _raw_start(self, window_number: int) -> int:
        return int(window_number * self._hop * self._ratio)

    @property
    def next_end_s(self) -> float:
        return (self._origin + self._raw_start(self._taken) + self._raw_window) / self._rate_hz

    def _complete(self) -> int:
        """How many windows the stretch has held so far."""
        length = self._resampled.end if self._resampler else int(self._raw.end / self._ratio)
        count = max((length - self._window) // self._hop + 1, 0)
        # The resampler rounds its last sample up.
        return count - 1 if count and self._raw_start(count - 1) + self._raw_window > self._raw.end else count

    def take(self) -> Windows | None:
        """The windows that have become complete."""
        hop, ratio, length, first = self._hop, self._ratio, self._raw_window, self._taken
        last = (self._raw.end - length) // hop + 1 if ratio == 1 else self._complete()
        if last <= first:
            return None
        starts: Sequence[int] = range(first * hop, (last + 1) * hop, hop)
        if ratio != 1:
            starts = [int(start * ratio) for start in starts]
        *starts, next_start = starts
        held_from, fresh_from, end = self._raw.start, self._fresh_from, starts[-1] + length
        held = self._raw.take(end, end if end < next_start else next_start)
        signal = held if starts[0] == held_from else held[starts[0] - held_from :]
        self._taken, self._fresh_from = last, end
        if ratio.is_integer() or last - first == 1:
            raw = sliding(signal, length, int(hop * ratio), last - first)
        else:
            raw = sliding(signal, length, 1, len(signal) - length + 1)[np.subtract(starts, starts[0])]
        if self._resampler:
            signal = self._resampled.between(first * hop, (last - 1) * hop + self._window)
            self._resampled.drop_before(last * hop)
        block, origin, rate_hz = self._latest, self._origin, self._rate_hz
        return Windows(
            raw,
            rate_hz,
            self._unit,
            block.full_scale,
            [(origin + start) / rate_hz for start in starts],
            length / rate_hz,
            first == 0,
            None if block.start_utc is None else block.start_utc - block.first_index / rate_hz,
            held[fresh_from - held_from :],
            origin + fresh_from,
            signal,
            hop,
        )

    def unfinished(self) -> Block | None:
        """The samples of the windows to come, for a stretch that takes over from this one."""
        start, block = self._raw_start(self._taken), self._latest
        if self.ended or start >= self._raw.end:
            return None
        index = self._origin + start
        utc = (
            None if block.start_utc is None else block.start_utc + (index - block.first_index) / block.rate_hz
        )
        samples = self._raw.between(start, self._raw.end)
        return Block(
            samples, block.rate_hz, index, unit=block.unit, full_scale=block.full_scale, start_utc=utc
        )
