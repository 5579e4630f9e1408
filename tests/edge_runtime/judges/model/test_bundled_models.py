import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from ccqnet.datasets.labelled import read_dataset
from ccqnet.dsp.resample import resample
from ccqnet.edge_runtime.judges.classifier import Classifier
from ccqnet.simulation import SimulatedBearing
from tests.support import shared


def answers(model, samples, rate_hz):
    """The label of each window, and whether it is novel."""
    classifier = Classifier(model)
    windows = sliding_window_view(resample(samples, rate_hz, 12000), 2048)[::1024][:120]
    probabilities, novelty = classifier.predict(np.ascontiguousarray(windows))
    return np.array(classifier.card.labels)[probabilities.argmax(1)], novelty > 1


def cwru_answers(dataset):
    for entry in read_dataset(shared(dataset)):
        recording = entry.read()
        yield entry.label, *answers("cwru", recording.samples, recording.rate_hz)


@pytest.mark.parametrize("rate_hz", [12000, 51200])
@pytest.mark.parametrize(
    ("defect", "severity"), [(None, 1), *((d, s) for d in ("inner", "outer", "ball") for s in (0.4, 1, 2.5))]
)
def test_demo_knows_fresh_signal_of_its_rig_in_16_bits(defect, severity, rate_hz):
    samples = SimulatedBearing(rate_hz, seed=3).read(5 * rate_hz, defect, severity)
    labels, novel = answers("demo", np.round(samples / 16 * 32767), rate_hz)
    assert set(labels) == {defect or "healthy"}
    assert novel.mean() <= (0.02 if defect else 0)


@pytest.mark.parametrize("load", ["0hp", "1hp", "2hp"])
def test_cwru_knows_its_own_recordings(load):
    for label, labels, novel in cwru_answers(f"cwru/{load}"):
        assert np.mean((labels == label) & ~novel) >= (1 if label == "healthy" else 0.97), label


@pytest.mark.parametrize("dataset", ["hit_sm/600rpm", "hit_sm/1200rpm", "uestc/800rpm", "uestc/1200rpm"])
def test_cwru_finds_other_rigs_novel_and_passes_none_as_healthy(dataset):
    for label, labels, novel in cwru_answers(dataset):
        assert novel.mean() >= 0.95, label
        assert not ((labels == "healthy") & ~novel).any(), label


def test_cwru_takes_no_unseen_fault_for_healthy():
    assert all("healthy" not in labels for _, labels, _ in cwru_answers("cwru/unseen"))


@pytest.mark.parametrize("model", ["cwru", "demo"])
def test_noise_and_pure_tones_never_pass_as_healthy(model):
    tones = [np.sin(2 * np.pi * hz / 12000 * np.arange(2048)) for hz in (30, 50, 1000, 2850, 4150)]
    for signal in (np.random.default_rng(0).standard_normal(60000), *tones):
        labels, novel = answers(model, signal.astype(np.float32), 12000)
        assert not ((labels == "healthy") & ~novel).any()
