"""The tags of a channel. Modbus, OPC UA and MQTT all show these, under the same names and rules."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ccqnet.edge_runtime.common.events import ALARM_KINDS
from ccqnet.edge_runtime.common.published import PUBLISHED
from ccqnet.edge_runtime.common.status import ChannelStatus
from ccqnet.edge_runtime.common.verdict import UNJUDGED

# Rises when a tag changes its meaning or place. A new tag, register or code does not raise it.
MAP_VERSION = 1
# With no `publish` for this long, the pipeline has stalled and its last word is not to be trusted.
STALE_AFTER_S = 3.0

Value = bool | int | float | str | None

TAGS = {name: tag.type for name, tag in PUBLISHED.items()}
FLOAT32_MAX = 3.4e38


def tag_values(status: ChannelStatus, stale: bool) -> dict[str, Value]:
    """None where there is no value to be trusted. Alarms stand whatever happens to the signal."""
    valid = status.valid and not stale
    health = "failure" if stale else status.health
    connected = status.link.connected and not stale
    quality = status.verdict.quality if status.verdict and (connected or valid) else None
    # A stopped machine, or one whose baseline is being learnt, has no verdict but a true level.
    level = valid or (health != "failure" and quality in ("stopped", *UNJUDGED))
    unfounded = stale or (status.condition == "healthy" and not valid)
    alarms, life = status.alarms, status.life
    sounding = {alarm.kind for alarm in alarms if alarm.state in ("unacknowledged", "acknowledged")}
    worst = next((alarm for alarm in alarms if alarm.state != "shelved"), None)
    holders = {
        "verdict": status.verdict if valid else None,
        "vibration": status.vibration if level else None,
        "status": None if stale else status,
        "life": life,
    }
    values: dict[str, Value] = {
        **{name: getattr(holders.get(tag.of), name, None) for name, tag in PUBLISHED.items()},
        "valid": valid,
        "condition": "no_verdict" if unfounded else status.condition,
        "health": health,
        "connected": connected,
        **{kind.tag: name in sounding for name, kind in ALARM_KINDS.items()},
        "unacknowledged": any(alarm.state.endswith("unacknowledged") for alarm in alarms),
        "shelved": any(alarm.state == "shelved" for alarm in alarms),
        "alarm_state": worst.state if worst else "shelved" if alarms else "normal",
        "alarm_severity": worst.severity if worst else "",
        "alarm_label": (worst.label or "") if worst else "",
        "alarm_message": worst.message if worst else "",
        "quality": quality,
        "rate_hz": status.link.rate_hz,
        "verdict_count": status.verdict_count,
        "lost_samples": status.link.lost_samples + status.link.dropped_samples,
        "model": status.model or "",
        "bearing": status.bearing or status.channel,
        "stage_finding": (life.finding or "") if life else None,
        "stage_reason": life.sentence if life else None,
        "running_h": round(life.running_s / 3600, 2) if life else None,
    }
    for tag in _FLOAT_TAGS:
        if isinstance(value := values[tag], float | int):
            values[tag] = float(value) if abs(value) < FLOAT32_MAX else None
    return values


_FLOAT_TAGS = [tag for tag, kind in TAGS.items() if kind is float]


class Snapshot(NamedTuple):
    statuses: Mapping[str, ChannelStatus]
    heartbeat: int
    stale: bool


class LatestStatuses:
    """Hands statuses from the sink's thread to its server's, and tells when they have stopped coming."""

    def __init__(
        self,
        channels: Sequence[str],
        clock: Callable[[], float] = time.monotonic,
        *,
        first: Sequence[ChannelStatus] = (),
    ) -> None:
        self._clock = clock
        unheard = {channel: ChannelStatus(channel=channel, time="") for channel in channels}
        unheard |= {status.channel: status for status in first}
        # One tuple, replaced whole, so that no lock is needed.
        self._latest = (unheard, 0, clock())

    def put(self, statuses: Sequence[ChannelStatus]) -> None:
        known, heartbeat, _ = self._latest
        news = {status.channel: status for status in statuses if status.channel in known}
        self._latest = (known | news, heartbeat + 1, self._clock())

    def get(self) -> Snapshot:
        statuses, heartbeat, since = self._latest
        return Snapshot(statuses, heartbeat, heartbeat > 0 and self._clock() - since > STALE_AFTER_S)


@dataclass(frozen=True)
class Update:
    status: ChannelStatus
    values: dict[str, Value]
    changed: dict[str, Value]


class ChangeTracker:
    """What a peer has yet to be told: a change of state at once, and values that wander at an interval."""

    def __init__(self, interval_s: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._interval_s = interval_s
        self._clock = clock
        self._due = -math.inf
        self._seen: tuple[int, bool] | None = None
        self._heartbeat: int | None = None
        self._told: dict[str, tuple[object, dict[str, Value]]] = {}

    def take(self, snapshot: Snapshot) -> tuple[int | None, list[Update]]:
        """The heartbeat if it is to be sent, and the channels that have changed."""
        now, seen = self._clock(), (snapshot.heartbeat, snapshot.stale)
        due = now >= self._due and snapshot.heartbeat != self._heartbeat
        if seen == self._seen and not due:
            return None, []
        self._seen = seen
        if due:
            self._heartbeat = snapshot.heartbeat
            on_schedule = self._due + self._interval_s
            self._due = on_schedule if on_schedule > now else now + self._interval_s
        updates = []
        for channel, status in snapshot.statuses.items():
            link, standing = status.link, (status.alarms, status.life and status.life.stage)
            state = (snapshot.stale, status.valid, status.condition, status.health, link.connected, standing)
            told_state, told = self._told.get(channel, (None, {}))
            if due or state != told_state:
                values = tag_values(status, snapshot.stale)
                self._told[channel] = (state, values)
                if changed := {tag: value for tag, value in values.items() if told.get(tag, ...) != value}:
                    updates.append(Update(status, values, changed))
        return snapshot.heartbeat if due else None, updates
