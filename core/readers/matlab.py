"""MATLAB files up to v7, through SciPy. v7.3 is HDF5."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from ccqnet.readers import cwru
from ccqnet.readers.channel import MAX_CHANNELS, FileChannel, OpenFile, refuse_if_too_large
from ccqnet.readers.variables import Variables, variable_channels

_HEADER_BYTES = 128
_KIND = "a MATLAB file before v7.3"
_MATRIX, _COMPRESSED, _TEXT_TYPES = 14, 15, (16, 17, 18)
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
# Cells, structs and objects are 1 to 3, and text is 4.
_SPARSE, _NUMBER_CLASSES, _PLAIN_CLASSES = 5, range(6, 16), range(4, 16)
_COMPLEX = 0x800


def _add(variables: Variables, name: str, value: Any) -> None:
    if type(value) is not np.ndarray:
        variables.skipped.append(
            f"{name!r} is an object such as a table or timetable, which only MATLAB reads"
        )
    elif value.dtype.names or value.dtype.hasobject:
        for index, item in enumerate(value.ravel()[:MAX_CHANNELS]):
            path = name if value.size == 1 else f"{name}[{index}]"
            if not value.dtype.names:
                _add(variables, path, item)
                continue
            # The elements of a struct array often carry their channel's name.
            title = next((item[key] for key in value.dtype.names if key.lower() == "name"), None)
            if (
                value.size > 1
                and isinstance(title, np.ndarray)
                and title.dtype.kind == "U"
                and title.size == 1
            ):
                path = f"{path} {title.item().replace('/', ' ')}"
            for key in value.dtype.names:
                _add(variables, f"{path}/{key}", item[key])
    else:
        variables.add_array(name, value, by_column=True)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, int, memoryview]]:
    """The type, the declared length and the bytes of each element in `data`."""
    position = 0
    while position + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, position)
        small = kind >> 16  # up to four bytes lie inside the tag
        start, length = (position + 4, small) if small else (position + 8, length)
        yield kind & 0xFFFF, length, data[start : start + length]
        position += 8 if small else 8 + -(-length // 8) * 8


def _check(matrix: memoryview, order: str) -> None:
    """SciPy trusts what a variable declares: an unknown type crashes it, and an absurd size stalls it."""
    if not (parts := list(_elements(matrix, order))):
        return
    (flags,) = struct.unpack_from(f"{order}I", parts[0][2])
    plain = flags & 0xFF in _PLAIN_CLASSES
    for kind, length, data in parts:
        if length > len(data):
            raise ValueError("a variable declares more than it holds")
        if kind == _MATRIX and not plain:
            _check(data, order)
        elif kind not in _NUMBER_TYPES and kind not in _TEXT_TYPES:
            raise ValueError("a variable is of no known type")
    needed = (6 if flags & 0xFF == _SPARSE else 4) + bool(flags & _COMPLEX)
    if plain and len(parts) < needed:
        raise ValueError("a variable has no values")
    if flags & 0xFF < _SPARSE and math.prod(np.frombuffer(parts[1][2], f"{order}u4").tolist()) > len(matrix):
        raise ValueError("a variable declares an absurd size")


def _inflated(file: OpenFile, data: bytes, size: int) -> bytes:
    try:
        return zlib.decompressobj().decompress(data, size)
    except zlib.error as error:
        if "data check" not in str(error):
            raise
    file.warn(
        "has a variable whose checksum is wrong, and is read all the same. Some programs always write it so; "
        "if this one does not, the file is damaged, so copy it again"
    )
    return zlib.decompressobj(-zlib.MAX_WBITS).decompress(data[2:], size)


def _stored_variables(file: OpenFile, stream: IO[bytes], order: str) -> Iterator[tuple[bytes, bool]]:
    """Each variable as an uncompressed element, and whether it is whole."""
    total = 0
    while len(tag := stream.read(8)) == 8 and any(tag):
        kind, length = struct.unpack(f"{order}II", tag)
        data = stream.read(min(length, file.size))
        whole = len(data) == length
        if kind == _COMPRESSED and len(start := zlib.decompressobj().decompress(data[:1024], 8)) == 8:
            _, length = struct.unpack(f"{order}II", start)
            refuse_if_too_large(total + length, _KIND)
            yield _inflated(file, data, length + 8), whole
        else:
            yield tag + data, whole
        total += length


def _salvage(file: OpenFile, variables: Variables, element: bytes, order: str) -> None:
    """Add what is left of the variable in which the file ends, if it is a vector. SciPy reads none of it."""
    variables.cut_short = True
    try:
        parts = islice(_elements(memoryview(element)[8:], order), 4)
        (_, _, flags), (_, _, dimensions), (_, _, name), (kind, _, data) = parts
        (flag,) = struct.unpack_from(f"{order}I", flags)
        shape = np.frombuffer(dimensions, f"{order}i4").tolist()
        dtype = np.dtype(order + _NUMBER_TYPES[kind])
        vector = flag & 0xFF in _NUMBER_CLASSES and not flag & _COMPLEX and max(shape) == math.prod(shape)
    except (struct.error, KeyError, ValueError):
        vector = False
    if not vector:
        file.warn("is cut short in its last variable, which is left out")
        return
    values = np.frombuffer(data, dtype, len(data) // dtype.itemsize)
    file.cut_short(repr(str(name, "latin-1")), len(values), max(shape))
    variables.add_array(str(name, "latin-1"), values)


def _load(variables: Variables, stream: IO[bytes]) -> None:
    from scipy.io import loadmat

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about names that repeat
        for name, value in loadmat(stream).items():
            if not name.startswith("__"):
                _add(variables, name, value)


def read_channels(file: OpenFile) -> list[FileChannel]:
    refuse_if_too_large(file.size, _KIND)
    variables = Variables()
    with file.path.open("rb") as stream:
        if order := {b"IM": "<", b"MI": ">"}.get(file.head[126:128]):
            header = stream.read(_HEADER_BYTES)
            for element, whole in _stored_variables(file, stream, order):
                if whole:
                    _check(memoryview(element)[8:], order)
                    _load(variables, io.BytesIO(header + element))
                else:
                    _salvage(file, variables, element, order)
        else:  # v4 has no header
            _load(variables, stream)
    channels = variable_channels(variables)
    cwru.apply_naming(channels, Path(file.name).stem)
    return channels
