"""Scores a model on every window of a data set, through the daemon's pipeline."""

import logging
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from ccqnet.datasets.labelled import find_healthy_label, read_dataset
from ccqnet.edge_runtime.judges.classifier import Classifier
from ccqnet.edge_runtime.judges.diagnosis import DiagnosisSettings
from ccqnet.edge_runtime.offline.signals import Signal, bearing_settings, blocks_of, name_of, several
from ccqnet.edge_runtime.pipeline.assessment import Assessor
from ccqnet.edge_runtime.pipeline.pipeline import classify_blocks
from ccqnet.edge_runtime.windows.shaft import MAX_RPM, MIN_RPM, SpeedSettings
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
    bearing: str | int | None = None,
    geometry: Mapping[str, float] | None = None,
    orders: Mapping[str, float] | None = None,
) -> dict[str, Any]:
    """What `ccqnet evaluate --json` prints, for a data set's path, or for signals by their label.

    The keywords stand in for what the data set or a signal does not state. The bearing is for a model that
    follows the shaft, where it is of another type than in training.
    """
    classifier = Classifier(model)
    _mount(classifier, bearing_settings("evaluate", bearing=bearing, geometry=geometry, orders=orders))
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


def _mount(classifier: Classifier, bearing: DiagnosisSettings) -> None:
    """Through the card: given to the channel, the bearing would bring the diagnosis into the scores."""
    if tracking := classifier.card.tracking:
        tracking = tracking.on(bearing.defect_orders())
        classifier.card = msgspec.structs.replace(classifier.card, tracking=tracking)
        listed = ", ".join(f"{defect} {order:.3f}" for defect, order in tracking.orders.items())
        log.info(
            "the bearing's orders: %s%s", listed, "" if bearing.enabled else "; for another, give --bearing"
        )
    elif bearing.enabled:
        log.warning("model '%s' was trained without a bearing, and has no use for one", classifier.name)


def _score(entries: Sequence[_Case], classifier: Classifier) -> dict[str, Any]:
    """The scores are of the model's most probable class, novel or not. A window with no verdict is wrong.

    Only the windows in which a model that follows the shaft still gathers its first turns do not count.
    """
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
        needed = f"one window ({card.window / card.rate_hz:.3f} s)"
        if card.tracking:
            if not MIN_RPM <= (entry.rpm or 0) <= MAX_RPM:
                raise RecordingError(
                    f"{assessor.channel}: the model '{classifier.name}' needs the shaft's speed, "
                    f"{MIN_RPM:g} to {MAX_RPM:g} rpm; fill in the data set's rpm column, or give --rpm"
                )
            needed = f"{card.tracking.least_turns:g} turns at {entry.rpm:g} rpm"
        before = len(rows)
        for verdict in classify_blocks(blocks_of(entry.signal, **entry.reading), assessor):
            if verdict.quality == "learning":
                continue
            chances = verdict.probabilities if verdict.quality == "ok" else ()
            answer = chances.index(max(chances)) if chances else -1
            rows.append((label, answer, verdict.novel, verdict.condition == "healthy"))
        if len(rows) == before:
            raise RecordingError(
                f"{assessor.channel}: is shorter than {needed}; "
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
