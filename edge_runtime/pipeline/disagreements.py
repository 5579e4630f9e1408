"""Where the diagnosis finds a defect that the model places elsewhere, or that the baseline does not hear."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ccqnet.bearing import DEFECTS
from ccqnet.edge_runtime.common.events import Kind
from ccqnet.edge_runtime.judges.contract import FAULT, HEALTHY, LEARNING, NOTHING, UNFAMILIAR, UNSURE, Opinion
from ccqnet.edge_runtime.judges.model.judge import ModelOpinion
from ccqnet.edge_runtime.windows.windows import Batch

_DEFECT_OF_WORD = {"ir": "inner", "or": "outer", "roller": "ball"} | {str(d): str(d) for d in DEFECTS}
# Longer than the pause between two strikes of a cage at 30 rpm, and than a diagnosis lags a fault's start.
_LATELY_S = 10.0


def heeded_model(says: NDArray[np.int8], model: ModelOpinion, diagnosis: Opinion) -> NDArray[np.int8]:
    """A model that never met a defect at one place takes it for the nearest that it knows, and is sure."""
    says = says.copy()
    for row in np.flatnonzero((diagnosis.says == FAULT) & (says == FAULT)).tolist():
        if _never_met(diagnosis.label(row), model.label(row), model.card.labels):
            says[row] = NOTHING
    return says


@lru_cache(maxsize=1024)
def _never_met(place: str, answer: str, labels: tuple[str, ...]) -> bool:
    from ccqnet.readers.names import words_of  # a daemon on a live source starts without the readers

    # Labels such as `outer_007`, `InnerRace` or `IR2` speak of places.
    places = {label: {_DEFECT_OF_WORD.get(word) for word in words_of(label)} - {None} for label in labels}
    return place in DEFECTS and bool(places[answer]) and not any(place in each for each in places.values())


class DefectAge:
    """Whether one channel's defect came after its baseline was learnt.

    On a slow shaft most windows hold no strike, and a faint defect departs only now and then. So a window
    that fits the baseline speaks against a defect only while there is no sign that the defect is new: the
    diagnosis has not found the bearing healthy, and the signal has not departed around its finding.
    """

    def __init__(self, say: Callable[[Kind, str], None]) -> None:
        self.say, self.is_new, self.departed_s = say, False, -math.inf


def heeded_baseline(
    says: NDArray[np.int8], diagnosis: Opinion, batch: Batch, ages: Sequence[DefectAge]
) -> NDArray[np.int8]:
    assert batch.running is not None
    if (diagnosis.says == HEALTHY).all() and (says == HEALTHY).all():
        for age in ages:
            age.is_new = True
        return says
    heeded, found = np.where(batch.running, says, NOTHING).tolist(), diagnosis.says.tolist()
    says = says.copy()
    for age, windows, rows in zip(ages, batch.runs, batch.rows, strict=True):
        for row, start_s in enumerate(windows.start_s, rows.start):
            if heeded[row] == LEARNING:
                age.is_new, age.departed_s = False, -math.inf
            elif heeded[row] == UNFAMILIAR:
                age.departed_s = start_s
            if found[row] == HEALTHY or (found[row] == FAULT and start_s - age.departed_s < _LATELY_S):
                age.is_new = True
            if found[row] != FAULT or heeded[row] != HEALTHY:
                continue
            if age.is_new:
                says[row] = UNSURE
            else:
                age.say(
                    "baseline",
                    "the signal fits the baseline, yet the diagnosis finds a defect "
                    f"({diagnosis.label(row)}); the bearing may have had it when the baseline was learnt",
                )
    return says
