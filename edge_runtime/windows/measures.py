"""What the signal checks, a baseline and a bearing's health need to know of each window, computed once."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccqnet.block import Samples
from ccqnet.dsp.bands import band_powers, humps_db, powers_db
from ccqnet.dsp.clipping import least_clipped, piled_up
from ccqnet.dsp.wrapping import may_wrap, wraps
from ccqnet.edge_runtime.common.verdict import Quality
from ccqnet.edge_runtime.windows.windows import Windows, even_size

# Columns of the measures. From LEVEL_DB on they are what a baseline describes, the bands last.
DEFECT, BIAS, RMS, PEAK, TREND, RISE_DB, HUM_DB, LEVEL_DB, IMPULSIVENESS_DB, BANDS = range(10)
# Values of the DEFECT column.
DEFECTS: tuple[Quality, ...] = ("ok", "non_finite", "flat", "clipped", "stuck")
# A spectrum that rises by more than this is surely no sensor's noise.
MACHINE_RISE_DB = 1.5

_ABSURD = 1e15  # no converter gives such a value; bytes that are read as the wrong type do
_HELD_SHARE = 1 / 16
_FLAT_SHARE = 0.95
_NOISE_KURTOSIS = 4.5
_TOGETHER = 64  # windows, which stay in the cache
# With a buffer longer than a row, numpy writes out each row's scalar as an array, and takes twice as long.
_BUFFER_SIZE = 1024


def measure_runs(runs: list[Windows]) -> NDArray[np.float64]:
    """All windows of one rate and length together: numpy's cost is mostly per call."""
    raw = runs[0].raw if len(runs) == 1 else np.concatenate([windows.raw for windows in runs])
    return measure_windows(raw, runs[0].rate_hz)


def measure_windows(raw: Samples, rate_hz: float) -> NDArray[np.float64]:
    """[N, n] to [N, measures]."""
    size = even_size(len(raw), _TOGETHER)
    with np.errstate(all="ignore"):
        buffer_size = np.setbufsize(_BUFFER_SIZE)
        try:
            parts = [_sums(raw[start : start + size], rate_hz) for start in range(0, len(raw) or 1, size)]
        finally:
            np.setbufsize(buffer_size)
        sums = parts[0] if len(parts) == 1 else _Sums(*map(np.concatenate, zip(*parts, strict=True)))
        return _measures(raw, sums, rate_hz)


class _Sums(NamedTuple):
    """What takes a pass over the samples, [N] of each. From `line` on, of windows that are scaled to ±1."""

    low: Samples
    high: Samples
    extremes: NDArray[np.integer]  # samples at either
    line: Samples  # [N, 2], from `_line`
    squares: Samples
    bands: Samples  # [N, bands]
    repeats: NDArray[np.integer]
    step_squares: Samples
    step_fourths: Samples
    largest_step_square: Samples


def _sums(raw: Samples, rate_hz: float) -> _Sums:
    low, high = raw.min(axis=1, keepdims=True), raw.max(axis=1, keepdims=True)
    at_ends = raw == low
    at_ends |= raw == high
    # Scaled to ±1, fourth powers neither overflow nor vanish in single precision.
    half_low, half_high = low / 2, high / 2
    centred = np.subtract(raw, half_low + half_high, order="C")
    centred *= 1 / (half_high - half_low)
    line = centred @ _line(raw.shape[1])
    centred -= line[:, :1]
    squares, bands = _dot(centred, centred), band_powers(centred, rate_hz)

    # Differences stress the high frequencies, where a young defect's impacts stand out first. Taken across
    # all rows as one, they cost a third; the step from a row to the next is then set to nothing.
    steps, flat = np.empty_like(centred), centred.reshape(-1)
    np.subtract(flat[1:], flat[:-1], out=steps.reshape(-1)[:-1])
    steps[:, -1] = 0
    repeats, step_squares = _count(steps == 0) - 1, _dot(steps, steps)
    steps *= steps
    return _Sums(
        low[:, 0],
        high[:, 0],
        _count(at_ends),
        line,
        squares,
        bands,
        repeats,
        step_squares,
        _dot(steps, steps),
        steps.max(axis=1),
    )


