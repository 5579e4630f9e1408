"""The one place where checks, the model's answer, the baseline and the diagnosis become a verdict."""

import math
from collections import deque
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, TypeVar

from ccqnet.bearing import DEFECTS
from ccqnet.block import Block
from ccqnet.card import UNKNOWN, ModelCard
from ccqnet.dsp.bands import STOPPED_BELOW
from ccqnet.edge_runtime.common.events import Kind, Notice
from ccqnet.edge_runtime.common.settings import Settings
from ccqnet.edge_runtime.common.verdict import Condition, Quality, Verdict
from ccqnet.edge_runtime.judges.baseline import BaselineSettings
from ccqnet.edge_runtime.judges.baseline.comparison import Comparison
from ccqnet.edge_runtime.judges.baseline.keeper import Keeper, windows_from
from ccqnet.edge_runtime.judges.diagnosis import Diagnoser, DiagnosisSettings, Finding
from ccqnet.edge_runtime.judges.diagnosis.findings import Findings
from ccqnet.edge_runtime.windows.checks import (
    ADVICE,
    LEVEL_DB,
    RMS,
    CheckSettings,
    SignalChecks,
    Sound,
    measures_of,
)
from ccqnet.edge_runtime.windows.windows import Windows
from ccqnet.errors import ModelError

SETTINGS: tuple[type[Settings], ...] = (CheckSettings, BaselineSettings, DiagnosisSettings)

HEALTHY = "healthy"
# Unless something surely strikes, an undecided diagnosis is too weak for an alarm, and is no sign of health.
_UNDECIDED_EVIDENCE = 0.4
_NOISE = (
    "the signal is plain noise, as from a sensor on a stopped machine; "
    "if the machine is running, set stopped_below to an RMS under this signal's"
)

_DEFECT_OF_WORD = {"ir": "inner", "or": "outer", "roller": "ball"} | {str(d): str(d) for d in DEFECTS}

_S = TypeVar("_S", bound=Settings)


class _Answer(NamedTuple):
    """The fields of a verdict that are a matter of judgement."""

    quality: Quality
    evidence: str = ""
    condition: Condition | None = None
    label: str | None = None
    confidence: float = 0.0
    fault_evidence: float = 0.0
    unknown_evidence: float = 0.0


def _unknown(score: float, evidence: str) -> _Answer:
    """`score` is a novelty or a departure, above 1. At that limit, the confidence is one half."""
    return _Answer("ok", evidence, "unknown", UNKNOWN, 1 - 0.5 / (score * score), 0.0, 1.0)


def _by_model(card: ModelCard, probabilities: list[float], evidence: str) -> _Answer:
    confidence = max(probabilities)
    label = card.labels[probabilities.index(confidence)]
    healthy = 0.0 if card.healthy_label is None else probabilities[card.labels.index(card.healthy_label)]
    condition: Condition = "healthy" if label == card.healthy_label else "fault"
    return _Answer("ok", evidence, condition, label, confidence, max(0.0, 1 - healthy))


def _by_finding(finding: Finding, evidence: str) -> _Answer:
    name, confidence = finding.finding, finding.confidence
    if name == "undecided":
        weight = 1.0 if finding.strikes else _UNDECIDED_EVIDENCE
        return _Answer("ok", evidence, "unknown", name, confidence, 0.0, weight)
    if name == HEALTHY:
        return _Answer("ok", evidence, "healthy", name, confidence)
    return _Answer("ok", evidence, "fault", name, confidence, 1.0)


def _names_defect(finding: Finding) -> bool:
    return finding.finding not in (HEALTHY, "undecided")


@lru_cache(maxsize=1024)
def _defects_in(label: str) -> frozenset[str]:
    """The places that a label such as `outer_007`, `InnerRace` or `IR2` speaks of."""
    from ccqnet.readers.names import words_of  # a daemon on a live source starts without the readers

    return frozenset(filter(None, map(_DEFECT_OF_WORD.get, words_of(label))))


def _overrules(finding: Finding, card: ModelCard, answer: _Answer) -> bool:
    """A model that never met a defect at one place takes it for the nearest that it knows, and is sure."""
    never_met = not any(finding.finding in _defects_in(label) for label in card.labels)
    return never_met and bool(_defects_in(answer.label or ""))


def _pick(settings: Sequence[Settings], kind: type[_S]) -> _S:
    return next((entry for entry in settings if isinstance(entry, kind)), None) or kind()


