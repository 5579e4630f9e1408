"""A channel's status in plain words, and how much attention it needs."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec

from ccqnet.edge_runtime.alarms.alarm import SEVERITY_RANK
from ccqnet.edge_runtime.common.events import KINDS, sentence
from ccqnet.edge_runtime.common.status import AlarmStatus, ChannelStatus
from ccqnet.edge_runtime.common.tags import Value, tag_values
from ccqnet.edge_runtime.judges.diagnosis.finding import PLACES

# Worst first: the severities of a standing alarm, then the states that have none.
LEVELS = (*reversed(SEVERITY_RANK), "watch", "doubt", "returned", "shelved", "normal", "stopped")
_CAUSE = re.compile("consistent with [a-z ]+(?=:)")
_WEAR: dict[Value, int] = {"failing": 3, "damaged": 2, "watch": 1}
# What a tile and the list of alarms show.
_BRIEF = ("name", "bearing", "axes", "level", "title", "detail", "alarms")
_BRIEF_TAGS = ("condition", "stage", "unacknowledged", "rms", "unit")
_LABELS: dict[Any, str] = {
    **PLACES,
    None: "",
    "unknown": "",
    "flat": "flat signal",
    "stuck": "stuck signal",
    "clipped": "clipped signal",
    "drifting": "drifting bias",
    "non_finite": "not a number",
    "no_signal": "no signal",
    "damaged": "place unclear",
    "zone_c": "zone C",
    "zone_d": "zone D",
}


def summarise(statuses: Iterable[ChannelStatus], stale: bool) -> list[dict[str, Any]]:
    """Worst first, and otherwise in the order of the config."""
    channels = [_channel(status, stale) for status in statuses]
    return sorted(channels, key=_rank)


def abridge(channels: list[dict[str, Any]], name: str) -> list[dict[str, Any]]:
    """Leaves whole only the bearing that has that name or axis, or the only one that there is."""
    bearings = {each["bearing"] for each in channels}
    if len(bearings) > 1:
        bearings = {each["bearing"] for each in channels if name in (each["name"], each["bearing"])}
    return [
        each
        if each["bearing"] in bearings
        else {key: each[key] for key in _BRIEF} | {"tags": {tag: each["tags"][tag] for tag in _BRIEF_TAGS}}
        for each in channels
    ]


def _rank(channel: dict[str, Any]) -> tuple[int, int, int, bool]:
    """Damage comes first even while its alarm is shelved: the bearing is no better for that."""
    level, wear = LEVELS.index(channel["level"]), _WEAR.get(channel["tags"]["stage"], 0)
    return -wear if wear >= _WEAR["damaged"] else 0, level, -wear, not channel["tags"]["unacknowledged"]


def describe_alarm(alarm: AlarmStatus, channel: str) -> dict[str, Any]:
    levels = {"shelved": "shelved", "returned_unacknowledged": "returned"}
    return msgspec.structs.asdict(alarm) | {
        "channel": alarm.channel or channel,
        "level": levels.get(alarm.state, alarm.severity),
        "title": KINDS[alarm.kind].title,
        "detail": _LABELS.get(alarm.label, alarm.label) or _cause_in(alarm.message),
        "recording": alarm.recording and Path(alarm.recording).name,
    }


def _cause_in(message: str) -> str:
    return found[0] if (found := _CAUSE.search(message)) else ""


def _channel(status: ChannelStatus, stale: bool) -> dict[str, Any]:
    tags = tag_values(status, stale)
    alarms = [describe_alarm(alarm, status.channel) for alarm in status.alarms]
    # A latched alarm stands though its cause is gone, and a shelved one though it is silent.
    standing = [each for each in alarms if each["active"] or each["kind"] == status.condition]
    if standing:
        worst, *others = standing
        level, title, reason = worst["level"], worst["title"], worst["message"]
        notes = [worst["detail"], *(each["title"].lower() for each in others)]
    else:
        level, title, reason = _without_alarm(status, tags)
        notes = ["check the sensor"] if tags["health"] == "maintenance_required" else []
    if level in ("normal", "stopped", "shelved") and any(each["level"] == "returned" for each in alarms):
        level = "returned"
        notes.append("was in alarm")
    if level in ("normal", "stopped") and status.life and status.life.stage == "watch":
        notes.append("stopped" if level == "stopped" else "")
        level, title, reason = "watch", "Watch", sentence(status.life.reason)
    if tags["shelved"]:
        notes.append("shelved" if standing and standing[0]["state"] == "shelved" else "has a shelved alarm")
    probabilities = _believed_probabilities(status) if tags["valid"] else ()
    return {
        "name": status.channel,
        "bearing": tags["bearing"],
        "level": level,
        "title": title,
        "detail": ", ".join(filter(None, notes)),
        "reason": reason,
        "tags": tags,
        "link": status.link,
        "life": status.life,
        "axes": status.axes,
        "alarms": alarms,
        "labels": status.labels,
        "probabilities": [round(float(probability), 4) for probability in probabilities],
    }


def _believed_probabilities(status: ChannelStatus) -> tuple[float, ...]:
    """Empty where the model's answer is not the verdict: a model of another rig is sure of nonsense."""
    verdict = status.verdict
    if verdict is None or not verdict.probabilities or (verdict.novelty or 0) > 1:
        return ()
    _, answer = max(zip(verdict.probabilities, status.labels, strict=False), default=(0, None))
    return verdict.probabilities if answer == verdict.label else ()


def _without_alarm(status: ChannelStatus, tags: dict[str, Value]) -> tuple[str, str, str]:
    """The level, the title and the reason."""
    evidence = sentence(status.verdict.evidence) if status.verdict else ""
    if tags["condition"] == "healthy":
        # Within a baseline, a healthy verdict may yet carry a defect that the diagnosis finds.
        departure = status.verdict.departure if status.verdict else None
        remark = evidence if departure is not None and departure <= 1 else ""
        return "normal", "Healthy", remark or "The signal is sound, and shows no sign of a bearing fault."
    if tags["condition"] == "stopped":
        return "stopped", "Stopped", f"The machine does not turn, so it is not judged. {evidence}".strip()
    if tags["health"] == "failure":
        return "doubt", "No signal", "No usable signal arrives. Check the sensor and its link."
    if status.verdict is None:
        return "doubt", "Starting", "Waiting for the first signal."
    if tags["quality"] in ("run_up", "coast_down"):
        title = "Running up" if tags["quality"] == "run_up" else "Coasting down"
        return "stopped", title, "The machine is judged again once it runs steadily."
    if tags["quality"] == "unlearnt_speed":
        return "doubt", "Speed not learnt", evidence
    if tags["quality"] == "learning":
        return "doubt", "Learning", evidence or "More signal is needed for a verdict."
    return "doubt", "No verdict", evidence or "The latest signal is not enough to judge the machine by."
