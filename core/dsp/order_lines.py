"""The lines of order-tracked envelopes, read at a bearing's own orders, so that all bearings look alike.

Models of format 2 are trained on exactly this. A change of its results needs a new model format.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ccqnet.bearing import DEFECTS, Orders
from ccqnet.block import Samples
from ccqnet.dsp.order_envelope import BANDS, SHAPE_SIZE, smooth_level

SUSPECTS = (*DEFECTS, "shaft")
HARMONICS = 5
# Real strike rates lie this far from the stated ones: slip, load angle, and a nameplate's speed.
TOLERANCE = 0.04
_WEIGHTS = np.array([0.3, 0.25, 0.19, 0.14, 0.12], np.float32)
_OVERSAMPLING = 2
_FLOOR_BINS = 40
# A long stretch of a wide band has so low a floor that the ripple of a sound bearing would tower over it.
_LEAST_FLOOR = np.float32(1e-4)

# A suspect's columns: its score, each harmonic, the sidebands of three, and six more (see `_suspect`).
_SUSPECT_SIZE = 1 + HARMONICS + 3 + 6
DEPTH = _SUSPECT_SIZE - 2
_BAND_SIZE = 5
SHAPE_COLUMNS = slice(-SHAPE_SIZE, None)
COLUMNS = len(SUSPECTS) * _SUSPECT_SIZE + _BAND_SIZE + SHAPE_SIZE
STRIKES = COLUMNS - SHAPE_SIZE - 1  # the column of `_any_strikes`
READING_SIZE = len(BANDS) * COLUMNS


def points_for(orders: Orders) -> int:
    """Points in a turn, enough for the harmonics of the highest order."""
    return 64 * math.ceil(2.3 * HARMONICS * max(orders.values()) / 64)


def least_rate_hz(orders: Orders, rpm: float) -> float:
    """Below this, even the widest band cannot hold two harmonics of the fastest defect."""
    return 2 * max(orders.values()) * rpm / 60 / (BANDS[0][1] - BANDS[0][0])


def columns_of(suspect: str) -> slice:
    """The first of them is its score: the weighted mean of its harmonics' levels."""
    start = SUSPECTS.index(suspect) * _SUSPECT_SIZE
    return slice(start, start + _SUSPECT_SIZE)


class _Spectra:
    """The envelopes' order spectra, as ln(1 + power over the floor), which is about 0.75 in noise."""

    def __init__(self, compressed: Samples, points_per_turn: int) -> None:
        count = compressed.shape[1]
        window = np.sin(np.linspace(0, np.pi, count, dtype=np.float32))
        length = fft.next_fast_len(_OVERSAMPLING * count, real=True)
        spectra = fft.rfft((compressed - compressed.mean(1, keepdims=True)) * window, length)
        self.power = (spectra.real**2 + spectra.imag**2) * np.float32((np.pi / count) ** 2)
        self.turns = count / points_per_turn
        self.bins_per_order = length / points_per_turn
        width = max(_FLOOR_BINS * _OVERSAMPLING, round(2 * self.bins_per_order))
        self.levels = np.log1p(self.power / (smooth_level(self.power, width, median=True) + _LEAST_FLOOR))

    def bins(self, orders: NDArray[np.float64]) -> NDArray[np.intp]:
        return np.minimum(
            (np.abs(orders) * self.bins_per_order + 0.5).astype(np.intp), self.power.shape[1] - 1
        )

    def at(self, orders: NDArray[np.float64]) -> Samples:
        """The levels at orders [bands, n]."""
        return self.levels[np.arange(len(orders))[:, None], self.bins(orders)]


def _shaft_rate(spectra: _Spectra) -> tuple[float, float]:
    """The shaft's true order by its first two harmonics, which no race imitates, and their level."""
    rates = 1 + np.linspace(-TOLERANCE, TOLERANCE, 81)
    bins = np.arange(round(3 * spectra.bins_per_order))
    levels = spectra.levels[:, : len(bins)].mean(0)
    scores = sum(np.interp(n * rates * spectra.bins_per_order, bins, levels) for n in (1, 2)) / 2
    weights = np.exp(6 * (scores - np.max(scores)))
    return float(weights @ rates / weights.sum()), float(np.max(scores))


