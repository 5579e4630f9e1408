import math
import socket
import struct
from contextlib import ExitStack, contextmanager
from typing import get_args

import pytest
from msgspec.structs import replace

from ccqnet.edge_runtime.common import events, status, tags, verdict
from ccqnet.edge_runtime.common.published import PUBLISHED
from ccqnet.edge_runtime.sinks import modbus_map
from ccqnet.errors import SinkError
from tests.edge_runtime.sinks.plant import AWKWARD, Monitor, faulty, flat, healthy, mbpoll
from tests.patience import PATIENCE_S
from tests.support import free_port, wait_for

pytestmark = pytest.mark.usefixtures("never_stale")

FLOAT = ("-t", "4:float", "-B")


@contextmanager
def server(folder, names=("rig1", "rig2"), **keys):
    port = free_port()
    monitor = Monitor(folder, names, type="modbus", listen=f"127.0.0.1:{port}", **keys)
    with monitor:
        assert mbpoll(port, 1) == [1]
        yield monitor, port


def test_mbpoll_reads_the_documented_map(tmp_path):
    with server(tmp_path) as (monitor, port):
        monitor.statuses = [healthy("rig1"), faulty("rig2")]
        wait_for(lambda: mbpoll(port, 206) == [1])
        assert mbpoll(port, 1, count=4) == [1, 1, 2, 100]
        assert mbpoll(port, 101, count=17) == [1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 2, 1]
        assert mbpoll(port, 201, count=17) == [1, 4, 1, 1, 1, 1, 0, 0, 0, 1, 0, 1, 4, 2, 2, 2, 1]
        assert mbpoll(port, 220, count=10) == [875, 1000, 25, 65535, 125, 50, 400, 300, 150, 1797]
        floats = mbpoll(port, 240, *FLOAT, count=11)
        assert floats == pytest.approx(
            [0.875, 1, 0.25, math.nan, 0.125, 0.5, 4, 3, 1.5, 1797, 12000], nan_ok=True
        )
        assert mbpoll(port, 262, "-t", "4:int", "-B", count=2) == [70000, 0]
        # Input registers and any unit id give the same, and one read may span blocks.
        assert mbpoll(port, 102, "-t", 3, "-a", 17, count=125)[::100] == [1, 4]
        assert "Illegal data address" in mbpoll(port, 300)
        assert "Illegal function" in mbpoll(port, 101, "-t", 0)


@pytest.mark.parametrize(("order", "flag"), [("high_first", ["-B"]), ("low_first", [])])
def test_word_order_holds_for_reads_and_writes(tmp_path, order, flag):
    with server(tmp_path, word_order=order, allow_write=["speed"]) as (monitor, port):
        assert mbpoll(port, 6, "-t", "4:float", *flag) == [pytest.approx(1234.567, abs=0.01)]
        assert mbpoll(port, 162, "-t", "4:int", *flag) == [70000]
        assert mbpoll(port, 292, "-t", "4:float", *flag, write=[1480.25]) == []
        assert monitor.written == [("speed", "rig2", 1480.25)]
        assert mbpoll(port, 291) == [1480]


def test_data_turn_invalid_and_the_heartbeat_stops_when_publishing_does(tmp_path, monkeypatch):
    with server(tmp_path) as (monitor, port):
        monitor.statuses = [healthy("rig1"), faulty("rig2")]
        wait_for(lambda: mbpoll(port, 206) == [1])
        monitor.statuses = None
        with monkeypatch.context() as patch:
            patch.setattr(tags, "STALE_AFTER_S", 0.3)
            wait_for(lambda: mbpoll(port, 1) == [0])
            beat = mbpoll(port, 0)
            assert mbpoll(port, 101, count=3) == [0, 0, 5]
            assert mbpoll(port, 124) == [65535]
            assert mbpoll(port, 206) == [1], "a stall must not clear an alarm"
            assert mbpoll(port, 100) == beat
        monitor.statuses = [healthy("rig1"), flat(faulty("rig2"))]
        wait_for(lambda: mbpoll(port, 0) > beat)
        assert mbpoll(port, 101) == [1]
        assert mbpoll(port, 201, count=6) == [0, 0, 5, 3, 1, 1]


def test_nothing_is_writable_by_default(tmp_path):
    with server(tmp_path) as (monitor, port):
        assert "Illegal function" in mbpoll(port, 190, write=[1])
        assert "Illegal function" in mbpoll(port, 191, write=[1500])
        assert "Illegal data address" in mbpoll(port, 102, write=[4])
        assert monitor.written == []


