"""What a change is consistent with, other than bearing damage, by the velocity at each order."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccqnet.dsp.orders import CELL_EDGES_HZ, Floats, powers_between
from ccqnet.edge_runtime.common.verdict import Cause
from ccqnet.edge_runtime.judges.baseline.comparison import Features
from ccqnet.edge_runtime.judges.baseline.speeds import MOST_GROWTH_DB, RESONANCE_DB, Normal, Speeds
from ccqnet.edge_runtime.judges.baseline.stored import Baseline
from ccqnet.units import conversion_factor

# Bands a quarter of an order wide: lines at the whole and half orders, and the floor between them.
_ORDERS = np.arange(1, 42) / 4
_EDGES = np.append(_ORDERS - 0.125, _ORDERS[-1] + 0.125)
_LINES = np.arange(1, len(_ORDERS), 2)
_ONE, _TWO = 1, 3  # among the lines
_LINE_DB = 6.0  # over the floor beside it
# The rise of a line that names a departure, and that is one by itself. Analysts take note at double.
_NAMING_DB, _LIMIT_DB = 6.0, 7.0
_DOUBT_DB = 15.0  # more, for each unit of distance from a speed that was learnt
_GONE_DB, _CLEAR_TURNS = 10.0, 10
_CHANCE = 2.5  # times the amplitude of the noise, which all but never adds so much to a line
_LOOSE_LINES = 4
# Shares of the power of the velocity that a line must have to matter.
_MAIN_SHARE, _LEAST_SHARE = 0.15, 0.002
_MAINS_HZ = (50.0, 60.0, 100.0, 120.0)

# A damaged bearing shakes the shaft's lines too, but it raises the high bands more, or makes them impulsive.
_HIGH_ORDER, _HIGH_HZ = 12, 500.0
_MOST_HIGH_RISE_DB, _LEAD_DB = 12.0, 3.0
_MOST_IMPULSIVENESS_DB = 3.0
_DRY_HZ = 2000.0
_DRY_RISE_DB = (5.0, 25.0)
_DRY_IMPULSIVENESS_DB = 0.75


class Sign(NamedTuple):
    cause: Cause
    sentence: str
    departure: float  # with its limit at 1


class _Lines(NamedTuple):
    rise_db: Floats
    power: Floats  # of the velocity
    gain: Floats  # of that power, over the normal
    risen: NDArray[np.bool_]
    share: Floats  # of the power at all orders


def _decibels(power: Floats) -> Floats:
    return 10 * np.log10(power + 1e-60)


def _doubt_db(normal: Normal) -> float:
    if normal.outside:
        return RESONANCE_DB + MOST_GROWTH_DB * normal.distance
    return _DOUBT_DB * normal.distance


class ShaftFaults:
    def __init__(self, baseline: Baseline, speeds: Speeds, gain_db: float, unit: str | None) -> None:
        self._speeds = speeds
        self._spectra = {
            number: 10 ** ((np.array(state.spectrum_db) + gain_db) / 10)
            for number, state in enumerate(baseline.states)
            if state.spectrum_db
        }
        unit = unit or baseline.unit
        self._is_velocity = conversion_factor(unit, "mm/s") is not None
        self._to_mm_s = conversion_factor(unit, "mm/s" if self._is_velocity else "mm/s²")
        self._expected: tuple[Normal, float, Floats | None] | None = None

    @property
    def able(self) -> bool:
        return bool(self._spectra)

    def _normal_db(self, normal: Normal, hz: float) -> Floats | None:
        """At each order. Of several states, the highest counts."""
        if self._expected and self._expected[0] is normal and abs(self._expected[1] / hz - 1) < 0.005:
            return self._expected[2]
        total, weights = np.zeros(len(_ORDERS)), 0.0
        for weight, states in normal.sources:
            powers = [
                powers_between(self._spectra[state], _EDGES * (hz if math.isnan(rpm) else rpm / 60))
                for state, rpm in zip(states, self._speeds.rpms[states].tolist(), strict=True)
                if state in self._spectra
            ]
            if powers:
                total, weights = total + weight * _decibels(np.max(powers, axis=0)), weights + weight
        self._expected = normal, hz, total / weights if weights > 0.5 else None
        return self._expected[2]

    def lines(self, cells: Floats, seconds: float, rpm: float, normal: Normal) -> _Lines | None:
        """None unless one of the shaft's lines has risen."""
        hz = rpm / 60
        if (
            not CELL_EDGES_HZ[0] < hz / 2 < CELL_EDGES_HZ[-1] / 5
            or (before_db := self._normal_db(normal, hz)) is None
        ):
            return None
        now = powers_between(cells, _EDGES * hz)
        now_db = _decibels(now)
        rise_db = now_db - before_db
        floor_db = _decibels((now[_LINES - 1] + now[_LINES + 1]) / 2)
        risen = (rise_db[_LINES] >= _NAMING_DB + _doubt_db(normal)) & (now_db[_LINES] >= floor_db + _LINE_DB)
        if not risen.any():
            return None
        weights = 1.0 if self._is_velocity else (2 * np.pi * hz * _ORDERS) ** -2
        before = 10 ** (before_db / 10)
        noise = np.median(before[np.clip(_LINES[:, None] + np.arange(-2, 3), 0, len(before) - 1)], axis=1)
        risen &= np.sqrt(now[_LINES]) > np.sqrt(before[_LINES]) + _CHANCE * np.sqrt(noise)
        power, before = now * weights, before * weights
        if not risen.any():
            return None
        if self._speeds.range_rpm is None:
            # Where the normal's main line has gone, the machine runs at another speed. In a short frame, a
            # new line beside it hides that.
            main = 2 + int(before[2:13].argmax())
            if rise_db[main] < -_GONE_DB or (main in (2, 4) and seconds * hz < _CLEAR_TURNS):
                return None
        share = power[_LINES] / power[2:].sum()
        return _Lines(
            rise_db[_LINES], power[_LINES], (power - before)[_LINES], risen & (share > _LEAST_SHARE), share
        )

    def name(
        self,
        lines: _Lines,
        rpm: float,
        normal: Normal,
        changes_db: Features,
        centres_hz: Floats,
        measured: bool,
    ) -> Sign | None:
        """`changes_db` [windows, features] are the baseline's, over the same time as the lines."""
        risen, gain = lines.risen, np.where(lines.risen, lines.gain, 0)
        many = np.flatnonzero(risen & (np.arange(len(risen)) != _ONE) & (np.arange(len(risen)) != _TWO))
        cause: Cause
        if (
            len(many) >= _LOOSE_LINES
            and gain[many].sum() > 0.05 * gain.max()
            and lines.share[risen].sum() > _MAIN_SHARE
        ):
            cause, line = "looseness", int(many[np.argsort(lines.rise_db[many])[-_LOOSE_LINES]])
        elif gain[_TWO] > max(gain[_ONE] / 4, gain[many].max(initial=0)) and lines.share[_TWO] > _MAIN_SHARE:
            cause, line = "misalignment", _TWO
        elif risen[_ONE] and gain.argmax() == _ONE and lines.share[_ONE] > _MAIN_SHARE:
            cause, line = "unbalance", _ONE
        else:
            return None
        rise_db = float(lines.rise_db[line])
        high = changes_db[:, 2:][:, centres_hz >= min(max(_HIGH_HZ, _HIGH_ORDER * rpm / 60), centres_hz[-1])]
        loudest = np.sort(high)[:, -max(1, high.shape[1] // 4) :].mean(axis=1)
        high_db, impulsiveness_db = np.percentile([loudest, changes_db[:, 1]], 75, axis=1).tolist()
        if high_db > min(_MOST_HIGH_RISE_DB, rise_db - _LEAD_DB) or impulsiveness_db > _MOST_IMPULSIVENESS_DB:
            return None

        if cause == "looseness":
            line = int(gain.argmax())
        order = _ORDERS[_LINES[line]]
        text = f"{order:g}× rose by {lines.rise_db[line]:.0f} dB"
        if self._to_mm_s:
            text += f", to {float(f'{self._to_mm_s * math.sqrt(lines.power[line]):.2g}'):g} mm/s"
        if cause == "looseness":
            halves = " and half orders" if risen[::2].any() else ""
            text += f", and {risen.sum() - 1} more harmonics{halves} rose too"
        elif not measured and any(abs(order * rpm / 60 / mains - 1) < 0.02 for mains in _MAINS_HZ):
            text += ", though mains hum would look the same"
        limit_db = self._speeds.tolerance * (_LIMIT_DB + _doubt_db(normal))
        return Sign(cause, f"consistent with {cause}: {text}", rise_db / limit_db)


def dry_running(changes_db: Features, centres_hz: Floats) -> Sign | None:
    """Friction lifts all the high bands, and no low one. Damage lifts resonances, and strikes."""
    high = centres_hz >= _DRY_HZ
    if high.sum() < 4:
        return None
    bands = changes_db[:, 2:].mean(axis=0)
    top, least, most = bands[high][-max(2, high.sum() // 3) :], *_DRY_RISE_DB
    if (
        least <= top.min() <= top.max() <= most
        and np.abs(bands[centres_hz < _DRY_HZ / 2]).max() < _LINE_DB / 2
        and np.percentile(changes_db[:, 1], 75) < _DRY_IMPULSIVENESS_DB
    ):
        above_hz = round(centres_hz[-len(top)], -2)
        text = f"the floor above {above_hz:.0f} Hz rose by {top.mean():.0f} dB, with no impacts"
        return Sign("lubrication", f"consistent with poor lubrication: {text}", 0.0)
    return None
