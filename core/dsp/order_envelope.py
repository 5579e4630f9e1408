"""Order-tracked envelopes: a signal's power in several bands, at even steps of the shaft's angle.

Models of format 2 are trained on exactly this. A change of its results needs a new model format.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ccqnet.block import Samples

# Each band's edges as fractions of the rate, and whether its tones are cut down to the noise. That uncovers
# strikes beneath gear mesh and a drive's whine, but a very regular train of strikes is all tones itself.
BANDS = (
    (0.09, 0.45, False),
    (0.27, 0.45, False),
    (0.16, 0.32, False),
    (0.09, 0.20, False),
    (0.04, 0.11, False),
    (0.09, 0.45, True),
)
# Below this, the waviness of any sound bearing makes a strong ripple. The lowest band moves up to clear it.
_LOWEST_HZ, _LOWEST_FRACTION = 1100.0, 0.09
_SHAPE_PARTS = 24
_FLOOR_PARTS = 160
_TONE_LIMIT = 4.0  # times the power of the noise around it
# The spectrum's shape is its level between these fractions of the rate, which stop short of where
# anti-alias filters differ.
_SHAPE_EDGES = np.array([0.004, 0.01, 0.02, 0.035, 0.055, 0.08, 0.11, 0.15, 0.19, 0.24, 0.29, 0.34, 0.4])
SHAPE_SIZE = len(_SHAPE_EDGES) - 1


def smooth_level(power: Samples, width: int, *, median: bool) -> Samples:
    """The mean or median of each `width` bins of spectra [..., bins], joined by lines on a log scale."""
    bins = power.shape[-1]
    width = max(1, min(width, bins // 2))
    blocks = power[..., : bins // width * width].reshape(*power.shape[:-1], -1, width)
    levels = np.sort(blocks)[..., width // 2] if median else blocks.mean(-1)
    levels = np.log(levels + 1e-9 * levels.max(-1, keepdims=True) + np.float32(1e-30))
    at = np.clip((np.arange(bins, dtype=np.float32) + 0.5) / width - 0.5, 0, levels.shape[-1] - 1)
    before = np.minimum(at.astype(np.intp), levels.shape[-1] - 2)
    joined: Samples = levels[..., before] + np.diff(levels)[..., before] * (at - before).astype(np.float32)
    return np.exp(joined)


def order_envelopes(
    samples: Samples, rate_hz: float, turns: NDArray[np.float64], points_per_turn: int
) -> tuple[Samples, Samples]:
    """Envelopes [bands, points] with a mean of 1, and the spectrum's shape [SHAPE_SIZE] in bels.

    The samples are finite. `turns` is the shaft's angle at evenly spaced times from the first to the last.
    Each point is the mean power over its step of angle, so no strike falls between two.
    """
    signal = samples - samples.mean(dtype=np.float64)
    signal = (signal / (np.abs(signal).max() or 1.0)).astype(np.float32)
    # The FFT joins the two ends, and a step between them would be heard as a knock.
    fade = np.sin(np.linspace(0, np.pi / 2, min(64, len(signal) // 2), dtype=np.float32)) ** 2
    signal[: len(fade)] *= fade
    signal[-len(fade) :] *= fade[::-1]
    length = fft.next_fast_len(len(signal), real=True)
    spectrum = fft.rfft(signal, length)
    power = spectrum.real**2 + spectrum.imag**2
    levelled = spectrum / np.sqrt(smooth_level(power, len(power) // _SHAPE_PARTS, median=False))
    floor = smooth_level(power, max(24, len(power) // _FLOOR_PARTS), median=True)
    toneless = spectrum / np.sqrt(np.maximum(floor, power / _TONE_LIMIT))

    points = int((turns[-1] - turns[0]) * points_per_turn + 1e-6)
    edges = turns[0] + np.arange(points + 1) / points_per_turn
    times = np.interp(edges, turns, np.linspace(0, len(signal) / length, len(turns)))
    envelopes = np.empty((len(BANDS), points), np.float32)
    for envelope, (low, high, cut) in zip(envelopes, BANDS, strict=True):
        raised = max(0.0, min(_LOWEST_HZ / rate_hz, _LOWEST_FRACTION) - low)
        band = (toneless if cut else levelled)[
            round((low + raised) * length) : round((high + raised) * length)
        ]
        analytic = fft.ifft(band, fft.next_fast_len(max(len(band) * 3 // 2, points)))
        energy = np.concatenate([[0], np.cumsum(analytic.real**2 + analytic.imag**2, dtype=np.float64)])
        steps = np.diff(np.interp(times * len(analytic), np.arange(len(energy)), energy))
        envelope[:] = steps / (steps.mean() + 1e-30)

    bins = np.rint(_SHAPE_EDGES * length).astype(np.intp)
    shape = np.log10(np.add.reduceat(power, bins)[:-1] / np.diff(bins) + 1e-9 * power.max() + 1e-30)
    return envelopes, (shape - shape.mean()).astype(np.float32)
