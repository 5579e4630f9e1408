"""The rows of a text table as numbers: many at once, and cell by cell only around a row that is odd."""

import re
import warnings
from collections import defaultdict
from collections.abc import Sequence

import msgspec
import numpy as np

from ccqnet.readers.clock_times import WIDTH, parse_stamp, parse_stamps, past_midnight
from ccqnet.readers.columns import EMPTY, rises
from ccqnet.readers.numbers import parse_number
from ccqnet.readers.stated_rate import mentions_rate, statements
from ccqnet.readers.text_cells import NO_VALUE, NUMBER, STAMP, Layout, is_comment, split_cells
from ccqnet.readers.timing import Floats

_FEW_LINES = 32
_MAX_UNREADABLE = 10_000
_MAX_REMARKS = 64
_BEGINS_WITH_WORD = re.compile(r"\W*[^\W\d]|\s*\d+ [^\W\d]{3}")


class RowParser:
    """Turns runs of lines into [n, len(layout.used)], with `EMPTY` for a cell that holds no number."""

    def __init__(self, layout: Layout, first_lines: Sequence[str]) -> None:
        self._layout, self._used = layout, layout.used
        types = {NUMBER: "f8", STAMP: f"S{WIDTH}"}
        self._dtype = np.dtype([(f"f{i}", types.get(kind, "U1")) for i, kind in enumerate(layout.kinds)])
        self._last_stamps = {n: None for n, column in enumerate(self._used) if layout.kinds[column] == STAMP}
        self._line = layout.first_row + 1
        self._clock: int | None = None
        self.unreadable = 0
        self.first_unreadable = ""
        self.remarks: list[str] = []  # lines among and below the rows that are none, and may state the rate
        self.first_wider = ""  # of the rows whose last cells were left
        # In a table of one column, a blank line is an empty cell, unless every other line is blank.
        blank = sum(not line.strip() for line in first_lines[:-1])
        self._blank_is_empty = len(layout.kinds) == 1 and blank < len(first_lines) / 3
        self._wider = _wider_rows(first_lines, layout)
        sample = self._sample(first_lines[: max(8, min(200, 2000 // len(self._used)))])
        clocks = [n for n, values in enumerate(sample.T) if rises(values[np.abs(values) < 1e30])]
        self._clock = next(iter([*self._last_stamps, *clocks]), None)
        self.unreadable, self.first_unreadable, self.remarks = 0, "", []

    def _sample(self, lines: Sequence[str]) -> Floats:
        return self._cell_by_cell(lines, 0)

    @property
    def hopeless(self) -> bool:
        return self.unreadable > _MAX_UNREADABLE and self.unreadable > self._line / 2

    def parse(self, text: str) -> Floats:
        """`text` is whole lines, without the last line end."""
        table = self._table(text)
        self._line += text.count("\n") + 1
        for column, before in self._last_stamps.items():
            times = past_midnight(table[:, column], before)
            self._last_stamps[column] = next(iter(times[times != EMPTY][-1:]), before)
        if self._clock is not None and (table[:, self._clock] == EMPTY).any():
            table = table[(table != EMPTY).any(axis=1)]  # the clock tells whether anything is missing
        return table

    def _table(self, text: str) -> Floats:
        if self._wider:
            text = "\n".join(map(self._trimmed, text.split("\n")))
        plain = self._plain(text)
        table = self._as_json(plain)
        if table is None:
            lines = text.split("\n")
            table = self._parse(lines, lines if plain is text else plain.split("\n"), self._line)
        return table

    def _trimmed(self, line: str) -> str:
        cells = line.split(self._layout.separator)
        if len(cells) not in self._wider or '"' in line or not self._goes_on(cells):
            return line
        self.first_wider = self.first_wider or line
        return (self._layout.separator or " ").join(cells[: len(self._layout.kinds)])

    def _goes_on(self, cells: Sequence[str]) -> bool:
        """Whether this row has cells of its own beyond the others', and is not two rows run together."""
        known = len(cells) in self._wider or len(cells) <= len(self._layout.all_headings)
        return known and parse_number(cells[self._used[-1]]) is not None

    def _plain(self, text: str) -> str:
        """The text with decimal points."""
        marks = self._layout.decimal_marks
        if "," not in marks:
            return text
        if "." not in marks:
            text = text.replace(".", "_")  # harmless in a date; in a number it groups thousands
        if self._layout.separator != ",":
            return text.replace(",", ".")
        parts = text.split('"')
        parts[1::2] = [part.replace(",", ".") for part in parts[1::2]]
        return '"'.join(parts)

    def _as_json(self, text: str) -> Floats | None:
        """Full rows of plain numbers are a JSON list but for the line ends, and parse three times as fast."""
        width, mark = len(self._layout.kinds), (self._layout.separator or " ").encode()
        if self._layout.kinds.count(NUMBER) != width:
            return None
        data = text.encode(errors="replace") + b"\n"
        frame = data.translate(None, b"0123456789+-.eE" if mark == b" " else b"0123456789+-.eE ")
        rows = len(frame) // width
        if frame != (mark * (width - 1) + b"\n") * rows:
            return None
        data = data.translate(bytes.maketrans(mark + b"\n", b",,"))
        if mark != b" " and width > 1 and (b",," in data or data.startswith(b",")):
            data = (b"," + data).replace(b",,", b",null,").replace(b",,", b",null,")[1:]
        try:
            numbers = msgspec.json.decode(b"[%b]" % data[:-1], type=list[float | None])
            table = np.fromiter(numbers, np.float64, rows * width).reshape(rows, width)
        except (msgspec.DecodeError, ValueError):
            return None
        table[np.isnan(table)] = EMPTY  # JSON has no NaN, so each was a null
        return table

    def _parse(self, lines: list[str], plain: list[str], number: int) -> Floats:
        try:
            return self._at_once(plain)
        except ValueError:
            pass
        try:
            return self._at_once(self._filled(plain))
        except ValueError:
            if len(lines) <= _FEW_LINES or self.unreadable > _MAX_UNREADABLE:
                return self._cell_by_cell(lines, number)
        size = max(_FEW_LINES, len(lines) // 16)
        starts = range(0, len(lines), size)
        return np.vstack([self._parse(lines[i : i + size], plain[i : i + size], number + i) for i in starts])

    def _filled(self, lines: list[str]) -> list[str]:
        """The lines with a number in each empty cell."""
        mark, empty = self._layout.separator, repr(EMPTY)
        if mark is None:
            return [line or empty for line in lines] if self._blank_is_empty else lines
        text = "\n" + "\n".join(lines) + "\n"
        for left, right in ((mark, mark), (mark, mark), ("\n", mark), (mark, "\n")):
            text = text.replace(left + right, left + empty + right)
        return text[1:-1].split("\n")

    def _at_once(self, lines: list[str]) -> Floats:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that there are no rows
            rows = np.loadtxt(
                lines, self._dtype, comments=None, delimiter=self._layout.separator, quotechar='"', ndmin=1
            )
        # Besides blank lines, a stray quote can swallow rows.
        if len(rows) != len(lines) - (0 if self._blank_is_empty else lines.count("")) or not len(rows):
            raise ValueError("rows were skipped")
        if self._used[0] and np.isin(rows["f0"], list("#%")).any():
            raise ValueError("a comment")
        table = np.empty((len(self._used), len(rows)))
        for position, column in enumerate(self._used):
            values = rows[f"f{column}"]
            table[position] = parse_stamps(values) if position in self._last_stamps else values
        return table.T

    def _cell_by_cell(self, lines: Sequence[str], first_number: int) -> Floats:
        rows = []
        for number, line in enumerate(lines, first_number):
            blank = not line.strip(" " if self._layout.separator else None)
            if not self._is_remark(line) and (not blank or self._blank_is_empty):
                rows.append(self._row(line, number))
        return np.array(rows).reshape(-1, len(self._used))

    def _is_remark(self, line: str) -> bool:
        """A comment, or a line that states the rate."""
        wordy = len(self.remarks) < _MAX_REMARKS and _BEGINS_WITH_WORD.match(line)
        states_rate = bool(wordy and (statements(line, self._layout.separator) or mentions_rate(line)))
        if states_rate:
            self.remarks.append(line)
        # A row may have a word before its numbers, and the rate in a cell.
        return is_comment(line) or (states_rate and not self._is_full_row(line))

    def _is_full_row(self, line: str) -> bool:
        cells = split_cells(line, self._layout.separator)
        return self._used[0] > 0 and len(cells) >= len(self._layout.kinds) > 2

    def _row(self, line: str, number: int) -> list[float]:
        layout = self._layout
        cells = split_cells(line, layout.separator) if len(layout.kinds) > 1 else [line.strip(' \t";')]
        row = [EMPTY] * len(self._used)
        # With cells too many, or too few between spaces, there is no telling which is which.
        extra = any(parse_number(cell) is not None for cell in cells[len(layout.kinds) :][:8])
        if extra and self._goes_on(cells):
            self.first_wider, extra = self.first_wider or line, False
        if extra or (layout.separator is None and len(cells) <= self._used[-1]):
            self._note_unreadable(line, number)
            return row
        for position, column in enumerate(self._used):
            cell = cells[column] if column < len(cells) else ""
            stamp = position in self._last_stamps
            value = parse_stamp(cell) if stamp else parse_number(cell, layout.decimal_marks)
            if value is not None:
                row[position] = value
            elif cell.lower() not in NO_VALUE:
                self._note_unreadable(cell, number)
                if position == self._clock:
                    return [EMPTY] * len(row)  # a footer, such as "Mean,0.01"
        return row

    def _note_unreadable(self, text: str, number: int) -> None:
        self.unreadable += 1
        self.first_unreadable = self.first_unreadable or f"{text[:40]!r} on line {number:,}"


def _wider_rows(lines: Sequence[str], layout: Layout) -> set[int]:
    """The numbers of cells, beyond the table's width, that rows have again and again."""
    width, places = len(layout.kinds), defaultdict(list)
    for index, line in enumerate(lines):
        cells = line.split(layout.separator)
        if len(cells) > width and '"' not in line and parse_number(cells[width]) is not None:
            places[len(cells)].append(index)
    return {
        count
        for count, at in places.items()
        if count <= len(layout.all_headings)
        # Rows that lost their line end have twice the cells less one, and come at no steady interval.
        or (len(at) > 2 and (count not in (2 * width - 1, 2 * width) or np.ptp(np.diff(at)) <= 1))
    }


def is_cut(last: str, before: Sequence[str], layout: Layout) -> bool:
    """Whether a last line with no line end has lost its tail: 1.23 is not the 1.23e-05 that was written."""

    def shape(line: str) -> tuple[int, int, int]:
        cells = split_cells(line, layout.separator)
        tail = re.search(r"(?:[.,](\d*))?([eE][+-]?\d*)?$", cells[-1] if cells else "")
        return len(cells), len(tail[1] or "") if tail else 0, len(tail[2] or "") if tail else 0

    shapes = [shape(line) for line in before if line.strip() and not is_comment(line)]
    like_a_row = re.match(r'\s*"?[-+.,\d]', last) or all(line[:2] == last[:2] for line in before[-8:])
    if len(shapes) < 8 or is_comment(last) or not like_a_row or statements(last, layout.separator):
        return False
    cells, decimals, exponent = shape(last)
    if cells != min(count for count, _, _ in shapes):
        return cells < min(count for count, _, _ in shapes)
    fixed = {places for _, places, _ in shapes}
    return exponent < min(size for _, _, size in shapes) or (len(fixed) == 1 and decimals < min(fixed))