def test_writes_that_are_switched_on_reach_the_daemon_and_bad_ones_do_not(tmp_path):
    with server(tmp_path, allow_write=["acknowledge", "speed"]) as (monitor, port):
        for address, value in [(190, 0), (290, 1), (191, 1500)]:
            assert mbpoll(port, address, write=[value]) == []
        assert mbpoll(port, 290) == [0]
        assert "Illegal data value" in mbpoll(port, 190, write=[2])
        assert "Illegal data value" in mbpoll(port, 192, *FLOAT, write=[-5])
        assert "Illegal data value" in mbpoll(port, 192, write=[0x7FC0, 0])
        for address in (90, 192, 193, 189):
            assert "Illegal data address" in mbpoll(port, address, write=[1])
        assert monitor.written == [("acknowledge", "rig2", "modbus", None), ("speed", "rig1", 1500.0)]


def test_channels_can_be_pinned_to_blocks_and_names_stay_text(tmp_path):
    port = free_port()
    monitor = Monitor(tmp_path, ("rig1", AWKWARD), type="modbus", listen=f"127.0.0.1:{port}")
    monitor.sink.settings = replace(monitor.sink.settings, channels=(AWKWARD, "", "rig1"))
    with monitor:
        wait_for(lambda: mbpoll(port, 301) == [1])
        name = struct.pack(">14H", *map(int, mbpoll(port, 176, count=14)))
        assert name.rstrip(b"\0").decode() == AWKWARD
        assert mbpoll(port, 200, count=100) == [0] * 100
        assert "rig1 at 300" in monitor.sink.probe()
    monitor.sink.settings = replace(monitor.sink.settings, channels=("rig",))
    with pytest.raises(SinkError, match="did you mean 'rig1'"):
        monitor.sink.open()


def test_the_last_of_654_channels_is_readable_and_one_more_is_refused(tmp_path):
    names = [f"rig{number}" for number in range(655)]
    with server(tmp_path, names[:654]) as (_, port):
        assert mbpoll(port, 65401) == [1]
    with pytest.raises(SinkError, match="654 channels, not 655"), server(tmp_path, names):
        pass


def test_a_busy_port_is_named_and_a_closed_server_frees_its_own(tmp_path):
    with server(tmp_path) as (_, port):
        second = Monitor(tmp_path, type="modbus", listen=f"127.0.0.1:{port}")
        with pytest.raises(SinkError, match=f"cannot listen on 127.0.0.1:{port} .*in use"):
            second.sink.open()
        with socket.create_connection(("127.0.0.1", port)) as stranger:
            stranger.sendall(b"GET / HTTP/1.1\r\n\r\n")
            assert mbpoll(port, 2) == [1]
    with second:
        assert mbpoll(port, 2) == [1]


def test_abandoned_connections_make_room_for_new_ones(tmp_path):
    with server(tmp_path) as (_, port), ExitStack() as held:
        links = [held.enter_context(socket.create_connection(("127.0.0.1", port))) for _ in range(70)]
        assert mbpoll(port, 2) == [1]
        assert [link.recv(1) for link in links[:6]] == [b""] * 6


@pytest.mark.parametrize(
    ("tag", "words"),
    [
        ("condition", status.MachineCondition),
        ("health", status.DeviceHealth),
        ("alarm_state", status.AlarmState),
        ("alarm_severity", events.Severity),
        ("quality", verdict.Quality),
    ],
)
def test_every_word_has_a_code(tag, words):
    assert set(get_args(words)) <= set(PUBLISHED[tag].codes)


def test_no_two_tags_share_a_register():
    taken = [0, *range(modbus_map.NAME, modbus_map.BLOCK)]
    for tag in PUBLISHED.values():
        taken += [tag.register] * bool(tag.register) + ([tag.wide, tag.wide + 1] if tag.wide else [])
    assert len(taken) == len(set(taken))


def test_every_function_that_is_not_served_gets_exception_1_and_a_bad_count_exception_3(tmp_path):
    bodies = {7: "", 8: "0000 1234", 11: "", 12: "", 17: "", 20: "07 06 0001 0000 0001", 24: "0000"}
    bodies |= {21: "09 06 0001 0000 0001 1234", 22: "00be 0000 0001", 43: "0e 01 00"}
    bodies |= {23: "0000 0001 00be 0001 02 0001"}
    with (
        server(tmp_path, allow_write=["acknowledge"]) as (monitor, port),
        socket.create_connection(("127.0.0.1", port), PATIENCE_S) as link,
    ):

        def ask(function, body):
            request = bytes([function]) + bytes.fromhex(body)
            link.sendall(struct.pack(">HHHB", 513, 0, len(request) + 1, 9) + request)
            return link.recv(300)

        for function in set(range(1, 128)) - {3, 4, 6, 16}:
            expected = struct.pack(">HHHBBB", 513, 0, 3, 9, function | 0x80, 1)
            assert ask(function, bodies.get(function, "0000 0001")) == expected
        assert [ask(3, body)[7:] for body in ("0000 0000", "0000 007e", "00")] == [b"\x83\x03"] * 3
        assert monitor.written == []
