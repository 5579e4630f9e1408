"""Stored checkpoints and models give the answers that they gave when they were stored."""

import json

import numpy as np
import pytest

from ccqnet.edge_runtime import classify
from ccqnet.edge_runtime.judges.classifier import Classifier
from ccqnet.export import export_model
from ccqnet.training.checkpoint import load_checkpoint
from tests.support import ROOT

STORED = ROOT / "tests/stored"
ANSWERS = json.loads((STORED / "checkpoint-1-answers.json").read_text())


def windows_of(network):
    return load_checkpoint(STORED / f"checkpoint-1-{network}.safetensors").validation_stretches.numpy()


@pytest.mark.parametrize("network", ["default", "paper"])
def test_a_stored_checkpoint_exports_with_its_old_answers(network, tmp_path):
    export_model(STORED / f"checkpoint-1-{network}.safetensors", tmp_path / "m.onnx")
    probabilities, novelty = Classifier(tmp_path / "m.onnx").predict(windows_of(network))
    np.testing.assert_allclose(probabilities, ANSWERS[network]["probabilities"], atol=1e-4)
    np.testing.assert_allclose(novelty, ANSWERS[network]["novelty"], rtol=1e-2)


@pytest.mark.parametrize("hop", [512, 2048])
def test_a_stored_model_runs_streamed_and_windowed_with_its_old_answers(hop):
    verdicts = [
        classify(window, 12000, model=STORED / "model-1.onnx", hop=hop)[0] for window in windows_of("default")
    ]
    assert [verdict.label for verdict in verdicts] == ["healthy", "inner", "outer"]
    np.testing.assert_allclose(
        [v.probabilities for v in verdicts], ANSWERS["default"]["probabilities"], atol=1e-4
    )


def struck_noise(order):
    """Two seconds at 12 kHz and 1800 rpm. The legacy generator never changes its numbers."""
    turns = np.arange(24000) / 400
    strikes = np.exp(-(turns * order % 1) * 10)
    if order > 5:
        strikes *= 1 + np.cos(2 * np.pi * turns)
    return np.random.RandomState(0).standard_normal(len(turns)) * (1 + 3 * strikes)


@pytest.mark.parametrize(
    ("order", "label", "novelty"), [(5.415, "inner", 0.30868), (3.585, "outer", 0.06196)]
)
def test_a_stored_model_of_format_2_still_gets_the_readings_that_it_was_trained_on(order, label, novelty):
    verdict = classify(struck_noise(order), 12000, model=STORED / "model-2.onnx", rpm=1800)[-1]
    assert (verdict.label, verdict.novelty) == (label, pytest.approx(novelty, rel=0.02))
