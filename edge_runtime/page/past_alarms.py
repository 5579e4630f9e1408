"""Each channel's alarms as far back as the journal goes. The daemon's memory holds only the latest events."""

import threading
from collections import defaultdict, deque
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ccqnet.edge_runtime.common.events import ALARM_KINDS, Event
from ccqnet.edge_runtime.journal.file import JournalError, JournalFile

_KEPT = 100  # for each channel
_FURTHEST_BACK = 100_000  # events
# A read holds the journal's writer off, so it is a short one.
_READ_AT_ONCE = 1000


class PastAlarms:
    """Reads the journal once, when someone first asks, and after that only what is new."""

    def __init__(self, state_dir: Path) -> None:
        self._file, self._lock = JournalFile(state_dir), threading.Lock()
        self._read = 0  # the sequence of the last event
        self._alarms: defaultdict[str, deque[Event]] = defaultdict(lambda: deque(maxlen=_KEPT))

    def of(self, names: Iterable[str], recent: list[Event]) -> list[Event]:
        """Oldest first, those that were raised or changed. `recent` are the daemon's latest events."""
        with self._lock:
            if recent:
                self._read = max(self._read, recent[-1].sequence - _FURTHEST_BACK)
                with suppress(JournalError):  # the daemon reports that itself
                    while self._read + 1 < recent[0].sequence and self._take(self._older(recent[0].sequence)):
                        pass
                self._take(recent)
            found = [event for name in set(names) for event in self._alarms.get(name, ())]
        return sorted(found, key=lambda event: event.sequence)

    def _older(self, than: int) -> list[Event]:
        return [event for event in self._file.after(self._read, _READ_AT_ONCE) if event.sequence < than]

    def _take(self, events: list[Event]) -> bool:
        fresh = [event for event in events if event.sequence > self._read]
        for event in fresh:
            self._read = event.sequence
            if event.kind in ALARM_KINDS and event.event in ("raised", "changed"):
                self._alarms[event.channel].append(event)
        return bool(fresh)
