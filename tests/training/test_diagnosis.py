from dataclasses import replace

import numpy as np

from ccqnet.edge_runtime.judges.classifier import Classifier
from ccqnet.edge_runtime.judges.diagnosis.network import shared_network
from ccqnet.export import export_model
from ccqnet.training.diagnosis import build_run, examples, label
from ccqnet.training.diagnosis_rigs import TEST_SEED, random_scene


def test_a_scene_depends_on_its_seed_alone():
    np.testing.assert_array_equal(random_scene(5).samples, random_scene(5).samples)


def test_only_a_true_period_is_labelled_as_strikes():
    scene = replace(random_scene(0), defect="inner", trains=(5.4,), locked_trains=(2.0,))
    assert [label(scene, order) for order in (5.41, 5.55, 2.0, 2.7, 10.8, 4.4)] == [1, None, None, 0, 0, 0]


def test_the_bundled_network_fits_the_envelopes_that_the_code_cuts_today():
    windows, classes = examples(range(TEST_SEED, TEST_SEED + 40))
    answers = shared_network().predict(windows.numpy())[0].argmax(1)
    # Validation gives 0.93, chance about 0.5, and forty scenes scatter by a few points.
    assert np.mean(answers == classes.numpy()) > 0.8


def test_a_run_exports_to_a_model_like_the_bundled_one(tmp_path):
    build_run(tmp_path, scenes=10, steps=12)
    export_model(tmp_path, tmp_path / "diagnosis.onnx")
    card, bundled = Classifier(tmp_path / "diagnosis.onnx").card, shared_network().card
    assert (card.labels, card.window) == (bundled.labels, bundled.window)
