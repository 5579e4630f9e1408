"""The API does what the commands do, on an array, a `Recording` or a path."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from ccqnet import CcqnetError, Recording, read_recording, write_recording
from ccqnet.cli.main import main
from ccqnet.edge_runtime import classify, evaluate, learn_baseline
from ccqnet.recording import Gap
from tests.edge_runtime.assessing import RATE, rig, shares

HEALTHY, OUTER = rig(4), rig(4, "outer")


@pytest.fixture(params=["array", "recording", "path"])
def given(request, tmp_path):
    """Gives samples in one of the three forms, and the keywords that go with it."""

    def give(samples, name="rig"):
        if request.param == "path":
            write_recording(tmp_path / f"{name}.wav", samples, RATE)
            return tmp_path / f"{name}.wav"
        return samples if request.param == "array" else Recording(samples, RATE)

    give.rate = {"rate_hz": RATE} if request.param == "array" else {}
    return give


def test_classify_takes_the_bearing_and_the_speed(given):
    verdicts = classify(given(OUTER), rpm=1797, bearing=6205, **given.rate)
    assert (verdicts[0].quality, verdicts[-1].label) == ("learning", "outer")
    assert verdicts == classify(given(OUTER), rpm=1797, bearing=6205, **given.rate)


def test_so_does_the_command(tmp_path, capsysbinary):
    write_recording(tmp_path / "rig.wav", OUTER, RATE)
    assert (
        main(["classify", str(tmp_path / "rig.wav"), "--rpm=1797", "--bearing=6205", "--format=jsonl"]) == 0
    )
    assert json.loads(capsysbinary.readouterr().out.splitlines()[-1])["label"] == "outer"


def test_a_learnt_baseline_judges(given, tmp_path):
    baseline = tmp_path / "normal.json"
    assert "4 s of running in 1 state" in learn_baseline(given(HEALTHY), baseline, **given.rate)
    assert shares(classify(rig(1, seed=1), RATE, baseline=baseline), "label") == {"healthy": 1}
    assert shares(classify(OUTER, RATE, baseline=baseline), "label") == {"unknown": 1}


def test_evaluate_takes_signals_by_label(given):
    signals = {"normal": given(HEALTHY, "a"), "outer": [given(OUTER, "b")], "inner": given(OUTER, "c")}
    classes = evaluate(signals, "demo", **given.rate)["classes"]
    assert {label: round(row["recall"], 1) for label, row in classes.items()} == {
        "healthy": 1,
        "outer": 1,
        "inner": 0,
    }


def test_a_written_recording_is_a_plain_wav_file(given, tmp_path):
    write_recording(tmp_path / "copy.wav", given(OUTER), unit="g", **given.rate)
    samples, rate = soundfile.read(tmp_path / "copy.wav", dtype="float32")
    assert (rate, read_recording(tmp_path / "copy.wav").unit) == (RATE, "g")
    np.testing.assert_array_equal(samples, OUTER)


def test_snapshots_too_short_for_the_model_are_judged_by_the_baseline(tmp_path, caplog):
    samples = rig(6, rate=25600)
    snapshots = Recording(samples, 25600, gaps=tuple(Gap(n, 0) for n in range(2560, len(samples), 2560)))
    learn_baseline(snapshots, tmp_path / "normal.json")
    verdicts = classify(snapshots, model="demo", baseline=tmp_path / "normal.json")
    assert shares(verdicts, "label")["healthy"] > 0.95
    assert "the baseline alone judged it" in caplog.text


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda out: classify(OUTER, RATE, bearing="6205"), "give rpm too"),
        (lambda out: classify(OUTER, RATE, model="demo", channel=1), "how to read a file"),
        (lambda out: classify(OUTER, "12k", model="demo"), "true rate"),
        (lambda out: classify("absent.wav", model="demo"), "absent.wav"),
        (lambda out: learn_baseline([], out, rate_hz=RATE), "too little for a baseline"),
        (lambda out: learn_baseline(HEALTHY, out.parent, rate_hz=RATE), "is a folder"),
        (lambda out: evaluate({}, "demo"), "signals by label"),
        (lambda out: write_recording(out, OUTER), "true rate"),
        (lambda out: write_recording(out, np.stack([OUTER] * 3), RATE), "a column for each channel"),
        (lambda out: write_recording(out, Recording(OUTER, RATE, gaps=(Gap(9, 1),))), "cannot hold gaps"),
    ],
)
def test_bad_input_names_its_fix_and_writes_nothing(call, message, tmp_path):
    with pytest.raises(CcqnetError, match=message):
        call(tmp_path / "out.wav")
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pty")
def test_a_long_file_gets_a_progress_bar_on_a_terminal(tmp_path):
    write_recording(tmp_path / "[long].wav", HEALTHY, RATE)
    script = (
        "from ccqnet.edge_runtime.offline import signals; signals._BAR_AFTER_S = 0\n"
        "list(signals.blocks_of('[long].wav', 12000))"
    )
    ours, theirs = os.openpty()
    environment = os.environ | {"TERM": "xterm"}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, stderr=theirs, env=environment, check=True)
    shown = os.read(ours, 1 << 16).decode()
    os.close(ours), os.close(theirs)
    assert "[long].wav: 4 s" in shown and "100%" in shown
