"""The recordings that a baseline is learnt from: those that are named, and a data set's healthy ones."""

import logging
import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from ccqnet.datasets.labelled import find_healthy_label, read_dataset
from ccqnet.edge_runtime.offline.signals import Signal
from ccqnet.errors import CcqnetError, RecordingError
from ccqnet.readers.dataset_table import COLUMNS, TABLE_NAME
from ccqnet.readers.names import key_of

log = logging.getLogger(__name__)

_FILE_HEADINGS = {"file", *COLUMNS["file"].split()}
_OTHER_HEADINGS = {"label", "rpm", *COLUMNS["label"].split(), *COLUMNS["rpm"].split()}


class Healthy(NamedTuple):
    signal: Signal
    # What its data set says of it, which comes before what is given for all.
    rpm: float | None = None
    reading: dict[str, Any] = {}  # noqa: RUF012


def healthy_recordings(signals: Sequence[Signal]) -> list[Healthy]:
    found = []
    for signal in signals:
        if isinstance(signal, str | PathLike) and _is_dataset(Path(signal)):
            found += _of_dataset(Path(signal))
        else:
            found.append(Healthy(signal))
    return found


def _is_dataset(path: Path) -> bool:
    if path.is_dir() or path.name.lower() == TABLE_NAME:
        return True
    if path.suffix.lower() not in (".csv", ".tsv", ".txt") or not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            lines = file.read(4096).replace(b"\0", b"").decode("ascii", "ignore").splitlines()
    except OSError:
        return False
    rows = ({key_of(cell) for cell in re.split(r"[,;\t]", line)} for line in lines[:5])
    return any(row & _FILE_HEADINGS and row & _OTHER_HEADINGS for row in rows)


def _of_dataset(path: Path) -> list[Healthy]:
    try:
        entries = read_dataset(path)
    except CcqnetError as error:
        if path.is_dir() and not (path / TABLE_NAME).exists():
            raise RecordingError(f"{error}. For a baseline, you can also name the healthy files") from None
        raise
    healthy = [entry for entry in entries if find_healthy_label([entry.label]) and entry.split != "test"]
    if not healthy:
        raise RecordingError(
            f"{path}: has no recording that is labelled healthy or normal, outside a test split; "
            "label those that are, or name their files"
        )
    if len(healthy) < len(entries):
        log.info("%s: learning from the healthy %d of %d recordings", path, len(healthy), len(entries))
    return [
        Healthy(
            entry.path, entry.rpm, {key: value for key, value in entry.reading.items() if value is not None}
        )
        for entry in healthy
    ]
