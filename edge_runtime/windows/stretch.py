"""Cuts an unbroken stretch of one channel into windows, both as it came and at the model's rate."""

import numpy as np

from ccqnet.block import Block
from ccqnet.dsp.resample import Resampler, same_rate
from ccqnet.edge_runtime.windows.buffer import SampleBuffer
from ccqnet.edge_runtime.windows.windows import Windows, sliding


class Stretch:
    def __init__(self, first: Block, rate_hz: float, window: int, hop: int, *, resampled: bool) -> None:
        """`window` and `hop` count samples at `rate_hz`. Without a model nothing need be `resampled`."""
        self._first = self._latest = first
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
            or block.first_index != self._first.first_index + self._raw.end
            or block.rate_hz != self._first.rate_hz
            or block.unit != self._first.unit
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
        return (
            self._first.first_index + self._raw_start(self._taken) + self._raw_window
        ) / self._first.rate_hz

    def _complete(self) -> int:
        """How many windows the stretch has held so far."""
        length = self._resampled.end if self._resampler else int(self._raw.end / self._ratio)
        count = max((length - self._window) // self._hop + 1, 0)
        # The resampler rounds its last sample up.
        return count - 1 if count and self._raw_start(count - 1) + self._raw_window > self._raw.end else count

    def take(self) -> Windows | None:
        """The windows that have become complete."""
        first, last = self._taken, self._complete()
        if last <= first:
            return None
        self._taken, count = last, last - first
        hop, ratio = self._hop, self._ratio
        starts = [int(number * hop * ratio) for number in range(first, last)]
        fresh_from, end = self._fresh_from, starts[-1] + self._raw_window
        held_from = min(starts[0], fresh_from)
        held = self._raw.between(held_from, end)
        # A copy, since judges keep it for seconds, and a view would keep the overlap of the windows too.
        signal, fresh = held[starts[0] - held_from :], held[fresh_from - held_from :].copy()
        self._fresh_from = end
        self._raw.drop_before(min(end, self._raw_start(last)))
        if self._ratio.is_integer() or count == 1:
            raw = sliding(signal, self._raw_window, self._raw_start(1), count)
        else:
            every = sliding(signal, self._raw_window, 1, len(signal) - self._raw_window + 1)
            raw = every[np.subtract(starts, starts[0])]
        if self._resampler:
            signal = self._resampled.between(first * self._hop, (last - 1) * self._hop + self._window)
            self._resampled.drop_before(last * self._hop)
        block, origin = self._latest, self._first.first_index
        return Windows(
            raw=raw,
            rate_hz=block.rate_hz,
            unit=block.unit,
            full_scale=block.full_scale,
            start_s=[(origin + start) / block.rate_hz for start in starts],
            duration_s=self._raw_window / block.rate_hz,
            after_gap=first == 0,
            utc_offset_s=None
            if block.start_utc is None
            else block.start_utc - block.first_index / block.rate_hz,
            fresh=fresh,
            fresh_index=origin + fresh_from,
            resampled=signal,
            hop=self._hop,
        )

    def unfinished(self) -> Block | None:
        """The samples of the windows to come, for a stretch that takes over from this one."""
        start, block = self._raw_start(self._taken), self._latest
        if self.ended or start >= self._raw.end:
            return None
        index = self._first.first_index + start
        utc = (
            None if block.start_utc is None else block.start_utc + (index - block.first_index) / block.rate_hz
        )
        samples = self._raw.between(start, self._raw.end)
        return Block(
            samples, block.rate_hz, index, unit=block.unit, full_scale=block.full_scale, start_utc=utc
        )
