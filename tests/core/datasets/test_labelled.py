from dataclasses import replace

import pytest

from ccqnet.datasets.labelled import Entry, append_to_dataset, find_healthy_label, read_dataset
from ccqnet.errors import RecordingError
from ccqnet.readers import write_recording

CLEAN = "file,label,rate_hz,rpm,split\nrun/a.wav,healthy,12000,1797.5,train\nrun/é.wav,inner,25600,,test\n"


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


@pytest.fixture
def read(tmp_path):
    touch(tmp_path, "run/a.wav", "run/é.wav")

    def read(content):
        (tmp_path / "dataset.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_dataset(tmp_path)

    return read


SAME_TABLE = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "windows code page": CLEAN.encode("cp1252"),
    "mac code page": CLEAN.replace("\n", "\r").encode("mac-roman"),
    "german": "sep=;\n" + CLEAN.replace(",", ";").replace("1797.5", "1.797,5").replace("12000", "12.000"),
    "thousands": CLEAN.replace("12000", '"12,000"').replace("25600", "25 600"),
    "units": CLEAN.replace("12000", "12 kHz").replace("25600", "2.56E+04").replace("1797.5", "1797.5 rpm"),
    "kilohertz": CLEAN.replace("rate_hz", "Rate (kHz)").replace("12000", "12").replace("25600", "25.600"),
    "headings": CLEAN.replace("file,label,rate_hz,rpm,split", " File Name , LABEL,Rate (Hz),RPM,Split"),
    "windows paths": CLEAN.replace("run/a.wav", ".\\Run\\A.WAV").replace("run/", "D:\\rigs\\2024\\run\\"),
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "title and blanks": 'Our 6" rig,,\n\n' + CLEAN.replace("\n", ",\n") + ",,,\n# run/b.wav,outer\n",
    "spaces": CLEAN.replace(",", " ,\xa0").replace("train", "Training"),
    "no value": CLEAN.replace(",,", ",N/A,"),
    "a row twice": CLEAN + CLEAN.splitlines()[1],
}


@pytest.mark.parametrize("name", SAME_TABLE)
def test_a_table_reads_the_same_however_it_was_saved(read, tmp_path, name):
    assert read(SAME_TABLE[name]) == [
        Entry(tmp_path / "run/a.wav", "healthy", 12000, 1797.5, split="train"),
        Entry(tmp_path / "run/é.wav", "inner", 25600, split="test"),
    ]


def test_the_code_page_is_the_one_in_which_the_files_exist(read, tmp_path):
    touch(tmp_path, "опыт.wav")
    assert read("file;label\nопыт.wav;норма\n".encode("cp1251")) == [Entry(tmp_path / "опыт.wav", "норма")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("a.wav", "b.wav"), "line 2: there is no file 'run/b.wav'"),
        (CLEAN.replace("inner", ""), "line 3: the label is empty"),
        (CLEAN.replace("25600", "fast"), "line 3: rate_hz is 'fast'"),
        (CLEAN.replace("25600", "0"), "line 3: rate_hz is '0'"),
        (CLEAN.replace("1797.5", "1.797"), "may be 1.797 or 1797"),
        (CLEAN.replace("1797.5", "1797,5"), "line 2: has more cells"),
        (CLEAN.replace("test", "later"), "split is 'later'"),
        (CLEAN.replace("é", "a"), "lines 2 and 3 say different things"),
        (CLEAN.replace("label", "kind"), "no row of headings with file and label"),
        (CLEAN.replace("rpm", "Label"), "2 columns for label"),
        (CLEAN.replace("healthy", '"healthy'), "line 2: a quote"),
        ("file,label\n", "lists no recordings"),
    ],
    ids=range(12),
)
def test_a_fault_is_named_with_its_line(read, content, message):
    with pytest.raises(RecordingError, match=message):
        read(content)


def test_a_misspelt_heading_is_pointed_out(read, caplog):
    read(CLEAN.replace("split", "spilt"))
    assert "'spilt' is not used; if it is split" in caplog.text


