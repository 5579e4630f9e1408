import json

import numpy as np
import pytest
from msgspec.structs import replace

from ccqnet.edge_runtime.judges.baseline import BaselineSettings
from ccqnet.edge_runtime.judges.baseline.stored import load_baseline
from ccqnet.edge_runtime.pipeline.assessment import Assessor
from ccqnet.errors import CcqnetError, ModelError
from tests.edge_runtime.assessing import RATE, learn, noise, rig, shares, verdicts
from tests.support import ROOT, wait_for

HEALTHY = rig(3, seed=1)
TIME = np.arange(len(HEALTHY)) / RATE
STORED = ROOT / "tests" / "stored" / "baseline-1.json"


@pytest.fixture(scope="module")
def normal(tmp_path_factory):
    return learn(tmp_path_factory.mktemp("normal"), rig(20), unit="g")


def labels(samples, *settings, **options):
    return shares(verdicts(samples, *settings, **options), "label")


def test_more_of_the_same_running_is_healthy(normal):
    for samples in (rig(20, seed=2), 1.3 * HEALTHY + 9.8, rig(3, rpm=1750)):
        assert labels(samples, normal) == {"healthy": 1}


@pytest.mark.parametrize("defect", ["inner", "outer", "ball"])
def test_a_fault_at_the_healthy_level_is_a_departure(normal, defect):
    fault = rig(3, defect)
    assert labels(fault * HEALTHY.std() / fault.std(), normal)["unknown"] > 0.95


def test_the_evidence_says_what_changed_and_by_how_much(normal):
    assert "the overall level rose by 12 dB" in verdicts(4 * HEALTHY, normal)[0].evidence
    assert "the overall level fell by 8 dB" in verdicts(0.4 * HEALTHY, normal)[0].evidence
    whine = verdicts(HEALTHY + 0.04 * np.sin(2 * np.pi * 1970 * TIME), normal)[0]
    assert whine.novel
    assert "1770 to 2220 Hz rose by" in whine.evidence


def test_a_much_quieter_signal_and_quiet_noise_are_stopped_and_loud_noise_is_unknown(normal):
    for samples in (HEALTHY / 10, 0.02 * noise(3)):
        assert shares(verdicts(samples, normal), "quality") == {"stopped": 1}
    assert labels(noise(3), normal) == {"unknown": 1}


def test_the_tolerance_widens_the_limits(normal):
    assert labels(2 * HEALTHY, normal) == {"unknown": 1}
    assert labels(2 * HEALTHY, replace(normal, baseline_tolerance=2)) == {"healthy": 1}


def test_a_slow_fault_is_never_absorbed(normal):
    before = normal.baseline.read_bytes()
    samples = rig(60)
    found = verdicts(samples * np.linspace(1, 2.5, len(samples)), normal)
    assert shares(found[-200:], "label") == {"unknown": 1}
    assert normal.baseline.read_bytes() == before


def test_each_speed_is_a_state_and_what_lies_between_is_not_normal(tmp_path):
    slow, fast = rig(8, rpm=900), 6 * rig(8, rpm=2400)
    settings = learn(tmp_path, np.concatenate([slow, fast]))
    assert len(load_baseline(settings.baseline).states) == 2
    assert labels(rig(3, rpm=900, seed=5), settings) == {"healthy": 1}
    assert labels(6 * rig(3, rpm=2400, seed=5), settings) == {"healthy": 1}
    assert labels(2.45 * rig(3, rpm=900), settings) == {"unknown": 1}


def test_a_slow_run_up_does_not_blunt_the_baseline(tmp_path):
    samples = rig(40)
    settings = learn(tmp_path, samples * np.geomspace(0.1, 1, len(samples)))
    assert labels(0.3 * HEALTHY, settings) == {"healthy": 1}
    assert labels(rig(3, "outer"), settings) == {"unknown": 1}


def test_knocks_while_learning_do_not_blunt_it_either(tmp_path):
    samples = rig(20)
    samples[30000::70000] += 30
    assert labels(rig(3, "inner"), learn(tmp_path, samples)) == {"unknown": 1}


def test_another_unit_is_converted_and_another_quantity_is_refused(normal):
    assert labels(9.80665 * HEALTHY, normal, unit="m/s²") == {"healthy": 1}
    with pytest.raises(ModelError, match="baseline is in g and the signal in V"):
        verdicts(HEALTHY, normal, unit="V")


def test_the_daemon_says_that_a_baseline_does_not_fit_and_carries_on(normal, tmp_path):
    found = verdicts(HEALTHY, unit="V", assessor=Assessor("rig", None, [normal], tmp_path))
    assert shares(found, "condition") == {"unknown": 1}
    assert "baseline is in g and the signal in V" in found[0].evidence


