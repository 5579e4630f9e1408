"""Checkpoints and models of format 1 give the answers that they gave when they were stored."""

import json

import numpy as np
import pytest

from ccqnet.edge_runtime import classify
from ccqnet.edge_runtime.judges.model.classifier import Classifier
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
