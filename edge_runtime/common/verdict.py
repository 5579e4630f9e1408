"""What the pipeline says about one window."""

from typing import Literal

import msgspec

# Anything but "ok" means that the window has no bearing verdict. "overflow": the model's output was not
# finite. "learning": the signal is sound, but the baseline or the diagnosis has not seen enough of it yet.
# "unlearnt_speed": it does not fit the baseline, which knows nothing of this speed.
Quality = Literal[
    "ok",
    "non_finite",
    "flat",
    "stuck",
    "clipped",
    "drifting",
    "stopped",
    "overflow",
    "learning",
    "run_up",
    "coast_down",
    "unlearnt_speed",
]
# A sound signal of a turning machine, that gets no verdict.
UNJUDGED: tuple[Quality, ...] = ("learning", "run_up", "coast_down", "unlearnt_speed")
# What a departure is consistent with, other than a damaged bearing.
Cause = Literal["unbalance", "misalignment", "looseness", "lubrication"]
Condition = Literal["healthy", "fault", "unknown"]


class Verdict(msgspec.Struct, frozen=True, kw_only=True):
    # The window's edges in the channel's own time, counted from its first sample.
    start_s: float
    end_s: float
    quality: Quality
    # None when the quality is not "ok". "unknown" is a signal that fits no class, or no baseline.
    condition: Condition | None = None
    # A class of the model, a finding, "healthy" or "unknown". None when the quality is not "ok".
    label: str | None = None
    confidence: float = 0.0
    # Unfamiliar to the model or, with a baseline, a departure from it.
    novel: bool = False
    # From 0 to 1, what alarms add up: the evidence for any fault that has a name, and for a signal that is
    # unfamiliar. Their sum is at most 1, and the rest is evidence of health.
    fault_evidence: float = 0.0
    unknown_evidence: float = 0.0
    # The model's own answer, in the order of its labels, whether or not the verdict trusts it.
    probabilities: tuple[float, ...] = ()
    # Scores whose threshold is 1, where there is a model and a baseline.
    novelty: float | None = None
    departure: float | None = None
    # One sentence of evidence for the operator, from the baseline or the diagnosis.
    evidence: str = ""
    # Unix time of the window's last sample, in the daemon.
    end_utc: float | None = None
    # The shaft's speed, where a tachometer or the vibration itself tells it.
    rpm: float | None = None
    cause: Cause | None = None
