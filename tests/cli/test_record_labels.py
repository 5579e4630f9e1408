"""Where `record --label` lists a recording, in each layout of a data set."""

from pathlib import Path

import pytest

from ccqnet.cli.main import main
from ccqnet.datasets.labelled import read_dataset
from ccqnet.readers import write_recording
from ccqnet.simulation import SimulatedBearing


@pytest.fixture(autouse=True)
def class_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("rig.wav", "data/healthy/a.wav"):
        write_recording(Path(name), SimulatedBearing().read(12000), 12000)
    Path("rig.toml").write_text('[[source]]\nname = "rig"\ntype = "file"\npath = "rig.wav"\n')


def record(out, label, *more):
    return main(["record", "rig.toml", "--seconds", "0.5", "--out", out, "--label", label, *more])


def listed(dataset="data"):
    return [(entry.path.name, entry.label) for entry in read_dataset(dataset)]


def test_a_recording_in_the_folder_of_its_class_needs_no_table():
    assert record("data/outer/b.wav", "outer") == 0
    assert listed() == [("a.wav", "healthy"), ("b.wav", "outer")]
    assert not list(Path("data").rglob("*.csv"))


def test_a_recording_in_the_folder_of_its_class_joins_the_table_above_it():
    Path("data/dataset.csv").write_text("file,label\nhealthy/a.wav,healthy\n")
    assert record("data/outer/b.wav", "outer") == 0
    assert listed() == [("a.wav", "healthy"), ("b.wav", "outer")]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["data/b.wav", "outer"], "would hide them"),
        (["data/outer/b.wav", "outer", "--rpm", "1500"], "would hide them"),
        (["b.wav", "outer", "--dataset", "data/dataset.csv"], "would hide them"),
        (["b.wav", "Unknown"], "no class may be named"),
    ],
)
def test_what_would_spoil_the_data_set_is_refused_and_leaves_it_whole(arguments, words, capsys):
    assert record(*arguments) == 2
    assert words in capsys.readouterr().err
    assert listed() == [("a.wav", "healthy")]
    assert not list(Path().rglob("b.wav"))


def test_the_signals_that_a_daemon_saved_are_no_class_folder():
    write_recording(Path("bench/state/recordings/alarm.wav"), SimulatedBearing().read(100), 12000)
    assert record("bench/b.wav", "outer") == 0
    assert listed("bench") == [("b.wav", "outer")]
