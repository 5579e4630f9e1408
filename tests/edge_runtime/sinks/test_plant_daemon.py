"""The real daemon, wired to real peers."""

import json
import re

import numpy as np
import pytest

from ccqnet.edge_runtime.common.published import PUBLISHED
from ccqnet.edge_runtime.common.tags import TAGS
from ccqnet.edge_runtime.daemon.config import load_config
from ccqnet.edge_runtime.daemon.loop import Daemon
from ccqnet.edge_runtime.sinks import sink_class
from ccqnet.edge_runtime.sinks.base import Sink, SinkSettings
from ccqnet.edge_runtime.sinks.opcua_settings import OpcuaUser
from ccqnet.readers import write_recording
from ccqnet.simulation import SimulatedBearing
from tests.edge_runtime.monitoring import replay
from tests.edge_runtime.sinks.plant import Broker, listening, mbpoll, node_peer
from tests.support import PATIENT_CCQNET, ROOT, ccqnet, free_port, running, wait_for

RATE = 12000
NAME = 'Lüfter "3"/a=b#'


def record(path, *stretches):
    bearing = SimulatedBearing(RATE)
    samples = [bearing.read(round(seconds * RATE), defect) for defect, seconds in stretches]
    write_recording(path, np.concatenate(samples), RATE, "g")


def source(name, path, endless=False):
    keys = "realtime = true\nrepeat = true\n" * endless
    return f"[[source]]\nname = '{name}'\ntype = 'file'\npath = '{path}'\n{keys}"


def configure(folder, *tables):
    (folder / "ccqnet.toml").write_text('model = "demo"\n' + "".join(tables), encoding="utf-8")
    return folder / "ccqnet.toml"


def logged(folder):
    path = folder / "events.jsonl"
    return [json.loads(line) for line in path.read_bytes().split(b"\n")[:-1]] if path.exists() else []


LOG = "[[sink]]\ntype = 'jsonl'\npath = 'events.jsonl'\n"


def test_a_second_and_a_half_of_fault_shows_over_modbus_and_can_be_acknowledged(tmp_path):
    """The rest of the two seconds is for the way to the register, which benchmarks/scada.py times."""
    record(tmp_path / "fault.wav", (None, 2), ("inner", 1.5))
    record(tmp_path / "healthy.wav", (None, 10))
    port = free_port()
    config = configure(
        tmp_path,
        source(NAME, "fault.wav"),
        source("rig2", "healthy.wav", endless=True) + "bearing = '6205'\n",
        f"[[sink]]\ntype = 'modbus'\nlisten = '127.0.0.1:{port}'\nallow_write = ['acknowledge', 'speed']\n",
        LOG,
    )
    with running([*PATIENT_CCQNET, "run", config]):
        wait_for(lambda: mbpoll(port, 106) == [1])
        assert mbpoll(port, 110, count=3) == [1, 0, 1]
        assert mbpoll(port, 190, write=[1]) == mbpoll(port, 291, write=[1797]) == []
        wait_for(lambda: mbpoll(port, 110, count=3) == [0, 0, 2])
        wait_for(lambda: mbpoll(port, 229) == [pytest.approx(1797, rel=0.03)])
        wait_for(lambda: mbpoll(port, 201, count=2) == [1, 1])
        assert "Illegal data value" in mbpoll(port, 191, write=[1797]), "this channel has no bearing"
    alarm = [(e["event"], e["channel"], e["user"]) for e in logged(tmp_path) if e["kind"] == "bearing_fault"]
    assert alarm == [("raised", NAME, None), ("acknowledged", NAME, "modbus")]


def test_a_standing_alarm_does_not_read_as_gone_while_the_daemon_starts_again(tmp_path):
    record(tmp_path / "fault.wav", ("inner", 1.5))
    replay(configure(tmp_path, source("rig1", "fault.wav")))
    port = free_port()
    modbus = f"[[sink]]\ntype = 'modbus'\nlisten = '127.0.0.1:{port}'\n"
    config = load_config(configure(tmp_path, source("rig1", "fault.wav"), modbus))
    daemon, seen = Daemon(config), []

    class SlowToOpen(Sink):
        def open(self):
            wait_for(lambda: listening(port))
            seen.extend(mbpoll(port, 100, count=7))

    daemon.attach(SlowToOpen(SinkSettings(type="slow"), daemon.sink_context))
    daemon.run()
    heartbeat, valid, condition, *_, bearing_alarm = seen
    assert (heartbeat, valid, condition, bearing_alarm) == (0, 0, 4, 1)


@pytest.mark.parametrize("payloads", ["json", "sparkplug"])
def test_events_of_an_outage_and_a_restart_all_arrive_in_order_and_a_crash_is_told(tmp_path, payloads):
    record(tmp_path / "faults.wav", *[("outer", 0.7), (None, 0.7)] * 15)
    record(tmp_path / "healthy.wav", (None, 10))
    broker = Broker(tmp_path)
    rest = "[alarms]\non_delay_s = 0.2\noff_delay_s = 0.2\nchatter_delay_s = 0\n[recordings]\nquota_mb = 0\n"
    rest += f"[[sink]]\ntype = 'mqtt'\nurl = '{broker.url}'\nformat = '{payloads}'\n{LOG}"
    result = ccqnet("run", configure(tmp_path, source(NAME, "faults.wav"), rest))
    assert result.returncode == 0, result.stderr
    missed = logged(tmp_path)
    assert sum(event["event"] == "raised" and event["channel"] == NAME for event in missed) == 15

    config = configure(tmp_path, source(NAME, "healthy.wav", endless=True), rest)
    with broker.up(), broker.subscriber() as messages, running([*PATIENT_CCQNET, "run", config]) as daemon:
        wait_for(lambda: any(missed[-1]["id"].encode() in payload for _, payload, *_ in list(messages)))
        daemon.kill()
        wait_for(lambda: "/NDEATH/" in messages[-1][0] or b'"online":false' in messages[-1][1])
    if payloads == "json":
        arrived = [payload for topic, payload, *_ in messages if topic.endswith("/events")]
    else:
        with node_peer("sparkplug.js") as codec:
            decoded = [codec(decode=payload.hex()) for topic, payload, *_ in messages if "/NDATA/" in topic]
        arrived = [
            metric["value"] for each in decoded for metric in each["metrics"] if metric["name"] == "event"
        ]
    assert [json.loads(text) for text in arrived][: len(missed)] == missed


@pytest.mark.parametrize("kind", ["syslog", "modbus", "opcua", "mqtt"])
def test_every_key_is_in_a_table_of_the_manual(kind):
    keys = {*sink_class(kind).settings_type.__struct_fields__} - {"type", "name"}
    keys |= set(OpcuaUser.__struct_fields__) if kind == "opcua" else set()
    page = "events.md" if kind == "syslog" else f"scada-{kind}.md"
    assert keys <= first_cells(page) | first_cells("scada.md")


def test_the_manual_has_every_tag_and_the_true_offsets():
    assert TAGS.keys() <= first_cells("scada.md")
    rows = re.findall(
        r"^\| (\d+)[^|]*\| `(\w+)`", (ROOT / "docs/scada-modbus.md").read_text("utf-8"), re.MULTILINE
    )
    offsets = [(name, at) for name, tag in PUBLISHED.items() if (at := tag.register or tag.wide)]
    assert set(offsets) <= {(tag, int(offset)) for offset, tag in rows}


def first_cells(page):
    cells = re.findall(r"^\| ([^|]*)\|", (ROOT / "docs" / page).read_text("utf-8"), re.MULTILINE)
    return set(re.findall(r"`(\w+)`", " ".join(cells)))
