"""A window's power in overlapping frequency bands, and whether that looks like a sensor's own noise."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccqnet.block import Samples
from ccqnet.dsp.fft_length import padded_length

# Stored baselines hold levels in these bands: to change them is to change that format.
_LEAST_STEP_HZ = 100.0
_STEP = 0.12
_TOP = 0.49  # of the rate
_DYNAMIC_RANGE = 1e-8  # what lies further below a window's power is rounding

# Mains hum and a sensor's 1/f noise lie in the lowest bands.
_HUM_BANDS = 2
_CHANCE_DEVIATIONS = 3.3
_RIPPLE_DB = 1.0

# The key in a model card's thresholds under which `running_level` is kept.
STOPPED_BELOW = "stopped_below"


class _Plan(NamedTuple):
    taper: Samples  # [n]
    length: int  # of the FFT
    weights: Samples  # [bins, bands]
    width_db: Samples  # [bands]
    chance_db: Samples  # [bands], how far the level of plain noise strays in one window


def band_edges_hz(rate_hz: float) -> list[float]:
    """Band i is a triangle over edges i to i + 2. Triangles let a tone move without a jump in level."""
    edges = [0.0]
    while (edge := edges[-1] + max(_LEAST_STEP_HZ, _STEP * edges[-1])) <= _TOP * rate_hz:
        edges.append(edge)
    return edges


@lru_cache(maxsize=32)
def _plan(count: int, rate_hz: float) -> _Plan:
    length = padded_length(count)
    hz, edges = np.fft.rfftfreq(length, 1 / rate_hz), band_edges_hz(rate_hz)
    shapes = np.zeros((len(hz), max(0, len(edges) - 2)))
    for band in range(shapes.shape[1]):
        shapes[:, band] = np.interp(hz, edges[band : band + 3], [0, 1, 0])
    taper = np.hanning(count + 2)[1:-1]
    width = np.maximum(shapes.sum(axis=0), 1e-9)
    # A triangle spans 1.5 times its area in bins, and the taper leaves about every second one independent.
    independent = 1.5 * width * count / length / 1.94
    return _Plan(
        taper.astype(np.float32),
        length,
        (shapes * 2 * length / (taper @ taper)).astype(np.float32),
        (10 * np.log10(width)).astype(np.float32),
        (_CHANCE_DEVIATIONS * 4.34 / np.sqrt(independent)).astype(np.float32),
    )


def band_powers(centred: Samples, rate_hz: float) -> Samples:
    """Mean square in each band: [N, n] without a bias, to [N, bands]."""
    plan = _plan(centred.shape[1], rate_hz)
    # numpy 2 takes twice as long if it does the padding, and several times as long with any other `norm`.
    padded = np.empty((len(centred), plan.length), np.float32)
    padded[:, centred.shape[1] :] = 0
    np.multiply(centred, plan.taper, out=padded[:, : centred.shape[1]])
    power = np.abs(np.fft.rfft(padded, norm="forward")).astype(np.float32, copy=False)
    power *= power
    bands: Samples = power @ plan.weights
    return bands


def powers_db(bands: Samples) -> Samples:
    return 10 * np.log10(bands + (_DYNAMIC_RANGE * bands.sum(axis=1, keepdims=True) + 1e-30))


def band_levels_db(centred: Samples, rate_hz: float) -> Samples:
    return powers_db(band_powers(centred, rate_hz))


def mean_level_db(levels_db: NDArray[np.floating]) -> NDArray[np.float64]:
    """[k, levels] to [levels]: the mean of their powers, in which a rare loud row counts."""
    power = np.exp(np.log(10) / 10 * levels_db, dtype=np.float64)
    means: NDArray[np.float64] = 10 * np.log10(power.sum(axis=0) / len(power))
    return means


def humps_db(levels_db: Samples, count: int, rate_hz: float) -> tuple[Samples, Samples]:
    """How far, beyond chance, each spectrum has (a resonance or a tone, an excess in its lowest bands).

    A sensor's noise is level or falls with frequency, whatever filters it has passed. A machine's spectrum
    rises somewhere. So the first is the largest rise from any band to a higher one: negative for noise.
    """
    if levels_db.shape[1] <= _HUM_BANDS:
        too_few_bands = np.full(len(levels_db), np.inf, np.float32)
        return too_few_bands, too_few_bands
    plan = _plan(count, rate_hz)
    density = levels_db - plan.width_db
    least = density - (plan.chance_db + _RIPPLE_DB)
    valley = np.minimum.accumulate(density + plan.chance_db, axis=1)
    rise = (least - valley)[:, _HUM_BANDS:].max(axis=1)
    return rise, least[:, :_HUM_BANDS].max(axis=1) - valley[:, : _HUM_BANDS + 4].min(axis=1)


def running_level(windows: Samples, rate_hz: float) -> float | None:
    """For a rig that sounds like plain noise while it runs, the RMS below which it has stopped; else None."""
    rms = windows.std(axis=1)
    centred = (windows - windows.mean(axis=1, keepdims=True)) / np.maximum(rms, 1e-30)[:, None]
    rise, _ = humps_db(band_levels_db(centred, rate_hz), windows.shape[1], rate_hz)
    return float(np.percentile(rms, 1)) / 4 if np.mean(rise < 0) > 0.02 else None
