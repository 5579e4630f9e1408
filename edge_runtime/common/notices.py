"""Makes events of notices, and sums up those that would flood."""

import time
from dataclasses import dataclass, field

from ccqnet.edge_runtime.common.events import KINDS, Event, Kind, Notice, Severity, rfc3339, sentence

BURST = 5
INTERVAL_S = 60.0


def noted(
    kind: Kind,
    message: str,
    *,
    channel: str = "",
    severity: Severity | None = None,
    label: str | None = None,
    utc: float | None = None,
) -> Event:
    """An event that is no alarm: nothing clears it, and nobody need acknowledge it."""
    return Event(
        time=rfc3339(time.time() if utc is None else utc),
        channel=channel,
        event="noted",
        kind=kind,
        severity=severity or KINDS[kind].severity,
        label=label,
        message=message,
    )


@dataclass(slots=True)
class _Held:
    latest: Notice
    channels: set[str] = field(default_factory=set)
    count: int = 0
    lost_samples: int = 0


class Throttle:
    """For each channel and kind, `BURST` notices pass at once, and then one in every `INTERVAL_S`."""

    def __init__(self) -> None:
        self._paid_until: dict[tuple[str, Kind], float] = {}
        self._held: dict[tuple[str, Kind], _Held] = {}

    def add(self, channel: str, notice: Notice, now: float) -> list[Event]:
        # An overload strikes all channels at once, so they share one allowance.
        key = ("" if notice.kind == "overload" else channel, notice.kind)
        held = self._held.setdefault(key, _Held(notice))
        held.latest = notice
        held.channels.add(channel)
        held.count += 1
        held.lost_samples += notice.lost_samples or 0
        return [self._release(key, now)] if self._may_pass(key, now) else []

    def due(self, now: float, *, everything: bool = False) -> list[Event]:
        return [self._release(key, now) for key in list(self._held) if everything or self._may_pass(key, now)]

    def _may_pass(self, key: tuple[str, Kind], now: float) -> bool:
        return self._paid_until.get(key, now) - now <= (BURST - 1) * INTERVAL_S

    def _release(self, key: tuple[str, Kind], now: float) -> Event:
        self._paid_until[key] = max(now, self._paid_until.get(key, now)) + INTERVAL_S
        held = self._held.pop(key)
        message = sentence(held.latest.message)
        if held.count > 1:
            spread = f" on {len(held.channels)} channels" if len(held.channels) > 1 else ""
            lost = f", with {held.lost_samples} samples lost in all" if held.lost_samples else ""
            message = f"{message} This is the latest of {held.count} such notices{spread}{lost}."
        channel = held.channels.pop() if len(held.channels) == 1 else ""
        return noted(held.latest.kind, message, channel=channel, utc=held.latest.utc)
