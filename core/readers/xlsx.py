"""Excel workbooks, through openpyxl. Each sheet is read as the text table that it would be saved as."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from ccqnet.errors import RecordingError, require
from ccqnet.readers.channel import FileChannel, OpenFile, refuse_if_too_large
from ccqnet.readers.stated_rate import rate_among, statements
from ccqnet.readers.text import read_table

_MAX_ROWS = 1 << 20  # Excel's own limit
_NOTE_ROWS = 64


def _text(value: object) -> str:
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, datetime.timedelta):
        return _text(datetime.datetime.min + abs(value))
    return "" if value is None else " ".join(str(value).split())


def _chunks(sheet: Any) -> Iterator[str]:
    sheet.reset_dimensions()  # many programs declare them wrongly
    rows = islice(sheet.iter_rows(values_only=True), _MAX_ROWS)
    while lines := ["\t".join(map(_text, row)) + "\n" for row in islice(rows, 1024)]:
        yield "".join(lines)


def read_channels(file: OpenFile) -> list[FileChannel]:
    openpyxl = require("openpyxl", "formats", "Reading an Excel workbook")
    with zipfile.ZipFile(file.path) as archive:
        members = archive.infolist()
    refuse_if_too_large(sum(member.file_size for member in members), "a workbook", 2 << 30)
    loaded = sum(member.file_size for member in members if "worksheets/" not in member.filename)
    refuse_if_too_large(loaded, "a workbook's text", 256 << 20)

    sheets, refusals = {}, []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no samples
        stream = file.stack.enter_context(file.path.open("rb"))
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        heads = {sheet.title: next(_chunks(sheet), "").strip().split("\n") for sheet in book.worksheets}
        # A short sheet beside a long one holds notes and settings.
        long = [title for title, lines in heads.items() if len(lines) > _NOTE_ROWS] or list(heads)
        notes = (line for title, lines in heads.items() if title not in long for line in lines)
        stated = rate_among(pair for line in notes for pair in statements(line, "\t"))
        for title in long:
            try:
                sheets[title] = read_table(file, _chunks(book[title]), stated)
            except RecordingError as error:
                refusals.append(f"sheet {title!r} {error}")
    if not sheets:
        raise RecordingError(refusals[0] if refusals else "holds no worksheet")
    if len(sheets) > 1:
        for title, channels in sheets.items():
            for channel in channels:
                channel.name = f"{title}/{channel.name}"
    return [channel for channels in sheets.values() for channel in channels]
