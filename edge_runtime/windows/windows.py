"""Windows as the judges get them: a run of one channel, and a batch of the runs of many."""

import math
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from ccqnet.block import Block, Samples
from ccqnet.edge_runtime.common.verdict import Quality

# What a window sounds like. HUM is plain noise above 300 Hz and more below: mains hum, or the shaft of a very
# quiet rig. AT_REST is any sound while the shaft's speed is 0, and UNSOUND a window that fails a check.
SOUNDS = MACHINE, HUM, NOISE, AT_REST, UNSOUND = range(5)


@dataclass(slots=True)
class Windows:
    """k windows of one channel, one hop apart, with no gap among them."""

    # [k, n], as the source gave them: resampling would hide clipping. May hold NaN. A read-only view.
    raw: Samples
    rate_hz: float  # of `raw`
    unit: str | None
    full_scale: float | None
    start_s: list[float]  # [k], in the channel's own time
    duration_s: float
    after_gap: bool  # the first of them starts the signal, or follows a gap
    utc_offset_s: float | None  # added to the channel's time, gives Unix time
    fresh_view: Samples  # see `fresh`
    fresh_index: int  # of the first fresh sample, as `Block.first_index` counts
    # From the start of the first window to the end of the last, at the model's rate; and the hop in it.
    resampled: Samples
    hop: int

    @property
    def fresh(self) -> Samples:
        """The raw samples up to the last window's end that no earlier run had, those between windows too.

        They may be kept for seconds, which the overlap of the windows must not be.
        """
        if self.fresh_view.base is not None:
            self.fresh_view = self.fresh_view.copy()
        return self.fresh_view

    def fresh_until(self, start: int, end_s: float) -> Block:
        """The fresh samples from the one numbered `start` on, up to a time of the channel's own."""
        first = self.fresh_index
        samples = self.fresh[start - first : round(end_s * self.rate_hz) - first]
        gap = self.after_gap and start == first
        return Block(samples, self.rate_hz, start, gap, self.unit, self.full_scale)


@dataclass(slots=True)
class Batch:
    """Runs of different channels, all of one rate and window length. Each window is a row of its arrays."""

    runs: list[Windows]
    rows: list[slice]  # of each run
    measures: NDArray[np.floating]  # [N, measures], from `measure_windows`
    quality: list[Quality]  # [N], by the signal checks alone
    sound: NDArray[np.int8]  # [N], one of `SOUNDS`
    rpm: list[float]  # [N], the shaft's speed; NaN where there is no figure for it
    measured: list[bool]  # [N]: that speed is a tachometer's or was tracked, and is not merely stated
    # [N], set by the pipeline between judges. The window is sound, and the machine runs:
    running: NDArray[np.bool_] | None = None
    # A trained model knows the window as one of its healthy ones:
    recognised: NDArray[np.bool_] | None = None

    def __len__(self) -> int:
        return len(self.measures)


def rows_of(runs: list[Windows]) -> list[slice]:
    ends = list(accumulate([len(run.start_s) for run in runs], initial=0))
    return list(map(slice, ends, ends[1:]))


def even_size(count: int, most: int) -> int:
    """The size of the fewest like parts, of up to `most` each, that hold `count` things."""
    return math.ceil(count / math.ceil(count / most)) if count else 1


def sliding(signal: Samples, length: int, hop: int, count: int) -> Samples:
    """A view [count, length] of a contiguous signal; a tenth of the cost of numpy's sliding_window_view."""
    return np.ndarray((count, length), np.float32, signal, strides=(4 * hop, 4))
