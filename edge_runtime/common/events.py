"""What the daemon tells the outside world."""

from datetime import datetime, timezone
from typing import TYPE_CHECKING, Literal, NamedTuple

import msgspec

from ccqnet.edge_runtime.common.stage import Stage

EVENT_SCHEMA = 1

Change = Literal["raised", "cleared", "acknowledged", "shelved", "unshelved", "changed", "noted"]
Severity = Literal["info", "low", "medium", "high", "critical"]


class KindOfEvent(NamedTuple):
    severity: Severity  # unless the config or the event says otherwise
    title: str = ""  # on the page, for one that can stand
    # For the alarms of a channel: which of them it is, its flag among the tags, and that flag's register.
    alarm: str = ""
    tag: str = ""
    register: int | None = None


KINDS = {
    # An unknown condition that gets a name is still the same alarm.
    "bearing_fault": KindOfEvent("high", "Bearing fault", "machine", "bearing_alarm", 6),
    "unknown_condition": KindOfEvent("medium", "Unfamiliar vibration", "machine", "unknown_alarm", 7),
    "sensor_fault": KindOfEvent("medium", "Sensor fault", "sensor", "sensor_alarm", 8),
    "link_lost": KindOfEvent("medium", "Link lost", "link", "link_alarm", 9),
    "vibration_limit": KindOfEvent("medium", "Vibration too high", "limit", "vibration_alarm", 19),
    "sink_fault": KindOfEvent("medium", "An output fails"),
    "storage_fault": KindOfEvent("medium", "Storage fails"),
    "overload": KindOfEvent("medium"),
    **dict.fromkeys(("data_gap", "source_warning", "clock_jump", "stage"), KindOfEvent("low")),
    **dict.fromkeys(
        ("machine_stopped", "baseline", "model", "bearing_replaced", "normal_added"), KindOfEvent("info")
    ),
}
ALARM_KINDS = {name: kind for name, kind in KINDS.items() if kind.alarm}
if TYPE_CHECKING:
    Kind = str
else:
    Kind = Literal[tuple(KINDS)]


class Event(msgspec.Struct, frozen=True, kw_only=True):
    schema: int = EVENT_SCHEMA
    # The journal sets both: `id` is unique across restarts and journals, `sequence` rises within one journal.
    id: str = ""
    sequence: int = 0
    time: str  # UTC, RFC 3339
    channel: str  # or a bearing of several axes; empty for an event of the daemon itself
    event: Change
    kind: Kind
    severity: Severity
    label: str | None = None
    confidence: float | None = None
    model: str | None = None
    message: str
    user: str | None = None  # who acted
    recording: str | None = None  # the saved signal around an alarm
    reason: str | None = None  # the user's, for acting
    stage: Stage | None = None  # the bearing's, where that is what the event tells of


class Notice(msgspec.Struct, frozen=True, kw_only=True):
    """Something that a source or the pipeline wants said. The daemon makes events of it, without flooding."""

    kind: Kind
    message: str
    # For "link_lost": "raised" when the link goes and "cleared" when it is back.
    event: Change = "noted"
    lost_samples: int | None = None
    utc: float | None = None  # when it happened, if that is not now


def rfc3339(unix_s: float) -> str:
    moment = datetime.fromtimestamp(unix_s, timezone.utc)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def sentence(text: str) -> str:
    """The text with a full stop, and with a capital unless it begins with a name or a path."""
    if text.partition(" ")[0].isalpha():
        text = text[0].upper() + text[1:]
    return f"{text.rstrip('.')}." if text else ""
