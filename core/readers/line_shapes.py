"""Learns the shape that the lines of each sample have, and then reads many samples at once."""

import math
import re
from array import array
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccqnet.readers.line_fields import Field, axis_of, fields_of, likeness
from ccqnet.readers.lines import Key, as_text, has_decimal_commas, read_line, tokens

# A boot banner can hold a line that looks like a sample, but not this many alike in a row.
LINES_TO_AGREE = 8
MAX_LINES_A_SAMPLE = 16
_SAMPLES_TO_AGREE = 4
_FEW_LINES = 4
_DIGITS = b"0123456789+-.eE"
_END = b"|"
_DIGITS_ALONE = bytes(byte if byte in _DIGITS + b"\n" else ord(" ") for byte in range(256))
_DIGITS_ALONE_WITH_COMMA = _DIGITS_ALONE[: ord(",")] + b"." + _DIGITS_ALONE[ord(",") + 1 :]


def _disguised(data: bytes) -> bytes:
    """With NaN and infinity spelt in the bytes of numbers: a dead axis may print them in every line."""
    return data.replace(b"nan", b"eEe").replace(b"inf", b"EeE")


def _undisguised(data: bytes) -> bytes:
    return data.replace(b"eEe", b"nan").replace(b"EeE", b"inf")


class _Template:
    """Reads lines that differ from an example only in their digits, with no Python for each line."""

    def __init__(self, example: bytes, decimal_comma: bool) -> None:
        self._table = _DIGITS_ALONE_WITH_COMMA if decimal_comma else _DIGITS_ALONE
        self._variable = _DIGITS + (b" ," if decimal_comma else b" ")
        text, example = as_text(example, decimal_comma), _disguised(example)
        self._frame = example.translate(None, self._variable)
        spans = {
            (len(text[:start].encode(errors="surrogateescape")), end - start): kind
            for kind, start, end in tokens(text)
            if kind != "word"
        }
        dates = [range(start, start + size) for (start, size), kind in spans.items() if kind == "date"]
        self._numbers: list[int] = []
        self._constants: list[tuple[int, bytes]] = []  # line ends, and the 1 and the e of "accel1"
        self._stride = 0
        for position, match in enumerate(re.finditer(rb"[^ \n]+|\n", example.translate(self._table))):
            if spans.get((match.start(), len(match[0])), "date") != "date":
                self._numbers.append(position)
            elif not any(match.start() in date for date in dates):
                self._constants.append((position, _undisguised(match[0]).replace(b"\n", _END)))
            self._stride += 1
        self.works = len(self._numbers) == len(spans) - len(dates)

    def read(self, data: bytes, count: int, typecode: str) -> NDArray[Any] | None:
        if not self.works:
            return None
        if data.translate(None, self._variable) == self._frame * count:
            digits = data.translate(self._table)
        elif (data := _disguised(data)).translate(None, self._variable) == self._frame * count:
            digits = _undisguised(data.translate(self._table))
        else:
            return None
        found, stride = digits.replace(b"\n", b" | ").split(), self._stride
        if len(found) != count * stride:
            return None
        for position, constant in self._constants:
            if found[position::stride].count(constant) != count:
                return None
        values: array[Any] = array(typecode)
        try:
            for position in self._numbers:
                values.fromlist(list(map(float, found[position::stride])))
        except ValueError:
            return None
        return np.frombuffer(values, typecode).reshape(-1, count).T


class Shape:
    """The lines of one sample: nearly always one."""

    def __init__(self, example: Sequence[bytes], decimal_comma: bool) -> None:
        self.decimal_comma = decimal_comma
        self.keys = [read_line(line, decimal_comma).key for line in example]
        text = as_text(b"\n".join(example), decimal_comma)
        self.fields: list[Field] = fields_of(text)
        self.stamp_has_fraction = bool(re.search(r":\d\d:\d\d\.", text))
        self.wider: set[Key] = set()  # lines that go on with more numbers, and are samples all the same
        self.follow(example)

    def follow(self, example: Sequence[bytes]) -> None:
        self.template = _Template(b"\n".join([*example, b""]), self.decimal_comma)


class _Seen(NamedTuple):
    line: bytes
    key: Key
    decimal_comma: bool


def _extends(wide: Key, narrow: Key) -> bool:
    return wide[: len(narrow)] == narrow and None in wide[len(narrow) :] and None in narrow


class ShapeFinder:
    """Takes lines one by one, until the latest agree on a shape."""

    def __init__(self, lines_to_agree: int = LINES_TO_AGREE) -> None:
        self._least = lines_to_agree
        self._seen: deque[_Seen] = deque(maxlen=MAX_LINES_A_SAMPLE * _SAMPLES_TO_AGREE)
        # For each period, how many lines in a row were like the one that many before.
        self._streaks = [0] * MAX_LINES_A_SAMPLE

    def add(self, line: bytes) -> tuple[Shape, list[bytes]] | None:
        """The shape, and the latest lines, which have it."""
        decimal_comma = has_decimal_commas(line)
        key, seen = read_line(line, decimal_comma).key, self._seen
        self._streaks[: len(seen)] = [
            streak + 1 if before.key == key else 0
            for streak, before in zip(self._streaks, reversed(seen), strict=False)
        ]
        seen.append(_Seen(line, key, decimal_comma))
        for period, streak in enumerate(self._streaks, 1):
            count = max(self._least, _SAMPLES_TO_AGREE * period) if period > 1 else self._least
            if streak + period == count and (found := _shape_of(list(seen)[-count:], period)):
                return found
        return None


