import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ccqnet.dsp.resample import Resampler, resample

RATES = [8000, 20000, 25600, 26667, 44100, 48000, 51200, 102400]


def sine(hz, rate_hz):
    return np.sin(2 * np.pi * hz * np.arange(rate_hz) / rate_hz).astype(np.float32)


@pytest.mark.parametrize("rate_hz", RATES)
def test_a_tone_in_the_band_keeps_its_amplitude_and_phase(rate_hz):
    output = resample(sine(3000, rate_hz), rate_hz, 12000)
    assert len(output) == 12000
    np.testing.assert_allclose(output[500:-500], sine(3000, 12000)[500:-500], atol=2e-3)


@pytest.mark.parametrize("rate_hz", RATES[1:])
def test_a_tone_above_the_new_band_does_not_alias(rate_hz):
    assert np.abs(resample(sine(6100, rate_hz), rate_hz, 12000)[500:-500]).max() < 1e-4


@given(st.sampled_from(RATES), st.lists(st.integers(0, 20000), max_size=12))
def test_the_output_does_not_depend_on_the_blocks(rate_hz, cuts):
    samples = np.random.default_rng(0).normal(size=20000).astype(np.float32)
    resampler = Resampler(rate_hz, 12000)
    parts = [resampler.push(part) for part in np.split(samples, sorted(cuts))]
    parts.append(resampler.push(samples[:0], last=True))
    np.testing.assert_array_equal(np.concatenate(parts), resample(samples, rate_hz, 12000))


def test_a_bias_does_not_ring_at_the_ends():
    np.testing.assert_array_equal(resample(np.full(9600, 2048, np.float32), 48000, 12000), 2048)


def test_one_nan_does_not_spread():
    samples = sine(100, 48000)
    samples[24000] = np.nan
    assert np.isfinite(resample(samples, 48000, 12000)).all()
