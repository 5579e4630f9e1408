"""Data sets: a folder with one subfolder per class, or a dataset.csv that lists files and labels."""

import logging
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from ccqnet.errors import RecordingError
from ccqnet.readers import open_recording, read_recording
from ccqnet.readers.dataset_table import COLUMNS, TABLE_NAME, DatasetTable, find_file, number_in, read_table
from ccqnet.readers.formats import SUFFIXES
from ccqnet.readers.names import key_of, words_of
from ccqnet.readers.opened import OpenRecording
from ccqnet.recording import Recording
from ccqnet.units import canonical_unit

log = logging.getLogger(__name__)

_SPLITS = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("validation", "val", "valid", "validate", "dev"), "validation"),
    **dict.fromkeys(("test", "testing"), "test"),
}
# In order of how surely each means a sound bearing.
_HEALTHY = (
    "healthy", "health", "normal", "nofault", "faultfree", "nodefect", "undamaged", "good", "ok", "baseline",
    "nominal", "intact", "gesund", "sain", "sano", "正常", "nc", "n",
)  # fmt: skip
NOT_RECORDINGS = re.compile(r"[.~].*|__MACOSX|(readme|licen[cs]e|notes?|dataset)(\..*)?", re.IGNORECASE)


@dataclass(frozen=True)
class Entry:
    path: Path
    label: str
    rate_hz: float | None = None
    rpm: float | None = None
    channel: str | int | None = None
    split: str | None = None  # "train", "validation" or "test"
    bearing: str | None = None
    unit: str | None = None
    sensitivity_mv_per_g: float | None = None

    @property
    def reading(self) -> dict[str, Any]:
        """The keywords of `open_recording`."""
        return {key: getattr(self, key) for key in ("rate_hz", "channel", "unit", "sensitivity_mv_per_g")}

    def read(self) -> Recording:
        return read_recording(self.path, **self.reading)

    def open(self) -> AbstractContextManager[OpenRecording]:
        return open_recording(self.path, **self.reading)


def _entry(table: DatasetTable, row: dict[str, str]) -> Entry:
    for column in ("file", "label"):
        if not row.get(column):
            raise RecordingError(f"the {column} is empty; fill it in, or delete the row")
    if not (path := find_file(table.path.parent, row["file"])):
        raise RecordingError(
            f"there is no file {row['file']!r}; paths start from the folder of {table.path.name}"
        )
    split, unit = row.get("split"), row.get("unit")
    if split and split.lower() not in _SPLITS:
        raise RecordingError(f"split is {split!r}; write train, validation or test, or leave it empty")
    if unit and not canonical_unit(unit):
        raise RecordingError(f"unit is {unit!r}; write g, mg, m/s^2, mm/s, V or mV, or leave it empty")
    return Entry(
        path,
        row["label"],
        number_in(table, row, "rate_hz"),
        number_in(table, row, "rpm"),
        re.sub(r"^(\d+)[.,]0$", r"\1", row.get("channel", ""))
        or None,  # pandas writes 1.0 in a sparse column
        _SPLITS[split.lower()] if split else None,
        row.get("bearing") or None,
        canonical_unit(unit),
        number_in(table, row, "sensitivity_mv_per_g"),
    )


def _listed_entries(path: Path) -> list[Entry]:
    table = read_table(path)
    entries: dict[tuple[Path, str | int | None], tuple[int, Entry]] = {}
    bearings: dict[str, str] = {}  # B1 and b1 are one, and must not land on two sides of a split
    for line, row in table.records():
        if bearing := row.get("bearing"):
            row["bearing"] = bearings.setdefault(bearing.casefold(), bearing)
        try:
            entry = _entry(table, row)
        except RecordingError as error:
            raise RecordingError(f"{path}, line {line}: {error}") from None
        first_line, first = entries.setdefault((entry.path.resolve(), entry.channel), (line, entry))
        if replace(first, path=entry.path) != entry:
            raise RecordingError(
                f"{path}: lines {first_line} and {line} say different things of {row['file']!r}; keep one"
            )
        if first_line != line:
            log.warning("%s: line %d repeats line %d, and is left out", path, line, first_line)
    if not entries:
        raise RecordingError(f"{path}: lists no recordings; add a row with a file and a label for each")
    return [entry for _, entry in entries.values()]


def named_as_recording(path: Path) -> bool:
    # The IMS run-to-failure files are named like 2003.10.22.12.06.24.
    return path.suffix.lower() in SUFFIXES or not path.suffix or path.suffix[1:].isdecimal()


def _is_run(folder: Path) -> bool:
    return any(folder.rglob("*.safetensors"))


