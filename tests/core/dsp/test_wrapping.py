import numpy as np
import pytest

from ccqnet import read_recording
from ccqnet.dsp.wrapping import wraps
from ccqnet.simulation import SimulatedBearing
from tests.support import shared

TIMES = np.arange(8192)
NOISE = np.random.default_rng(0).normal(0, 1, 8192)
SMOOTH = np.sin(TIMES / 30) + 0.05 * NOISE


@pytest.mark.parametrize("scale", [1, 2**-15, 9.80665 / 16384])
@pytest.mark.parametrize(
    ("counts", "kind"),
    [
        (40_000 * SMOOTH, "i2"),
        (30_000 + 4000 * SMOOTH, "i2"),  # gravity near the end of the range
        (16_000 * NOISE, "i2"),
        (70 * NOISE, "i1"),
    ],
)
def test_counts_beyond_their_integer_wrap_in_any_unit(counts, kind, scale):
    assert wraps((counts.astype(int).astype(kind) * scale).astype(np.float32))
    assert not wraps((counts.astype(int) * scale).astype(np.float32))


def test_signed_counts_that_are_read_as_unsigned_wrap():
    assert wraps((500 * NOISE).astype(int).astype("u2").astype(np.float32))


SOUND = {
    "a tone at full scale": np.round(32767 * np.sin(TIMES / 3.1)),
    "a tone near half the rate": np.sin(3 * TIMES) + 0.01 * NOISE,
    "two tones": 0.5 * np.sin(TIMES / 3.1) + 0.5 * np.sin(TIMES / 17.3),
    "a square wave": np.sign(np.sin(TIMES / 30)) + 0.05 * NOISE,
    "even noise": np.random.default_rng(0).uniform(-1, 1, 8192),
    "spikes": NOISE + 100 * (TIMES % 500 == 0),
    "strikes": SimulatedBearing().read(8192, "outer"),
    "silence": 0 * NOISE,
}


@pytest.mark.parametrize("name", SOUND)
def test_sound_signals_do_not_wrap(name):
    assert not wraps(SOUND[name].astype(np.float32))


@pytest.mark.parametrize("name", ["hit_sm/900rpm/IR2.wav", "uestc/800rpm/O.wav", "cwru/0hp/130.mat"])
def test_real_strikes_do_not_wrap_even_at_full_scale(name):
    samples = read_recording(shared(name), rate_hz=12000).samples[: 48 * 2048]
    counts = np.round(samples / np.abs(samples).max() * 32767)
    assert not wraps(counts) and not any(map(wraps, counts.reshape(-1, 2048)))


def test_seven_wraps_in_a_broadband_recording_are_found():
    samples = read_recording(shared("hit_sm/900rpm/Normal.wav")).samples[:500_000]
    samples = samples - samples.mean()
    counts = np.round(samples / np.abs(samples).max() * 1.3 * 32768).astype(int)
    assert np.count_nonzero(np.abs(counts) > 32767) == 7 and wraps(counts.astype("i2").astype(np.float32))
