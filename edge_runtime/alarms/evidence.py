"""What a run of abnormal verdicts adds up to, and how to put it to an operator."""

from collections import Counter
from collections.abc import Sequence

from msgspec.structs import replace

from ccqnet.card import UNKNOWN
from ccqnet.edge_runtime.common.stage import Stage
from ccqnet.edge_runtime.common.verdict import Cause, Verdict

# The label of a sensor fault in which samples come, but never a whole window.
NO_SIGNAL = "no_signal"
_REMEDIES: dict[Cause, str] = {
    "unbalance": "Look for dirt on the rotor or a lost part, and balance it.",
    "misalignment": "Check the coupling and the alignment of the shafts.",
    "looseness": "Check the bolts, the foundation and the bearing's fit.",
    "lubrication": "Check the lubricant; if that does not help, suspect early wear.",
}
# The label of a bearing fault whose place is not known.
UNPLACED = "damaged"
_ACTIONS = {
    None: "Plan an inspection of the bearing.",
    "damaged": "It is damaged: plan to replace it.",
    "failing": "It is failing: replace it now.",
}


class Tally:
    """Evidence summed over time, so that no single window decides what an alarm is called."""

    def __init__(self) -> None:
        self.total_s = 0.0
        self._fault_s = self._unknown_s = 0.0
        self._votes = Counter[str]()
        self._latest: dict[str, Verdict] = {}
        self._causes = Counter[Cause | None]()
        self._latest_of_cause: dict[Cause | None, Verdict] = {}

    def add(self, verdict: Verdict, step_s: float, labels: Sequence[str]) -> None:
        """`labels` are those of the verdict's probabilities."""
        self.total_s += step_s
        self._fault_s += verdict.fault_evidence * step_s
        self._unknown_s += verdict.unknown_evidence * step_s
        if verdict.condition == "healthy" and verdict.probabilities:
            # Healthy is the likeliest class, but less likely than the faults together.
            faults = [
                each for each in zip(verdict.probabilities, labels, strict=True) if each[1] != verdict.label
            ]
            confidence, label = max(faults)
            verdict = replace(verdict, condition="fault", label=label, confidence=confidence)
        label = verdict.label if verdict.condition == "fault" and verdict.label else UNKNOWN
        self._votes[label] += 1
        self._latest[label] = verdict
        if label == UNKNOWN:
            self._causes[verdict.cause] += 1
            self._latest_of_cause[verdict.cause] = verdict

    def label(self) -> str:
        """The commonest fault, or "unknown" where the evidence for that outweighs all faults together."""
        faults = [label for label, _ in self._votes.most_common() if label != UNKNOWN]
        if faults and (self._fault_s >= self._unknown_s or UNKNOWN not in self._votes):
            return faults[0]
        return UNKNOWN

    def share(self, label: str | None) -> float:
        return self._votes[label or UNKNOWN] / self._votes.total()

    def cause(self) -> Cause | None:
        """What most of an unknown condition is consistent with."""
        return self._causes.most_common(1)[0][0] if self.label() == UNKNOWN else None

    def latest(self) -> Verdict:
        """The latest verdict with the leading label."""
        return self._latest_of_cause[cause] if (cause := self.cause()) else self._latest[self.label()]


def names_a_cause(message: str) -> bool:
    return "consistent with" in message


def machine_message(label: str, latest: Verdict, stage: Stage | None) -> str:
    if label != UNKNOWN:
        return fault_message(
            label, latest.evidence, stage, f"The model's confidence is {latest.confidence:.0%}."
        )
    if latest.cause:
        return f"The vibration is {latest.evidence}. {_REMEDIES[latest.cause]}"
    grounds = _grounds(latest.evidence, "It fits nothing that the model was trained on.")
    return f"Unfamiliar vibration. {grounds} Inspect the machine and the sensor's mounting."


def fault_message(label: str, evidence: str, stage: Stage | None, otherwise: str = "") -> str:
    place = "place unclear" if label == UNPLACED else label
    return f"Bearing fault: {place}. {_grounds(evidence, otherwise)} {_ACTIONS[stage]}"


def _grounds(evidence: str, otherwise: str) -> str:
    return f"Evidence: {evidence.rstrip('.')}." if evidence else otherwise
