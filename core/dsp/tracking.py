"""The shaft's speed from the vibration alone.

Each frame is straightened, and each speed is scored by the lines that it would explain. The scores add up
over time (after MOPA and ViBES: Peeters et al. 2019).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ccqnet.block import Samples
from ccqnet.dsp.chirps import log_floor, sharpest, straightest, whitened
from ccqnet.dsp.orders import Floats, vertex

_FIRST_S, _FIRST_TURNS = 0.25, 5
# A frame lasts a second, as far as that is this many turns.
_FEWEST_TURNS, _MOST_TURNS = 16, 32
_LONGEST_FRAME_S = 16.0

_STEP = 0.002  # between the speeds that are tried, as a fraction
_HARMONICS = np.arange(1, 21, dtype=np.float32)
# A defect's lines, or a fan's blades, fit every third or fourth harmonic of some wrong speed.
_DISCOUNTS = {2: 0.4, 3: 0.8, 4: 0.8, 5: 0.8, 7: 0.8}
_FAMILIES = np.array([share * (_HARMONICS % step == 0) for step, share in _DISCOUNTS.items()], np.float32).T
_LOW_HARMONICS = 5
_STRIKE_HARMONICS = np.arange(1, 4, dtype=np.float32)
_SLIP = 0.012
# Heights of lines over the floor, as natural logarithms of power, are what a score adds up.
_LEAST_HEIGHT, _MOST_HEIGHT = 1.5, 6.0
_HARMONIC_DECAY = 0.6
_ENVELOPE_WEIGHT = 0.75
_STRIKE_WEIGHT, _CHANCE_STRIKES = 0.5, 3.0
_LEAST_SCORE = 1.3  # noise and hum stay under half of it
# A speed this far from the best is another answer, and must not have this share of its score.
_RIVAL, _RIVAL_SHARE = 0.03, 0.7
_OUTRIGHT_SCORE, _OUTRIGHT_SHARE = 3.0, 0.6  # for one frame to overrule those before it
_MOST_SURPRISE = 0.08  # between a fix and what the last foretold
_RELATIVES = np.array([1, 1 / 4, 1 / 3, 1 / 2, 2 / 3, 3 / 4, 4 / 3, 3 / 2, 2], np.float32)
_MEMORY_FRAMES = 1.5

_ANGLE_POINTS = 2048
_LEAST_CHANGE = 0.006  # of the speed in a stretch; slip blurs a defect's lines as much


class Fix(NamedTuple):
    """The speed in the middle of one frame."""

    time_s: float
    span_s: float  # of the frame
    hz: float  # the best guess, if not `sure`
    slope: float  # the speed's change in a second, as a fraction of it; it may be right though `hz` is not
    sure: bool
    heard: bool  # there are lines that fit some speed

    def hz_at(self, time_s: float) -> float:
        return self.hz * math.exp(self.slope * (time_s - self.time_s))


def _lines(power: Samples) -> Samples:
    """[3, rows, bins]: the place, the height and the uncertainty of the line at or beside each bin."""
    logs = np.log(power + 1e-9)
    heights = logs - log_floor(power) - _LEAST_HEIGHT
    a, b, c = logs[:, :-3], logs[:, 1:-2], logs[:, 2:-1]
    rows, bins = np.nonzero((b > a) & (b >= c) & (heights[:, 1:-2] > 0))
    a, b, c, height = a[rows, bins], b[rows, bins], c[rows, bins], heights[rows, bins + 1]
    place = bins + 1 + 0.5 * (a - c) / (a - 2 * b + c)
    found = np.array(
        [place, np.minimum(height, _MOST_HEIGHT), 0.08 + 0.2 * np.exp(-height / 2) + 0.002 * place]
    )
    lines = np.zeros((3, *power.shape), np.float32)
    lines[2] = 1
    for offset in (0, 2, 1):
        lines[:, rows, bins + offset] = found
    return lines


def _fits(lines: Samples, places: Samples, slip: float = 0.0) -> Samples:
    """How much of a line there is at each of `places`, which count bins."""
    place, height, doubt = lines.take(np.minimum(places + 0.5, lines.shape[-1] - 1).astype(np.intp), axis=-1)
    return height * np.exp(-np.minimum(np.square((places - place) / (doubt + slip * places)), 20))


def _harmonic_scores(lines: Samples, turns: Samples) -> Floats:
    """For each count of turns in the frame."""
    vibration, envelope = _fits(lines, turns[:, None] * _HARMONICS)
    fits = (vibration + _ENVELOPE_WEIGHT * envelope) * _HARMONICS**-_HARMONIC_DECAY
    return fits.sum(axis=1, dtype=np.float64) - (fits @ _FAMILIES).max(axis=1)


def _has_better_relative(lines: Samples, turns: float) -> bool:
    """A shaft that turns outside the range shares some of its harmonics with a speed inside it."""
    trials = np.float32(turns) * _RELATIVES
    scores = _harmonic_scores(lines, trials[trials >= min(turns, _FIRST_TURNS)])
    return bool(_RIVAL_SHARE * scores.max() > scores[0] + _LEAST_SCORE / 2)


def _drift(trail: list[tuple[float, float]], span_s: float) -> float:
    """The slope through three (time, logarithm of the speed). A few low lines show no chirp."""
    if len(trail) < 3 or trail[2][0] - trail[0][0] < span_s / 3:
        return 0.0
    first, second = trail[1][1] - trail[0][1], trail[2][1] - trail[1][1]
    steady = first * second <= 0 or min(abs(first), abs(second)) < _STEP
    return 0.0 if steady else (first + second) / (trail[2][0] - trail[0][0])


class SpeedTracker:
    """Give `update` the latest `frame_s` of the signal, or at least `first_s`, a few times a frame.

    `strike_orders` are a bearing's defects, whose lines tell the speed where they drown the shaft's own.
    """

    def __init__(self, low_hz: float, high_hz: float, strike_orders: Sequence[float] = ()) -> None:
        steps = np.arange(-1, math.log(high_hz / low_hz) / _STEP + 2)
        self._speeds_hz = (low_hz * np.exp(_STEP * steps)).astype(np.float32)
        self._strikes = np.outer(strike_orders, _STRIKE_HARMONICS).astype(np.float32)
        self._scores, self._weight_s = np.zeros(len(steps)), 0.0
        self._hz = math.sqrt(low_hz * high_hz)
        self._updates, self._is_wide = 0, high_hz > 1.5 * low_hz
        self._trail: list[tuple[float, float]] = []
        self.clearest_harmonic = 1  # in the vibration, at the last update
        self.fix: Fix | None = None

    @property
    def first_s(self) -> float:
        return min(max(_FIRST_S, _FIRST_TURNS / self._hz), _LONGEST_FRAME_S)

    @property
    def frame_s(self) -> float:
        """In steps of half an octave, so that few lengths of transform are needed."""
        seconds = min(max(_FEWEST_TURNS / self._hz, 1.0), _MOST_TURNS / self._hz, _LONGEST_FRAME_S)
        return max(_FIRST_S, 2 ** (round(2 * math.log2(seconds)) / 2))

    def update(self, samples: Samples, rate_hz: float, end_s: float) -> Fix:
        """Take finite samples that end at the time `end_s`."""
        white, duration_s = whitened(samples, rate_hz, len(_HARMONICS) * float(self._speeds_hz[-1]))
        last, guess = self.fix, None
        self._updates += 1
        if last and (last.sure or (not last.slope and self._updates % 4)) and self._updates > 4:
            guess = last.slope * duration_s
        power, change = straightest(white, guess)
        time_s, slope = end_s - duration_s / 2, change / duration_s

        shaft, strikes = self._score(lines := _lines(power), self._speeds_hz * np.float32(duration_s))
        scores = shaft + strikes
        total = self._remember(scores, time_s, slope, duration_s)
        top, reach, clear = self._peak(total, duration_s, _RIVAL_SHARE)
        newest, _, outright = self._peak(scores, duration_s, _OUTRIGHT_SHARE)
        if outright and scores[newest] > _OUTRIGHT_SCORE and (not clear or abs(newest - top) > reach // 2):
            # In a run-up with few lines, the speed outruns the past.
            self._scores, self._weight_s = scores.copy(), duration_s
            total, top, clear = scores, newest, True
        # The past chooses the peak, and this frame says where it is now. A defect's lines slip.
        first = max(0, top - reach // 2)
        exact = shaft + 0.1 * strikes if shaft[first : top + reach // 2].max() > _LEAST_SCORE else scores
        here = first + int(exact[first : top + reach // 2].argmax())
        sure = clear and min(total[top], scores[here]) > _LEAST_SCORE and 0 < here < len(total) - 1
        hz = float(self._speeds_hz[0]) * math.exp(_STEP * vertex(exact, here))
        sure = sure and (last is None or abs(math.log(hz / last.hz_at(time_s))) < _MOST_SURPRISE)
        fits = _fits(lines, np.float32(hz * duration_s) * _HARMONICS)
        self.clearest_harmonic = 1 + int((fits[0] * _HARMONICS**0.25).argmax())
        if sure and self._is_wide and not (last and last.sure):
            # Somewhere in a wide range, any one line fits: a resonance that rings, or a blade's.
            sure = np.sort(fits.sum(axis=0)[:_LOW_HARMONICS])[-2] > _LEAST_SCORE / 3 or strikes[here] > 0
        sure = sure and not _has_better_relative(lines, hz * duration_s)
        self._trail = [*self._trail[-2:], (time_s, math.log(hz))] if sure else []
        slope = slope or _drift(self._trail, duration_s)
        self._hz = hz if sure else self._hz
        self.fix = Fix(time_s, duration_s, hz, slope, bool(sure), bool(scores.max() > _LEAST_SCORE))
        return self.fix

    def _peak(self, scores: Floats, duration_s: float, share: float) -> tuple[int, int, bool]:
        """The best speed, how many steps its peak is wide, and whether no other has `share` of its score."""
        top = int(scores.argmax())
        reach = round(max(_RIVAL, 0.5 / (duration_s * self._speeds_hz[top])) / _STEP)
        rival = max(scores[: max(0, top - reach)].max(initial=0), scores[top + reach :].max(initial=0))
        return top, reach, bool(rival < share * scores[top])

    def _score(self, lines: Samples, turns: Samples) -> tuple[Floats, Floats]:
        """The evidence for each speed, from the shaft's harmonics and from the defects'."""
        shaft = _harmonic_scores(lines, turns)
        shaft -= np.partition(shaft, len(shaft) // 2)[len(shaft) // 2]
        if not len(self._strikes):
            return shaft, np.zeros_like(shaft)
        series = _fits(lines[:, 1], turns[:, None, None] * self._strikes, _SLIP)
        strikes = np.minimum(series @ _STRIKE_HARMONICS**-0.5, 3 * series[:, :, 0]).max(axis=1)
        return shaft, _STRIKE_WEIGHT * np.maximum(strikes - _CHANCE_STRIKES, 0, dtype=np.float64)

    def _remember(self, scores: Floats, time_s: float, slope: float, duration_s: float) -> Floats:
        """The mean of the recent scores, each moved along with the speed."""
        if self.fix:
            step_s = time_s - self.fix.time_s
            moved = (slope + self.fix.slope) / 2 * step_s
            places = np.arange(len(scores))
            self._scores = np.interp(places - moved / _STEP, places, self._scores, left=0, right=0)
            self._weight_s *= math.exp(-abs(step_s) / (_MEMORY_FRAMES * self.frame_s) - abs(moved) / 0.05)
        self._weight_s += duration_s
        self._scores += (scores - self._scores) * duration_s / self._weight_s
        return self._scores


def track(samples: Samples, rate_hz: float, tracker: SpeedTracker) -> list[Fix]:
    """The fixes on a whole stretch, with times from its start."""
    fixes, end_s = [], tracker.frame_s / 2
    while (end := round(end_s * rate_hz)) <= len(samples):
        fixes.append(
            tracker.update(samples[max(0, end - round(tracker.frame_s * rate_hz)) : end], rate_hz, end_s)
        )
        end_s += tracker.frame_s / 4
    return fixes


def follow(
    samples: Samples, rate_hz: float, fixes: Sequence[Fix], start_s: float
) -> tuple[Floats | None, float | None]:
    """The shaft's angle at evenly spaced times over a stretch, in no unit, and its mean speed in Hz.

    The first is None unless it shows the stretch's lines more sharply than a steady speed does. The second is
    None unless enough fixes are sure.
    """
    longest_s = max((fix.span_s for fix in fixes), default=0)
    if len(fixes := [fix for fix in fixes if fix.span_s > 0.45 * longest_s]) < 2:
        return None, None
    time_s, _, hz, slope, sure, _ = np.array(fixes).T
    rises = np.where(
        sure[1:] * sure[:-1], np.diff(np.log(hz)), np.diff(time_s) * (slope[1:] + slope[:-1]) / 2
    )
    logs = np.append(0, np.cumsum(rises))
    times = np.linspace(start_s, start_s + len(samples) / rate_hz, _ANGLE_POINTS)
    curve = np.interp(times, time_s, logs)
    curve += np.minimum(times - time_s[0], 0) * np.median(slope[:3])
    curve += np.maximum(times - time_s[-1], 0) * slope[-1]
    speeds, turns = np.exp(curve), None
    if np.ptp(curve) > _LEAST_CHANGE:
        # Where the fixes scatter, a smooth ramp through them is nearer to the truth.
        bare = np.linspace(-1, 1, len(times))
        ramps = [np.polyval(np.polyfit(bare, speeds, degree), bare) for degree in (1, 3)]
        curves = [each for each in (*ramps, speeds) if each.min() > 0]
        angles = [np.append(0, np.cumsum(each[1:] + each[:-1])) for each in curves]
        white, covered_s = whitened(samples, rate_hz, len(_HARMONICS) * float(np.median(hz)))
        skipped = round(_ANGLE_POINTS * (1 - covered_s * rate_hz / len(samples)))
        if (best := sharpest(white, [angle[skipped:] for angle in angles])) is not None:
            turns = angles[best]
    if 3 * sure.sum() < len(sure):
        return turns, None
    if turns is None:
        return None, float(np.median(hz[sure > 0]))
    return turns, float(speeds.mean() * np.exp(np.median((np.log(hz) - logs)[sure > 0])))
