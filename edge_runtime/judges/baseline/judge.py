"""One channel's baseline as a judge: loaded, or learnt at the first start and when an operator says so."""

import threading
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ccqnet.card import ModelCard
from ccqnet.edge_runtime.common.verdict import Quality
from ccqnet.edge_runtime.judges.baseline.axes import Axis
from ccqnet.edge_runtime.judges.baseline.comparison import Comparison, departures_of
from ccqnet.edge_runtime.judges.baseline.files import BaselineFiles
from ccqnet.edge_runtime.judges.baseline.learning import LEAST_WINDOWS, Learner, joined, summary
from ccqnet.edge_runtime.judges.baseline.settings import BaselineSettings
from ccqnet.edge_runtime.judges.baseline.stored import Baseline, fingerprint
from ccqnet.edge_runtime.judges.baseline.watch import Remarks, Watch
from ccqnet.edge_runtime.judges.contract import (
    HEALTHY,
    LEARNING,
    OFF_RANGE,
    OTHER_FAULT,
    STOPPED,
    UNABLE,
    UNFAMILIAR,
    Judge,
    Opinion,
    Setup,
    beyond_limit,
    pick,
)
from ccqnet.edge_runtime.windows.checks import ADVICE, CheckSettings
from ccqnet.edge_runtime.windows.measures import LEVEL_DB, RMS
from ccqnet.edge_runtime.windows.windows import AT_REST, MACHINE, UNSOUND, Batch, Windows
from ccqnet.errors import CcqnetError, ModelError

# One failure may be a run-up. After this many, the channel must not seem to be in good hands.
_FAILURES_TO_ALARM = 2
# In place of a file, a baseline is learnt for as long as that one was, within these limits.
_LEAST_LEARN_S, _MOST_LEARN_S = 5.0, 60.0
_MOST_TOGETHER = 16  # windows of one run; a longer one is cheap enough by itself
_FAR_BELOW = "the signal is far below the baseline: " + ADVICE["stopped"]


@dataclass
class BaselineOpinion(Opinion):
    departure: NDArray[np.floating]  # [N], with its limit at 1; NaN where nothing was compared
    trusts_model: NDArray[np.bool_]  # [N]: the model knew this rig as healthy while the baseline was learnt
    remarks: Remarks


