"""Reads the rows that are left in a damaged journal.

SQLite reads nothing below a damaged page of its tree, and Python has no binding to its recovery tool. So this
reads each leaf page on its own, after https://sqlite.org/fileformat.html.
"""

import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import msgspec

from ccqnet.edge_runtime.alarms.alarm import AlarmRecord
from ccqnet.edge_runtime.common.events import Event

PAGE_BYTES = 4096
_TABLE_LEAF = b"\x0d"
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}
_LONGEST_ROW_BYTES = 1 << 20

Value = int | str | None


class Salvage:
    """`alarms` and `cursors` are complete once `events` has been read to its end."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.alarms: dict[tuple[str, str], AlarmRecord] = {}
        self.cursors: dict[str, int] = {}

    def events(self) -> Iterator[Event]:
        """In no order, and some perhaps twice."""
        # A free page may hold an earlier state of a row. The later one has the higher row id.
        alarm_rows: dict[tuple[str, str], int] = {}
        for row_id, values in _rows(self._path):
            with suppress(msgspec.DecodeError):
                match values:
                    case [None, str(text)]:
                        if (event := msgspec.json.decode(text, type=Event)).sequence == row_id:
                            yield event
                    case [str(channel), str(name), str(text)]:
                        record, key = msgspec.json.decode(text, type=AlarmRecord), (channel, name)
                        if key == (record.channel, record.name) and row_id > alarm_rows.get(key, 0):
                            alarm_rows[key], self.alarms[key] = row_id, record
                    case [str(sink), int(sequence)] if sequence < 1 << 48:
                        self.cursors[sink] = max(sequence, self.cursors.get(sink, 0))


def _rows(path: Path) -> Iterator[tuple[int, list[Value]]]:
    with suppress(OSError), path.open("rb", buffering=0) as file:

        def read_page(number: int) -> bytes:
            try:
                file.seek((number - 1) * PAGE_BYTES)
                return file.read(PAGE_BYTES)
            except OSError:  # a bad sector
                return b""

        for number in range(2, path.stat().st_size // PAGE_BYTES + 2):  # the first holds the schema alone
            page = read_page(number)
            if not page.startswith(_TABLE_LEAF):
                continue
            for index in range(min(int.from_bytes(page[3:5], "big"), PAGE_BYTES // 4)):
                with suppress(ValueError, IndexError, struct.error):
                    yield _cell(page, struct.unpack_from(">H", page, 8 + 2 * index)[0], read_page)


def _cell(page: bytes, at: int, read_page: Callable[[int], bytes]) -> tuple[int, list[Value]]:
    size, at = _varint(page, at)
    row_id, at = _varint(page, at)
    if size <= PAGE_BYTES - 35:
        return row_id, _values(page[at : at + size])
    if size > _LONGEST_ROW_BYTES:
        raise ValueError
    least = (PAGE_BYTES - 12) * 32 // 255 - 23
    here = least + (size - least) % (PAGE_BYTES - 4)
    here = here if here <= PAGE_BYTES - 35 else least
    payload, following = page[at : at + here], page[at + here : at + here + 4]
    while len(payload) < size:
        overflow = read_page(int.from_bytes(following, "big"))
        if len(overflow) < PAGE_BYTES:
            raise ValueError
        payload, following = payload + overflow[4:], overflow[:4]
    return row_id, _values(payload[:size])


def _values(payload: bytes) -> list[Value]:
    header_end, at = _varint(payload, 0)
    values: list[Value] = []
    start = header_end
    while at < header_end:
        serial_type, at = _varint(payload, at)
        is_text = serial_type >= 13 and serial_type % 2 == 1
        size = (serial_type - 13) // 2 if is_text else _INTEGER_BYTES.get(serial_type, 0)
        data, start = payload[start : start + size], start + size
        if is_text:
            values.append(data.decode())
        else:
            values.append(int.from_bytes(data, "big") if size else {8: 0, 9: 1}.get(serial_type))
    if start != len(payload):
        raise ValueError
    return values


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            return value, end + 1
    raise ValueError  # nothing in a journal is that large