def _shape_of(seen: list[_Seen], period: int) -> tuple[Shape, list[bytes]] | None:
    lines, keys = [each.line for each in seen], [each.key for each in seen[:period]]
    decimal_comma = any(each.decimal_comma for each in seen)
    numbered = [key for key in keys if None in key]
    if not numbered or ("\0",) in keys:
        return None
    narrow = min(keys, key=len)
    wider = set(keys) - {narrow}
    if all(_extends(key, narrow) for key in wider):
        shape = Shape([lines[keys.index(narrow)]], decimal_comma)
        shape.wider = wider
        return shape, lines
    if len(numbered) > 1 and not all(map(any, numbered)):
        return None  # without labels, nothing tells which line is which
    start = min(range(period), key=lambda start: _unlike_a_start(lines[start], keys[start]))
    shape = Shape(lines[start : start + period], decimal_comma)
    named = [field.label for field in shape.fields if field.label and not field.counts]
    if len(set(named)) < len(named) or (len(set(numbered)) < len(numbered) and not named):
        return None
    return shape, lines[start:]


def _unlike_a_start(line: bytes, key: Key) -> tuple[int, int, str]:
    """A link is joined anywhere, so the lines themselves must show which begins a sample."""
    fields = fields_of(as_text(line)) or [Field(" ".join(filter(None, key)))]
    axes = [axis for field in fields if (axis := axis_of(field.label))]
    if not key:
        return 4, 0, ""  # a rule below the sample
    rank = 0 if None not in key else 1 if all(f.counts for f in fields) else 2 if axes[:1] == ["x"] else 3
    return rank, -max(map(likeness, fields)), str(key)


class LineReader:
    """Its `shape` may be changed between any two things that `read` yields."""

    def __init__(self, typecode: str, shape: Shape | None = None) -> None:
        self._typecode = typecode
        self.adopt(shape)

    def adopt(self, shape: Shape | None) -> None:
        self.shape = shape
        self.first_wider = b""  # of the lines whose last numbers were left
        self._begun: list[bytes] = []  # the first lines of a sample
        self.samples = self._one_by_one = 0
        self._wider_seen: tuple[Key, int, int] = ((), 0, 0)  # at which sample, and how long after the last

    def read(self, data: bytes) -> Iterator[NDArray[Any] | bytes]:
        """From whole lines, none empty: samples [n, numbers], and each line that is part of none."""
        if self.shape and len(self.shape.keys) == 1 and (values := self._at_once(data, data.count(b"\n"))):
            yield values[0]
        else:
            yield from self._read(data.split(b"\n")[:-1])

    def _at_once(self, data: bytes, count: int) -> list[NDArray[Any]]:
        assert self.shape
        values = self.shape.template.read(data, count, self._typecode) if count else None
        if values is None:
            return []
        self.samples += count
        return [values]

    def _read(self, lines: list[bytes]) -> Iterator[NDArray[Any] | bytes]:
        if self.shape:
            joined = self._begun + lines
            count = len(joined) // len(self.shape.keys)
            end = count * len(self.shape.keys)
            if values := self._at_once(b"\n".join([*joined[:end], b""]), count):
                self._begun = []
                yield values[0]
                lines = joined[end:]
        if len(lines) > _FEW_LINES:
            yield from self._read(lines[: len(lines) // 2])
            yield from self._read(lines[len(lines) // 2 :])
        else:
            for line in lines:
                yield from self._take(line)

    def _take(self, line: bytes) -> list[NDArray[Any] | bytes]:
        if not (shape := self.shape):
            return [line]
        key = read_line(line, shape.decimal_comma).key
        left: list[NDArray[Any] | bytes] = []
        if key != shape.keys[len(self._begun)] and not self._is_wider(shape, key, line):
            if self._begun and line.startswith(b"#"):
                return [line]
            left, self._begun = [*self._begun], []
            if key != shape.keys[0]:
                return [*left, line]
        self._begun.append(line)
        if len(self._begun) < len(shape.keys):
            return left
        numbers = [n for part in self._begun for n in read_line(part, shape.decimal_comma).numbers]
        self._one_by_one += 1
        if self._one_by_one % 256 == 0 and key == shape.keys[-1] and all(map(math.isfinite, numbers)):
            shape.follow(self._begun)  # the example may have held a NaN, or other punctuation
        self._begun, self.samples = [], self.samples + 1
        return [np.frombuffer(array(self._typecode, numbers[: len(shape.fields)]), self._typecode)[None]]

    def _is_wider(self, shape: Shape, key: Key, line: bytes) -> bool:
        """Two lines run together are wider too, but bring no new label, and come at no steady interval."""
        narrow = shape.keys[0]
        if len(shape.keys) > 1 or not _extends(key, narrow):
            return False
        if key not in shape.wider and key[len(narrow)] in (None, *narrow):
            last_key, last, interval = self._wider_seen
            self._wider_seen = (key, self.samples, self.samples - last)
            if key != last_key or not 0 < interval == self.samples - last:
                return False
            shape.wider.add(key)
        self.first_wider = self.first_wider or line
        return True
