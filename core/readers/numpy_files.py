"""NumPy's .npy and .npz, read piece by piece. Object arrays are pickles, and are never loaded."""

import math
import struct
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ccqnet.errors import RecordingError
from ccqnet.readers.channel import PIECE, FileChannel, OpenFile, refuse_if_too_large
from ccqnet.readers.variables import CUT_SHORT, MAX_SIDE_BY_SIDE, Variables, variable_channels

_MAX_ITEM_BYTES = 1 << 16
_ZIP_MEMBER = struct.Struct("<4s4xH8xI4xHH")  # signature, method, stored size, lengths of name and extras
Read = Callable[[slice, slice], NDArray[Any]]


def _row_major(stream: IO[bytes], offset: int, columns: int, dtype: np.dtype[Any]) -> Read:
    def read(rows: slice, part: slice) -> NDArray[Any]:
        count = rows.stop - rows.start
        skip, width = (part.start, part.stop - part.start) if count == 1 else (0, columns)
        stream.seek(offset + (rows.start * columns + skip) * dtype.itemsize)
        values = np.frombuffer(stream.read(count * width * dtype.itemsize), dtype).reshape(count, width)
        return values if count == 1 else values[:, part]

    return read


def _add(file: OpenFile, variables: Variables, name: str, stream: IO[bytes], size: int) -> None:
    major, _ = npy.read_magic(stream)
    if major > 3:
        raise RecordingError(f"is in NumPy format {major}, which is newer than ccqnet knows; save it as WAV")
    start = stream.tell()
    if major > 1 and int.from_bytes(stream.read(4), "little") > 1 << 20:
        raise ValueError("its header declares an absurd length")
    stream.seek(start)
    full_shape, fortran, dtype = (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(
        stream
    )
    what, offset = repr(name) if name else "the array", stream.tell()
    if dtype.hasobject:
        variables.skipped.append(f"{what} is a pickle of Python objects, which is never loaded")
        return
    if not 0 < dtype.itemsize <= _MAX_ITEM_BYTES or min(full_shape, default=1) <= 0:
        return
    shape = [length for length in (full_shape[::-1] if fortran else full_shape) if length != 1]
    declared, held = math.prod(shape), (size - offset) // dtype.itemsize
    if not name and shape and held >= declared + math.prod(shape[1:]):
        file.warn(f"holds more than the {declared:,} values that its header declares; the rest is left out")
    if held < declared:
        file.cut_short(what, held, declared)
        if not shape:
            return
        row = math.prod(shape[1:])
        shape = [held // row, *shape[1:]] if held >= 2 * row else [min(held, row) if shape[1:] else held]
    if math.prod(shape) <= MAX_SIDE_BY_SIDE and not dtype.names:
        variables.add_setting(name, np.frombuffer(stream.read(math.prod(shape) * dtype.itemsize), dtype))
    read = _row_major(stream, offset, math.prod(shape[1:]), dtype)
    if not fortran or len(shape) != 2:
        variables.add_matrix(name, shape, dtype, read)
    elif min(shape) <= MAX_SIDE_BY_SIDE:
        variables.add_matrix(name, shape[::-1], dtype, lambda rows, columns: read(columns, rows).T)
    else:  # each snapshot is spread over the whole file
        refuse_if_too_large(math.prod(shape) * dtype.itemsize, "a matrix of snapshots in Fortran order")
        whole = cache(lambda: read(slice(0, shape[0]), slice(0, shape[1])).T)
        variables.add_matrix(name, shape[::-1], dtype, lambda rows, columns: whole()[rows, columns])


def _members_in_turn(file: OpenFile, stream: IO[bytes]) -> Iterator[tuple[str, IO[bytes], int]]:
    """An archive that has lost its index, which comes last: each name, a stream at its start, and its end."""
    end = 0
    while stream.seek(end) + _ZIP_MEMBER.size < file.size:
        signature, method, size, *lengths = _ZIP_MEMBER.unpack(stream.read(_ZIP_MEMBER.size))
        name, extras = map(stream.read, lengths)
        if signature != b"PK\x03\x04":
            return
        if size == 0xFFFFFFFF:  # ZIP64
            size = int.from_bytes(extras[12:20], "little")
        # A size is filled in only once the member has been written.
        end = min(stream.tell() + size, file.size) if size else file.size
        if method == zipfile.ZIP_STORED:
            yield name.decode(errors="replace"), stream, end
            continue
        inflater = zlib.decompressobj(-15)
        copy = file.stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115 (closed with the file)
        while not inflater.eof and (packed := stream.read(PIECE // 16)):
            copy.write(inflater.decompress(packed))
        length = copy.tell()
        copy.seek(0)
        yield name.decode(errors="replace"), copy, length


def read_channels(file: OpenFile) -> list[FileChannel]:
    variables = Variables()
    stream = file.stack.enter_context(file.path.open("rb"))
    if file.head.startswith(npy.MAGIC_PREFIX):
        _add(file, variables, "", stream, file.size)
        return variable_channels(variables)
    if not zipfile.is_zipfile(stream):
        variables.cut_short = True
        file.warn(CUT_SHORT)
        for name, member_stream, end in _members_in_turn(file, stream):
            with suppress(ValueError, EOFError):  # cut in its header
                _add(file, variables, name.removesuffix(".npy"), member_stream, end)
        return variable_channels(variables)
    archive = file.stack.enter_context(zipfile.ZipFile(stream))
    for member in archive.infolist():
        if member.filename.endswith(".npy"):
            if member.file_size > 1100 * file.size:  # deflate's best is 1032 to 1
                raise ValueError(f"{member.filename} declares an absurd size")
            opened = file.stack.enter_context(archive.open(member))
            _add(file, variables, member.filename.removesuffix(".npy"), opened, member.file_size)
    return variable_channels(variables)
