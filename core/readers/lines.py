"""A line that a sketch or a logger prints, as its numbers and the words between them.

Files and serial links share this, so a capture of a port reads as the port does.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Literal, NamedTuple

# What is the same in all lines of one kind: their words, with None for each number.
Key = tuple[str | None, ...]

# Colour codes, the control bytes that frame a line, and an NMEA checksum.
_COLOUR = re.compile(rb"\x1b\[[0-9;?]*[A-Za-z]")
_FRAMING = b"\0\x02\x03\x04"
_CHECKSUM = re.compile(rb"\*[0-9A-Fa-f]{2}$", re.MULTILINE)
_CONTROL = re.compile("[\0-\x08\x0a-\x1f\x7f]")

_MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]*"
_YEAR, _DAY = r"(?:19|20)\d\d", r"[0-3]?\d"
_TOKEN = re.compile(
    rf"""
    (?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?=[\s,;]|$)(?![ ]{_MONTH}))  # the usual case first
  | (?P<date>
        (?:{_YEAR}[-/.]{_DAY}[-/.]{_DAY}|{_DAY}[-/.]{_DAY}[-/.]{_YEAR})(?![\d.])[T_]?
      | (?:[A-Z][a-z]{{2}},?[ ])?
        (?:\d\d[-/.]\d\d[-/.]\d\d|{_DAY}[ -]{_MONTH}[ -]\d+|{_MONTH}[ ]+{_DAY}(?:,?[ ]{_YEAR})?)
        (?=,?[ ]\d\d?:\d\d:)
    )
  | (?P<stamp>
        (?P<hour>[0-2]?\d):(?P<minute>[0-5]\d):(?P<second>[0-6]\d(?:\.\d+)?)(?![\d.])
        (?:[,:](?P<thousandths>\d{{3}})(?=[ \]]))?
        (?:[ ]?[AP]M\b)?(?:Z\b|[-+]\d\d:?\d\d(?![\d.]))?
    )
  | (?P<word>
        (?i:ch|channel|sensor|axis|device|imu|adc|node)[ ]\d\d?(?=[ ]?[:=])
      | (?:[0-9A-Fa-f]{{2}}:){{5}}[0-9A-Fa-f]{{2}} | 0[xX][0-9A-Fa-f]+     # an address
      | [-+]?\d+(?:\.\d+){{2,}} | [-+]?[\d.]+(?:[-+_][\d.]+)+               # a version, or damage
      | (?<=<)inf(?=>)                                                      # Zephyr's level of a log line
      | [A-Za-z]+(?=\d+\.\d)                                               # ACC1.5
      | [xyzXYZ](?=\d+(?:[,;]|[ ]*[yzYZ]|[ ]*$))                    # X12 Y-3.5
      | (?!(?i:nan|inf|infinity|ovf)\b)(?:[^\W\d_]|[°%\udc80-\udcff])[\w\udc80-\udcff]*
        (?:[/·][^\W\d]\w*|(?:\^|\*\*)-?\d)*(?:\[\d\d?\](?=[ ]?[:=]))?
    )
  | (?P<attached>[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?i:nan|infinity|inf|ovf)\b))
    """,
    re.VERBOSE,
)
_STAMP_PARTS = ("hour", "minute", "second", "thousandths")


class Token(NamedTuple):
    kind: Literal["number", "word", "date", "hour", "minute", "second", "thousandths"]
    start: int
    end: int


class Line(NamedTuple):
    key: Key
    numbers: tuple[float, ...]


def without_framing(data: bytes) -> bytes:
    """Whole lines, less their checksums and what a terminal would not show, with plain minus signs."""
    if not data.isascii():
        data = data.replace("−".encode(), b"-")
    if b"\x1b" in data:
        data = _COLOUR.sub(b"", data)
    if len(data.translate(None, _FRAMING)) < len(data):
        # Within a line they are damage.
        data = b"\n".join([line.strip(_FRAMING) for line in data.split(b"\n")])
    return _CHECKSUM.sub(b"", data) if b"*" in data else data


def as_text(line: bytes, decimal_comma: bool = False) -> str:
    text = line.decode(errors="surrogateescape")
    return text.replace(",", ".") if decimal_comma else text


def has_decimal_commas(line: bytes) -> bool:
    """`0,5; 1,5` and `x=0,5 y=1,5` have. `0,5` alone is two numbers."""
    count = len(re.findall(rb"\d,\d", line))
    if not count or re.search(rb",\d+[,.]|\.\d+,\d|,(?!\d)|(?<!\d),", line):
        return False
    labelled = len(re.findall(rb"[xyzXYZ] ?[:=]\s*[-+]?\d+,\d", line))
    return count >= 2 and (labelled == count or bool(re.search(rb",\d[^,]*[;\t|][^,]*\d,", line)))


def tokens(text: str) -> Iterator[Token]:
    """A time of day is its three or four numbers. Whatever lies between tokens only separates them."""
    for match in _TOKEN.finditer(text):
        if match.lastgroup == "stamp":
            for part in _STAMP_PARTS:
                if match[part]:
                    yield Token(part, *match.span(part))  # type: ignore[arg-type]
        elif match.lastgroup == "word":
            yield Token("word", *match.span())
        else:
            yield Token("date" if match.lastgroup == "date" else "number", *match.span())


@lru_cache(maxsize=256)
def read_line(line: bytes, decimal_comma: bool = False) -> Line:
    """A line that holds control bytes is noise, and has no numbers."""
    text = as_text(line, decimal_comma)
    if _CONTROL.search(text):
        return Line(("\0",), ())
    key: list[str | None] = []
    numbers = []
    for kind, start, end in tokens(text):
        if kind == "word":
            key.append(text[start:end])
        elif kind != "date":
            key.append(None)
            # Arduino prints "ovf" for a float that is too large.
            numbers.append(float(text[start:end].lower().replace("ovf", "inf")))
    return Line(tuple(key), tuple(numbers))


def is_remark(line: bytes) -> bool:
    """`#17` begins a line with its counter."""
    return line.startswith(b"#") and not line[1:2].isdigit()
