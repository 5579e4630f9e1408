import threading
from contextlib import contextmanager

import pytest

from ccqnet.edge_runtime.journal.file import JournalFile
from ccqnet.edge_runtime.journal.journal import Journal, JournalSettings
from ccqnet.edge_runtime.sinks.base import Sink, SinkSettings
from ccqnet.edge_runtime.sinks.delivery import Delivery, drain_deliveries, finish_deliveries, open_deliveries
from ccqnet.errors import SinkError
from tests.edge_runtime.monitoring import an_event
from tests.support import wait_for


class Peer(Sink):
    def __init__(self, error=None):
        super().__init__(SinkSettings(type="peer"), None)
        self.error, self.events, self.published, self.closed = error, [], threading.Event(), False

    def deliver(self, events):
        if self.error:
            raise self.error
        self.events += events

    def publish(self, statuses):
        self.published.set()

    def close(self):
        self.closed = True


@contextmanager
def delivering(folder, sink, **settings):
    journal = Journal(JournalSettings(**settings), folder)
    delivery = Delivery(sink, journal, tuple)
    try:
        open_deliveries([delivery])
        yield journal, delivery
    finally:
        finish_deliveries([delivery], lambda: False)
        journal.close()


@pytest.mark.parametrize("error", [SinkError("the peer is down"), KeyError("a bug")])
def test_a_failing_sink_still_gets_statuses_and_then_catches_up(tmp_path, error):
    peer = Peer(error)
    with delivering(tmp_path, peer) as (journal, delivery):
        journal.append([an_event()] * 250)
        assert str(error) in wait_for(lambda: delivery.trouble)
        delivery.offer_status()
        wait_for(peer.published.is_set)
        peer.error = None
        wait_for(lambda: not delivery.backlog and not delivery.trouble)
    assert ([event.sequence for event in peer.events], peer.closed) == (list(range(1, 251)), True)


def test_a_slow_disk_holds_back_the_next_delivery_but_no_status(tmp_path, monkeypatch):
    commit, stuck, free = JournalFile.commit, threading.Event(), threading.Event()

    def slow_commit(self, events, alarms, cursors, keep):
        if cursors.get("peer"):
            stuck.set()
            free.wait()
        commit(self, events, alarms, cursors, keep)

    monkeypatch.setattr(JournalFile, "commit", slow_commit)
    with delivering(tmp_path, peer := Peer()) as (journal, delivery):
        try:
            journal.append([an_event()] * 150)
            wait_for(stuck.is_set)
            for _ in range(2):
                peer.published.clear()
                delivery.offer_status()
                wait_for(peer.published.is_set)
            assert len(peer.events) == 100
        finally:
            free.set()
        wait_for(lambda: len(peer.events) == 150)


def test_what_an_outage_held_back_comes_in_order_after_a_restart(tmp_path):
    with delivering(tmp_path, Peer(SinkError("the peer is down"))) as (journal, _):
        journal.append([an_event()] * 1500)
    for expected in (range(1, 1501), ()):
        with delivering(tmp_path, peer := Peer()) as (_, delivery):
            drain_deliveries([delivery], lambda: False)
        assert [event.sequence for event in peer.events] == list(expected)


def test_a_sink_is_told_how_many_events_left_the_journal_before_it_came_back(tmp_path):
    with delivering(tmp_path, Peer(SinkError("the peer is down")), max_events=100) as (journal, _):
        journal.append([an_event()] * 130)
    with delivering(tmp_path, peer := Peer(), max_events=100):
        wait_for(lambda: len(peer.events) == 101)
    assert (peer.events[0].sequence, peer.events[-1].kind) == (31, "sink_fault")
    assert "missed 30 events" in peer.events[-1].message


def test_a_sink_that_cannot_open_is_refused_and_closed(tmp_path):
    class Unopenable(Peer):
        def open(self):
            raise SinkError("the port is in use")

    with pytest.raises(SinkError, match="in use"), delivering(tmp_path, peer := Unopenable()):
        pass
    assert peer.closed
