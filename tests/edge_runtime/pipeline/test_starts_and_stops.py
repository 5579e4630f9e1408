import numpy as np
import pytest

from benchmarks.baseline import in_alarm
from benchmarks.shaft import other_fan, starts_and_stops
from ccqnet.edge_runtime import classify
from ccqnet.simulation import SimulatedBearing
from tests.edge_runtime.assessing import RATE, learn, noise, rig, shares, verdicts
from tests.support import shared


def course(*points, defect=None):
    """The simulated rig through (time, share of its full speed), growing louder with the speed."""
    times, shares = np.array(points, float).T
    bearing, parts = SimulatedBearing(seed=1), []
    for share in np.interp(np.arange(0, times[-1], 0.05), times, shares):
        bearing.rpm = max(1, 1797 * share)
        parts.append(share**1.5 * bearing.read(RATE // 20, defect))
    return np.concatenate(parts) + 3e-4 * noise(len(parts) / 20)


def first_alarm_s(found):
    return next((v.end_s for v, standing in zip(found, in_alarm(found), strict=True) if standing), None)


@pytest.fixture(scope="module")
def baseline(tmp_path_factory):
    return learn(tmp_path_factory.mktemp("normal"), rig(6))


@pytest.mark.parametrize("ramp_s", [0.4, 3, 25])
def test_a_stop_and_a_start_are_known_and_raise_nothing(baseline, ramp_s):
    times = np.cumsum([0, 3, ramp_s, 2, ramp_s, 5])
    found = verdicts(course(*zip(times, (1, 1, 0, 0, 1, 1), strict=True)), baseline)
    assert first_alarm_s(found) is None
    assert found[-1].label == "healthy"
    if ramp_s > 1:
        assert list(dict.fromkeys(v.quality for v in found)) == ["ok", "coast_down", "stopped", "run_up"]


def test_a_model_alone_names_nothing_in_a_stop_and_a_start():
    found = classify(course((0, 1), (2, 1), (4, 0), (5, 0), (7, 1), (10, 1)), RATE, model="demo")
    assert first_alarm_s(found) is None
    assert {"coast_down", "run_up"} < set(shares(found, "quality"))


def test_a_fault_that_is_there_after_the_start_alarms_within_seconds(baseline):
    assert first_alarm_s(verdicts(course((0, 0), (1, 0), (4, 1), (8, 1), defect="outer"), baseline)) < 6


def test_a_machine_that_stays_at_a_strange_level_is_reported(baseline):
    assert 5 < first_alarm_s(verdicts(course((0, 1), (3, 1), (5, 0.55), (9, 0.55)), baseline)) < 8


@pytest.mark.parametrize("defect", [None, "outer"])
def test_a_machine_that_only_runs_for_seconds_is_judged(baseline, defect):
    runs = [
        (4 * run + time, share)
        for run in range(3)
        for time, share in ((0, 0), (1, 0), (2, 1), (3, 1), (3.9, 0))
    ]
    found = verdicts(course(*runs, defect=defect), baseline)
    assert (first_alarm_s(found) is not None) == bool(defect)
    assert shares(found, "quality")["ok"] > 0.25


def test_a_load_that_swings_is_not_one_long_stop():
    samples = rig(20, "outer") * 10 ** (0.25 * np.cos(np.arange(20 * RATE) / RATE * np.pi / 2))
    assert shares(classify(samples, RATE, model="demo")[250:], "label")["outer"] > 0.9


@pytest.mark.parametrize("number", [1, 2, 3])
def test_a_real_fan_starts_and_stops_without_an_alarm(number, tmp_path):
    found = starts_and_stops(shared("decoys").parent, tmp_path, number)
    assert first_alarm_s(found) is None
    assert {"run_up", "coast_down", "stopped", "ok"} == set(shares(found, "quality"))


@pytest.mark.parametrize(("learnt", "judged"), [(1, 2), (3, 1), (3, 2)])
def test_a_real_fan_at_another_speed_raises_nothing(learnt, judged, tmp_path):
    assert first_alarm_s(other_fan(shared("decoys").parent, tmp_path, learnt, judged)) is None


def test_a_bump_at_rest_does_not_spoil_the_next_start(baseline):
    found = verdicts(
        course((0, 0), (1, 0), (1.1, 0.4), (1.5, 0.4), (1.6, 0), (3, 0), (9, 1), (12, 1)), baseline
    )
    assert first_alarm_s(found) is None
