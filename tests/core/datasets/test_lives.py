from datetime import datetime, timedelta, timezone

import numpy as np
import pytest

from ccqnet.datasets.lives import interval_seconds, read_life
from ccqnet.datasets.snapshot_files import snapshot_files
from ccqnet.errors import ConfigError, RecordingError

TIMES = [datetime(2025, 1, 30, 23, 50, tzinfo=timezone.utc) + timedelta(hours=13 * n) for n in range(8)]


def folder_of(folder, names):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()
    return folder


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y.%m.%d.%H.%M.%S",
        "%Y-%m-%dT%H-%M-%SZ.wav",
        "pump3_%Y%m%d_%H%M%S.csv",
        "%Y%m%d%H%M.wav",
        "%Y-%m-%d/%Hh%M.tdms",
        "%d.%m.%Y %H.%M.txt",
        "%m-%d-%Y %I.%M.%S %p.csv",
        "Recording %Y-%m-%d at %H.%M.%S.250.wav",
    ],
)
def test_times_in_names_order_the_snapshots(tmp_path, pattern):
    files = snapshot_files(folder_of(tmp_path, [time.strftime(pattern) for time in TIMES]))
    assert [file.utc for file in files] == [time.timestamp() for time in TIMES]


def test_numbers_order_them_by_value_and_what_is_no_snapshot_is_left_out(tmp_path):
    names = ["acc_1.csv", "acc_2.csv", "acc_10.csv"]
    others = ["temp_1.csv", "README.txt", "._acc_1.csv", "Thumbs.db", "summary.csv", "r.html"]
    files = snapshot_files(folder_of(tmp_path, names + others))
    assert [(file.name, file.utc) for file in files] == [(name, None) for name in names]


@pytest.mark.parametrize("sensors", [("x", "y"), ("ch1", "ch2")])
def test_two_sensors_in_one_folder_are_refused_and_a_pattern_chooses_one(tmp_path, sensors):
    folder_of(tmp_path, [f"{sensor}_{n}.wav" for sensor in sensors for n in range(3)])
    with pytest.raises(RecordingError, match="same moment"):
        snapshot_files(tmp_path)
    assert len(snapshot_files(tmp_path / f"{sensors[1]}_*.wav")) == 3


def test_an_npz_gives_a_snapshot_for_each_row(tmp_path):
    rows = np.random.default_rng(0).normal(size=(3, 1000)).astype(np.float32)
    np.savez(tmp_path / "life.npz", snapshots=rows, rate_hz=2000, rpm=[600, 610, 620])
    life = read_life(tmp_path / "life.npz")
    assert np.array_equal([snapshot.axes[0].samples for snapshot in life.snapshots], rows)
    assert life.rpm.tolist() == [600, 610, 620]


def test_an_npz_may_hold_several_axes(tmp_path):
    cube = np.random.default_rng(0).normal(size=(4, 3, 500)).astype(np.float32)
    np.savez(tmp_path / "life.npz", snapshots=cube, rate_hz=2000)
    for channel, expected in ((None, cube), (2, cube[:, 2:])):
        snapshots = read_life(tmp_path / "life.npz", channel=channel).snapshots
        assert np.array_equal([[axis.samples for axis in each.axes] for each in snapshots], expected)


def test_intervals_as_people_type_them():
    typed = ["10s", "10 min", "10m", "1,5h", "1D", " 60 ", 2.5, timedelta(days=7)]
    assert list(map(interval_seconds, typed)) == [10, 600, 600, 5400, 86400, 60, 2.5, 604800]
    for wrong in ("0s", "-1h", "soon", "10ms", "1,000s", float("nan")):
        with pytest.raises(ConfigError, match="such as 10s"):
            interval_seconds(wrong)
