"""The curves of a stretch of signal: waveform, spectra and envelope spectrum."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ccqnet.bearing import Defect
from ccqnet.block import Samples
from ccqnet.dsp.bands import band_levels_db
from ccqnet.dsp.envelope import envelope_spectrum, fast_length
from ccqnet.dsp.orders import along_angle
from ccqnet.dsp.spectrum import amplitude_spectrum
from ccqnet.dsp.tracking import follow
from ccqnet.edge_runtime.judges.diagnosis.finding import PLACES
from ccqnet.edge_runtime.judges.diagnosis.following import track_axes
from ccqnet.units import conversion_factor

MIN_SAMPLES = 256
# The spectra take the latest so many samples, which bounds the work at any rate.
_MAX_SAMPLES = 2**18
_SEGMENT = 4096
_WINDOW_S = 0.17
_WAVEFORM_POINTS = 2**17
_ENVELOPE_TOP_HZ = 500.0
_HARMONICS = 5.3  # a finding counts five, and they lie a little off the geometry's
_UNKNOWN_BEARING_ORDER = 9.0
_SPEED_RANGE = 1.18  # around the present speed, in which that of the stretch is sought
_TRACKABLE, _TRACKED_ORDERS = 1e15, 5
_RANGE_DB = 140.0  # what lies further below a spectrum's peak is rounding
_NO_VALUE = 65535


def plot_signal(
    samples: Samples,
    rate_hz: float,
    unit: str | None,
    defect_hz: Mapping[Defect, float],
    waveform_s: float,
    rpm: float | None = None,
    moves: bool = False,
) -> dict[str, Any]:
    """The waveform is that of the last `waveform_s`. `spectrum` is averaged, and `fine` has every line.

    Where the speed `moves`, the spectra follow the shaft's angle, and Hz are those at its mean speed.
    """
    shown = samples[-max(MIN_SAMPLES, round(waveform_s * rate_hz)) :]
    plots: dict[str, Any] = {
        "unit": unit,
        "to_mm_s2": conversion_factor(unit, "mm/s²"),
        "rpm": rpm or None,
        "waveform": _waveform(shown, rate_hz),
    }
    samples = samples[-_MAX_SAMPLES:]
    if len(samples) < MIN_SAMPLES or not np.isfinite(samples).all() or samples.min() == samples.max():
        return plots
    if rpm and moves and np.abs(samples).max() < _TRACKABLE and rate_hz > _TRACKED_ORDERS * rpm / 60:
        samples, mean_rpm, plots["followed"] = _steadied(samples, rate_hz, rpm, defect_hz)
        defect_hz = {defect: hz * mean_rpm / rpm for defect, hz in defect_hz.items()}
        plots["rpm"] = rpm = mean_rpm
    fastest_hz = max(defect_hz.values(), default=_UNKNOWN_BEARING_ORDER * (rpm or 0) / 60)
    with np.errstate(all="ignore"):
        plots["spectrum"] = _spectrum(samples, rate_hz, min(_SEGMENT, len(samples)))
        size = fast_length(len(samples))
        plots["fine"] = _spectrum(samples[-size:], rate_hz, size)
        top_hz = max(_ENVELOPE_TOP_HZ, _HARMONICS * fastest_hz)
        hz, level_db, band_hz = envelope_spectrum(samples, rate_hz, top_hz)
    if len(hz) > 1:
        lines = [{"defect": defect, "name": PLACES[defect], "hz": at} for defect, at in defect_hz.items()]
        plots["envelope"] = _curve(np.maximum(level_db, 0), hz[1]) | {"band_hz": band_hz, "lines": lines}
    return plots


def plot_bands(edges_hz: Sequence[float], levels_db: Sequence[float] | np.ndarray) -> list[list[float]]:
    """Each triangular band as its peak's frequency and its mean square for each hertz, in dB."""
    return [
        [round(peak, 1), round(float(level) - 10 * math.log10((high - low) / 2), 2)]
        for low, peak, high, level in zip(edges_hz, edges_hz[1:], edges_hz[2:], levels_db, strict=False)
    ]


def present_bands_db(samples: Samples, rate_hz: float) -> Samples:
    """The signal's levels in a baseline's bands, averaged in dB over its segments as a baseline's are."""
    samples = samples[-_MAX_SAMPLES:]
    size = min(len(samples), max(MIN_SAMPLES, round(_WINDOW_S * rate_hz)))
    segments = samples[len(samples) % size :].reshape(-1, size)
    with np.errstate(all="ignore"):
        return band_levels_db(segments - segments.mean(1, keepdims=True), rate_hz).mean(0)


def _steadied(
    samples: Samples, rate_hz: float, rpm: float, defect_hz: Mapping[Defect, float]
) -> tuple[Samples, float, bool]:
    """The signal as it would be at its mean speed, that speed, and whether it had to be resampled."""
    orders = {defect: hz * 60 / rpm for defect, hz in defect_hz.items()}
    _, fixes = track_axes(samples[None], rate_hz, orders, (rpm / _SPEED_RANGE, rpm * _SPEED_RANGE))
    turns, shaft_hz = follow(samples, rate_hz, fixes, 0.0)
    if shaft_hz is None:
        return samples, rpm, False
    return samples if turns is None else along_angle(samples, turns), 60 * shaft_hz, turns is not None


def _waveform(samples: Samples, rate_hz: float) -> dict[str, Any]:
    """A long one keeps the lowest and highest of each group of samples, so that no knock is lost."""
    if len(samples) <= _WAVEFORM_POINTS:
        curve = _curve(samples, 1 / rate_hz)
    else:
        group = math.ceil(2 * len(samples) / _WAVEFORM_POINTS)
        starts = np.arange(0, len(samples), group)
        extremes = np.column_stack([np.fmin.reduceat(samples, starts), np.fmax.reduceat(samples, starts)])
        curve = _curve(extremes.ravel(), group / 2 / rate_hz)
    return curve | {"duration_s": len(samples) / rate_hz}


def _spectrum(samples: Samples, rate_hz: float, size: int) -> dict[str, Any]:
    """In dB of the RMS."""
    levels_db = 20 * np.log10(amplitude_spectrum([samples], size))
    return _curve(np.maximum(levels_db, levels_db.max() - _RANGE_DB), rate_hz / size)


def _curve(values: np.ndarray, step: float) -> dict[str, Any]:
    """The value at i × `step` is `low` + `scale` × the i-th 16-bit count, which JSON carries in base64.

    That is finer than any screen, and short enough to send every line, so a paused page can still zoom.
    """
    values = values.astype(np.float64)
    finite = np.isfinite(values)
    low, high = (float(values[finite].min()), float(values[finite].max())) if finite.any() else (0.0, 0.0)
    scale = (high - low) / (_NO_VALUE - 1) or 1.0
    counts = np.where(finite, np.rint((values - low) / scale), _NO_VALUE).astype("<u2")
    return {"step": float(step), "low": low, "scale": scale, "counts": counts.tobytes()}
