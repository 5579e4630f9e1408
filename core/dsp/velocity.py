"""Velocity RMS in a band, as ISO 20816 grades machines by."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ccqnet.dsp.fft_length import padded_length


@lru_cache(maxsize=8)
def _taper(length: int) -> NDArray[np.float64]:
    """A Hann window of unit power."""
    return np.sin(np.pi * np.arange(length) / length) ** 2 / math.sqrt(3 / 8)


def velocity_rms(
    signal: NDArray[np.floating], rate_hz: float, band_hz: tuple[float, float], *, integrate: bool
) -> float:
    """Of a velocity in its own unit, or with `integrate`, of an acceleration in its unit times seconds."""
    size = padded_length(len(signal))
    step_hz = rate_hz / size
    bins = np.arange(math.ceil(band_hz[0] / step_hz), math.floor(band_hz[1] / step_hz) + 1)
    centred = signal - signal.mean(dtype=np.float64)
    amplitudes = np.abs(np.fft.rfft(centred * _taper(len(signal)), size)[bins])
    if integrate:
        amplitudes /= 2 * np.pi * step_hz * bins
    return math.sqrt(2 * np.square(amplitudes).sum() / (size * len(signal)))
