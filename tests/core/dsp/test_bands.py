import numpy as np
import pytest

from ccqnet.dsp.bands import band_edges_hz, band_levels_db, running_level
from ccqnet.simulation import SimulatedBearing


@pytest.mark.parametrize(("count", "rate"), [(2048, 12000), (3413, 20000), (4369, 25600), (1365, 8000)])
def test_a_sine_puts_its_mean_square_in_the_bands_around_it(count, rate):
    sine = 3 * np.sin(2 * np.pi * 1234 * np.arange(count) / rate, dtype=np.float32)
    power = 10 ** (band_levels_db(sine[None], rate)[0] / 10)
    edges, band = band_edges_hz(rate), power.argmax()
    assert power.sum() == pytest.approx(4.5, rel=0.01)
    assert edges[band] < 1234 < edges[band + 2]


def test_only_a_rig_that_sounds_like_noise_needs_a_running_level():
    noise = np.random.default_rng(0).normal(5, 2, (50, 2048)).astype(np.float32)
    assert running_level(noise, 12000) == pytest.approx(0.5, rel=0.1)
    assert running_level(SimulatedBearing().read(50 * 2048).reshape(50, -1), 12000) is None
