"""The rules by which a model's answer, a baseline and a diagnosis become one verdict."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from ccqnet import read_recording
from ccqnet.card import ModelCard
from ccqnet.edge_runtime.judges.baseline import BaselineSettings
from ccqnet.edge_runtime.judges.diagnosis import DiagnosisSettings
from ccqnet.edge_runtime.pipeline.assessment import Assessor
from tests.edge_runtime.assessing import RATE, learn, noise, rig, shares, verdicts
from tests.support import shared, wait_for

CARD = ModelCard(name="m", labels=("good", "inner", "outer"), healthy_label="good", rate_hz=RATE)
GOOD, INNER, OVERFLOW = [0.9, 0.06, 0.04], [0.1, 0.6, 0.3], [math.nan] * 3
FAMILIAR, NOVEL = 0.5, 3.0
HEALTHY, FAULTY = rig(0.2, seed=1), rig(0.2, "inner")
BEARING = DiagnosisSettings(bearing="6205", rpm=1797)


class Scripted:
    """A model that gives the answer that it is told to, for every window."""

    stream_hop, name = 0, "m"

    def __init__(self, card=CARD):
        self.card = card

    def predict(self, windows):
        probabilities, novelty = self.answer
        return np.tile(np.float32(probabilities), (len(windows), 1)), np.full(
            len(windows), novelty, np.float32
        )


def assess(assessor, samples, probabilities, novelty):
    assessor.classifier.answer = probabilities, novelty
    return verdicts(samples, assessor=assessor)


def told(verdict):
    return verdict.quality, verdict.condition, verdict.label, verdict.novel


def having_learnt(probabilities, novelty, state_dir=None):
    assessor = Assessor("rig", Scripted(), [BaselineSettings(baseline_learn_s=5)], state_dir)
    assess(assessor, rig(6), probabilities, novelty)
    return assessor


@pytest.mark.parametrize(
    ("samples", "probabilities", "novelty", "expected"),
    [
        (HEALTHY, GOOD, FAMILIAR, ("ok", "healthy", "good", False)),
        (FAULTY, INNER, FAMILIAR, ("ok", "fault", "inner", False)),
        (HEALTHY, GOOD, NOVEL, ("ok", "unknown", "unknown", True)),
        (FAULTY, INNER, NOVEL, ("ok", "unknown", "unknown", True)),
        (FAULTY, OVERFLOW, FAMILIAR, ("overflow", None, None, False)),
        (FAULTY, GOOD, math.inf, ("overflow", None, None, False)),
        (np.zeros(2048), GOOD, FAMILIAR, ("flat", None, None, False)),
        (np.full(2048, np.nan), GOOD, FAMILIAR, ("non_finite", None, None, False)),
        (noise(0.2), GOOD, FAMILIAR, ("stopped", None, None, False)),
        (noise(0.2), INNER, FAMILIAR, ("stopped", None, None, False)),
    ],
)
def test_a_model_alone(samples, probabilities, novelty, expected):
    (verdict,) = assess(Assessor("rig", Scripted()), samples, probabilities, novelty)
    assert told(verdict) == expected
    assert all(map(math.isfinite, (verdict.confidence, verdict.novelty or 0, *verdict.probabilities)))


def test_evidence_is_summed_over_the_faults():
    (verdict,) = assess(Assessor("rig", Scripted()), FAULTY, INNER, FAMILIAR)
    assert (verdict.confidence, verdict.fault_evidence) == pytest.approx((0.6, 0.9))


def test_a_model_with_no_healthy_label_calls_nothing_healthy():
    (verdict,) = assess(Assessor("rig", Scripted(replace(CARD, healthy_label=None))), HEALTHY, GOOD, FAMILIAR)
    assert (verdict.condition, verdict.fault_evidence) == ("fault", 1)


def test_a_model_that_was_trained_on_noise_judges_noise_of_that_level():
    card = replace(CARD, thresholds={"novelty": 1.0, "stopped_below": 0.25})
    assert assess(Assessor("rig", Scripted(card)), noise(0.2), GOOD, FAMILIAR)[0].label == "good"
    assert assess(Assessor("rig", Scripted(card)), noise(0.2) / 10, GOOD, FAMILIAR)[0].quality == "stopped"


@pytest.mark.parametrize("when_learning", [(INNER, FAMILIAR), (GOOD, NOVEL), (OVERFLOW, math.nan)])
def test_a_foreign_model_has_no_say(when_learning):
    assessor = having_learnt(*when_learning)
    for answer in (GOOD, INNER, OVERFLOW):
        assert told(assess(assessor, HEALTHY, answer, NOVEL)[0]) == ("ok", "healthy", "healthy", False)
        assert told(assess(assessor, FAULTY, answer, FAMILIAR)[0]) == ("ok", "unknown", "unknown", True)


@pytest.mark.parametrize(
    ("samples", "probabilities", "novelty", "expected"),
    [
        (HEALTHY, INNER, FAMILIAR, ("ok", "healthy", "good", False)),
        (FAULTY, INNER, FAMILIAR, ("ok", "fault", "inner", True)),
        (FAULTY, INNER, NOVEL, ("ok", "unknown", "unknown", True)),
        (FAULTY, GOOD, FAMILIAR, ("ok", "unknown", "unknown", True)),
        (noise(0.2), INNER, FAMILIAR, ("ok", "unknown", "unknown", True)),
        (FAULTY, OVERFLOW, FAMILIAR, ("overflow", None, None, False)),
    ],
)
def test_a_trusted_model_names_the_departures_that_it_knows(samples, probabilities, novelty, expected):
    assert told(assess(having_learnt(GOOD, FAMILIAR), samples, probabilities, novelty)[0]) == expected


def test_a_model_is_still_trusted_after_a_restart_and_its_successor_is_not(tmp_path, caplog):
    having_learnt(GOOD, FAMILIAR, tmp_path)
    wait_for((tmp_path / "baseline-rig.json").exists)
    assessor = Assessor("rig", Scripted(), [BaselineSettings(baseline_learn_s=5)], tmp_path)
    assert assess(assessor, FAULTY, INNER, FAMILIAR)[0].label == "inner"
    assessor.set_model(Scripted(replace(CARD, provenance={"seed": 2})))
    assert assess(assessor, FAULTY, INNER, FAMILIAR)[0].label == "unknown"
    assert "has not tried this model" in caplog.text


@pytest.mark.parametrize("block", [700, 1 << 20])
def test_with_a_bearing_and_no_model_the_finding_is_the_verdict(block):
    samples = np.concatenate([rig(5), 0.002 * noise(1), rig(5, "outer")])
    found = verdicts(samples, BEARING, block=block)
    spans = [(0, 0.5), (4, 4.8), (5.1, 5.8), (6.1, 6.5), (10, 11)]
    seen = [{v.label or v.quality for v in found if start <= v.start_s < end} for start, end in spans]
    assert seen == [{"learning"}, {"healthy"}, {"stopped"}, {"learning"}, {"outer"}]
    assert found[-1].evidence.startswith("outer race: 107")


@pytest.mark.parametrize(("defect", "allowed"), [("outer", {"outer"}), (None, {"healthy", "undecided"})])
def test_clipping_too_rare_for_a_sensor_fault_does_not_keep_the_diagnosis_learning(defect, allowed):
    samples = rig(9, defect)
    limit = np.percentile(abs(samples), 99.65)
    found = [v for v in verdicts(samples.clip(-limit, limit), BEARING) if v.start_s > 4]
    assert 0 < shares(found, "quality")["clipped"] < 1 / 3
    assert {v.label for v in found if v.quality != "clipped"} <= allowed


def test_strikes_that_fit_no_defect_are_neither_healthy_nor_a_named_fault():
    last = verdicts(rig(5, "outer"), DiagnosisSettings(orders={"inner": 6.9, "outer": 4.4}, rpm=1797))[-1]
    assert (last.condition, last.label, last.fault_evidence) == ("unknown", "undecided", 0)


def test_a_speed_of_zero_is_a_stopped_machine():
    assessor = Assessor("rig", None, [BEARING])
    assessor.shaft.set_speed(0)
    assert shares(verdicts(rig(1), assessor=assessor), "quality") == {"stopped": 1}


def test_the_diagnosis_names_a_departure(tmp_path):
    last = verdicts(rig(5, "inner"), BEARING, learn(tmp_path, rig(5)))[-1]
    assert told(last) == ("ok", "fault", "inner", True)
    assert "inner race" in last.evidence
    assert "against the baseline" in last.evidence


def test_a_defect_that_the_baseline_has_learnt_is_pointed_out(tmp_path, caplog):
    last = verdicts(rig(5, "outer", seed=1), BEARING, learn(tmp_path, rig(5, "outer")))[-1]
    assert not last.novel
    assert last.evidence.startswith("the signal fits the baseline, yet the diagnosis finds outer race")
    assert "the diagnosis finds a defect (outer)" in caplog.text


def with_strikes(samples, rate, strikes_hz, peak):
    """Each rings at 3 kHz for 2 ms, and peaks at `peak` times the signal's RMS."""
    since_s = np.arange(len(samples)) / rate % (1 / strikes_hz)
    return samples + peak * samples.std() * np.exp(-since_s / 0.002) * np.cos(2 * np.pi * 3000 * since_s)


