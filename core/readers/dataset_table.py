"""A dataset.csv as rows of text, however a spreadsheet saved it, and the files that its paths mean."""

import csv
import difflib
import io
import logging
import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from ccqnet.errors import CcqnetError, RecordingError
from ccqnet.files import write_atomically
from ccqnet.readers.names import hertz_in, key_of
from ccqnet.readers.numbers import decimal_marks, is_ambiguous, parse_number
from ccqnet.text_decoding import decode_text, unicode_encoding

log = logging.getLogger(__name__)

TABLE_NAME = "dataset.csv"
MAX_BYTES = 64 << 20
# Each column, and the other headings that mean it.
COLUMNS = {
    "file": "filename path filepath recording",
    "label": "class",
    "rate_hz": "rate fs fshz samplerate sampleratehz samplingrate samplingratehz ratekhz sampleratekhz",
    "rpm": "speedrpm shaftrpm",
    "channel": "",
    "split": "",
    "bearing": "bearingid",
    "unit": "units",
    "sensitivity_mv_per_g": "sensitivity sensitivitymvg",
}
_HEADINGS = {key: column for column, others in COLUMNS.items() for key in (key_of(column), *others.split())}
_NUMBERS = ("rate_hz", "rpm", "sensitivity_mv_per_g")
_NO_VALUE = ("na", "n/a", "#n/a", "nan", "null", "none", "-", "\\n")
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp932",
    "gbk",
    "cp949",
    "cp950",
    "cp1253",
    "cp1254",
    "cp850",
    "mac-roman",
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u202a\u202c\u2060"))
# A spreadsheet runs a cell that begins so as a formula, unless an apostrophe marks it as text.
_FORMULA = re.compile(r"'*[=+@-]")


def _clean(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).strip()
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


@dataclass
class DatasetTable:
    path: Path
    separator: str
    rows: list[tuple[int, list[str]]]  # every row, with its line's number
    header: int  # which of them
    encoding: str = "utf-8"
    line_end: str = "\n"

    @classmethod
    def new(cls, path: Path) -> "DatasetTable":
        return cls(path, ",", [(1, ["file", "label"])], 0)

    def __post_init__(self) -> None:
        headings = self.rows[self.header][1]
        self.columns = [_HEADINGS.get(key_of(heading)) for heading in headings]
        for column in COLUMNS:
            places = [index for index, meant in enumerate(self.columns) if meant == column]
            exact = [index for index in places if key_of(headings[index]) == key_of(column)] or places
            if len(exact) > 1:
                raise RecordingError(f"{self.path}: has {len(exact)} columns for {column}; keep one")
            for index in set(places) - set(exact):
                self.columns[index] = None
        in_khz = "rate_hz" in self.columns and key_of(headings[self.columns.index("rate_hz")]).endswith("khz")
        self.rate_factor = 1000.0 if in_khz else 1.0
        numbers = (row.get(column, "") for _, row in self.records() for column in _NUMBERS)
        self.decimal_marks = decimal_marks(text for text in numbers if parse_number(text) is not None)

    def records(self) -> Iterator[tuple[int, dict[str, str]]]:
        """The line and the filled cells of each row that lists a recording."""
        headings = self.rows[self.header][1]
        for line, cells in self.rows[self.header + 1 :]:
            cells = [_clean(cell) for cell in cells]
            if not any(cells) or cells == [_clean(heading) for heading in headings]:
                continue
            if cells[0].startswith("#") and not find_file(self.path.parent, cells[0]):
                continue
            if any("\n" in cell for cell, column in zip(cells, self.columns, strict=False) if column):
                first_line = line - sum(cell.count("\n") for cell in cells)
                raise RecordingError(
                    f"{self.path}, line {first_line}: a quote is left open past the line's end; close it"
                )
            if any(cells[len(headings) :]):
                raise RecordingError(
                    f"{self.path}, line {line}: has more cells than there are headings; "
                    f"put quotes around a value that holds {self.separator!r}"
                )
            pairs = zip(self.columns, cells, strict=False)
            filled = {column: cell for column, cell in pairs if column and cell}
            yield (
                line,
                {c: v for c, v in filled.items() if c in ("file", "label") or v.lower() not in _NO_VALUE},
            )

    def put(self, values: dict[str, str | float]) -> None:
        """Add a row, in place of any of the same file and channel."""

        def text(value: str | float) -> str:
            if isinstance(value, str):
                return f"'{value}" if _FORMULA.match(value) else value
            number = f"{value:.12g}".replace(".", "," if self.decimal_marks == "," else ".")
            return f"{number}0" if re.search(r"[.,]\d{3}$", number) else number  # not to be read as thousands

        target = find_file(self.path.parent, str(values["file"]))
        stale = {
            line
            for line, row in self.records()
            if row.get("channel") == values.get("channel")
            and (
                row.get("file") == values["file"]
                or (target and find_file(self.path.parent, row.get("file", "")) == target)
            )
        }
        self.rows = [row for row in self.rows if row[0] not in stale]
        for column in values:
            if column not in self.columns:
                self.columns.append(column)
                self.rows[self.header][1].append(column)
        if isinstance(rate_hz := values.get("rate_hz"), int | float):
            values = values | {"rate_hz": rate_hz / self.rate_factor}
        self.rows.append((0, [text(values.get(column or "", "")) for column in self.columns]))

    def write(self) -> None:
        out = io.StringIO()
        writer = csv.writer(out, delimiter=self.separator, lineterminator=self.line_end)
        for index, (_, cells) in enumerate(self.rows):
            short = len(self.columns) - len(cells) if index > self.header and len(cells) > 1 else 0
            writer.writerow(cells + [""] * short)
        write_atomically(self.path, out.getvalue().encode(self.encoding))


