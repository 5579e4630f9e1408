"""Asks the signal checks and the judges about a batch of windows, and weighs their opinions."""

import math
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from itertools import repeat
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ccqnet.edge_runtime.common.chores import Chores
from ccqnet.edge_runtime.common.events import Kind, Notice
from ccqnet.edge_runtime.common.settings import Settings
from ccqnet.edge_runtime.judges.baseline import BaselineSettings
from ccqnet.edge_runtime.judges.baseline.judge import BaselineJudge, BaselineOpinion
from ccqnet.edge_runtime.judges.classifier import Classifier
from ccqnet.edge_runtime.judges.contract import NOTHING, Judge, Opinion, Setup, pick
from ccqnet.edge_runtime.judges.diagnosis import DiagnosisSettings
from ccqnet.edge_runtime.judges.diagnosis.following import strike_orders
from ccqnet.edge_runtime.judges.diagnosis.judge import DiagnosisJudge
from ccqnet.edge_runtime.judges.model.judge import ModelJudge, ModelOpinion
from ccqnet.edge_runtime.pipeline.disagreements import DefectAge, heeded_baseline, heeded_model
from ccqnet.edge_runtime.pipeline.motions import follow_motions
from ccqnet.edge_runtime.pipeline.precedence import RUNNING, deciding_rules
from ccqnet.edge_runtime.pipeline.verdicts import Ruling, Verdicts
from ccqnet.edge_runtime.windows.checks import CheckSettings, SignalChecks, run_extremes
from ccqnet.edge_runtime.windows.measures import LEVEL_DB, measure_runs
from ccqnet.edge_runtime.windows.motion import STEADY, WAVERING, Motion
from ccqnet.edge_runtime.windows.shaft import Shaft, SpeedSettings
from ccqnet.edge_runtime.windows.windows import AT_REST, HUM, MACHINE, Batch, Windows, rows_of

# Beside the model: each judge's column in the table of precedence, the keys that switch it on, and its class.
JUDGES: dict[str, tuple[type[BaselineSettings | DiagnosisSettings], Callable[[Setup], Judge]]] = {
    "baseline": (BaselineSettings, BaselineJudge),
    "diagnosis": (DiagnosisSettings, DiagnosisJudge),
}
SETTINGS: tuple[type[Settings], ...] = (CheckSettings, *(kind for kind, _ in JUDGES.values()))


class Assessor:
    """One channel's signal checks and judges.

    With a `state_dir`, as in the daemon, a baseline that does not fit the signal gives unknown verdicts that
    say why. Without one, it raises `ModelError`.
    """

    def __init__(
        self,
        channel: str,
        classifier: Classifier | None,
        settings: Sequence[Settings] = (),
        state_dir: Path | None = None,
        chores: Chores | None = None,
    ) -> None:
        self._orders = pick(settings, DiagnosisSettings).defect_orders()
        self.channel = channel
        self.shaft = Shaft(
            pick(settings, SpeedSettings), strike_orders(self._orders), alone=state_dir is None
        )
        self._motion = Motion()
        self._notices: deque[Notice] = deque()
        self._said: set[str] = set()
        self._checks, self._stopped_below = SignalChecks(), pick(settings, CheckSettings).stopped_below
        self._defect_age = DefectAge(self.say)
        self._setup = setup = Setup(channel, settings, self.shaft, state_dir, self.say, chores)
        self._others = {
            name: make(setup) for name, (kind, make) in JUDGES.items() if pick(settings, kind).enabled
        }
        self.set_model(classifier)

    def set_model(self, classifier: Classifier | None) -> None:
        self.classifier = classifier
        self.judges: dict[str, Judge] = (
            {"model": self._model_judge(classifier)} if classifier else {}
        ) | self._others
        # Channels with the same panel can share a batch.
        self.panel: Hashable = (classifier, *self._others)
        self._said.clear()
        for judge in self._others.values():
            judge.set_card(classifier.card if classifier else None)

    def renew(self, *, keep: bool) -> None:
        self._said.clear()
        self._defect_age = DefectAge(self.say)
        for judge in self.judges.values():
            judge.renew(keep=keep)

    def _model_judge(self, classifier: Classifier) -> Judge:
        if not classifier.card.tracking:
            return ModelJudge(classifier)
        from ccqnet.edge_runtime.judges.model.tracked import TrackedJudge  # it loads scipy: 30 MB

        return TrackedJudge(classifier, self._setup, self._orders)

    def say(self, kind: Kind, message: str) -> None:
        """Each message is said once."""
        if message not in self._said:
            self._said.add(message)
            self._notices.append(Notice(kind=kind, message=message))

    def take_notices(self) -> list[Notice]:
        notices = self._notices
        return [notices.popleft() for _ in range(len(notices))] if notices else []

    def _stopped_level(self, windows: Windows) -> float | None:
        level = self._stopped_below
        for judge in self._others.values():
            level = judge.stopped_below(windows) if level is None else level
        return level


