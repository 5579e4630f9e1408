import math

import numpy as np
import pytest

from ccqnet.edge_runtime.windows.vibration import measure_vibration


def sine(amplitude, frequency_hz, rate_hz=12000):
    return (amplitude * np.sin(2 * np.pi * frequency_hz * np.arange(rate_hz) / rate_hz)).astype(np.float32)


def test_a_sine_on_a_bias_has_its_textbook_values():
    found = measure_vibration(sine(2, 100) + 9, 12000, "g")
    assert (found.rms, found.peak, found.crest_factor, found.kurtosis) == pytest.approx(
        (math.sqrt(2), 2, math.sqrt(2), 1.5), rel=1e-4
    )


@pytest.mark.parametrize("rate_hz", [8000, 12000, 26667, 51200])
@pytest.mark.parametrize("frequency_hz", [15, 29.95, 159.2, 990])
def test_velocity_is_acceleration_over_omega(rate_hz, frequency_hz):
    expected_mm_s = 9806.65 / (2 * math.pi * frequency_hz) / math.sqrt(2)
    for amplitude, unit in [(1, "g"), (9.80665, "m/s²")]:
        found = measure_vibration(sine(amplitude, frequency_hz, rate_hz), rate_hz, unit)
        assert found.velocity_rms_mm_s == pytest.approx(expected_mm_s, rel=0.005)


@pytest.mark.parametrize("frequency_hz", [3, 1100, 4000])
def test_velocity_leaves_out_what_is_outside_its_band(frequency_hz):
    assert measure_vibration(sine(1, frequency_hz), 12000, "mm/s").velocity_rms_mm_s < 0.005


@pytest.mark.parametrize(
    ("machine_class", "zones"),
    [("medium-rigid", "ABCDDD"), ("medium-flexible", "AABCDD"), ("large-flexible", "AAABCD")],
)
def test_the_zone_depends_on_the_machine_class(machine_class, zones):
    signals = [sine(rms * math.sqrt(2), 50) for rms in (1, 2, 3, 5, 8, 12)]
    assert (
        "".join(measure_vibration(each, 12000, "mm/s", machine_class).iso_zone for each in signals) == zones
    )


def test_nothing_is_guessed():
    for unit in ("V", None):
        found = measure_vibration(sine(1, 100), 12000, unit, "medium-rigid")
        assert (found.velocity_rms_mm_s, found.iso_zone) == (None, None)
    assert measure_vibration(sine(1, 100), 12000, "g").iso_zone is None
    assert measure_vibration(np.full(12000, 0.1, np.float32), 12000, "g") is None
    assert measure_vibration(np.full(12000, np.nan, np.float32), 12000, "g") is None
