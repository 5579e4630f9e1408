import json
from contextlib import contextmanager, suppress
from functools import cache

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from ccqnet.edge_runtime.common.status import LinkHealth
from ccqnet.edge_runtime.sinks import mqtt, sparkplug
from ccqnet.edge_runtime.sinks.sparkplug_payload import Metric, decode_payload, encode_payload
from ccqnet.errors import SinkError
from tests.edge_runtime.sinks.plant import (
    AWKWARD,
    AWKWARD_SEGMENT,
    BEARING_ALARM,
    Broker,
    Monitor,
    event,
    faulty,
    flat,
    healthy,
    node_peer,
)
from tests.support import wait_for

pytestmark = pytest.mark.usefixtures("never_stale")

REBIRTH = "Node Control/Rebirth"


@pytest.fixture(scope="module")
def codec():
    with node_peer("sparkplug.js") as ask:
        yield ask


class Host:
    """What a Sparkplug host sees through mosquitto and sparkplug-payload."""

    def __init__(self, broker, messages, codec):
        self.broker, self.messages, self._codec = broker, messages, codec
        self._decode = cache(lambda payload: codec(decode=payload.hex()))

    def seen(self, *kinds):
        found = []
        for topic, payload, qos, retained in list(self.messages):
            if topic.split("/")[2] in kinds:
                decoded = self._decode(payload)
                values = {metric["name"]: metric["value"] for metric in decoded["metrics"]}
                found.append(decoded | {"topic": topic, "values": values, "qos": qos, "retained": retained})
        return found

    def command(self, topic, name, kind, value, retain=False):
        payload = self._codec(
            encode={"timestamp": 1, "metrics": [{"name": name, "type": kind, "value": value}]}
        )
        self.broker.publish(f"spBv1.0/line1/{topic}", bytes.fromhex(payload), retain)

    def events(self):
        return [json.loads(m["values"]["event"]) for m in self.seen("NDATA") if "event" in m["values"]]


@pytest.fixture
def host(tmp_path, codec, monkeypatch):
    monkeypatch.setattr(mqtt, "FIRST_RETRY_S", 0.05)
    broker = Broker(tmp_path)
    with broker.up(), broker.subscriber() as messages:
        yield Host(broker, messages, codec)


@contextmanager
def edge_node(folder, host, channels=("rig1",), **keys):
    keys |= {"url": host.broker.url, "format": "sparkplug", "group": "line1", "node": "edge"}
    with Monitor(folder, channels, type="mqtt", **keys) as monitor:
        yield monitor


def test_births_data_and_death_follow_the_specification(tmp_path, host):
    with edge_node(tmp_path, host, [AWKWARD]) as monitor:
        (device,) = wait_for(lambda: host.seen("DBIRTH"))
        monitor.statuses = [faulty(AWKWARD, AWKWARD)]
        (fault,) = wait_for(lambda: host.seen("DDATA"))
        monitor.statuses = [flat(faulty(AWKWARD, AWKWARD))]
        (dead,) = wait_for(lambda: host.seen("DDATA")[1:])
        monitor.deliver([event(number, label=AWKWARD) for number in range(300)])
    wait_for(lambda: host.seen("NDEATH")[1:])
    death, will = host.seen("NDEATH")
    assert will["values"] == death["values"], "the broker was asked to send the will too"
    (birth,) = host.seen("NBIRTH")
    assert birth["topic"] == "spBv1.0/line1/NBIRTH/edge"
    assert birth["values"].items() >= {"bdSeq": 0, REBIRTH: False, "map_version": 1}.items()
    assert device["topic"] == f"spBv1.0/line1/DBIRTH/edge/{AWKWARD_SEGMENT}"
    assert device["values"].items() >= {"valid": True, "rms": 0.125, "verdict_count": 70000}.items()
    assert "set_rpm" not in device["values"]
    assert fault["values"].items() >= {"bearing_alarm": True, "label": AWKWARD}.items()
    assert "rms" not in fault["values"], "only what changed is sent"
    (rms,) = [metric for metric in dead["metrics"] if metric["name"] == "rms"]
    assert (rms["value"], rms["type"], rms["properties"]["Quality"]["value"]) == (None, "Float", 0)
    assert [(record["sequence"], record["label"]) for record in host.events()] == [
        (n, AWKWARD) for n in range(300)
    ]
    stream = host.seen("NBIRTH", "DBIRTH", "NDATA", "DDATA")
    assert [message["seq"] for message in stream] == [number % 256 for number in range(len(stream))]
    for message in stream:
        assert (message["qos"], message["retained"]) == (0, False)
        assert message["values"].keys() <= (birth if "/N" in message["topic"] else device)["values"].keys()
        assert all(metric["timestamp"] == message["timestamp"] > 1.7e12 for metric in message["metrics"])
    assert (death["values"], death["qos"], death["retained"], "seq" in death) == (
        {"bdSeq": 0},
        1,
        False,
        False,
    )


def test_a_lost_device_dies_after_its_alarm_and_is_born_again(tmp_path, host):
    lost = replace(flat(healthy()), link=LinkHealth(), alarms=(replace(BEARING_ALARM, kind="link_lost"),))
    with edge_node(tmp_path, host) as monitor:
        wait_for(lambda: host.seen("DBIRTH"))
        monitor.statuses = [lost]
        wait_for(lambda: host.seen("DDEATH"))
        monitor.statuses = [replace(lost, model="another")]
        host.command("NCMD/edge", REBIRTH, "Boolean", True)
        wait_for(lambda: host.seen("DDEATH")[1:])
        monitor.statuses = [healthy()]
        wait_for(lambda: host.seen("DBIRTH")[2:])
    life = host.seen("DBIRTH", "DDATA", "DDEATH")
    assert [(message["topic"].split("/")[2], message["values"].get("link_alarm")) for message in life] == [
        *(("DBIRTH", False), ("DDATA", True), ("DDEATH", None)),
        *(("DBIRTH", True), ("DDEATH", None), ("DBIRTH", False)),
    ]
    assert (life[2]["metrics"], life[2]["qos"], life[2]["seq"]) == ([], 0, life[1]["seq"] + 1)


