"""Text that is a capture of what a sketch printed, with labels, brackets or units around its numbers."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ccqnet.errors import RecordingError
from ccqnet.readers import names
from ccqnet.readers.channel import NO_RATE
from ccqnet.readers.columns import EMPTY
from ccqnet.readers.line_fields import Field, axis_of, with_headings
from ccqnet.readers.line_shapes import LINES_TO_AGREE, LineReader, Shape, ShapeFinder
from ccqnet.readers.lines import is_remark, read_line, without_framing
from ccqnet.readers.stated_rate import rate_in_lines
from ccqnet.readers.text_cells import NUMBER, STAMP, TEXT, Layout, is_comment, split_cells
from ccqnet.readers.text_rows import RowParser
from ccqnet.readers.timing import Floats

_SECONDS = {"hour": 3600.0, "minute": 60.0, "second": 1.0, "thousandths": 1e-3}
_LONGEST_LINE = 4096
_LOOKED_AT = 400  # lines


@dataclass
class PrintedLayout(Layout):
    shape: Shape | None = None
    # For each column, the numbers of a line that add up to it, and their weights.
    sums: list[dict[int, float]] = field(default_factory=list)


def _rows(lines: Sequence[str], table: Layout) -> list[list[str]]:
    below = lines[table.first_row :]
    rows = (
        split_cells(line, table.separator) for line in below[len(below) // 2 :][:24] if not is_comment(line)
    )
    return [row for row in rows if len(row) == len(table.kinds)]


def unread_cell(lines: Sequence[str], table: Layout) -> str | None:
    """A cell that the table takes for words, though it holds a number that changes from row to row."""
    for kind, cells in zip(table.kinds, zip(*_rows(lines, table), strict=True), strict=False):
        if kind == TEXT:
            numbers = {read_line(_bytes(cell[:200])).numbers for cell in cells}
            if len(numbers - {()}) > max(1, len(cells) / 8):
                return cells[0]
        elif table.separator == ";" and len(table.used) == 1 and all(cell.count(",") > 1 for cell in cells):
            return cells[0]  # 512,498,600; is not five hundred million
        elif not any(table.headings[:1]) and len(table.kinds) == 1 and all(c[:1] == "(" for c in cells):
            return cells[0]  # a tuple, not an accountant's minus
    return None


def has_labels(lines: Sequence[str], table: Layout) -> bool:
    """Whether columns without headings are named in each row, or the rows are of several kinds."""
    if TEXT not in table.kinds or table.has_heading_row:
        return False
    words = [cell for row in _rows(lines, table) for cell in row if re.search(r"[^\W\deE]|=", cell)]
    return any(word.endswith((":", "=")) or axis_of(word) or names.is_unit(word) for word in words)


def _bytes(text: str) -> bytes:
    return without_framing(text.encode(errors="replace"))


def _find_shape(lines: Sequence[bytes]) -> Shape | None:
    """From the later lines, which are samples and no settings."""
    numbered = sum(bool(read_line(line).numbers) for line in lines[:_LOOKED_AT])
    # A last line may be cut short.
    finder = ShapeFinder(LINES_TO_AGREE if numbered > 2 * LINES_TO_AGREE else max(2, numbered // 2))
    start = max(0, min(len(lines) // 2, len(lines) - 128))
    return next((found[0] for line in lines[start:][:_LOOKED_AT] if (found := finder.add(line))), None)


def _refuse_mixture(lines: Sequence[bytes]) -> None:
    """Lines that differ only in a word are those of several sensors."""
    examples = {read_line(line).key: line for line in reversed(lines)}
    kinds = [key for key, count in Counter(read_line(line).key for line in lines).most_common(4) if count > 4]
    places = [[word is None for word in key] for key in kinds]
    if len(kinds) > 1 and None in kinds[0] and places[0] == places[1]:
        listed = ", ".join(repr(examples[key][:40].decode(errors="replace")) for key in kinds)
        raise RecordingError(
            f"has rows that take turns between {len(kinds)} channels or units ({listed}); "
            "save it with one row for each sample and one column for each channel"
        )


def find_printed_layout(lines: Sequence[str], table: Layout | None) -> PrintedLayout | None:
    """`table` is what the lines are as a table, if they are one."""
    numbered = [(index, _bytes(line[:_LONGEST_LINE])) for index, line in enumerate(lines)]
    numbered = [(index, line) for index, line in numbered if line.strip() and not is_remark(line)]
    kept = [line for _, line in numbered]
    shape = _find_shape(kept)
    later = kept[len(kept) // 2 :][:_LOOKED_AT]
    left = [
        item for item in LineReader("d", shape).read(b"\n".join([*later, b""])) if isinstance(item, bytes)
    ]
    if not shape or len(left) > len(shape.keys) + len(later) / 16:
        _refuse_mixture(later)
    if not shape or len(left) > len(shape.keys) + len(later) / 3:
        return None
    starts = {shape.keys[0], *shape.wider}
    first = next(index for index, line in numbered if read_line(line, shape.decimal_comma).key in starts)
    above = [line for line in lines[:first] if line.strip()]
    bare = (re.sub(r"^\S*\d:\d\d\S* (-> )?", "", line) for line in above[:-5:-1])  # less a terminal's stamp
    fields = next(filter(None, (with_headings(shape.fields, line) for line in bare)), None)
    if table and table.has_heading_row and not fields and not any(axis_of(f.label) for f in shape.fields):
        fields = _by_cell(lines[first], table, shape.fields)
        if not fields:
            return None
    layout = PrintedLayout(None, ",." if shape.decimal_comma else ".", [], first, shape=shape)
    _add_columns(layout, fields or shape.fields)
    layout.rate = table.rate if table and table.rate.hz else rate_in_lines(above, None, ".", NO_RATE)
    return layout


def _by_cell(line: str, table: Layout, fields: Sequence[Field]) -> list[Field] | None:
    """The fields under the table's headings, where a cell such as `[1 2 3]` may hold several."""
    named: list[Field] = []
    for cell, heading, unit in zip(
        split_cells(line, table.separator), table.headings, table.units, strict=False
    ):
        own = fields[len(named) :][: len(read_line(_bytes(cell)).numbers)]
        values = [each for each in own if not each.stamp]
        if any(each.label or each.group for each in values) or (values[1:] and names.may_be_time(heading)):
            return None  # a remark such as "run 7", or a date
        for each in own:
            label, group = (heading, "") if len(values) == 1 else ("", heading)
            named.append(each if each.stamp else Field(label, each.unit or unit, group))
    return named if len(named) == len(fields) else None


