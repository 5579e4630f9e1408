"""Finds series of lines in a survey, measures them, and cuts what the diagnosis network reads.

Training and the edge both come through here, so the network meets the same envelopes in both.
"""

import statistics
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ccqnet.bearing import Defect
from ccqnet.block import Samples
from ccqnet.dsp.envelope import hann
from ccqnet.dsp.survey import Floats, Survey, coincidence, multiples, near

HARMONICS = 5
POINTS_PER_STRIKE = 16
WINDOW = 64 * POINTS_PER_STRIKE
# How far slip, the load's angle and wear move a defect's line from the geometry's.
SLIP_TOLERANCE = 0.033
# Noise reaches this surprise, in nats, at about one place in ten thousand.
LINE_SURPRISE = 9.0

_NUMBERS = np.arange(1, HARMONICS + 1)
# The higher harmonics are the ones that another defect's may share, and that a narrow band loses.
_HARMONIC_WEIGHTS = np.array([0.35, 0.25, 0.2, 0.1, 0.1])
# Of a line's frequency. The cage sets the races' rhythm, but nothing holds a ball's spin so steady.
_LINE_WIDTH, _BALL_WIDTH = 0.003, 0.02
_CLEAR_HEIGHT = np.log(150)  # 22 dB
_HUMP_BINS = 8  # fewer may be one sharp line
_SIDEBANDS_DB = 3.0  # the allowance for them in a contrast
# A slower series this near in strength is the true one, unless its odd lines are this far below its even.
_SLOWER_DB, _BETWEEN_DB = 4.0, 8.0
_COMB_WIDTH = 0.04  # of the spacing of the harmonics, which blends about 14 periods
_HANN_BINS = 1.5  # noise bandwidth


@dataclass(frozen=True)
class Series:
    """A rate's harmonics in one view."""

    view: int  # index into the envelopes
    levels_db: Floats  # [HARMONICS], above the floor
    present: NDArray[np.bool_]  # [HARMONICS]: which of them noise cannot explain
    # How far they move the envelope. Unlike their height, this does not grow with the stretch's length.
    depth: float

    @property
    def strength_db(self) -> float:
        return float(self.levels_db @ _HARMONIC_WEIGHTS)


@dataclass(frozen=True)
class Suspect:
    """The rate that best fits one defect or, with no defect, the best in some range."""

    defect: Defect | None
    order: float  # as found, at the refined speed
    high: Series  # the clearest of each kind of view
    low: Series
    direct: Series
    hidden: NDArray[np.bool_]  # [bins]: the lines that were left out as another's
    smeared: bool = False  # a hump many bins wide, which no shaft or motor makes

    @property
    def best(self) -> Series:
        return max(self.high, self.low, key=lambda series: series.strength_db)

    @property
    def strength_db(self) -> float:
        return self.best.strength_db

    @property
    def is_series(self) -> bool:
        """Whether the fundamental and a harmonic are there. One line alone may be any tone."""
        present = self.high.present | self.low.present
        return bool(present[0] and present[1:].any())


def _sums(rows: Samples, places: Floats, widths: NDArray[np.int_]) -> Floats:
    """[rows, *places]: the sum of `widths` bins around each place."""
    first = np.maximum(1, np.round(places - (widths - 1) / 2).astype(int))
    top = min(rows.shape[1], int((first + widths).max()))
    sums = np.cumsum(rows[:, :top], 1, dtype=np.float64)
    return sums[:, np.minimum(first + widths, top) - 1] - sums[:, np.minimum(first, top) - 1]


def _search(
    found: Survey, defect: Defect | None, low: float, high: float, hidden: NDArray[np.bool_], width: float
) -> Suspect:
    envelopes, turns = found.envelopes, found.turns
    top = min(len(hidden), int(1.02 * HARMONICS * high * turns) + 5)
    excess = found.ratios[:, :top] - 1
    excess = np.where(hidden[:top], np.minimum(excess, 0), excess)
    step = max(width / 3, 0.1 / (high * turns))
    trials = np.exp(np.linspace(np.log(low), np.log(high), 3 + int(np.log(high / low) / step)))
    places = trials[:, None] * turns * _NUMBERS
    # Slip widens a line in proportion to its frequency, so each is the mean over such a width.
    widths = np.maximum(1, np.round(width * places)).astype(int)
    independent = np.maximum(1, widths / _HANN_BINS)
    means = np.maximum(_sums(excess, places, widths) / widths, 0)
    # A mean of many bins scatters less, so the same height counts for more.
    heights = 1 + means * np.sqrt(independent)
    scores = np.log(heights) @ _HARMONIC_WEIGHTS
    kinds = [envelopes.rows(kind) for kind in ("high", "low", "direct")]
    best = int((scores[kinds[0]].max(0) + 0.5 * scores[kinds[1]].max(0)).argmax())

    mean = means[:, best]
    # Chernoff's bound on the mean of that many bins of noise.
    present = independent[best] * (mean - np.log1p(mean)) > LINE_SURPRISE
    power = _sums(excess * envelopes.floors[:, :top], places[best], widths[best] + 2).sum(1)
    depths = np.sqrt(np.maximum(power, 1e-12) / _HANN_BINS)
    # Once lines stand well clear of the noise, a deeper view shows more than a taller one.
    clarity = np.minimum(scores[:, best], _CLEAR_HEIGHT) + 0.01 * scores[:, best] + 0.5 * np.log(depths)

    def clearest(rows: NDArray[np.intp]) -> Series:
        view = int(rows[clarity[rows].argmax()])
        return Series(view, 10 * np.log10(heights[view, best]), present[view], float(depths[view]))

    high_series, low_series, direct = map(clearest, kinds)
    return Suspect(defect, float(trials[best]), high_series, low_series, direct, hidden)


