"""A thread and a cursor for each sink, so that none can hold up the daemon or another sink."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from ccqnet.edge_runtime.common.notices import noted
from ccqnet.edge_runtime.common.status import ChannelStatus
from ccqnet.edge_runtime.journal.journal import Journal
from ccqnet.edge_runtime.sinks.base import Sink
from ccqnet.errors import CcqnetError, SinkError

log = logging.getLogger(__name__)

BATCH = 100
HUNG_S = 10.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.25, 5.0
_IDLE_S = 1.0
_OPEN_S = 10.0
# At the end, a sink that fails is tried for this long, and one that is slow gets this long after a `stop`.
_GRACE_S = 2.0


class Delivery:
    def __init__(
        self,
        sink: Sink,
        journal: Journal,
        statuses: Callable[[], Sequence[ChannelStatus]],
        *,
        durable: bool = True,
    ) -> None:
        """A sink that is not `durable` has no stored cursor: it gets the events of this run alone."""
        self.name = sink.settings.name or sink.settings.type
        self.durable = durable
        self.cursor = journal.cursor(self.name) if durable else journal.latest
        self._sink, self._journal, self._statuses = sink, journal, statuses
        self._publishes = type(sink).publish is not Sink.publish
        self._failures: dict[str, str] = {}  # by hook
        self._busy_since: float | None = None
        self._retry_at = self._retry_s = self._delivered_at = 0.0
        self._is_open = self._status_due = self._closing = False
        self._wake, self._tried_to_open = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._work, name=f"sink {self.name}", daemon=True)
        journal.listen(self._wake.set)

    def start(self) -> None:
        self._thread.start()

    def wait_until_open(self, deadline: float) -> None:
        """Raise what the user must mend. A sink that is only slow to open is left to go on trying."""
        if self._tried_to_open.wait(max(0.0, deadline - time.monotonic())) and (
            failure := self._failures.get("open")
        ):
            raise SinkError(failure)

    def offer_status(self) -> None:
        if self._publishes:
            self._status_due = True
            self._wake.set()

    @property
    def backlog(self) -> int:
        return self._journal.latest - self.cursor

    @property
    def trouble(self) -> str | None:
        if self._hangs:
            return f"it has not answered for {HUNG_S:g} s; check what it writes to"
        return next(iter(self._failures.copy().values()), None)

    def is_catching_up(self, since: float) -> bool:
        """It has a backlog, and either works, or has failed for less than the grace from `since` on."""
        patient = not self._failing or time.monotonic() < max(since, self._delivered_at) + _GRACE_S
        return self._is_open and self.backlog > 0 and patient and not self._hangs

    def finish(self) -> None:
        """Try once more to deliver what is left, publish once more, and close."""
        self._closing = True
        self.offer_status()
        self._wake.set()

    @property
    def is_done(self) -> bool:
        return not self._thread.is_alive() or self._hangs

    @property
    def _failing(self) -> bool:
        return "open" in self._failures or "deliver" in self._failures

    @property
    def _hangs(self) -> bool:
        since = self._busy_since
        return since is not None and time.monotonic() - since > HUNG_S

    def _work(self) -> None:
        while True:
            self._wake.clear()
            closing = self._closing
            if self._is_open if closing else time.monotonic() >= self._retry_at:
                self._attempt()
            if self._is_open and self._status_due:
                self._status_due = False
                self._call("publish", lambda: self._sink.publish(self._statuses()))
            if closing and (self._failing or not self._is_open or not self.backlog):
                break
            self._wake.wait(max(0.0, self._retry_at - time.monotonic()) if self._failing else _IDLE_S)
        self._call("close", self._sink.close)

    def _attempt(self) -> None:
        if not self._is_open:
            self._is_open = self._call("open", self._sink.open)
            self._tried_to_open.set()
            if not self._is_open:
                with suppress(Exception):
                    self._sink.close()
        if self._is_open and self._call("deliver", self._deliver):
            self._retry_s = 0.0
        else:
            self._retry_s = min(max(2 * self._retry_s, _FIRST_RETRY_S), _LONGEST_RETRY_S)
            self._retry_at = time.monotonic() + self._retry_s

    def _deliver(self) -> None:
        # So that a crash repeats one delivery at most. To wait here would hold up the sink's statuses.
        if self.durable and self._journal.is_saving_cursor(self.name):
            return
        events = self._journal.after(self.cursor, BATCH)
        if not events:
            return
        self._sink.deliver(events)
        if missed := events[-1].sequence - self.cursor - len(events):
            message = f"Sink '{self.name}' missed {missed} events, which " + (
                "were lost when the journal was damaged."
                if self._journal.damage
                else "left the journal before it could take them. Raise max_events in [journal] to bridge a "
                "longer outage."
            )
            self._journal.append([noted("sink_fault", message, severity="medium", label=self.name)])
        self.cursor, self._delivered_at = events[-1].sequence, time.monotonic()
        if self.durable:
            self._journal.advance(self.name, self.cursor)
        self._wake.set()

    def _call(self, hook: str, function: Callable[[], Any]) -> bool:
        self._busy_since = time.monotonic()
        try:
            function()
        except Exception as error:  # a sink may be anyone's code, and no fault of it may end the thread
            expected = isinstance(error, CcqnetError | OSError)
            self._failures[hook] = str(error) if expected else f"{type(error).__name__}: {error}"
            return False
        finally:
            self._busy_since = None
        self._failures.pop(hook, None)
        return True


def open_deliveries(deliveries: Sequence[Delivery]) -> None:
    for delivery in deliveries:
        delivery.start()
    deadline = time.monotonic() + _OPEN_S
    for delivery in deliveries:
        delivery.wait_until_open(deadline)


def drain_deliveries(deliveries: Sequence[Delivery], hurried: Callable[[], bool]) -> None:
    """Wait while any sink catches up; once `hurried`, for a moment only."""
    began = time.monotonic()
    _wait(lambda: not any(delivery.is_catching_up(began) for delivery in deliveries), hurried)


def _wait(done: Callable[[], bool], hurried: Callable[[], bool]) -> None:
    deadline = time.monotonic() + _GRACE_S
    while not done() and time.monotonic() < deadline:
        time.sleep(0.005)
        if not hurried():
            deadline = time.monotonic() + _GRACE_S


def finish_deliveries(deliveries: Sequence[Delivery], hurried: Callable[[], bool]) -> None:
    for delivery in deliveries:
        delivery.finish()
    _wait(lambda: all(delivery.is_done for delivery in deliveries), hurried)
    for delivery in deliveries:
        if delivery.durable and delivery.backlog:
            cause = f" ({delivery.trouble})" if delivery.trouble else ""
            log.warning(
                f"sink '{delivery.name}' has not taken {delivery.backlog} of the events{cause}; "
                "they wait in the journal for the next run"
            )
