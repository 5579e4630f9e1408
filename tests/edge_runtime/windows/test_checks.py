import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.signal import butter, lfilter

from ccqnet.datasets.labelled import read_dataset
from ccqnet.edge_runtime.windows.checks import CheckSettings, SignalChecks
from ccqnet.readers import read_recording
from tests.edge_runtime.assessing import RATE, noise, rig, shares, verdicts
from tests.support import shared

# With nothing to judge it by, that is what a sound window is called.
SOUND = "learning"
HEALTHY = rig(4)
RMS = HEALTHY.std()
TIME = np.arange(len(HEALTHY)) / RATE
UNITS = {
    "g": lambda x: x,
    "microvolts as volts": lambda x: 1e-6 * x,
    "24-bit counts": lambda x: np.round(2e4 * x) + 2**23,
    "coarse counts": lambda x: np.round(8 * x / RMS) + 2048,
}


def qualities(samples, *settings, **options):
    return shares(verdicts(samples, *settings, **options), "quality")


def held(samples, length, period):
    index = np.arange(len(samples))
    return samples[np.where(index % period < length, index // period * period, index)]


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize(
    ("quality", "samples"),
    [
        (SOUND, HEALTHY),
        (SOUND, rig(4, "inner")),
        (SOUND, HEALTHY + 10 * RMS * np.sin(2 * np.pi * 10 * TIME)),
        ("flat", np.full(RATE, 0.3)),
        ("stuck", held(HEALTHY, 900, 1500)),
        ("clipped", np.clip(HEALTHY, -RMS, RMS)),
        ("clipped", np.minimum(HEALTHY, 0.7 * RMS)),
        ("clipped", np.sign(rig(4, "outer"))),
        ("drifting", HEALTHY + 30 * RMS * TIME),
        ("drifting", HEALTHY + 5 * RMS * np.sin(2 * np.pi * TIME)),
        ("stopped", RMS * noise(4)),
    ],
)
def test_each_condition_is_known_in_any_unit(quality, samples, unit):
    found = qualities(UNITS[unit](samples))
    assert found[quality] >= (1 if quality == SOUND else 0.85), found


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e30])
def test_one_bad_value_spoils_only_the_windows_that_hold_it(value):
    samples = HEALTHY.copy()
    samples[20000] = value
    for verdict in verdicts(samples):
        assert verdict.quality == ("non_finite" if verdict.start_s <= 20000 / RATE < verdict.end_s else SOUND)


@pytest.mark.parametrize("rate", [3200, 12000, 51200])
@pytest.mark.parametrize("kind", ["white", "filtered", "pink", "hum", "last bit"])
def test_a_sensor_s_own_noise_is_a_stopped_machine(kind, rate):
    white = noise(4, rate)
    mains = 2 * np.pi * 50 * np.arange(len(white)) / rate
    samples = {
        "white": 1 + 1e-3 * white,
        "filtered": lfilter(*butter(4, 0.3), white),
        "pink": np.fft.irfft(np.fft.rfft(white) / np.sqrt(1 + np.arange(len(white) // 2 + 1))),
        "hum": white + 10 * np.sin(mains) + 2 * np.sin(3 * mains),
        "last bit": 512 + np.round(0.3 * white),
    }[kind]
    assert qualities(samples, rate=rate) == {"stopped": 1}


def test_a_stated_level_alone_says_whether_the_machine_runs():
    assert qualities(HEALTHY, CheckSettings(stopped_below=2 * RMS)) == {"stopped": 1}
    assert qualities(noise(1), CheckSettings(stopped_below=0.5)) == {SOUND: 1}


def test_an_acceleration_too_small_for_any_machine_is_stopped():
    assert qualities(HEALTHY / 100, unit="m/s²") == {"stopped": 1}
    assert qualities(HEALTHY / 100, unit="g") == qualities(HEALTHY / 100, unit="V") == {SOUND: 1}


def test_clipping_that_a_filter_has_rounded_off_needs_the_full_scale():
    rounded = np.clip(HEALTHY, -RMS, RMS) + 0.005 * RMS * noise(4)
    assert qualities(rounded) == {SOUND: 1}
    assert qualities(rounded, full_scale=RMS) == {"clipped": 1}


def test_a_knock_a_pure_tone_and_a_very_coarse_converter_are_sound():
    knock = 300 * RMS * (TIME > 2) * np.exp(-300 * abs(TIME - 2)) * np.sin(9000 * TIME)
    for samples in (HEALTHY + knock, np.sin(2 * np.pi * 1000 * TIME), np.round(5 * rig(4, "inner"))):
        assert qualities(samples) == {SOUND: 1}


def test_a_bias_that_has_settled_is_sound_again():
    found = verdicts(rig(6) + 50 * RMS * (np.arange(6 * RATE) > RATE))
    assert {v.quality for v in found if 1.2 < v.start_s < 2.8} == {"drifting"}
    assert {v.quality for v in found if v.start_s > 3.3} == {SOUND}


@given(arrays(np.float32, 2600, elements=st.floats(width=32)))
def test_any_samples_give_a_quality_and_no_warning(samples):
    with np.errstate(all="raise"):
        found = verdicts(samples)
    assert len(found) == 2
    assert all(verdict.label is None and verdict.evidence for verdict in found)


@pytest.mark.parametrize(
    "folder",
    [
        *(f"cwru/{part}" for part in ("0hp", "1hp", "2hp", "unseen")),
        *(f"hit_sm/{rpm}rpm" for rpm in (600, 900, 1200)),
        *(f"uestc/{rpm}rpm" for rpm in (800, 1200)),
    ],
)
def test_no_window_of_a_real_recording_is_rejected(folder):
    for entry in read_dataset(shared(folder)):
        recording = entry.read()
        # As if in g, and with the converter's limit at the highest peak: the hardest case.
        limit = float(np.abs(recording.samples).max())
        found = qualities(recording.samples, rate=recording.rate_hz, unit="g", full_scale=limit)
        assert found == {SOUND: 1}, entry.path


def test_no_window_of_a_run_to_failure_is_rejected():
    recording = read_recording(shared("femto/bearing1_4.npz"))
    assert qualities(recording.samples, rate=recording.rate_hz, full_scale=48.15) == {SOUND: 1}


@pytest.mark.parametrize("stopped_below", [None, RMS / 4])
def test_a_run_that_passes_whole_would_pass_window_by_window(monkeypatch, stopped_below):
    drifting, step = HEALTHY + 8 * RMS * np.sin(2 * TIME), HEALTHY + 3 * RMS * (TIME > 1.3)
    troubles = [drifting, step, RMS * noise(1), 1e-3 * HEALTHY, np.clip(9 * HEALTHY, -12 * RMS, 12 * RMS)]
    samples = np.concatenate([part for trouble in troubles for part in (rig(5), trouble)])
    options = {"block": 1300, "unit": "g", "full_scale": 12 * RMS}
    passes, answers = SignalChecks.passes, []
    monkeypatch.setattr(SignalChecks, "passes", lambda *given: answers.append(passes(*given)) or answers[-1])
    whole = verdicts(samples, CheckSettings(stopped_below=stopped_below), **options)
    monkeypatch.setattr(SignalChecks, "passes", lambda *_: False)
    assert whole == verdicts(samples, CheckSettings(stopped_below=stopped_below), **options)
    assert np.mean(answers) > 0.3 and {"drifting", "stopped", "clipped"} <= set(shares(whole, "quality"))
