"""What the pipeline knows about a run of windows before it reaches a verdict on them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ccqnet.block import Samples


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
    # Filled in for all channels at once.
    measures: NDArray[np.floating] | None = None  # [k, measures], from `measure_windows`
    probabilities: Samples | None = None  # [k, classes]; not finite where the model overflowed
    novelty: Samples | None = None  # [k], with its threshold at 1


def sliding(signal: Samples, length: int, hop: int, count: int) -> Samples:
    """A view [count, length] of a contiguous signal; a tenth of the cost of numpy's sliding_window_view."""
    return np.ndarray((count, length), np.float32, signal, strides=(4 * hop, 4))
