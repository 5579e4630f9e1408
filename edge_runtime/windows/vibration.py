"""The values that plants trend, from a stretch of raw signal."""

import math
from bisect import bisect_right
from functools import lru_cache
from typing import Literal

import numpy as np

from ccqnet.block import Samples
from ccqnet.edge_runtime.common.status import Vibration
from ccqnet.units import conversion_factor

# ISO 20816-3: "medium" is 15 to 300 kW and "large" is more; the second word is the foundation.
MachineClass = Literal["medium-rigid", "medium-flexible", "large-rigid", "large-flexible"]
ZONE_LIMITS_MM_S: dict[MachineClass, tuple[float, float, float]] = {
    "medium-rigid": (1.4, 2.8, 4.5),
    "medium-flexible": (2.3, 4.5, 7.1),
    "large-rigid": (2.3, 4.5, 7.1),
    "large-flexible": (3.5, 7.1, 11.0),
}
ZONES: tuple[Literal["A", "B", "C", "D"], ...] = ("A", "B", "C", "D")
VELOCITY_BAND_HZ = (10.0, 1000.0)
# A shorter stretch cannot tell 10 Hz from the bias.
_SHORTEST_FOR_VELOCITY_S = 0.5


def measure_vibration(
    samples: Samples, rate_hz: float, unit: str | None, machine_class: MachineClass | None = None
) -> Vibration | None:
    """None for a signal that is empty, flat or not finite."""
    if len(samples) == 0 or not np.isfinite(samples).all():
        return None
    signal = samples.astype(np.float64)
    signal -= signal.mean()
    squares = signal * signal
    power = float(squares.mean())
    if power == 0:
        return None
    rms, peak = math.sqrt(power), math.sqrt(squares.max())
    velocity = _velocity_rms_mm_s(signal, rate_hz, unit)
    zone = None
    if velocity is not None and machine_class is not None:
        zone = ZONES[bisect_right(ZONE_LIMITS_MM_S[machine_class], velocity)]
    return Vibration(
        unit=unit,
        rms=rms,
        peak=peak,
        crest_factor=peak / rms,
        kurtosis=float(np.square(squares).mean()) / power**2,
        velocity_rms_mm_s=velocity,
        iso_zone=zone,
    )


@lru_cache(maxsize=8)
def _taper(length: int) -> np.ndarray:
    """A Hann window of unit power."""
    return np.sin(np.pi * np.arange(length) / length) ** 2 / math.sqrt(3 / 8)


def _velocity_rms_mm_s(signal: np.ndarray, rate_hz: float, unit: str | None) -> float | None:
    from_acceleration = conversion_factor(unit, "mm/s²")
    factor = from_acceleration or conversion_factor(unit, "mm/s")
    low_hz, high_hz = VELOCITY_BAND_HZ
    if factor is None or len(signal) < _SHORTEST_FOR_VELOCITY_S * rate_hz or rate_hz < 2 * high_hz:
        return None
    # Padded to a length with small factors: a rate such as 26667 Hz would make the transform a slow one.
    size = min(odd << math.ceil(math.log2(len(signal) / odd)) for odd in (1, 3, 5))
    step_hz = rate_hz / size
    bins = np.arange(math.ceil(low_hz / step_hz), math.floor(high_hz / step_hz) + 1)
    amplitudes = np.abs(np.fft.rfft(signal * _taper(len(signal)), size)[bins])
    if from_acceleration:
        amplitudes /= 2 * np.pi * step_hz * bins
    return factor * math.sqrt(2 * np.square(amplitudes).sum() / (size * len(signal)))