def test_a_rebirth_request_restarts_seq_and_keeps_bdseq(tmp_path, host):
    with edge_node(tmp_path, host):
        wait_for(lambda: host.seen("DBIRTH"))
        host.broker.publish("spBv1.0/line1/NCMD/edge", b"\x12\xff no protobuf")
        host.command("NCMD/edge", REBIRTH, "Boolean", False)
        host.command("NCMD/edge", REBIRTH, "Boolean", True)
        wait_for(lambda: host.seen("DBIRTH")[1:])
    wait_for(lambda: host.seen("NDEATH"))
    assert [(birth["seq"], birth["values"]["bdSeq"]) for birth in host.seen("NBIRTH")] == [(0, 0), (0, 0)]
    assert host.seen("DBIRTH")[1]["values"] == host.seen("DBIRTH")[0]["values"]


def test_the_will_matches_its_birth_and_bdseq_wraps(tmp_path, host):
    monitor = Monitor(tmp_path, type="mqtt", url=host.broker.url, format="sparkplug", client_id="edge")
    monitor.statuses = None
    with monitor:
        monitor.sink._format._bd_seq = 254
        monitor.deliver([event()])
        host.broker.throw_off("edge")
        wait_for(lambda: host.seen("NBIRTH")[1:])
        lives = [(m["topic"].split("/")[2], m["values"]["bdSeq"]) for m in host.seen("NBIRTH", "NDEATH")]
    assert lives == [("NBIRTH", 255), ("NDEATH", 255), ("NBIRTH", 0)]
    will = host.seen("NDEATH")[0]
    assert (will["qos"], will["retained"], "seq" in will) == (1, False, False)


def test_events_wait_for_the_primary_host(tmp_path, host, monkeypatch):
    monkeypatch.setattr(sparkplug, "HOST_WAIT_S", 0.1)

    def announce(online, timestamp):
        state = json.dumps({"online": online, "timestamp": timestamp}).encode()
        host.broker.publish("spBv1.0/STATE/scada", state, retain=True)

    with edge_node(tmp_path, host, primary_host="scada") as monitor:
        with pytest.raises(SinkError, match="primary host is not online"):
            monitor.sink.deliver([event(1)])
        assert host.seen("NBIRTH") == []
        announce(True, 20)
        monitor.deliver([event(1)])
        announce(False, 10)
        host.command("NCMD/edge", REBIRTH, "Boolean", True)
        wait_for(lambda: host.seen("NBIRTH")[1:])
        assert host.seen("NDEATH") == [], "the host's will from an older connection counts for nothing"
        announce(False, 20)
        wait_for(lambda: host.seen("NDEATH"))
        with pytest.raises(SinkError, match="primary host is not online"):
            monitor.sink.deliver([event(2)])
        announce(True, 30)
        monitor.deliver([event(2)])
        wait_for(lambda: host.events()[1:])
    assert [record["id"] for record in host.events()] == ["e-1", "e-2"]


def test_a_host_writes_speed_and_acknowledges_where_that_is_allowed(tmp_path, host):
    device = f"DCMD/edge/{AWKWARD_SEGMENT}"
    host.command(device, "acknowledge", "Boolean", True, retain=True)
    with edge_node(tmp_path, host, [AWKWARD], allow_write=["speed", "acknowledge", "learn"]) as monitor:
        (birth,) = wait_for(lambda: host.seen("DBIRTH"))
        assert birth["values"].items() >= {"set_rpm": 0, "learn_normal": False, "stage": "normal"}.items()
        for kind, value in [("Int32", -5), ("String", "9"), ("Int16", 900), ("Float", 1480.5)]:
            host.command(device, "set_rpm", kind, value)
        host.command(device, "valid", "Boolean", False)
        host.command(device, "acknowledge", "Boolean", True)
        host.command(device, "learn_normal", "Boolean", True)
        wait_for(lambda: host.seen("DDATA")[5:])
    speeds = [("speed", AWKWARD, 900), ("speed", AWKWARD, 1480.5)]
    assert monitor.written == [*speeds, ("acknowledge", AWKWARD, "mqtt", None), ("learn", AWKWARD, "mqtt")]
    echoes = [{"set_rpm": 900}, {"set_rpm": 1480.5}, {"acknowledge": True}, {"acknowledge": False}]
    echoes += [{"learn_normal": True}, {"learn_normal": False}]
    assert [message["values"] for message in host.seen("DDATA")] == echoes


VALUES = st.booleans() | st.integers(0, 2**52) | st.floats(-(2.0**100), 2.0**100, width=32) | st.text()


@given(name=st.text(min_size=1), value=VALUES)
def test_both_codecs_agree_in_both_directions(codec, name, value):
    ours = encode_payload([Metric(name, type(value)).encode(value)], 1234, 7)
    theirs = codec(decode=ours.hex())
    (metric,) = theirs["metrics"]
    assert (theirs["seq"], theirs["timestamp"], metric["name"]) == (7, 1234, name)
    assert type(value)(metric["value"]) == value
    assert decode_payload(bytes.fromhex(codec(encode=theirs))) == [(name, value)]


@given(st.binary(max_size=40))
def test_a_damaged_command_gives_a_list_or_a_value_error(noise):
    with suppress(ValueError):
        assert isinstance(decode_payload(b"\x12" + bytes([len(noise)]) + noise), list)
