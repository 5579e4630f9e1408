"""The values that plants trend, from a stretch of raw signal."""

import math
from bisect import bisect_right
from typing import Literal, NamedTuple

import numpy as np

from ccqnet.block import Samples
from ccqnet.dsp.velocity import velocity_rms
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
LEVEL_S = 1.0
_HIGH_HZ = 1000.0
# A stretch of fewer periods cannot tell the band's lowest frequency from the bias.
_FEWEST_PERIODS = 5


class Band(NamedTuple):
    low_hz: float
    span_s: float  # of the signal that one velocity is measured over


def velocity_band(rpm: float | None) -> Band:
    """It must hold the shaft's own frequency, which is under 10 Hz below 600 rpm."""
    return Band(2.0, 4.0) if rpm and rpm < 600 else Band(10.0, LEVEL_S)


def why_no_velocity(rate_hz: float, unit: str | None) -> str | None:
    if not (conversion_factor(unit, "mm/s²") or conversion_factor(unit, "mm/s")):
        return f"a signal in {unit or 'no stated unit'} gives no velocity; give its unit or its sensitivity"
    if rate_hz < 2 * _HIGH_HZ:
        return f"{rate_hz:g} Hz does not reach the {_HIGH_HZ:g} Hz of ISO 20816; sample at 2000 Hz or more"
    return None


def measure_velocity(samples: Samples, rate_hz: float, unit: str | None, band: Band) -> float | None:
    """In mm/s, from the latest of the samples. None if they are too few or not finite."""
    samples = samples[-round(band.span_s * rate_hz) :]
    too_few = len(samples) < _FEWEST_PERIODS / band.low_hz * rate_hz
    if too_few or why_no_velocity(rate_hz, unit) or not np.isfinite(samples).all():
        return None
    from_acceleration = conversion_factor(unit, "mm/s²")
    factor = from_acceleration or conversion_factor(unit, "mm/s") or math.nan
    return factor * velocity_rms(samples, rate_hz, (band.low_hz, _HIGH_HZ), integrate=bool(from_acceleration))


def measure_vibration(
    samples: Samples,
    rate_hz: float,
    unit: str | None,
    machine_class: MachineClass | None = None,
    rpm: float | None = None,
) -> Vibration | None:
    """Of the latest of the samples. None for a signal that is empty, flat or not finite."""
    signal = samples[-round(LEVEL_S * rate_hz) :].astype(np.float64)
    if len(signal) == 0 or not np.isfinite(signal).all():
        return None
    signal -= signal.sum() / len(signal)
    squares = np.square(signal, out=signal)
    power = float(squares.sum()) / len(signal)
    if power == 0:
        return None
    rms, peak = math.sqrt(power), math.sqrt(squares.max())
    velocity = measure_velocity(samples, rate_hz, unit, velocity_band(rpm))
    zone = None
    if velocity is not None and machine_class is not None:
        zone = ZONES[bisect_right(ZONE_LIMITS_MM_S[machine_class], velocity)]
    return Vibration(
        unit=unit,
        rms=rms,
        peak=peak,
        crest_factor=peak / rms,
        kurtosis=float(np.einsum("i,i", squares, squares)) / len(squares) / power**2,
        velocity_rms_mm_s=velocity,
        iso_zone=zone,
    )
