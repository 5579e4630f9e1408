"""What the pipeline relies on in every judge."""

import numpy as np
import pytest

from ccqnet.block import Block
from ccqnet.edge_runtime.judges.classifier import Classifier
from ccqnet.edge_runtime.judges.contract import FAULT, HEALTHY, SAYINGS, UNFAMILIAR
from ccqnet.edge_runtime.judges.diagnosis import DiagnosisSettings
from ccqnet.edge_runtime.pipeline.assessment import JUDGES, Assessor
from ccqnet.edge_runtime.pipeline.pipeline import Pipeline
from ccqnet.edge_runtime.windows.shaft import SpeedSettings
from tests.edge_runtime.assessing import RATE, learn, rig
from tests.support import ROOT

SPOILT = np.concatenate([rig(2), np.zeros(3000), np.full(3000, np.nan), np.full(3000, 1e30), rig(1)])
SIGNALS = {"healthy": rig(4, seed=1), "faulty": rig(4, "outer"), "spoilt": SPOILT.astype(np.float32)}


@pytest.fixture(scope="module", params=["model", "tracked", *JUDGES])
def judge(request, tmp_path_factory):
    """Its name, and what makes a channel have it and no other."""
    makers = {
        "model": lambda: (Classifier("demo"), []),
        "tracked": lambda: (Classifier(ROOT / "tests/stored/model-2.onnx"), [SpeedSettings(rpm=1797)]),
        "baseline": lambda: (None, [learn(tmp_path_factory.mktemp("baseline"), rig(5))]),
        "diagnosis": lambda: (None, [DiagnosisSettings(bearing="6205", rpm=1797)]),
    }
    return request.param.replace("tracked", "model"), makers[request.param]()


def opinions(judge, channels, block=6000):
    """By channel, what the judge said of each window. The words are asked for last, when it has gone on."""
    (name, setup), pipeline, runs = judge, Pipeline(), []
    for channel in channels:
        pipeline.add(Assessor(channel, *setup))
    for start in range(0, 4 * RATE, block):
        for channel in channels:
            pipeline.feed(channel, Block(SIGNALS[channel][start : start + block], RATE, start))
        step = pipeline.step()
        assert len({id(verdicts.ruling) for verdicts in step}) <= 1, "all channels share one batch"
        runs += step
    said = {channel: [] for channel in channels}
    for verdicts in runs:
        opinion = verdicts.ruling.opinions[name]
        assert (
            opinion.says.shape
            == opinion.confidence.shape
            == opinion.doubt.shape
            == (len(verdicts.ruling.batch),)
        )
        for row in range(verdicts.rows.start, verdicts.rows.stop):
            numbers = opinion.says[row], opinion.confidence[row], opinion.doubt[row]
            said[verdicts.channel].append((*numbers, opinion.label(row), opinion.evidence(row)))
    return said


@pytest.fixture(scope="module")
def together(judge):
    return opinions(judge, list(SIGNALS))


def test_it_tells_a_fault_from_health(together):
    assert together["healthy"][-1][0] == HEALTHY
    assert together["faulty"][-1][0] in (FAULT, UNFAMILIAR)
    assert together["healthy"][-1][2] < 0.5 < together["faulty"][-1][2]


def test_whatever_the_signal_every_window_gets_an_answer_within_bounds(together):
    for channel, said in together.items():
        assert len(said) == (len(SIGNALS[channel]) - 2048) // 512 + 1
        for says, confidence, doubt, label, evidence in said:
            assert says in SAYINGS and 0 <= confidence <= 1 and 0 <= doubt <= 1
            assert label and isinstance(evidence, str)


@pytest.mark.parametrize("channel", ["healthy", "faulty"])
def test_neither_the_other_channels_nor_the_blocks_change_its_opinion(judge, together, channel):
    alone = opinions(judge, [channel], block=700)[channel]
    assert [(row[0], row[3]) for row in alone] == [(row[0], row[3]) for row in together[channel]]
    np.testing.assert_allclose(
        [row[1:3] for row in alone], [row[1:3] for row in together[channel]], atol=1e-3
    )
