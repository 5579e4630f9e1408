"""A trained model as a judge."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ccqnet.block import Samples
from ccqnet.card import ModelCard
from ccqnet.dsp.bands import STOPPED_BELOW
from ccqnet.edge_runtime.judges.classifier import Classifier
from ccqnet.edge_runtime.judges.contract import (
    FAULT,
    HEALTHY,
    LEARNING,
    STOPPED,
    UNABLE,
    UNFAMILIAR,
    Judge,
    Opinion,
    beyond_limit,
)
from ccqnet.edge_runtime.judges.model.inference import infer
from ccqnet.edge_runtime.windows.checks import ADVICE
from ccqnet.edge_runtime.windows.measures import RMS
from ccqnet.edge_runtime.windows.windows import MACHINE, Batch


@dataclass
class ModelOpinion(Opinion):
    card: ModelCard
    probabilities: Samples  # [N, classes]; not finite where the model has no answer
    novelty: Samples  # [N], with its limit at 1

    def answer(self, row: int) -> tuple[tuple[float, ...], float | None]:
        """The probabilities and the novelty, as a verdict gives them."""
        chances, novelty = self.probabilities[row].tolist(), self.novelty.item(row)
        return (tuple(chances), novelty) if math.isfinite(sum(chances) + novelty) else ((), None)

    def recognises(self) -> NDArray[np.bool_]:
        """[N]: the windows that it knows as healthy ones. Those before its first answer pass too."""
        return ((self.doubt < 0.5) & (self.novelty <= 1)) | (self.says == LEARNING)


class ModelJudge(Judge):
    """The channels of a batch share one classifier."""

    def __init__(self, classifier: Classifier) -> None:
        self.classifier = classifier
        self._state: Samples | None = None

    @classmethod
    def judge(cls, judges: Sequence["ModelJudge"], batch: Batch) -> ModelOpinion:
        classifier = judges[0].classifier
        states = [
            None if run.after_gap else each._state for each, run in zip(judges, batch.runs, strict=True)
        ]
        probabilities, novelty = infer(classifier, batch.runs, states)
        for judge, state in zip(judges, states, strict=True):
            judge._state = state
        return opinion_of(classifier.card, batch, probabilities, novelty)


def opinion_of(card: ModelCard, batch: Batch, probabilities: Samples, novelty: Samples) -> ModelOpinion:
    likeliest, confidence = probabilities.argmax(axis=1), probabilities.max(axis=1).astype(float)
    says = np.full(len(batch), FAULT, np.int8)
    if card.healthy_label is None:
        doubt = np.ones(len(batch))
    else:
        healthy = card.labels.index(card.healthy_label)
        doubt = np.maximum(1 - probabilities[:, healthy].astype(float), 0)
        says[likeliest == healthy] = HEALTHY
    if not (novelty <= 1).all() or not math.isfinite(confidence.sum()):
        novel, overflowed = novelty > 1, ~np.isfinite(confidence + novelty)
        says[novel], confidence[novel], doubt[novel] = (
            UNFAMILIAR,
            beyond_limit(novelty[novel].astype(float)),
            1,
        )
        says[overflowed], confidence[overflowed], doubt[overflowed] = UNABLE, 0, 1
    if batch.sound.any():
        # Plain noise is a machine only to a model that was trained on noise of that level.
        too_quiet = batch.measures[:, RMS] < card.thresholds.get(STOPPED_BELOW, math.inf)
        says[(batch.sound != MACHINE) & too_quiet] = STOPPED
    return ModelOpinion(
        says,
        confidence,
        doubt,
        lambda row: card.labels[likeliest[row]],
        lambda row: ADVICE["overflow"] if says[row] == UNABLE else "",
        card,
        probabilities,
        novelty,
    )
