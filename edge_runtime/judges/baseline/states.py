"""Sorts healthy running into states, such as speeds, and describes each."""

import numpy as np
from numpy.typing import NDArray

from ccqnet.edge_runtime.judges.baseline.comparison import Features, Limits, spread_db
from ccqnet.edge_runtime.judges.baseline.stored import MAX_STATES, State

# Windows are sorted in spells of half a second, whose medians a knock does not move.
SPELL_WINDOWS = 12
_MAX_SPELLS = 600
_LINK = 1.0  # spells within this many spreads (RMS over the features) of each other share a state
_WIDEST_DB = 2.0  # a chain of spells that strays further, such as a slow run-up, is cut in two
_WANDER_SLICES = 10
# A state is widened until this share of its own windows scores below `_OWN_SCORE`.
_OWN_PERCENT, _OWN_SCORE = 95, 0.8

_Indices = NDArray[np.intp]


def find_states(features: Features, seconds: float) -> list[State]:
    """The states in `seconds` of consecutive windows [n, features], the longest first.

    A spell that is like no other, such as a change of speed, belongs to none.
    """
    length = max(SPELL_WINDOWS, -(-len(features) // _MAX_SPELLS))
    spells = features[: len(features) // length * length].reshape(-1, length, features.shape[1])
    centres = np.median(spells, axis=1)
    scatter = np.median(spells.std(axis=1), axis=0)
    chains = _chains(centres / spread_db(scatter, np.zeros_like(scatter)))
    groups = [part for chain in chains for part in _cut(chain, centres) if len(part) > 1]
    return [
        _describe(spells[group], seconds * len(group) / len(spells))
        for group in sorted(groups, key=len, reverse=True)[:MAX_STATES]
    ]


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
