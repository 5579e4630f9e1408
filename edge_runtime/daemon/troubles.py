"""The daemon's own faults: a sink that fails, a disk that is full, a clock that jumps."""

import time
from collections.abc import Sequence

from ccqnet.edge_runtime.alarms.alarm import Alarm, AlarmRecord, Cause
from ccqnet.edge_runtime.alarms.delay import Delay
from ccqnet.edge_runtime.alarms.settings import CHATTER_DELAY_S
from ccqnet.edge_runtime.common.events import KINDS, Kind, Notice, sentence
from ccqnet.edge_runtime.common.status import AlarmStatus
from ccqnet.edge_runtime.journal.journal import Journal
from ccqnet.edge_runtime.sinks.delivery import Delivery

# On and off: a peer that needs a second attempt is not worth an alarm.
DELAY_S = 1.0
_CLOCK_JUMP_S = 2.0
_DAMAGED = "damaged_journal"  # a fact, which no second attempt undoes


class Troubles:
    """Alarms with an empty channel, which need no acknowledging. The label says which part it is."""

    def __init__(self, journal: Journal, deliveries: Sequence[Delivery]) -> None:
        self._journal, self._deliveries = journal, deliveries
        self._alarms: dict[str, tuple[Alarm, Delay]] = {}
        for record in journal.stored_alarms.values():
            if not record.channel and record.active:
                self._watch(record)

    def _watch(self, record: AlarmRecord) -> None:
        on_s = 0.0 if record.cause.label == _DAMAGED else DELAY_S
        delay = Delay(on_s, DELAY_S, CHATTER_DELAY_S, on=record.active)
        self._alarms[record.name] = Alarm(record, self._journal.append), delay

    def _causes(self) -> dict[str, Cause]:
        faults: list[tuple[Kind, str, str]] = [
            (
                "sink_fault",
                each.name,
                f"Sink '{each.name}' fails, and its events wait in the journal: {trouble}",
            )
            for each in self._deliveries
            if (trouble := each.trouble)
        ]
        if trouble := self._journal.trouble:
            faults.append(("storage_fault", "journal", f"Events are held in memory only: {trouble}"))
        if damage := self._journal.damage:
            faults.append(("storage_fault", _DAMAGED, damage))
        return {
            f"{kind} {label}": Cause(
                kind=kind, severity=KINDS[kind].severity, label=label, message=sentence(message)
            )
            for kind, label, message in faults
        }

    def update(self, step_s: float) -> None:
        causes = self._causes()
        for name in causes.keys() - self._alarms.keys():
            self._watch(AlarmRecord(channel="", name=name, cause=causes[name]))
        for name, (alarm, delay) in self._alarms.items():
            label = alarm.record.cause.label
            # A sink that has not failed since a restart may only not have been tried yet.
            behind = delay.on and any(each.name == label and each.backlog for each in self._deliveries)
            if delay.update(step_s, present=name in causes, absent=name not in causes and not behind):
                if delay.on:
                    alarm.activate(causes[name], time.time())
                else:
                    alarm.deactivate(f"The fault of '{label}' is gone.", time.time(), acknowledged=True)
            elif label == _DAMAGED and causes.get(name, alarm.record.cause) != alarm.record.cause:
                alarm.change(causes[name], time.time())

    def statuses(self) -> tuple[AlarmStatus, ...]:
        return tuple(alarm.record.status() for alarm, _ in self._alarms.values() if alarm.record.active)


class ClockWatch:
    def __init__(self) -> None:
        self._offset_s = time.time() - time.monotonic()

    def take_notices(self) -> list[Notice]:
        """One, if the wall clock has jumped since the last call."""
        before = time.monotonic()
        offset_s = time.time() - before
        if time.monotonic() - before > _CLOCK_JUMP_S / 2:
            return []  # this thread was held up between the two clocks
        jump_s, self._offset_s = offset_s - self._offset_s, offset_s
        if abs(jump_s) < _CLOCK_JUMP_S:
            return []
        message = (
            f"The system clock jumped {'forward' if jump_s > 0 else 'back'} by {abs(jump_s):.0f} s. "
            "Monitoring goes on; order events by their sequence, and check the time service."
        )
        return [Notice(kind="clock_jump", message=message)]
