"""Every value that is published about a channel. The page, the metrics and each protocol read this table.

PLC programs rely on every register and code here: a new one takes a free place, and none ever moves.
"""

from typing import Literal, NamedTuple

from ccqnet.edge_runtime.common.events import ALARM_KINDS
from ccqnet.edge_runtime.common.stage import STAGES


class Tag(NamedTuple):
    type: type
    # Whose field of this name it is: that of the latest verdict while it is valid, of the vibration while the
    # level is true, of the channel's status while that is fresh, or of its bearing's life, which always
    # stands. `tag_values` works out the rest.
    of: Literal["verdict", "vibration", "status", "life", "alarms", "derived"]
    # Offsets in the channel's Modbus block. At `register` stands a flag, a word's position in `codes`, a
    # label's number, or a number times `scale`. At `wide` stands the float or the count, in 32 bits.
    register: int | None = None
    scale: int = 1
    wide: int | None = None
    codes: tuple[str | None, ...] = ()
    metric: str = ""  # the help text of its Prometheus gauge, if it has one
    trend: tuple[str, str | None] | None = None  # its name and unit as a trend; None is the signal's unit


_CONDITIONS = (
    "no_verdict",
    "healthy",
    "stopped",
    "unknown_condition",
    "bearing_fault",
    "run_up",
    "coast_down",
)
_HEALTHS = (None, "ok", "maintenance_required", "out_of_specification", "function_check", "failure")
_QUALITIES = (
    None,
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
)
_ALARM_STATES = ("normal", "unacknowledged", "acknowledged", "returned_unacknowledged", "shelved")
_UNITS = (None, "g", "m/s²", "V", "mm/s", "mg", "mm/s²", "in/s²", "m/s", "in/s", "mV")

PUBLISHED = {
    "valid": Tag(bool, "derived", 1, metric="1 while fresh verdicts come from a sound signal"),
    "condition": Tag(str, "derived", 2, codes=_CONDITIONS, metric="1 for the machine's present condition"),
    "health": Tag(str, "derived", 3, codes=_HEALTHS, metric="1 for the health of the sensor and its link"),
    "connected": Tag(bool, "derived", 5, metric="1 while the source's link is up"),
    **{kind.tag: Tag(bool, "alarms", kind.register) for kind in ALARM_KINDS.values()},
    "unacknowledged": Tag(bool, "alarms", 10, metric="1 while an alarm waits to be acknowledged"),
    "shelved": Tag(bool, "alarms", 11, metric="1 while an alarm is shelved"),
    "alarm_state": Tag(str, "alarms", 12, codes=_ALARM_STATES),
    "alarm_severity": Tag(str, "alarms", 13, codes=("", "info", "low", "medium", "high", "critical")),
    "alarm_label": Tag(str, "alarms", 14),
    "alarm_message": Tag(str, "alarms"),
    "label": Tag(str, "verdict", 15),
    "confidence": Tag(float, "verdict", 20, 1000, 40),
    "fault_evidence": Tag(float, "verdict", 21, 1000, 42, metric="Evidence for any named fault, from 0 to 1"),
    "novelty": Tag(float, "verdict", 22, 100, 44, metric="How unfamiliar to the model; the threshold is 1"),
    "departure": Tag(float, "verdict", 23, 100, 46, metric="How far from the baseline; the threshold is 1"),
    "evidence": Tag(str, "verdict"),
    "unit": Tag(str, "vibration", 17, codes=_UNITS),
    "rms": Tag(float, "vibration", 24, 1000, 48, metric="RMS of the last second", trend=("rms", None)),
    "peak": Tag(float, "vibration", 25, 100, 50, metric="Peak of the last second"),
    "crest_factor": Tag(float, "vibration", 26, 100, 52, metric="Peak over RMS of the last second"),
    "kurtosis": Tag(
        float, "vibration", 27, 100, 54, metric="Kurtosis of the last second", trend=("kurtosis", "")
    ),
    "velocity_rms_mm_s": Tag(
        float,
        "vibration",
        28,
        100,
        56,
        metric="Velocity RMS after ISO 20816, in mm/s",
        trend=("velocity", "mm/s"),
    ),
    "iso_zone": Tag(str, "vibration", 16, codes=(None, "A", "B", "C", "D")),
    "quality": Tag(str, "derived", 4, codes=_QUALITIES),
    "rpm": Tag(float, "status", 29, 1, 58, metric="Shaft speed", trend=("rpm", "rpm")),
    "rate_hz": Tag(float, "derived", wide=60, metric="The source's sample rate"),
    "verdict_count": Tag(int, "derived", wide=62),
    "lost_samples": Tag(int, "derived", wide=64),
    "model": Tag(str, "derived"),
    "bearing": Tag(str, "derived"),
    "stage": Tag(str, "life", 18, codes=(None, *STAGES), metric="1 for the bearing's present stage"),
    "stage_finding": Tag(str, "derived", 30),
    "stage_reason": Tag(str, "derived"),
    "rise_db": Tag(float, "life", wide=66, metric="Level over that when new, in dB", trend=("rise", "dB")),
    "running_h": Tag(float, "derived", wide=68, metric="Hours that this bearing has been heard running"),
    "speed_source": Tag(str, "status", 31, codes=(None, "stated", "tracked", "tachometer")),
    "cause": Tag(str, "verdict", 32, codes=(None, "unbalance", "misalignment", "looseness", "lubrication")),
}
