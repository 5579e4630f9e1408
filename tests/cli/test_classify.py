import json
import os

import numpy as np
import onnx
import pytest

from ccqnet.edge_runtime.judges.classifier import find_model
from ccqnet.readers import write_recording
from ccqnet.simulation import SimulatedBearing
from tests.support import ccqnet, refusal, shared


def wav(path, samples, rate_hz=12000):
    write_recording(path, np.float32(samples), rate_hz, "g")
    return path


def lines(*arguments):
    result = ccqnet("classify", *arguments, "--format", "jsonl")
    assert result.returncode == 0, result.stderr
    return [json.loads(line, parse_constant=pytest.fail) for line in result.stdout.splitlines()]


@pytest.fixture
def faulty(tmp_path):
    return wav(tmp_path / "outer.wav", SimulatedBearing(seed=7).read(12000, "outer"))


def test_a_line_for_each_window(faulty):
    found = lines(faulty, "--model", "demo", "--hop", 1024)
    assert [line["start_s"] for line in found] == pytest.approx(np.arange(10) * 1024 / 12000, abs=1e-6)
    assert {(line["label"], line["quality"], line["novel"]) for line in found} == {("outer", "ok", False)}
    assert all(0.5 < line["confidence"] <= 1 for line in found)


def test_the_summary_names_the_fault_and_the_rig_that_the_model_is_good_for():
    result = ccqnet("classify", shared("cwru/0hp/105.mat"), "--rate", 12000, "--model", "cwru")
    assert result.stdout.splitlines()[1].split()[0] == "inner_007"
    assert "good only for its own rig" in result.stderr and "Case Western" in result.stderr


@pytest.mark.parametrize("name", ["hit_sm/900rpm/IR2.wav", "uestc/1200rpm/B.wav"])
def test_sharp_impacts_from_another_rig_are_never_healthy(name):
    assert "healthy" not in {line["label"] for line in lines(shared(name), "--model", "cwru")}


def test_a_flat_line_and_nan_get_no_verdict(tmp_path):
    samples = np.concatenate([np.zeros(4096), np.full(4096, np.nan)])
    found = lines(wav(tmp_path / "dead.wav", samples), "--model", "demo")
    assert {(line["label"], line["quality"]) for line in found} == {(None, "flat"), (None, "non_finite")}


def test_a_baseline_alone_judges_snapshots_that_are_shorter_than_the_models_window(tmp_path):
    snapshots = SimulatedBearing(25600).read(2560 * 100).reshape(100, -1)
    np.savez(tmp_path / "snapshots.npz", snapshots=snapshots, rate_hz=25600)
    arguments = tmp_path / "snapshots.npz", "--model", "cwru"
    assert ccqnet("baseline", *arguments, "--out", tmp_path / "b.json").returncode == 0
    assert {line["label"] for line in lines(*arguments, "--baseline", tmp_path / "b.json")} == {"healthy"}


def test_a_short_recording_is_refused(tmp_path):
    path = wav(tmp_path / "short.wav", np.sin(np.arange(8000)), 48000)
    assert "shorter than one window" in refusal(ccqnet("classify", path, "--model", "demo"))


def test_an_empty_model_name_is_no_model(faulty):
    assert "nothing to judge" in refusal(ccqnet("classify", faulty, "--model", ""))


def test_an_unknown_rate_is_refused():
    assert "--rate" in refusal(ccqnet("classify", shared("cwru/0hp/105.mat"), "--model", "cwru"))


def without_card(model):
    del model.metadata_props[:]


def with_card(**changes):
    def change(model):
        (entry,) = [entry for entry in model.metadata_props if entry.key == "ccqnet.card"]
        entry.value = json.dumps(json.loads(entry.value) | changes)

    return change


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (without_card, "no ccqnet model card"),
        (with_card(format=3), "upgrade ccqnet"),
        (with_card(labels=["healthy", "worn"]), "does not match its model card"),
        (with_card(rate_hz="fast"), "card is damaged"),
    ],
)
def test_a_foreign_model_is_refused(faulty, tmp_path, change, expected):
    model = onnx.load(find_model("demo"))
    change(model)
    onnx.save(model, tmp_path / "m.onnx")
    assert expected in refusal(ccqnet("classify", faulty, "--model", tmp_path / "m.onnx"))


def test_a_truncated_or_missing_model_is_refused(faulty, tmp_path):
    (tmp_path / "m.onnx").write_bytes(find_model("demo").read_bytes()[:50000])
    assert "cut short" in refusal(ccqnet("classify", faulty, "--model", tmp_path / "m.onnx"))
    assert "cwru, demo" in refusal(ccqnet("classify", faulty, "--model", "cwr"))


def test_evaluate_counts_every_window_and_a_mislabelled_file_as_wrong(tmp_path):
    bearing = SimulatedBearing(seed=7)
    for folder, defect in (("Normal", None), ("inner", "inner"), ("ball", "outer"), ("cage", "outer")):
        wav(tmp_path / folder / "a.wav", bearing.read(12000, defect))
    result = ccqnet("evaluate", tmp_path, "--model", "demo", "--json")
    scores = json.loads(result.stdout)
    assert (scores["windows"], scores["accuracy"], scores["macro_f1"]) == (80, 0.5, 0.5)
    assert scores["classes"]["healthy"]["recall"] == 1
    assert "no class cage" in result.stderr


def test_a_label_that_the_terminal_cannot_show_is_escaped(tmp_path):
    wav(tmp_path / "内圈" / "a.wav", SimulatedBearing().read(4096))
    result = ccqnet("evaluate", tmp_path, "--model", "demo", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert "\\u5185\\u5708" in result.stdout
