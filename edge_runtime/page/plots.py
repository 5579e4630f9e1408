"""The curves of a stretch of signal: waveform, spectrum and envelope spectrum."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ccqnet.bearing import Defect
from ccqnet.block import Samples
from ccqnet.dsp.envelope import envelope_spectrum, hann
from ccqnet.edge_runtime.judges.diagnosis.finding import PLACES

MIN_SAMPLES = 256
# The spectra take the latest so many samples, which bounds the work at any rate.
_MAX_SAMPLES = 2**18
_SEGMENT = 4096
_WAVEFORM_POINTS = 2400
_ENVELOPE_POINTS = 4096
_ENVELOPE_TOP_HZ = 500.0
_HARMONICS = 3.3


def plot_signal(
    samples: Samples, rate_hz: float, unit: str | None, defect_hz: Mapping[Defect, float], waveform_s: float
) -> dict[str, Any]:
    """Each curve is its values `y` at every `step` from 0. The waveform is that of the last `waveform_s`."""
    shown = samples[-max(MIN_SAMPLES, round(waveform_s * rate_hz)) :]
    plots: dict[str, Any] = {"unit": unit, "waveform": _waveform(shown, rate_hz)}
    samples = samples[-_MAX_SAMPLES:]
    if len(samples) < MIN_SAMPLES or not np.isfinite(samples).all() or samples.min() == samples.max():
        return plots
    top_hz = max([_ENVELOPE_TOP_HZ, *(_HARMONICS * hz for hz in defect_hz.values())])
    with np.errstate(all="ignore"):
        plots["spectrum"] = _spectrum(samples, rate_hz)
        hz, level_db, band_hz = envelope_spectrum(samples, rate_hz, top_hz)
    if len(hz) > 1:
        lines = [{"defect": defect, "name": PLACES[defect], "hz": at} for defect, at in defect_hz.items()]
        group = math.ceil(len(hz) / _ENVELOPE_POINTS)
        peaks_db = np.maximum.reduceat(np.maximum(level_db, 0), np.arange(0, len(hz), group))
        plots["envelope"] = _curve(peaks_db, group * hz[1]) | {"band_hz": band_hz, "lines": lines}
    return plots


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


def _spectrum(samples: Samples, rate_hz: float) -> dict[str, Any]:
    """Averaged over half-overlapping Hann windows, and scaled so that a sine reads as its RMS."""
    size = min(_SEGMENT, len(samples))
    segments = np.lib.stride_tricks.sliding_window_view(samples.astype(np.float64), size)[:: size // 2]
    window = hann(size)
    power = np.abs(np.fft.rfft((segments - segments.mean(1, keepdims=True)) * window)) ** 2
    return _curve(np.sqrt(2 * power.mean(0)) / window.sum(), rate_hz / size)


def _curve(values: np.ndarray, step: float) -> dict[str, Any]:
    """What is not finite becomes null in JSON."""
    values = values.astype(np.float64)
    finite = values[np.isfinite(values)]
    spread = float(np.ptp(finite)) if len(finite) else 0.0
    # Four digits of the spread are finer than any screen, and a quarter of the text.
    rounded = values.round(4 - math.floor(math.log10(spread))) if spread else values
    return {"step": float(step), "y": rounded.tolist()}
