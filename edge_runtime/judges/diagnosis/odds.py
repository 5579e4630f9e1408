"""How likely a series of lines is to come from damage, and not from a sound bearing's ripple or the machine.

Sound bearings show their defect rates too, so a line proves nothing. Damage shows in one of two ways: as
sharp strikes, or, once these have merged, as tones that take over the vibration. A small logistic model
weighs the clues for each, and the likelier counts. `python -m benchmarks.diagnosis` fits both.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ccqnet.dsp.survey import Survey, is_whole
from ccqnet.dsp.suspects import Series, Suspect, contrast_db
from ccqnet.edge_runtime.judges.diagnosis.network import shared_network, strike_probability

if TYPE_CHECKING:
    from ccqnet.edge_runtime.judges.classifier import Classifier

# The probability of damage that rules out health, that names a defect at one of the bearing's own rates,
# and that it takes at any other rate, where chance has many more places to try.
DOUBTFUL, SURE, VERY_SURE = 0.5, 0.6, 0.75
# The confidence of a finding that rests on one sign where two would be wanted, and the most for `healthy`,
# since some defects make no regular strikes.
ONE_SIGN, NO_SIGN = 0.75, 0.85

_UNHEARD = 0.08  # more that it takes without sharp strikes, since sound bearings have tones too
# A series must stand this far above the rest of a slower one to count in full as a rhythm of its own.
_FULL_CONTRAST_DB = 5.0
_UNPROVEN = 0.55  # too much for health, and too little to name a defect


class Clues(NamedTuple):
    """Each runs from 0 to 1, so that none decides alone, and none depends on the signal's unit."""

    # Sharp strikes, in a high band:
    strikes: float  # the network hears them
    height: float  # of their lines above the floor
    depth: float  # of the modulation that those stand for
    # Worn damage:
    high_lines: float  # a high band still has lines
    tones: float  # the vibration itself has them, and they are much of it
    thuds: float  # and with them, a low band's envelope


SHARP, WORN = slice(0, 3), slice(3, 6)


class Case(NamedTuple):
    suspect: Suspect
    probability: float
    sharp: float  # the same, by way of sharp strikes alone
    strikes: float  # the network's answer

    @property
    def strength_db(self) -> float:
        return self.suspect.strength_db

    def is_sure(self, bar: float = SURE) -> bool:
        return self.suspect.is_series and (self.sharp >= bar or self.probability >= bar + _UNHEARD)


def _between(value: float, low: float, high: float) -> float:
    return min(1.0, max(0.0, (value - low) / (high - low)))


def _height(series: Series, periods: float) -> float:
    """However hard the strikes, their lines' power over the floor is at most about their number."""
    return _between(series.strength_db, 5, min(25, max(18, 1 + 10 * math.log10(periods))))


def _depth(series: Series, low: float = 0.05, high: float = 0.4) -> float:
    return _between(math.log(series.depth + 1e-9), math.log(low), math.log(high))


def clues_of(found: Survey, suspect: Suspect, network: "Classifier | None" = None) -> Clues:
    periods = suspect.order * found.turns
    high, low = (min(_height(series, periods), _depth(series)) for series in (suspect.high, suspect.low))
    # A sound bearing's tones can be a tenth of the vibration's RMS.
    direct = min(_height(suspect.direct, periods), _depth(suspect.direct, 0.1, 0.3))
    strikes = strike_probability(network or shared_network(), found, suspect)
    return Clues(
        strikes, _height(suspect.high, periods), _depth(suspect.high), high, direct, min(low, direct)
    )


@dataclass(frozen=True)
class Odds:
    weights: Clues
    sharp_bias: float
    worn_bias: float
    # For ablations: a network in place of the bundled one, or none at all.
    network: "Classifier | None" = None
    listens: bool = True

    def weigh(self, found: Survey, suspect: Suspect) -> Case:
        clues = clues_of(found, suspect, self.network)
        if not self.listens:  # the depth stands in wherever the network is asked
            clues = clues._replace(strikes=clues.depth)
        terms = np.multiply(self.weights, clues)
        scores = self.sharp_bias + terms[SHARP].sum(), self.worn_bias + terms[WORN].sum()
        sharp, worn = (1 / (1 + math.exp(-score)) for score in scores)
        # Tones at a shaft's harmonics are usual, and only a firm speed tells a defect's from them.
        if not found.speed_is_firm and is_whole(suspect.order, 0.01 if found.speed_confirmed else 0.04):
            worn = min(worn, _UNPROVEN)
        own = _between(contrast_db(found, suspect), 0, _FULL_CONTRAST_DB) if max(sharp, worn) > 0.1 else 1
        return Case(suspect, own * max(sharp, worn), own * sharp, clues.strikes)


FITTED = Odds(Clues(4.2, 3.45, 5.77, 3.23, 2.74, 2.89), sharp_bias=-9.02, worn_bias=-3.43)
