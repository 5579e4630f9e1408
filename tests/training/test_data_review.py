import numpy as np
import pytest

from ccqnet.readers import write_recording
from ccqnet.training.data import load_data
from ccqnet.training.data_review import list_classes

RATE = 12000


def load(folder, names, change=lambda samples: samples):
    for seed, name in enumerate(names.split(",")):
        samples = np.random.default_rng(seed).normal(0, 1, RATE).astype(np.float32)
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_recording(folder / f"{name}.wav", change(samples), RATE)
    return load_data(folder)


def test_classes_are_listed_with_their_counts_and_subfolders(tmp_path):
    data = load(tmp_path, "Fault Data/A/1,Fault Data/B/1,Fault Data/B/2,Normal/1")
    assert list_classes(data.recordings, data.labels, data.rate_hz) == [
        "2 classes:",
        "  Normal: 1 recording, 1.0 s",
        "  Fault Data: 3 recordings, 3.0 s, from A, B",
    ]


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ("800rpm/normal/1,800rpm/inner/1,1200rpm/normal/1,1200rpm/inner/1", "'800rpm' holds inner, normal"),
        ("Normal/1,Fault Data/Inner/1,Fault Data/Outer/1", "'Fault Data' holds Inner, Outer"),
        ("ok/1,faults/12k/IR007/1,faults/12k/B007/1", "'faults' holds B007, IR007"),
        ("pump/new/1,pump/worn/1,fan/new/1,fan/worn/1", "'fan' holds new, worn"),
        ("rig1/N,rig1/I,rig2/N,rig2/O", "'rig1' holds I.wav, N.wav"),
        ("800rpm/a,1200 rpm/a", "look like speeds or loads"),
    ],
)
def test_subfolders_that_look_like_classes_are_warned_of(tmp_path, names, words):
    assert words in " ".join(load(tmp_path, names).warnings)


@pytest.mark.parametrize(
    "names",
    [
        "normal/800rpm/1,normal/1200rpm/1,inner/800rpm/1,inner/1200rpm/1",
        "healthy/monday/a,healthy/friday/b,inner/monday/IR007,inner/friday/IR014",
        "new/run1/1,new/run2/1,worn/run1/1,worn/run2/1",
    ],
)
def test_speeds_and_runs_within_a_class_are_not(tmp_path, names):
    assert not [each for each in load(tmp_path, names).warnings if "look like" in each or "silence" in each]


def test_digital_silence_is_named_with_its_length(tmp_path):
    data = load(tmp_path, "normal/a,inner/b", lambda samples: np.pad(samples, (3000, 6000)))
    assert "digital silence, one value held, in inner/b.wav for 0.75 s" in " ".join(data.warnings)


def test_held_values_are_learnt_at_the_rate_at_which_they_will_be_judged(tmp_path, caplog):
    assert load(tmp_path, "normal/a,inner/b", lambda samples: samples.repeat(3)).rate_hz == 4000
    assert "updates at about 4000 Hz" in caplog.text
