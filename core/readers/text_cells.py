"""The cells of a text table, and the layout that says what they are."""

import csv
import re
from dataclasses import dataclass, field

from ccqnet.readers.channel import NO_RATE, Rate
from ccqnet.readers.clock_times import parse_stamp
from ccqnet.readers.numbers import parse_number

COMMENT_MARKS = ("#", "%", "//", "!")
NO_VALUE = frozenset(("", "-", "--", "---", "na", "n/a", "#n/a", "#nv", "null", "none", "\\n", "?"))
NUMBER, STAMP, TEXT, BLANK = "number", "stamp", "text", "blank"
SEPARATORS = ("\t", ";", "|", ",", None)  # None is any run of spaces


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


def kind_of(cell: str) -> str:
    if cell.lower() in NO_VALUE:
        return BLANK
    return NUMBER if parse_number(cell) is not None else TEXT if parse_stamp(cell) is None else STAMP
