"""Train on real recordings, export, and monitor a serial link, by the commands alone."""

import json

import pytest

from ccqnet.dsp.resample import resample
from ccqnet.firmware_bridge.virtual_sensor import VirtualSensor
from ccqnet.readers import read_recording
from tests.support import PATIENT_CCQNET, ccqnet, running, shared, wait_for

pytestmark = pytest.mark.timeout(600)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("main job")
    for command in (
        ("train", shared("cwru/0hp"), "--imbalance", 50, "--out", folder),
        ("export", folder, "--out", folder / "m.onnx"),
    ):
        result = ccqnet(*command, timeout=550)
        assert result.returncode == 0, result.stderr
    return folder


def test_ten_windows_of_each_fault_are_enough(run):
    assert json.loads((run / "metrics.json").read_text())["test"]["accuracy"] >= 0.99


def test_the_exported_model_holds_under_another_load(run):
    result = ccqnet("evaluate", shared("cwru/2hp"), "--model", run / "m.onnx", "--json")
    assert json.loads(result.stdout)["accuracy"] >= 0.95


@pytest.mark.parametrize(
    ("name", "true_hz", "sent_hz", "format", "alarms"),
    [
        ("105.mat", 12000, 12000, "text", ["inner_007"]),
        ("97.mat", 48000, 48000, "frames", []),
        ("97.mat", 48000, 12000, "text", []),
    ],
)
def test_a_replay_over_a_pty_raises_one_alarm_for_a_fault_and_none_for_health(
    run, tmp_path, name, true_hz, sent_hz, format, alarms
):
    rest = resample(read_recording(shared(f"cwru/0hp/{name}"), rate_hz=true_hz).samples, true_hz, sent_hz)
    windows = (len(rest) * 12000 // sent_hz - 2048) // 512 + 1

    def read(count):
        nonlocal rest
        part, rest = rest[:count], rest[count:]
        return part

    with VirtualSensor(read, sent_hz, format=format, full_scale=4, speed=4) as sensor:
        (tmp_path / "c.toml").write_text(
            f"model = '{run / 'm.onnx'}'\n"
            f"[[source]]\nname = 'rig1'\ntype = 'serial'\nport = '{sensor.port}'\n"
            f"format = '{format}'\nrate_hz = {sent_hz}\ntimeout_s = 60\n"
            "[[sink]]\ntype = 'jsonl'\npath = 'alerts.jsonl'\n"
        )
        with (
            (tmp_path / "stderr").open("w") as stderr,
            running([*PATIENT_CCQNET, "run", tmp_path / "c.toml"], stderr=stderr) as daemon,
        ):
            wait_for(sensor.finished.is_set)
    assert daemon.returncode == 0
    verdicts = int((tmp_path / "stderr").read_text().split("ended after ")[1].split()[0])
    assert verdicts >= windows - 3
    events = [json.loads(line) for line in (tmp_path / "alerts.jsonl").read_text().splitlines()]
    raised = [(event["kind"], event["label"]) for event in events if event["event"] == "raised"]
    assert raised == [("bearing_fault", label) for label in alarms]
