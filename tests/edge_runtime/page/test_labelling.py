import pytest

from ccqnet.datasets.labelled import read_dataset
from ccqnet.edge_runtime.page.labelling import label_part
from ccqnet.errors import CcqnetError
from ccqnet.readers import write_recording
from tests.edge_runtime.monitoring import bearing_signal


@pytest.fixture
def saved(tmp_path):
    for name in ("saved.wav", "data/healthy/first.wav"):
        write_recording(tmp_path / name, bearing_signal((None, 1)), 12000, "g")
    return tmp_path / "saved.wav"


def test_a_label_joins_the_rows_of_a_table_from_a_spreadsheet(saved, tmp_path):
    (tmp_path / "data" / "dataset.csv").write_text("File;Label\r\nhealthy\\first.wav;gesund\r\n", "utf-16")
    label_part(saved, 0, 1, "Außenring", tmp_path / "data")
    assert [entry.label for entry in read_dataset(tmp_path / "data")] == ["gesund", "Außenring"]


def test_a_data_set_of_subfolders_is_not_hidden_behind_a_new_table(saved, tmp_path):
    with pytest.raises(CcqnetError, match="has subfolders"):
        label_part(saved, 0, 1, "outer", tmp_path / "data")
    assert [entry.label for entry in read_dataset(tmp_path / "data")] == ["healthy"]
