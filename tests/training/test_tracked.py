"""A model that follows the shaft, from `train` to the daemon. It is taught one simulated rig, once."""

import json

import numpy as np
import pytest

from ccqnet.bearing import CATALOGUE
from ccqnet.block import Block
from ccqnet.card import decode_card, encode_card
from ccqnet.cli.main import main
from ccqnet.edge_runtime import classify, classify_stream, evaluate
from ccqnet.edge_runtime.judges.classifier import Classifier
from ccqnet.edge_runtime.pipeline.assessment import Assessor
from ccqnet.edge_runtime.pipeline.pipeline import classify_blocks
from ccqnet.edge_runtime.windows.shaft import SpeedSettings
from ccqnet.errors import CcqnetError, ConfigError, ModelError
from ccqnet.export import export_model
from ccqnet.readers import write_recording
from ccqnet.simulation import Mode, Rig, SimulatedBearing
from ccqnet.training import train
from tests.edge_runtime.monitoring import logged, replay, write_config
from tests.training.small import DEFECTS, simulated_dataset, write_table

RATE_HZ = 12000
OTHER_RIG = Rig(modes=(Mode(1900, 0.04, 0.5), Mode(4600, 0.03, 1.0)))


def other_bearing(defect, seconds=1.5, rate_hz=RATE_HZ):
    """Another type, in another housing, at a speed never taught, and less damaged."""
    bearing = SimulatedBearing(rate_hz, 1300, 9, orders=CATALOGUE["ZA-2115"].orders, rig=OTHER_RIG)
    return bearing.read(round(seconds * rate_hz), defect, 0.6)


def same_bearing(defect, seconds=1.5):
    return SimulatedBearing(RATE_HZ, 1800, 7).read(round(seconds * RATE_HZ), defect)


def labels(verdicts):
    return {verdict.label for verdict in verdicts if verdict.quality == "ok"}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, rows = tmp_path_factory.mktemp("tracked"), []
    for rpm in (1800, 3000):
        for label, defect in DEFECTS.items():
            name = f"{len(rows)}.wav"
            samples = SimulatedBearing(RATE_HZ, rpm, len(rows)).read(2 * RATE_HZ, defect, 2)
            write_recording(folder / name, samples, RATE_HZ, "g")
            rows.append({"file": name, "label": label, "rpm": rpm})
    train(write_table(folder, rows), folder / "run", bearing="6205", steps=120)
    export_model(folder / "run", folder / "run/model.onnx")
    return folder / "run"


@pytest.fixture
def model(run):
    return run / "model.onnx"


def test_it_names_the_faults_of_a_bearing_that_it_never_met(model):
    signals = {label: other_bearing(defect) for label, defect in DEFECTS.items()}
    assert evaluate(signals, model, rate_hz=RATE_HZ, rpm=1300, bearing="ZA-2115")["accuracy"] == 1


def test_the_report_leads_with_the_speed_that_was_left_out(run):
    (left_out,) = json.loads((run / "metrics.json").read_text())["left_out"]
    assert (left_out["what"], left_out["which"]) == ("speed", ["1800 rpm"])
    report = (run / "report.html").read_text("utf-8")
    assert report.index("left out of training (1800 rpm)") < report.index("On all test recordings")


def test_only_such_a_model_has_format_2(model):
    card = Classifier(model).card
    assert (card.format, Classifier("demo").card.format) == (2, 1)
    assert card.tracking.orders["outer"] == pytest.approx(3.585, abs=1e-3)
    with pytest.raises(ModelError, match="contradicts"):
        decode_card(encode_card(card).replace('"format":2', '"format":1', 1), "m.onnx")


def test_it_answers_after_16_turns_and_again_16_turns_after_a_break(model):
    samples = same_bearing("inner", 2.5)
    samples[RATE_HZ] = np.nan
    verdicts = classify(samples, RATE_HZ, model=model, rpm=1800)
    answered = np.array([verdict.end_s for verdict in verdicts if verdict.quality == "ok"])
    assert "16 turns" in verdicts[0].evidence and labels(verdicts) == {"inner"}
    assert answered[0] == pytest.approx(16 / 30, abs=0.05)
    assert 16 / 30 < answered[answered > 1][0] - 1 < 16 / 30 + 0.25