@pytest.mark.parametrize(("rpm", "peak"), [(30, 40), (50, 12)])
def test_a_baseline_does_not_hide_the_rare_strikes_of_a_slow_shaft(rpm, peak, tmp_path, caplog):
    healthy = read_recording(shared("uestc/1200rpm/N.wav"))
    rate, long = healthy.rate_hz, np.resize(healthy.samples, round((2400 / rpm + 5) * healthy.rate_hz))
    settings = learn(tmp_path, healthy.samples, rate=rate), DiagnosisSettings(bearing="6205", rpm=rpm)
    last = verdicts(with_strikes(long, rate, 3.585 * rpm / 60, peak), *settings, rate=rate)[-150:]
    assert 0 < shares(last, "novel")[True] < 1 / 2
    assert shares(last, "label") == {"outer": 1}
    assert "fits the baseline" not in caplog.text


def test_a_defect_too_faint_to_depart_is_named_if_the_bearing_was_healthy_before(tmp_path, caplog):
    lax = replace(learn(tmp_path, rig(5)), baseline_tolerance=10)
    last = verdicts(np.concatenate([rig(3), rig(7, "outer")]), BEARING, lax)[-1]
    assert told(last) == ("ok", "fault", "outer", False)
    assert "fits the baseline" not in caplog.text


