"""The shaft's angle from a tachometer channel."""

import numpy as np

from ccqnet.block import Samples
from ccqnet.dsp.survey import Floats

_POINTS = 2048
_MIN_PULSES = 4


def _pulse_positions(samples: Samples) -> Floats:
    """Where the signal rises through the middle of its range, with hysteresis against noise."""
    # Medians over a few parts, so that one spike does not set the range.
    parts = np.array_split(samples, 3)
    low, high = np.median([p.min() for p in parts]), np.median([p.max() for p in parts])
    above, below = samples > low + 0.65 * (high - low), samples < low + 0.35 * (high - low)
    decided = np.flatnonzero(above | below)
    return decided[1:][above[decided[1:]] & below[decided[:-1]]].astype(float)


def shaft_turns(
    samples: Samples, rate_hz: float, pulses_per_turn: float, rpm_per_unit: float | None
) -> Floats | None:
    """Turns since the first sample, at evenly spaced times up to the end.

    All zero for a shaft at rest, and None where the signal tells no speed.
    """
    if len(samples) < 3 or not np.isfinite(samples).all():
        return None
    times = np.linspace(0, len(samples), _POINTS)
    if rpm_per_unit:
        turns = np.cumsum(np.abs(samples), dtype=float) * rpm_per_unit / 60 / rate_hz
        return np.interp(times, np.arange(len(samples) + 1), np.append(0, turns))
    pulses = _pulse_positions(samples)
    if not len(pulses):
        return np.zeros(_POINTS)
    steps = np.diff(pulses)
    # A lost or a doubled pulse would put a false half turn into the angle, and noise has no rhythm at all.
    if len(pulses) < _MIN_PULSES or (np.abs(np.diff(steps)) > 0.25 * steps[1:] + 1).any() or steps.min() < 3:
        return None
    first, last = steps[:8].mean(), steps[-8:].mean()
    if pulses[0] > 2 * first + 1 or len(samples) - pulses[-1] > 2 * last + 1:
        return None
    counts = np.array([-3, *range(len(pulses)), len(pulses) + 2])
    pulses = np.concatenate([[pulses[0] - 3 * first], pulses, [pulses[-1] + 3 * last]])
    turns = np.interp(times, pulses, counts) / pulses_per_turn
    return turns - turns[0]