def _folder_entries(folder: Path) -> list[Entry]:
    def subfolders(parent: Path) -> list[Path]:
        return sorted(p for p in parent.iterdir() if p.is_dir() and not NOT_RECORDINGS.fullmatch(p.name))

    tops = subfolders(folder)
    splits = [top for top in tops if top.name.lower() in _SPLITS]
    if by_split := len(splits) > 1:
        if beside := [top.name for top in tops if top not in splits and not _is_run(top)]:
            log.warning("%s: left out %s, beside the folders of its splits", folder, ", ".join(beside))
        tops = splits
    entries: list[Entry] = []
    others, empty = [], []
    for home in [inner for top in tops for inner in subfolders(top)] if by_split else tops:
        if _is_run(home):
            continue
        split = _SPLITS[home.parent.name.lower()] if by_split else None
        label, before = unicodedata.normalize("NFC", home.name), len(entries)
        for path in sorted(home.rglob("*")):
            if not path.is_file() or any(map(NOT_RECORDINGS.fullmatch, path.relative_to(home).parts)):
                continue
            if named_as_recording(path):
                entries.append(Entry(path, label, split=split))
            elif path.suffix.lower() not in (".tdms_index", ".db", ".ini"):
                others.append(path)
        if len(entries) == before:
            empty.append(home)
    if not entries:
        raise RecordingError(
            f"{folder}: is not a data set; put each class's recordings in a subfolder named for it, "
            f"or list them in a {TABLE_NAME} with the columns file and label"
        )
    if empty:
        raise RecordingError(f"{empty[0]}: this class has no recording; add one, or move the folder away")
    if others:
        log.warning(
            "%s: left out %d files that are not named as recordings, such as %s",
            folder,
            len(others),
            others[0],
        )
    return entries


def _one_spelling(entries: list[Entry], origin: Path) -> list[Entry]:
    """Make one class of `Inner` and `inner`, spelt as most rows spell it. `B` and `b` may well be two."""
    spellings = defaultdict(list)
    for entry in entries:
        plain = " ".join(unicodedata.normalize("NFKC", entry.label).rstrip(".").split())
        spellings[plain.casefold() if len(plain) > 1 else plain].append(entry.label)
    chosen: dict[str, str] = {}
    for labels in spellings.values():
        distinct = list(dict.fromkeys(labels))
        chosen |= dict.fromkeys(distinct, max(distinct, key=labels.count))
        if len(distinct) > 1:
            log.warning(
                "%s: the labels %s differ only in how they are typed, and are one class", origin, distinct
            )
    return [replace(entry, label=chosen[entry.label]) for entry in entries]


def read_dataset(
    path: str | Path, *, rate_hz: float | None = None, channel: str | int | None = None
) -> list[Entry]:
    """The recordings of a folder with one subfolder per class, or of a dataset.csv or its folder.

    `rate_hz` and `channel` stand in for what the data set leaves empty.
    """
    path = Path(path)
    try:
        table = find_file(path, TABLE_NAME) if path.is_dir() else path
        entries = _one_spelling(_listed_entries(table) if table else _folder_entries(path), path)
    except FileNotFoundError as error:
        raise RecordingError(f"{path}: no such file or folder; check the path") from error
    except OSError as error:
        raise RecordingError(f"{error.filename or path}: cannot be read ({error.strerror})") from error
    return [replace(e, rate_hz=e.rate_hz or rate_hz, channel=e.channel or channel) for e in entries]


def append_to_dataset(csv_path: str | Path, entry: Entry) -> None:
    """Add a row, or replace that of the same file and channel. The table's other rows and columns stay."""
    path = Path(csv_path)
    try:
        file = Path(os.path.relpath(entry.path, path.parent)).as_posix()
    except ValueError:  # on another Windows drive
        file = entry.path.absolute().as_posix()
    values = {"file": file} | {item.name: getattr(entry, item.name) for item in fields(entry)}
    table = read_table(path) if path.exists() and path.stat().st_size else DatasetTable.new(path)
    table.put({column: values[column] for column in COLUMNS if values[column] is not None})
    table.write()


def find_healthy_label(labels: Iterable[str]) -> str | None:
    """The one label that names a sound bearing; None if there is none, or there are several."""
    labels = list(dict.fromkeys(labels))
    exact = [label for name in _HEALTHY for label in labels if key_of(label) == name]
    if exact:
        return exact[0]
    # Such as normal_0hp or 00_Healthy, but not not_healthy.
    found = [
        label
        for label in labels
        if {"healthy", "normal"} & (words := set(words_of(label)))
        and not {"not", "non", "no", "un", "ab", "fault", "inner", "outer", "ball", "cage"} & words
    ]
    return found[0] if len(found) == 1 else None
