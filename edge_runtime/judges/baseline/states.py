"""Sorts healthy running into states, such as speeds, and describes each."""

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from ccqnet.edge_runtime.judges.baseline.comparison import Features, Limits, spread_db
from ccqnet.edge_runtime.judges.baseline.stored import MAX_STATES, MAX_STATES_BY_SPEED, State

# Windows are sorted in spells of half a second, whose medians a knock does not move.
SPELL_WINDOWS = 12
_MAX_SPELLS = 600
_LINK = 1.0  # spells within this many spreads (RMS over the features) of each other share a state
_WIDEST_DB = 2.0  # a chain of spells that strays further, such as a slow run-up, is cut in two
_WANDER_SLICES = 10
_SPEED_REACH = 0.02  # speeds this near to a state's are the same
_LEAST_WINDOWS_AT_SPEED = 6
# A state is widened until this share of its own windows scores below `_OWN_SCORE`.
_OWN_PERCENT, _OWN_SCORE = 95, 0.8

_Indices = NDArray[np.intp]


def find_states(
    features: Features, rpms: NDArray[np.floating], step_s: float
) -> list[tuple[State, _Indices]]:
    """The states in consecutive windows [n, features] and the windows of each, the longest first.

    `rpms` [n] is NaN where the speed is not known, and 0 leaves a window out. Each counts for `step_s`.
    """
    found = []
    for members in _by_speed(rpms):
        known = not np.isnan(rpms[members[0]])
        groups = _group(features[members]) if len(members) >= 2 * SPELL_WINDOWS else []
        if known and not groups and len(members) >= _LEAST_WINDOWS_AT_SPEED:
            groups = [np.arange(len(members))[None]]  # a sweep passes through
        for group in groups:
            windows = members[group]
            state = _describe(features[windows], step_s * windows.size)
            rpm = round(float(np.median(rpms[windows])), 1) if known else None
            found.append((replace(state, rpm=rpm), windows.ravel()))
    found.sort(key=lambda each: -len(each[1]))
    return found[: MAX_STATES if np.isnan(rpms).all() else MAX_STATES_BY_SPEED]


def _by_speed(rpms: NDArray[np.floating]) -> list[_Indices]:
    """The windows of each speed, and those of none. The speeds that were held longest are taken first."""
    free, unknown = rpms > 0, np.isnan(rpms)
    groups = [np.flatnonzero(unknown)] if unknown.any() else []
    logs = np.log(np.where(free, rpms, 1.0))
    reach = max(_SPEED_REACH, np.ptp(logs[free]) / MAX_STATES_BY_SPEED) if free.any() else 0.0
    while free.any():
        left = np.sort(logs[free])
        company = np.searchsorted(left, left + reach / 2) - np.searchsorted(left, left - reach / 2)
        near = free & (np.abs(logs - left[company.argmax()]) <= reach)
        groups.append(np.flatnonzero(near))
        free &= ~near
    return groups


def _group(features: Features) -> list[_Indices]:
    """[spells, windows] for each state. A spell that is like no other, as in a run-up, is in none."""
    length = max(SPELL_WINDOWS, -(-len(features) // _MAX_SPELLS))
    spells = features[: len(features) // length * length].reshape(-1, length, features.shape[1])
    centres = np.median(spells, axis=1)
    scatter = np.median(spells.std(axis=1), axis=0)
    chains = _chains(centres / spread_db(scatter, np.zeros_like(scatter)))
    numbers = np.arange(spells.shape[0] * length).reshape(-1, length)
    return [numbers[part] for chain in chains for part in _cut(chain, centres) if len(part) > 1]


def _chains(points: Features) -> list[_Indices]:
    """Single-linkage clusters. scipy has them, but would cost the daemon 30 MB and a pause to import."""
    squares = (points**2).sum(axis=1)
    linked = squares[:, None] + squares - 2 * points @ points.T <= _LINK**2 * points.shape[1]
    chains, free = [], np.ones(len(points), bool)
    while free.any():
        members, front = np.zeros(len(points), bool), np.arange(len(points)) == free.argmax()
        while front.any():
            members |= front
            front = linked[front].any(axis=0) & ~members
        chains.append(np.flatnonzero(members))
        free &= ~members
    return chains


def _cut(chain: _Indices, centres: Features) -> list[_Indices]:
    offsets = centres[chain] - centres[chain].mean(axis=0)
    if len(chain) < 4 or np.sqrt(np.mean(offsets**2)) <= _WIDEST_DB:
        return [chain]
    side = offsets @ np.linalg.svd(offsets, full_matrices=False)[2][0] > 0
    return _cut(chain[side], centres) + _cut(chain[~side], centres)


def _describe(spells: Features, seconds: float) -> State:
    windows = spells.reshape(-1, spells.shape[2]).astype(np.float64)
    # Knocks are no part of the normal.
    tamed = np.clip(windows, *np.percentile(windows, [4, 96], axis=0))
    slices = np.array_split(tamed, max(2, min(_WANDER_SLICES, len(spells) // 2)))
    mean, scatter = tamed.mean(axis=0), tamed.std(axis=0)
    wander = np.std([np.median(part, axis=0) for part in slices], axis=0)

    spread = spread_db(scatter, wander)
    own_scores = Limits(spread[None]).score((windows - mean)[:, None])
    widening = max(1.0, float(np.percentile(own_scores, _OWN_PERCENT)) / _OWN_SCORE)
    scatter = np.sqrt(scatter**2 + (widening**2 - 1) * spread**2)
    return State(
        seconds=round(seconds, 1),
        mean_db=tuple(mean.round(2).tolist()),
        scatter_db=tuple(scatter.round(2).tolist()),
        wander_db=tuple(wander.round(2).tolist()),
    )
