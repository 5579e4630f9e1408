"""The averaged amplitude spectrum."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ccqnet.block import Samples


def amplitude_spectrum(pieces: Sequence[Samples], size: int) -> NDArray[np.float64]:
    """[size // 2 + 1], by Welch's method, and scaled so that a sine reads as its RMS.

    Each piece is without a gap, and has `size` samples or more.
    """
    views = [np.lib.stride_tricks.sliding_window_view(piece, size)[:: size // 2] for piece in pieces]
    segments = np.concatenate(views, dtype=np.float64)
    window = np.hanning(size + 1)[:-1]
    power = np.abs(np.fft.rfft((segments - segments.mean(1, keepdims=True)) * window)) ** 2
    return np.sqrt(2 * power.mean(0)) / window.sum()
