"""A bearing of three axes, from a serial sensor to a PLC, a broker, the page and the command line."""

import json

import numpy as np

from ccqnet.cli.main import main
from ccqnet.firmware_bridge.virtual_sensor import VirtualSensor
from ccqnet.simulation import SimulatedBearing
from tests.edge_runtime.monitoring import LOG, logged, monitoring
from tests.edge_runtime.page.served import Client
from tests.edge_runtime.sinks.plant import Broker, mbpoll
from tests.support import free_port, wait_for


def test_a_failing_bearing_is_seen_acknowledged_and_renewed_from_everywhere(tmp_path):
    rigs = [SimulatedBearing(seed=seed) for seed in range(3)]
    # Only z hears the defect. The signal then ends, so that nothing but the operators changes the alarm.
    signal = np.stack(
        [np.concatenate([r.read(132000), r.read(48000, "outer" if r is rigs[2] else None, 4)]) for r in rigs],
        axis=1,
    )
    played = [0]

    def read(count):
        played[0] += count
        return signal[played[0] - count : played[0]]

    page, broker, port, config = Client(), Broker(tmp_path), free_port(), tmp_path / "ccqnet.toml"

    def acts(kind):
        return [
            (e["channel"], e["user"].split()[0], e["reason"])
            for e in logged(tmp_path)
            if kind in (e["kind"], e["event"])
        ]

    def state_of_y():
        states = [json.loads(payload) for topic, payload, *_ in messages if topic.endswith("pump.y/state")]
        return states[-1] if states else {}

    with broker.up(), broker.subscriber() as messages, VirtualSensor(read, 12000, axes=3, speed=20) as sensor:
        config.write_text(
            f'[[source]]\nname = "pump"\ntype = "serial"\nport = "{sensor.port}"\ntimeout_s = 600\n'
            'channels = ["x", "y", "z"]\none_bearing = true\nbaseline_learn_s = 5\n'
            f'[[sink]]\ntype = "modbus"\nlisten = "127.0.0.1:{port}"\nallow_write = ["replace"]\n'
            f'[[sink]]\ntype = "mqtt"\nurl = "{broker.url}"\ntopic = "plant"\nallow_write = ["learn"]\n'
            f"{LOG}{page.table}"
        )
        with monitoring(config) as daemon:
            wait_for(lambda: daemon.statuses()[2].verdict_count == (len(signal) - 2048) // 512 + 1)
            wait_for(lambda: [mbpoll(port, block + 18) for block in (100, 200, 300)] == [[5]] * 3)
            assert (mbpoll(port, 106), mbpoll(port, 113, count=2)) == ([1], [5, 1006])
            wait_for(lambda: state_of_y().get("stage") == "failing")
            assert state_of_y().items() >= {"bearing": "pump", "alarm_severity": "critical"}.items()
            wait_for(
                lambda: (
                    'ccqnet_stage{channel="pump.x",stage="failing"} 1.0' in page.get("/metrics").body.decode()
                )
            )
            events = page.get("/api/events?channel=pump.x").json()
            assert [e["channel"] for e in events if e["event"] == "raised"] == ["pump"]
            name = wait_for(lambda: page.get("/api/recordings").json())[-1]["name"]
            assert page.get(f"/api/recording?name={name}").json().items() >= {"axis": 2, "axes": 3}.items()

            order = {"channel": "pump.y", "user": "Ann", "reason": "order 4711"}
            assert page.post("/api/acknowledge", order | {"reason": "x" * 501}).status == 400
            assert page.post("/api/acknowledge", order).status == 200
            wait_for(lambda: [mbpoll(port, block + 10) for block in (100, 200, 300)] == [[0]] * 3)
            assert (
                main(
                    [
                        "alarms",
                        str(config),
                        "--shelve",
                        "pump",
                        "--for",
                        "1h",
                        "--user",
                        "Bo",
                        "--reason",
                        "due",
                    ]
                )
                == 0
            )

            assert "Illegal function" in mbpoll(port, 195, write=[1])
            for _ in range(3):  # a PLC that holds its button
                assert mbpoll(port, 294, write=[1]) == []
            wait_for(lambda: mbpoll(port, 106, count=13)[::12] == [0, 1])
            assert mbpoll(port, 111) == [0], "the new bearing's alarm is not shelved"
            broker.publish("plant/channels/pump.x/learn_normal", b"true")
            wait_for(lambda: acts("normal_added"))
            assert page.post("/api/learn_normal", order).status == 200
            changes = page.get("/api/trends?channel=pump.z&span=hour").json()["changes"]
            assert [change["cause"] for change in changes[-3:]] == ["replaced", "accepted", "accepted"]
    assert acts("acknowledged") + acts("shelved") == [("pump", "Ann", "order 4711"), ("pump", "Bo", "due")]
    assert acts("bearing_replaced") == [("pump", "modbus", None)]
    assert acts("normal_added") == [("pump", "mqtt", None), ("pump", "Ann", "order 4711")]