def _suspect(spectra: _Spectra, order: float, spacing: float, shaft: tuple[float, float]) -> Samples:
    """[bands, _SUSPECT_SIZE], at the rate near `order` whose harmonics stand highest in each band."""
    harmonics = np.arange(1, HARMONICS + 1)
    steps = max(2, math.ceil(TOLERANCE * order * (HARMONICS - 1) * spectra.bins_per_order))
    rates = order * (1 + np.arange(-steps, steps + 1) * (TOLERANCE / steps))
    scores = np.einsum("brh,h->br", spectra.levels[:, spectra.bins(rates[:, None] * harmonics)], _WEIGHTS)
    best = scores.argmax(1)
    rate = rates[best][:, None]
    lines = rate * harmonics
    offset = spacing * rate / order
    sidebands = (spectra.at(lines[:, :3] - offset) + spectra.at(lines[:, :3] + offset)) / 2
    # Were this rate a harmonic of the shaft, the shaft's other harmonics would stand between its own.
    whole = max(2, round(order))
    between = rate / whole * np.array([n for n in range(1, 3 * whole) if n % whole])
    comb = spectra.at(between)
    depth = spectra.power[np.arange(len(rate))[:, None], spectra.bins(lines[:, :3])].sum(1)
    shaft_rate, shaft_level = shaft
    apart = (rate[:, 0] - np.rint(rate[:, 0]) * shaft_rate) * spectra.turns  # in the width of a line
    # It is surely locked to the shaft if the shaft's own lines show, and the turns are enough to tell.
    sure = np.clip(shaft_level - 0.8, 0, 1) * min(1.0, spectra.turns / 64)
    others = [
        5 * sure / (1 + apart**4),
        comb[:, : whole - 1].mean(1),
        comb[:, whole - 1 :].mean(1),
        spectra.at(rate * np.array([0.5, 1.5, 2.5])).mean(1),
        3 * np.log10(np.clip(1e3 * depth, 1, 300)),  # how deep the envelope swings, however long
        scores.mean(0)[best],  # what all bands make of this rate
    ]
    return np.column_stack([scores.max(1), spectra.at(lines), sidebands, *others])


def _any_strikes(spectra: _Spectra, top_order: float) -> Samples:
    """[bands]: the weakest of three harmonics, at the best rate that is no harmonic of the shaft."""
    rates = np.arange(1.1, top_order, 1 / (2 * spectra.bins_per_order))
    rates = rates[np.abs(rates / np.rint(rates) - 1) > 0.03]
    first, second, third = (spectra.levels[:, spectra.bins(n * rates)] for n in (1, 2, 3))
    best: Samples = np.minimum(np.minimum(first, second), third).max(1, initial=0)
    return best


def read_lines(envelopes: Samples, points_per_turn: int, orders: Orders, shape: Samples) -> Samples:
    """A reading [bands, COLUMNS] of envelopes [bands, points]. A defect with no order reads as zeros."""
    ratios = envelopes / (np.median(envelopes[:, ::5], axis=1, keepdims=True) + np.float32(1e-12))
    # Power for what is faint, which finds it best, and its logarithm for what is loud, so no knock rules.
    compressed = np.log1p(ratios / 2)
    spectra = _Spectra(compressed, points_per_turn)
    shaft = _shaft_rate(spectra)
    reading = np.zeros((len(envelopes), COLUMNS), np.float32)
    for suspect, order in (*orders.items(), ("shaft", 1.0)):
        # A defect's strikes swell as it passes through the load zone: a ball's once a turn of the cage.
        spacing = orders.get("cage", 0.4) if suspect in ("ball", "shaft") else 1.0
        reading[:, columns_of(suspect)] = _suspect(spectra, order, spacing, shaft)
    reading[:, -SHAPE_SIZE - _BAND_SIZE : -SHAPE_SIZE] = np.column_stack(
        [
            np.log(ratios.mean(1) + 1e-3),
            4 * compressed.std(1),
            spectra.levels[:, round(spectra.bins_per_order) :].max(1),
            np.full(len(reading), math.log(spectra.turns / 16)),
            _any_strikes(spectra, 1.5 * max(orders.values())),
        ]
    )
    reading[:, SHAPE_COLUMNS] = shape
    return reading