def find_file(folder: Path, written: str) -> Path | None:
    """The file that a path means, also one written on Windows, where case is free and \\ separates."""
    try:
        written = written.strip('"')
        if (folder / written).is_file():
            return folder / written
        parts = [part for part in re.split(r"[\\/]+", written) if part not in ("", ".")]
        # An absolute path of another machine: the data set has moved, so take the longest tail that is here.
        moved = re.match(r"[A-Za-z]:[\\/]|\\\\", written)
        for start in range(1, len(parts)) if moved else [0]:
            if (found := _find_in_any_case(folder, parts[start:])) and found.is_file():
                return found
    except (OSError, ValueError):  # a name that is too long, or holds a null
        pass
    return None


def _find_in_any_case(folder: Path, parts: list[str]) -> Path | None:
    def fold(name: str) -> str:
        return unicodedata.normalize("NFC", name).casefold()

    for part in parts:
        if (folder / part).exists():
            folder /= part
            continue
        matches = (
            [path for path in folder.iterdir() if fold(path.name) == fold(part)] if folder.is_dir() else []
        )
        if len(matches) != 1:
            return None
        folder = matches[0]
    return folder


def _parse(path: Path, text: str) -> DatasetTable:
    lines = text.split("\n", 100)[:100]
    for number, line in enumerate(lines, 1):
        for separator in ",;\t|":
            found = {_HEADINGS.get(key_of(cell)) for cell in line[:4096].split(separator)}
            if not {"file", "label"} <= found:
                continue
            # What stands above the headings is prose, in which a quote opens nothing.
            reader = csv.reader(
                io.StringIO(text.split("\n", number - 1)[-1]), delimiter=separator, skipinitialspace=True
            )
            try:
                rows = [
                    (n, next(csv.reader([above], delimiter=separator), []))
                    for n, above in enumerate(lines[: number - 1], 1)
                ]
                rows += [(number - 1 + reader.line_num, cells) for cells in reader]
            except csv.Error as error:
                raise RecordingError(
                    f"{path}, line {number - 1 + reader.line_num}: {error}; check its quotes"
                ) from error
            table = DatasetTable(path, separator, rows, number - 1)
            if "file" in table.columns and "label" in table.columns:
                return table
    first = next((line for line in lines if line.strip()), "")
    raise RecordingError(
        f"{path}: has no row of headings with file and label (it begins {first[:60]!r}); "
        "a data set is a table with those two columns, or a folder with a subfolder for each class"
    )


