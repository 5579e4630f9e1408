"""NI's TDMS, through npTDMS."""

import io
import logging
import struct
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ccqnet.errors import RecordingError, require
from ccqnet.readers import names
from ccqnet.readers.channel import NO_RATE, PIECE, FileChannel, OpenFile, Rate, spectrum_error
from ccqnet.readers.columns import Column, table_channels
from ccqnet.readers.stated_rate import names_rate, rate_among, rate_from_step

_INTERLEAVED, _BIG_ENDIAN, _DAQMX = 1 << 5, 1 << 6, 1 << 7
_LEAD_IN_BYTES = 28
_UNIT_KEYS = ("unit_string", "NI_UnitDescription", "unit")


def _long_runs(tdms: Any, channel: Any) -> list[tuple[int, int, np.dtype[Any]]] | None:
    """Where the samples lie (offset, count, type), if they lie plainly in runs too long to read at once.

    npTDMS reads a run whole, and a defragmented file holds each channel in one. It keeps the offsets to
    itself, so if its insides change, this finds none and the reading falls back on it.
    """
    runs: list[tuple[int, int, np.dtype[Any]]] = []
    try:
        if channel._scaling is not None or channel.dtype.kind not in "iuf":
            return None
        for segment in tdms._reader._segments:
            stored = [item for item in segment.ordered_objects if item.has_data]
            paths = [item.path for item in stored]
            if channel.path not in paths or not segment.num_chunks:
                continue
            if segment.toc_mask & (_INTERLEAVED | _DAQMX) or len(runs) + segment.num_chunks > 1 << 16:
                return None
            sizes, index = [item.data_size for item in stored], paths.index(channel.path)
            dtype = channel.dtype.newbyteorder(">" if segment.toc_mask & _BIG_ENDIAN else "<")
            for chunk in range(segment.num_chunks):
                offset = segment.data_position + chunk * sum(sizes) + sum(sizes[:index])
                runs.append((offset, int(stored[index].number_values), dtype))
    except AttributeError:
        return None
    counts = [count for _, count, _ in runs]
    return runs if sum(counts) == len(channel) and max(counts) > PIECE else None


def _chunks(tdms: Any, channel: Any, stream: IO[bytes]) -> Iterator[NDArray[Any]]:
    if runs := len(channel) > PIECE and _long_runs(tdms, channel):
        for offset, count, dtype in runs:
            for start in range(0, count, PIECE):
                stream.seek(offset + start * dtype.itemsize)
                yield np.frombuffer(stream.read(min(PIECE, count - start) * dtype.itemsize), dtype)
    else:
        for start in range(0, len(channel), PIECE):
            yield channel.read_data(start, PIECE)


class _Segments(io.FileIO):
    """A file as far as it has segments. A power cut may leave zeros, or half a header, after them."""

    def __init__(self, file: OpenFile) -> None:
        super().__init__(file.path)
        self.end = 0
        while self.end < file.size:
            super().seek(self.end)
            lead_in = super().read(_LEAD_IN_BYTES)
            if len(lead_in) < _LEAD_IN_BYTES or not lead_in.startswith(b"TDSm"):
                break
            size, header_size = struct.unpack_from(">QQ" if lead_in[4] & _BIG_ENDIAN else "<QQ", lead_in, 12)
            if self.end + _LEAD_IN_BYTES + header_size > file.size:
                break
            self.end = min(file.size, self.end + _LEAD_IN_BYTES + size)
        self.end = self.end or file.size  # npTDMS says what is wrong with a first segment
        super().seek(0)

    def seek(self, offset: int, whence: int = 0) -> int:
        return super().seek(self.end + offset) if whence == io.SEEK_END else super().seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        return super().readinto(memoryview(buffer).cast("B")[: max(0, self.end - self.tell())]) or 0


def _changes(stream: IO[bytes]) -> dict[str, str]:
    """For each object whose rate or unit changes on the way, how.

    npTDMS keeps only the last value of a property, so this listens while it reads them.
    """
    reader = require("nptdms.reader", "formats", "Reading TDMS").TdmsReader
    first: dict[tuple[str, str], Any] = {}
    changes: dict[str, str] = {}

    class Listener(reader):  # type: ignore[misc, valid-type]
        def _update_object_properties(self, objects: Any, *_: Any) -> None:
            for path, properties in (objects or {}).items():
                for key, value in properties:
                    if key in _UNIT_KEYS or names_rate(key):
                        before = first.setdefault((path, key), value)
                        if before != value and (change := _change(key, before, value)):
                            changes.setdefault(path, change)

    Listener(stream).read_metadata()
    stream.seek(0)
    return changes


