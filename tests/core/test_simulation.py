import numpy as np
import pytest
from scipy import signal

from ccqnet.dsp.resample import resample
from ccqnet.errors import ConfigError
from ccqnet.simulation import SimulatedBearing

SHAFT_HZ = 1797 / 60


def envelope_lines(samples):
    band = signal.sosfilt(signal.butter(4, 2000, "high", fs=12000, output="sos"), samples)
    return signal.periodogram(np.abs(signal.hilbert(band)), 12000, "hann")


def height(hz, power, at_hz):
    return power[np.abs(hz - at_hz) < 1].max() / np.median(power[np.abs(hz - at_hz) < 20])


@pytest.mark.parametrize(
    ("defect", "order"), [("inner", 5.415), ("outer", 3.585), ("ball", 4.714), ("cage", 0.398)]
)
def test_each_defect_strikes_at_its_own_rate(defect, order):
    assert height(*envelope_lines(SimulatedBearing().read(48000, defect)), order * SHAFT_HZ) > 100
    assert height(*envelope_lines(SimulatedBearing().read(48000)), order * SHAFT_HZ) < 15


def test_only_a_defect_that_passes_the_load_zone_has_sidebands():
    assert height(*envelope_lines(SimulatedBearing().read(48000, "inner")), 6.415 * SHAFT_HZ) > 100
    assert height(*envelope_lines(SimulatedBearing().read(48000, "outer")), 4.585 * SHAFT_HZ) < 15


def test_a_healthy_rig_has_shaft_harmonics_and_colour():
    hz, power = signal.welch(SimulatedBearing().read(96000), 12000, nperseg=12000)
    assert all(height(hz, power, n * SHAFT_HZ) > 10 for n in (1, 2, 3))
    assert power[2800:2900].mean() > 10 * power[5400:5500].mean()


@pytest.mark.parametrize("defect", [None, "inner", "ball"])
def test_the_samples_do_not_depend_on_the_sizes_of_the_reads(defect):
    bearing = SimulatedBearing(seed=3)
    pieces = [bearing.read(count, defect) for count in [0, 1, 7, 500, 13, 3479]]
    np.testing.assert_allclose(np.concatenate(pieces), SimulatedBearing(seed=3).read(4000, defect), atol=1e-5)


def test_the_rig_sounds_the_same_at_any_rate():
    fast = resample(SimulatedBearing(48000).read(192000, "outer"), 48000, 12000)
    assert fast.std() == pytest.approx(SimulatedBearing().read(48000, "outer").std(), rel=0.05)


def test_what_cannot_be_simulated_is_refused():
    with pytest.raises(ConfigError, match="rpm"):
        SimulatedBearing(rpm=0)
    with pytest.raises(ConfigError, match="inner, outer"):
        SimulatedBearing().read(10, "seal")