@pytest.mark.parametrize("rate", [8000, 25600])
def test_at_another_rate_the_common_bands_are_compared(normal, rate):
    assert labels(rig(3, rate=rate), normal, rate=rate) == {"healthy": 1}
    assert labels(rig(3, "outer", rate=rate), normal, rate=rate) == {"unknown": 1}


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (rig(1.5), "too little"),
        (rig(0.1), "shorter than one window"),
        (np.zeros(5 * RATE), "flat"),
        (np.clip(rig(5), -0.04, 0.04), "clipped"),
        (np.full(5 * RATE, np.nan), "non_finite"),
        (noise(5), "plain noise.*--stopped-below"),
        (rig(5) * np.geomspace(1, 1e4, 5 * RATE), "never settles"),
    ],
)
def test_it_refuses_to_learn_from_bad_or_too_little_signal(tmp_path, samples, cause):
    with pytest.raises(CcqnetError, match=cause):
        learn(tmp_path, samples)
    assert not (tmp_path / "baseline.json").exists()


def test_a_rig_that_sounds_like_noise_is_learnt_with_a_stated_level(tmp_path):
    settings = learn(tmp_path, noise(5), stopped_below=0.1)
    assert labels(noise(8), settings) == {"healthy": 1}
    assert shares(verdicts(noise(1) / 20, settings), "quality") == {"stopped": 1}


@pytest.mark.parametrize("block", [500, 1 << 20])
def test_the_first_start_learns_only_from_running_and_a_restart_does_not_learn_again(tmp_path, block):
    settings = [BaselineSettings(baseline_learn_s=5)]
    samples = np.concatenate([0.002 * noise(3), rig(7), rig(2, "outer")])
    found = verdicts(samples, assessor=Assessor("../A", None, settings, tmp_path), block=block)
    spans = [(0, 2.8), (3.1, 7.6), (8.1, 9.8), (10, 12)]
    told = [{v.label or v.quality for v in found if start <= v.start_s < end} for start, end in spans]
    assert told == [{"stopped"}, {"learning"}, {"healthy"}, {"unknown"}]
    wait_for(lambda: list(tmp_path.glob("baseline-*.json")))
    assert labels(rig(7, "outer"), assessor=Assessor("../A", None, settings, tmp_path)) == {"unknown": 1}


def test_a_baseline_that_cannot_be_kept_is_still_used(tmp_path, caplog):
    (tmp_path / "state").write_text("a file in the folder's place")
    assessor = Assessor("rig", None, [BaselineSettings(baseline_learn_s=5)], tmp_path / "state")
    assert verdicts(rig(6), assessor=assessor)[-1].label == "healthy"
    wait_for(lambda: "will be lost at the next start" in caplog.text + str(assessor.take_notices()))


def test_the_stored_sample_of_format_1_still_judges_the_simulated_rig():
    settings = BaselineSettings(baseline=STORED.with_name("baseline-{channel}.json"))
    assert labels(HEALTHY, unit="g", assessor=Assessor("1", None, [settings])) == {"healthy": 1}
    assert labels(rig(3, "inner"), unit="g", assessor=Assessor("1", None, [settings])) == {"unknown": 1}


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text[:300], "is damaged"),
        (lambda text: "RIFF\x80", "is not a baseline"),
        (lambda text: json.dumps(json.loads(text) | {"baseline_format": 3}), "upgrade ccqnet"),
        (lambda text: json.dumps(json.loads(text) | {"rate_hz": 48000}), "bands do not fit"),
        (lambda text: json.dumps(json.loads(text) | {"states": []}), "is damaged"),
    ],
)
def test_a_bad_baseline_file_is_refused_with_its_cause(tmp_path, spoil, cause):
    (tmp_path / "b.json").write_text(spoil(STORED.read_text()), encoding="latin-1")
    with pytest.raises(ModelError, match=cause):
        load_baseline(tmp_path / "b.json")


@pytest.mark.parametrize("block", [500, 6000])
def test_a_baseline_that_cannot_be_learnt_is_an_unknown_condition_until_it_is(tmp_path, block):
    gains = np.logspace(-7, 0, 12 * RATE)
    samples = np.concatenate([rig(12) * gains, rig(12, seed=1)])
    assessor = Assessor("rig", None, [BaselineSettings(baseline_learn_s=5)], tmp_path)
    found = verdicts(samples, assessor=assessor, block=block)
    assert {v.quality for v in found if v.end_s < 9} == {"learning"}
    (failing,) = {(v.label, v.unknown_evidence, v.evidence) for v in found if 11 < v.end_s < 12}
    assert failing[:2] == ("unknown", 1) and "cannot be learnt: the signal never settles" in failing[2]
    assert {v.label for v in found if v.start_s > 22} == {"healthy"}
    wait_for(lambda: list(tmp_path.glob("baseline-*.json")))