class BaselineJudge(Judge):
    def __init__(self, setup: Setup) -> None:
        self._settings = settings = pick(setup.settings, BaselineSettings)
        self._stopped_below = pick(setup.settings, CheckSettings).stopped_below
        self._say, self._unattended = setup.say, setup.state_dir is not None
        self._shaft = setup.shaft
        self._card: ModelCard | None = None
        self._learner: Learner | None = None
        self._fitted_to: tuple[float, str | None, float] | None = None
        self._comparison: Comparison | None = None
        self._failures = 0
        # Why the baseline is of no use for the present signal, or cannot be learnt from it.
        self._refusal = ""
        self._trusts_model = False
        self._files = BaselineFiles(settings, setup.channel, setup.state_dir)
        self._path = self._files.present
        self._baseline = self._files.load(pick(setup.settings, Axis))
        self._learning_level = self._stopped_below  # the RMS under which nothing is learnt
        self._earlier: Baseline | None = None  # stays normal beside what is being learnt
        learnt_s = sum(state.seconds for state in self._baseline.states) if self._baseline else 0.0
        self._learn_s = settings.baseline_learn_s or min(max(round(learnt_s), _LEAST_LEARN_S), _MOST_LEARN_S)
        if (due := self._files.due()) or self._baseline is None:
            self.renew(keep=bool(due and due.keep))

    def renew(self, *, keep: bool) -> None:
        if self._stopped_below is None and (before := self._comparison or self._baseline):
            self._learning_level = before.stopped_below
        self._earlier = (self._baseline or self._earlier) if keep else None
        self._baseline = self._comparison = self._fitted_to = None
        self._learner, self._failures, self._refusal = Learner(self._card, self._learning_level), 0, ""
        self._say(
            "baseline", f"learning the baseline from the next {self._learn_s:g} s of running; no verdict yet"
        )

    @classmethod
    def judge(cls, judges: Sequence["BaselineJudge"], batch: Batch) -> BaselineOpinion:
        count = len(batch)
        says, departure = np.full(count, UNABLE, np.int8), np.full(count, np.nan)
        stopped_rms, quietest_rms = np.zeros(count), np.zeros(count)
        trusts = np.repeat([each._trusts_model for each in judges], [len(run.start_s) for run in batch.runs])
        sentences, remarks = [""] * count, Remarks()
        fitting = _fit_together(judges, batch, departure)
        for run, (judge, windows, rows) in enumerate(zip(judges, batch.runs, batch.rows, strict=True)):
            if run in fitting:
                judge._watch.pass_by(batch, run)
                continue
            if judge._learner:
                progress = f"learning the baseline: {judge._learner.seconds:.0f} of {judge._learn_s:g} s"
                learnt = slice(rows.start, rows.start + judge._learn(batch, run))
                says[learnt], sentences[learnt] = LEARNING, [progress] * (learnt.stop - learnt.start)
                rows = slice(learnt.stop, rows.stop)
                trusts[learnt], trusts[rows] = False, judge._trusts_model
            if (comparison := judge._fitted(windows)) is None:
                sentences[rows] = [judge._refusal] * (rows.stop - rows.start)
                continue
            departure[rows], sentences[rows] = judge._watch.compare(batch, run, rows, remarks)
            if judge._stopped_below is None and comparison.stopped_below is None:
                stopped_rms[rows], quietest_rms[rows] = comparison.stopped_rms, comparison.quietest_rms

        departs = departure > 1
        says[departure <= 1], says[departs] = HEALTHY, UNFAMILIAR
        confidence = np.where(departs, beyond_limit(departure), 1 - 0.5 * np.fmin(departure, 1) ** 2)
        if departs.any():
            least_rms = np.where(batch.sound == MACHINE, stopped_rms, quietest_rms)
            says[departs & (batch.measures[:, RMS] < least_rms)] = STOPPED
        for row in remarks.causes:
            says[row] = OTHER_FAULT if says[row] == UNFAMILIAR else says[row]
        for row in remarks.off_range:
            if says[row] == UNFAMILIAR:
                says[row], departure[row] = OFF_RANGE, np.nan
        return BaselineOpinion(
            says,
            confidence,
            (says != HEALTHY).astype(float),
            lambda row: "healthy",
            lambda row: _FAR_BELOW if says[row] == STOPPED else sentences[row],
            departure,
            trusts,
            remarks,
        )

    def nearest_bands(self, bands_db: NDArray[np.floating]) -> tuple[list[float], list[float]] | None:
        """As the comparison's, and None while there is none. Safe from any thread."""
        comparison = self._comparison
        return comparison.nearest_bands(bands_db) if comparison else None

    def stopped_below(self, windows: Windows) -> float | None:
        comparison = self._fitted(windows)
        return comparison.stopped_below if comparison else self._learning_level if self._learner else None

    def set_card(self, card: ModelCard | None) -> None:
        self._card = card
        if self._learner:
            self._learner.set_card(card)
        elif self._baseline:
            tried = self._baseline.model
            same = bool(card and tried and tried.fingerprint == fingerprint(card))
            self._trusts_model = bool(same and tried and tried.at_home)
            if card and not same:
                self._say(
                    "baseline",
                    "the baseline has not tried this model, so the model has no say; "
                    "learn the baseline again with it",
                )

    def _learn(self, batch: Batch, run: int) -> int:
        """Learn from the first of a run's windows, as many as are still needed.

        Returns how many of them go without a verdict for that: none while there is a refusal.
        """
        windows, rows, taken = batch.runs[run], batch.rows[run], 0
        # Nobody vouches that the machine runs at the first start, so what may be hum is not learnt.
        qualities: list[Quality] = [
            quality if sound in (MACHINE, UNSOUND) else "stopped"
            for quality, sound in zip(batch.quality[rows], batch.sound[rows].tolist(), strict=True)
        ]
        hop_s = windows.start_s[1] - windows.start_s[0] if len(qualities) > 1 else windows.duration_s
        while (learner := self._learner) and taken < len(qualities):
            wanted = max(1, int((self._learn_s - learner.seconds - windows.duration_s) / hop_s))
            try:
                learner.add(batch, run, qualities[taken : taken + wanted], taken)
                if learner.seconds >= self._learn_s and learner.count >= 1.5 * LEAST_WINDOWS:
                    self._adopt(learner.finish())
            except ModelError as error:
                self._say("baseline", f"cannot learn the baseline, and starts again: {error}")
                self._learner, self._failures = Learner(self._card, self._learning_level), self._failures + 1
                if self._failures >= _FAILURES_TO_ALARM:
                    self._refusal = f"the machine is not watched, as its baseline cannot be learnt: {error}"
            taken += wanted
        return 0 if self._refusal else min(taken, len(qualities))

    def _adopt(self, baseline: Baseline) -> None:
        baseline = joined(self._earlier, baseline) if self._earlier else baseline
        self._baseline, self._learner, self._refusal, self._path = baseline, None, "", self._files.learnt
        self.set_card(self._card)
        kept = f"; kept in {self._path}" if self._path else ""
        self._say("baseline", f"learnt the baseline: {summary(baseline)}{kept}")
        if self._path:
            # The daemon's loop must never wait for a disk. The process does wait for this thread as it ends.
            threading.Thread(target=self._save, args=(baseline,), name="save baseline").start()

    def _save(self, baseline: Baseline) -> None:
        try:
            self._files.save(baseline)
        except CcqnetError as error:
            self._say("storage_fault", f"the baseline will be lost at the next start: {error}")

    def _fitted(self, windows: Windows) -> Comparison | None:
        """None while learning, and for a signal that the baseline does not fit."""
        signal = windows.rate_hz, windows.unit, windows.duration_s
        if self._baseline and signal != self._fitted_to:
            self._fitted_to, self._comparison, self._refusal = signal, None, ""
            try:
                self._comparison = Comparison(self._baseline, *signal, self._settings.baseline_tolerance)
                self._watch = Watch(self._baseline, self._comparison, windows.unit, self._shaft, self._say)
            except ModelError as error:
                self._refusal = f"{self._path}: {error}" if self._path else str(error)
            if self._refusal and not self._unattended:
                raise ModelError(self._refusal)
            for caveat in self._comparison.caveats if self._comparison else [self._refusal]:
                self._say("baseline", caveat)
        return self._comparison


