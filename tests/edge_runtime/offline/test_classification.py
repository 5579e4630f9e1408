import numpy as np
import pytest

import ccqnet
from ccqnet.edge_runtime import classify, classify_stream
from ccqnet.edge_runtime.judges.classifier import Classifier
from ccqnet.simulation import SimulatedBearing

SAMPLES = SimulatedBearing(25600, seed=3).read(25600, "inner")


def test_an_array_a_recording_and_a_stream_give_the_same_verdicts():
    def refilled():
        buffer = np.empty(1024)
        for chunk in SAMPLES.reshape(-1, 1024):
            buffer[:] = chunk
            yield buffer

    results = [
        classify(SAMPLES.tolist(), 25600, model="demo"),
        classify(ccqnet.Recording(SAMPLES, 25600), model="demo"),
        list(classify_stream(refilled(), 25600, model="demo")),
    ]
    labels = Classifier("demo").card.labels
    for verdicts in results:
        assert [labels[np.argmax(verdict.probabilities)] for verdict in verdicts] == ["inner"] * 20
        assert [verdict.label for verdict in verdicts] == [verdict.label for verdict in results[0]]
        assert [v.novelty for v in verdicts] == pytest.approx([v.novelty for v in results[0]], rel=1e-2)


@pytest.mark.parametrize(
    ("signal", "rate_hz", "options", "expected"),
    [
        (SAMPLES, None, {"model": "demo"}, "true rate"),
        (SAMPLES, 25600, {}, "nothing to judge the signal by"),
        (SAMPLES.reshape(2, -1), 25600, {"model": "demo"}, "one channel"),
        (SAMPLES[:100], 25600, {"model": "demo"}, "shorter than one window"),
        (SAMPLES, 25600, {"model": "demo", "hop": 0}, "hop is 0"),
    ],
)
def test_bad_arguments_name_the_fix(signal, rate_hz, options, expected):
    with pytest.raises(ccqnet.CcqnetError, match=expected):
        classify(signal, rate_hz, **options)
