"""What the values of a column show it to be, where no word does: a count, or several signals in turn."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_LEAST = 48
_MOST_TURNS = 9


def counts_up(values: NDArray[Any]) -> bool:
    """Whether these rise as a clock or a counter does: steadily, but for starting again now and then."""
    if not np.isfinite(values).all() or values.min() < 0:
        return False
    steps = np.diff(values.astype(np.float64))
    rises, falls = steps[steps > 0], steps[steps < 0]
    if len(rises) < 3:
        return False
    usual = np.median(rises)
    return bool((falls < -4 * usual).all() and len(falls) <= len(rises) / 7 and _is_steady(steps[steps >= 0]))


def _is_steady(steps: NDArray[np.float64]) -> bool:
    """The crest of a slow wave rises too, but ever more slowly."""
    early, late = (
        np.minimum(half, 3 * np.median(steps[steps > 0])).mean() for half in np.array_split(steps, 2)
    )
    return bool(min(early, late) >= 0.5 * max(early, late))


def turns_taken(values: NDArray[Any]) -> int | None:
    """How many signals take turns in these values, if each keeps to a level of its own, as axes do."""
    if len(values) < _LEAST or not np.isfinite(values).all():
        return None
    for count in range(2, _MOST_TURNS + 1):
        table = values[: len(values) // count * count].astype(np.float64).reshape(-1, count)
        levels, spread = table.mean(axis=0), table.std(axis=0).mean()
        if np.ptp(levels) > 4 * spread and np.abs(np.diff(levels)).max() > 0.7 * np.ptp(levels):
            return count
    return None
