"""Samples as a sketch prints them."""

import re
from array import array
from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccqnet.firmware_bridge.decoding import Break, Decoder, Run, Splitter
from ccqnet.readers.line_fields import Field, with_headings
from ccqnet.readers.line_shapes import LineReader, Shape, ShapeFinder
from ccqnet.readers.lines import is_remark, without_framing

MAX_LINE_BYTES = 512
_NUMBER_BYTES = b"0123456789+-.eE\n"
_BLANK_LINES = re.compile(rb"\n\n+")
_BANNER_LINES = 80  # that are kept: the lines that show a shape, and a heading shortly before them


class TextDecoder(Decoder):
    """Learns what the lines look like, then parses many at once. A line of another shape is a lost sample."""

    fields: tuple[Field, ...] = ()  # one for each column of the latest run

    def __init__(self) -> None:
        self._splitter = Splitter(b"\n", MAX_LINE_BYTES)
        self._reader = LineReader("f")
        self._shape: Shape | None = None  # outlives the link, as a heading is printed only once
        self.rejoin()

    def rejoin(self) -> None:
        self._splitter.rest = b""
        self._first_line = True
        self._reader.adopt(None)
        self._bare = False
        self._finder: ShapeFinder | None = None
        self._strangers: deque[bytes] = deque(maxlen=_BANNER_LINES)
        self._cause: Break | None = None
        self._lost_lines = 0

    def feed(self, data: bytes) -> list[Run]:
        text = self._splitter.whole(data.replace(b"\r", b"\n"))
        if self._first_line and text:
            # Nothing tells "23" from the end of "0.123". A heading that is cut fits no line.
            first, _, text = text.partition(b"\n")
            self._strangers.append(without_framing(first))
            self._first_line = False
        if self._bare and not text.translate(None, _NUMBER_BYTES):
            # The usual case, at a third of the cost.
            with suppress(ValueError):
                values = array("f", list(map(float, text.split())))
                self._reader.samples += len(values)
                return [self._run([np.frombuffer(values, np.float32)[:, None]])] if values else []
        text = without_framing(text).replace(b"\n\n", b"\n")
        if b"\n\n" in text:
            text = _BLANK_LINES.sub(b"\n", text)
        runs, parts = [], []
        for item in self._reader.read(text.lstrip(b"\n")):
            if not isinstance(item, bytes):
                parts.append(item)
            elif item.strip() and not is_remark(item):
                if parts:
                    runs.append(self._run(parts))
                parts = self._take_stranger(item)
        if self._reader.first_wider and not self.doubt:
            line = self._reader.first_wider[:80].decode(errors="replace")
            self.doubt = f"some lines hold more numbers than the rest, as {line!r} does; those are left out"
        return [*runs, self._run(parts)] if parts else runs

    def _run(self, parts: list[NDArray[Any]]) -> Run:
        assert self._shape
        lost = -(-self._lost_lines // len(self._shape.keys))
        run = Run(parts[0] if len(parts) == 1 else np.concatenate(parts), self._cause, lost or None)
        if self._finder:
            self._strangers.clear()
        self._cause, self._lost_lines, self._finder = None, 0, None
        return run

    def _take_stranger(self, line: bytes) -> list[NDArray[Any]]:
        """Count a line of another shape as lost. Once enough agree, adopt their shape and return them."""
        known = self._reader.shape
        counted = known and (not line.startswith(b"#") or self.fields[0].counts)
        if counted:
            self.damaged += 1
            self._cause, self._lost_lines = "link", self._lost_lines + 1
        self._strangers.append(line)
        self._finder = self._finder or ShapeFinder()
        if not (found := self._finder.add(line if len(line) <= MAX_LINE_BYTES else b"\0")):
            return []
        shape, lines = found
        if known:
            self.damaged -= min(len(lines), self._lost_lines)
            self._cause, self._lost_lines = "restart", 0
        self._adopt(shape, list(self._strangers)[: -len(lines)])
        return [part for part in self._reader.read(b"\n".join([*lines, b""])) if not isinstance(part, bytes)]

    def _adopt(self, shape: Shape, banner: list[bytes]) -> None:
        headed = (with_headings(shape.fields, line.decode(errors="replace")) for line in banner[:-5:-1])
        if fields := next(filter(None, headed), None):
            self.fields = tuple(fields)
        elif not self._shape or self._shape.keys != shape.keys:
            self.fields = tuple(shape.fields)
        labels = tuple(field.label for field in self.fields)
        self.labels = labels if any(labels) else ()
        self._shape, self._bare = shape, shape.keys == [(None,)] and not shape.decimal_comma
        self._reader.adopt(shape)
