"""Turns an alarm's saved signal into a labelled recording, out of the reach of the disk quota."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from ccqnet.card import RATE_HZ, WINDOW
from ccqnet.errors import CcqnetError
from ccqnet.recording import Recording

_SHORTEST_S = WINDOW / RATE_HZ


def labelled_name(saved_name: str) -> str:
    """A name that the quota takes for none of its own, whichever folder it is in."""
    return f"alarm_{saved_name}"


def listed_labels(dataset: Path) -> dict[str, str]:
    """By file name. A table that cannot be read has none."""
    from ccqnet.datasets.labelling import table_of

    try:
        status = (table := table_of(dataset)).stat()
    except OSError:
        return {}
    return _read_labels(table, (status.st_mtime_ns, status.st_size, status.st_ino))


@lru_cache(maxsize=1)
def _read_labels(table: Path, _changed: tuple[int, ...]) -> dict[str, str]:
    from ccqnet.datasets.labelled import read_dataset

    try:
        return {entry.path.name: entry.label for entry in read_dataset(table)}
    except CcqnetError:
        return {}


def read_saved(saved: Path) -> list[Recording]:
    """Each axis of a saved signal."""
    from ccqnet.readers import read_recording
    from ccqnet.readers.formats import open_file

    with open_file(saved) as file:
        count = len(file.channels)
    return [read_recording(saved, channel=axis) for axis in range(count)]


def label_part(saved: Path, start_s: float, stop_s: float, label: str, dataset: Path) -> None:
    """Only a part is taken: the seconds before an alarm are often those of a healthy machine."""
    from ccqnet.datasets.labelled import Entry, append_to_dataset
    from ccqnet.datasets.labelling import checked_label, refuse_to_hide_class_folders, table_of
    from ccqnet.readers import write_recording

    label, table = checked_label(label), table_of(dataset)
    refuse_to_hide_class_folders(table, "set dataset in [page] to a new folder")
    recording, *_ = axes = read_saved(saved)
    duration_s = len(recording.samples) / recording.rate_hz
    start_s, stop_s = max(start_s, 0.0), min(stop_s, duration_s)
    if stop_s - start_s < _SHORTEST_S:
        raise CcqnetError(
            f"that part is too short to train on; choose {_SHORTEST_S:.1f} s or more, "
            f"between 0 and {duration_s:.1f} s"
        )
    part = slice(round(start_s * recording.rate_hz), round(stop_s * recording.rate_hz))
    samples = np.stack([axis.samples[part] for axis in axes], axis=1)
    copy = table.parent / labelled_name(saved.name)
    write_recording(copy, samples, recording.rate_hz, recording.unit)
    append_to_dataset(table, Entry(copy, label))
