"""One alarm's life after ISA-18.2: raised, acknowledged, cleared, shelved."""

import time
from collections.abc import Callable, Container, Iterable
from typing import Any, get_args

import msgspec

from ccqnet.edge_runtime.common.events import Change, Event, Kind, Severity, rfc3339, sentence
from ccqnet.edge_runtime.common.stage import Stage
from ccqnet.edge_runtime.common.status import AlarmState, AlarmStatus

SEVERITY_RANK: dict[Severity, int] = {severity: rank for rank, severity in enumerate(get_args(Severity))}


class Cause(msgspec.Struct, frozen=True, kw_only=True):
    kind: Kind
    severity: Severity
    message: str
    label: str | None = None
    confidence: float | None = None
    model: str | None = None
    recording: str | None = None
    stage: Stage | None = None


class AlarmRecord(msgspec.Struct, kw_only=True):
    """All that an alarm must remember across a restart. The journal stores it."""

    channel: str
    name: str  # among the alarms of its channel
    cause: Cause
    since: str = ""
    active: bool = False  # the cause is there
    raised: bool = False  # active, or latched
    announced: bool = False  # its "raised" has been sent, and no "cleared" since
    acknowledged: bool = True
    shelved_until_utc: float | None = None
    shelved_for_s: float = 0.0
    held_by: tuple[str, ...] = ()  # of a bearing's alarm: who finds its cause

    @property
    def state(self) -> AlarmState:
        if self.shelved_until_utc is not None:
            return "shelved"
        if self.raised:
            return "acknowledged" if self.acknowledged else "unacknowledged"
        return "normal" if self.acknowledged else "returned_unacknowledged"

    def status(self) -> AlarmStatus:
        return AlarmStatus(
            kind=self.cause.kind,
            state=self.state,
            active=self.active,
            severity=self.cause.severity,
            label=self.cause.label,
            message=self.cause.message,
            since=self.since,
            shelved_until=None if self.shelved_until_utc is None else rfc3339(self.shelved_until_utc),
            recording=self.cause.recording,
            channel=self.channel,
            stage=self.cause.stage,
        )


# Takes an alarm's new record with the events that tell of it, to be stored together or not at all.
Commit = Callable[[list[Event], AlarmRecord], None]


class Alarm:
    def __init__(self, record: AlarmRecord, commit: Commit, *, latch: bool = False) -> None:
        self.record = record
        self._commit, self._latch = commit, latch
        self._events: list[Event] = []
        # The shelf runs on the monotonic clock, and a wall clock set back during a restart cannot stretch it.
        left_s = min((record.shelved_until_utc or 0) - time.time(), record.shelved_for_s)
        self._shelf_ends = time.monotonic() + left_s

    @property
    def shelved(self) -> bool:
        return self.record.shelved_until_utc is not None

    def activate(self, cause: Cause, utc: float) -> None:
        record = self.record
        record.active = True
        if not record.raised:
            record.raised, record.acknowledged = True, False
            record.cause, record.since = cause, rfc3339(utc)
            self._announce(utc)
        self._save()

    def change(self, cause: Cause, utc: float) -> None:
        """The same alarm with a new cause. A worse one must be acknowledged anew."""
        record = self.record
        if is_worse(cause, record.cause):
            record.acknowledged = False
        record.cause = cause
        if record.announced:
            self._tell("changed", cause.message, utc)
        self._save()

    def deactivate(self, message: str, utc: float, *, acknowledged: bool = False) -> None:
        record = self.record
        record.active = False
        record.acknowledged |= acknowledged or not record.announced
        if record.acknowledged or not self._latch:
            self._clear(message, utc)
        self._save()

    def acknowledge(self, user: str, reason: str = "") -> bool:
        """False if there was nothing to acknowledge."""
        record = self.record
        if record.acknowledged:
            return False
        record.acknowledged = True
        self._tell_act("acknowledged", f"Acknowledged by {user}.", user, reason)
        if record.raised and not record.active:
            self._clear("The latched alarm is acknowledged, and its cause is gone.", time.time())
        self._save()
        return True

    def shelve(self, user: str, duration_s: float, reason: str = "") -> None:
        record, now = self.record, time.time()
        record.shelved_until_utc, record.shelved_for_s = now + duration_s, duration_s
        record.since = record.since or rfc3339(now)
        self._shelf_ends = time.monotonic() + duration_s
        self._tell_act("shelved", f"Shelved by {user} until {rfc3339(now + duration_s)}.", user, reason)
        self._save()

    def unshelve(self, user: str | None, reason: str = "") -> None:
        self.record.shelved_until_utc = None
        message = f"Taken off the shelf by {user}." if user else "Its time on the shelf is up."
        self._tell_act("unshelved", message, user, reason)
        self._announce(time.time())
        self._save()

    def expire(self, now: float) -> None:
        if self.shelved and now >= self._shelf_ends:
            self.unshelve(None)

    def _announce(self, utc: float) -> None:
        record = self.record
        if record.raised and not record.announced and not self.shelved:
            record.announced = True
            self._tell("raised", record.cause.message, utc)

    def _clear(self, message: str, utc: float) -> None:
        if self.record.announced:
            self._tell("cleared", message, utc, confidence=None)
        self.record.raised = self.record.announced = False

    def _tell_act(self, change: Change, message: str, user: str | None, reason: str) -> None:
        self._tell(change, with_reason(message, reason), time.time(), user=user, reason=reason or None)

    def _tell(self, change: Change, message: str, utc: float, **fields: Any) -> None:
        fields = msgspec.structs.asdict(self.record.cause) | fields | {"message": message}
        self._events.append(Event(time=rfc3339(utc), channel=self.record.channel, event=change, **fields))

    def _save(self) -> None:
        events, self._events = self._events, []
        self._commit(events, self.record)


def with_reason(message: str, reason: str) -> str:
    """For the sinks that show the message alone."""
    return f"{message} {sentence(f'Reason: {reason}')}" if reason else message


def clear_orphans(
    records: Iterable[AlarmRecord], watched: Container[tuple[str, str]], commit: Commit
) -> None:
    """Clear the alarms that nothing else could ever clear. `watched` has the channel and name of the rest."""
    message = "What this alarm watched is no longer in the config. The cause may still be there."
    for record in records:
        if record.channel and (record.channel, record.name) not in watched and record.state != "normal":
            record.shelved_until_utc, record.held_by = None, ()
            Alarm(record, commit).deactivate(message, time.time(), acknowledged=True)


def is_worse(new: Cause, old: Cause) -> bool:
    named_at_last = (old.kind, new.kind) == ("unknown_condition", "bearing_fault")
    now_failing = new.stage == "failing" != old.stage
    return named_at_last or now_failing or SEVERITY_RANK[new.severity] > SEVERITY_RANK[old.severity]
