"""Demodulates a stretch, finds its true speed, and tells which lines are the shaft's or the mains'."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ccqnet.bearing import RACES, Orders
from ccqnet.block import Samples
from ccqnet.dsp.envelope import Envelopes, demodulate, joined

Floats = NDArray[np.float64]

# How far the true speed may be from the stated one.
SPEED_TOLERANCE = 0.07
# The highest order that the bands are laid out for, where the bearing is not known.
USUAL_ORDER = 7.0

_MAINS_HZ = (50.0, 60.0)
_HUM = 10.0  # times the floor
_NOISE_DB = 6.0
_FIRM_DB = 10.0
_SHAFT_HARMONICS = 10
_STRIKE_HARMONICS = 8.8


@dataclass(frozen=True)
class Survey:
    envelopes: Envelopes
    turns: float  # of the shaft in the stretch, which is also the bins in one order
    stated_turns: float
    # How far the shaft's first or second harmonic stands over the noise's peaks. 0: the speed is as stated.
    shaft_db: float
    ratios: Samples  # [views, bins]: power over the floor
    # [bins]: those that belong to the shaft or the mains, and those that a stronger series has claimed.
    machine: NDArray[np.bool_]
    claimed: NDArray[np.bool_]

    @property
    def speed_confirmed(self) -> bool:
        return self.shaft_db > 0

    @property
    def speed_is_firm(self) -> bool:
        return self.shaft_db >= _FIRM_DB

    @property
    def shaft_hz(self) -> float:
        return self.turns / self.envelopes.duration_s


def near(bins: int, centres: Floats, spread: float) -> NDArray[np.bool_]:
    """Which of `bins` belong to lines at `centres`, each uncertain by the fraction `spread`."""
    reach = 2.2 + spread * centres
    edges = np.zeros(bins + 1, int)
    np.add.at(edges, np.clip(np.ceil(centres - reach), 0, bins).astype(int), 1)
    np.add.at(edges, np.clip(np.floor(centres + reach) + 1, 0, bins).astype(int), -1)
    return np.cumsum(edges[:-1]) > 0


def multiples(step: float, bins: int) -> Floats:
    return np.arange(step, bins + 3, step)


def _mains_lines(envelopes: Envelopes) -> Floats:
    return np.concatenate(
        [multiples(hz * envelopes.duration_s, envelopes.spectra.shape[1]) for hz in _MAINS_HZ]
    )


def _peaks_near(ratios: Samples, places: Floats, mains: Floats) -> Floats:
    """How high a line stands, in dB over the noise's peaks, whose very top is at each of `places`.

    A line's slopes count for nothing, or the sidebands of a defect near a whole order would pull the speed.
    """
    levels = 10 * np.log10(ratios[: int(places.max()) + 3] + 1.0)
    before, at, after = levels[:-2], levels[1:-1], levels[2:]
    tops = np.flatnonzero((at > before) & (at >= after) & (at > _NOISE_DB))
    if not len(tops):
        return np.zeros(places.shape)
    before, at, after = before[tops], at[tops], after[tops]
    # A parabola through three bins puts a line's top where it is, and not at the nearest bin.
    centres = 1 + tops + (after - before) / (2 * (2 * at - before - after))
    # A supply's hum lies just above an induction motor's own lines, and must not be taken for them.
    hum = (np.abs(centres[:, None] - mains) < 0.3 + 0.001 * mains).any(1)
    heights = (at - _NOISE_DB) * np.where(hum, 0.5, 1)
    nearest = np.round(np.interp(places, centres, np.arange(len(centres)))).astype(int)
    doubt = 0.1 + 10 ** (-at[nearest] / 20) + 0.001 * places
    return np.asarray(heights[nearest] * np.exp(-0.5 * ((places - centres[nearest]) / doubt) ** 2))


def _refine_turns(
    envelopes: Envelopes, ratios: Samples, stated: float, orders: Orders
) -> tuple[float, float]:
    """The count of turns whose harmonics best fit the vibration and its envelope, and `Survey.shaft_db`."""
    harmonics = np.arange(1, _SHAFT_HARMONICS + 1)
    strikes = np.outer([order for name, order in orders.items() if name != "cage"], range(1, 5)).ravel()
    sidebands = np.outer([order for name, order in orders.items() if name in RACES], [1, 2]).reshape(-1, 1)
    # A defect's lines must not pass for the shaft's, nor its sidebands, which mark the envelope most.
    shared = np.array(
        [
            (np.abs(harmonics[:, None] - lines) < 0.03 * lines).any(1)
            for lines in (strikes, np.append(strikes, sidebands + np.array([-2, -1, 1, 2])))
        ]
    )
    shared[:, 0] = False
    errors = np.linspace(-SPEED_TOLERANCE, SPEED_TOLERANCE, 701)
    places = stated * (1 + errors[:, None]) * harmonics
    spectra = ratios[envelopes.rows("direct")].max(0), ratios[envelopes.rows("high")].mean(0)
    levels_db = np.array([_peaks_near(spectrum, places, _mains_lines(envelopes)) for spectrum in spectra])
    levels_db *= np.where(shared, 0.01, 1)[:, None]
    # The further from the stated speed, the more it takes.
    trust = 1 / (1 + (errors / 0.06) ** 2)
    best = int((trust * (levels_db**0.7 / harmonics).sum((0, 2))).argmax())
    found_db = trust[best] * levels_db[:, best].sum(0)
    seen = harmonics[found_db > 4]
    confirmed = found_db[:2].max() > 6 or len(seen) >= 3
    if confirmed and np.gcd.reduce(seen) > 1:
        # Every second harmonic alone may be every third of a slower shaft, whose first would then stand out.
        first, second = round(0.4 * places[best, 0]), round(places[best, 1])
        confirmed = seen[0] == 2 and first + spectra[0][first : second + 2].argmax() >= second - 1
    if not confirmed or best in (0, len(errors) - 1):
        return stated, 0.0
    return float(places[best, 0]), max(1.0, float(levels_db[:, best, :2].max()))


def survey(
    samples: Samples, rate_hz: float, rpm: float, orders: Orders, angles: Floats | None = None
) -> Survey:
    """Demodulate [n] or [axes, n]. With `angles` from a tachometer, `rpm` is their mean, and exact."""
    strike_hz = max(3.0, max(orders.values(), default=USUAL_ORDER)) * rpm / 60
    top_hz = _STRIKE_HARMONICS * strike_hz
    envelopes = joined(
        [demodulate(axis, rate_hz, strike_hz, top_hz, angles) for axis in np.atleast_2d(samples)]
    )
    ratios = envelopes.ratios
    stated = rpm / 60 * envelopes.duration_s
    turns, shaft_db = (
        (stated, np.inf) if angles is not None else _refine_turns(envelopes, ratios, stated, orders)
    )
    machine = _machine_lines(envelopes, ratios, turns if shaft_db else None)
    drift = np.arange(len(machine)) < 3
    return Survey(envelopes, turns, stated, shaft_db, ratios, machine, drift)


def at_stated_speed(found: Survey) -> Survey:
    """The same stretch, as if no line had told the speed. Those that seemed to are still no defect's."""
    return replace(found, turns=found.stated_turns, shaft_db=0.0)


