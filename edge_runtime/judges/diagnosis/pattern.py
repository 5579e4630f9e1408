"""Places strikes by their sidebands and their order, where the bearing's geometry does not tell."""

import numpy as np

from ccqnet.bearing import RACES, Defect, Orders, counts_that_fit, race_misfit
from ccqnet.dsp.survey import Floats, Survey
from ccqnet.dsp.suspects import Suspect, levels_db

# Sidebands against their line. An inner defect passes through the load once a turn, and an outer one never.
_MARKED_DB, _ABSENT_DB = -11.0, -16.0
_NOISE_DB = 8.0
# The inner order of the smallest usual bearing, one of six balls.
_LEAST_INNER_ORDER = 3.7
_GOOD_FIT = 0.06  # of an order


def sidebands_db(found: Survey, suspect: Suspect, steps: Floats) -> float:
    """The height of the pairs of lines at the best of `steps` from the first harmonics, against those."""
    harmonics = suspect.order * np.arange(1, 4)
    view = suspect.high.view
    pairs = levels_db(found, view, harmonics + steps[:, None, None] * np.array([[-1], [1]]))
    weights = np.maximum(levels_db(found, view, harmonics), 1e-3) ** 2
    return float(((pairs.mean(1) - levels_db(found, view, harmonics)) @ weights).max() / weights.sum())


def shaft_sidebands_db(found: Survey, suspect: Suspect) -> float:
    doubt = 0.002 if found.speed_confirmed else 0.04
    return sidebands_db(found, suspect, np.linspace(1 - doubt, 1 + doubt, 3 + int(4 * doubt * found.turns)))


def cage_sidebands_db(found: Survey, suspect: Suspect) -> float:
    return sidebands_db(found, suspect, np.arange(0.35, 0.46, 0.5 / found.turns))


def has_cage_sidebands(found: Survey, suspect: Suspect) -> bool:
    return cage_sidebands_db(found, suspect) > _MARKED_DB


def likeliest(found: Survey, twins: list[Suspect], orders: Orders) -> Suspect | None:
    """Of defects that one series fits alike, the nearest to it, if the sidebands agree."""
    nearest = min(twins, key=lambda twin: abs(twin.order - orders[twin.defect or "cage"]))
    shaft_db, cage_db = shaft_sidebands_db(found, nearest), cage_sidebands_db(found, nearest)
    return nearest if (nearest.defect == "ball") == (cage_db > max(shaft_db, _MARKED_DB)) else None


def place(found: Survey, suspect: Suspect) -> tuple[Defect, bool] | None:
    """The race, and whether both the order and the sidebands speak for it.

    The order leads, since a preloaded inner defect has no sidebands, and unbalance gives an outer one some.
    """
    order, shaft_db = suspect.order, shaft_sidebands_db(found, suspect)
    # A ball passes through the load once in a turn of the cage.
    if cage_sidebands_db(found, suspect) > max(shaft_db, _MARKED_DB):
        return None
    if order < _LEAST_INNER_ORDER:
        return ("outer", True) if counts_that_fit("outer", order) else None
    # A weak series has its sidebands in the noise, whether it has any or not.
    marked = shaft_db > _MARKED_DB and shaft_db + suspect.high.levels_db[:3].max() > _NOISE_DB
    fits = [race for race in RACES if found.speed_confirmed and race_misfit(race, order) < _GOOD_FIT]
    if "inner" in fits:
        return "inner", marked
    if "outer" in fits:
        return None if marked else ("outer", True)
    if marked or shaft_db < _ABSENT_DB:
        return "inner" if marked else "outer", False
    return None
