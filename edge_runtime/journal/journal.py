"""Commits every event before any sink sees it, without making the caller wait for the disk."""

import copy
import heapq
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable
from itertools import chain, islice
from pathlib import Path
from typing import Annotated

import msgspec

from ccqnet.edge_runtime.alarms.alarm import AlarmRecord
from ccqnet.edge_runtime.common.events import Event
from ccqnet.edge_runtime.common.settings import Settings
from ccqnet.edge_runtime.journal.file import JournalDamaged, JournalError, JournalFile
from ccqnet.edge_runtime.journal.salvage import Salvage

RECENT_EVENTS = 500
MAX_UNSAVED_EVENTS = 20_000
_RETRY_S = 1.0
_STALLED_S = 10.0
_REBUILD_RETRY_S = 30.0


class JournalSettings(Settings, frozen=True, kw_only=True):
    # By count and not by age, so that no wrong clock can empty the journal.
    max_events: Annotated[int, msgspec.Meta(ge=100, le=100_000_000)] = 100_000


class Journal:
    """The caller holds the state folder's `claim`.

    While the disk takes nothing, events wait in memory and the sinks get them from there: an alarm that
    reaches the operator matters more than the order of the two. A damaged file is set aside, and a new one
    gets what can be read of it and what is in memory.
    """

    def __init__(self, settings: JournalSettings, state_dir: Path) -> None:
        self._settings = settings
        self._file = JournalFile(state_dir)
        self._damaged, self._rebuild_at = False, 0.0
        self.stored_alarms, recent, self._cursors = self._load()
        self._recent = deque(recent, RECENT_EVENTS)
        # Where damage took the last events, a sink's cursor still tells which sequences are used up.
        self.latest = self._released = max([0, *(e.sequence for e in recent), *self._cursors.values()])
        self._alarms = {key: copy.copy(alarm) for key, alarm in self.stored_alarms.items()}
        self._unsaved: deque[Event] = deque(maxlen=MAX_UNSAVED_EVENTS)
        self._unsaved_alarms: dict[tuple[str, str], AlarmRecord] = {}
        self._unsaved_cursors: dict[str, int] = {}
        self._failure: str | None = None
        self._writing_since: float | None = None
        self._closing = False
        self._listeners: list[Callable[[], None]] = []
        self._changed = threading.Condition()
        self._set_aside = self._file.set_aside()
        if self._damaged:
            self._save()
        self._thread = threading.Thread(target=self._work, name="journal", daemon=True)
        self._thread.start()

    def _load(self) -> tuple[dict[tuple[str, str], AlarmRecord], list[Event], dict[str, int]]:
        self._file.create()
        try:
            self._file.check()
            self._file.verify()
            return self._file.alarms(), self._file.latest(RECENT_EVENTS), self._file.cursors()
        except JournalDamaged:
            self._damaged = True
        left = Salvage(self._file.path)
        latest = {e.sequence: e for e in heapq.nlargest(RECENT_EVENTS, left.events(), lambda e: e.sequence)}
        return left.alarms, list(latest.values())[::-1], left.cursors

    def append(self, events: Iterable[Event], alarm: AlarmRecord | None = None) -> None:
        """Give the events their ids, and store them in one transaction with the alarm's record."""
        with self._changed:
            for event in events:
                self.latest += 1
                self._unsaved.append(
                    msgspec.structs.replace(event, id=str(uuid.uuid4()), sequence=self.latest)
                )
            if alarm is not None:
                key = alarm.channel, alarm.name
                self._alarms[key] = self._unsaved_alarms[key] = copy.copy(alarm)
            self._changed.notify_all()

    def listen(self, wake: Callable[[], None]) -> None:
        """`wake` is called when there are new events to read."""
        self._listeners.append(wake)

    @property
    def trouble(self) -> str | None:
        since = self._writing_since
        if since is not None and time.monotonic() - since > _STALLED_S:
            return f"{self._file.path}: a write has not returned for {_STALLED_S:g} s; check the disk"
        return self._failure

    @property
    def damage(self) -> str | None:
        """Stands for as long as a damaged journal lies in the state folder."""
        if not (set_aside := self._set_aside):
            return None
        return (
            "The journal was damaged. What could be read is in a new one; events may be missing, and "
            f"standing alarms may be raised again. Check the disk, then delete or move {set_aside[-1]}"
            + (" and the earlier ones" if len(set_aside) > 1 else "")
        )

    def after(self, sequence: int, limit: int) -> list[Event]:
        """The next events that a sink may see. Only a sink that is far behind makes this read the disk."""
        with self._changed:
            released = self.latest if self.trouble else self._released
            if sequence >= released:
                return []
            held = [*self._recent, *self._unsaved]
        following = list(islice((e for e in held if sequence < e.sequence <= released), limit))
        if following and following[0].sequence == sequence + 1:
            return following
        try:
            return self._file.after(sequence, limit) or following
        except JournalDamaged:
            with self._changed:
                self._damaged = True
                self._changed.notify_all()
                return following if self._failure else []

    def recent(self, count: int) -> list[Event]:
        """Oldest first, and `RECENT_EVENTS` at most."""
        with self._changed:
            released = self.latest if self.trouble else self._released
            held = [event for event in (*self._recent, *self._unsaved) if event.sequence <= released]
        return held[max(0, len(held) - min(count, RECENT_EVENTS)) :]

    def cursor(self, sink: str) -> int:
        """The sequence of the last event that the sink has. A new sink begins with the next event."""
        with self._changed:
            if sink not in self._cursors:
                self._cursors[sink] = self._unsaved_cursors[sink] = self.latest
            return self._cursors[sink]

    def advance(self, sink: str, sequence: int) -> None:
        with self._changed:
            self._cursors[sink] = self._unsaved_cursors[sink] = sequence
            self._changed.notify_all()

    def is_saving_cursor(self, sink: str) -> bool:
        """Whether it is on its way to a sound disk. Listeners are woken when it is there."""
        with self._changed:
            return sink in self._unsaved_cursors and not self.trouble

    def wait_until_saved(self) -> None:
        """Returns early if the disk is in trouble."""
        with self._changed:
            latest = self.latest
            self._changed.notify_all()
            while (self._released < latest or self._unsaved_cursors) and not (self.trouble or self._closing):
                self._changed.wait(_RETRY_S)

    def close(self) -> str | None:
        """Store what is left. Returns the trouble, if that did not work."""
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._thread.join(_STALLED_S + _RETRY_S)
        return self.trouble

    def _work(self) -> None:
        while True:
            with self._changed:
                if self._failure:
                    self._changed.wait_for(lambda: self._closing, _RETRY_S)
                self._changed.wait_for(lambda: self._closing or self._has_unsaved(), _RETRY_S)
                last_round = self._closing
            if self._set_aside:
                self._set_aside = self._file.set_aside()
            if self._has_unsaved():
                self._save()
                for wake in self._listeners:
                    wake()
            if last_round:
                return

    def _has_unsaved(self) -> bool:
        return bool(self._damaged or self._unsaved or self._unsaved_alarms or self._unsaved_cursors)

    def _save(self) -> None:
        with self._changed:
            events, alarms, cursors = (
                list(self._unsaved),
                dict(self._unsaved_alarms),
                dict(self._unsaved_cursors),
            )
            latest, self._writing_since = self.latest, time.monotonic()
        try:
            try:
                if not self._damaged:
                    self._file.commit(events, list(alarms.values()), cursors, self._settings.max_events)
            except JournalDamaged:
                self._damaged = True
            if self._damaged:
                self._rebuild()
            failure = None
        except JournalError as error:
            failure = str(error)
        with self._changed:
            self._failure, self._writing_since, self._released = failure, None, latest
            if failure is None:
                while self._unsaved and self._unsaved[0].sequence <= latest:
                    self._recent.append(self._unsaved.popleft())
                self._unsaved_alarms = {
                    k: v for k, v in self._unsaved_alarms.items() if v is not alarms.get(k)
                }
                self._unsaved_cursors = {
                    k: v for k, v in self._unsaved_cursors.items() if v != cursors.get(k)
                }
            self._changed.notify_all()

    def _rebuild(self) -> None:
        # It reads and writes the whole journal, which a failing disk must not be asked for all the time.
        if time.monotonic() < self._rebuild_at and not self._closing:
            raise JournalError(self._failure or f"{self._file.path}: is damaged again; replace the disk")
        with self._changed:
            held = [*self._recent, *self._unsaved]
            alarms, cursors = list(self._alarms.values()), dict(self._cursors)
        events = chain(Salvage(self._file.path).events(), held)
        try:
            self._file.replace(events, alarms, cursors, self._settings.max_events)
        except JournalError as error:
            raise JournalError(f"the journal is damaged, and no new one can be written: {error}") from error
        finally:
            self._rebuild_at = time.monotonic() + _REBUILD_RETRY_S
            self._set_aside = self._file.set_aside()
        self._damaged = False
