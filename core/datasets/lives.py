"""A bearing's life as stored snapshots: a folder of recordings, a file with one in each row, or an array."""

import logging
import math
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike, NDArray

from ccqnet.block import Block
from ccqnet.datasets.snapshot_files import SnapshotFile, snapshot_files
from ccqnet.errors import ConfigError, RecordingError
from ccqnet.readers import OpenRecording, open_recording, read_recording
from ccqnet.readers.axes import ALL, MAX_AXES, axis_names
from ccqnet.readers.opened import MAX_WHOLE_SAMPLES
from ccqnet.recording import Recording

log = logging.getLogger(__name__)

MAX_SNAPSHOT_SAMPLES = 1 << 25
_TRIED_FIRST = 3
_SECONDS = {
    spelling: seconds
    for seconds, spellings in {
        1: "s sec secs second seconds",
        60: "m min mins minute minutes",
        3600: "h hr hrs hour hours",
        86400: "d day days",
        604800: "w week weeks",
    }.items()
    for spelling in spellings.split()
}


class Snapshot(NamedTuple):
    axes: list[Recording]  # none for a file that cannot be read
    file: str | None = None
    utc: float | None = None


@dataclass(frozen=True)
class StoredLife:
    name: str
    snapshots: Iterator[Snapshot]  # oldest first, each read when it is asked for
    timed: bool = False
    rpm: NDArray[np.float64] | None = None  # as an .npz states it: one speed, or one for each snapshot


def interval_seconds(interval: str | float | timedelta) -> float:
    """From seconds, or from a text such as "10s", "10m", "1h" or "1d"."""
    seconds = math.nan
    if isinstance(interval, timedelta):
        seconds = interval.total_seconds()
    elif not isinstance(interval, str):
        with suppress(TypeError):
            seconds = float(interval)
    elif match := re.fullmatch(r"\s*(\d*\.?\d+|\d+,\d\d?)\s*([a-z]*)\s*", interval.lower()):
        seconds = float(match[1].replace(",", ".")) * _SECONDS.get(match[2] or "s", math.nan)
    if not 1e-3 <= seconds <= 366 * 86400:
        raise ConfigError(
            f"the interval {interval!r} is not a time between snapshots; give one such as 10s, 10m, 1h or 1d"
        )
    return seconds


class SaidOnce(logging.Filter):
    """What is logged of the first snapshot would be logged of a thousand more."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        gist = re.sub(r"[\d.,]+", "", str(record.args[-1] if isinstance(record.args, tuple) else record.msg))
        new = gist not in self._said
        self._said.add(gist)
        return new

    @contextmanager
    def applied(self, logger: str) -> Iterator[None]:
        logging.getLogger(logger).addFilter(self)
        try:
            yield
        finally:
            logging.getLogger(logger).removeFilter(self)


def _from_files(files: list[SnapshotFile], channel: str | int | None, **options: Any) -> Iterator[Snapshot]:
    said_once, names = SaidOnce(), None
    unread: list[tuple[SnapshotFile, RecordingError]] = []
    for count, file in enumerate(files, 1):
        try:
            with said_once.applied("ccqnet.readers.channel"):
                wanted = axis_names(file.path) if channel == ALL else [channel]
                axes = [read_recording(file.path, channel=each, **options) for each in wanted]
            if names and len(axes) != len(names):
                raise RecordingError(
                    f"{file.path}: has {len(axes)} axes, and the first snapshot {len(names)}"
                )
        except RecordingError as error:
            unread.append((file, error))
            if names is None and count >= min(_TRIED_FIRST, len(files)):  # the fault lies in the options
                raise unread[0][1] from None
            axes = []
        # Some programs name a variable after its file.
        names = names or [axis.channel for axis in axes] or None
        if names:
            for lost, why in unread:
                log.warning("%s (this snapshot is left out)", why)
                yield Snapshot([], lost.name, lost.utc)
            unread.clear()
        if names and axes:
            named = [replace(axis, channel=name) for axis, name in zip(axes, names, strict=True)]
            yield Snapshot(named, file.name, file.utc)


def _rows(opened: OpenRecording, origin: str) -> Iterator[Recording]:
    """The stretches between a file's gaps."""

    def joined() -> Recording:
        samples = np.concatenate([block.samples for block in blocks])
        return Recording(samples, opened.rate_hz, opened.unit, opened.channel, opened.full_scale)

    blocks: list[Block] = []
    several = "snapshot" in opened.channel.lower()
    for block in opened.blocks(1 << 18):
        if block.gap:
            yield joined()
            blocks, several = [], True
        blocks.append(block)
        if len(blocks) << 18 > MAX_SNAPSHOT_SAMPLES:
            several = False
            break
    if not several:
        raise RecordingError(
            f"{origin}: is one recording, not a life of snapshots; give a folder with a file for each, or an "
            ".npz with `snapshots` (one a row) and `rate_hz`. For one recording, use `ccqnet diagnose`"
        )
    yield joined()


