"""The alarms that the axes of one bearing share: for the machine, the vibration's limit and the link."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from ccqnet.edge_runtime.alarms.alarm import Alarm, AlarmRecord, Cause, Commit, with_reason
from ccqnet.edge_runtime.alarms.evidence import UNPLACED, fault_message
from ccqnet.edge_runtime.alarms.settings import AlarmSettings
from ccqnet.edge_runtime.common.events import KINDS, Kind, rfc3339
from ccqnet.edge_runtime.common.notices import noted
from ccqnet.edge_runtime.common.stage import STAGES, Health, Stage

Stored = Mapping[tuple[str, str], AlarmRecord]
# Starts saving the signal around a time of the channel's own, and returns the file's path.
SaveSignal = Callable[[Kind, float], str | None]

# Holds the machine's alarm as an axis does. No channel can have this name.
_STAGE = " stage"
# A stage of "damaged" that follows an alarm within this time only confirms it.
_SAME_NEWS_S = 60.0
_RENEWED = {
    "bearing_replaced": "The bearing is replaced, says {}.",
    "normal_added": "This vibration is normal too, says {}.",
}


class Renewal(NamedTuple):
    """An operator's word that what was normal for a bearing has changed."""

    bearing: str
    kind: Kind  # "bearing_replaced" or "normal_added"
    user: str
    reason: str = ""

    @property
    def keeps_normal(self) -> bool:
        return self.kind == "normal_added"


def restore(name: str, kind: Kind, settings: AlarmSettings, stored: Stored) -> AlarmRecord:
    blank = Cause(kind=kind, severity=settings.severity_of(kind, None), message="")
    alarm = KINDS[kind].alarm
    return stored.get((name, alarm)) or AlarmRecord(channel=name, name=alarm, cause=blank)


class SharedAlarm(Alarm):
    """Active for as long as any of its holders finds its cause."""

    def __init__(self, record: AlarmRecord, commit: Commit, axes: Sequence[str], latch: bool = False) -> None:
        super().__init__(record, commit, latch=latch)
        known = tuple(holder for holder in record.held_by if holder in (*axes, _STAGE))
        # Where the record does not say, or the axes have changed, each of them must find the cause gone.
        record.held_by = (known or tuple(axes)) if record.active else ()

    def hold(self, holder: str, cause: Cause, utc: float) -> None:
        if holder not in self.record.held_by:
            self.record.held_by += (holder,)
        self.activate(cause, utc)

    def amend(self, cause: Cause) -> None:
        """A change that is no news."""
        self.record.cause = cause
        self._save()

    def release(self, holder: str, message: str, utc: float) -> None:
        self.record.held_by = tuple(each for each in self.record.held_by if each != holder)
        if self.record.held_by:
            self._save()
        else:
            self.deactivate(message, utc)


class BearingAlarms:
    """A channel that is no axis of a larger bearing is a bearing of one axis, under its own name."""

    def __init__(
        self,
        name: str,
        axes: Sequence[str],
        settings: AlarmSettings,
        stored: Stored,
        commit: Commit,
        save_signal: SaveSignal = lambda kind, at_s: None,
    ) -> None:
        def shared(kind: Kind, latch: bool = False) -> SharedAlarm:
            return SharedAlarm(restore(name, kind, settings, stored), commit, axes, latch)

        self.name, self.axes, self.settings, self.save_signal = name, tuple(axes), settings, save_signal
        self.machine = shared("bearing_fault", settings.latch)
        self.limit, self.link = shared("vibration_limit", settings.latch), shared("link_lost")
        self.on_renewal: list[Callable[[], None]] = []
        self._commit = commit
        self._watch_noted = False

    @property
    def stage(self) -> Stage | None:
        """That at which the bearing's past holds its alarm, whatever the latest seconds sound like."""
        record = self.machine.record
        return record.cause.stage if _STAGE in record.held_by else None

    @property
    def has_fault(self) -> bool:
        return self.machine.record.active and self.machine.record.cause.kind == "bearing_fault"

    def heard_on(self, axis: str | None) -> str:
        """To follow a message."""
        return f" Heard on {axis}." if axis and len(self.axes) > 1 else ""

    def follow(self, health: Health, model: str | None, at_s: float, utc: float) -> None:
        """Take a new stage, or a new finding. Only a renewal takes back `damaged` or `failing`."""
        if health.stage in ("damaged", "failing"):
            self._worsen(health, model, at_s, utc)
        elif health.stage == "watch" and not self._watch_noted and not self.machine.record.active:
            self._note_stage(health, f"Watch this bearing: {_why(health)}.{self.heard_on(health.axis)}", utc)
        elif health.stage == "normal" and self._watch_noted:
            self._note_stage(health, "The bearing is back to its normal.", utc)

    def _note_stage(self, health: Health, message: str, utc: float) -> None:
        self._watch_noted = health.stage == "watch"
        event = noted("stage", message, channel=self.name, label=health.finding, utc=utc)
        self._commit([replace(event, stage=health.stage)], self.machine.record)

    def _worsen(self, health: Health, model: str | None, at_s: float, utc: float) -> None:
        record = self.machine.record
        old = record.cause if record.raised else None
        placed = old if old and old.kind == "bearing_fault" and old.label != UNPLACED else None
        label = (placed and placed.label) or health.finding or UNPLACED
        stage = max(health.stage, self.stage or health.stage, key=STAGES.index)
        if old and (self.stage, old.label) == (stage, label):
            return
        if old:
            record.active, record.held_by = True, tuple(dict.fromkeys((*record.held_by, _STAGE)))
        if old and (old.label, stage) == (label, "damaged") and record.since > rfc3339(utc - _SAME_NEWS_S):
            self.machine.amend(replace(old, stage=stage))
            return
        cause = Cause(
            kind="bearing_fault",
            severity=self.settings.severity_of("bearing_fault", label, stage),
            label=label,
            confidence=placed.confidence if placed else None,
            model=model,
            message=fault_message(label, _why(health), stage) + self.heard_on(health.axis),
            recording=self.save_signal("bearing_fault", at_s),
            stage=stage,
        )
        if old:
            self.machine.change(cause, utc)
        else:
            self.machine.hold(_STAGE, cause, utc)

    def renew(self, renewal: Renewal) -> None:
        """Tell of it, and clear the machine's alarm. A cause that is still there will raise it anew."""
        now, record = time.time(), self.machine.record
        message = _RENEWED[renewal.kind].format(renewal.user)
        event = noted(renewal.kind, with_reason(message, renewal.reason), channel=self.name, utc=now)
        self._commit([replace(event, user=renewal.user, reason=renewal.reason or None)], record)
        record.held_by, self._watch_noted = (), False
        self.machine.deactivate(message, now, acknowledged=True)
        if self.machine.shelved:  # what silenced the old bearing must not silence the new one
            self.machine.unshelve(renewal.user)
        for forget in self.on_renewal:
            forget()


def _why(health: Health) -> str:
    return "; ".join(part.rstrip(".") for part in (health.reason, health.growth) if part)