def _fit_together(judges: Sequence[BaselineJudge], batch: Batch, departure: NDArray[np.floating]) -> set[int]:
    """The runs of which no more is to be said than their `departure`, which is filled in. Most are such."""
    groups: dict[tuple[int, ...], tuple[list[Comparison], list[int], list[int]]] = defaultdict(
        lambda: ([], [], [])
    )
    runs = set()
    for run, (judge, windows, rows) in enumerate(zip(judges, batch.runs, batch.rows, strict=True)):
        count = rows.stop - rows.start
        comparison = judge._fitted(windows) if count <= _MOST_TOGETHER else None
        if comparison and judge._watch.is_routine(batch, run):
            comparisons, counts, members = groups[comparison.packed.shape]
            comparisons.append(comparison)
            counts.append(count)
            members += range(rows.start, rows.stop)
            runs.add(run)
    for comparisons, counts, members in groups.values():
        chosen = slice(None) if len(members) == len(batch) else np.array(members)
        departure[chosen] = departures_of(comparisons, counts, batch.measures[chosen, LEVEL_DB:])
    if runs and (amiss := np.flatnonzero(~(departure <= 1) | (batch.sound >= AT_REST))).size:
        runs -= set(np.searchsorted([rows.stop for rows in batch.rows], amiss, "right").tolist())
    return runs
