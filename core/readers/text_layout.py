"""The layout of a text table, told from its first lines: separator, decimal mark, columns and first row."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ccqnet.errors import RecordingError
from ccqnet.readers import names
from ccqnet.readers.channel import MAX_CHANNELS
from ccqnet.readers.columns import names_channel_tag, refuse_channel_tags, rises, swings
from ccqnet.readers.numbers import decimal_marks, is_ambiguous, parse_number
from ccqnet.readers.stated_rate import names_rate, statements
from ccqnet.readers.text_cells import (
    BLANK,
    NUMBER,
    SEPARATORS,
    STAMP,
    TEXT,
    Layout,
    is_comment,
    kind_of,
    split_cells,
)
from ccqnet.readers.text_headings import heading_cells, is_units_row, read_headings, read_settings
from ccqnet.units import canonical_unit

_BODY_CELLS = 2000  # how many are looked at to tell the layout
_DIGIT = re.compile(r"\d|nan|inf", re.IGNORECASE)
_BEGINS_WITH_NUMBER = re.compile(r'[\s",;|]*[-+(]?[.,]?\d')


class NoTableError(RecordingError):
    """The lines are no table of plain numbers, though they may hold samples."""


def _body(lines: Sequence[str]) -> list[str]:
    """Lines that are mostly samples: some from the later half, of those that hold a digit."""
    rows = [line for line in lines if _DIGIT.search(line) and not is_comment(line)]
    numeric = [line for line in rows if _BEGINS_WITH_NUMBER.match(line)]
    rows = numeric if len(numeric) >= max(2, len(rows) / 10) else rows  # not a long list of settings
    rows = rows[len(rows) // 2 :]
    width = 1 + max(rows[0].count(mark) for mark in "\t;|,") if rows else 1
    return rows[:: 1 + len(rows) // max(5, min(200, _BODY_CELLS // width))]


def _find_separator(lines: Sequence[str], body: Sequence[str]) -> str | None:
    shares: dict[str | None, float] = {}
    for separator in SEPARATORS:
        rows = [split_cells(line, separator)[:64] for line in body[:: 1 + len(body) // 40]]
        if separator is None or sum(len(row) > 1 for row in rows) > len(rows) / 2:
            kinds = Counter(kind_of(cell) for row in rows for cell in row)
            if values := kinds[NUMBER] + kinds[STAMP]:
                shares[separator] = round(values / (values + kinds[TEXT]), 1)
    best = max(shares, key=lambda separator: shares[separator], default=None)
    if shares.get(best, 0) < 1:
        best = next((separator for separator in shares if separator in ("\t", ";", "|")), best)
    if best == "," and all(re.fullmatch(r"\s*[+-]?\d+(,\d+([eE][+-]?\d+)?)?\s*", line) for line in body):
        # One column with decimal commas, or two of whole numbers?
        above = [line for line in lines if re.search(r"[^\W\d_eE]", line) and not is_comment(line)]
        padded = any(re.search(r"-0,|,0\d", line) for line in body)
        could_not_show = len(body) < 30 or not any(re.search(r",\d\d", line) for line in body)
        could_not_show |= len({line.partition(",")[0] for line in body}) == 1  # small, on a bias such as 2,5
        if padded or (above and "," not in above[-1] and could_not_show):
            return None
    return best


def _find_kinds(rows: Sequence[list[str]], spaced: bool) -> list[str]:
    widths = Counter(map(len, rows))
    width = max(widths, key=lambda width: (widths[width] >= len(rows) / 5, width))
    usual, count = widths.most_common(1)[0]
    if spaced and count >= len(rows) / 2:
        width = usual  # between spaces no cell is empty, so a narrower row would be no row at all
    if width > MAX_CHANNELS:
        raise RecordingError(
            f"has {width:,} columns, and the limit is {MAX_CHANNELS:,}; "
            "save it with one row for each sample and one column for each channel"
        )
    kinds = []
    for index in range(width):
        counts = Counter(kind_of(row[index]) for row in rows if index < len(row))
        kind = max((NUMBER, STAMP, TEXT), key=lambda kind: counts[kind])
        kinds.append(kind if counts[kind] else BLANK)
    return kinds


def _find_marks(rows: Sequence[list[str]], kinds: Sequence[str]) -> str:
    numbers = [c for row in rows for c, kind in zip(row, kinds, strict=False) if kind == NUMBER == kind_of(c)]
    if marks := decimal_marks(numbers):
        return marks
    marked = [cell for cell in numbers if is_ambiguous(cell)]
    if not marked:
        return "."
    # Only the likes of 1,234. Beside 987 in its column, the mark groups thousands; else it is decimal.
    mark, other = (",", ".") if "," in marked[0] else (".", ",")
    for column in zip(*(row for row in rows if len(row) == len(kinds)), strict=True):
        if any(map(is_ambiguous, column)) and any(re.fullmatch(r"[+-]?\d{3}", cell) for cell in column):
            return other
    return mark


def _goes_on(lines: Sequence[str], index: int, layout: Layout) -> bool:
    """Whether rows as wide as this one come again below."""
    width = len(lines[index].split())
    return sum(len(line.split()) == width for line in lines[index + 20 :]) > 1


def _find_first_row(lines: Sequence[str], layout: Layout) -> int:
    first, seen, used = None, 0, layout.used
    for index, line in enumerate(lines):
        if not line.strip() or is_comment(line):
            continue
        cells = split_cells(line, layout.separator)
        kinds = [kind_of(cells[column]) if column < len(cells) else None for column in used]
        right = sum(kind == layout.kinds[column] for kind, column in zip(kinds, used, strict=True))
        too_wide = layout.separator is None and len(cells) != len(layout.kinds)
        too_wide &= len(cells) < len(layout.kinds) or (seen == 0 and not _goes_on(lines, index, layout))
        if right and TEXT not in kinds and kinds.count(None) < len(kinds) / 2 and not too_wide:
            first, seen = index if first is None else first, seen + 1
            if seen > 8:
                break
        elif (
            first is not None
            and set(kinds) == {TEXT}
            and (len(cells) > 1 or names_rate(lines[first - 1][:80]))
        ):
            first, seen = None, 0  # these are the headings, so the numbers above were settings
    if first is None:
        raise NoTableError("holds no table of numbers; save one row for each sample")
    # pandas heads columns that have no names with 0, 1, 2.
    cells = split_cells(lines[first], layout.separator)
    numbered = cells[1:] if cells[0] == "" else cells
    below = [split_cells(line, layout.separator)[-1:] for line in lines[first + 1 : first + 9]]
    fractions = below and all(cell and re.search("[.,]", cell[0]) for cell in below)
    if first == 0 and numbered == [str(n) for n in range(len(numbered))] and (fractions or cells[0] == ""):
        return 1
    # A first row with a spoilt cell is still a row, and is reported as any other would be.
    for index in range(first - 1, max(first - 4, -1), -1):
        if heading_cells(lines[index], layout):
            return index + 1
        cells = split_cells(lines[index], layout.separator)
        if (
            len(cells) != len(layout.kinds)
            or statements(lines[index], layout.separator)
            or is_units_row(cells, layout)
        ):
            break
    return first


def _refuse_split_decimals(above: Sequence[str], rows: Sequence[list[str]], layout: Layout) -> None:
    headings = split_cells(above[-1], ",") if above and not is_comment(above[-1]) else []
    fractions = any(re.fullmatch(r"0\d+|-0", cell) for row in rows for cell in row)
    if layout.separator == "," and 1 < len(headings) < len(layout.used) and fractions:
        raise RecordingError(
            f"has {len(headings)} headings over {len(layout.used)} columns: its commas seem to mark decimals "
            "as well as columns; save it with semicolons or with decimal points"
        )


def _refuse_units_in_cells(row: Sequence[str], kinds: Sequence[str]) -> None:
    for cell, kind in zip(row, kinds, strict=False):
        match = re.fullmatch(r"[-+]?[\d.,]+\s*(\D.{0,8})", cell) if kind == TEXT else None
        if match and (canonical_unit(match[1]) or names.seconds_in(match[1])):
            raise NoTableError(
                f"has units inside its cells, as in {cell!r}; save plain numbers, with units in headings"
            )


def _refuse_interleaved_channels(lines: Sequence[str], layout: Layout) -> None:
    if TEXT not in layout.kinds and not any(map(names_channel_tag, layout.headings)):
        return
    rows = [split_cells(line, layout.separator) for line in lines]
    last = max(index for index, kind in enumerate(layout.kinds) if kind == NUMBER)
    rows = [row for row in rows if len(row) >= len(layout.kinds) and kind_of(row[last]) != TEXT]
    for kind, heading, cells in zip(layout.kinds, layout.headings, zip(*rows, strict=False), strict=False):
        try:
            refuse_channel_tags(heading, cells, are_words=kind == TEXT)
        except RecordingError as error:
            if layout.has_heading_row and layout.separator:
                raise
            raise NoTableError(str(error)) from None  # they may be the labelled lines of each sample


def find_layout(lines: Sequence[str]) -> Layout:
    if not (body := _body(lines)):
        raise NoTableError("holds no samples: there is no row of numbers in it")
    separator = _find_separator(lines, body)
    rows = [split_cells(line, separator) for line in body]
    kinds = _find_kinds(rows, separator is None)
    layout = Layout(separator, _find_marks(rows, kinds), kinds)
    layout.widest = (
        max(len(line.split(separator)) for line in lines[len(lines) // 2 :][:64]) if len(kinds) < 64 else 0
    )
    _refuse_units_in_cells(rows[0], kinds)
    if NUMBER not in kinds:
        raise NoTableError(
            f"holds no column of numbers (a row reads {body[0][:60]!r}); "
            "save one row for each sample, with plain numbers and the unit in the heading"
        )
    for index in layout.used[:4]:
        values = np.array(
            [parse_number(row[index], layout.decimal_marks) for row in rows if row[index:]], float
        )
        if kinds[index] == STAMP or rises(values[np.isfinite(values)]):
            layout.clocks.add(index)
        elif swings(values[np.isfinite(values)]):
            layout.swinging.add(index)
    layout.first_row = _find_first_row(lines, layout)
    above = [line for line in lines[: layout.first_row] if line.strip()]
    _refuse_split_decimals(above, rows, layout)
    pairs = read_headings(above, layout)
    own_style = separator is None or any(separator in line for line in above[-3:])
    layout.has_heading_row = any(layout.headings) and own_style
    if len(kinds) <= 64:
        _refuse_interleaved_channels(lines[layout.first_row :][: 32_000 // max(16, len(kinds))], layout)
    # Older Tektronix scopes put their settings to the left of the first rows of samples.
    beside = lines[layout.first_row : layout.first_row + 30] if layout.kinds[0] == BLANK else []
    read_settings([*above, *beside], layout, pairs)
    return layout