def find_suspect(found: Survey, defect: Defect | None, low: float, high: float) -> Suspect:
    """The order from `low` to `high` whose harmonics stand highest, apart from the machine's own lines."""
    hidden = found.machine | found.claimed
    apart = _search(found, defect, low, high, hidden, _LINE_WIDTH)
    if defect == "ball":
        wide = _search(found, defect, low, high, hidden, _BALL_WIDTH)
        if wide.high.strength_db > apart.high.strength_db:
            apart = replace(wide, smeared=_BALL_WIDTH * wide.order * found.turns >= _HUMP_BINS)
    # In a short stretch the machine's lines are wide, and would take a defect's with them.
    whole = find_any(found, defect, low, high)
    expected = (low + high) / 2 if defect else None
    if whole.strength_db <= apart.strength_db or coincidence(found, whole.order, expected):
        return apart
    # Every second harmonic of 3.5 is the shaft's, and no sign of a defect.
    harmonics = whole.order * _NUMBERS
    shared = found.speed_confirmed & (np.abs(harmonics - np.round(harmonics)) * found.turns < 1)
    shared &= not shared[0]
    if not whole.is_series or whole.best.present[~shared].sum() < 2 + shared.any():
        return apart
    own = near(len(hidden), multiples(whole.order * found.turns, len(hidden)), 0)
    return replace(whole, hidden=found.claimed | (found.machine & ~own))


def find_any(found: Survey, defect: Defect | None, low: float, high: float) -> Suspect:
    """The same search, in which the machine's own lines count too."""
    # The slope of a shaft's line that lies just outside must not pass for a line inside.
    for edge in (round(low), round(high)):
        if edge and low - 2 / found.turns < edge < high + 2 / found.turns:
            low, high = min(low, edge), max(high, edge)
    return _search(found, defect, low, high, found.claimed, _LINE_WIDTH)


def span(found: Survey, order: float, tolerance: float = SLIP_TOLERANCE) -> tuple[float, float]:
    """The orders at which a defect may show. With no line of the shaft, the speed is in doubt too."""
    tolerance += 0 if found.speed_confirmed else 0.01
    return order * (1 - tolerance), order * (1 + tolerance)


def find_defect(found: Survey, defect: Defect, order: float) -> Suspect:
    return find_suspect(found, defect, *span(found, order))


def find_fundamental(found: Survey, low: float, high: float) -> Suspect:
    """The best series from `low` to `high`, at its true rate: not twice or three times that, nor half."""
    suspect = find_suspect(found, None, low, high)
    if not suspect.is_series:
        return suspect

    def at(order: float) -> Suspect:
        return find_suspect(found, None, 0.997 * order, 1.003 * order)

    def halved(series: Suspect) -> bool:
        """A ball strikes the two races unequally, which makes faint lines between those of its rate."""
        levels = series.best.levels_db
        return bool(levels[[1, 3]].mean() > levels[[0, 2]].mean() + _BETWEEN_DB)

    if halved(suspect) and 2 * suspect.order < high:
        return at(2 * suspect.order)
    for slower in (at(suspect.order / n) for n in (2, 3) if suspect.order / n > low):
        if slower.is_series and not halved(slower) and slower.strength_db > suspect.strength_db - _SLOWER_DB:
            return slower
    return suspect


def without_family(found: Survey, suspect: Suspect) -> Survey:
    """The same stretch less a suspect's harmonics, and their sidebands at the shaft's speed."""
    bins = len(found.claimed)
    centres = multiples(suspect.order * found.turns, bins)[:, None] + found.turns * np.arange(-2, 3)
    return replace(found, claimed=found.claimed | near(bins, np.abs(centres).ravel(), 0.005))


def levels_db(found: Survey, view: int, orders: NDArray[np.floating]) -> Floats:
    """The height over the floor of whatever lies at `orders`, of any shape."""
    places = np.abs(orders) * found.turns
    widths = np.maximum(1, np.round(_LINE_WIDTH * places)).astype(int)
    return 10 * np.log10(1 + np.maximum(_sums(found.ratios[view][None], places, widths)[0] / widths, 0))


def contrast_db(found: Survey, suspect: Suspect) -> float:
    """How far a series stands above the rest of any slower series that it is a part of.

    Whatever knocks once in q periods, be it the shaft, a belt or the cage, has every line of the suspect's.
    """
    counts = range(2, min(20, max(2, int(suspect.order / 0.3))) + 1)
    teeth = [np.array([n / q for n in range(1, 3 * q + q // 2 + 1) if n % q]) for q in counts]
    levels = levels_db(found, suspect.best.view, suspect.order * np.concatenate([_NUMBERS[:3], *teeth]))
    own, *others = np.split(levels, np.cumsum([3, *map(len, teeth[:-1])]))
    # Near q times a turn, and yet apart from the shaft's harmonic, the rest are its own sidebands.
    apart = found.speed_is_firm and not coincidence(found, suspect.order)
    rest = (
        statistics.median(each.tolist())
        - _SIDEBANDS_DB * (apart and abs(suspect.order / q - 1) < SLIP_TOLERANCE)
        for q, each in zip(counts, others, strict=True)
    )
    return float(own.mean() - max(0, *rest))


def strike_windows(found: Survey, suspect: Suspect, view: int, limit: int) -> Samples:
    """Up to `limit` windows [k, WINDOW] of one view's envelope, at POINTS_PER_STRIKE to the suspect's period.

    At that scale every defect of every bearing looks alike, which is why one network serves them all.
    """
    spectrum = found.envelopes.spectra[view]
    kept = np.where(suspect.hidden, 1 / np.maximum(found.ratios[view], 1), 1)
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
