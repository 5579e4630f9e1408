"""The verdicts on a batch, kept as arrays. A `Verdict` is made only for a window that someone asks about."""

import math
from collections.abc import Container, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import NDArray

from ccqnet.card import UNKNOWN
from ccqnet.edge_runtime.common.verdict import Condition, Quality, Verdict
from ccqnet.edge_runtime.judges.baseline.judge import BaselineOpinion
from ccqnet.edge_runtime.judges.contract import FAULT, HEALTHY, OFF_RANGE, OTHER_FAULT, UNFAMILIAR, Opinion
from ccqnet.edge_runtime.judges.diagnosis import Finding
from ccqnet.edge_runtime.judges.diagnosis.judge import DiagnosisOpinion
from ccqnet.edge_runtime.judges.model.judge import ModelOpinion
from ccqnet.edge_runtime.pipeline.precedence import COLUMNS, RULES, Rule
from ccqnet.edge_runtime.windows.checks import ADVICE
from ccqnet.edge_runtime.windows.windows import Batch, Windows

_CONDITIONS: dict[int, Condition] = {HEALTHY: "healthy", FAULT: "fault"}
_DEPARTING = (UNFAMILIAR, OTHER_FAULT, OFF_RANGE)
_NOT_COMPARED = ("stopped", "run_up", "coast_down")
_HESITATION = 0.4
# By judge and rule: the verdict is what that judge says.
_DECIDES = {name: np.array([(rule.outcome, rule.by) == ("own", name) for rule in RULES]) for name in COLUMNS}


class Ruling:
    """A batch, what each judge said of it, and the rule that decides each window."""

    def __init__(
        self,
        batch: Batch,
        opinions: Mapping[str, Opinion],
        rules: NDArray[np.int8],
        hesitant: Container[int] = (),
    ) -> None:
        """At `hesitant` rows the next moments may explain what is wrong, so its evidence raises no alarm."""
        self.batch, self.opinions, self.hesitant = batch, opinions, hesitant
        self.model = cast(ModelOpinion | None, opinions.get("model"))
        self.baseline = cast(BaselineOpinion | None, opinions.get("baseline"))
        self.diagnosis = cast(DiagnosisOpinion | None, opinions.get("diagnosis"))
        self._rules = rules

    @cached_property
    def doubts(self) -> list[float]:
        """[N]: the evidence against health where the verdict is healthy, and infinity where it is not."""
        doubts = np.full(len(self.batch), np.inf)
        for name, opinion in self.opinions.items():
            np.copyto(doubts, opinion.doubt, where=_DECIDES[name][self._rules] & (opinion.says == HEALTHY))
        listed: list[float] = doubts.tolist()
        return listed

    def verdict(self, row: int, windows: Windows, start_s: float) -> Verdict:
        rule, end_s = RULES[self._rules.item(row)], start_s + windows.duration_s
        end_utc = None if windows.utc_offset_s is None else windows.utc_offset_s + end_s
        if rule.outcome == "unsound":
            quality = self.batch.quality[row]
            return Verdict(
                start_s=start_s, end_s=end_s, end_utc=end_utc, quality=quality, evidence=ADVICE[quality]
            )
        evidence = rule.text and self._evidence(rule, row)
        departure = (
            self.baseline.departure.item(row)
            if self.baseline and rule.outcome not in _NOT_COMPARED
            else math.nan
        )
        rpm = self.batch.rpm[row] if self.batch.measured[row] and rule.outcome != "stopped" else None
        if rule.outcome not in ("own", "unknown"):
            return Verdict(
                start_s=start_s,
                end_s=end_s,
                end_utc=end_utc,
                quality=rule.outcome,
                departure=None if math.isnan(departure) else departure,
                evidence=evidence,
                rpm=rpm,
            )

        says, confidence, doubt = UNFAMILIAR, 0.5, 1.0
        if by := self.opinions.get(rule.by):
            says, confidence, doubt = by.says.item(row), by.confidence.item(row), by.doubt.item(row)
        condition = _CONDITIONS.get(says, "unknown") if rule.outcome == "own" else "unknown"
        label = self._label(rule.by, row) if rule.outcome == "own" else UNKNOWN
        fault_evidence = 0.0 if condition == "unknown" else doubt
        weight = _HESITATION if row in self.hesitant and condition != "healthy" else 1.0
        probabilities, novelty = self.model.answer(row) if self.model else ((), None)
        return Verdict(
            start_s=start_s,
            end_s=end_s,
            end_utc=end_utc,
            quality="ok",
            condition=condition,
            label=label,
            confidence=confidence,
            novel=label == UNKNOWN or departure > 1,
            fault_evidence=weight * fault_evidence,
            # A departure is all evidence: what has no name is unknown.
            unknown_evidence=weight * ((1.0 if departure > 1 else doubt) - fault_evidence),
            probabilities=probabilities,
            novelty=novelty,
            departure=None if math.isnan(departure) else departure,
            evidence=evidence,
            rpm=rpm,
            cause=self.baseline.remarks.causes.get(row) if self.baseline and label == UNKNOWN else None,
        )

    def _label(self, by: str, row: int) -> str:
        if by == "baseline" and self.model and self.baseline and self.baseline.trusts_model[row]:
            return self.model.card.healthy_label or self.baseline.label(row)
        return self.opinions[by].label(row)

    def _evidence(self, rule: Rule, row: int) -> str:
        baseline, diagnosis = self.baseline, self.diagnosis
        if rule.text == "{own}":
            return self.opinions[rule.by].evidence(row)
        return rule.text.format(
            own=rule.by and self.opinions[rule.by].evidence(row),
            defect=diagnosis.evidence(row) if diagnosis and diagnosis.says[row] == FAULT else "",
            departure=baseline.evidence(row) if baseline and baseline.says[row] in _DEPARTING else "",
        ).strip("; ")


