"""Finds the true speed and each defect's lines in a stretch, and cuts what the diagnosis network reads.

Training and the edge both come through here, so the network meets the same envelopes in both.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ccqnet.bearing import Defect, Orders
from ccqnet.block import Samples
from ccqnet.dsp.envelope import Envelopes, demodulate, hann

Floats = NDArray[np.float64]

HARMONICS = 5
POINTS_PER_STRIKE = 16
WINDOW = 64 * POINTS_PER_STRIKE
# How far the true speed may be from the stated one.
SPEED_TOLERANCE = 0.07
# How far slip and the contact angle move a defect's line, and how far it is sought at an unconfirmed speed.
SLIP_TOLERANCE = 0.018
UNCONFIRMED_TOLERANCE = 0.035
# Noise reaches this surprise, in nats, at about one place in ten thousand.
LINE_SURPRISE = 9.0

_MAINS_HZ = (50.0, 60.0)
# The higher harmonics are the ones that another defect's may share, and that a narrow band loses.
_HARMONIC_WEIGHTS = np.array([0.35, 0.25, 0.2, 0.1, 0.1])
_LINE_WIDTH = 0.003  # of its frequency
_COMB_WIDTH = 0.04  # of the spacing of the harmonics, which blends about 14 periods
_HANN_BINS = 1.5  # noise bandwidth
_SHAFT_HARMONICS = 10


@dataclass(frozen=True)
class Suspect:
    """The series of lines that best fits one defect or, with no defect, the best that fits anywhere."""

    defect: Defect | None
    order: float  # as found, at the refined speed
    band: int  # index into the envelopes
    levels_db: Floats  # [HARMONICS], above the floor
    present: NDArray[np.bool_]  # [HARMONICS]: which of them noise cannot explain

    @property
    def strength_db(self) -> float:
        return float(self.levels_db @ _HARMONIC_WEIGHTS)

    @property
    def is_series(self) -> bool:
        """Whether the fundamental and a harmonic are there. One line alone may be any tone."""
        return bool(self.present[0] and self.present[1:].any())


@dataclass(frozen=True)
class Survey:
    envelopes: Envelopes
    turns: float  # of the shaft in the stretch, which is also the bins in one order
    speed_confirmed: bool
    # [bands, bins]: power over the floor, less the lines of the shaft and the mains.
    ratios: Samples

    @property
    def shaft_hz(self) -> float:
        return self.turns / self.envelopes.duration_s

    @property
    def tolerance(self) -> float:
        return SLIP_TOLERANCE if self.speed_confirmed else UNCONFIRMED_TOLERANCE


def _near(bins: int, centres: Floats, spread: float) -> NDArray[np.bool_]:
    """Which of `bins` belong to lines at `centres`, each uncertain by the fraction `spread`."""
    reach = 2.2 + spread * centres
    edges = np.zeros(bins + 1, int)
    np.add.at(edges, np.clip(np.ceil(centres - reach), 0, bins).astype(int), 1)
    np.add.at(edges, np.clip(np.floor(centres + reach) + 1, 0, bins).astype(int), -1)
    return np.cumsum(edges[:-1]) > 0


def _without(ratios: Samples, lines: NDArray[np.bool_]) -> Samples:
    return np.where(lines, np.minimum(ratios, 1), ratios)


def _multiples(step: float, bins: int) -> Floats:
    return np.arange(step, bins + 3, step)


def _mains_lines(envelopes: Envelopes) -> Floats:
    return np.concatenate(
        [_multiples(hz * envelopes.duration_s, envelopes.spectra.shape[1]) for hz in _MAINS_HZ]
    )


def _levels_at(ratios: Samples, places: Floats) -> Floats:
    """In dB. A parabola through three bins puts a line's peak where it is, and not at the nearest bin."""
    nearest = np.clip(np.round(places), 1, len(ratios) - 2).astype(int)
    before, at, after = 10 * np.log10(ratios[nearest + np.array([-1, 0, 1])[:, None, None]] + 1.0)
    offset = np.clip(places - nearest, -0.5, 0.5)
    return at + offset * (after - before) / 2 + offset**2 * (after - 2 * at + before) / 2


