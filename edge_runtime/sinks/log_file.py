"""What the jsonl and csv sinks share: whole lines, each event once, and rotation."""

import errno
import gzip
import math
import os
import re
import stat
import zlib
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Sequence
from contextlib import suppress
from io import FileIO
from itertools import accumulate
from pathlib import Path
from typing import Annotated

from msgspec import Meta

from ccqnet.edge_runtime.common.events import Event
from ccqnet.edge_runtime.sinks.base import Sink, SinkContext, SinkSettings
from ccqnet.errors import SinkError

# Far more than the one delivery that a crash can repeat.
_TAIL_BYTES = 1 << 20
_EVENT_ID = re.compile(rb'"([0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})"')


class LogFileSettings(SinkSettings, frozen=True, kw_only=True):
    path: Path
    # 0 leaves rotation to another program.
    max_mb: Annotated[float, Meta(ge=0)] = 10.0
    backups: Annotated[int, Meta(ge=1, le=1000)] = 5


class LogFileSink(Sink, ABC):
    """The file is opened anew for each delivery, so another program may move or truncate it at any time."""

    settings_type = LogFileSettings
    settings: LogFileSettings
    header = b""
    line_start: bytes  # of every line but the header

    def __init__(self, settings: SinkSettings, context: SinkContext) -> None:
        super().__init__(settings, context)
        # A crash may come between a write and the cursor's commit. The log itself says what it has.
        self._written: set[str] | None = None

    @abstractmethod
    def line(self, event: Event) -> bytes:
        """The event on one line, with its line end."""

    def open(self) -> None:
        path = self.settings.path
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            # To open a pipe is to wait for its reader.
            if not path.is_fifo():
                path.open("ab").close()
            if path.is_file():
                with path.open("rb") as file:
                    if not self.recognises(file.read(4096)):
                        raise SinkError(
                            f"{path}: is not a {self.settings.type} log of events; "
                            "move it away, or choose another path"
                        )
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise SinkError(
                    f"{path}: cannot be written ({error.strerror}); choose a file in a writable folder"
                ) from error

    def recognises(self, start: bytes) -> bool:
        """Whether a file that begins so may be appended to."""
        return b"\0" not in start.strip(b"\0")

    def probe(self) -> str:
        return f"appends to {self.settings.path}"

    def deliver(self, events: Sequence[Event]) -> None:
        try:
            if self._written is None:
                self._written = self._logged_ids()
            waiting = [self.line(event) for event in events if event.id not in self._written]
            while waiting:
                del waiting[: self._append(waiting)]
        except OSError as error:
            self._written = None
            raise SinkError(
                f"{self.settings.path}: cannot be written ({error.strerror}); "
                "check the disk's free space, and close any program that locks the file"
            ) from error

    def _append(self, lines: list[bytes]) -> int:
        """Write the lines that fit, or else rotate. Returns how many were written."""
        path = self.settings.path
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileIO(path, "a" if path.is_fifo() or path.is_char_device() else "a+") as file:
            if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
                _write_all(file, b"".join(lines))
                return len(lines)
            size = self._mend(file)
            room = (self.settings.max_mb * 1e6 or math.inf) - max(size, len(self.header))
            count = bisect_right(list(accumulate(map(len, lines))), room)
            if count or size <= len(self.header):
                count = max(count, 1)
                try:
                    _write_all(file, (b"" if size else self.header) + b"".join(lines[:count]))
                    os.fsync(file.fileno())
                except OSError:
                    self._mend(file)
                    raise
                return count
        self._rotate()
        return 0

    def _mend(self, file: FileIO) -> int:
        """Cut off a line that a crash or a full disk left unfinished. Returns the file's size."""
        size = file.seek(0, os.SEEK_END)
        file.seek(max(0, size - 1))
        if file.read(1) in (b"", b"\n"):
            return size
        file.seek(max(0, size - _TAIL_BYTES))
        torn = file.readall().rpartition(b"\n")[2]
        start = torn.rstrip(b"\0")  # a power cut can leave zeros
        if any(own.startswith(start[: len(own)]) for own in (self.line_start, self.header) if own):
            return file.truncate(size - len(torn))
        _write_all(file, b"\n")  # someone else's line is kept
        return size + 1

    def _rotate(self) -> None:
        path = self.settings.path.resolve()
        names = [path, *(path.with_name(f"{path.name}.{n}") for n in range(1, self.settings.backups + 1))]
        # Shifting stops at the first free name, so a rotation that is tried again loses no backup.
        free = next((n for n, name in enumerate(names) if not name.exists()), len(names) - 1)
        for n in range(free, 0, -1):
            names[n - 1].replace(names[n])

    def _logged_ids(self) -> set[str]:
        """The ids of the latest whole lines, also where we or logrotate have moved or packed them since."""
        path = self.settings.path.resolve()
        rotated = re.compile(rf"{re.escape(path.name)}([._-]\d[\d_-]*(\.gz)?)?")
        logs = [each for each in path.parent.glob("*") if rotated.fullmatch(each.name) and each.is_file()]
        ids: set[str] = set()
        left = _TAIL_BYTES
        for log in sorted(logs, key=lambda each: (each == path, each.stat().st_mtime_ns), reverse=True):
            with suppress(OSError, EOFError, zlib.error):
                lines = _tail(log).rpartition(b"\n")[0]
                ids.update(found.decode() for found in _EVENT_ID.findall(lines))
                left -= len(lines)
            if left <= 0:
                break
        return ids


def _tail(path: Path) -> bytes:
    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
        return bytes(file.read())


def _write_all(file: FileIO, data: bytes) -> None:
    while data:
        data = data[file.write(data) :]
