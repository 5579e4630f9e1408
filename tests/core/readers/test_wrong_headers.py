"""Files whose header disagrees with what they hold."""

import nptdms
import numpy as np
import pytest
import soundfile

from ccqnet.errors import RecordingError
from ccqnet.readers import read_recording
from tests.core.readers import writers
from tests.support import shared

X = writers.noise(400)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "recording"


@pytest.mark.parametrize(
    "form", [("PCM_16",), ("PCM_24", "WAVEX"), ("PCM_32", "WAV", "BIG"), ("FLOAT", "RF64")]
)
def test_a_wav_header_that_was_last_updated_early_hides_no_samples(path, caplog, form):
    writers.wav(*form)(path, X[:100], 8000)
    early = path.read_bytes()
    writers.wav(*form)(path, X, 8000)
    path.write_bytes(early + path.read_bytes()[len(early) :])
    np.testing.assert_array_equal(read_recording(path).samples, X)
    assert "all are read" in caplog.text


@pytest.mark.parametrize(
    "tail", [b"bext\x10\0\0\0" + bytes(range(16)), b"TAG" + bytes(range(125)), bytes(512)]
)
def test_what_follows_the_samples_of_a_sound_wav_is_no_sample(path, caplog, tail):
    writers.wav("PCM_16")(path, X, 8000)
    path.write_bytes(path.read_bytes() + tail)
    assert len(read_recording(path).samples) == 400 and not caplog.text


def test_a_wav_header_with_two_rates_names_both(path, caplog):
    soundfile.write(path, X, 8000, "PCM_16", format="WAV")
    path.write_bytes(
        path.read_bytes().replace((8000).to_bytes(4, "little"), (44100).to_bytes(4, "little"), 1)
    )
    assert read_recording(path).rate_hz == 44100 and "mean 8000 Hz" in caplog.text


def test_values_beyond_a_numpy_header_are_named(path, caplog):
    writers.npy(path, X, 8000)
    path.write_bytes(path.read_bytes() + bytes(160))
    assert len(read_recording(path).samples) == 400 and "the rest is left out" in caplog.text


def write_segments(path, properties):
    with nptdms.TdmsWriter(path) as writer:
        for each in properties:
            writer.write_segment([nptdms.ChannelObject("rig", "a", X, each)])


@pytest.mark.parametrize(
    ("key", "values", "change"),
    [
        ("wf_increment", (1 / 25600, 1 / 5120, 1 / 25600), "rate from 25600 Hz to 5120 Hz"),
        ("Sample Rate", (1000, 2000), "rate from 1000 Hz to 2000 Hz"),
        ("unit_string", ("V", "g"), "unit from V to g"),
    ],
)
def test_a_tdms_channel_that_changes_on_the_way_is_refused(path, key, values, change):
    write_segments(path, [{key: value} for value in values])
    with pytest.raises(RecordingError, match=change):
        read_recording(path, rate_hz=1000)


@pytest.mark.parametrize("kept", [3, 27, 28, 50])
def test_a_tdms_file_cut_in_a_segments_header_says_so(path, caplog, kept):
    write_segments(path, [{"wf_increment": 1e-3}] * 2)
    data = path.read_bytes()
    path.write_bytes(data[: data.rindex(b"TDSm") + kept])
    assert len(read_recording(path).samples) == 400 and "cut short" in caplog.text


def test_zeros_after_a_tdms_files_last_segment_cost_no_samples(path, caplog):
    write_segments(path, [{"wf_increment": 1e-3}] * 2)
    path.write_bytes(path.read_bytes() + bytes(4096))
    assert len(read_recording(path).samples) == 800 and "4,096 bytes are left out" in caplog.text


def test_samples_beyond_an_aiff_header_are_named(path, caplog):
    writers.wav("PCM_16", "AIFF")(path, X, 8000)
    path.write_bytes(path.read_bytes() + X.tobytes())
    assert len(read_recording(path).samples) == 400 and "1,600 bytes more" in caplog.text


@pytest.mark.parametrize("headings", ["\taccel\tComment\n", "Time\taccel\tComment\n", ""])
def test_an_lvm_file_needs_no_x_value(path, headings):
    segment = writers.lvm_segment(X.tolist(), 0.0005).replace("X_Value\taccel\tComment\n", headings)
    path.write_text(writers.lvm_header("No") + segment)
    recording = read_recording(path)
    assert (recording.rate_hz, recording.unit, recording.samples.tolist()) == (2000, "g", X.tolist())


def test_an_lvm_file_with_fewer_rows_than_it_declares_says_so(path, caplog):
    caplog.set_level("INFO")
    writers.lvm(path, X, 2000)
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-100]))
    assert len(read_recording(path).samples) == 300 and "300 of the 400" in caplog.text


def write_uff(path, form, per_line, declared=400):
    writers.uff(0)(path, X, 8000)
    header = "".join(path.read_text().splitlines(keepends=True)[:13]).replace("  400  ", f"{declared:5}  ")
    rows = ["".join(map(form.format, row)) for row in X.reshape(-1, per_line).tolist()]
    path.write_text(header + "\n".join([*rows, "    -1\n"]))


@pytest.mark.parametrize(("form", "per_line"), [("{:13.5E}", 5), ("{:25.15e}", 2), ("{:.7E}", 4), ("{} ", 1)])
def test_uff_text_is_read_whatever_the_width_of_its_columns(path, form, per_line):
    write_uff(path, form, per_line)
    np.testing.assert_allclose(read_recording(path).samples, X, rtol=1e-5)


def test_uff_values_beyond_the_declared_count_are_read(path, caplog):
    write_uff(path, "{:20.12e}", 4, declared=100)
    assert len(read_recording(path).samples) == 400 and "declares 100" in caplog.text


@pytest.mark.parametrize(
    ("name", "channel", "count", "rate_hz", "warning"),
    [
        ("no_x_value.lvm", "base", 80, 2000, ""),
        ("cut_in_header.tdms", 0, 60, 25600, "cut short"),
        ("stale_length.wav", 0, 400, 8000, "all are read"),
        ("writer_checksum.mat", 0, 80, None, "checksum is wrong"),
        ("wide_columns.uff", 0, 40, 12800, ""),
    ],
)
def test_the_files_of_real_writers(caplog, name, channel, count, rate_hz, warning):
    recording = read_recording(shared(f"inputs/{name}"), channel=channel, rate_hz=None if rate_hz else 1000)
    assert (len(recording.samples), recording.rate_hz) == (count, rate_hz or 1000)
    assert warning in caplog.text and bool(warning) == bool(caplog.text)


@pytest.mark.parametrize(
    ("name", "words"), [("rate_changes.tdms", "25600 Hz to 5120 Hz"), ("two_sensors.csv", "'left', 'right'")]
)
def test_files_that_are_not_one_signal_are_refused(name, words):
    with pytest.raises(RecordingError, match=words):
        read_recording(shared(f"inputs/{name}"))
