"""Values that are held, or wrap around, in every command that meets them."""

import json

import numpy as np
import pytest

from ccqnet.cli.main import main
from ccqnet.dsp.resample import resample
from ccqnet.edge_runtime import classify, diagnose, learn_baseline
from ccqnet.readers import read_recording, write_recording
from ccqnet.simulation import SimulatedBearing
from tests.support import shared

SAID = "updates at about 12000 Hz but is read at 30000 Hz"


def held(values, ratio):
    return values[(np.arange(int(len(values) * ratio)) / ratio).astype(int)]


def wrapped(values):
    return (values / values.std() * 16000).astype(int).astype(np.int16).astype(np.float32)


@pytest.fixture
def folder(tmp_path):
    write_recording(tmp_path / "held.wav", held(SimulatedBearing().read(24000, "inner"), 2.5), 30000, "g")
    write_recording(tmp_path / "slow.wav", held(SimulatedBearing(rate_hz=3000).read(6000), 4), 12000, "g")
    write_recording(tmp_path / "wrapped.wav", wrapped(SimulatedBearing().read(24000)), 12000)
    return tmp_path


def config(folder, name):
    text = f'model = "demo"\n[[source]]\nname = "rig"\ntype = "file"\npath = "{name}"\n'
    (folder / "rig.toml").write_text(text + '[[sink]]\ntype = "jsonl"\npath = "events.jsonl"\n')
    return str(folder / "rig.toml")


@pytest.mark.parametrize(
    ("name", "rate_hz", "words"), [("held.wav", 12000, SAID), ("wrapped.wav", None, "wrap around")]
)
def test_info_says_what_is_amiss(folder, capsys, name, rate_hz, words):
    assert main(["info", str(folder / name), "--json"]) == 0
    described = json.loads(capsys.readouterr().out)
    assert described["channels"][0]["update_rate_hz"] == (rate_hz and pytest.approx(rate_hz, rel=1e-3))
    assert words in described["warnings"][0]


def test_check_and_the_daemon_say_the_true_rate_and_judge_at_it(folder, capsys):
    assert main(["check", config(folder, "held.wav")]) == 0
    assert capsys.readouterr().err.count(SAID) == 1
    assert main(["run", config(folder, "held.wav")]) == 0
    events = [json.loads(line) for line in (folder / "events.jsonl").read_text().splitlines()]
    assert [SAID in event["message"] for event in events if event["kind"] == "source_warning"] == [True]
    assert [event["label"] for event in events if event["event"] == "raised"] == ["inner"]


@pytest.mark.parametrize("command", ["check", "run"])
def test_a_true_rate_too_low_for_the_model_is_refused_with_its_cause(folder, capsys, command):
    assert main([command, config(folder, "slow.wav")]) == 2
    (refusal,) = [line for line in capsys.readouterr().err.splitlines() if "error: " in line]
    assert "3000 Hz holds nothing above" in refusal and "is read at 12000 Hz" in refusal


def test_a_baseline_fits_the_same_sensor_however_fast_it_is_polled(tmp_path):
    samples = SimulatedBearing().read(12000 * 8)
    learn_baseline(held(samples[:72000], 3.3), tmp_path / "b.json", rate_hz=39600)
    verdicts = classify(held(samples[72000:], 2), 24000, baseline=tmp_path / "b.json")
    assert {verdict.label for verdict in verdicts} == {"healthy"}


def test_wrapped_windows_get_the_advice_on_range(folder):
    verdicts = [each for each in classify(folder / "wrapped.wav", model="demo") if each.quality == "clipped"]
    assert len(verdicts) > 30 and "wraps around" in verdicts[0].evidence


@pytest.mark.parametrize("ratio", [2.7, 4, 12])
@pytest.mark.parametrize(("name", "words"), [("IR2", "inner race"), ("Normal", "too few to hear")])
def test_a_real_bearing_is_diagnosed_at_the_sensors_own_rate(caplog, name, words, ratio):
    recording = read_recording(shared(f"hit_sm/900rpm/{name}.wav"))
    slow = resample(recording.samples, recording.rate_hz, 1000)
    assert words in diagnose(held(slow, ratio), 1000 * ratio, rpm=900, bearing=6205).sentence
    assert "updates at about 1000 Hz" in caplog.text


def test_a_sound_bearing_whose_values_wrap_is_not_called_worn():
    samples = read_recording(shared("cwru/0hp/97.mat"), rate_hz=48000).samples
    finding = diagnose(wrapped(samples), 48000, rpm=1797, bearing=6205)
    assert finding.damaged is None and "widen the sensor's range" in finding.sentence
