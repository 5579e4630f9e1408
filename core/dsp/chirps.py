"""The fan-chirp transform: the change of speed that makes a frame's lines sharpest.

All lines of a machine move together, whatever makes them, so this needs no knowledge of the speed itself.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ccqnet.block import Samples
from ccqnet.dsp.fft_length import fast_length
from ccqnet.dsp.orders import PASSBAND, Floats, decimate, taper, vertex

_MAINS_HZ, _MAINS_DRIFT = (50.0, 60.0), 0.002
_FLOOR_BINS = 24
# Changes of speed over one frame, as fractions. Only the low harmonics are left to see of a fast one.
_CHANGES = 0.025 * np.sinh(np.arange(-15, 16) / 3.8)
_STEADY = len(_CHANGES) // 2
_SHARPER = 0.4  # than at a steady speed, for each root of a bin: more than noise gives


@lru_cache(maxsize=64)
def _blend(blocks: int, bins: int) -> Samples:
    """[blocks, bins]: straight lines between the middles of the blocks."""
    centres = (np.arange(blocks) + 0.5) * _FLOOR_BINS
    return np.array([np.interp(np.arange(bins), centres, row) for row in np.eye(blocks)], np.float32)


def log_floor(power: Samples) -> Samples:
    """[rows, bins]: the logarithm of the noise's mean power, from the lowest third of a few bins."""
    rows, bins = power.shape
    count = max(1, bins // _FLOOR_BINS)
    blocks = power[:, : count * _FLOOR_BINS].reshape(rows, count, -1)
    levels = np.sort(blocks)[:, :, blocks.shape[2] // 3] / np.float32(math.log(1.5))
    return np.log(levels + 1e-9 * power.max(axis=1, keepdims=True) + 1e-30) @ _blend(count, bins)


@lru_cache(maxsize=64)
def _mains(count: int, rate_hz: float) -> tuple[NDArray[np.intp], NDArray[np.intp], Samples]:
    """The span of bins of each harmonic of the mains; and for [mains, bins], the nearest and its leak."""
    bins = np.arange(count // 2 + 1)
    steps = np.array(_MAINS_HZ)[:, None] * count / rate_hz
    nearest = steps * np.maximum(1, np.round(bins / steps))
    places, numbers = np.unique(nearest, return_inverse=True)
    slack = _MAINS_DRIFT * places + 0.2
    spans = np.minimum(np.round([places - slack, places + slack + 1]), bins[-1]).astype(np.intp)
    # The side lobes of a Hann taper, with a margin.
    apart = np.abs(bins - nearest) - _MAINS_DRIFT / 2 * bins
    leak = np.where(apart < 2, 1e9, 10 / np.maximum(apart, 2) ** 6)
    return spans.T.ravel(), numbers.reshape(nearest.shape), leak.astype(np.float32)


def _power(spectrum: NDArray[np.complexfloating]) -> Samples:
    return np.square(np.abs(spectrum), dtype=np.float32)


def whitened(samples: Samples, rate_hz: float, top_hz: float) -> tuple[Samples, float]:
    """The vibration and its envelope [2, n] up to `top_hz`, and how many of the last seconds they cover.

    They are under a taper, with their noise at 1 in every bin, and without the mains. They have twice as many
    samples as they need, so that a straight line between two will do for interpolation.
    """
    factor = max(1, int(PASSBAND * rate_hz / top_hz))
    count = fast_length(len(samples) // factor - 1)
    samples = samples[-count * factor - 1 :]
    frame = np.array([decimate(samples[1:], factor), decimate(np.abs(np.diff(samples)), factor)])
    frame /= np.abs(frame).max(axis=1, keepdims=True) + 1e-30
    spectrum = np.fft.rfft(frame * taper(count), norm="forward")
    power = _power(spectrum)
    floor = np.exp(log_floor(power))
    spans, nearest, leak = _mains(count, rate_hz / factor)
    peaks = np.zeros_like(power)
    peaks[:, 1:-1] = power[:, 1:-1] * (power[:, 1:-1] >= np.maximum(power[:, :-2], power[:, 2:]))
    hum = power < (np.maximum.reduceat(peaks, spans, axis=1).take(2 * nearest, axis=1) * leak).max(axis=1)
    spectrum *= np.where(hum, np.maximum(floor, power), floor) ** -0.5
    spectrum[:, :2] = 0
    white = np.fft.irfft(spectrum, 2 * count, norm="forward").astype(np.float32, copy=False)
    return white, count * factor / rate_hz


@lru_cache(maxsize=16)
def _warps(count: int) -> Samples:
    """[changes, count]: when, in half samples, the shaft is at even steps of its angle."""
    # The angle is t + change (t² - 1/4) / 2, for t from -1/2 to 1/2.
    change = _CHANGES[:, None]
    shifted = np.arange(count) / count - 0.5 + change / 8
    times = 2 * shifted / (1 + np.sqrt(1 + 2 * change * shifted))
    return _places(times + 0.5, count)


def _places(times: Floats, count: int) -> Samples:
    # At this offset a steady speed loses as much to the interpolation as the others do on average.
    return np.clip(times * 2 * count + 0.211, 0, 2 * count - 1.01).astype(np.float32)


def _straightened(white: Samples, places: Samples) -> tuple[Samples, Floats]:
    """The power [2, warps, bins] of the frame as read at `places` [warps, n], and how sharp its lines are."""
    count = white.shape[1] // 2
    whole = np.floor(places)
    before = whole.astype(np.intp)
    warped = white.take(before, axis=1) + np.diff(white).take(before, axis=1) * (places - whole)
    power = _power(np.fft.rfft(warped, norm="forward")[..., : int(PASSBAND * count)])
    # The same power in fewer bins. The logarithm keeps the loudest line from having the only say.
    return power, -np.log(power + 2).sum(axis=(0, 2), dtype=np.float64)


def straightest(white: Samples, guess: float | None) -> tuple[Samples, float]:
    """The power [2, bins] at the steady change of speed that suits the frame best, and that change."""
    near = None if guess is None else int(np.abs(_CHANGES - guess).argmin())
    tried = range(len(_CHANGES)) if near is None else range(len(_CHANGES))[max(0, near - 1) : near + 2]
    power, sharpness = _straightened(white, _warps(white.shape[1] // 2)[[*tried, _STEADY]])
    best = int(sharpness[:-1].argmax())
    if near is not None and tried[best] != near:
        return straightest(white, None)
    if sharpness[best] - sharpness[-1] < _SHARPER * math.sqrt(power.shape[2]):
        return power[:, -1], 0.0
    place = tried.start + vertex(sharpness[:-1], best)
    return power[:, best], float(np.interp(place, range(len(_CHANGES)), _CHANGES))


def sharpest(white: Samples, angles: Sequence[Floats]) -> int | None:
    """Which of the shaft's angles, each at even times, suits the frame. None if a steady speed does."""
    count = white.shape[1] // 2
    even = np.arange(count) / count
    times = [np.interp(a[0] + even * (a[-1] - a[0]), a, np.linspace(0, 1, len(a))) for a in angles]
    power, sharpness = _straightened(white, _places(np.array([even, *times]), count))
    best = int(sharpness.argmax())
    return best - 1 if sharpness[best] - sharpness[0] > 2 * _SHARPER * math.sqrt(power.shape[2]) else None
