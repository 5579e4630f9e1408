"""Signal checks: whether a window is a sound measurement. No limit depends on the unit or the bias."""

import math
from functools import lru_cache
from typing import Annotated, Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from ccqnet.block import Samples
from ccqnet.dsp.bands import band_levels_db, humps_db
from ccqnet.edge_runtime.common.settings import Settings
from ccqnet.edge_runtime.common.verdict import Quality
from ccqnet.edge_runtime.windows.windows import Windows
from ccqnet.units import conversion_factor

# Columns of the measures. From LEVEL_DB on they are what a baseline describes, the bands last.
DEFECT, BIAS, RMS, PEAK, TREND, RISE_DB, HUM_DB, LEVEL_DB, IMPULSIVENESS_DB, BANDS = range(10)
# Values of the DEFECT column.
_DEFECTS: tuple[Quality, ...] = ("ok", "non_finite", "flat", "clipped", "stuck")
# "hum" is plain noise above 300 Hz and more below: mains hum, or the shaft of a very quiet rig.
Sound = Literal["machine", "hum", "noise"]

_ABSURD = 1e15  # no converter gives such a value; bytes that are read as the wrong type do
_CLIPPED_SHARE = 0.005
_PILE_UP = 2.5  # a sine's top code can hold 2.4 times as many samples as the next
_NEAR_FULL_SCALE = 0.98
_HELD_SHARE = 1 / 16
_FLAT_SHARE = 0.95
_NOISE_KURTOSIS = 4.5
# The rise in a spectrum below which it is noise: after a machine, at the start, and after noise.
_NOISE_BELOW_DB = {"machine": -2.0, None: -0.5, "hum": 1.5, "noise": 1.5}
_TREND_SHARE = 0.9
_DRIFT_RMS = 1.5
_IDLE_DRIFT_RMS = 4.0  # with no vibration to hide it, a sound sensor's 1/f noise shows in its bias
_DRIFT_S = 2.0
_STILL_G = 1e-4

ADVICE: dict[Quality, str] = {
    "non_finite": "the signal holds NaN, infinite or absurd values; check the source's format and scale",
    "flat": "the signal does not move; check the sensor's power, cable and gain",
    "stuck": "the signal holds one value for part of the time; check the cable and the sensor's firmware",
    "clipped": "the signal is cut off at the converter's limit; choose a larger range or less gain",
    "drifting": "the signal's bias moves by more than its vibration; check the sensor's mounting and cable",
    "stopped": "the machine is stopped, or the sensor is off it",
    "overflow": "the model's output is not finite for this signal; train it again with the default recipe",
}


class CheckSettings(Settings, frozen=True, kw_only=True):
    # RMS in the source's unit. Where it is given, it alone says whether the machine runs.
    stopped_below: Annotated[float, msgspec.Meta(ge=0)] | None = None


def measure_windows(raw: Samples, rate_hz: float) -> NDArray[np.float64]:
    """All that the checks and a baseline need to know of each window: [N, n] to [N, measures]."""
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
        defects[suspects[_is_stuck(repeated[suspects], repeats[suspects])]] = _DEFECTS.index("stuck")
    least = max(8, _CLIPPED_SHARE * count)
    extremes = _count((raw == low) | (raw == high))
    if (suspects := np.flatnonzero(extremes >= least)).size:
        piled = _piled_at_top(raw[suspects]) + _piled_at_top(-raw[suspects])
        defects[suspects[piled >= least]] = _DEFECTS.index("clipped")
        # Two values alone are a machine cut off at both limits, unless they are the last bit's noise.
        defects[(extremes == count) & (rise_db > _NOISE_BELOW_DB["noise"])] = _DEFECTS.index("clipped")
    reach = (high / 2 - low / 2)[:, 0]
    defects[(reach < 1e-30) | (repeats >= _FLAT_SHARE * count)] = _DEFECTS.index("flat")
    defects[~(np.maximum(high, -low)[:, 0] < _ABSURD)] = _DEFECTS.index("non_finite")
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


def _piled_at_top(raw: Samples) -> NDArray[np.floating]:
    """The number of samples at the highest value, where far fewer have the next one; else 0."""
    top = raw.max(axis=1, keepdims=True)
    rounding = 1e-6 * (top - raw.min(axis=1, keepdims=True))
    at_top = raw >= top - rounding
    below = np.where(at_top, -np.inf, raw)
    at_next = below >= below.max(axis=1, keepdims=True) - rounding
    piled = _count(at_top).astype(np.float64)
    return piled * (piled > _PILE_UP * _count(at_next) + 2 * np.sqrt(piled))


def measures_of(windows: Windows) -> NDArray[np.floating]:
    return measure_windows(windows.raw, windows.rate_hz) if windows.measures is None else windows.measures


class SignalChecks:
    """Judges one channel's windows, in order: it remembers where the bias was, and what it heard."""

    def __init__(self) -> None:
        self._forget()

    def _forget(self) -> None:
        self._since_s = self._drifting_until_s = -math.inf
        self._bias = self._rms = 0.0
        self._sound: Sound | None = None

    def judge(
        self, windows: Windows, rows: list[list[float]], stopped_below: float | None
    ) -> list[tuple[Quality, Sound]]:
        """Judge each window by its row of measures. What its sound means is for the caller to say."""
        if windows.after_gap:
            self._forget()
        still = _still_level(windows.unit) if stopped_below is None else stopped_below
        limit = windows.full_scale or math.inf
        judged: list[tuple[Quality, Sound]] = []
        for index, (row, start_s) in enumerate(zip(rows, windows.start_s, strict=True)):
            quality = _DEFECTS[int(row[DEFECT])]
            sound: Sound = "machine"
            if quality == "ok":
                # Filters after the converter round the flat tops off, and overshoot a little.
                if _NEAR_FULL_SCALE * limit <= row[PEAK] <= 1.25 * limit and _at(windows.raw[index], limit):
                    quality = "clipped"
                elif row[RMS] < still:
                    quality = "stopped"
                elif self._drifts(row, start_s):
                    quality = "drifting"
                elif stopped_below is None and row[RISE_DB] < _NOISE_BELOW_DB[self._sound]:
                    sound = "noise" if row[HUM_DB] < 0 else "hum"
            self._sound = sound if quality == "ok" else None
            judged.append((quality, sound))
        return judged

    def _drifts(self, row: list[float], start_s: float) -> bool:
        rms = row[RMS] * math.sqrt(max(0.0, 1 - row[TREND]))
        age_s = start_s - self._since_s
        limit = (_DRIFT_RMS if row[RISE_DB] > 0 else _IDLE_DRIFT_RMS) * max(rms, self._rms)
        moved = age_s < 2 * _DRIFT_S and abs(row[BIAS] - self._bias) > limit
        if moved:
            # A swinging bias stands still at each turn, so the finding is held.
            self._drifting_until_s = start_s + _DRIFT_S
        if moved or age_s >= _DRIFT_S:
            self._since_s, self._bias, self._rms = start_s, row[BIAS], rms
        return row[TREND] > _TREND_SHARE or start_s <= self._drifting_until_s


def _at(window: Samples, full_scale: float) -> bool:
    near = np.count_nonzero(np.abs(window) >= _NEAR_FULL_SCALE * full_scale)
    return bool(near >= max(8, _CLIPPED_SHARE * len(window)))


@lru_cache(maxsize=32)
def _still_level(unit: str | None) -> float:
    """No running machine is as quiet as this. Only an acceleration has such a level."""
    return _STILL_G * (conversion_factor("g", unit) or 0.0)
