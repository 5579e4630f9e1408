"""Whose opinion becomes the verdict. docs/verdicts.md gives the same table in words."""

from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ccqnet.edge_runtime.judges.contract import (
    FAULT,
    HEALTHY,
    LEARNING,
    NOTHING,
    OFF_RANGE,
    OTHER_FAULT,
    SAYINGS,
    STOPPED,
    UNABLE,
    UNFAMILIAR,
    UNSURE,
)
from ccqnet.edge_runtime.windows.motion import COAST_DOWN, MOTIONS, RUN_UP
from ccqnet.edge_runtime.windows.windows import AT_REST, HUM, NOISE, SOUNDS, UNSOUND

# All but the last two give the window no bearing verdict. "own" is whatever the judge says.
Outcome = Literal[
    "unsound", "stopped", "learning", "overflow", "run_up", "coast_down", "unlearnt_speed", "unknown", "own"
]
COLUMNS = ("sound", "motion", "baseline", "model", "diagnosis")

_QUIET = (HUM, NOISE)
_NOISE = (
    "the signal is plain noise, as from a sensor on a stopped machine; "
    "if the machine is running, set stopped_below to an RMS under this signal's"
)
_BOTH = "{defect}; {departure}"


class Rule:
    """`by` is the judge whose label and confidence the verdict takes.

    In `text`, {own} is that judge's evidence. {defect} is the diagnosis's if it finds one, and {departure}
    the baseline's if there is one.
    """

    def __init__(self, outcome: Outcome, by: str, text: str, **when: int | Iterable[int]) -> None:
        self.outcome, self.by, self.text, self.when = outcome, by, text, when


# The first rule that fits a window decides. A column that a rule leaves out may hold anything.
RULES = (
    # Is it a sound signal of a running machine?
    Rule("unsound", "", "", sound=UNSOUND),
    Rule("stopped", "", "the shaft's speed is 0", sound=AT_REST),
    Rule("stopped", "baseline", "{own}", baseline=STOPPED),
    Rule("stopped", "", _NOISE, sound=_QUIET, baseline=LEARNING),
    Rule("stopped", "", _NOISE, sound=_QUIET, baseline=(NOTHING, UNABLE), model=(NOTHING, STOPPED)),
    # Can it be judged?
    Rule("learning", "baseline", "{own}", baseline=LEARNING),
    Rule("overflow", "model", "{own}", model=UNABLE),
    Rule("unknown", "baseline", "{own}", baseline=UNABLE),
    # No normal holds while the machine starts or stops. The diagnosis needs none.
    Rule(
        "own",
        "diagnosis",
        "{own}",
        motion=(RUN_UP, COAST_DOWN),
        baseline=NOTHING,
        model=NOTHING,
        diagnosis=FAULT,
    ),
    Rule("run_up", "", "the machine is running up", motion=RUN_UP),
    Rule("coast_down", "", "the machine is coasting down", motion=COAST_DOWN),
    # A baseline says whether the machine has changed. Beside a defect that is new, it is UNSURE.
    Rule(
        "own",
        "baseline",
        "the signal fits the baseline, yet the diagnosis finds {defect}",
        baseline=HEALTHY,
        diagnosis=FAULT,
    ),
    Rule("own", "baseline", "{own}", baseline=HEALTHY),
    # A model would take another speed, or a fault of the shaft, for the nearest class that it knows.
    Rule("own", "diagnosis", "{own}; {departure}", baseline=OFF_RANGE, diagnosis=(HEALTHY, FAULT)),
    Rule("unlearnt_speed", "baseline", "{own}", baseline=OFF_RANGE),
    Rule("own", "diagnosis", _BOTH, baseline=OTHER_FAULT, diagnosis=FAULT),
    Rule("unknown", "baseline", "{own}", baseline=OTHER_FAULT),
    Rule("unknown", "baseline", "{own}", baseline=UNFAMILIAR, sound=_QUIET),
    # A model names a fault first. With no baseline it also says whether there is one: a diagnosis lags it
    # by seconds, so its "healthy" is no evidence about a new fault.
    Rule("own", "model", _BOTH, model=FAULT),
    Rule("unknown", "model", "{defect}", baseline=NOTHING, model=UNFAMILIAR),
    Rule(
        "unknown",
        "",
        "the model hears a healthy bearing, yet the diagnosis finds {defect}",
        baseline=NOTHING,
        model=HEALTHY,
        diagnosis=FAULT,
    ),
    Rule("own", "model", "", baseline=NOTHING, model=HEALTHY),
    # Then the diagnosis.
    Rule("own", "diagnosis", _BOTH, diagnosis=FAULT),
    Rule("unknown", "baseline", "{own}", baseline=UNFAMILIAR),
    Rule("own", "diagnosis", "{own}", diagnosis=(HEALTHY, UNSURE, UNFAMILIAR)),
    Rule("learning", "diagnosis", "{own}", diagnosis=LEARNING),
    Rule("learning", "model", "{own}", model=LEARNING),
    Rule("learning", "", "there is no model, baseline or bearing to judge the signal by"),
)
# By rule: the window is sound, and the machine runs.
RUNNING = np.array([rule.outcome not in ("unsound", "stopped", "run_up", "coast_down") for rule in RULES])


def _table() -> NDArray[np.int8]:
    axes = [{"sound": SOUNDS, "motion": MOTIONS}.get(column, SAYINGS) for column in COLUMNS]
    table = np.empty([len(axis) for axis in axes], np.int8)
    for number, rule in reversed(list(enumerate(RULES))):
        fits = (
            np.array(rule.when.get(name, axis), ndmin=1) for name, axis in zip(COLUMNS, axes, strict=True)
        )
        table[np.ix_(*fits)] = number
    return table


_TABLE = _table()


def deciding_rules(columns: Mapping[str, NDArray[np.int8]]) -> NDArray[np.int8]:
    """[N] positions in `RULES`, from [N] of each column that the channels have."""
    rules: NDArray[np.int8] = _TABLE[tuple([columns.get(name, NOTHING) for name in COLUMNS])]
    return rules
