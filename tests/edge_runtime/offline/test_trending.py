import json

import numpy as np
import pytest

from ccqnet import CcqnetError
from ccqnet.cli.main import main
from ccqnet.edge_runtime import trend
from ccqnet.readers import write_recording
from tests.edge_runtime.health.lives import RATE_HZ, in_turn, snapshots
from tests.support import shared


@pytest.fixture(scope="module")
def life():
    return snapshots(44, samples=8192)


def test_a_row_depends_only_on_the_snapshots_up_to_it(life):
    rows = trend(life, RATE_HZ, interval="1h", rpm=1797, bearing="6205")
    assert in_turn([row.stage for row in rows]) == ["learning", "normal", "watch", "damaged", "failing"]
    assert (rows[-1].finding, rows[-1].running_s) == ("outer", 43 * 3600)
    assert trend(life[:28], RATE_HZ, interval="1h", rpm=1797, bearing="6205") == rows[:28]


def test_bad_snapshots_are_left_out_and_keep_their_rows(life):
    spoilt = life.copy()
    spoilt[12], spoilt[13], spoilt[14] = np.nan, 0, life[14] / 1000
    rows = trend(spoilt, RATE_HZ, interval=10)
    assert [row.quality for row in rows[11:16]] == ["ok", "non_finite", "flat", "stopped", "ok"]
    assert (rows[15].stage, rows[-1].stage, rows[-1].running_s) == ("normal", "failing", 400)


def test_damage_on_one_of_three_axes_is_found(life):
    quiet = snapshots(44, onset=99, samples=8192)
    assert trend(np.stack([quiet, life, quiet], axis=1), RATE_HZ, interval=10)[-1].stage == "failing"


def test_the_command_takes_its_times_from_a_folders_names(life, tmp_path, capsys):
    for index, samples in enumerate(life):
        day = 1 + index // 24 + 5 * (index >= 24)  # with a pause of five days
        write_recording(tmp_path / f"2025-03-{day:02}T{index % 24:02}-00.wav", samples, RATE_HZ, "g")
    (tmp_path / "2025-03-01T05-00.wav").write_bytes(b"RIFF")
    assert main(["trend", str(tmp_path), "--format", "jsonl"]) == 0
    printed = capsys.readouterr()
    rows = list(map(json.loads, printed.out.splitlines()))
    assert [row["index"] for row in rows] == list(range(44))
    assert rows[5]["quality"] == "unreadable" and "T05-00.wav" in printed.err
    assert (rows[-1]["time"], rows[-1]["running_s"]) == ("2025-03-07T19:00:00", 42 * 3600)
    assert main(["trend", str(tmp_path)]) == 0
    assert "Replace the bearing now." in capsys.readouterr().out


@pytest.mark.parametrize(
    ("change", "options", "advice"),
    [
        (lambda life: life, {"interval": None}, "give --interval"),
        (lambda life: life, {"bearing": "6205"}, "speed too"),
        (lambda life: life, {"rpm": [1797] * 3}, "give one each"),
        (lambda life: life[0], {}, "one snapshot in each row"),
        (lambda life: life[:, :100], {}, "no snapshot can be judged"),
    ],
)
def test_bad_input_is_refused_with_its_fix(life, change, options, advice):
    with pytest.raises(CcqnetError, match=advice):
        trend(change(life[:5]), RATE_HZ, **{"interval": 10} | options)


def test_one_recording_is_not_a_life(life, tmp_path):
    write_recording(tmp_path / "one.wav", life[0], RATE_HZ, "g")
    with pytest.raises(CcqnetError, match="not a life of snapshots"):
        trend(tmp_path / "one.wav", interval=10)


def test_a_real_bearing_that_runs_in_and_then_fails():
    stages = [row.stage for row in trend(shared("lives/femto_3_1.npz"), interval="10s")]
    assert set(stages[10:490]) == {"normal"}  # papers put the onset at 490
    assert in_turn(stages)[-2:] == ["damaged", "failing"]
