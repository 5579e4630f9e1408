"""What is normal at a speed, from the states that were learnt at it or on both sides of it."""

import math
from array import array
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.floating]
_BANDS = 2  # the first of them, after the level and the impulsiveness

# Distances between speeds are natural logarithms of their ratio.
_SAME = 0.025
_MARGIN = 0.05  # beyond the speeds learnt, which still counts as within them: slip, and a nominal figure
_FURTHEST = 0.25  # beyond them, at which a signal can still be found normal
_CACHE_STEP = 0.01
# What is not known of a speed that was not learnt widens the spreads: by its distance, and by a share of the
# difference between its neighbours.
_SPREAD_DB, _SPREAD_SHARE = 6.0, 0.12
# Forces grow with up to the square of the speed.
MOST_GROWTH_DB = 40 / math.log(10)
RESONANCE_DB, _RESONANCE_WIDTH = 8.0, 0.1
_MOST_LOADS = 3  # states at one speed that are paired with those at the next

_MEASURED_SHARE = 0.3  # of a stretch; with less, its stated speed stands
_LAG_S, _LOST_S = 0.5, 8.0


class Normal(NamedTuple):
    """The ways of running [ways, features] that are expected. Each feature lies from low to high."""

    low_db: _Floats
    high_db: _Floats
    spread_db: _Floats
    # The states that it rests on, in groups, each with its weight.
    sources: tuple[tuple[float, list[int]], ...]
    distance: float = 0.0  # from the nearest speed that was learnt
    outside: bool = False  # of the speeds learnt
    far: bool = False  # so much so that nothing is known


class LearntSpeeds:
    """The speed of each window while a baseline is learnt."""

    def __init__(self) -> None:
        self._rpms, self._measured, self._starts = array("d"), array("b"), [0]

    def add(self, rpm: float, measured: bool) -> None:
        self._rpms.append(rpm)
        self._measured.append(measured)

    def end_stretch(self) -> None:
        self._starts.append(len(self._rpms))

    def all(self, step_s: float, window_s: float) -> _Floats:
        """NaN where there is no speed, and 0 for a window that is to be left out. They are `step_s` apart."""
        rpms, measured = np.array(self._rpms), np.array(self._measured, bool)
        for own, sure in zip(np.split(rpms, self._starts), np.split(measured, self._starts), strict=True):
            if not sure.any():
                continue
            if sure.mean() < _MEASURED_SHARE:
                own[:] = own[~sure][0]
                continue
            lag = max(1, round(max(window_s, _LAG_S) / step_s))
            moving = sure[lag:] & sure[:-lag] & (np.abs(own[lag:] - own[:-lag]) > _SAME * own[lag:])
            own[:-lag][moving] = 0
            # Where the speed is lost for a short while, as in a start, it is not the stated one.
            for start, stop in np.flatnonzero(np.diff(~sure, prepend=False, append=False)).reshape(-1, 2):
                if (stop - start) * step_s < _LOST_S:
                    own[start:stop] = 0
        return rpms


