"""Order analysis: a signal along the shaft's angle, and the power at multiples of the shaft's speed."""

from functools import lru_cache

import numpy as np
import soxr
from numpy.typing import NDArray

from ccqnet.block import Samples
from ccqnet.dsp.envelope import hann
from ccqnet.dsp.fft_length import fast_length

Floats = NDArray[np.float64]

# A decimated signal is true up to this fraction of its rate.
PASSBAND = 0.36
_TAPS = 12  # of the decimator, in samples of its output
_OVERSAMPLING = 4
# Stored baselines hold the power in cells with these edges: to change them is to change that format.
CELL_EDGES_HZ = 1.015 ** np.arange(511)  # to 2 kHz
CELLS = len(CELL_EDGES_HZ) - 1


taper = lru_cache(maxsize=64)(hann)


@lru_cache(maxsize=64)
def _phases(factor: int) -> Samples:
    """[factor, _TAPS]: a low-pass filter, cut into the parts that meet successive groups of samples."""
    taps = np.sinc((np.arange(factor * _TAPS) - (factor * _TAPS - 1) / 2) / factor)
    taps *= np.kaiser(len(taps), 6)
    return np.ascontiguousarray((taps / taps.sum()).reshape(_TAPS, factor).T, np.float32)


def decimate(samples: Samples, factor: int) -> Samples:
    """Every `factor`-th sample after a low-pass filter, less the bias. It ends where `samples` does.

    Unlike a resampler it has no state and no delay, and costs one matrix product.
    """
    count = len(samples) // factor
    centred = samples[len(samples) - count * factor :] - samples.mean()
    if factor == 1:
        return centred
    parts = np.zeros((_TAPS, count + _TAPS), np.float32)
    parts[:, _TAPS // 2 : count + _TAPS // 2] = (centred.reshape(count, factor) @ _phases(factor)).T
    diagonals = np.ndarray((_TAPS, count), np.float32, parts, strides=(parts.strides[0] + 4, 4))
    return diagonals.sum(axis=0)


def along_angle(samples: Samples, turns: Floats) -> Samples:
    """As many samples at even steps of angle: the signal as it would be at its mean speed.

    `turns` is the shaft's angle at evenly spaced times, from the first sample to the last.
    """
    bias = samples.mean()
    fine = soxr.resample(samples - bias, 1, _OVERSAMPLING, "MQ")
    times = np.linspace(0, _OVERSAMPLING * (len(samples) - 1), len(turns))
    places = np.interp(np.linspace(turns[0], turns[-1], len(samples)), turns, times)
    before = places.astype(np.intp)
    share = (places - before).astype(np.float32)
    return fine[before] * (1 - share) + fine[before + 1] * share + bias


def vertex(values: Floats, index: int) -> float:
    """Where a parabola through a highest value and its neighbours has its top."""
    if not 0 < index < len(values) - 1:
        return index
    a, b, c = values[index - 1 : index + 2].tolist()
    return index + max(-0.5, min(0.5, 0.5 * (a - c) / min(a - 2 * b + c, -1e-9)))


def line_hz(samples: Samples, rate_hz: float, near_hz: float) -> float:
    """The frequency of the highest line within a few bins of `near_hz`, far cheaper than a whole spectrum."""
    factor = max(1, int(PASSBAND * rate_hz / near_hz / 1.2))
    count = fast_length(len(samples) // factor)
    spectrum = np.fft.rfft(decimate(samples[-count * factor :], factor) * taper(count))
    step_hz = rate_hz / factor / count
    first = min(max(0, round(near_hz / step_hz) - 3), len(spectrum) - 1)
    logs = np.log(np.abs(spectrum[first : first + 7]) + 1e-30, dtype=np.float64)
    return (first + vertex(logs, int(logs.argmax()))) * step_hz


def cell_powers(samples: Samples, rate_hz: float) -> Floats:
    """[CELLS]: the mean square between each two of `CELL_EDGES_HZ`."""
    factor = int(PASSBAND * rate_hz / CELL_EDGES_HZ[-1])
    factor = factor if factor > 2 else 1  # the filter would cost more than it saves
    count = fast_length(len(samples) // factor)
    spectrum = np.fft.rfft(decimate(samples[-count * factor :], factor) * taper(count), norm="forward")
    below = np.cumsum(np.square(np.abs(spectrum), dtype=np.float64)) * (2 * 8 / 3)
    return np.diff(np.interp(CELL_EDGES_HZ * count * factor / rate_hz - 0.5, np.arange(len(below)), below))


def powers_between(cells: Floats, edges_hz: Floats) -> Floats:
    """The mean square between each two of these edges, from `cell_powers`."""
    return np.diff(np.interp(edges_hz, CELL_EDGES_HZ, np.append(0, np.cumsum(cells))))
