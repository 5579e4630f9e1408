"""How far a window is from a baseline."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ccqnet.dsp.bands import band_edges_hz
from ccqnet.edge_runtime.judges.baseline.speeds import Normal, Speeds
from ccqnet.edge_runtime.judges.baseline.stored import Baseline
from ccqnet.errors import ModelError
from ccqnet.units import conversion_factor

# [..., features]: the level, the impulsiveness, then the bands, all in dB.
Features = NDArray[np.floating]
_LEVEL, _IMPULSIVENESS, _BANDS = range(3)

# A feature's spread joins its scatter, its wander and this floor. What wandered during learning,
# as a rig warmed up or ran in, will go on wandering, so wander counts more than once.
_FLOOR_DB = 1.0
_WANDER_WEIGHT = 3.0
# The limits, in spreads.
_LEVEL_LIMIT = 4.0
_IMPULSIVENESS_LIMIT = 4.0
_BAND_LIMIT = 6.0  # for a rise in any one band
_SHAPE_LIMIT = 2.0  # for the RMS over all bands
_FREE_GAIN_DB = 2.0  # this much change in all bands alike is left to the level's limit

_STOPPED_RATIO = 5.0
_SAME_RATE = 0.02
_PASSBAND = 0.45  # of the rate: above it, two anti-alias filters differ


def spread_db(scatter_db: Features, wander_db: Features) -> Features:
    return np.sqrt(scatter_db**2 + (_WANDER_WEIGHT * wander_db) ** 2 + _FLOOR_DB**2)


class Limits:
    """Scores differences from states whose features have the spreads [states, features]."""

    def __init__(self, spreads_db: Features) -> None:
        count = spreads_db.shape[1] - _BANDS
        self.rises = 1 / (spreads_db * [_LEVEL_LIMIT, _IMPULSIVENESS_LIMIT, *[_BAND_LIMIT] * count])
        self.shape = 1 / (spreads_db * _SHAPE_LIMIT * math.sqrt(count))

    def score(self, differences_db: Features) -> Features:
        """[k, states, features] to [k, states]. 1 is the limit."""
        return _score(differences_db, self.rises, self.shape)


def _score(differences_db: Features, rises: Features, weights: Features) -> Features:
    bands = differences_db[:, :, _BANDS:]
    gain = np.einsum("ksb->ks", bands)[:, :, None] / bands.shape[2]
    shape = (bands - np.minimum(np.maximum(gain, -_FREE_GAIN_DB), _FREE_GAIN_DB)) * weights[..., _BANDS:]
    scores = differences_db * rises
    scores[:, :, _LEVEL] = np.abs(scores[:, :, _LEVEL])
    return np.maximum(scores.max(axis=2), np.sqrt(np.einsum("ksb,ksb->ks", shape, shape)))


def departures_of(comparisons: Sequence["Comparison"], counts: Sequence[int], features: Features) -> Features:
    """[k], for k windows of which each comparison has so many. Their `packed` are all of one shape."""
    packed = np.array([each.packed for each in comparisons]).transpose(1, 0, 2, 3)
    low, high, rises, weights = packed.repeat(counts, axis=1)
    own = features[:, None, : low.shape[2]]
    return _score(own - np.minimum(np.maximum(own, low), high), rises, weights).min(axis=1)


def unit_factor(from_unit: str | None, to_unit: str | None) -> float | None:
    """None for different quantities. An unstated unit is taken to be the other one."""
    return 1.0 if from_unit in (None, to_unit) or to_unit is None else conversion_factor(from_unit, to_unit)


def comparable_rates(a_hz: float, b_hz: float) -> bool:
    return abs(a_hz - b_hz) <= _SAME_RATE * b_hz


class Comparison:
    """A baseline, fitted to a signal's rate, unit and window. Raises `ModelError` where it cannot be."""

    def __init__(
        self, baseline: Baseline, rate_hz: float, unit: str | None, window_s: float, tolerance: float = 1.0
    ) -> None:
        factor = unit_factor(baseline.unit, unit)
        if factor is None:
            raise ModelError(
                f"the baseline is in {baseline.unit} and the signal in {unit}; give the sensitivity, "
                "or learn the baseline again"
            )
        self.caveats = []
        if (baseline.unit is None) != (unit is None):
            silent = "signal" if unit is None else "baseline"
            self.caveats.append(f"the {silent} states no unit, and is taken to be in {unit or baseline.unit}")
        same_rate = comparable_rates(rate_hz, baseline.rate_hz)
        lower_hz = min(rate_hz, baseline.rate_hz)
        self._edges = [hz for hz in band_edges_hz(lower_hz) if same_rate or hz <= _PASSBAND * lower_hz]
        self._size = len(self._edges)
        rates = f"the baseline was learnt at {baseline.rate_hz:g} Hz and the signal comes at {rate_hz:g} Hz"
        if self._size <= _BANDS + 1:
            raise ModelError(f"{rates}, which is too slow to compare; check the rate")

        mean, scatter, wander = (
            np.array([getattr(state, name)[: self._size] for state in baseline.states])
            for name in ("mean_db", "scatter_db", "wander_db")
        )
        self._mean = mean + 20 * math.log10(factor) * (np.arange(self._size) != _IMPULSIVENESS)
        # Shorter windows scatter more.
        spreads = tolerance * spread_db(scatter * math.sqrt(max(1, baseline.window_s / window_s)), wander)
        levels = 10 ** (self._mean[:, _LEVEL] / 20)
        if not same_rate:
            self.caveats.append(
                f"{rates}, so only the bands below {self._edges[-1]:.0f} Hz are compared; "
                "learn it again at this rate"
            )
            spreads[:, :_BANDS] = np.inf
            levels = np.sqrt((10 ** (self._mean[:, _BANDS:] / 10)).sum(axis=1))
        self._same_rate, self.gain_db = same_rate, 20 * math.log10(factor)
        self.centres_hz = np.array(self._edges[1:-1])
        rpms = np.array([state.rpm or np.nan for state in baseline.states])
        self.speeds = Speeds(rpms, self._mean, spreads, self.centres_hz, tolerance)
        self._use(self.speeds.any)
        self.quietest_rms = float(levels.min())
        self.stopped_rms = self.quietest_rms / _STOPPED_RATIO
        self.stopped_below = baseline.stopped_below and baseline.stopped_below * factor

    def _use(self, normal: Normal) -> None:
        self.normal, self._limits = normal, Limits(normal.spread_db)
        self.packed = np.array([normal.low_db, normal.high_db, self._limits.rises, self._limits.shape])
        self._weights = 1 / normal.spread_db[:, _BANDS:]

    def set_speed(self, rpm: float, doubt: tuple[float, float] | None) -> None:
        """Compare with the normal at this speed from now on. The arguments are those of `Speeds.at`."""
        if (normal := self.speeds.at(rpm, doubt)) is not self.normal:
            self._use(normal)

    def differences(self, features: Features, normal: Normal) -> Features:
        """[k, features] to [k, ways of running, features]: how far each lies outside what is expected."""
        own = features[:, None, : self._size]
        if normal.low_db is normal.high_db:
            return own - normal.low_db
        return own - np.minimum(np.maximum(own, normal.low_db), normal.high_db)

    def changes(self, features: Features) -> Features:
        """[k, features]: the differences from the nearest way of running."""
        differences = self.differences(features, self.normal)
        return differences[np.arange(len(features)), self._limits.score(differences).argmin(axis=1)]

    def fit_any_speed(self, features: Features) -> NDArray[np.bool_]:
        normal = self.speeds.every
        return Limits(normal.spread_db).score(self.differences(features, normal)).min(axis=1) <= 1

    def compare(self, features: Features) -> tuple[list[float], list[str]]:
        """Each window's departure from the nearest state, and a sentence where that is above 1."""
        differences = self.differences(features, self.normal)
        scores = self._limits.score(differences)
        departures: list[float] = scores.min(axis=1).tolist()
        sentences = [""] * len(departures)
        if departed := [index for index, departure in enumerate(departures) if departure > 1]:
            nearest = scores.argmin(axis=1)[departed]
            changes = differences[departed, nearest]
            standing = changes[:, _BANDS:] * self._weights[nearest]
            most, least = standing.argmax(axis=1).tolist(), standing.argmin(axis=1).tolist()
            for index, *facts in zip(departed, changes.tolist(), most, least, strict=True):
                sentences[index] = self._describe(*facts)
        return departures, sentences

    def nearest_bands(self, bands_db: Features) -> tuple[list[float], list[float]]:
        """The bands' edges in Hz, and their levels in the state that is most like these. For a picture."""
        count = min(len(bands_db), self._size - _BANDS)
        normal = self.normal
        means = (normal.low_db + normal.high_db)[:, _BANDS : _BANDS + count] / 2
        return self._edges, means[np.square(means - bands_db[:count]).sum(axis=1).argmin()].tolist()

    def _describe(self, changes_db: list[float], most: int, least: int) -> str:
        rise, fall = changes_db[_BANDS + most], -changes_db[_BANDS + least]
        parts = []
        if rise >= 3 or rise >= fall:
            parts.append(f"{self._band(most)} rose by {rise:.0f} dB")
        if fall > rise:
            parts.append(f"{self._band(least)} fell by {fall:.0f} dB")
        if self._same_rate and abs(level := changes_db[_LEVEL]) >= 3:
            parts.append(f"the overall level {'rose' if level > 0 else 'fell'} by {abs(level):.0f} dB")
        if self._same_rate and changes_db[_IMPULSIVENESS] >= 3:
            parts.append(f"impulsiveness rose by {changes_db[_IMPULSIVENESS]:.0f} dB")
        return "against the baseline, " + ", ".join(parts)

    def _band(self, band: int) -> str:
        return f"{self._edges[band] // 10:.0f}0 to {self._edges[band + 2] // 10:.0f}0 Hz".removeprefix("0")
