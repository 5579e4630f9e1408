"""Parquet, through pyarrow. The rate and the unit may stand in the file's or a column's metadata."""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from numpy.typing import NDArray

from ccqnet.errors import RecordingError, require
from ccqnet.readers import names
from ccqnet.readers.channel import PIECE, FileChannel, OpenFile
from ccqnet.readers.clock_times import WIDTH, parse_stamp, parse_stamps, past_midnight
from ccqnet.readers.columns import EMPTY, Column, refuse_channel_tags, table_channels
from ccqnet.readers.stated_rate import rate_among


def _settings(metadata: dict[bytes, bytes] | None) -> dict[str, float | str]:
    settings: dict[str, float | str] = {}
    for key, value in (metadata or {}).items():
        settings[key.decode(errors="replace")] = value.decode(errors="replace")
    with suppress(ValueError, AttributeError):
        attributes = json.loads(str(settings.get("PANDAS_ATTRS", "{}")))
        settings |= {key: value for key, value in attributes.items() if isinstance(value, int | float | str)}
    return settings


def _arrays(table: Any, name: str) -> Iterator[Any]:
    return (batch.column(0) for batch in table.iter_batches(PIECE, columns=[name], use_threads=False))


def _numbers(table: Any, name: str) -> Iterator[NDArray[Any]]:
    for array in _arrays(table, name):
        yield array.cast("float64", safe=False).fill_null(EMPTY).to_numpy()


def _times(table: Any, name: str) -> Iterator[NDArray[Any]]:
    return (array.to_numpy(zero_copy_only=False) for array in _arrays(table, name))


def _stamps(table: Any, name: str) -> Iterator[NDArray[Any]]:
    before = None
    for array in _arrays(table, name):
        texts = array.cast("string").to_numpy(zero_copy_only=False).astype(f"S{WIDTH}")
        seconds = past_midnight(parse_stamps(texts), before)
        before = seconds[-1]
        yield seconds


def read_channels(file: OpenFile) -> list[FileChannel]:
    types = require("pyarrow", "formats", "Reading Parquet").types
    library = require("pyarrow.parquet", "formats", "Reading Parquet")
    stream = file.stack.enter_context(file.path.open("rb"))
    stream.seek(-4, os.SEEK_END)
    if stream.read() != b"PAR1":
        raise RecordingError(
            "is cut short, and Parquet keeps its list of columns at the end, so none of it can be read; "
            "copy it again, or let its writer close it"
        )
    table = library.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
    if not table.metadata.num_rows:
        return []
    settings = _settings(table.schema_arrow.metadata)
    rates, columns = list(settings.items()), []
    for field in table.schema_arrow:
        name, unit = names.split_unit(field.name)
        own = _settings(field.metadata)
        rates += own.items()
        words = types.is_string(field.type) or types.is_large_string(field.type)
        if (words := words or types.is_dictionary(field.type)) or types.is_integer(field.type):
            cells = next(_arrays(table, field.name))[:128].to_pylist()
            refuse_channel_tags(name, [str(cell) for cell in cells], are_words=words)
        if types.is_timestamp(field.type) or types.is_duration(field.type):
            columns.append(Column(name, partial(_times, table, field.name), "s", known_role="time"))
        elif types.is_integer(field.type) or types.is_floating(field.type) or types.is_decimal(field.type):
            empty = sum(array.null_count for array in _arrays(table, field.name))
            unit = str(own.get("unit") or own.get("units") or unit or "") or None
            column = Column(name, partial(_numbers, table, field.name), unit, not name.isdecimal(), empty)
            if column.role == "signal":
                column.unit = unit or str(settings.get("unit") or settings.get("units") or "") or None
            columns += [column] if empty < table.metadata.num_rows else []
        elif (
            not types.is_nested(field.type)
            and parse_stamp(str(next(_arrays(table, field.name))[0])) is not None
        ):
            columns.append(Column(name, partial(_stamps, table, field.name), "s", known_role="time"))
    return table_channels(columns, rate_among(rates))
