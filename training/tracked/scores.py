"""What a network trained on readings scores on bearings and speeds that it never met, and under changes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from ccqnet.training.loop import build_network, fit
from ccqnet.training.network.ccqnet import CCQNet
from ccqnet.training.recipe import Recipe
from ccqnet.training.robustness import conditions, shares_of
from ccqnet.training.scoring import logits_of, score_split
from ccqnet.training.tracked.data import TrackedData
from ccqnet.training.tracked.stretches import Stretch, read_stretch

_ANOTHER_SPEED = 1.1  # a change of load moves the speed by less
_CHANGED_STRETCHES = 24


def _near(rpm: float, others: Sequence[float]) -> bool:
    return any(abs(math.log(rpm / other)) < math.log(_ANOTHER_SPEED) for other in others)


def _score(network: CCQNet, data: TrackedData, rows: Sequence[int]) -> dict[str, Any]:
    windows = data.test[np.array(rows)]
    return score_split(logits_of(network, windows), windows, data)


def _has_a_fault(stretches: Sequence[Stretch], rows: Sequence[int], healthy: int | None) -> bool:
    return any(stretches[row].span.class_index != healthy for row in rows)


def _on_other_bearings(network: CCQNet, data: TrackedData) -> dict[str, Any] | None:
    trained = {data.recordings[span.recording].entry.bearing for span in data.spans["train"]}
    bearings = [data.recordings[stretch.span.recording].entry.bearing for stretch in data.tested]
    rows = [row for row, bearing in enumerate(bearings) if bearing and bearing not in trained]
    if not _has_a_fault(data.tested, rows, data.healthy):
        return None
    return {
        "what": "bearings",
        "which": sorted({str(bearings[row]) for row in rows}),
        **_score(network, data, rows),
    }


def _at_another_speed(network: CCQNet, data: TrackedData, recipe: Recipe, seed: int) -> dict[str, Any] | None:
    """At the slowest speed that training can spare. If `network` met it, a twin that does not is trained."""
    for rpm in sorted({stretch.rpm for stretch in data.tested}):
        rows = [row for row, stretch in enumerate(data.tested) if _near(stretch.rpm, [rpm])]
        speeds = sorted({data.tested[row].rpm for row in rows})
        kept = np.flatnonzero([not any(_near(own, speeds) for own in e.rpms) for e in data.examples])
        if len(set(data.train.classes[kept])) < len(data.labels) or not _has_a_fault(
            data.tested, rows, data.healthy
        ):
            continue
        if len(kept) < len(data.train):
            fewer = replace(data, train=data.train[kept])
            network = build_network(recipe, fewer, seed)
            fit(network, replace(recipe, name=f"without {rpm:g} rpm", validations=1), fewer, seed)
        return {"what": "speed", "which": [f"{each:g} rpm" for each in speeds], **_score(network, data, rows)}
    return None


def score_left_out(network: CCQNet, data: TrackedData, recipe: Recipe, seed: int) -> list[dict[str, Any]]:
    """Each has `what` was left out, `which` ones, and the scores of their test readings."""
    found = (_on_other_bearings(network, data), _at_another_speed(network, data, recipe, seed))
    return [scores for scores in found if scores]


def measure_tracked_robustness(network: CCQNet, data: TrackedData) -> dict[str, dict[str, float]]:
    """As `measure_robustness`. The stated speed stays, so a change of speed is an error in it."""
    rows = np.unique(
        np.linspace(0, len(data.tested) - 1, max(_CHANGED_STRETCHES, len(data.labels))).astype(int)
    )
    stretches = [data.tested[row] for row in rows]
    signals = [data.signal.read(np.array([s.span.start]), s.span.length) for s in stretches]
    table = {}
    for condition, change in conditions(data.rate_hz).items():
        generator = torch.Generator().manual_seed(0)
        readings = [
            read_stretch(change(signal, generator)[0].numpy(), s.span, s.rpm, data.tracking).reading.ravel()
            for signal, s in zip(signals, stretches, strict=True)
        ]
        classes = torch.from_numpy(data.test.classes[rows])
        table[condition] = shares_of(network, torch.from_numpy(np.array(readings)), classes, data.healthy)
    return table
