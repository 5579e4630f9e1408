"""Made-up lives, as readings and as signals."""

import numpy as np

from ccqnet.edge_runtime.health import Tracker
from ccqnet.edge_runtime.health.life import Life
from ccqnet.edge_runtime.health.reading import Reading
from ccqnet.simulation import SimulatedBearing

RATE_HZ = 12000
TILT = np.linspace(0.5, 1.5, 24)


def reading(rise_db=0.0, *, even=False, strikes=0.0, **fields):
    """Louder by `rise_db`: more so in the high bands, unless `even`."""
    bands = np.full(24, rise_db) if even else rise_db * TILT
    return Reading(level_db=rise_db, bands_db=bands.tolist(), impulsiveness_db=strikes, **fields)


NEW = [reading()] * 20


def tracker(**options):
    return Tracker(Life(bearing="b"), (), learn_s=0, **options)


def stages(tracker, readings, seconds=60.0):
    """The stage after each reading."""
    seen = []
    for each in readings:
        tracker.add({"x": each}, seconds, 1e9 + tracker.health.running_s)
        seen.append(tracker.health.stage)
    return seen


def in_turn(seen):
    return [stage for index, stage in enumerate(seen) if not index or stage != seen[index - 1]]


def snapshots(count=50, onset=20, samples=4096, defect="outer"):
    """A defect that grows by a quarter with each snapshot after the onset."""
    bearing = SimulatedBearing(RATE_HZ, seed=3)
    return np.stack(
        [
            bearing.read(samples, defect if n >= onset else None, 0.1 * 1.25 ** (n - onset))
            for n in range(count)
        ]
    )