def test_the_size_of_the_chunks_changes_nothing(model):
    samples = np.concatenate([same_bearing(None), same_bearing("outer")])
    whole = classify(samples, RATE_HZ, model=model, rpm=1800)
    assert list(classify_stream(np.array_split(samples, 77), RATE_HZ, model=model, rpm=1800)) == whole
    assert (whole[20].label, whole[-1].label) == ("healthy", "outer")


def test_strikes_that_fit_nothing_taught_are_not_healthy(model):
    assert "healthy" not in labels(classify(same_bearing("outer"), RATE_HZ, model=model, rpm=1500))
    assert "healthy" not in labels(classify(same_bearing("ball"), RATE_HZ, model=model, rpm=1800))


def test_without_a_speed_it_says_so(model, tmp_path):
    with pytest.raises(ConfigError, match="needs the shaft's speed"):
        classify(same_bearing(None), RATE_HZ, model=model)
    with pytest.raises(CcqnetError, match="rpm column"):
        evaluate(simulated_dataset(tmp_path), model)
    replay(write_config(tmp_path, same_bearing("inner"), top=f"model = {json.dumps(str(model))}"))
    assert any("waits for the shaft's speed" in event["message"] for event in logged(tmp_path))
    assert all(event["kind"] != "bearing_fault" for event in logged(tmp_path))


def test_the_daemon_raises_its_alarm(model, tmp_path):
    signal = np.concatenate([same_bearing(None, 2), same_bearing("outer", 3)])
    replay(write_config(tmp_path, signal, top=f"model = {json.dumps(str(model))}", source="rpm = 1800"))
    raised = [(event["kind"], event["label"]) for event in logged(tmp_path) if event["event"] == "raised"]
    assert raised == [("bearing_fault", "outer")]


@pytest.mark.parametrize(
    ("rpms", "options", "named"),
    [
        ((1800, "", 1800), (), "1.wav: has no speed"),
        ((1800, 1800, 25), (), "not Hz"),
        ((1800, 1800, 300), (), "16 turns at 300 rpm take 3.20 s"),
        ((900, 900, 900), (), "record at least 3.2"),
        ((1800, 1800, 1800), ("--recipe", "paper"), "keep one"),
        ((1800, 1800, 1800), ("--init", "demo"), "reads raw windows"),
    ],
)
def test_what_it_cannot_learn_from_is_refused(tmp_path, capsys, rpms, options, named):
    rows = [{"file": f"{n}.wav", "label": label, "rpm": rpms[n]} for n, label in enumerate(DEFECTS)]
    write_table(simulated_dataset(tmp_path), rows)
    assert main(["train", str(tmp_path), "--out", str(tmp_path / "run"), "--bearing", "6205", *options]) == 2
    assert named in capsys.readouterr().err


def test_a_tachometer_lets_it_follow_a_speed_that_drifts(model):
    bearing, parts, speeds = SimulatedBearing(), [], np.linspace(1700, 1850, 40)
    for bearing.rpm in speeds:
        parts.append(bearing.read(RATE_HZ // 8, "inner"))
    pulses = np.cumsum(np.repeat(speeds, RATE_HZ // 8)) / 60 / RATE_HZ % 1 < 0.2
    assessor = Assessor("rig", Classifier(model), [SpeedSettings(tachometer=1)])

    def blocks():
        for n, (part, own) in enumerate(zip(parts, np.split(pulses.astype(np.float32), 40), strict=True)):
            assessor.shaft.feed_tachometer(Block(own, RATE_HZ, n * len(part)))
            yield Block(part, RATE_HZ, n * len(part))

    assert {verdict.label for verdict in classify_blocks(blocks(), assessor) if verdict.end_s > 2} == {
        "inner"
    }
