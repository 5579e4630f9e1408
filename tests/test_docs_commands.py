"""The manual's command lines really run. A file stands in for the sensor, so that no clock matters."""

import itertools
import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from ccqnet.cli.main import COMMANDS, build_parser, main
from ccqnet.edge_runtime.judges.classifier import find_model
from ccqnet.firmware_bridge.signals import bearing_signal
from ccqnet.readers import write_recording
from tests.edge_runtime.monitoring import RATE_HZ, logged
from tests.support import ROOT, free_port

GUIDE = ROOT / "docs/your-rig.md"
STEP = re.compile(
    rf"^```toml\n(?P<config>(?s:.*?))^```|^(?: {{4}}|\$ )?ccqnet (?P<line>(?:{'|'.join(COMMANDS)})\b.*)",
    re.MULTILINE,
)
QUICK = {"init", "check", "run", "alarms", "record", "info", "classify", "baseline", "diagnose", "evaluate"}
SENSOR = 'type = "file"\npath = "sensor.wav"'


def words_of(step):
    return shlex.split(step["line"], comments=True)


def quick_lines(page):
    """A reload needs a daemon beside it."""
    lines = [words_of(step) for step in STEP.finditer(page.read_text("utf-8")) if step["line"]]
    return [words for words in lines if words[0] in QUICK and "--reload" not in words]


PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if page != GUIDE and quick_lines(page)
]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("on_signals", "stop_on_signals"):  # the process is pytest's
        monkeypatch.setattr(f"ccqnet.cli.run.{name}", lambda *_: None)
    # Or the moment of a diagnosis would depend on the tests that ran before.
    monkeypatch.setattr("ccqnet.edge_runtime.windows.shaft._STAGGER", itertools.repeat(0.0))


@pytest.fixture
def type_in(capsys):
    def command(*words):
        status = main(words)
        printed = capsys.readouterr()
        assert status == 0, f"ccqnet {shlex.join(words)}: {printed.err}"
        return printed.out

    return command


def simulated(seconds, defect=None, after_s=0):
    return bearing_signal(RATE_HZ, 1797, 0, defect, after_s).read(0, round(seconds * RATE_HZ))


def save(name, samples):
    write_recording(Path(name), samples, RATE_HZ, "g")


def furnish():
    """The files that the manual takes for granted."""
    healthy, faulty = simulated(3), simulated(3, "inner")
    for name in ("slow.wav", "fast.wav", "my-rig/healthy/a.wav"):
        save(name, healthy)
    for name in ("sensor.wav", "your.wav", "today.wav", "my-rig/inner/a.wav"):
        save(name, faulty)
    savemat("105.mat", {"X105_DE_time": faulty})
    Path("run7.csv").write_text("time (s),x (g),y (g)\n0,3,1\n0.001,-4,-1\n0.002,0,1\n0.003,0,-1\n")
    shutil.copy(find_model("demo"), "my-rig.onnx")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_quick_command_lines_of_a_page_succeed(page, type_in):
    furnish()
    type_in("baseline", "slow.wav", "--out", "baseline.json")
    for command, *arguments in quick_lines(page):
        if command in ("check", "run", "alarms", "record") and arguments:
            Path(arguments[0]).write_text(f'model = "demo"\n[[source]]\nname = "rig1"\n{SENSOR}\n')
        if command == "alarms" and not Path("state").exists():
            type_in("run", arguments[0])
        type_in(command, *arguments)


def test_the_guide_leads_from_a_healthy_rig_to_a_model_of_its_fault_and_a_new_bearing(type_in):
    def play(sensor, seconds, after_s):
        signals = (
            bearing_signal(RATE_HZ, sensor.rpm or 1797, n, sensor.defect, after_s) for n in range(sensor.axes)
        )
        save("sensor.wav", np.stack([each.read(0, round(seconds * RATE_HZ)) for each in signals], axis=1))

    config, printed = Path("rig.toml"), ""
    for step in STEP.finditer(GUIDE.read_text("utf-8")):
        if step["config"]:
            text = re.sub(r'type = "serial"\nport = .*', SENSOR, step["config"]).replace(
                '"x", "y", "z"', "0, 1, 2"
            )
            config.write_text(text.replace("[page]", f'[page]\nlisten = "127.0.0.1:{free_port()}"'))
        elif (words := words_of(step))[0] != "simulate":
            printed += type_in(*words, *(["--steps", "60"] if words[0] == "train" else []))
        elif (sensor := build_parser(["simulate"]).parse_args(words)).defect is None:
            play(sensor, 10, 0)
        else:  # the reader's daemon is still running, and then the reader records what is still playing
            play(sensor, 10, 2)
            type_in("run", str(config))
            play(sensor, 6, 0)

    assert "is at home here" in printed
    summary = type_in(
        "classify", "sensor.wav", "--channel", "0", "--model", "rig.onnx", "--baseline", "baseline.json"
    )
    assert summary.splitlines()[1].startswith("outer")
    events = json.loads(type_in("alarms", str(config), "--events", "50", "--json"))
    told = [(e["event"], e["kind"]) for e in events if e["channel"] == "rig1" and e["kind"] != "stage"]
    assert told[:2] == [("raised", "unknown_condition"), ("changed", "bearing_fault")]
    assert told[-2:] == [("noted", "bearing_replaced"), ("cleared", "bearing_fault")]
    assert {e["label"] for e in logged(Path()) if e["kind"] == "bearing_fault"} == {"outer"}
