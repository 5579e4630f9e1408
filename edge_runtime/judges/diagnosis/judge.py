"""The diagnosis as a judge: each window gets the finding on the signal up to its end."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress, count
from operator import is_not

import numpy as np
from numpy.typing import NDArray

from ccqnet.block import Block, Samples
from ccqnet.edge_runtime.judges.contract import (
    FAULT,
    HEALTHY,
    LEARNING,
    UNFAMILIAR,
    UNSURE,
    Judge,
    Opinion,
    Setup,
    pick,
)
from ccqnet.edge_runtime.judges.diagnosis import Diagnoser, DiagnosisSettings, Finding
from ccqnet.edge_runtime.windows.windows import Batch, Windows

# The label of a bearing that is surely damaged, at a place that is not clear.
DAMAGED = "damaged"
# Unless something surely strikes, an undecided diagnosis is too weak for an alarm, and is no sign of health.
_DOUBT = np.zeros(FAULT + 1)
_DOUBT[[UNSURE, UNFAMILIAR, FAULT]] = 0.4, 1, 1


@dataclass
class DiagnosisOpinion(Opinion):
    findings: list[Finding | None]  # [N]


def _says(finding: Finding | None) -> int:
    if finding is None:
        return LEARNING
    if finding.finding != "undecided":
        return HEALTHY if finding.finding == "healthy" else FAULT
    return FAULT if finding.damaged else UNFAMILIAR if finding.strikes else UNSURE


class DiagnosisJudge(Judge):
    needs_running = True

    def __init__(self, setup: Setup) -> None:
        self._diagnoser = Diagnoser(pick(setup.settings, DiagnosisSettings), setup.shaft, setup.chores)
        self._heard = (0.0, 0)  # the rate, and the number of the next sample
        # The samples and measures of runs that end before the next analysis. They are fed as one.
        self._waiting: list[tuple[Samples, NDArray[np.floating]]] = []

    def renew(self, *, keep: bool) -> None:
        self._waiting.clear()
        self._diagnoser.forget()

    @classmethod
    def judge(cls, judges: Sequence["DiagnosisJudge"], batch: Batch) -> DiagnosisOpinion:
        assert batch.running is not None
        # The strikes of a growing defect are what clips first. The diagnosis allows for clipping, and would
        # never reach a finding if each such window made it start again.
        breaks = [row for row in np.flatnonzero(~batch.running).tolist() if batch.quality[row] != "clipped"]
        findings: list[Finding | None] = []
        waiting: list[str] = []
        for judge, windows, rows in zip(judges, batch.runs, batch.rows, strict=True):
            own = breaks and [
                row - rows.start
                for row in breaks[bisect_left(breaks, rows.start) : bisect_left(breaks, rows.stop)]
            ]
            findings += judge._follow(windows, batch.measures[rows], own)
            waiting += [judge._diagnoser.waiting_for] * len(windows.start_s)

        def label(row: int) -> str:
            name = finding.finding if (finding := findings[row]) else "undecided"
            return DAMAGED if name == "undecided" and says[row] == FAULT else name

        def evidence(row: int) -> str:
            finding = findings[row]
            return finding.sentence if finding else f"the diagnosis waits for {waiting[row]}"

        # Most windows have the finding of the one before.
        changes = [0, *compress(count(1), map(is_not, findings, findings[1:]))]
        distinct, lengths = [findings[row] for row in changes], np.diff([*changes, len(findings)])
        says = np.array(list(map(_says, distinct)), np.int8).repeat(lengths)
        confidence = np.array([each.confidence if each else 0.0 for each in distinct]).repeat(lengths)
        return DiagnosisOpinion(says, confidence, _DOUBT[says], label, evidence, findings)

    def _follow(
        self, windows: Windows, measures: NDArray[np.floating], breaks: list[int]
    ) -> list[Finding | None]:
        """Feed the run in as few pieces as give each window its finding. It starts anew after `breaks`."""
        diagnoser, starts_s, duration_s = self._diagnoser, windows.start_s, windows.duration_s
        rate_hz, index = self._heard
        if (
            (windows.rate_hz, windows.fresh_index) == self._heard
            and not (breaks or windows.after_gap)
            and diagnoser.shaft.given_rpm
            and starts_s[-1] + duration_s < diagnoser.due_s
        ):
            self._waiting.append((fresh := windows.fresh, measures))
            self._heard = rate_hz, index + len(fresh)
            return [diagnoser.latest] * len(starts_s)
        if self._waiting:
            samples, earlier = map(np.concatenate, zip(*self._waiting, strict=True))
            diagnoser.feed(Block(samples, rate_hz, index - len(samples)), earlier)
            self._waiting.clear()
        # A new model's first windows go back over samples that were heard already.
        if rate_hz != windows.rate_hz or not 0 <= index - windows.fresh_index <= len(windows.fresh):
            index = windows.fresh_index
        findings: list[Finding | None] = []
        while (first := len(findings)) < len(starts_s):
            last = bisect_left(starts_s, diagnoser.due_s - duration_s, first, len(starts_s) - 1)
            if first == 0 and windows.after_gap:
                last = 0
            broken = (position := bisect_left(breaks, first)) < len(breaks) and breaks[position] <= last
            if broken:
                last = breaks[position]
            findings += [diagnoser.latest] * (last - first)
            block = windows.fresh_until(index, starts_s[last] + duration_s)
            diagnoser.feed(block, measures[first : last + 1])
            index += len(block.samples)
            findings.append(diagnoser.latest)
            if broken:
                diagnoser.forget()
        self._heard = windows.rate_hz, index
        return findings
