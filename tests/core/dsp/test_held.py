import numpy as np
import pytest

from ccqnet import read_recording
from ccqnet.block import Block
from ccqnet.dsp.held import hold_ratio, without_holds
from ccqnet.simulation import SimulatedBearing
from tests.support import shared

SIGNAL = SimulatedBearing().read(60_000, "inner")


def held(values, ratio):
    return values[(np.arange(int(len(values) * ratio)) / ratio).astype(int)]


def blocks(samples, size, rate_hz=4000.0):
    return [
        Block(samples[start : start + size], rate_hz, start, start_utc=100 + start / rate_hz)
        for start in range(0, len(samples), size)
    ]


def coarse(values, codes):
    return np.round((values - values.mean()) / values.std() * codes).astype(np.float32)


@pytest.mark.parametrize("ratio", [1.2, 1.5, 1.9, 2, 2.5, 3.33, 4, 12, 47.3])
@pytest.mark.parametrize("codes", [1e4, 10])
def test_the_ratio_is_found_whole_or_not(ratio, codes):
    assert hold_ratio(held(coarse(SIGNAL[:4000], codes), ratio)[:4000]) == pytest.approx(ratio, rel=2e-3)


def test_a_loop_that_polls_may_jitter():
    times = np.arange(10, 4000) + np.random.default_rng(0).normal(0, 0.3, 3990)
    assert hold_ratio(SIGNAL[(times / 5.2).astype(int)]) == pytest.approx(5.2, rel=2e-3)


@pytest.mark.parametrize("ratio", [1.5, 2.5, 4, 12])
@pytest.mark.parametrize("size", [97, 2**20])
def test_each_value_is_given_once_at_the_sensors_rate_and_time(ratio, size):
    said = []
    given = without_holds(blocks(held(SIGNAL[:5000], ratio), size), said.append)
    slow = [block for block in given if block.rate_hz != 4000]
    samples = np.concatenate([block.samples for block in slow])
    assert len(samples) > 4300 and np.array_equal(samples, SIGNAL[5000 - len(samples) : 5000])
    assert [block.gap for block in slow[1:]] == [False] * (len(slow) - 1)
    last = slow[-1]
    assert last.rate_hz == pytest.approx(4000 / ratio, rel=1e-3)
    assert last.start_utc == pytest.approx(100 + last.first_index / last.rate_hz)
    assert abs(last.first_index + len(last.samples) - 5000) <= 3
    assert len(said) == 1 and f"updates at about {float(f'{4000 / ratio:.3g}'):g} Hz" in said[0]


def test_a_value_that_the_sensor_measured_twice_is_kept():
    values = coarse(SIGNAL[:5000], 3)
    (block,) = without_holds(blocks(held(values, 4), 2**20))
    np.testing.assert_array_equal(block.samples, values)


def test_time_is_kept_when_the_sensors_clock_drifts_or_it_sticks():
    samples = np.concatenate([held(SIGNAL[:2000], 4), held(SIGNAL[:20_000], 4.02), np.zeros(20_000, "f4")])
    *_, last = without_holds(blocks(samples, 500))
    assert last.rate_hz == 1000 and abs(last.first_index + len(last.samples) - len(samples) / 4) <= 3


def test_a_hold_that_begins_or_ends_later_is_followed():
    samples = np.concatenate([np.zeros(3000, "f4"), SIGNAL[:9000], held(SIGNAL[:20_000], 4), SIGNAL])
    rates = [block.rate_hz for block in without_holds(blocks(samples, 2**20))]
    assert rates == [4000, 1000, 4000]


def test_a_sound_signal_passes_untouched():
    given = blocks(SIGNAL, 700)
    assert all(a is b for a, b in zip(given, without_holds(given), strict=True))


TIMES = np.arange(4000)
NO_HOLDS = {
    "pulses": 5.0 * (TIMES % 100 < 50),
    "a slow ramp": TIMES // 7,
    "a clipped tone": np.clip(3 * np.sin(TIMES / 3) + SIGNAL[:4000], -1, 1),
    "a dropout": np.where(TIMES % 1000 < 300, 0, SIGNAL[:4000]),
    "impacts on silence": np.where(TIMES % 100 < 10, SIGNAL[:4000], 0),
    "signed zeros": np.round(5 * np.sin(TIMES / 12)),
    **{f"a tone of {n} samples": np.round(40 * np.sin(2 * np.pi * TIMES / n)) for n in (6, 10, 14, 240)},
    **{f"noise of {n} codes": np.round(np.random.default_rng(0).normal(0, n, 4000)) for n in (0.3, 0.7, 2)},
}


@pytest.mark.parametrize("name", NO_HOLDS)
def test_other_repeats_are_no_hold(name):
    assert hold_ratio(NO_HOLDS[name]) in (None, 1)


@pytest.mark.parametrize("name", ["hit_sm/600rpm/OR2.wav", "uestc/800rpm/N.wav", "decoys/fan_1_up.wav"])
def test_real_recordings_hold_nothing_however_coarse(name):
    samples = read_recording(shared(name)).samples[:24_000]
    for values in (samples, *(coarse(samples, codes) for codes in (0.2, 0.5, 1, 2, 4, 8))):
        assert {hold_ratio(probe) for probe in values.reshape(-1, 1000)} <= {None, 1}
