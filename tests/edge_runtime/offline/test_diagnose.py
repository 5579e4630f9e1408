import numpy as np
import pytest
import soundfile

from ccqnet.edge_runtime import diagnose
from ccqnet.errors import CcqnetError
from ccqnet.recording import Recording
from ccqnet.simulation import SimulatedBearing

GIVEN = {"rpm": np.float64(1797), "bearing": 6205}
# Only the last axis hears the defect.
AXES = np.stack([SimulatedBearing(seed=n).read(18000, d) for n, d in enumerate([None, None, "outer"])])


def test_an_array_a_recording_and_a_file_give_the_same_finding(tmp_path):
    soundfile.write(tmp_path / "z.wav", AXES[2], 12000, "FLOAT")
    finding = diagnose(AXES[2], 12000, **GIVEN)
    assert (finding.finding, finding.damaged) == ("outer", True)
    assert all(hasattr(finding, field) for field in finding.as_json())
    for signal in (Recording(AXES[2], 12000), tmp_path / "z.wav"):
        assert diagnose(signal, **GIVEN).as_json() == finding.as_json()


def test_a_defect_on_any_axis_is_the_finding_of_all(tmp_path):
    rows = [f"{n / 12000:.8f},{x},{y},{z},1797" for n, (x, y, z) in enumerate(AXES.T)]
    (tmp_path / "xyz.csv").write_text("\n".join(["time,x,y,z,rpm", *rows]))
    assert diagnose(tmp_path / "xyz.csv", channel="all", **GIVEN).finding == "outer"
    assert diagnose(AXES, 12000, **GIVEN).finding == diagnose(AXES.T, 12000, **GIVEN).finding == "outer"
    assert diagnose(AXES, 12000, channel=0, **GIVEN).damaged is False


def test_a_dead_axis_does_not_hide_the_others():
    assert diagnose([np.ones(18000), np.full(18000, np.nan), AXES[2]], 12000, **GIVEN).finding == "outer"


@pytest.mark.parametrize(
    ("signal", "rate_hz", "more", "advice"),
    [
        (AXES, None, {}, "true rate"),
        (np.zeros((50, 2048)), 12000, {}, "16 axes"),
        ([AXES[0], AXES[1, 1:]], 12000, {}, "differ in length"),
        (["a"], 12000, {}, "real numbers"),
        ([], 12000, {}, "too short"),
        (Recording(AXES[0], 12000), 12000, {}, "its own rate"),
        (AXES, 12000, {"channel": 3}, "0 to 2"),
        (AXES, 12000, {"rpm": None}, "speed"),
    ],
)
def test_bad_input_is_refused_with_advice(signal, rate_hz, more, advice):
    with pytest.raises(CcqnetError, match=advice):
        diagnose(signal, rate_hz, **GIVEN | more)
