"""What the signal checks, a baseline and a bearing's health need to know of each window, computed once."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ccqnet.block import Samples
from ccqnet.dsp.bands import band_levels_db, humps_db
from ccqnet.dsp.clipping import least_clipped, piled_up
from ccqnet.dsp.wrapping import may_wrap, wraps
from ccqnet.edge_runtime.common.verdict import Quality
from ccqnet.edge_runtime.windows.windows import Windows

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
_TOGETHER = 32  # windows, which stay in the cache


def measure_runs(runs: list[Windows]) -> NDArray[np.float64]:
    """All windows of one rate and length together: numpy's cost is mostly per call."""
    raw = runs[0].raw if len(runs) == 1 else np.concatenate([windows.raw for windows in runs])
    parts = [
        measure_windows(raw[start : start + _TOGETHER], runs[0].rate_hz)
        for start in range(0, len(raw), _TOGETHER)
    ]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def measure_windows(raw: Samples, rate_hz: float) -> NDArray[np.float64]:
    """[N, n] to [N, measures]."""
    with np.errstate(all="ignore"):
        return _measure(raw, rate_hz)


def _measure(raw: Samples, rate_hz: float) -> NDArray[np.float64]:
    count = raw.shape[1]
    low, high = raw.min(axis=1, keepdims=True), raw.max(axis=1, keepdims=True)
    # Scaled to ±1, fourth powers neither overflow nor vanish in single precision.
    middle, reach = low / 2 + high / 2, high / 2 - low / 2
    centred = raw - middle
    centred *= 1 / reach
    mean, slope = (centred @ _line(count)).T
    centred -= mean[:, None]
    variance = _dot(centred, centred) / count
    levels_db = band_levels_db(centred, rate_hz)

    # Differences stress the high frequencies, where a young defect's impacts stand out first.
    steps = centred[:, 1:] - centred[:, :-1]
    repeated = steps == 0
    repeats = _count(repeated)
    steps *= steps
    kurtosis = _dot(steps, steps) * (count - 1) / np.einsum("ij->i", steps) ** 2
    rise_db, hum_db = humps_db(levels_db, count, rate_hz)
    # Noise of less than one code is mostly repeats, which raise the kurtosis as impacts would.
    rise_db[kurtosis * (1 - repeats / count) > _NOISE_KURTOSIS] = np.inf

    scale = reach[:, 0].astype(np.float64)
    measures = np.empty((len(raw), BANDS + levels_db.shape[1]))
    measures[:, DEFECT] = _find_defects(raw, low, high, repeated, repeats, rise_db)
    # The steps are squared, and the span is 2.
    for row in np.flatnonzero(may_wrap(low[:, 0], high[:, 0], np.sqrt(steps.max(axis=1)) / 2)).tolist():
        if not measures[row, DEFECT] and wraps(raw[row]):
            measures[row, DEFECT] = DEFECTS.index("clipped")
    measures[:, BIAS] = middle[:, 0] + mean * scale
    measures[:, RMS] = np.sqrt(variance) * scale
    measures[:, PEAK] = np.maximum(high, -low)[:, 0]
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


def _find_defects(
    raw: Samples,
    low: Samples,
    high: Samples,
    repeated: NDArray[np.bool_],
    repeats: NDArray[np.integer],
    rise_db: Samples,
) -> NDArray[np.integer]:
    count = raw.shape[1]
    defects = np.zeros(len(raw), int)
    if (suspects := np.flatnonzero(repeats >= _HELD_SHARE * count)).size:
        defects[suspects[_is_stuck(repeated[suspects], repeats[suspects])]] = DEFECTS.index("stuck")
    least = least_clipped(count)
    extremes = _count((raw == low) | (raw == high))
    if (suspects := np.flatnonzero(extremes >= least)).size:
        piled = piled_up(raw[suspects])
        defects[suspects[piled >= least]] = DEFECTS.index("clipped")
        # Two values alone are a machine cut off at both limits, unless they are the last bit's noise.
        defects[(extremes == count) & (rise_db > MACHINE_RISE_DB)] = DEFECTS.index("clipped")
    reach = (high / 2 - low / 2)[:, 0]
    defects[(reach < 1e-30) | (repeats >= _FLAT_SHARE * count)] = DEFECTS.index("flat")
    defects[~(np.maximum(high, -low)[:, 0] < _ABSURD)] = DEFECTS.index("non_finite")
    return defects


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