def _add_columns(layout: PrintedLayout, fields: Sequence[Field]) -> None:
    in_group: Counter[str] = Counter()
    for index, each in enumerate(fields):
        if each.stamp not in ("", "hour"):
            # After a fraction, these are thousandths of its last place.
            finer = each.stamp == "thousandths" and layout.shape and layout.shape.stamp_has_fraction
            layout.sums[-1][index] = _SECONDS[each.stamp] * (1e-3 if finer else 1)
            continue
        name, unit = each.label, each.unit
        if each.stamp or (names.seconds_in(unit) and not name):
            name = "time"
        elif each.group:
            name = f"{each.group}[{in_group[each.group]}]"
            in_group[each.group] += 1
        elif not unit and (names.seconds_in(name) or 0) <= 1:  # "Min" is no time
            name, unit = names.split_unit(name)
        layout.sums.append({index: _SECONDS.get(each.stamp, 1.0)})
        layout.kinds.append(STAMP if each.stamp else NUMBER)
        layout.headings.append(name)
        layout.units.append("s" if each.stamp else unit)


class PrintedParser(RowParser):
    def __init__(self, layout: Layout, first_lines: Sequence[str]) -> None:
        assert isinstance(layout, PrintedLayout) and layout.shape
        self._sums, self._shape = layout.sums, layout.shape
        self._reader = LineReader("d", layout.shape)
        super().__init__(layout, first_lines)

    def _sample(self, lines: Sequence[str]) -> Floats:
        table = self._table("\n".join(lines))
        self._reader.adopt(self._shape)
        return table

    def _table(self, text: str) -> Floats:
        parts, lost = [np.empty((0, len(self._shape.fields)))], 0
        for item in self._reader.read(re.sub(rb"\n\n+", b"\n", _bytes(text + "\n")).lstrip(b"\n")):
            if not isinstance(item, bytes):
                parts.append(item)
                lost = 0
            elif item.strip() and not self._is_remark(line := item.decode(errors="replace")):
                place = 0 if self.first_unreadable else text.count("\n", 0, max(0, text.find(line)))
                self._note_unreadable(line, self._line + place)
                if lost % len(self._shape.keys) == 0:
                    parts.append(np.full((1, len(self._shape.fields)), EMPTY))
                lost += 1
        self.first_wider = self.first_wider or self._reader.first_wider.decode(errors="replace")
        numbers = np.concatenate(parts)
        table = np.stack([sum(numbers[:, i] * weight for i, weight in own.items()) for own in self._sums], 1)
        table[numbers[:, 0] == EMPTY] = EMPTY
        return table
