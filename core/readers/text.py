"""Text tables, as loggers, oscilloscopes, spreadsheets and scripts write them."""

import io
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np

from ccqnet.errors import RecordingError
from ccqnet.readers.channel import NO_RATE, FileChannel, OpenFile, Rate
from ccqnet.readers.columns import Column, table_channels
from ccqnet.readers.spool import Spool
from ccqnet.readers.stated_rate import names_rate, rate_in_lines
from ccqnet.readers.text_cells import STAMP, Layout
from ccqnet.readers.text_layout import NoTableError, find_layout
from ccqnet.readers.text_printed import (
    PrintedLayout,
    PrintedParser,
    find_printed_layout,
    has_labels,
    unread_cell,
)
from ccqnet.readers.text_rows import RowParser, is_cut
from ccqnet.readers.turns import turns_taken
from ccqnet.text_decoding import code_page, code_page_doubt, unicode_encoding

MAX_LINE = 4 << 20  # characters
_CHUNK = 1 << 19
_HEAD_LINES = 2000


def text_chunks(file: OpenFile) -> Iterator[str]:
    """The text in runs of whole lines, each ending in "\\n". Only the file's last line may lack that."""
    encoding = unicode_encoding(file.head)
    if not encoding and (doubt := code_page_doubt(file.head.decode(code_page(), "replace"), code_page())):
        file.warn(doubt)
    stream = io.TextIOWrapper(file.path.open("rb"), encoding or code_page(), errors="replace")
    file.stack.enter_context(stream)
    while chunk := stream.read(_CHUNK):
        rest = stream.readline(MAX_LINE)
        # A logger that loses power leaves zeros where its last rows should be.
        if len(rest) == MAX_LINE and rest.strip("\0"):
            raise RecordingError(
                f"has a line of more than {MAX_LINE:,} characters; save it with one row for each sample"
            )
        if text := (chunk + rest).rstrip("\0\x1a").lstrip("\ufeff"):
            yield text


def read_columns(file: OpenFile, layout: Layout, chunks: Iterator[str]) -> dict[int, Column]:
    """Parse `chunks`, which begin at the first row of samples, into the columns that hold any number.

    A rate that is stated among the rows, or below them, goes into `layout`.
    """
    first = next(chunks, "")
    first_lines = first.split("\n", _HEAD_LINES)[:_HEAD_LINES]
    parser = (PrintedParser if isinstance(layout, PrintedLayout) else RowParser)(layout, first_lines)
    spool = Spool(len(layout.used), file.stack)
    for chunk in chain([first], chunks):
        text, newline, last = chunk.rpartition("\n")
        if newline:
            spool.append(parser.parse(text))
        if last and is_cut(last, first_lines[:-1][-50:], layout):
            file.warn(f"is cut short in its last line ({last[-40:]!r}); it is read as far as it is whole")
        elif last:
            spool.append(parser.parse(last))
        if parser.hopeless:
            raise RecordingError(
                f"is mostly not numbers, first at {parser.first_unreadable}; save the table of samples alone"
            )
    if parser.unreadable:
        more = f", nor are {parser.unreadable - 1:,} more cells" if parser.unreadable > 1 else ""
        file.warn(f"{parser.first_unreadable} is not a sample{more}; no window spans such a place")
    if parser.first_wider:
        left = ", ".join(map(repr, filter(None, layout.all_headings[len(layout.kinds) :])))
        file.warn(
            f"some rows hold more numbers than the rest, as {parser.first_wider[:80]!r} does; "
            f"those{f' ({left})' if left else ''} are left out"
        )
    layout.rate = rate_in_lines(parser.remarks, layout.separator, layout.decimal_marks, layout.rate)
    columns = {}
    for position, index in enumerate(layout.used):
        if filled := int(spool.filled[position]):
            columns[index] = Column(
                layout.headings[index] or f"column {index + 1}",
                partial(spool.chunks, position),
                layout.units[index],
                named=bool(layout.headings[index]) and not layout.headings[index].isdecimal(),
                empty_cells=int(spool.lengths[position]) - filled,
                known_role="time" if layout.kinds[index] == STAMP else None,
            )
    return columns


