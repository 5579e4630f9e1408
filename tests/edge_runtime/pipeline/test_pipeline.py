from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ccqnet.block import Block
from ccqnet.dsp.resample import resample
from ccqnet.edge_runtime.judges.classifier import Classifier
from ccqnet.edge_runtime.pipeline.assessment import Assessor
from ccqnet.edge_runtime.pipeline.pipeline import Pipeline, classify_blocks
from ccqnet.errors import RecordingError
from ccqnet.simulation import SimulatedBearing


@pytest.fixture(scope="module")
def demo():
    return Classifier("demo")


def signal(seconds, rate_hz=12000, seed=1):
    """A bearing whose fault is faint and then grows, so that the probabilities are not all 0 or 1."""
    bearing, count = SimulatedBearing(rate_hz, seed=seed), int(seconds * rate_hz / 8)
    return np.concatenate([bearing.read(count, "inner", 0.03 * step) for step in range(8)])


def blocks(samples, cuts=(), rate_hz=12000.0, first=0):
    edges = [0, *sorted(cuts), len(samples)]
    return [Block(samples[a:b], rate_hz, first + a) for a, b in pairwise(edges)]


def windowed(classifier, samples, hop=512):
    return classifier.predict(np.lib.stride_tricks.sliding_window_view(samples, 2048)[::hop])


def assert_answers(verdicts, expected):
    np.testing.assert_allclose([v.probabilities for v in verdicts], expected[0], atol=1e-4)
    np.testing.assert_allclose([v.novelty for v in verdicts], expected[1], rtol=1e-2)


def verdicts_of(blocks, classifier, hop=512):
    return classify_blocks(blocks, Assessor("a", classifier), hop)


def step(pipeline):
    found = {}
    for verdicts in pipeline.step():
        found.setdefault(verdicts.channel, []).extend(verdicts)
    return found


def pipeline_of(classifier, *channels):
    pipeline = Pipeline()
    for channel in channels:
        pipeline.add(Assessor(channel, classifier))
    return pipeline


@given(st.sampled_from([12000, 25600, 48000]), st.lists(st.floats(0, 1), max_size=30))
def test_a_stream_in_any_blocks_agrees_with_whole_windows(demo, rate_hz, places):
    samples = signal(1, rate_hz)
    cuts = [int(place * len(samples)) for place in places]
    verdicts = list(verdicts_of(blocks(samples, cuts, rate_hz), demo))
    assert demo.stream_hop == 512
    assert_answers(verdicts, windowed(demo, resample(samples, rate_hz, 12000)))
    np.testing.assert_allclose([v.start_s for v in verdicts], np.arange(20) * 512 / 12000, atol=1 / rate_hz)


def test_a_long_recording_cut_into_lanes_agrees_with_whole_windows(demo):
    samples = signal(12)
    assert_answers(list(verdicts_of(blocks(samples, [70001]), demo)), windowed(demo, samples))


@pytest.mark.parametrize("hop", [100, 2048, 5000])
def test_other_hops_use_whole_windows(demo, hop):
    samples = signal(1.5)
    verdicts = list(verdicts_of(blocks(samples, range(700, 18000, 700)), demo, hop=hop))
    assert_answers(verdicts, windowed(demo, samples, hop))


def test_no_sample_is_computed_twice(demo, monkeypatch):
    fed, advance = [], demo.advance
    monkeypatch.setattr(
        demo, "advance", lambda samples, state: fed.append(samples[0]) or advance(samples, state)
    )
    samples = signal(1)[: 20 * 512]
    list(verdicts_of(blocks(samples, range(300, 10000, 300)), demo))
    np.testing.assert_array_equal(np.concatenate(fed), samples)


@pytest.mark.parametrize(("first", "gap"), [(9000, False), (6000, True)])
def test_no_window_spans_a_gap_and_the_state_starts_afresh(demo, first, gap):
    before, after = signal(0.5), signal(0.5, seed=2)
    pipeline = pipeline_of(demo, "a")
    pipeline.feed("a", Block(before, 12000.0, 0))
    pipeline.feed("a", Block(after, 12000.0, first, gap=gap))
    verdicts = step(pipeline)["a"]
    assert_answers(verdicts[:8], windowed(demo, before))
    assert_answers(verdicts[8:], windowed(demo, after))
    assert verdicts[8].start_s == first / 12000


def test_channels_share_a_batch_and_a_stalled_one_delays_nobody(demo, monkeypatch):
    batches, advance = [], demo.advance
    monkeypatch.setattr(
        demo, "advance", lambda samples, state: batches.append(len(samples)) or advance(samples, state)
    )
    signals = {"a": signal(1, seed=1), "b": signal(1, seed=2), "stalled": signal(1, seed=3)[:3000]}
    pipeline, verdicts = pipeline_of(demo, *signals), {name: [] for name in signals}
    for start in range(0, 12000, 1000):
        for name, samples in signals.items():
            if start < len(samples):
                pipeline.feed(name, Block(samples[start : start + 1000], 12000.0, start))
        for name, new in step(pipeline).items():
            verdicts[name] += new
    for name, samples in signals.items():
        assert_answers(verdicts[name], windowed(demo, samples))
    assert (batches[0], batches[-1]) == (3, 2)


def test_a_new_model_takes_over_at_the_next_window(demo):
    samples, other = signal(1), Classifier("cwru")
    pipeline = pipeline_of(demo, "a")
    pipeline.feed("a", Block(samples[:5000], 12000.0, 0))
    early = step(pipeline)["a"]
    pipeline.replace_classifier("a", other)
    pipeline.feed("a", Block(samples[5000:], 12000.0, 5000))
    late = step(pipeline)["a"]
    assert [round(v.start_s * 12000) for v in early + late] == list(range(0, 12000 - 2047, 512))
    assert_answers(late, windowed(other, samples[512 * len(early) :]))


@pytest.mark.parametrize("rate_hz", [12000, 51200])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30, -3e38])
def test_a_bad_sample_spoils_only_its_own_windows(demo, rate_hz, value):
    samples = SimulatedBearing(rate_hz).read(3 * rate_hz, "inner")
    samples[rate_hz] = value
    verdicts = list(verdicts_of(blocks(samples, range(1000, len(samples), 1000), rate_hz), demo))
    for verdict in verdicts:
        assert np.isfinite(verdict.confidence) and verdict.label != "healthy"
        if verdict.start_s <= 1 < verdict.end_s:
            assert verdict.quality != "ok" and verdict.label is None
        elif not 0.8 < verdict.start_s < 1.02:
            assert verdict.label == "inner"


def test_a_slow_source_is_warned_about_and_a_slower_one_refused(demo):
    pipeline = pipeline_of(demo, "a", "b")
    pipeline.feed("a", Block(signal(1, 8000), 8000.0, 0))
    assert "nothing above 4000 Hz" in pipeline.take_notices("a")[0].message
    with pytest.raises(RecordingError, match="b: 1000 Hz holds nothing above 500 Hz"):
        pipeline.feed("b", Block(signal(1), 1000.0, 0))