class Speeds:
    """`rpms` [states] is NaN for a state whose speed is not known, which is then normal at any."""

    def __init__(
        self, rpms: _Floats, means_db: _Floats, spreads_db: _Floats, centres_hz: _Floats, tolerance: float
    ) -> None:
        self.rpms, self.tolerance = rpms, tolerance
        self._means, self._spreads, self._centres = means_db, spreads_db, centres_hz
        self._logs = np.log(rpms)
        self._known: list[int] = np.flatnonzero(~np.isnan(rpms)).tolist()
        self.any = Normal(means_db, means_db, spreads_db, ((1.0, list(range(len(rpms)))),))
        self.range_rpm = (float(np.nanmin(rpms)), float(np.nanmax(rpms))) if self._known else None
        self._cached = lru_cache(maxsize=128)(self._at)

    def at(self, rpm: float, doubt: tuple[float, float] | None = None) -> Normal:
        """`doubt` is the range in which the true speed lies, if `rpm` is only stated. It may be NaN."""
        if not (self._known and rpm > 0):
            return self.any
        return self._cached(round(math.log(rpm) / _CACHE_STEP), doubt)

    @cached_property
    def every(self) -> Normal:
        """At all the speeds that were learnt, and between them."""
        assert self.range_rpm
        low, high = np.round(np.log(self.range_rpm) / _CACHE_STEP).astype(int).tolist()
        steps = range(low, high + 1, max(3, (high - low) // 24))
        normals = [self.any, *(self._at(step, None) for step in steps)]
        low_db, high_db, spread_db = (np.concatenate([each[part] for each in normals]) for part in range(3))
        return Normal(low_db, high_db, spread_db, self.any.sources)

    def _at(self, step: int, doubt: tuple[float, float] | None) -> Normal:
        log, logs = step * _CACHE_STEP, self._logs
        apart = np.abs(logs - log)
        distance = float(np.nanmin(apart))
        taken = np.isnan(logs) | (apart <= _SAME)
        if doubt:
            taken |= (doubt[0] <= self.rpms) & (self.rpms <= doubt[1])
        states: list[int] = np.flatnonzero(taken).tolist()
        rows = [(self._means[state], self._means[state], self._spreads[state]) for state in states]
        slower, faster = self._nearest(logs < log, apart), self._nearest(logs >= log, apart)
        if distance <= _SAME / 2:
            means = self._means[states]
            return Normal(means, means, self._spreads[states], ((1.0, states),))
        if slower and faster:
            share = float((log - logs[slower[0]]) / (logs[faster[0]] - logs[slower[0]]))
            rows += [self._between(a, b, log, distance) for a in slower for b in faster]
            sources: tuple[tuple[float, list[int]], ...] = ((1 - share, slower), (share, faster))
        else:
            rows += [self._beyond(state, log, distance) for state in slower or faster]
            sources = ((1.0, slower or faster),)
        outside = not (slower and faster) and distance > _MARGIN and not states
        low_db, high_db, spread_db = map(np.array, zip(*rows, strict=True))
        resonance_db = self._resonance_db(high_db, math.exp(log), distance)
        return Normal(
            low_db - resonance_db,
            high_db + resonance_db,
            spread_db,
            sources,
            distance,
            outside,
            outside and distance > _FURTHEST,
        )

    def _resonance_db(self, means_db: _Floats, rpm: float, distance: float) -> _Floats:
        """What a resonance may add to the bands of the shaft's first lines, and to a level that they rule."""
        low = self._centres < 100 + 3 * rpm / 60
        power = 10 ** (means_db[:, _BANDS:] / 10)
        moves = np.zeros_like(means_db)
        moves[:, 0], moves[:, _BANDS:] = power[:, low].sum(axis=1) / power.sum(axis=1), low
        return moves * RESONANCE_DB * min(1.0, distance / _RESONANCE_WIDTH)

    def _nearest(self, side: NDArray[np.bool_], apart: _Floats) -> list[int]:
        """The states of the nearest speed on one side."""
        near = side & (apart <= apart[side].min(initial=np.inf) + _SAME)
        states: list[int] = np.flatnonzero(near)[:_MOST_LOADS].tolist()
        return sorted(states, key=apart.__getitem__)

    def _moved(self, state: int, log: float) -> _Floats:
        """A state with its spectrum moved as tones move with the speed. A resonance stays where it is."""
        moved, ratio = self._means[state].copy(), math.exp(log - self._logs[state])
        moved[_BANDS:] = np.interp(self._centres / ratio, self._centres, moved[_BANDS:])
        return moved

    def _between(self, a: int, b: int, log: float, distance: float) -> tuple[_Floats, _Floats, _Floats]:
        share = (log - self._logs[a]) / (self._logs[b] - self._logs[a])
        fixed = (1 - share) * self._means[a] + share * self._means[b]
        moved = (1 - share) * self._moved(a, log) + share * self._moved(b, log)
        unknown = _SPREAD_SHARE * 4 * share * (1 - share) * (self._means[a] - self._means[b])
        spread = np.maximum(self._spreads[a], self._spreads[b])
        return np.minimum(fixed, moved), np.maximum(fixed, moved), self._widened(spread, distance, unknown)

    def _beyond(self, state: int, log: float, distance: float) -> tuple[_Floats, _Floats, _Floats]:
        fixed, moved = self._means[state], self._moved(state, log)
        growth = np.full(len(fixed), MOST_GROWTH_DB * (log - self._logs[state]))
        growth[1] = 0  # impulsiveness
        low, high = (
            np.minimum(fixed, moved) + np.minimum(growth, 0),
            np.maximum(fixed, moved) + np.maximum(growth, 0),
        )
        return low, high, self._widened(self._spreads[state], distance, 0 * fixed)

    def _widened(self, spread_db: _Floats, distance: float, unknown_db: _Floats) -> _Floats:
        return np.sqrt(spread_db**2 + self.tolerance**2 * ((_SPREAD_DB * distance) ** 2 + unknown_db**2))