def _change(key: str, before: Any, after: Any) -> str | None:
    if key in _UNIT_KEYS:
        return f"its unit from {before} to {after}" if before and after else None
    rates = [
        rate_among([(key, value)]).hz for value in (before, after) if isinstance(value, int | float | str)
    ]
    if len(rates) == 2 and rates[0] and rates[1] and abs(rates[0] / rates[1] - 1) > 1e-3:
        return f"its rate from {rates[0]:.7g} Hz to {rates[1]:.7g} Hz"
    return None


def _stated_rate(channel: Any, *owners: Any) -> Rate:
    step = channel.properties.get("wf_increment")
    if isinstance(step, int | float) and step > 0 and step != 1:  # 1 is what NI writes when it has no timing
        return rate_from_step(step * (names.seconds_in(str(channel.properties.get("wf_xunit_string"))) or 1))
    for owner in (channel, *owners):
        settings = {key: value for key, value in owner.properties.items() if key != "wf_increment"}
        rate = rate_among(item for item in settings.items() if isinstance(item[1], int | float | str))
        if rate.hz or rate.doubt:
            return rate
    return NO_RATE


def _column(tdms: Any, channel: Any, name: str, stream: IO[bytes]) -> Column:
    properties = channel.properties
    stated = next(filter(None, map(properties.get, _UNIT_KEYS)), None)
    unit = str(stated) if stated else names.split_unit(channel.name)[1]
    column = Column(name, partial(_chunks, tdms, channel, stream), unit)
    if channel.dtype.kind == "M":
        column.unit, column.known_role = "s", "time"
    elif "wf_increment" in properties and not (
        names.may_be_time(channel.name) or names.is_index(channel.name)
    ):
        column.known_role = "signal"
    return column


def read_channels(file: OpenFile) -> list[FileChannel]:
    nptdms = require("nptdms", "formats", "Reading TDMS")
    require("nptdms.log", "formats", "Reading TDMS").log_manager.set_level(
        logging.ERROR
    )  # we say it ourselves
    # Given a stream, npTDMS leaves a stale .tdms_index alone.
    segments = _Segments(file)
    whole = file.stack.enter_context(io.BufferedReader(segments))
    changes = _changes(whole)
    tdms = nptdms.TdmsFile.open(whole)
    stream = file.stack.enter_context(file.path.open("rb"))
    status = tdms.file_status
    short = [s for s in (status.channel_statuses or {}).values() if s.read_length < s.expected_length]
    if short:
        file.cut_short("its last segment", short[0].read_length, short[0].expected_length)
    elif status.incomplete_final_segment or segments.end < file.size:
        left = f" ({file.size - segments.end:,} bytes are left out)" * (segments.end < file.size)
        file.warn(f"is cut short or damaged; it is read as far as it is whole{left}")

    groups = [group for group in tdms.groups() if any(len(channel) for channel in group.channels())]
    channels, changed, refusal = [], [], None
    for group in groups:
        found = [
            (
                channel,
                _column(
                    tdms, channel, f"{group.name}/{channel.name}" if groups[1:] else channel.name, stream
                ),
            )
            for channel in group.channels()
            if len(channel) and channel.dtype.kind in "iufcM"
        ]
        for channel, column in found:
            x_name, x_unit = (str(channel.properties.get(key, "")) for key in ("wf_xname", "wf_xunit_string"))
            if channel.dtype.kind == "c" or names.is_frequency(x_name, x_unit):
                refusal = spectrum_error(f"{column.name!r} runs over frequency")
            elif change := next(filter(None, map(changes.get, (channel.path, group.path, "/"))), None):
                refusal = RecordingError(
                    f"{column.name!r} changes {change} on the way; save each measurement to a file of its own"
                )
                changed.append(f"{column.name!r} changes {change} on the way, and is left out")
            elif column.role == "signal":
                axes = [
                    c
                    for o, c in found
                    if len(o) == len(channel) and o.dtype.kind != "c" and c.role != "signal"
                ]
                try:
                    channels += table_channels([*axes, column], _stated_rate(channel, group, tdms))
                except RecordingError as error:
                    refusal = error
    if refusal and not channels:
        raise refusal
    for warning in changed:
        file.warn(warning)
    return channels
