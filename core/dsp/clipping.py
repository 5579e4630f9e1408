"""Clipping: samples that pile up at a converter's limit."""

import numpy as np
from numpy.typing import NDArray

NEAR_FULL_SCALE = 0.98
_CLIPPED_SHARE = 0.005
_PILE_UP = 2.5  # a sine's top code can hold 2.4 times as many samples as the next


def least_clipped(count: int) -> float:
    """Of `count` samples, how many must be cut off for the signal to be called clipped."""
    return max(8, _CLIPPED_SHARE * count)


def at_full_scale(samples: NDArray[np.floating], full_scale: float) -> int:
    """How many samples are cut off, where the limit is known."""
    return int(np.count_nonzero(np.abs(samples) >= NEAR_FULL_SCALE * full_scale))


def piled_up(rows: NDArray[np.floating]) -> NDArray[np.floating]:
    """[N, n] to [N]: how many samples are cut off, where the limit is not known."""
    return _piled_at_top(rows) + _piled_at_top(-rows)


def is_clipped(samples: NDArray[np.floating]) -> bool:
    return bool(piled_up(samples[None])[0] >= least_clipped(len(samples)))


def _piled_at_top(rows: NDArray[np.floating]) -> NDArray[np.floating]:
    """The number of samples at the highest value, where far fewer have the next one; else 0."""
    top = rows.max(axis=1, keepdims=True)
    rounding = 1e-6 * (top - rows.min(axis=1, keepdims=True))
    at_top = rows >= top - rounding
    below = np.where(at_top, -np.inf, rows)
    at_next = below >= below.max(axis=1, keepdims=True) - rounding
    piled = at_top.sum(axis=1, dtype=np.float64)
    return piled * (piled > _PILE_UP * at_next.sum(axis=1) + 2 * np.sqrt(piled))
