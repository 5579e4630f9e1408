"""The Universal File Format's data sets 58 and 58b, through pyuff."""

import re
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ccqnet.errors import RecordingError, require
from ccqnet.readers import names
from ccqnet.readers.channel import NO_RATE, FileChannel, OpenFile, refuse_if_too_large, spectrum_error
from ccqnet.readers.columns import Column, table_channels
from ccqnet.readers.stated_rate import rate_from_step

_TIME_FUNCTIONS = (0, 1)  # general, and time response
_TIME_AXES = (0, 1, 17)  # unknown, general, and time
_REAL_TYPES = (2, 4)
_DELIMITER = re.compile(rb"    -1(?: {74}|(?=[\r\n])|\Z)")


# Fortran leaves no space before a minus, nor before a number that fills its column.
_NUMBER = re.compile(rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+?(?=\d\.|\D|$))?|(?i:nan|-?inf)")


def _closed(file: OpenFile) -> tuple[Path, list[bytes]]:
    """The file or a mended copy, and its data sets: pyuff silently skips one that lacks its closing line."""
    data = re.sub(rb"(?m)^    -1 {1,73}(?=\r?$)", b"    -1", original := file.path.read_bytes())
    marks = [match.start() for match in _DELIMITER.finditer(data)]
    if len(marks) % 2:
        last = data[marks[-1] :].split(b"\n", 13)
        if len(last) < 14:
            file.warn("is cut short in the header of its last data set, which is left out")
        elif last[1][6:7].lower() == b"b":
            data += b"    -1\n"
        else:
            data = data[: data.rindex(b"\n") + 1] + b"    -1\n"
    marks = [match.start() for match in _DELIMITER.finditer(data)]
    sets = [data[start:end] for start, end in zip(marks[::2], marks[1::2], strict=False)]
    if data == original:
        return file.path, sets
    copy = Path(file.stack.enter_context(tempfile.TemporaryDirectory())) / "closed.uff"
    copy.write_bytes(data)
    return copy, sets


def _read_set(uff: Any, index: int, text: bytes) -> dict[str, Any]:
    """pyuff cuts text at the standard's columns, which not all programs keep to."""
    dataset: dict[str, Any] = uff.read_sets(index, header_only=True)
    if dataset["binary"]:
        return dict(uff.read_sets(index))
    body = b"".join(text.splitlines(keepends=True)[13:]).translate(bytes.maketrans(b"dD", b"eE"))
    try:
        values = np.array(body.split(), np.float64)
    except ValueError:
        if _NUMBER.sub(b"", body).strip():
            raise
        values = np.array(_NUMBER.findall(body), np.float64)
    if dataset["abscissa_spacing"]:
        return dataset | {"data": values}
    return dataset | {"x": values[:-1:2], "data": values[1::2]}


def _label(dataset: dict[str, Any], key: str) -> str:
    text = str(dataset.get(key) or "").strip()
    # pyuff reads headers as UTF-8, which loses the ² of a Windows code page.
    return "" if text.upper() == "NONE" else text.replace("/s\ufffd", "/s²")


def _is_time_signal(dataset: dict[str, Any]) -> bool:
    return (
        dataset["func_type"] in _TIME_FUNCTIONS
        and dataset["abscissa_spec_data_type"] in _TIME_AXES
        and dataset["ord_data_type"] in _REAL_TYPES
        and not names.hertz_in(_label(dataset, "abscissa_axis_units_lab"))
    )


def _channel(file: OpenFile, dataset: dict[str, Any]) -> FileChannel:
    name = _label(dataset, "id1") or _label(dataset, "rsp_ent_name") or f"node {dataset['rsp_node']}"
    declared = dataset["num_pts"]
    values = dataset["data"][:declared]  # the last line may be padded with zeros
    if len(dataset["data"]) > declared and np.any(dataset["data"][declared:]):
        counts = f"{name!r} holds {len(dataset['data']):,} values, but its header declares {declared:,}"
        if len(dataset["data"]) // 2 == declared:
            raise RecordingError(
                f"{counts}, so its precision or spacing is not as declared; export it as text or WAV"
            )
        file.warn(f"{counts}; all are read")
        values = dataset["data"]
    if len(values) < declared:
        file.cut_short(repr(name), len(values), declared, "points")
    unit = _label(dataset, "ordinate_axis_units_lab") or None
    signal = Column(name, partial(iter, [values]), unit, known_role="signal")
    time_unit = _label(dataset, "abscissa_axis_units_lab")
    seconds = names.seconds_in(time_unit) or 1.0
    if dataset["abscissa_spacing"]:
        rate = rate_from_step(dataset["abscissa_inc"] * seconds)
        return table_channels([signal], rate)[0]
    time = Column("abscissa", partial(iter, [dataset["x"][: len(values)] * seconds]), "s")
    return table_channels([time, signal], NO_RATE)[0]


def read_channels(file: OpenFile) -> list[FileChannel]:
    pyuff = require("pyuff", "formats", "Reading UFF")
    refuse_if_too_large(file.size, "a UFF file", 1 << 30)
    path, sets = _closed(file)
    uff = pyuff.UFF(str(path))
    functions = [index for index, kind in enumerate(uff.get_set_types()) if kind == 58]
    if not functions:
        raise RecordingError("holds no data set 58; export the time waveform as UFF 58 or 58b")
    signals = [index for index in functions if _is_time_signal(uff.read_sets(index, header_only=True))]
    if not signals:
        raise spectrum_error("no function in it is a time response")
    return [_channel(file, _read_set(uff, index, sets[index])) for index in signals]