def checked_batch(assessors: Sequence[Assessor], runs: list[Windows]) -> Batch:
    """One run for each assessor, all of one rate and window length."""
    measures, rows = measure_runs(runs), rows_of(runs)
    count = len(measures)
    batch = Batch(
        runs,
        rows,
        measures,
        ["ok"] * count,
        np.full(count, MACHINE, np.int8),
        [math.nan] * count,
        [False] * count,
    )
    for assessor, windows, own, extremes in zip(
        assessors, runs, rows, run_extremes(measures, rows), strict=True
    ):
        shaft, level = assessor.shaft, assessor._stopped_below
        shaft.listen(windows, own, batch)
        if assessor._others:
            level = assessor._stopped_level(windows)
        if shaft.given_rpm != 0 and assessor._checks.passes(windows, extremes, level):
            continue
        batch.quality[own], sound = assessor._checks.check(windows, measures[own, :LEVEL_DB].tolist(), level)
        if HUM in sound:
            # What follows a shaft's harmonics is no hum, however low they lie.
            sound = [
                MACHINE if each == HUM and known and shaft.settings.tachometer is None else each
                for each, known in zip(sound, batch.measured[own], strict=True)
            ]
        batch.sound[own] = sound if shaft.given_rpm != 0 else [max(each, AT_REST) for each in sound]
    return batch


def assess(assessors: Sequence[Assessor], runs: list[Windows]) -> list[Verdicts]:
    """As for `checked_batch`, and the assessors have the same panel."""
    batch = checked_batch(assessors, runs)
    opinions: dict[str, Opinion] = {}
    columns = {"sound": batch.sound}
    for name, judge in assessors[0].judges.items():
        if judge.needs_running:
            batch.running = RUNNING[deciding_rules(columns)]
        opinion = opinions[name] = judge.judge([assessor.judges[name] for assessor in assessors], batch)
        columns[name] = opinion.says
        if isinstance(opinion, ModelOpinion):
            batch.recognised = opinion.recognises()
        elif isinstance(opinion, BaselineOpinion) and "model" in columns:
            columns["model"] = np.where(opinion.trusts_model, columns["model"], NOTHING)
    hesitant = _heed_the_motion(assessors, batch, opinions.get("baseline"), columns)
    if diagnosis := opinions.get("diagnosis"):
        if isinstance(model := opinions.get("model"), ModelOpinion):
            columns["model"] = heeded_model(columns["model"], model, diagnosis)
        if "baseline" in columns:
            ages = [assessor._defect_age for assessor in assessors]
            columns["baseline"] = heeded_baseline(columns["baseline"], diagnosis, batch, ages)
    rules = deciding_rules(columns)
    batch.running = RUNNING[rules]
    ruling = Ruling(batch, opinions, rules, hesitant)
    return list(map(Verdicts, [assessor.channel for assessor in assessors], repeat(ruling), runs, batch.rows))


def _heed_the_motion(
    assessors: Sequence[Assessor],
    batch: Batch,
    baseline: Opinion | None,
    columns: dict[str, NDArray[np.int8]],
) -> set[int]:
    """Add the column of starts and stops. Returns the rows at which it is too early to tell."""
    remarks = baseline.remarks if isinstance(baseline, BaselineOpinion) else None
    hesitant = set(remarks.hesitant if remarks else ())
    if batch.running is None:
        batch.running = RUNNING[deciding_rules(columns)]
    for assessor, rows in () if batch.running.all() else zip(assessors, batch.rows, strict=True):
        if (
            assessor.shaft.tracked_rpm
            and not batch.running[rows.stop - 1]
            and batch.quality[rows.stop - 1] != "clipped"
        ):
            assessor.shaft.tracked_rpm = None  # what still rings in a stopped machine is no shaft
    if (motions := follow_motions([assessor._motion for assessor in assessors], batch)) is not None:
        if remarks:
            motions[remarks.insistent] = STEADY
        hesitant |= set(np.flatnonzero(motions == WAVERING).tolist()) - set(remarks.harsh if remarks else ())
        columns["motion"] = motions
        batch.running = RUNNING[deciding_rules(columns)]
    return hesitant
