"""The layout of a text table, told from its first lines: separator, decimal mark, headings and units."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from ccqnet.errors import RecordingError
from ccqnet.readers import names
from ccqnet.readers.channel import MAX_CHANNELS, NO_RATE, Rate
from ccqnet.readers.clock_times import parse_stamp
from ccqnet.readers.columns import names_channel_tag, refuse_channel_tags, rises, swings
from ccqnet.readers.line_fields import axis_of, names_a_count
from ccqnet.readers.numbers import decimal_marks, is_ambiguous, parse_number
from ccqnet.readers.stated_rate import names_rate, rate_among, rate_in_lines, statements
from ccqnet.units import canonical_unit

COMMENT_MARKS = ("#", "%", "//", "!")
NO_VALUE = frozenset(("", "-", "--", "---", "na", "n/a", "#n/a", "#nv", "null", "none", "\\n", "?"))
NUMBER, STAMP, TEXT, BLANK = "number", "stamp", "text", "blank"
_SEPARATORS = ("\t", ";", "|", ",", None)  # None is any run of spaces
_BODY_CELLS = 2000  # how many are looked at to tell the layout
_DIGIT = re.compile(r"\d|nan|inf", re.IGNORECASE)
_BEGINS_WITH_NUMBER = re.compile(r'[\s",;|]*[-+(]?[.,]?\d')
_PROSE = frozenset(("and", "of", "the", "for", "with", "from", "und", "vs", "versus"))
_LONGEST_HEADING = 200
_UNIT_KEYS = ("unit", "units", "verticalunit", "verticalunits", "yunit", "yunits", "einheit")


class NoTableError(RecordingError):
    """The lines are no table of plain numbers, though they may hold samples."""


@dataclass
class Layout:
    separator: str | None
    decimal_marks: str
    kinds: list[str]  # of each column
    first_row: int = 0  # the line, counted from 0, at which the samples begin
    headings: list[str] = field(default_factory=list)  # of each column; "" where it has none
    units: list[str | None] = field(default_factory=list)
    rate: Rate = NO_RATE
    all_headings: list[str] = field(default_factory=list)  # with those beyond the last column
    # The columns whose first values count up, and those that go up and down.
    clocks: set[int] = field(default_factory=set)
    swinging: set[int] = field(default_factory=set)
    widest: int = 0  # the most cells that a row has
    has_heading_row: bool = False  # in the table's own style, and so not a line of a banner

    @property
    def used(self) -> list[int]:
        return [index for index, kind in enumerate(self.kinds) if kind in (NUMBER, STAMP)]


def split_cells(line: str, separator: str | None) -> list[str]:
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    if separator is None:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def is_comment(line: str) -> bool:
    # A spreadsheet's errors, such as #N/A and #DIV/0!, are cells.
    return line.lstrip(' \t"').startswith(COMMENT_MARKS) and not re.match(r"#(N/A|NV|[A-Z/0]+[!?])", line)


def _kind(cell: str) -> str:
    if cell.lower() in NO_VALUE:
        return BLANK
    return NUMBER if parse_number(cell) is not None else TEXT if parse_stamp(cell) is None else STAMP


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
    for separator in _SEPARATORS:
        rows = [split_cells(line, separator)[:64] for line in body[:: 1 + len(body) // 40]]
        if separator is None or sum(len(row) > 1 for row in rows) > len(rows) / 2:
            kinds = Counter(_kind(cell) for row in rows for cell in row)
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
        counts = Counter(_kind(row[index]) for row in rows if index < len(row))
        kind = max((NUMBER, STAMP, TEXT), key=lambda kind: counts[kind])
        kinds.append(kind if counts[kind] else BLANK)
    return kinds


def _find_marks(rows: Sequence[list[str]], kinds: Sequence[str]) -> str:
    numbers = [c for row in rows for c, kind in zip(row, kinds, strict=False) if kind == NUMBER == _kind(c)]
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
        kinds = [_kind(cells[column]) if column < len(cells) else None for column in used]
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
        if _heading_cells(lines[index], layout):
            return index + 1
        cells = split_cells(lines[index], layout.separator)
        if (
            len(cells) != len(layout.kinds)
            or statements(lines[index], layout.separator)
            or _is_units_row(cells, layout)
        ):
            break
    return first


def _aligned(cells: list[str], layout: Layout) -> list[str]:
    """Headings less a keyword before them, or with a blank for each first column that they leave out."""
    width, clocks = max(layout.used) + 1, layout.clocks
    count = max((index + 1 for index, cell in enumerate(cells) if cell), default=0)
    if not count or any(_kind(cell) in (NUMBER, STAMP) for cell in cells):
        return cells
    timed = [names_a_count(names.split_unit(cell)[0]) for cell in cells[:2]]
    if names.is_heading_keyword(cells[0]) and count > 1 and (count != width or 0 in clocks):
        if count == width:
            return ["", *cells[1:]]
        if count > width:
            return cells[1:]
        cells, count, timed = cells[1:], count - 1, timed[1:]
    if count > width and timed == [False, True] and 0 in clocks and 1 not in clocks:
        return cells[1:]
    if count == width + 1 and timed[0] and 0 in layout.swinging:
        return cells[1:]  # the time was not printed
    if count == width + 1 >= layout.widest + 1 and axis_of(cells[width]) and not axis_of(cells[0]):
        return cells[1:]
    missing = width - count
    unheaded = [column in clocks or layout.kinds[column] == TEXT for column in range(missing)]
    listed = count > 1 and (layout.separator or all(map(axis_of, cells)))
    if unheaded and all(unheaded) and listed and (not timed[0] or missing in clocks):
        return [""] * missing + cells
    return cells


def _heading_cells(line: str, layout: Layout) -> list[str] | None:
    """The line as one heading for each column, if it can be that."""
    used, width = layout.used, len(layout.kinds)
    if is_comment(line) or layout.separator != ";":
        line = re.sub(r"^\s*(#+|%+|//|;)\s*(?=[^,;\t])", "", line)
    if (keyword := re.match(r"\s*([\w ]+)[:=]\s*(?=[^\s,;])", line)) and names.is_heading_keyword(keyword[1]):
        line = line[keyword.end() :]
    if width == 1:
        ways = [[line.strip(' \t",;')]]
    elif layout.separator is None:
        spaced = re.findall(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?', line)
        ways = [line.split(), [cell.strip('"') for cell in spaced], re.split(r"\s{2,}|[\t,;]", line.strip())]
        ways = [cells for way in ways if len(cells := _aligned(way, layout)) in (width, layout.widest)]
    else:
        ways = [_aligned(split_cells(line, layout.separator), layout)]
        if layout.separator not in line:  # a script may head its table in another style
            ways = [cells for other in _SEPARATORS if len(cells := split_cells(line, other)) == width]
    for cells in ways:
        if cells[1:] and not _PROSE.isdisjoint(cells) and (layout.separator or "\t") not in line:
            continue
        mine = [cells[column].strip() for column in used if column < len(cells)]
        values = [
            cell for cell in mine if _kind(cell) in (NUMBER, STAMP) and not re.fullmatch(r"\d\d?", cell)
        ]
        values += [cell for cell in mine[:1] if cell == "0"]  # where time begins
        if len(mine) == len(used) and not values and re.search(r"\w", "".join(mine[1:] or mine)):
            return [cell.strip()[:_LONGEST_HEADING] for cell in cells]
    return None


def _is_units_row(cells: Sequence[str], layout: Layout) -> bool:
    mine = [cells[column] for column in layout.used if cells[column]]
    units = [cell for cell in mine if names.is_unit(cell) or re.fullmatch(r"[(\[].*[)\]]", cell)]
    sure = any(len(cell) > 1 or cell in "gVs" for cell in units)  # not the channels A and N
    return sure and len(units) >= len(mine) / 2


def _read_headings(above: list[str], layout: Layout) -> list[tuple[str, float | str]]:
    """Fill in headings and units from the lines above the samples. Return settings that stand among them."""
    width = len(layout.kinds)
    rows: list[list[str]] = []
    legends: list[list[str]] = []
    for back, line in enumerate([line for line in above if re.search(r"\w", line)][:-17:-1]):
        legend = names.is_heading_keyword(re.split(r"[,;\t|:]", line[:80].lstrip("#%; "))[0])
        wanted = (back < 3 or legend) and not statements(line, layout.separator)
        if wanted and (cells := _heading_cells(line, layout)):
            (rows if back < 3 else legends).insert(0, cells)
    unit_rows = [row for row in rows if _is_units_row(row, layout)]
    name_rows = [row for row in rows if row not in unit_rows[-1:]]
    if len(name_rows) > 1 and all(cell.isdecimal() or not cell for cell in name_rows[-1]):
        name_rows.pop()
    # A row of settings, such as ON, ON, ON, tells no column from another.
    distinct = [row for row in legends + name_rows if len(row) < 3 or len(set(row[1:]) - {""}) > 1]
    headings = layout.all_headings = (distinct or name_rows or unit_rows or [[]])[-1]
    units = unit_rows[-1] if unit_rows else []
    # Rigol's Start and Increment stand beside the channels, with their values in the row of units.
    beside = {i: cell for i, cell in enumerate(units[: len(headings)]) if _kind(cell) == NUMBER}
    for index in range(width):
        heading = headings[index] if index < len(headings) and index not in beside else ""
        name, unit = names.split_unit(heading)
        if (
            units is not headings
            and index < len(units)
            and index not in beside
            and units[index].strip("()[]- ")
        ):
            unit = units[index].strip("()[] ")
        if layout.kinds[index] == BLANK and heading and not names_rate(heading):
            layout.kinds[index] = NUMBER  # its values may begin further down
        elif units is headings and names.is_unit(heading):
            unit = heading
        layout.headings.append(name)
        layout.units.append("s" if layout.kinds[index] == STAMP else unit)
    return [(headings[i], f"{cell} {'s' * (headings[i] == 'Increment')}") for i, cell in beside.items()]


def _read_settings(lines: Sequence[str], layout: Layout, pairs: list[tuple[str, float | str]]) -> None:
    """Fill in the rate and the units that lines such as `Sample rate: 12 kHz` state."""
    stated_units = []
    for keys, values in pairwise(split_cells(line[:1000], layout.separator) for line in lines):
        if len(keys) == len(values) or len(values) == 1:  # a row of names, and their values below
            pairs += zip(keys if len(values) > 1 else [" ".join(keys)], values, strict=True)
    for line in lines:
        pairs += statements(line, layout.separator)
        key, *values = (cell.strip(' "#') for cell in re.split(r"[:=,;\t]", line[:1000]))
        if names.key_of(key) in _UNIT_KEYS:
            stated_units = [value for value in values if names.is_unit(value) and not names.seconds_in(value)]
        elif names.key_of(key) == "horizontalunits" and values and names.is_unit(values[0]):
            layout.units[layout.used[0]] = layout.units[layout.used[0]] or values[0]
    layout.rate = rate_among(pairs, layout.decimal_marks)
    if layout.rate == NO_RATE:
        layout.rate = rate_in_lines(lines, layout.separator, layout.decimal_marks, NO_RATE)
    # One unit for each of the last columns. The first may be time, which is not in that unit.
    for column, unit in zip(reversed(layout.used), reversed(stated_units), strict=False):
        if not names.is_beside_signal(layout.headings[column], None):
            layout.units[column] = layout.units[column] or unit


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
    rows = [row for row in rows if len(row) >= len(layout.kinds) and _kind(row[last]) != TEXT]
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
    pairs = _read_headings(above, layout)
    own_style = separator is None or any(separator in line for line in above[-3:])
    layout.has_heading_row = any(layout.headings) and own_style
    if len(kinds) <= 64:
        _refuse_interleaved_channels(lines[layout.first_row :][: 32_000 // max(16, len(kinds))], layout)
    # Older Tektronix scopes put their settings to the left of the first rows of samples.
    beside = lines[layout.first_row : layout.first_row + 30] if layout.kinds[0] == BLANK else []
    _read_settings([*above, *beside], layout, pairs)
    return layout
