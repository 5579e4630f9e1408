"""Fits the weights of the diagnosis's clues, with any one rig left out."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from benchmarks.diagnosis_trials import Trial
from ccqnet.bearing import RACES, EstimatedOrders
from ccqnet.dsp.survey import Survey
from ccqnet.dsp.suspects import find_defect, find_suspect
from ccqnet.edge_runtime.judges.classifier import Classifier
from ccqnet.edge_runtime.judges.diagnosis.judgement import survey_stretch
from ccqnet.edge_runtime.judges.diagnosis.odds import SHARP, WORN, Clues, Odds, clues_of
from ccqnet.edge_runtime.judges.diagnosis.stretches import SAMPLE_BUDGET

# Its licence is non-commercial, so nothing that ships may learn from it.
NEVER_FITTED = "mfpt"
# Pulls the weights towards each other: a few rigs cannot tell finely which clue matters most.
_SHRINKAGE = 1e-3
_DECAY = 1e-4
# Most damage shows both ways. This keeps either way from leaving all the work to the other.
_ALONE = 0.05
_SMALL_GROUP = 20  # of series; one of fewer counts for less


class Example(NamedTuple):
    rig: str
    name: str
    damaged: bool
    clues: Clues


def survey_of(trial: Trial) -> Survey:
    return survey_stretch([trial.samples], trial.rate_hz, trial.orders, trial.rpm, None, SAMPLE_BUDGET)


def examples_of(trial: Trial, found: Survey, network: Classifier | None = None) -> Iterator[Example]:
    """Every series that a sound bearing shows, and the true one of a damaged race."""
    orders = {} if isinstance(trial.orders, EstimatedOrders) else trial.orders
    if trial.truth == "healthy":
        suspects = [find_defect(found, defect, order) for defect, order in orders.items() if defect != "cage"]
        suspects += [] if trial.orders else [find_suspect(found, None, 2.1, 14)]
    elif trial.truth in RACES and not trial.row.endswith("unclear"):
        suspects = [find_defect(found, race, orders[race]) for race in orders if race == trial.truth]
    else:
        return
    for suspect in suspects:
        if suspect.is_series:
            clues = clues_of(found, suspect, network)
            yield Example(trial.rig, f"{trial.name}, {trial.row}", trial.truth != "healthy", clues)


def fit(examples: Sequence[Example], left_out: str = "", *, network: bool = True) -> Odds:
    """Each rig's sound series count as much as its damaged ones, and no clue may speak against damage."""
    kept = [example for example in examples if example.rig not in (left_out, NEVER_FITTED)]
    groups = Counter((example.rig, example.damaged) for example in kept)
    shares = np.array([1 / max(_SMALL_GROUP, groups[example.rig, example.damaged]) for example in kept])
    damaged = np.array([example.damaged for example in kept])
    shares /= 2 * np.where(damaged, shares[damaged].sum(), shares[~damaged].sum())
    clues = np.array([example.clues for example in kept])

    def misfit(scores: np.ndarray) -> float:
        return float(-shares @ special.log_expit(np.where(damaged, scores, -scores)))

    def loss(values: np.ndarray) -> float:
        weights, biases = values[:-2], values[-2:]
        sharp, worn = (
            bias + clues[:, way] @ weights[way] for bias, way in zip(biases, (SHARP, WORN), strict=True)
        )
        spread = 3 * (weights[SHARP][0 if network else 1 :].var() + weights[WORN].var())
        alone = _ALONE * (misfit(sharp) + misfit(worn))
        return misfit(np.logaddexp(sharp, worn)) + alone + _SHRINKAGE * spread + _DECAY * weights @ weights

    bounds = [(0, None if network else 0), *[(0, None)] * 5, *[(None, None)] * 2]
    *weights, sharp_bias, worn_bias = (
        optimize.minimize(loss, [3] * 6 + [-6] * 2, bounds=bounds).x.round(2).tolist()
    )
    return Odds(Clues(*weights), sharp_bias, worn_bias)
