"""Where a newly labelled recording is listed, and which labels it may have."""

from pathlib import Path

from ccqnet.card import UNKNOWN
from ccqnet.errors import RecordingError
from ccqnet.readers.dataset_table import TABLE_NAME, find_file
from ccqnet.readers.formats import SUFFIXES

MAX_LABEL = 64
# Where class folders hold their recordings: directly, or below the folder of a split.
_IN_CLASS_FOLDERS = ("[!.]*/*", "[Tt]rain*/*/*")


def checked_label(label: str) -> str:
    label = label.strip()
    if not 0 < len(label) <= MAX_LABEL or not label.isprintable():
        raise RecordingError(f"a label is 1 to {MAX_LABEL} printable characters on one line, such as healthy")
    if label.casefold() == UNKNOWN:
        raise RecordingError(f"no class may be named '{UNKNOWN}'; label the signal once you know its cause")
    return label


def table_of(dataset: Path) -> Path:
    """The table that `dataset` is, or that this folder has or would have."""
    if dataset.suffix.lower() == ".csv" and not dataset.is_dir():
        return dataset
    return find_file(dataset, TABLE_NAME) or dataset / TABLE_NAME


def refuse_to_hide_class_folders(table: Path, fix: str) -> None:
    """A folder's dataset.csv is read in place of its subfolders, so a new one would hide their recordings."""
    if table.exists() or table.name.lower() != TABLE_NAME:
        return
    for pattern in _IN_CLASS_FOLDERS:
        for path in table.parent.glob(pattern):
            if path.suffix.lower() in SUFFIXES:
                raise RecordingError(
                    f"{table.parent}: has subfolders with recordings, such as {path.parent.name}, "
                    f"and a new {table.name} would hide them from training; {fix}"
                )
