import numpy as np
import pytest

from ccqnet.edge_runtime.judges.diagnosis import DiagnosisSettings
from ccqnet.edge_runtime.judges.diagnosis.stretches import diagnose_axes
from ccqnet.errors import RecordingError
from ccqnet.recording import Gap, Recording
from ccqnet.simulation import SimulatedBearing
from tests.edge_runtime.judges.diagnosis.signals import with_tachometer

FIXED = DiagnosisSettings(bearing="6205", rpm=1797)


def diagnose(samples, rate_hz=12000, gaps=()):
    return diagnose_axes([Recording(samples, rate_hz, gaps=gaps).blocks()], FIXED)


def played(*defects):
    bearing = SimulatedBearing()
    return np.concatenate([bearing.read(11 * 12000, defect) for defect in defects])


def test_a_defect_that_begins_late_is_not_outvoted():
    finding = diagnose(played(None, None, None, "outer", "outer"))
    assert finding.finding == "outer"
    assert finding.sentence.endswith("(in 2 of 5 stretches)")


def test_stretches_that_disagree_are_undecided():
    finding = diagnose(played("inner", "outer"))
    assert (finding.finding, finding.strikes) == ("undecided", True)


def test_the_signal_between_non_finite_samples_is_still_used():
    samples = SimulatedBearing().read(48000, "inner")
    samples[[100, 30000, 47990]] = np.nan, np.inf, np.nan
    assert diagnose(samples).finding == "inner"


@pytest.mark.parametrize(
    ("samples", "gaps"),
    [
        (SimulatedBearing().read(6000), ()),
        (np.zeros(0, np.float32), ()),
        (np.full(48000, np.nan, np.float32), ()),
        (SimulatedBearing().read(48000), tuple(Gap(at, 0) for at in range(4000, 48000, 4000))),
    ],
)
def test_too_few_unbroken_turns_are_refused(samples, gaps):
    with pytest.raises(RecordingError, match=r"16 shaft turns \(0.53 s\)"):
        diagnose(samples, gaps=gaps)


def test_a_rate_that_cannot_show_the_defects_is_refused():
    with pytest.raises(RecordingError, match="1297 Hz or more"):
        diagnose(SimulatedBearing(1000).read(5000), 1000)


@pytest.mark.parametrize(("defect", "pulses_per_turn"), [("inner", 1), ("outer", 60), (None, 2)])
def test_a_tachometer_follows_a_run_up(defect, pulses_per_turn):
    vibration, pulses = with_tachometer(np.linspace(1200, 1900, 60), defect, pulses_per_turn)
    settings = DiagnosisSettings(bearing="6205", tachometer="tach", pulses_per_turn=pulses_per_turn)
    finding = diagnose_axes(
        [Recording(vibration, 12000).blocks()], settings, Recording(pulses, 12000).blocks(5000)
    )
    assert finding.finding == (defect or "healthy")
    assert finding.rpm == pytest.approx(1550, rel=0.03)


def test_noise_is_no_tachometer():
    blocks = list(Recording(SimulatedBearing().read(48000), 12000).blocks())
    with pytest.raises(RecordingError, match="steady turns"):
        diagnose_axes([blocks], DiagnosisSettings(bearing="6205", tachometer=1), blocks)