class Verdicts:
    """The verdicts on one channel's run of windows, in order."""

    __slots__ = ("channel", "rows", "ruling", "windows")

    def __init__(self, channel: str, ruling: Ruling, windows: Windows, rows: slice) -> None:
        self.channel = channel
        self.ruling = ruling
        self.windows = windows
        self.rows = rows

    def __len__(self) -> int:
        return len(self.windows.start_s)

    def __iter__(self) -> Iterator[Verdict]:
        verdict, windows = self.ruling.verdict, self.windows
        return (
            verdict(row, windows, start_s) for row, start_s in enumerate(windows.start_s, self.rows.start)
        )

    def parts(self, span_s: float) -> Iterator["Verdicts"]:
        """Shorter runs of about that span. Of their `windows`, only the times are their own."""
        starts_s = self.windows.start_s
        size = max(1, round(span_s * (len(starts_s) - 1) / (starts_s[-1] - starts_s[0] or 1)))
        for first in range(0, len(starts_s), size):
            windows = replace(self.windows, start_s=starts_s[first : first + size])
            row = self.rows.start + first
            yield Verdicts(self.channel, self.ruling, windows, slice(row, row + len(windows.start_s)))

    def are_healthy(self, doubt_below: float) -> bool:
        return max(self.ruling.doubts[self.rows]) < doubt_below

    def last(self) -> Verdict:
        return self.ruling.verdict(self.rows.stop - 1, self.windows, self.windows.start_s[-1])

    def last_speed_and_departure(self) -> tuple[float | None, float | None]:
        """Of a run that is healthy, without the cost of its last verdict."""
        batch, baseline, row = self.ruling.batch, self.ruling.baseline, self.rows.stop - 1
        rpm = batch.rpm[row] if batch.measured[row] else None
        return rpm, baseline.departure.item(row) if baseline else None

    @property
    def measures(self) -> NDArray[np.floating]:
        """[k, measures], from `measure_windows`."""
        return self.ruling.batch.measures[self.rows]

    @property
    def qualities(self) -> list[Quality]:
        """[k], by the signal checks alone."""
        return self.ruling.batch.quality[self.rows]

    @property
    def running(self) -> NDArray[np.bool_]:
        """[k]: the windows that are sound, and of a running machine."""
        assert self.ruling.batch.running is not None
        return self.ruling.batch.running[self.rows]

    @property
    def finding(self) -> Finding | None:
        """The diagnosis's, at the last window."""
        diagnosis = self.ruling.diagnosis
        return diagnosis.findings[self.rows.stop - 1] if diagnosis else None