def _without_split_clock(columns: list[Column]) -> list[Column]:
    """Drop a time of day that is spread over unnamed columns: hour, minute, second and its fraction."""
    if len(columns) < 5 or any(column.named for column in columns[:4]):
        return columns
    for column, limit in zip(columns, (24, 60, 61), strict=False):
        values = column.head
        whole = ((values == np.round(values)) & (values >= 0) & (values < limit)).all()
        if not whole or np.count_nonzero(np.diff(values)) > len(values) / 50:
            return columns
    return columns[3 if columns[3].role == "signal" else 4 :]


def _layout(file: OpenFile, lines: list[str]) -> Layout:
    """As a table, unless the lines hold numbers or labels that no cell of a table would give."""
    try:
        table = find_layout(lines)
    except RecordingError as error:
        if not isinstance(error, NoTableError) or not (printed := find_printed_layout(lines, None)):
            raise
        return printed
    unread = unread_cell(lines, table)
    if (unread or has_labels(lines, table)) and (printed := find_printed_layout(lines, table)):
        return printed
    headings = table.all_headings if all(table.all_headings) else []
    if (
        len(headings) == len(table.kinds) + 1 > table.widest
        and table.has_heading_row
        and not names_rate(headings[-1])
    ):
        file.warn(
            f"has {len(headings)} headings over {len(table.kinds)} columns, and {headings[-1]!r} gets none; "
            f"if it is {headings[0]!r} that heads no column, remove it"
        )
    if unread:
        file.warn(
            f"leaves out the column of {unread[:40]!r}, whose cells are neither plain numbers nor times"
        )
    return table


def read_table(file: OpenFile, chunks: Iterator[str], stated: Rate = NO_RATE) -> list[FileChannel]:
    """`stated` is a rate from elsewhere in the file, for a table whose own header states none."""
    head = ""
    for chunk in chunks:
        head += chunk
        if head.count("\n") > _HEAD_LINES or len(head) > MAX_LINE:
            break
    if head.startswith("# Created by Octave"):
        raise RecordingError("is in Octave's own text format; save it there with: save -v7")
    if "\n" not in head.strip() and len(re.findall(r"[\s,;]+", head[:65536])) > 64:
        # One row vector. If anything else separates its cells, its commas are decimal ones.
        head = re.sub(
            r"\s*;\s*|\s+" if re.search(r";|\d\s+[-\d]", head) else r",\s*", "\n", head.strip("[] \n")
        )
    lines = head.split("\n", _HEAD_LINES)[:_HEAD_LINES]
    layout = _layout(file, lines)
    rows = head.split("\n", layout.first_row)[-1]
    found = read_columns(file, layout, chain([rows], chunks))
    columns = _without_split_clock(list(found.values()))
    if len(columns) > 64 and len(columns[0].head) < len(columns) / 4:
        raise RecordingError(
            f"has {len(columns):,} columns but few rows, so time seems to run along its rows; "
            "save it with one row for each sample and one column for each channel"
        )
    channels = table_channels(columns, stated if layout.rate == NO_RATE else layout.rate)
    if len(channels) == 1 and (count := turns_taken(next(channels[0].pieces()).values[:1024])):
        file.warn(f"{count} axes or sensors seem to take turns, a row each; if so, give each a column")
    empty = [repr(layout.headings[index]) for index in layout.used if index not in found]
    if empty and len(channels) == 1:
        channels[0].notes.append(
            f"reading {channels[0].name!r}, as there is no number under {', '.join(empty)}"
        )
    return channels


def read_channels(file: OpenFile) -> list[FileChannel]:
    return read_table(file, text_chunks(file))
