"""Scores a model on every window of a data set, through the daemon's pipeline."""

import logging
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ccqnet.datasets.labelled import find_healthy_label, read_dataset
from ccqnet.edge_runtime.judges.model.classifier import Classifier
from ccqnet.edge_runtime.offline.signals import Signal, blocks_of, name_of, several
from ccqnet.edge_runtime.pipeline.assessment import Assessor
from ccqnet.edge_runtime.pipeline.pipeline import classify_blocks
from ccqnet.edge_runtime.windows.shaft import SpeedSettings
from ccqnet.errors import ConfigError, RecordingError
from ccqnet.scores import scores

log = logging.getLogger(__name__)


class _Case(NamedTuple):
    label: str
    signal: Signal
    reading: dict[str, Any]
    rpm: float | None


def evaluate(
    dataset: str | PathLike[str] | Mapping[str, Signal | Sequence[Signal]],
    model: str | Path,
    *,
    rate_hz: float | None = None,
    channel: str | int | None = None,
    rpm: float | None = None,
) -> dict[str, Any]:
    """What `ccqnet evaluate --json` prints, for a data set's path, or for signals by their label.

    The keywords stand in for what the data set or a signal does not state.
    """
    classifier = Classifier(model)
    if isinstance(dataset, str | PathLike):
        entries = read_dataset(Path(dataset), rate_hz=rate_hz, channel=channel)
        return _score([_Case(e.label, e.path, e.reading, e.rpm or rpm) for e in entries], classifier)
    reading = {"rate_hz": rate_hz, "channel": channel}
    cases = [
        _Case(str(label), signal, reading, rpm)
        for label, signals in (dataset.items() if isinstance(dataset, Mapping) else ())
        for signal in several(signals)
    ]
    if not cases:
        raise ConfigError('give a data set\'s path, or signals by label, such as {"healthy": samples}')
    return _score(cases, classifier)


def _score(entries: Sequence[_Case], classifier: Classifier) -> dict[str, Any]:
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
        label = labels.index(renamed.get(entry.label, entry.label))
        assessor = Assessor(name_of(entry.signal), classifier, [SpeedSettings(rpm=entry.rpm)])
        before = len(rows)
        for verdict in classify_blocks(blocks_of(entry.signal, **entry.reading), assessor):
            chances = verdict.probabilities if verdict.quality == "ok" else ()
            answer = chances.index(max(chances)) if chances else -1
            rows.append((label, answer, verdict.novel, verdict.condition == "healthy"))
        if len(rows) == before:
            raise RecordingError(
                f"{assessor.channel}: is shorter than one window ({card.window / card.rate_hz:.3f} s); "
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