@pytest.mark.parametrize("typed", ["Healthy", "healthy.", "ｈealthy"])
def test_labels_that_differ_only_in_typing_are_one_class(read, typed):
    assert {entry.label for entry in read(CLEAN.replace("inner", typed))} == {"healthy"}


def test_a_folder_for_each_class(tmp_path, caplog):
    touch(
        tmp_path, "ok/1.wav", "ok/._1.wav", "ok/README.txt", "ok/plot.png", "inner/day 2/1.MAT", ".git/x.csv"
    )
    found = [(entry.path.name, entry.label) for entry in read_dataset(tmp_path)]
    assert found == [("1.MAT", "inner"), ("1.wav", "ok")] and "plot.png" in caplog.text


def test_an_empty_class_is_refused_but_a_training_run_is_no_class(tmp_path):
    touch(tmp_path, "ok/1.wav", "run/model.safetensors")
    assert len(read_dataset(tmp_path)) == 1
    touch(tmp_path, "outer/photo.jpg")
    with pytest.raises(RecordingError, match="outer: this class has no recording"):
        read_dataset(tmp_path)


def test_train_and_test_folders_are_splits_and_not_classes(tmp_path):
    touch(tmp_path, "train/ok/1.wav", "test/ok/2.wav")
    assert [(entry.label, entry.split) for entry in read_dataset(tmp_path)] == [
        ("ok", "test"),
        ("ok", "train"),
    ]


def test_another_folder_does_not_turn_the_splits_into_classes(tmp_path, caplog):
    touch(tmp_path, "train/ok/1.wav", "test/ok/2.wav", "run/model.safetensors", "raw/3.wav")
    assert [entry.label for entry in read_dataset(tmp_path)] == ["ok", "ok"]
    assert "left out raw, beside" in caplog.text


def test_what_is_no_data_set_is_refused(tmp_path):
    write_recording(tmp_path / "a.wav", [0.0], 100)
    for path in (tmp_path, tmp_path / "a.wav"):
        with pytest.raises(RecordingError, match="subfolder"):
            read_dataset(path)
    with pytest.raises(RecordingError, match="no such file"):
        read_dataset(tmp_path / "absent")


def test_an_entry_is_read_with_its_own_columns(read, tmp_path):
    write_recording(tmp_path / "run/a.wav", [[0.0, 50.0]], 100)
    (entry,) = read("file,label,channel,unit,sensitivity (mV/g)\nrun/a.wav,ok,1,mV,100\n")
    recording = entry.read()
    assert (recording.samples.tolist(), recording.unit) == ([0.5], "g")


@pytest.mark.parametrize("name", [name for name in SAME_TABLE if name != "a row twice"])
def test_appending_keeps_what_was_there(read, tmp_path, name):
    before = read(SAME_TABLE[name])
    touch(tmp_path, "new.wav")
    entry = Entry(tmp_path / "new.wav", '=外輪; "a", b', 17066.667, 1.125, bearing="7")
    append_to_dataset(tmp_path / "dataset.csv", entry)
    assert read_dataset(tmp_path) == [*before, entry]


def test_appending_starts_a_table_replaces_a_files_row_and_writes_no_formula(tmp_path):
    entry = Entry(tmp_path / "a.wav", "inner")
    append_to_dataset(tmp_path / "dataset.csv", entry)
    append_to_dataset(tmp_path / "dataset.csv", replace(entry, label="=1+1", rpm=1800.0))
    assert (tmp_path / "dataset.csv").read_text() == "file,label,rpm\na.wav,'=1+1,1800\n"


@pytest.mark.parametrize(
    ("labels", "healthy"),
    [
        (["inner", "Healthy"], "Healthy"),
        (["B", "I", "N", "O"], "N"),
        (["No Fault", "fault"], "No Fault"),
        (["00_normal", "01_abnormal", "not_normal"], "00_normal"),
        (["unhealthy", "inner"], None),
        (["normal_0hp", "normal_1hp"], None),
        (["L", "M", "H"], None),
    ],
)
def test_the_healthy_label_is_found_only_where_it_is_plain(labels, healthy):
    assert find_healthy_label(labels) == healthy