@pytest.mark.parametrize(
    ("defect", "probabilities", "label", "evidence"),
    [(None, INNER, "inner", ""), ("outer", GOOD, "unknown", "the model hears a healthy bearing, yet")],
)
def test_where_model_and_diagnosis_disagree_the_verdict_is_not_healthy(
    defect, probabilities, label, evidence
):
    assessor, samples = Assessor("rig", Scripted(), [BEARING]), rig(5, defect)
    last = assess(assessor, samples, probabilities, FAMILIAR)[-1]
    assert (last.label, last.evidence[:38]) == (label, evidence)


@pytest.mark.parametrize("with_baseline", [False, True])
@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (("good", "outer_007", "outer_014"), "inner"),
        (("good", "OR2", "ball"), "inner"),
        (("good", "outer", "InnerRace"), "outer"),
        (("good", "worn", "outer"), "worn"),
    ],
)
def test_the_diagnosis_names_a_defect_that_the_model_never_met(labels, expected, with_baseline):
    settings = [BEARING, BaselineSettings(baseline_learn_s=5 if with_baseline else None)]
    assessor, samples = Assessor("rig", Scripted(replace(CARD, labels=labels)), settings), rig(5, "inner")
    assess(assessor, rig(6), GOOD, FAMILIAR)
    last = assess(assessor, samples, [0.0, 0.99, 0.01], FAMILIAR)[-1]
    assert (last.condition, last.label) == ("fault", expected)
    assert "inner race" in last.evidence
