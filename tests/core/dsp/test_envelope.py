import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ccqnet.dsp.envelope import envelope_spectrum
from ccqnet.dsp.fft_length import fast_length


def test_a_modulation_shows_at_its_rate_even_beneath_a_loud_tone():
    seconds = np.arange(48000) / 12000
    noise = np.random.default_rng(0).standard_normal(len(seconds))
    samples = (
        noise * (1 + 0.5 * np.cos(2 * np.pi * 87 * seconds)) + 30 * np.sin(2 * np.pi * 3100 * seconds) + 500
    )
    hz, level_db, _ = envelope_spectrum(samples.astype(np.float32), 12000)
    assert hz[level_db.argmax()] == pytest.approx(87, abs=0.3)
    assert level_db.max() > 25
    assert np.median(level_db) == pytest.approx(10 * np.log10(np.log(2)), abs=0.5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [0, 5, np.nan, np.inf, 3e38])
@pytest.mark.parametrize(("count", "rate_hz"), [(256, 200), (256, 100_000), (5000, 12000)])
def test_no_signal_gives_a_spectrum_that_is_not_finite(value, count, rate_hz):
    samples = np.zeros(count, np.float32)
    samples[::3] = value
    hz, level_db, _ = envelope_spectrum(samples, rate_hz)
    assert len(hz) == len(level_db) > 0
    assert np.isfinite(level_db).all()


@given(st.integers(32, 10**7))
def test_a_fast_length_loses_little_and_has_only_small_factors(count):
    length = fast_length(count)
    assert 0.88 * count <= length <= count
    assert 30**30 % length == 0
