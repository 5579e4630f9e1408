"""LabVIEW measurement files: a text table in segments, each of which may repeat the header."""

import re
from collections.abc import Iterator
from itertools import chain

from ccqnet.errors import RecordingError
from ccqnet.readers import names
from ccqnet.readers.channel import NO_RATE, FileChannel, OpenFile, Rate, spectrum_error
from ccqnet.readers.clock_times import parse_stamp
from ccqnet.readers.columns import table_channels
from ccqnet.readers.numbers import parse_number
from ccqnet.readers.stated_rate import rate_from_step
from ccqnet.readers.text import read_columns, text_chunks
from ccqnet.readers.text_cells import NUMBER, TEXT, Layout

Header = dict[str, list[str]]  # each key's value for every channel

# Any line that begins with a word. NaN and Inf are samples, and lie in the second column or later.
_HEADER_LINE = re.compile(r"^[A-Za-z*].*\n?", re.MULTILINE)


def _read_header(text: str, separator: str) -> Header:
    rows = (line.split(separator) for line in text.splitlines())
    return {key: [value.strip() for value in values] for key, *values in rows}


def _cell(header: Header, key: str, column: int = 0) -> str:
    values = header.get(key, [])
    return values[column] if column < len(values) else ""


def _number(header: Header, key: str, column: int = 0) -> float:
    return parse_number(_cell(header, key, column)) or 0.0


def _continues(before: Header, after: Header, rows: int) -> bool:
    """Whether a segment starts where the one before it ended. Writers advance Time, X0 or both."""
    step = _number(before, "Delta_X")
    clock = (parse_stamp(_cell(after, "Time")) or 0) - (parse_stamp(_cell(before, "Time")) or 0)
    offset = _number(after, "X0") - _number(before, "X0")
    slack = step * (0.5 + rows * rate_from_step(step).tolerance)
    return any(abs(elapsed - rows * step) <= slack for elapsed in (clock, offset, clock + offset))


def _rows(chunks: Iterator[str], first: Header, separator: str) -> Iterator[str]:
    """The rows of all segments. Without a time column, an empty row stands where two do not join."""
    header, following, rows = first, "", 0
    headings = re.escape(separator.join(["", *first["X_Value"]]))
    for chunk in chunks:
        kept, position = [], 0
        if "***End_of_Header***" in chunk:
            chunk = re.sub(rf"(?m)^[^{separator}\n]*(?={headings}$)", "X_Value", chunk)
        for match in chain(_HEADER_LINE.finditer(chunk), [None]):
            text = chunk[position : match.start() if match else None]
            text = re.sub(rf"(?m)^{separator}?\n", "", text)
            kept.append(text)
            rows += text.count("\n")
            if not match:
                break
            position, following = match.end(), following + match.group()
            if match.group().startswith("X_Value"):
                after = header | _read_header(following, separator)
                if any(after.get(key) != first.get(key) for key in ("X_Value", "Delta_X", "Y_Unit_Label")):
                    raise RecordingError(
                        "has segments with other channels, units or rates than its first; "
                        "save each measurement to a file of its own"
                    )
                if _cell(first, "X_Columns") == "No" and not _continues(header, after, rows):
                    kept.append(separator * len(first["X_Value"]) + "\n")
                header, following, rows = after, "", 0
        yield "".join(kept)


def _stated_rate(header: Header, column: int) -> Rate:
    step = _number(header, "Delta_X", column)
    return NO_RATE if step == 1 else rate_from_step(step)  # 1 is what LabVIEW writes when it has no timing


def _with_x_value(head: str) -> str:
    """Other programs than LabVIEW leave the first heading empty, call it otherwise, or write no headings."""
    last = re.search(r"^\*\*\*End_of_Header\*\*\*.*\n\s*?(?=^[\t,;]?[-+.]?\d)", head, re.MULTILINE)
    named = re.search(
        r"^\*\*\*End_of_Header\*\*\*.*\n\s*?^([^\t,;\n]*)(?=[\t,;].*[^\W\deE].*\n[\t,;]?[-+.]?\d)",
        head,
        re.MULTILINE,
    )
    if named and not (last and last.start() <= named.start()):
        return f"{head[: named.start(1)]}X_Value{head[named.end(1) :]}"
    if not last or not (separator := re.search(r"[\t,;]", head)):
        return head
    cells = head[last.end() :].partition("\n")[0].rstrip(separator[0]).count(separator[0])
    titles = separator[0].join(["X_Value", *(f"column {index + 2}" for index in range(cells))])
    return f"{head[: last.end()]}{titles}\n{head[last.end() :]}"


def read_channels(file: OpenFile) -> list[FileChannel]:
    chunks = text_chunks(file)
    head = next(chunks)
    head = head if re.search(r"^X_Value[\t,;]", head, re.MULTILINE) else _with_x_value(head)
    if not (headings := re.search(r"^X_Value([\t,;]).*\n", head, re.MULTILINE)):
        raise RecordingError("holds no samples: its LabVIEW header ends before the X_Value row")
    separator = headings[1]
    header = _read_header(head[: headings.end()], separator)
    titles = ["X_Value", *header["X_Value"]]
    while titles[-1] in ("", "Comment"):
        titles.pop()
    if any(names.is_frequency(dimension, None) for dimension in header.get("X_Dimension", [])):
        raise spectrum_error("its X_Dimension is frequency")

    timed = _cell(header, "X_Columns") != "No"
    layout = Layout(separator, "." if separator == "," else ".,", [NUMBER] * len(titles))
    layout.kinds[0] = NUMBER if timed else TEXT
    layout.first_row = head.count("\n", 0, headings.end())
    layout.headings = titles
    # A channel's settings stand in its own column, whose first cell is their key.
    layout.units = [
        "s" if t == "X_Value" else _cell(header, "Y_Unit_Label", i - 1) or None for i, t in enumerate(titles)
    ]
    columns = read_columns(file, layout, _rows(chain([head[headings.end() :]], chunks), header, separator))

    channels, time = [], []
    for index, column in columns.items():
        if titles[index] == "X_Value":
            time = [column]
            continue
        column.known_role = "signal"
        stated = _stated_rate(header, index - 1)
        counted = time and not stated.hz and time[0].timing.step == 1
        (channel,) = table_channels([column] if counted else [*time, column], stated)
        held, declared = sum(map(len, column.chunks())), _number(header, "Samples", index - 1)
        if held < declared:
            channel.notes.append(f"{column.name!r} holds {held:,} of the {declared:,.0f} samples declared")
        channels.append(channel)
    return channels
