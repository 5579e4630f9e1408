"""Scores a model on every window of a data set, through the daemon's pipeline."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from ccqnet.datasets.labelled import Entry, find_healthy_label
from ccqnet.edge_runtime.judges.model.classifier import Classifier
from ccqnet.edge_runtime.offline.classification import verdicts_of
from ccqnet.errors import RecordingError
from ccqnet.scores import scores

log = logging.getLogger(__name__)


def evaluate(entries: Sequence[Entry], classifier: Classifier) -> dict[str, Any]:
    """The scores are of the model's most probable class, novel or not. A window with no verdict is wrong."""
    card = classifier.card
    named = list(dict.fromkeys(entry.label for entry in entries))
    # "Normal" in a data set is the class that a model calls "healthy".
    healthy = card.healthy_label if card.healthy_label in named else find_healthy_label(named)
    renamed = {healthy: card.healthy_label} if healthy and card.healthy_label else {}
    foreign = [label for label in named if renamed.get(label, label) not in card.labels]
    if foreign:
        log.warning(
            "model '%s' has no class %s, so those windows count as wrong; its classes are %s",
            *(classifier.name, ", ".join(foreign), ", ".join(card.labels)),
        )
    labels = [*card.labels, *foreign]

    rows: list[tuple[int, int, bool, bool]] = []
    for entry in entries:
        label, before = labels.index(renamed.get(entry.label, entry.label)), len(rows)
        with entry.open() as recording:
            for verdict in verdicts_of(recording.blocks(2**20), classifier, name=str(entry.path)):
                chances = verdict.probabilities if verdict.quality == "ok" else ()
                answer = chances.index(max(chances)) if chances else -1
                rows.append((label, answer, verdict.novel, verdict.condition == "healthy"))
        if len(rows) == before:
            raise RecordingError(
                f"{entry.path}: is shorter than one window ({card.window / card.rate_hz:.3f} s); "
                "take it out of the data set, or check its rate"
            )

    true, answered, novel, called_healthy = (np.array(column) for column in zip(*rows, strict=True))
    return {
        **scores(true, answered, len(labels)),
        "windows": len(rows),
        "novel": float(novel.mean()),
        "classes": {
            label: {
                "windows": int(own.sum()),
                "recall": float(np.mean(answered[own] == number)),
                "novel": float(novel[own].mean()),
                "called_healthy": float(called_healthy[own].mean()),
            }
            for number, label in enumerate(labels)
            if (own := true == number).any()
        },
    }