def _from_one_file(path: Path, channel: str | int | None, **options: Any) -> Iterator[Snapshot]:
    with ExitStack() as stack:
        wanted = axis_names(path) if channel == ALL else [channel]
        opened = [stack.enter_context(open_recording(path, channel=each, **options)) for each in wanted]
        for axes in zip(*(_rows(each, str(path)) for each in opened), strict=False):
            yield Snapshot(list(axes))


def _array_in(path: Path, name: str, dimensions: tuple[int, ...]) -> NDArray[Any] | None:
    """An .npz's array of numbers. For any other file the readers have the word."""
    no_such_array = suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error)
    with no_such_array, zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as member:
        npy.read_magic(member)
        shape, _, dtype = npy.read_array_header_1_0(member)
        if len(shape) in dimensions and dtype.kind in "fiu" and math.prod(shape) <= MAX_WHOLE_SAMPLES:
            member.seek(0)
            return npy.read_array(member)
    return None


def _of_axes(
    path: Path, snapshots: NDArray[Any], channel: str | int | None, options: Mapping[str, Any]
) -> Iterator[Snapshot]:
    """[snapshots, axes, samples], which is no recording to the readers."""
    stated = _array_in(path, "rate_hz", (0, 1))
    rate_hz = options["rate_hz"] or (stated.item() if stated is not None and stated.size == 1 else None)
    if rate_hz is None:
        raise RecordingError(f"{path}: states no sample rate; give it with --rate HZ, or save it as rate_hz")
    names = list(map(str, range(min(snapshots.shape[1:]))))
    if options["sensitivity_mv_per_g"] or (channel not in (None, ALL) and str(channel) not in names):
        raise RecordingError(f"{path}: takes no sensitivity, and as a channel only {', '.join(names)} or all")
    for snapshot in life_in_memory(snapshots, rate_hz, options["unit"]).snapshots:
        yield Snapshot(
            [axis for axis in snapshot.axes if channel in (None, ALL) or axis.channel == str(channel)]
        )


def read_life(
    path: str | Path,
    *,
    rate_hz: float | None = None,
    channel: str | int | None = None,
    unit: str | None = None,
    sensitivity_mv_per_g: float | None = None,
) -> StoredLife:
    """From a folder, a pattern such as "rig/x_*.wav", or one file. The options are `read_recording`'s."""
    path = Path(path)
    options = {"rate_hz": rate_hz, "unit": unit, "sensitivity_mv_per_g": sensitivity_mv_per_g}
    if path.is_dir() or (not path.exists() and re.search(r"[*?[]", str(path))):
        files = snapshot_files(path)
        name = path.resolve().name if path.is_dir() else str(path)
        return StoredLife(name, _from_files(files, channel, **options), files[0].utc is not None)
    if not path.exists():
        raise RecordingError(f"{path}: no such file or folder; check the path")
    cube, rpm = _array_in(path, "snapshots", (3,)), _array_in(path, "rpm", (0, 1, 2))
    if cube is None or 1 in cube.shape[1:]:
        snapshots = _from_one_file(path, channel, **options)
    else:
        snapshots = _of_axes(path, cube, channel, options)
    return StoredLife(path.stem, snapshots, rpm=None if rpm is None else rpm.astype(np.float64).ravel())


def life_in_memory(snapshots: ArrayLike, rate_hz: float | None, unit: str | None = None) -> StoredLife:
    """From [snapshots, samples] or [snapshots, axes, samples], or a list of snapshots of any lengths."""
    if rate_hz is None or not 0 < rate_hz < math.inf:
        raise RecordingError(f"rate_hz is {rate_hz}; give the samples' true rate, such as 25600")

    def each() -> Iterator[Snapshot]:
        for index, snapshot in enumerate(snapshots if np.iterable(snapshots) else [snapshots]):
            samples = np.asarray(snapshot)
            rows = samples.T if samples.ndim == 2 and len(samples) > samples.shape[1] else samples
            if rows.ndim not in (1, 2) or rows.dtype.kind not in "fiu" or len(np.atleast_2d(rows)) > MAX_AXES:
                raise RecordingError(
                    f"snapshot {index} is {samples.dtype} of shape {samples.shape}; give an array of real "
                    "numbers with one snapshot in each row"
                )
            with np.errstate(over="ignore"):
                rows = np.atleast_2d(rows).astype(np.float32, copy=False)
            yield Snapshot([Recording(row, float(rate_hz), unit, str(n)) for n, row in enumerate(rows)])

    return StoredLife("the snapshots", each())
