"""Stages, spans of time and ratios, as a planner says them."""

from ccqnet.bearing import Defect
from ccqnet.edge_runtime.common.stage import Stage
from ccqnet.edge_runtime.judges.diagnosis.finding import PLACES

ACTIONS: dict[Stage, str] = {
    "learning": "Keep measuring: there is too little past to judge by.",
    "normal": "No action is needed. Keep measuring.",
    "watch": "Look at it: check lubrication, load, speed and the sensor's mounting, and measure more often.",
    "damaged": "Plan to replace the bearing, and measure more often until then.",
    "failing": "Replace the bearing now.",
}

_UNITS = ((86400.0, "days"), (3600.0, "hours"), (60.0, "minutes"))


def unit_of_time(seconds: float) -> tuple[float, str]:
    """The length in seconds and the name of the unit that suits such a span."""
    return next(((length, name) for length, name in _UNITS if seconds >= 2 * length), (1.0, "seconds"))


def span(seconds: float) -> str:
    """Such as "3 days" or "2.5 hours"."""
    length, name = unit_of_time(seconds)
    count = round(seconds / length, 1 if seconds < 10 * length else 0)
    return f"{count:g} {name[:-1] if count == 1 else name}"


def place(finding: Defect | None) -> str:
    """To follow a stage, as in "damaged, outer race"."""
    return f", {PLACES[finding]}" if finding else ""


def times(rise_db: float) -> str:
    ratio = 10 ** (rise_db / 20)
    return f"{ratio:.1f} times" if ratio < 9.95 else f"{ratio:.0f} times"