def _machine_lines(envelopes: Envelopes, ratios: Samples, turns: float | None) -> NDArray[np.bool_]:
    bins = ratios.shape[1]
    lines = near(bins, multiples(turns, bins), 0.0015) if turns else np.zeros(bins, bool)
    for hz in _MAINS_HZ:
        # Magnetic forces pulse at twice the supply's frequency.
        pulses = 2 * hz * envelopes.duration_s
        if pulses + 1 < bins and ratios[envelopes.rows("high"), round(pulses)].max() > _HUM:
            lines |= near(bins, multiples(pulses, bins), 0.001)
    return lines


def is_running(found: Survey) -> bool:
    """Whether the vibration has lines of a machine. A sensor on one at rest has only noise and hum."""
    vibration = found.ratios[found.envelopes.rows("direct")].max(0)
    loud = vibration > 30
    hum = near(len(vibration), _mains_lines(found.envelopes), 0.002)
    hum[: round(found.turns / 2)] = True  # and a bias that drifts
    # A loud line is wide, and its skirts are no tones of their own.
    hum |= _skirts(vibration, loud & hum)
    tones = np.count_nonzero(loud & ~hum)
    # At 1800 or 3000 rpm, hum alone can pass for the shaft's lines.
    on_hum = (loud & hum & near(len(vibration), found.turns * np.arange(1.0, 3.0), 0)).any()
    many = np.count_nonzero((vibration > 15) & ~hum) >= 6
    return bool(many or (found.speed_confirmed and (tones or not on_hum)))


def _skirts(spectrum: Samples, lines: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The bins that nothing louder parts from one of `lines`: those on its falling slopes."""
    skirts = np.zeros(len(spectrum), bool)
    for way in (slice(None), slice(None, None, -1)):
        slopes = np.cumsum(np.diff(spectrum[way], prepend=0) > 0)
        skirts[way] |= np.isin(slopes, slopes[lines[way]])
    return skirts


def is_whole(order: float, within: float) -> bool:
    return abs(order - round(order)) < within * order


def _is_locked(found: Survey, order: float, expected: float | None = None) -> bool:
    """Whether `order` is a harmonic of the shaft, unless it lies nearer to a defect's `expected` order."""
    whole = round(order)
    # A shaft that hardly shows a line of its own makes no strikes, and may owe its speed to their lines.
    if not found.speed_is_firm or not whole:
        return False
    doubt = 0.002 + 0.15 / found.turns
    if expected is not None:
        doubt = min(doubt, max(0.6 * doubt, abs(expected / whole - 1) / 2))
    return abs(order / whole - 1) < doubt


def coincidence(found: Survey, order: float, expected: float | None = None) -> str | None:
    """What else makes lines at `order`, as far as this stretch can tell them apart."""
    if _is_locked(found, order, expected):
        return f"{round(order)} times the shaft's speed"
    hz = order * found.shaft_hz
    for mains_hz in _MAINS_HZ:
        if abs(hz - 2 * mains_hz) < 0.001 * hz + 0.15 / found.envelopes.duration_s:
            return f"the hum of {mains_hz:g} Hz mains"
    return None
