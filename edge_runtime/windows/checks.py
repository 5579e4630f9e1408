"""Signal checks: whether a window is a sound measurement. No limit depends on the unit or the bias."""

import math
from functools import lru_cache
from typing import Annotated

import msgspec
import numpy as np
from numpy.typing import NDArray

from ccqnet.dsp.clipping import NEAR_FULL_SCALE, at_full_scale, least_clipped
from ccqnet.edge_runtime.common.settings import Settings
from ccqnet.edge_runtime.common.verdict import Quality
from ccqnet.edge_runtime.windows.measures import (
    BIAS,
    DEFECT,
    DEFECTS,
    HUM_DB,
    MACHINE_RISE_DB,
    PEAK,
    RISE_DB,
    RMS,
    TREND,
)
from ccqnet.edge_runtime.windows.windows import HUM, MACHINE, NOISE, UNSOUND, Windows
from ccqnet.units import conversion_factor

# The rise in a spectrum below which it is noise, by the sound of the window before.
_NOISE_BELOW_DB = {MACHINE: -2.0, UNSOUND: -0.5, HUM: MACHINE_RISE_DB, NOISE: MACHINE_RISE_DB}
_TREND_SHARE = 0.9
_DRIFT_RMS = 1.5
_IDLE_DRIFT_RMS = 4.0  # with no vibration to hide it, a sound sensor's 1/f noise shows in its bias
_DRIFT_S = 2.0
_STILL_G = 1e-4
_EXTREMES = np.array([DEFECT, PEAK, TREND, BIAS, BIAS, RMS, RISE_DB])
_SIGNS = np.array([1, 1, 1, 1, -1, -1, -1])  # 1 for the highest, -1 for the lowest

ADVICE: dict[Quality, str] = {
    "non_finite": "the signal holds NaN, infinite or absurd values; check the source's format and scale",
    "flat": "the signal does not move; check the sensor's power, cable and gain",
    "stuck": "the signal holds one value for part of the time; check the cable and the sensor's firmware",
    "clipped": "the signal is cut off at the converter's limit, or wraps around there; "
    "choose a larger range or less gain",
    "drifting": "the signal's bias moves by more than its vibration; check the sensor's mounting and cable",
    "stopped": "the machine is stopped, or the sensor is off it",
    "overflow": "the model's output is not finite for this signal; train it again with the default recipe",
}


class CheckSettings(Settings, frozen=True, kw_only=True):
    # RMS in the source's unit. Where it is given, it alone says whether the machine runs.
    stopped_below: Annotated[float, msgspec.Meta(ge=0)] | None = None


def run_extremes(measures: NDArray[np.floating], rows: list[slice]) -> list[list[float]]:
    """For each run, the highest or the lowest of those measures that `SignalChecks.passes` looks at."""
    signed = measures[:, _EXTREMES] * _SIGNS
    extremes: list[list[float]] = (np.maximum.reduceat(signed, [own.start for own in rows]) * _SIGNS).tolist()
    return extremes


class SignalChecks:
    """Judges one channel's windows, in order: it remembers where the bias was, and what it heard."""

    def __init__(self) -> None:
        self._forget()

    def _forget(self) -> None:
        self._since_s = self._drifting_until_s = -math.inf
        self._bias = self._rms = 0.0
        self._sound = UNSOUND

    def passes(self, windows: Windows, extremes: list[float], stopped_below: float | None) -> bool:
        """Whether a run only goes on as a machine's sound signal, with nothing to remember. Most do.

        It needs no `check` then. `extremes` are its row of `run_extremes`.
        """
        defect, peak, trend, high_bias, low_bias, rms, rise_db = extremes
        drift, starts_s = _DRIFT_RMS * self._rms, windows.start_s
        return (
            self._sound == MACHINE
            and not windows.after_gap
            and defect == 0
            and trend <= _TREND_SHARE
            and peak < NEAR_FULL_SCALE * (windows.full_scale or math.inf)
            and self._bias - drift <= low_bias
            and high_bias <= self._bias + drift
            and self._drifting_until_s < starts_s[0]
            and starts_s[-1] - self._since_s < _DRIFT_S
            and (
                rms >= _still_level(windows.unit) and rise_db >= _NOISE_BELOW_DB[MACHINE]
                if stopped_below is None
                else rms >= stopped_below
            )
        )

    def check(
        self, windows: Windows, rows: list[list[float]], stopped_below: float | None
    ) -> tuple[list[Quality], list[int]]:
        """The quality and the sound of each window, by its row of measures."""
        if windows.after_gap:
            self._forget()
        still = _still_level(windows.unit) if stopped_below is None else stopped_below
        limit = windows.full_scale or math.inf
        qualities, sounds = [], []
        for index, row in enumerate(rows):
            quality, sound = DEFECTS[int(row[DEFECT])], UNSOUND
            if quality != "ok":
                pass
            # Filters after the converter round the flat tops off, and overshoot a little.
            elif NEAR_FULL_SCALE * limit <= row[PEAK] <= 1.25 * limit and (
                at_full_scale(windows.raw[index], limit) >= least_clipped(windows.raw.shape[1])
            ):
                quality = "clipped"
            elif row[RMS] < still:
                quality = "stopped"
            elif self._drifts(row, windows.start_s[index]):
                quality = "drifting"
            elif stopped_below is None and row[RISE_DB] < _NOISE_BELOW_DB[self._sound]:
                sound = NOISE if row[HUM_DB] < 0 else HUM
            else:
                sound = MACHINE
            self._sound = sound
            qualities.append(quality)
            sounds.append(sound)
        return qualities, sounds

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


@lru_cache(maxsize=32)
def _still_level(unit: str | None) -> float:
    """No running machine is as quiet as this. Only an acceleration has such a level."""
    return _STILL_G * (conversion_factor("g", unit) or 0.0)