def _refine_turns(envelopes: Envelopes, ratios: Samples, stated: float, orders: Orders) -> float | None:
    """The count of turns whose harmonics best fit the vibration and its envelope, if any do."""
    bins = ratios.shape[1]
    mains = _mains_lines(envelopes)
    # A supply's hum lies just above an induction motor's own lines, and must not be taken for them.
    hum = np.zeros(bins, bool)
    hum[np.clip(np.round(mains[:, None] + [-1, 0, 1]), 0, bins - 1).astype(int)] = True
    harmonics = np.arange(1, _SHAFT_HARMONICS + 1)
    strikes = np.outer([order for name, order in orders.items() if name != "cage"], range(1, 5)).ravel()
    if "inner" in orders:
        strikes = np.append(strikes, orders["inner"] + np.array([-2, -1, 1, 2]))
    # Nor may a defect's lines and sidebands pass for the shaft's.
    shared = (np.abs(harmonics[:, None] - strikes) < 0.03 * strikes).any(1)
    trials = stated * (1 + np.linspace(-SPEED_TOLERANCE, SPEED_TOLERANCE, 701))
    places = trials[:, None] * harmonics
    levels_db = np.zeros(places.shape)
    for spectrum in (envelopes.vibration_ratios, ratios.mean(0)):
        found_db = _levels_at(spectrum, places)
        credit = np.where(np.interp(places, np.arange(bins), hum) > 0.5, 0.5, 1)
        levels_db += credit * np.maximum(found_db - 6, 0)
    scores = levels_db**0.7 / np.sqrt(harmonics)
    rough = trials[(scores @ np.where(shared, 0.02, 1)).argmax()]
    # They may only settle what the others leave open.
    best = int(np.where(np.abs(trials - rough) < 0.1 + 0.001 * rough, scores.sum(1), -1).argmax())
    seen = (levels_db[best] > 4) & ~shared
    confirmed = levels_db[best, :2].max() > 6 or seen.sum() >= 3
    return float(trials[best]) if confirmed and 0 < best < len(trials) - 1 else None


def survey(
    samples: Samples, rate_hz: float, rpm: float, orders: Orders, angles: Floats | None = None
) -> Survey:
    """Demodulate a stretch. With `angles` from a tachometer, `rpm` is their mean and is taken as exact."""
    strike_hz = max(*orders.values(), 3.0) * rpm / 60
    envelopes = demodulate(samples, rate_hz, strike_hz, 1.1 * POINTS_PER_STRIKE / 2 * strike_hz, angles)
    ratios = envelopes.ratios
    bins = ratios.shape[1]
    stated = rpm / 60 * envelopes.duration_s
    refined = stated if angles is not None else _refine_turns(envelopes, ratios, stated, orders)
    whole = Survey(envelopes, refined or stated, refined is not None, ratios)
    lines = _near(bins, _multiples(whole.turns, bins), 0.0015)
    for hz in _MAINS_HZ:
        # Magnetic forces pulse at twice the supply's frequency.
        lines |= _near(bins, _multiples(2 * hz * envelopes.duration_s, bins), 0.001)
    # In a short stretch those lines are wide, and would take a defect's with them.
    for defect, order in orders.items():
        suspect = find_defect(whole, defect, order)
        if suspect.present.sum() >= 3 and coincidence(whole, suspect.order) is None:
            lines &= ~_near(bins, _multiples(suspect.order * whole.turns, bins), 0)
    lines[:3] = True
    return replace(whole, ratios=_without(ratios, lines))


def is_running(found: Survey) -> bool:
    """Whether the vibration has lines of a machine. A sensor on one at rest has only noise and hum."""
    vibration = found.envelopes.vibration_ratios
    loud = vibration > 30
    hum = _near(len(vibration), _mains_lines(found.envelopes), 0.002)
    hum[: round(found.turns / 2)] = True  # and a bias that drifts
    # A loud line is wide, and its skirts are no tones of their own.
    hum |= _skirts(vibration, loud & hum)
    tones = np.count_nonzero(loud & ~hum)
    # At 1800 or 3000 rpm, hum alone can pass for the shaft's lines.
    on_hum = (loud & hum & _near(len(vibration), found.turns * np.arange(1.0, 3.0), 0)).any()
    return bool(tones >= 6 or (found.speed_confirmed and (tones or not on_hum)))


