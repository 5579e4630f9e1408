"""From the named arrays and settings of a MATLAB, NumPy or HDF5 file to channels."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccqnet.errors import RecordingError
from ccqnet.readers import names
from ccqnet.readers.channel import MAX_CHANNELS, NO_RATE, PIECE, FileChannel, Piece, Rate, spectrum_error
from ccqnet.readers.columns import Column, table_channels
from ccqnet.readers.stated_rate import names_rate, rate_among, with_unit

MAX_SIDE_BY_SIDE = 256  # a matrix with both sides longer holds snapshots, not channels
_SHORTEST = 16  # an array shorter than this, beside a longer one, is a setting
_SNAPSHOTS = frozenset(("snapshots", "snapshot", "windows", "segments", "frames", "bursts", "trials"))
_UNIT_KEYS = ("unit", "units", "unitstring", "yunit", "yunits", "engineeringunits")
CUT_SHORT = "is cut short; it is read as far as it is whole, and variables may be missing"

Setting = float | str


@dataclass
class Matrix:
    """An array with its axes of length 1 left out; a vector has one column."""

    rows: int
    columns: int
    dtype: np.dtype[Any]
    read: Callable[[slice, slice], NDArray[Any]]
    # True where the usual layout is one signal in each column, as in MATLAB.
    by_column: bool = False


@dataclass
class Variables:
    """Names are paths, such as `run/accel`. An attribute is a setting below its owner: `run/accel/unit`."""

    matrices: dict[str, Matrix] = field(default_factory=dict)
    settings: dict[str, Setting] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)
    cut_short: bool = False

    def add_setting(self, name: str, value: Any) -> None:
        """Keep a number or a text, or a short array that repeats one."""
        values = np.asarray(value).ravel().tolist()
        first = values[0] if values else None
        if isinstance(first, bytes | str | int | float) and all(other == first for other in values[1:]):
            self.settings[name] = first.decode(errors="replace") if isinstance(first, bytes) else first

    def add_array(self, name: str, array: Any, *, by_column: bool = False) -> None:
        """Add a NumPy array, or anything that is sliced like one."""
        axes = [axis for axis, length in enumerate(array.shape) if length != 1]

        def read(rows: slice, columns: slice) -> NDArray[Any]:
            parts = dict(zip(axes, (rows, columns), strict=False))
            values = np.asarray(array[tuple(parts.get(axis, 0) for axis in range(len(array.shape)))])
            return values.reshape(len(values), -1)

        if math.prod(array.shape) <= MAX_SIDE_BY_SIDE and not array.dtype.names:
            self.add_setting(name, array[()])
        self.add_matrix(name, [array.shape[axis] for axis in axes], array.dtype, read, by_column)

    def add_matrix(
        self,
        name: str,
        shape: list[int],
        dtype: np.dtype[Any],
        read: Callable[[slice, slice], NDArray[Any]],
        by_column: bool = False,
    ) -> None:
        if len(shape) > 2:
            self.skipped.append(f"{name!r} has {len(shape)} dimensions")
        elif not shape or 0 in shape:
            return
        elif dtype.names and set(dtype.names) == {"real", "imag"}:
            self.matrices[name] = Matrix(shape[0], 1, np.dtype(complex), read)
        elif dtype.names:
            for key in dtype.names:
                if not dtype[key].shape:
                    self.add_matrix(
                        f"{name}/{key}".lstrip("/"), shape, dtype[key], partial(_field, read, key)
                    )
        elif dtype.kind in "iufcmM":
            self.matrices[name] = Matrix(shape[0], shape[1] if len(shape) > 1 else 1, dtype, read, by_column)
        if len(self.matrices) > MAX_CHANNELS:
            raise RecordingError(f"holds more than {MAX_CHANNELS:,} arrays; save the signals alone")


def _field(
    read: Callable[[slice, slice], NDArray[Any]], key: str, rows: slice, columns: slice
) -> NDArray[Any]:
    return read(rows, columns)[key]


def _lane(matrix: Matrix, index: int) -> Iterator[NDArray[Any]]:
    """One column, or one row, whichever is longer."""
    lane = slice(index, index + 1)
    length, size = max(matrix.rows, matrix.columns), PIECE // min(matrix.rows, matrix.columns)
    for start in range(0, length, size):
        part = slice(start, min(start + size, length))
        yield (matrix.read(part, lane) if matrix.rows >= matrix.columns else matrix.read(lane, part)).ravel()


def _snapshot_pieces(matrix: Matrix, down: bool) -> Iterator[Piece]:
    count, length = (matrix.columns, matrix.rows) if down else (matrix.rows, matrix.columns)
    batch = max(1, PIECE // length)
    for first in range(0, count, batch):
        some = slice(first, min(first + batch, count))
        for start in range(0, length, PIECE):
            part = slice(start, min(start + PIECE, length))
            for index, values in enumerate(
                matrix.read(part, some).T if down else matrix.read(some, part), first
            ):
                yield Piece(values, 0 if index and not start else None)


def _holds_snapshots(name: str, matrix: Matrix) -> bool:
    side = min(matrix.rows, matrix.columns)
    return side > MAX_SIDE_BY_SIDE or (side > 1 and not _SNAPSHOTS.isdisjoint(names.words_of(name)))


def _snapshots(name: str, matrix: Matrix, rate: Rate, unit: str | None) -> FileChannel:
    down = matrix.by_column and matrix.rows >= matrix.columns
    count, length = (matrix.columns, matrix.rows) if down else (matrix.rows, matrix.columns)
    note = (
        f"{name or 'the array'} is read as {count:,} snapshots of {length:,} samples; "
        "no window spans two, and times leave out the pauses between them"
    )
    return FileChannel(name or "0", partial(_snapshot_pieces, matrix, down), rate, unit, notes=[note])


def _columns(name: str, matrix: Matrix, unit: str | None) -> list[Column]:
    lanes = min(matrix.rows, matrix.columns)
    if matrix.dtype.kind in "mM":
        return [Column(name, partial(_lane, matrix, 0), "s", known_role="time")]
    if lanes == 1:
        return [Column(name or "0", partial(_lane, matrix, 0), unit, named=bool(name))]
    columns = [
        Column(f"{name or 'array'}[{i}]", partial(_lane, matrix, i), named=False) for i in range(lanes)
    ]
    for column in columns:
        column.unit = unit if column.role == "signal" else None
    return columns


def _rate_key_for(name: str, key: str) -> str | None:
    """What is left of a rate's name that shares words with the array's: Fs_acc is the fs of AccX."""
    words, shared = names.words_of(key), names.words_of(name)
    rest = [word for word in words if word not in shared]
    # A shaft_rate is not the sample rate of shaft_accel.
    sure = rest != words and rest[:1] not in (["rate"], ["interval"]) and not names_rate(key)
    return " ".join(rest) if sure and names_rate(" ".join(rest)) else None


def _scopes(name: str, settings: dict[str, Setting], owners: set[str]) -> Iterator[list[tuple[str, Setting]]]:
    """The settings that may describe an array, nearest first."""
    parts = name.split("/")
    paths = [(*key.rpartition("/")[::2], value) for key, value in settings.items()]
    own = [(key, value) for scope, key, value in paths if scope == name and name]
    for scope, key, value in paths:
        if scope == "/".join(parts[:-1]) and parts[-1]:  # accel_fs and fs_accel describe accel
            bare = key.removeprefix(f"{parts[-1]}_").removesuffix(f"_{parts[-1]}")
            if bare == key:
                bare = _rate_key_for(parts[-1], key) or key
            own += [(bare, value)] if bare != key else []
    yield own
    for depth in range(len(parts) - 1, -1, -1):
        yield [(key, value) for scope, key, value in paths if scope == "/".join(parts[:depth])]
    yield [  # such as meta/fs, but not tacho/fs
        (key, value)
        for scope, key, value in paths
        if scope not in owners and not names.is_beside_signal(scope, None)
    ]


def _join_rate_units(settings: dict[str, Setting]) -> None:
    """Make `fs` 25.6 and `fs/unit` or `fs_unit` "kHz" one setting, so that this unit is not a signal's."""
    for key, unit in list(settings.items()):
        owner = re.sub(r"(?i)[/_]?units?$", "", key)
        if owner != key and owner in settings and isinstance(unit, str):
            joined = with_unit(settings[owner], unit)
            if joined != settings[owner]:
                settings[owner] = joined
                del settings[key]


