import numpy as np
import pytest
from scipy import signal

from ccqnet.dsp.orders import along_angle, cell_powers, decimate, powers_between
from ccqnet.dsp.tracking import SpeedTracker, follow, track

RATE = 8000
TIMES = np.arange(5 * RATE) / RATE
NOISE = 0.3 * np.random.default_rng(0).standard_normal(len(TIMES))


def machine(hz, harmonics=(1, 2, 3, 5)):
    turns = np.cumsum(hz + 0 * TIMES) / RATE
    return (NOISE + sum(np.sin(2 * np.pi * k * turns + k) / k for k in harmonics)).astype(np.float32)


def hum(mains_hz):
    return 20 * machine(mains_hz, range(1, 12)) - 20 * NOISE.astype(np.float32)


def test_a_sweep_is_followed_beside_loud_hum():
    fixes = track(machine(21 + 0.7 * TIMES) + hum(50.05), RATE, SpeedTracker(19, 26))
    errors = [fix.hz / (21 + 0.7 * fix.time_s) - 1 for fix in fixes if fix.sure]
    assert len(errors) > 0.9 * len(fixes)
    assert np.percentile(np.abs(errors), 90) < 0.003


@pytest.mark.parametrize("mains_hz", [49.9, 60.05])
@pytest.mark.parametrize("stated_hz", [10, 25, 30, 50, 60])
def test_the_mains_are_never_taken_for_the_shaft(mains_hz, stated_hz):
    samples = (hum(mains_hz) + NOISE.astype(np.float32))[: 2 * RATE]
    assert not any(fix.sure for fix in track(samples, RATE, SpeedTracker(0.85 * stated_hz, 1.15 * stated_hz)))


def test_a_shaft_below_the_range_is_not_found_inside_it():
    assert not any(fix.sure for fix in track(machine(14.0), RATE, SpeedTracker(19, 30)))


def test_a_steady_stretch_gets_no_angle():
    samples = machine(21.3)
    turns, hz = follow(samples, RATE, track(samples, RATE, SpeedTracker(19, 26)), 0.0)
    assert turns is None
    assert hz == pytest.approx(21.3, rel=0.002)


def test_along_the_angle_a_sweep_is_steady():
    samples = machine(21 + 0.7 * TIMES)
    turns, hz = follow(samples, RATE, track(samples, RATE, SpeedTracker(19, 26)), 0.0)
    assert hz == pytest.approx(22.75, rel=0.002)
    frequencies, power = signal.periodogram(along_angle(samples, turns), RATE, "flattop", scaling="spectrum")
    assert power[np.abs(frequencies - 5 * 22.75) < 0.5].max() == pytest.approx(0.2**2 / 2, rel=0.15)


def test_decimation_keeps_a_low_tone_and_does_not_alias_a_high_one():
    low, high = (decimate(np.sin(2 * np.pi * hz * TIMES, dtype=np.float32), 8)[20:-20] for hz in (300, 700))
    assert low.std() == pytest.approx(0.5**0.5, rel=0.01)
    assert high.std() < 0.002


def test_the_power_between_two_frequencies_is_that_of_the_tone_there():
    cells = cell_powers(3 * np.sin(2 * np.pi * 37.3 * TIMES[:RATE], dtype=np.float32), RATE)
    assert powers_between(cells, np.array([10.0, 33, 42, 100])) == pytest.approx([0, 4.5, 0], abs=0.02)
