"""Resampled signal, kept on disk once it outgrows memory, and the windows that point into it."""

import tempfile
import weakref
from dataclasses import dataclass, field

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ccqnet.block import Samples
from ccqnet.card import WINDOW
from ccqnet.errors import CcqnetError

Indices = NDArray[np.int64]

_IN_MEMORY_BYTES = 32 << 20  # twelve minutes at 12 kHz
_SAMPLE_BYTES = 4


class SignalStore:
    """All recordings of a data set, end to end, at the model's rate."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115 (closed with the store)
        weakref.finalize(self, self._file.close)
        self.length = 0

    def append(self, samples: Samples) -> None:
        try:
            self._file.seek(self.length * _SAMPLE_BYTES)
            self._file.write(samples.astype(np.float32, copy=False).tobytes())
            self._file.flush()
        except OSError as error:
            raise CcqnetError(
                f"{tempfile.gettempdir()}: cannot hold the resampled recordings ({error.strerror}); "
                "set TMPDIR to a folder with 175 MB free for each hour of signal"
            ) from error
        self.length += len(samples)

    def read(self, starts: Indices, length: int) -> Tensor:
        """[len(starts), length]"""
        rows = np.empty((len(starts), length), np.float32)
        for row, start in zip(rows, starts.tolist(), strict=True):
            self._file.seek(start * _SAMPLE_BYTES)
            row[:] = np.frombuffer(self._file.read(length * _SAMPLE_BYTES), np.float32)
        return torch.from_numpy(rows)


@dataclass(frozen=True)
class Span:
    """An unbroken part of one recording, as positions in the store."""

    start: int
    stop: int
    class_index: int
    recording: int

    @property
    def length(self) -> int:
        return self.stop - self.start


@dataclass(frozen=True)
class WindowSet:
    """Windows of one split. Each lies in a span, and nothing outside that span is ever read for it."""

    store: SignalStore
    starts: Indices
    span_starts: Indices
    span_stops: Indices
    classes: Indices
    width: int = field(default=WINDOW, kw_only=True)  # another for readings, which stand in for windows

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, chosen: Indices | slice) -> "WindowSet":
        columns = (self.starts, self.span_starts, self.span_stops, self.classes)
        return WindowSet(self.store, *(column[chosen] for column in columns), width=self.width)

    def windows(self) -> Tensor:
        """Raw windows [n, WINDOW]."""
        return self.store.read(self.starts, self.width)

    def room(self) -> int:
        """The longest stretch that every window's span can give."""
        return int((self.span_stops - self.span_starts).min())

    def stretches(self, length: int) -> Tensor:
        """[n, length]: each window with the signal before it, or after it where the span starts too late."""
        return self.store.read(np.maximum(self.starts + self.width - length, self.span_starts), length)

    def random_windows(self, rng: np.random.Generator) -> Tensor:
        """[n, WINDOW], each from anywhere in its window's span."""
        return self.store.read(rng.integers(self.span_starts, self.span_stops - self.width + 1), self.width)

    def per_class(self, count: int) -> "WindowSet":
        """Up to `count` windows of each class, evenly spread."""
        members = [np.flatnonzero(self.classes == index) for index in np.unique(self.classes)]
        picks = [m[np.linspace(0, len(m) - 1, min(count, len(m))).astype(np.int64)] for m in members]
        return self[np.concatenate(picks)]


def place_windows(store: SignalStore, spans: list[Span], fractions: list[NDArray[np.float64]]) -> WindowSet:
    """Windows for each class, at `fractions[class]` (0 to 1) of the way through all its possible starts."""
    columns = []
    for index, wanted in enumerate(fractions):
        starts, stops = np.array([(s.start, s.stop) for s in spans if s.class_index == index], np.int64).T
        # A span weighs its length, so that one of exactly a window is not starved beside a long one.
        edges = np.concatenate([[0], np.cumsum(stops - starts)]) / (stops - starts).sum()
        span = np.minimum(np.searchsorted(edges, wanted, side="right") - 1, len(starts) - 1)
        within = (wanted - edges[span]) / (edges[span + 1] - edges[span])
        offsets = np.rint(within * (stops - starts - WINDOW)[span]).astype(np.int64)
        columns.append((starts[span] + offsets, starts[span], stops[span], np.full(len(wanted), index)))
    return WindowSet(store, *(np.concatenate(column) for column in zip(*columns, strict=True)))