class Assessor:
    """Judges one channel.

    With a `state_dir`, as in the daemon, a baseline that does not fit the signal gives unknown verdicts that
    say why. Without one, `assess` raises `ModelError`.
    """

    def __init__(
        self,
        channel: str,
        card: ModelCard | None,
        settings: Sequence[Settings] = (),
        state_dir: Path | None = None,
    ) -> None:
        self.channel, self._card, self._unattended = channel, card, state_dir is not None
        self._notices: deque[Notice] = deque()
        self._said: set[str] = set()
        self._checks = SignalChecks()
        self._stopped_below = _pick(settings, CheckSettings).stopped_below
        baseline, diagnosis = _pick(settings, BaselineSettings), _pick(settings, DiagnosisSettings)
        self._keeper = None
        if baseline.enabled:
            self._keeper = Keeper(channel, card, baseline, self._stopped_below, state_dir, self._say)
        self.diagnoser = Diagnoser(diagnosis) if diagnosis.enabled else None
        self._findings = Findings(self.diagnoser) if self.diagnoser else None

    def set_card(self, card: ModelCard | None) -> None:
        self._card = card
        self._said.clear()
        if self._keeper:
            self._keeper.set_card(card)

    def observe(self, block: Block) -> None:
        """Take every raw block, before the windows that it completes."""
        if self._findings:
            self._findings.observe(block)

    def take_notices(self) -> list[Notice]:
        return [self._notices.popleft() for _ in range(len(self._notices))]

    def _say(self, kind: Kind, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._notices.append(Notice(kind=kind, message=message))

    def assess(self, windows: Windows) -> list[Verdict]:
        keeper, measures = self._keeper, measures_of(windows)
        comparison = keeper.comparison(windows) if keeper else None
        if keeper and keeper.refusal and not self._unattended:
            self._notices.clear()
            raise ModelError(keeper.refusal)
        stopped_below = self._stopped_below
        if stopped_below is None and comparison:
            stopped_below = comparison.stopped_below
        rows = measures[:, :LEVEL_DB].tolist()
        judged = self._checks.judge(windows, rows, stopped_below)

        verdicts = self._learn(keeper, windows, judged) if keeper and keeper.learning else []
        if verdicts:
            first = len(verdicts)
            windows, measures = windows_from(windows, first), measures[first:]
            rows, judged = rows[first:], judged[first:]
            comparison = keeper.comparison(windows) if keeper else None

        count = len(rows)
        departures: Sequence[float | None] = [None] * count
        sentences = [""] * count
        if comparison:
            departures, sentences = comparison.compare(measures[:, LEVEL_DB:])
        answers: list[list[float]] = [[]] * count
        novelties: list[float | None] = [None] * count
        if self._card and windows.probabilities is not None and windows.novelty is not None:
            answers, novelties = windows.probabilities.tolist(), windows.novelty.tolist()

        for start_s, row, (quality, sound), probabilities, novelty, departure, sentence in zip(
            windows.start_s, rows, judged, answers, novelties, departures, sentences, strict=True
        ):
            end_s = start_s + windows.duration_s
            finding = self._findings.at(end_s) if self._findings else None
            overflowed = novelty is not None and not math.isfinite(sum(probabilities) + novelty)
            if overflowed:
                probabilities, novelty = [], None
            answer = self._unsound(quality, sound, row[RMS], comparison, departure, stopped_below)
            if answer:
                probabilities, novelty, departure = [], None, None
            elif overflowed and (keeper is None or keeper.model_at_home):
                answer = _Answer("overflow", ADVICE["overflow"])
            elif departure is not None:
                answer = self._by_baseline(departure, sentence, sound, probabilities, novelty, finding)
            elif keeper:
                answer = _unknown(1.0, keeper.refusal)
            else:
                answer = self._without_baseline(probabilities, novelty, finding)
            verdicts.append(_verdict(windows, start_s, answer, probabilities, novelty, departure))
        return verdicts

    def _learn(self, keeper: Keeper, windows: Windows, judged: list[tuple[Quality, Sound]]) -> list[Verdict]:
        """Verdicts on the first of the windows, as many as the baseline takes to learn from."""
        # Nobody vouches that the machine runs at the first start, so what may be hum is not learnt.
        halted = self.diagnoser is not None and self.diagnoser.rpm == 0
        qualities: list[Quality] = [
            "stopped" if quality == "ok" and (halted or sound != "machine") else quality
            for quality, sound in judged
        ]
        progress, verdicts = keeper.progress, []
        for start_s, (quality, sound) in zip(
            windows.start_s[: keeper.learn(windows, qualities)], judged, strict=False
        ):
            if self._findings:
                self._findings.at(start_s + windows.duration_s)
            answer = self._unsound(quality, sound, 0.0, None, None, None) or _Answer("learning", progress)
            verdicts.append(_verdict(windows, start_s, answer, [], None, None))
        return verdicts

    def _unsound(
        self,
        quality: Quality,
        sound: Sound,
        rms: float,
        comparison: Comparison | None,
        departure: float | None,
        stopped_below: float | None,
    ) -> _Answer | None:
        """Why a window can have no bearing verdict, if there is a reason."""
        if quality != "ok":
            answer = _Answer(quality, ADVICE[quality])
        elif self.diagnoser and self.diagnoser.rpm == 0:
            answer = _Answer("stopped", "the shaft's speed is 0")
        elif comparison and departure is not None:
            limit = comparison.stopped_rms if sound == "machine" else comparison.quietest_rms
            if stopped_below is not None or departure <= 1 or rms >= limit:
                return None
            answer = _Answer("stopped", "the signal is far below the baseline: " + ADVICE["stopped"])
        elif sound == "machine" or (self._card and rms >= self._card.thresholds.get(STOPPED_BELOW, math.inf)):
            return None
        else:
            answer = _Answer("stopped", _NOISE)
        # The strikes of a growing defect are what clips first. The diagnosis allows for clipping, and would
        # never reach a finding if each such window made it start again.
        if self.diagnoser and answer.quality != "clipped":
            self.diagnoser.forget()
        return answer

    def _without_baseline(
        self, probabilities: list[float], novelty: float | None, finding: Finding | None
    ) -> _Answer:
        if self._card and novelty is not None:
            # A diagnosis lags the model by seconds, so its "healthy" is no evidence about a new fault.
            evidence = finding.sentence if finding and _names_defect(finding) else ""
            if novelty > 1:
                return _unknown(novelty, evidence)
            answer = _by_model(self._card, probabilities, evidence)
            if evidence and answer.condition == "healthy":
                return _unknown(1.0, f"the model hears a healthy bearing, yet the diagnosis finds {evidence}")
            if finding and evidence and _overrules(finding, self._card, answer):
                return _by_finding(finding, evidence)
            return answer
        if finding:
            return _by_finding(finding, finding.sentence)
        if self.diagnoser:
            return _Answer("learning", f"the diagnosis waits for {self.diagnoser.waiting_for}")
        return _Answer("learning", "there is no model, baseline or bearing to judge the signal by")

    def _by_baseline(
        self,
        departure: float,
        sentence: str,
        sound: Sound,
        probabilities: list[float],
        novelty: float | None,
        finding: Finding | None,
    ) -> _Answer:
        card = self._card if self._keeper and self._keeper.model_at_home else None
        defect = finding if finding and _names_defect(finding) else None
        if departure <= 1:
            evidence = ""
            if defect:
                evidence = f"the signal fits the baseline, yet the diagnosis finds {defect.sentence}"
                self._say(
                    "baseline",
                    f"the signal fits the baseline, yet the diagnosis finds a defect ({defect.finding}); "
                    "the bearing may have had it when the baseline was learnt",
                )
            label = card.healthy_label if card else HEALTHY
            return _Answer("ok", evidence, "healthy", label, 1 - 0.5 * departure**2)
        if sound != "machine":
            return _unknown(departure, sentence)
        if defect:
            sentence = f"{defect.sentence}; {sentence}"
        if card and novelty is not None and novelty <= 1:
            answer = _by_model(card, probabilities, sentence)
            if answer.condition == "fault" and not (defect and _overrules(defect, card, answer)):
                return answer._replace(unknown_evidence=1 - answer.fault_evidence)
        return _by_finding(defect, sentence) if defect else _unknown(departure, sentence)


def _verdict(
    windows: Windows,
    start_s: float,
    answer: _Answer,
    probabilities: list[float],
    novelty: float | None,
    departure: float | None,
) -> Verdict:
    end_s = start_s + windows.duration_s
    quality, evidence, condition, label, confidence, fault_evidence, unknown_evidence = answer
    return Verdict(
        start_s=start_s,
        end_s=end_s,
        end_utc=None if windows.utc_offset_s is None else windows.utc_offset_s + end_s,
        quality=quality,
        condition=condition,
        label=label,
        confidence=confidence,
        novel=label == UNKNOWN or (quality == "ok" and departure is not None and departure > 1),
        fault_evidence=fault_evidence,
        unknown_evidence=unknown_evidence,
        probabilities=tuple(probabilities),
        novelty=novelty,
        departure=departure,
        evidence=evidence,
    )
