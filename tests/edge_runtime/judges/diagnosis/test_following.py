import numpy as np
import pytest

from benchmarks.shaft import swept
from ccqnet.edge_runtime import classify, classify_stream, diagnose
from ccqnet.errors import ConfigError
from ccqnet.readers import read_recording
from ccqnet.recording import Recording
from ccqnet.simulation import SimulatedBearing
from tests.edge_runtime.assessing import RATE, rig, shares
from tests.support import shared


@pytest.mark.parametrize("defect", [None, "inner", "outer"])
def test_a_sweep_is_diagnosed_as_a_steady_speed_is(defect):
    finding = diagnose(swept(Recording(rig(5, defect), RATE)), rpm=1797, bearing=6205)
    assert finding.finding == (defect or "healthy")
    assert "the speed moved between 16" in finding.sentence


def test_a_real_sweep_is_diagnosed():
    sweep = swept(read_recording(shared("hit_sm/600rpm/IR2.wav")))
    assert diagnose(sweep, rpm=600, bearing=6205).finding == "inner"


@pytest.mark.parametrize("speed", [{"rpm": 1320}, {"rpm_range": (800, 2400)}])
def test_live_a_change_of_speed_does_not_start_the_diagnosis_anew(speed):
    found = classify(swept(Recording(rig(8, "outer", rpm=1320), RATE)), bearing=6205, **speed)
    assert shares([v for v in found if v.end_s > 4], "label") == {"outer": 1}
    found = [v for v in found if v.end_s > 2]
    truth = np.interp([v.end_s for v in found], (0, 8), (0.92 * 1320, 1.08 * 1320))
    assert np.mean(np.abs(np.array([v.rpm or 0 for v in found]) / truth - 1) < 0.015) > 0.85


@pytest.mark.parametrize("speeds", [(1500, 600), (10, 100), (100, 3000), (600, 900)])
def test_a_range_that_cannot_be_is_refused(speeds):
    with pytest.raises(ConfigError, match="rpm_range"):
        diagnose(rig(1), RATE, rpm=1000, rpm_range=speeds, bearing=6205)


def test_a_speed_that_has_long_been_steady_is_followed_as_soon_as_it_moves():
    bearing, speeds = (
        SimulatedBearing(),
        np.r_[np.full(200, 1320), np.linspace(1320, 1420, 40), np.full(40, 1420)],
    )
    parts = [bearing.read(RATE // 20) for bearing.rpm in speeds]
    found = list(classify_stream(parts, RATE, bearing=6205, rpm=1320))[20:]
    errors = [(v.rpm or 0) / speeds[round(20 * v.end_s) - 1] - 1 for v in found]
    assert np.abs(errors).max() < 0.05
    assert abs(errors[-1]) < 0.003
