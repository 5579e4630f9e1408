"""What the lines above a text table say: its headings, its units and its rate."""

import re
from collections.abc import Sequence
from itertools import pairwise

from ccqnet.readers import names
from ccqnet.readers.channel import NO_RATE
from ccqnet.readers.line_fields import axis_of, names_a_count
from ccqnet.readers.stated_rate import names_rate, rate_among, rate_in_lines, statements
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

_PROSE = frozenset(("and", "of", "the", "for", "with", "from", "und", "vs", "versus"))
_LONGEST_HEADING = 200
_UNIT_KEYS = ("unit", "units", "verticalunit", "verticalunits", "yunit", "yunits", "einheit")


def _aligned(cells: list[str], layout: Layout) -> list[str]:
    """Headings less a keyword before them, or with a blank for each first column that they leave out."""
    width, clocks = max(layout.used) + 1, layout.clocks
    count = max((index + 1 for index, cell in enumerate(cells) if cell), default=0)
    if not count or any(kind_of(cell) in (NUMBER, STAMP) for cell in cells):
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


def heading_cells(line: str, layout: Layout) -> list[str] | None:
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
            ways = [cells for other in SEPARATORS if len(cells := split_cells(line, other)) == width]
    for cells in ways:
        if cells[1:] and not _PROSE.isdisjoint(cells) and (layout.separator or "\t") not in line:
            continue
        mine = [cells[column].strip() for column in used if column < len(cells)]
        values = [
            cell for cell in mine if kind_of(cell) in (NUMBER, STAMP) and not re.fullmatch(r"\d\d?", cell)
        ]
        values += [cell for cell in mine[:1] if cell == "0"]  # where time begins
        if len(mine) == len(used) and not values and re.search(r"\w", "".join(mine[1:] or mine)):
            return [cell.strip()[:_LONGEST_HEADING] for cell in cells]
    return None


def is_units_row(cells: Sequence[str], layout: Layout) -> bool:
    mine = [cells[column] for column in layout.used if cells[column]]
    units = [cell for cell in mine if names.is_unit(cell) or re.fullmatch(r"[(\[].*[)\]]", cell)]
    sure = any(len(cell) > 1 or cell in "gVs" for cell in units)  # not the channels A and N
    return sure and len(units) >= len(mine) / 2


def read_headings(above: list[str], layout: Layout) -> list[tuple[str, float | str]]:
    """Fill in headings and units from the lines above the samples. Return settings that stand among them."""
    width = len(layout.kinds)
    rows: list[list[str]] = []
    legends: list[list[str]] = []
    for back, line in enumerate([line for line in above if re.search(r"\w", line)][:-17:-1]):
        legend = names.is_heading_keyword(re.split(r"[,;\t|:]", line[:80].lstrip("#%; "))[0])
        wanted = (back < 3 or legend) and not statements(line, layout.separator)
        if wanted and (cells := heading_cells(line, layout)):
            (rows if back < 3 else legends).insert(0, cells)
    unit_rows = [row for row in rows if is_units_row(row, layout)]
    name_rows = [row for row in rows if row not in unit_rows[-1:]]
    if len(name_rows) > 1 and all(cell.isdecimal() or not cell for cell in name_rows[-1]):
        name_rows.pop()
    # A row of settings, such as ON, ON, ON, tells no column from another.
    distinct = [row for row in legends + name_rows if len(row) < 3 or len(set(row[1:]) - {""}) > 1]
    headings = layout.all_headings = (distinct or name_rows or unit_rows or [[]])[-1]
    units = unit_rows[-1] if unit_rows else []
    # Rigol's Start and Increment stand beside the channels, with their values in the row of units.
    beside = {i: cell for i, cell in enumerate(units[: len(headings)]) if kind_of(cell) == NUMBER}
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


def read_settings(lines: Sequence[str], layout: Layout, pairs: list[tuple[str, float | str]]) -> None:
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
