"""What a format is given, and what it fills in: the channels of a file, each read piece by piece."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ccqnet.errors import RecordingError

log = logging.getLogger(__name__)

PIECE = 1 << 18  # values read at a time, over all the channels that are stored together
MAX_CHANNELS = 4096
MAX_RATE_HZ = 1e12
MAX_LOADED_BYTES = 4 << 30  # of a format whose library reads it whole


class Rate(NamedTuple):
    """What a file says about its sample rate."""

    hz: float | None = None
    # The fraction by which rounding in the file may have put `hz` out.
    tolerance: float = 0.0
    # Why there is no rate, where there is more to say than that none is stated.
    doubt: str = ""


NO_RATE = Rate()


class Piece(NamedTuple):
    """Consecutive samples, in the file's own number type."""

    values: NDArray[Any]  # [n]
    # None when they continue the piece before; else the samples missing between, 0 if that is unknown.
    lost: int | None = None


@dataclass(eq=False)
class FileChannel:
    name: str
    pieces: Callable[[], Iterator[Piece]]
    rate: Rate = NO_RATE
    unit: str | None = None  # as the file spells it
    full_scale: float | None = None
    # Why this channel is the one to take when none is chosen.
    preferred: str = ""
    # Said once the channel is chosen: what is amiss, and how the file was understood.
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    length: int | None = None  # in samples, where the file tells before it is read


@dataclass
class OpenFile:
    """A file being read. A format's errors and warnings leave its name out: that is put in front of them."""

    name: str
    path: Path  # a regular file, also for standard input
    size: int
    head: bytes
    stack: ExitStack  # closed when the reading ends
    format: str = ""
    channels: list[FileChannel] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            log.warning("%s: %s", self.name, text)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            log.info("%s: %s", self.name, text)

    def cut_short(self, what: str, held: int, declared: int, things: str = "samples") -> None:
        """Warn that less is there than was declared, or refuse a declaration that cannot have been true."""
        counts = f"{what} holds {held:,} of the {declared:,} {things} that its header declares"
        if declared >= 1 << 32 and held < declared // 1000:
            raise RecordingError(f"is damaged: {counts}; export it again")
        self.warn(f"is cut short: {counts}; it is read as far as it is whole")


def refuse_if_too_large(size: int, kind: str, limit: int = MAX_LOADED_BYTES) -> None:
    if size > limit:
        raise RecordingError(
            f"declares {size / 2**20:,.0f} MiB of data, and {kind} is read whole, up to {limit >> 20:,} MiB; "
            "split it, or save it as WAV, TDMS, HDF5, NumPy or text"
        )


def spectrum_error(evidence: str) -> RecordingError:
    return RecordingError(f"holds a spectrum, not a time signal ({evidence}); export the time waveform")