def _code_page_of(path: Path, data: bytes) -> str | None:
    """The code page in which the table's file names exist, where they tell one from another."""
    for encoding in _CODE_PAGES:
        try:
            table = _parse(path, decode_text(data, str(path), encoding))
        except RecordingError:
            continue
        files = [row["file"] for _, row in table.records() if not row.get("file", "").isascii()]
        if not files:
            break
        if all(find_file(path.parent, file) for file in files):
            return encoding
    return None


def _warn_of_misspelt_headings(table: DatasetTable) -> None:
    for heading, column in zip(table.rows[table.header][1], table.columns, strict=True):
        close = [] if column else difflib.get_close_matches(key_of(heading), _HEADINGS, 1, 0.75)
        if close and _HEADINGS[close[0]] not in table.columns:
            log.warning(
                "%s: the column %r is not used; if it is %s, name it so",
                table.path,
                heading,
                _HEADINGS[close[0]],
            )


def read_table(path: Path, *, quiet: bool = False) -> DatasetTable:
    with path.open("rb") as stream:
        data = stream.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES or data.startswith((b"PK\x03\x04", b"RIFF", b"MATLAB", b"\x93NUMPY")):
        raise RecordingError(
            f"{path}: is not a CSV table of up to {MAX_BYTES >> 20} MiB; give a dataset.csv with the columns "
            "file and label, or a folder with a subfolder for each class"
        )
    unicode = unicode_encoding(data)
    encoding = unicode or ("cp1252" if quiet else _code_page_of(path, data))
    table = _parse(path, decode_text(data, str(path), encoding))
    # Excel takes UTF-8 for a code page unless it has the mark, so a table that may go back there gets one.
    plain = unicode == "utf-8-sig" and not data.startswith(b"\xef\xbb\xbf")
    table.encoding = "utf-8" if plain else unicode or "utf-8-sig"
    table.line_end = "\r\n" if b"\r" in data else "\n"
    if not quiet:
        _warn_of_misspelt_headings(table)
    return table


def number_in(table: DatasetTable, row: dict[str, str], column: str) -> float | None:
    if not (text := row.get(column)):
        return None
    digits, unit = re.fullmatch(r"(.*?)\s*((?i:k?hz|rpm|mv/g))?", text, re.DOTALL).groups()  # type: ignore[union-attr]
    factor = hertz_in(unit) or (table.rate_factor if column == "rate_hz" else 1.0)
    value = parse_number(digits, ".," if factor > 1 else table.decimal_marks or ".,")
    if value is None or not 0 <= value < math.inf or (value == 0 and column != "rpm"):
        raise RecordingError(f"{column} is {text!r}; write a positive number")
    if factor == 1 and not table.decimal_marks and is_ambiguous(digits):
        # No bearing is sampled at 12.000 Hz, but a shaft may turn at 1.797 rpm, or at 1797.
        if column == "rate_hz" and value < 200:
            return round(value * 1000)
        if value < 100 and column == "rpm":
            raise RecordingError(
                f"rpm is {text!r}, which may be {value:g} or {value * 1000:g}; write it plainly"
            )
    return round(value * factor, 9)


@lru_cache(maxsize=8)
def _listed_rates(path: Path, _changed: tuple[int, int]) -> dict[str, float | None]:
    table = read_table(path, quiet=True)
    return {
        row.get("file", "").removeprefix("./"): number_in(table, row, "rate_hz") for _, row in table.records()
    }


def listed_rate(recording: Path) -> float | None:
    """The rate that a dataset.csv beside a recording gives it, as a hint for messages."""
    try:
        status = (path := recording.with_name(TABLE_NAME)).stat()
        return _listed_rates(path.absolute(), (status.st_mtime_ns, status.st_size)).get(recording.name)
    except (CcqnetError, OSError):
        return None