def _skirts(spectrum: Samples, lines: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The bins that nothing louder parts from one of `lines`: those on its falling slopes."""
    skirts = np.zeros(len(spectrum), bool)
    for way in (slice(None), slice(None, None, -1)):
        slopes = np.cumsum(np.diff(spectrum[way], prepend=0) > 0)
        skirts[way] |= np.isin(slopes, slopes[lines[way]])
    return skirts


def without_family(found: Survey, suspect: Suspect) -> Survey:
    """The same stretch less a suspect's harmonics, and their sidebands at the shaft's speed."""
    bins = found.ratios.shape[1]
    centres = _multiples(suspect.order * found.turns, bins)[:, None] + found.turns * np.arange(-2, 3)
    return replace(found, ratios=_without(found.ratios, _near(bins, np.abs(centres).ravel(), 0.005)))


def coincidence(found: Survey, order: float) -> str | None:
    """What else makes lines at `order`, as far as this stretch can tell them apart."""
    doubt = 0.002 + 0.15 / found.turns if found.speed_confirmed else UNCONFIRMED_TOLERANCE
    if order > 0.5 and abs(order / round(order) - 1) < doubt:
        return f"{round(order)} times the shaft's speed"
    hz = order * found.shaft_hz
    for mains_hz in _MAINS_HZ:
        hum_hz = 2 * mains_hz * max(1, round(hz / (2 * mains_hz)))
        if abs(hz - hum_hz) < 0.002 * hz + 0.3 / found.envelopes.duration_s:
            return f"the hum of {mains_hz:g} Hz mains"
    return None


def find_suspect(found: Survey, defect: Defect | None, low: float, high: float) -> Suspect:
    """The order from `low` to `high`, and the band, whose harmonics stand highest."""
    ratios, turns = found.ratios, found.turns
    step = max(_LINE_WIDTH / 3, 0.1 / (high * turns))
    trials = np.exp(np.linspace(np.log(low), np.log(high), 3 + int(np.log(high / low) / step)))
    places = trials[:, None] * turns * np.arange(1, HARMONICS + 1)
    # Slip widens a line in proportion to its frequency, so each is the mean over such a width.
    widths = np.maximum(1, np.round(_LINE_WIDTH * places)).astype(int)
    first = np.round(places - (widths - 1) / 2).astype(int)
    top = min(ratios.shape[1], int((first + widths).max()))
    sums = np.cumsum(ratios[:, :top], 1, dtype=np.float64)
    means = (sums[:, np.minimum(first + widths, top) - 1] - sums[:, np.minimum(first, top) - 1]) / widths
    means = np.maximum(means, 1)
    band, best = np.unravel_index((np.log(means) @ _HARMONIC_WEIGHTS).argmax(), means.shape[:2])
    heights = means[band, best]
    # Chernoff's bound on the mean of that many bins of noise.
    surprise = np.maximum(1, widths[best] / _HANN_BINS) * (heights - 1 - np.log(heights))
    return Suspect(defect, float(trials[best]), int(band), 10 * np.log10(heights), surprise > LINE_SURPRISE)


def find_defect(found: Survey, defect: Defect, order: float) -> Suspect:
    return find_suspect(found, defect, order * (1 - found.tolerance), order * (1 + found.tolerance))


def find_suspects(found: Survey, orders: Orders) -> list[Suspect]:
    """One suspect for each defect, and last the best series at any order around theirs."""
    suspects = [find_defect(found, defect, order) for defect, order in orders.items()]
    return [*suspects, find_suspect(found, None, 1.2, 2 * max(*orders.values(), 3.0))]


def strike_windows(found: Survey, suspect: Suspect, limit: int) -> Samples:
    """Up to `limit` windows [k, WINDOW] of the suspect's envelope, at POINTS_PER_STRIKE to its period.

    At that scale every defect of every bearing looks alike, which is why one network serves them all.
    """
    envelopes = found.envelopes
    spectrum = envelopes.spectra[suspect.band]
    kept = found.ratios[suspect.band] * envelopes.floors[suspect.band] / (np.abs(spectrum) ** 2 + 1e-30)
    count = round(suspect.order * found.turns * POINTS_PER_STRIKE)
    # Each period is blended with its neighbours, so that a strike in one of five still shows the rhythm.
    harmonic = np.arange(len(spectrum)) / (suspect.order * found.turns)
    comb = np.exp(-(((harmonic - np.maximum(1, np.round(harmonic))) / _COMB_WIDTH) ** 2))
    envelope = np.fft.irfft(spectrum * np.sqrt(kept) * (0.4 + 1.1 * comb), count) * (count / 4)
    # Undo the Hann window, where it has left enough to work with.
    middle = slice(count // 8, count - count // 8)
    envelope = np.clip(envelope[middle] / hann(count)[middle], -4, 4).astype(np.float32)
    if len(envelope) < WINDOW:
        whole = len(envelope) // POINTS_PER_STRIKE * POINTS_PER_STRIKE
        return np.resize(envelope[:whole], (1, WINDOW))
    starts = np.linspace(0, len(envelope) - WINDOW, min(limit, -(-len(envelope) // WINDOW))).astype(int)
    return envelope[starts[:, None] + np.arange(WINDOW)]
