import tracemalloc

import numpy as np
import pytest

from ccqnet.datasets.labelled import Entry
from ccqnet.errors import CcqnetError
from ccqnet.readers import write_recording
from ccqnet.training import signals
from ccqnet.training.data import load_data
from ccqnet.training.distributed import Worker
from ccqnet.training.loop import draw_batch
from tests.training.small import TINY


@pytest.fixture
def ramps(tmp_path):
    """Entries whose samples count up from 100,000 times their position, so each tells where it is from."""

    def make(*rows, length=30000):
        entries = []
        for index, row in enumerate(rows):
            row = {"label": row} if isinstance(row, str) else dict(row)
            samples = 100_000 * index + np.arange(row.pop("length", length), dtype=np.float32)
            write_recording(tmp_path / f"{index}.wav", samples, 12000, "g")
            entries.append(Entry(tmp_path / f"{index}.wav", **row))
        return entries

    return make


def samples_of(data):
    return [set(w.windows().unique().long().tolist()) for w in (data.train, data.validation, data.test)]


def files_of(data):
    return [{sample // 100_000 for sample in samples} for samples in samples_of(data)]


def test_each_recording_is_cut_into_thirds_in_time_order(ramps):
    data = load_data(ramps("worn", "healthy", "worn"))
    assert (data.labels, data.healthy) == (("healthy", "worn"), 0)
    for third, samples in enumerate(samples_of(data)):
        assert {sample % 100_000 // 10000 for sample in samples} == {third}
    assert files_of(data) == [{0, 1, 2}] * 3
    assert np.bincount(data.test.classes).tolist() == [250, 250]
    assert "share a recording" in data.warnings[0]


def test_with_imbalance_the_network_sees_the_drawn_windows_and_nothing_around_them(ramps):
    data = load_data(ramps("healthy", "a", "b"), imbalance=250)
    assert np.bincount(data.train.classes).tolist() == [500, 2, 2]
    drawn = set(data.train.windows()[:, 0].tolist())
    for step in range(10):
        batch, _ = draw_batch(TINY, data, 0, step, Worker())
        assert batch.signal.shape == (12, 2048)
        assert set(batch.signal[:, 0].tolist()) <= drawn


def test_drawn_windows_stay_inside_the_training_third(ramps):
    batch, _ = draw_batch(TINY, load_data(ramps("healthy", "a")), 0, 0, Worker())
    assert batch.signal.shape == (12, 2048)
    assert (batch.signal % 100_000 < 10000).all()


def test_the_split_column_is_obeyed_and_validation_comes_out_of_training(ramps):
    rows = [{"label": label, "split": split} for label in ("healthy", "a") for split in ("train", "test")]
    data = load_data(ramps(*rows))
    assert files_of(data) == [{0, 2}, {0, 2}, {1, 3}]
    assert not set.intersection(*samples_of(data)[:2])
    assert not data.warnings


def test_with_no_test_files_the_validation_files_give_their_second_half(ramps):
    rows = [
        {"label": label, "split": split} for label in ("healthy", "a") for split in ("train", "validation")
    ]
    data = load_data(ramps(*rows))
    assert files_of(data) == [{0, 2}, {1, 3}, {1, 3}]
    assert [{sample % 100_000 // 15000 for sample in side} for side in samples_of(data)[1:]] == [{0}, {1}]


def test_bearings_that_differ_in_letter_case_are_one(ramps, tmp_path):
    ramps(*"1234")
    (tmp_path / "dataset.csv").write_text(
        "file,label,bearing\n0.wav,ok,B1\n1.wav,ok,b1\n2.wav,a,C\n3.wav,a,D"
    )
    with pytest.raises(CcqnetError, match=r"class 'ok' .* has no bearing left for test"):
        load_data(tmp_path)


def test_units_are_converted_and_those_that_cannot_be_are_warned_of(tmp_path):
    entries = []
    for index, (unit, size) in enumerate({"g": 1, "m/s^2": 9.80665, "V": 0.1}.items()):
        write_recording(tmp_path / f"{index}.wav", size * np.sin(np.arange(index, 9000)), 12000, unit)
        entries.append(Entry(tmp_path / f"{index}.wav", str(index)))
    data = load_data(entries)
    assert data.train.per_class(1).windows().amax(1).tolist() == pytest.approx([1, 1, 0.1], abs=1e-3)
    assert "0.wav is in g and 2.wav in V" in data.warnings[-1]


def test_a_second_class_that_sounds_healthy_is_warned_of(ramps):
    assert "so 'Normal' will raise alarms" in load_data(ramps("Normal", "healthy", "inner")).warnings[-1]


def test_a_slow_model_is_not_blamed_on_a_fast_file(ramps):
    assert not any("slowest" in text for text in load_data(ramps("healthy", "a"), rate_hz=8000).warnings)


def test_unmarked_files_do_not_enter_a_test_set_that_is_marked(ramps):
    data = load_data(ramps("healthy", {"label": "healthy", "split": "test"}, "a"))
    assert files_of(data) == [{0, 2}, {0, 2}, {1, 2}]


def test_a_bearing_that_ran_to_failure_stays_on_one_side_with_both_its_labels(ramps):
    bearings = "ABCCBA"
    rows = [{"label": "healthy" if i < 3 else "worn", "bearing": b} for i, b in enumerate(bearings)]
    data = load_data(ramps(*rows))
    assert [{bearings[file] for file in files} for files in files_of(data)] == [{"A"}, {"B"}, {"C"}]
    assert not data.warnings


def test_clips_of_one_window_are_dealt_out_whole(ramps):
    data = load_data(ramps(*["healthy"] * 4, *["a"] * 3, length=2048))
    assert files_of(data) == [{0, 1, 4}, {2, 5}, {3, 6}]


def test_a_copy_under_another_name_still_counts_as_a_shared_recording(ramps, tmp_path):
    entries = ramps(*({"label": label, "split": s} for label in ("healthy", "a") for s in ("train", "test")))
    (tmp_path / "1.wav").write_bytes((tmp_path / "0.wav").read_bytes())
    assert "share a recording (1.wav)" in load_data(entries).warnings[0]


def test_one_recording_under_two_labels_is_refused(ramps, tmp_path):
    entries = ramps("healthy", "a")
    (tmp_path / "1.wav").write_bytes((tmp_path / "0.wav").read_bytes())
    with pytest.raises(CcqnetError, match=r"1\.wav \(a\) has the same samples as .*0\.wav"):
        load_data(entries)


def test_a_healthy_class_may_be_absent_or_named(ramps):
    entries = ramps("a", "run-in")
    assert load_data(entries).healthy is None
    assert load_data(entries, healthy="run-in").labels == ("run-in", "a")


@pytest.mark.parametrize(("rates", "model_hz"), [((51200, 12000), 12000), ((48000, 3200), 3200)])
def test_a_tone_keeps_its_pitch_whatever_the_rate_of_its_file(tmp_path, rates, model_hz):
    for rate in rates:
        write_recording(
            tmp_path / f"{rate}.wav", np.sin(2 * np.pi * 750 * np.arange(3 * rate) / rate), rate, "g"
        )
    data = load_data([Entry(tmp_path / f"{rate}.wav", str(rate)) for rate in rates])
    assert data.rate_hz == model_hz
    peaks = np.abs(np.fft.rfft(data.test.windows().numpy())).argmax(1)
    assert set(peaks * model_hz / 2048) == {750}


def test_no_window_spans_the_gap_between_two_snapshots(tmp_path):
    for index in range(2):
        snapshots = np.random.default_rng(index).random((200, 2560)) + 10 * np.arange(200)[:, None]
        np.savez(tmp_path / f"{index}.npz", snapshots=snapshots.astype(np.float32), rate_hz=12000)
    data = load_data([Entry(tmp_path / f"{index}.npz", str(index)) for index in range(2)])
    for windows in (data.train, data.validation, data.test):
        assert windows.windows().diff().abs().max() < 2


def test_long_recordings_are_not_held_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(signals, "_IN_MEMORY_BYTES", 1 << 20)
    for index in range(2):
        noise = np.random.default_rng(index).standard_normal(12_000_000, np.float32)
        write_recording(tmp_path / f"{index}.wav", noise, 12000, "g")
    tracemalloc.start()
    data = load_data([Entry(tmp_path / f"{index}.wav", str(index)) for index in range(2)])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < noise.nbytes
    assert np.array_equal(data.test[-1:].windows()[0], noise[-2048:])


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (["healthy"], {}, "only the class 'healthy'"),
        (["healthy", "Unknown"], {}, "'unknown' is kept"),
        (["healthy", {"label": "a", "length": 6000}], {}, r"class 'a' \(.*1.wav\) is too short to split"),
        (["healthy", "a", {"label": "a", "length": 2000}], {}, "2.wav: is too short"),
        (["healthy", {"label": "a", "split": "train"}], {}, "class 'a' .* has no test recording"),
        (["healthy", {"label": "a", "split": "test"}], {}, "class 'a' .* has no train recording"),
        (["healthy", {"label": "a", "bearing": "X"}], {}, "class 'a' .* has no bearing left for test"),
        ([{"label": s, "bearing": "X", "split": s} for s in ("train", "test")], {}, "bearing on one side"),
        (["a", "b"], {"imbalance": 50}, "--imbalance needs a healthy class"),
        (["healthy", "a"], {"imbalance": 501}, "--imbalance 501"),
        (["a", "b"], {"healthy": "c"}, "--healthy c: .* a, b"),
    ],
)
def test_a_data_set_that_cannot_train_is_refused_by_name(ramps, rows, options, message):
    with pytest.raises(CcqnetError, match=message):
        load_data(ramps(*rows), **options)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (np.where(np.arange(30000) == 6000, np.nan, 1.0), "NaN.* at 0.500 s"),
        (np.where(np.arange(30000) == 6000, 1e30, 1.0), "absurdly large"),
        (np.ones(30000), "flat line"),
    ],
)
def test_a_spoilt_recording_is_refused_by_name(ramps, tmp_path, samples, message):
    np.save(tmp_path / "bad.npy", samples.astype(np.float32))
    with pytest.raises(CcqnetError, match=f"bad.npy.*{message}"):
        load_data([*ramps("healthy"), Entry(tmp_path / "bad.npy", "a", 12000)])