def _describe(name: str, settings: dict[str, Setting], owners: set[str]) -> tuple[Rate, str | None]:
    rate, unit = NO_RATE, names.split_unit(name.rpartition("/")[2])[1]
    for depth, scope in enumerate(_scopes(name, settings, owners)):
        rate = rate if rate.hz or rate.doubt else rate_among(scope)
        units = {v.strip() for k, v in scope if isinstance(v, str) and names.key_of(k) in _UNIT_KEYS}
        # The unit of a whole file or group is its signals', not its time's.
        shared = depth > 0 and (unit or names.may_be_time(name.rpartition("/")[2]) or len(units) > 1)
        if units and not shared and not (depth > 0 and names.seconds_in(min(units))):
            unit = min(units) or None
    return rate, unit


def _nearest_axes(name: str, axes: dict[str, Column]) -> list[Column]:
    def shared_scopes(other: str) -> int:
        scope = other.rpartition("/")[0]
        return len(scope) if not scope or name.startswith(f"{scope}/") else -1

    nearest = max(map(shared_scopes, axes), default=-1)
    return [column for other, column in axes.items() if shared_scopes(other) == nearest >= 0]


def variable_channels(variables: Variables) -> list[FileChannel]:
    lengths = {name: max(matrix.rows, matrix.columns) for name, matrix in variables.matrices.items()}
    shortest = min(_SHORTEST, max(lengths.values(), default=0))
    matrices = {name: matrix for name, matrix in variables.matrices.items() if lengths[name] >= shortest}
    settings = {name: value for name, value in variables.settings.items() if name not in matrices}
    _join_rate_units(settings)
    owners = {"/".join(name.split("/")[:depth]) for name in matrices for depth in range(name.count("/") + 2)}

    channels, refusals, tables = [], [], {}
    for name, matrix in matrices.items():
        rate, unit = _describe(name, settings, owners)
        if matrix.dtype.kind == "c":
            refusals.append(spectrum_error(f"{name or 'the array'} is complex"))
        elif _holds_snapshots(name, matrix):
            channels.append(_snapshots(name, matrix, rate, unit))
        else:
            tables[name] = (_columns(name, matrix, unit), rate)
    axes = {name: c[0] for name, (c, _) in tables.items() if len(c) == 1 and c[0].role != "signal"}
    counts = {min(m.rows, m.columns) for name, m in matrices.items() if _holds_snapshots(name, m)}
    for name, (columns, rate) in tables.items():
        if name in axes or lengths[name] in counts:  # the latter has one value for each snapshot
            continue
        beside = _nearest_axes(
            name, {other: axes[other] for other in axes if lengths[other] == lengths[name]}
        )
        try:
            channels += table_channels([*beside, *columns], rate)
        except RecordingError as error:
            refusals.append(error)
    if channels:
        return channels
    if variables.cut_short:
        raise RecordingError(
            "is cut short, and no signal can be found in what is left; copy or save it again"
        )
    if refusals:
        raise refusals[0]
    reasons = [*variables.skipped, *(f"{name or 'its array'!r} only counts up" for name in axes)]
    raise RecordingError(
        f"holds no signal{f' ({reasons[0]})' if reasons else ''}; save the samples as an array of numbers"
    )
