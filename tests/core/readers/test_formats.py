"""What every format must do."""

import gc
import gzip
import pickle
import subprocess
import sys
import weakref

import numpy as np
import pytest
import scipy.io

from ccqnet.errors import RecordingError
from ccqnet.readers import open_recording, read_recording
from ccqnet.readers.formats import open_file
from tests.core.readers.writers import WRITERS, noise
from tests.support import shared

each_format = pytest.mark.parametrize("kind", WRITERS)


@each_format
@pytest.mark.parametrize("name", ["recording", "wrong.wav"])
def test_a_format_is_told_by_content_and_gives_back_samples_and_rate(tmp_path, caplog, kind, name):
    WRITERS[kind](tmp_path / name, noise(), 12800)
    recording = read_recording(tmp_path / name)
    np.testing.assert_array_equal(recording.samples, noise())
    assert (recording.rate_hz, recording.gaps) == (12800, ())
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


@each_format
def test_blocks_have_the_size_asked_for_and_can_be_read_twice(tmp_path, kind):
    WRITERS[kind](tmp_path / "a", noise(), 12800)
    with open_recording(tmp_path / "a") as opened:
        for _ in range(2):
            blocks = list(opened.blocks(1300))
            assert [(b.first_index, len(b.samples), b.gap) for b in blocks] == [
                (0, 1300, False), (1300, 1300, False), (2600, 400, False),
            ]  # fmt: skip


def test_one_real_recording_gives_the_same_verdicts_in_every_format(tmp_path):
    from ccqnet.edge_runtime.judges.classifier import Classifier
    from ccqnet.edge_runtime.pipeline.assessment import Assessor
    from ccqnet.edge_runtime.pipeline.pipeline import classify_blocks

    signal = scipy.io.loadmat(shared("cwru/0hp/118.mat"))["X118_DE_time"][:8192, 0]
    signal = (np.round(signal * 32768) / 32768).astype(np.float32)  # so that 16 bits lose nothing
    classifier, verdicts = Classifier("cwru"), {}
    for kind, write in WRITERS.items():
        write(tmp_path / kind, signal, 12000)
        with open_recording(tmp_path / kind) as opened:
            found = classify_blocks(opened.blocks(), Assessor("a", classifier), 512)
            verdicts[kind] = [(verdict.label, verdict.quality, verdict.confidence) for verdict in found]
    assert len(verdicts["wav16"]) == (8192 - 2048) // 512 + 1
    assert [kind for kind in WRITERS if verdicts[kind] != verdicts["wav16"]] == []


# Their index, the signal's header or its only chunk is lost.
NOTHING_IS_WHOLE = {"mat4", "mat5_struct", "mat73", "hdf5", "parquet", "xlsx"}


@each_format
def test_a_file_cut_short_is_read_as_far_as_it_is_whole_or_refused(tmp_path, caplog, kind):
    path, signal = tmp_path / "a", noise(20000 if kind == "flac" else 3000)
    WRITERS[kind](path, signal, 12800)
    data = path.read_bytes()
    cut = len(data) * 3 // 5
    path.write_bytes(data[: data.index(b"\n", cut) + 5 if kind in ("csv", "lvm") else cut])
    if kind in NOTHING_IS_WHOLE:
        with pytest.raises(RecordingError, match="cut short"):
            read_recording(path, rate_hz=12800)
        return
    samples = read_recording(path, rate_hz=12800).samples
    assert len(signal) / 4 < len(samples) < len(signal)
    np.testing.assert_array_equal(samples, signal[: len(samples)])
    assert "cut short" in caplog.text


@each_format
def test_damage_gives_samples_or_a_refusal_and_nothing_else(tmp_path, kind):
    path, random = tmp_path / "a", np.random.default_rng(1)
    WRITERS[kind](path, noise(100), 12800)
    data, refusals = path.read_bytes(), 0
    for length in [1, 5, 30, *random.integers(1, len(data), 8)]:
        path.write_bytes(data[:length])
        try:
            assert len(read_recording(path, rate_hz=12800).samples) <= 100
        except RecordingError as error:
            refusals += 1
            assert str(error).startswith(str(path))
    assert refusals


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        (b"", "is empty"),
        (pickle.dumps([1.0, 2.0]), "pickle, which is never loaded"),
        (gzip.compress(b"1\n2\n"), "unpack it"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\0\0", "save it as .xlsx"),
        (b"version https://git-lfs.example/spec/v1\nsize 12\n", "git lfs pull"),
        (bytes(range(256)), "no format that ccqnet reads"),
        (b"Dear reader,\nthis is prose.\n", "no row of numbers"),
    ],
    ids=range(7),
)
def test_other_files_are_named_for_what_they_are(tmp_path, content, advice):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(RecordingError, match=advice):
        read_recording(tmp_path / "a.csv")


def test_a_folder_is_not_a_recording(tmp_path):
    with pytest.raises(RecordingError, match="is a folder"):
        read_recording(tmp_path)


def test_a_missing_library_gives_the_install_line(tmp_path, monkeypatch):
    WRITERS["tdms"](tmp_path / "a", noise(), 12800)
    monkeypatch.setitem(sys.modules, "nptdms", None)
    with pytest.raises(RecordingError, match=r"pip install '.\[formats\]'"):
        read_recording(tmp_path / "a")


def test_wav_numpy_and_text_import_nothing_heavy(tmp_path):
    kinds = ("wav16", "flac", "npz", "csv", "lvm")
    for kind in kinds:
        WRITERS[kind](tmp_path / kind, noise(), 12800)
    script = (
        f"import sys; from ccqnet.readers import read_recording as read; [read(kind) for kind in {kinds}]; "
        "print({'scipy', 'h5py', 'pyarrow', 'nptdms', 'openpyxl', 'pyuff'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).strip() == "set()"


def test_a_closed_file_is_freed_without_the_garbage_collector(tmp_path):
    np.save(tmp_path / "signal.npy", np.random.default_rng(0).normal(size=4096))
    gc.disable()
    try:
        with open_file(tmp_path / "signal.npy") as file:
            channel = weakref.ref(file.channels[0])
        del file
        assert channel() is None
    finally:
        gc.enable()
