"""Lets a live diagnosis skip its turns while the bearing sounds as it did, and gives the same finding."""

import numpy as np
from numpy.typing import NDArray

from ccqnet.dsp.bands import mean_level_db
from ccqnet.edge_runtime.windows.measures import BANDS, IMPULSIVENESS_DB, LEVEL_DB

# Skipped turns grow with each unchanged finding, up to this many: half a minute at most speeds.
_MOST_SKIPPED = 15
_MOST_SKIPPED_IN_DOUBT = 3
# Means over a turn's windows scatter by a few tenths of a decibel; the lowest bands by most.
_LEVEL_DB, _IMPULSIVENESS_DB, _BAND_DB = 0.5, 0.5, 1.5
_SPEED_CHANGE = 0.01


class Rests:
    def __init__(self) -> None:
        self._heard: list[NDArray[np.floating]] = []
        self._then: tuple[NDArray[np.floating], float] | None = None  # at the last analysis: levels, speed
        self._finding: object = None
        self._allowed = self._skipped = 0

    def hear(self, measures: NDArray[np.floating]) -> None:
        """Take the measures of the next windows, [k, measures]."""
        self._heard.append(measures[:, LEVEL_DB:].copy())

    def skips(self, rpm: float) -> bool:
        """Ask at each turn. If it says no, analyse, and tell `found`."""
        heard, self._heard = self._heard, []
        if not heard or heard[0].shape[1] != heard[-1].shape[1]:
            self._finding = None
            return False
        levels_db = mean_level_db(np.concatenate(heard))
        if not self._is_as_then(levels_db, rpm):
            self._finding = None
        elif self._skipped < self._allowed:
            self._skipped += 1
            return True
        self._then = levels_db, rpm
        return False

    @property
    def is_routine(self) -> bool:
        """After `skips` has said no: whether that is only because the rest is over."""
        return self._finding is not None and self._allowed > 0

    def _is_as_then(self, levels_db: NDArray[np.floating], rpm: float) -> bool:
        if self._then is None or len(self._then[0]) != len(levels_db):
            return False
        changes_db = np.abs(levels_db - self._then[0])
        return bool(
            abs(rpm / self._then[1] - 1) < _SPEED_CHANGE
            and changes_db[0] < _LEVEL_DB
            and changes_db[IMPULSIVENESS_DB - LEVEL_DB] < _IMPULSIVENESS_DB
            and (changes_db[BANDS - LEVEL_DB :] < _BAND_DB).all()
        )

    def found(self, finding: object, *, sure: bool) -> None:
        """`finding` is anything that compares equal for the same answer, or None for no answer."""
        again = finding is not None and finding == self._finding
        self._allowed = min(4 * self._allowed + 3, _MOST_SKIPPED if sure else _MOST_SKIPPED_IN_DOUBT) * again
        self._finding, self._skipped = finding, 0