def _measures(raw: Samples, sums: _Sums, rate_hz: float) -> NDArray[np.float64]:
    count, low, high, (mean, slope) = raw.shape[1], sums.low, sums.high, sums.line.T
    levels_db, variance = powers_db(sums.bands), sums.squares / count
    kurtosis = sums.step_fourths * (count - 1) / sums.step_squares**2
    rise_db, hum_db = humps_db(levels_db, count, rate_hz)
    # Noise of less than one code is mostly repeats, which raise the kurtosis as impacts would.
    rise_db[kurtosis * (1 - sums.repeats / count) > _NOISE_KURTOSIS] = np.inf

    scale, peak = (high / 2 - low / 2).astype(np.float64), np.maximum(high, -low)
    measures = np.empty((len(raw), BANDS + levels_db.shape[1]))
    measures[:, DEFECT] = _stuck_or_clipped(raw, sums, rise_db)
    measures[(scale < 1e-30) | (sums.repeats >= _FLAT_SHARE * count), DEFECT] = DEFECTS.index("flat")
    measures[~(peak < _ABSURD), DEFECT] = DEFECTS.index("non_finite")
    # The span is 2.
    for row in may_wrap(raw, low, high, np.sqrt(sums.largest_step_square) / 2):
        if not measures[row, DEFECT] and wraps(raw[row]):
            measures[row, DEFECT] = DEFECTS.index("clipped")
    measures[:, BIAS] = low / 2 + high / 2 + mean * scale
    measures[:, RMS] = np.sqrt(variance) * scale
    measures[:, PEAK] = peak
    measures[:, TREND] = slope * slope / variance
    measures[:, RISE_DB] = rise_db
    measures[:, HUM_DB] = hum_db
    measures[:, LEVEL_DB] = 20 * np.log10(measures[:, RMS])
    measures[:, IMPULSIVENESS_DB] = 10 * np.log10(kurtosis / 3)
    measures[:, BANDS:] = levels_db + 20 * np.log10(scale)[:, None]
    return measures


@lru_cache(maxsize=32)
def _line(count: int) -> Samples:
    """[n, 2]: projects a window on its mean, and on the RMS of its straight-line trend."""
    ramp = np.linspace(-1, 1, count)
    return (np.stack([np.ones(count), ramp / ramp.std()], axis=1) / count).astype(np.float32)


def _dot(a: Samples, b: Samples) -> Samples:
    return (a[:, None, :] @ b[:, :, None])[:, 0, 0]


def _count(mask: NDArray[np.bool_]) -> NDArray[np.integer]:
    # Several times as fast as count_nonzero along an axis.
    return mask.view(np.uint8).sum(axis=1, dtype=np.uint16 if mask.shape[1] < 1 << 16 else np.uint32)


def _stuck_or_clipped(raw: Samples, sums: _Sums, rise_db: Samples) -> NDArray[np.integer]:
    count, repeats, extremes = raw.shape[1], sums.repeats, sums.extremes
    defects, least = np.zeros(len(raw), int), least_clipped(count)
    for suspects in _in_parts(repeats >= _HELD_SHARE * count):
        rows = raw[suspects]
        defects[suspects[_is_stuck(rows[:, 1:] == rows[:, :-1], repeats[suspects])]] = DEFECTS.index("stuck")
    for suspects in _in_parts(extremes >= least):
        # Two values alone are a machine cut off at both limits, unless they are the last bit's noise.
        two_values = (extremes[suspects] == count) & (rise_db[suspects] > MACHINE_RISE_DB)
        defects[suspects[two_values | (piled_up(raw[suspects]) >= least)]] = DEFECTS.index("clipped")
    return defects


def _in_parts(mask: NDArray[np.bool_]) -> list[NDArray[np.intp]]:
    (rows,) = mask.nonzero()
    return [rows[start : start + _TOGETHER] for start in range(0, len(rows), _TOGETHER)]


def _is_stuck(repeated: NDArray[np.bool_], repeats: NDArray[np.integer]) -> NDArray[np.bool_]:
    """A coarse converter repeats values everywhere. A stuck one holds still, and is lively elsewhere."""
    count = repeated.shape[1]
    eights = np.packbits(repeated, axis=1) == 255
    held = 8.0 * _count(eights)
    # Each hold has up to 14 more repeats at its ends.
    elsewhere = repeats - held - 7.0 * np.minimum(_count(eights[:, 1:] != eights[:, :-1]), 8)
    lively = (held >= _HELD_SHARE * count) & (elsewhere < 0.1 * (count - held))
    eighths = eights[:, : eights.shape[1] // 8 * 8].reshape(len(eights), 8, -1).all(axis=2)
    return lively | (eighths[:, 2:] & eighths[:, 1:-1] & eighths[:, :-2]).any(axis=1)
