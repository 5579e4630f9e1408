"""Wrap-around: a value beyond an integer's limit comes back in at the other end of its range."""

import math

import numpy as np
from numpy.typing import NDArray

WRAP_ADVICE = "values wrap around at the integer's limit; widen the sensor's range, or use a wider integer"
# Shares of the span from the lowest value to the highest.
_LEAST_JUMP = 0.8
_EDGE, _LEAST_AT_EDGE = 0.01, 3
_LOPSIDED = 0.1
_ORDER, _LEAST_PREDICTED = 12, 16384  # a few wraps sway a long diagnosis, and no window

Floats = NDArray[np.floating]


def may_wrap(rows: Floats, low: Floats, high: Floats, largest_step: Floats) -> list[int]:
    """A quick test of the windows [N, n], which few sound ones pass. The step is a share of the span."""
    span, jumps = high - low, largest_step > _LEAST_JUMP
    # Signed limits lie either side of zero, and unsigned ones begin at it.
    offset = np.minimum(np.abs(low + high), 2 * np.abs(low))
    (suspects,) = (offset < span * np.where(jumps, _LOPSIDED, _EDGE)).nonzero()
    if len(suspects) and rows.shape[1] < _LEAST_PREDICTED:
        own, edge = rows[suspects], 1.01 * _EDGE * span[suspects, None]
        top, bottom = own > high[suspects, None] - edge, own < low[suspects, None] + edge
        suspects = suspects[jumps[suspects] | (np.minimum(top.sum(1), bottom.sum(1)) >= _LEAST_AT_EDGE)]
    listed: list[int] = suspects.tolist()
    return listed


def wraps(samples: Floats) -> bool:
    """Whether these samples [n] wrap around, in any unit."""
    low, high = float(samples.min()), float(samples.max())
    span = high - low
    if not 0 < span < 1e30:
        return False
    signed = abs(low + high) < _LOPSIDED * span
    if not signed and not (0 <= 2 * low < _LOPSIDED * span and _is_power_of_two(high, _LOPSIDED)):
        return False
    if _jumps(samples, low, high):
        return True
    at_limits = abs(low + high) < _EDGE * span if signed else low < _EDGE * span
    if not at_limits:
        return False
    folded = _has_sharp_edges(samples, low, high) or _defies_prediction(samples, low, high)
    return folded and _spans_an_integer(samples, span)


def _is_power_of_two(value: float, short_by: float) -> bool:
    return value > 0 and value / 2.0 ** math.ceil(math.log2(value) - 0.005) > 1 - short_by


def _jumps(samples: Floats, low: float, high: float) -> bool:
    """A smooth signal that wraps steps by little or across the range. Ringing steps by all sizes between."""
    span, steps = high - low, np.abs(samples[1:] - samples[:-1])
    jumps = steps[steps > _LEAST_JUMP * span]
    if len(jumps) < 2 or np.count_nonzero((steps > 0.4 * span) & (steps < 0.7 * span)) > len(jumps) / 4:
        return False
    ordinary = steps[steps < 0.4 * span]
    # Unwrapped, each jump is a step like any other. A square wave's is not, or it has only two levels.
    alike = len(ordinary) > len(steps) / 4 and np.median(span - jumps) < 2.5 * ordinary.mean()
    return bool(alike and len(np.unique(samples[:4096])) > 16)


def _has_sharp_edges(samples: Floats, low: float, high: float) -> bool:
    """Vibration thins out towards its peaks, unless they are folded back."""
    edge = _EDGE * (high - low)
    top, bottom = np.count_nonzero(samples > high - edge), np.count_nonzero(samples < low + edge)
    if min(top, bottom) < _LEAST_AT_EDGE:
        return False
    near = np.count_nonzero((samples > high - 5 * edge) | (samples < low + 5 * edge))
    # A sine has sharp edges too, but spends most of its time near them.
    return bool(near / 10 < top + bottom < near / 3 and near < 0.125 * len(samples))


def _defies_prediction(samples: Floats, low: float, high: float) -> bool:
    """A few wraps: samples at one limit, where linear prediction from those before expects the other.

    An impact is unforeseen too, but starts from the middle.
    """
    if len(samples) < _LEAST_PREDICTED:
        return False
    span = high - low
    centred = (samples - np.median(samples[:65536])) / span
    head, lags = centred[:65536].astype(np.float64), np.arange(_ORDER)
    covariance = np.array([head[lag:] @ head[: len(head) - lag] for lag in range(_ORDER + 1)])
    covariance[0] = covariance[0] * (1 + 1e-4) + 1e-12
    weights = np.linalg.solve(covariance[np.abs(lags[:, None] - lags)], covariance[1:])
    far = np.flatnonzero(np.abs(samples[_ORDER:] - (low + high) / 2) > span / 4)[:65536] + _ORDER
    errors = centred[far] - centred[far[:, None] - 1 - lags] @ weights
    return bool(np.count_nonzero(np.abs(errors) > _LEAST_JUMP) >= 2)


def _spans_an_integer(samples: Floats, span: float) -> bool:
    """Whether the values are codes, of which the span holds a power of two."""
    levels = np.unique(samples[:65536]).astype(np.float64)
    if _is_power_of_two(span, _EDGE):
        codes = levels * 2.0 ** (24 - round(math.log2(span)))
        if len(levels) > 100 and (codes == np.round(codes)).all():
            return True
    gaps = np.diff(levels)
    single = gaps[gaps < 1.5 * gaps.min()]
    return len(single) >= 16 and len(levels) > 100 and _is_power_of_two(span / single.mean(), _EDGE)
