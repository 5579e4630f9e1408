"""The table of formats, and opening a file as the one that its content shows."""

import importlib
import os
import re
import shutil
import sys
import tempfile
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

from ccqnet.errors import CcqnetError, RecordingError
from ccqnet.readers.channel import FileChannel, OpenFile, Piece
from ccqnet.text_decoding import is_text, unicode_encoding

STANDARD_INPUT = "-"
_HEAD_BYTES = 1 << 16
_MARKUP = rb'(?i)\s*(\[?\s*\{\s*"|\[\s*\[|<\?xml|<!doctype|<html)'
_JSON_LINES = rb"(\s*\{.*\}\r?\n){2}"


def _begins(pattern: bytes) -> Callable[[OpenFile], object]:
    return lambda file: re.match(pattern, file.head, re.DOTALL)


def _zip_holds(suffix: str) -> Callable[[OpenFile], object]:
    def holds(file: OpenFile) -> bool:
        if not file.head.startswith(b"PK") or not zipfile.is_zipfile(file.path):
            return False
        with zipfile.ZipFile(file.path) as archive:
            return any(name.endswith(suffix) for name in archive.namelist())

    return holds


def _is_cut_npz(file: OpenFile) -> bool:
    first_name = file.head[30 : 30 + int.from_bytes(file.head[26:28], "little")]
    return file.head.startswith(b"PK\x03\x04") and first_name.endswith(b".npy")


def _head_text(file: OpenFile) -> str:
    return file.head.decode(unicode_encoding(file.head) or "latin-1", "replace").rstrip("\0")


def _is_table(file: OpenFile) -> bool:
    # A capture of a serial port may have a control byte at either end of each line.
    text = re.sub(r"(?m)^[\0\x02]|[\0\x03\x04](?=\r?$)", "", _head_text(file)[:4096])
    return is_text(text, 0.01) and (
        not re.match(_MARKUP, file.head) or bool(re.match(_JSON_LINES, file.head))
    )


def _is_matlab_4(file: OpenFile) -> bool:
    # No magic number: a small type code, two dimensions, 0 or 1 for complex, and the length of a name.
    return bool(
        re.match(
            rb"[\x00-\x33]\x00\x00\x00.{8}[\x00\x01]\x00\x00\x00[\x02-\x40]\x00\x00\x00[A-Za-z]",
            file.head,
            re.DOTALL,
        )
    )


class Format(NamedTuple):
    name: str
    module: str  # in this package, with `read_channels(file: OpenFile) -> list[FileChannel]`
    matches: Callable[[OpenFile], object]


FORMATS = (
    Format("WAV", "wav", _begins(rb"(RIFF|RIFX|RF64)....WAVE|riff.{20}wave")),
    Format("FLAC", "wav", _begins(rb"fLaC")),
    Format("AIFF", "wav", _begins(rb"FORM....AIF[FC]")),
    Format("MATLAB v7.3", "hdf5", _begins(rb"MATLAB 7\.3.{502}\x89HDF")),
    Format("HDF5", "hdf5", _begins(rb"(|.{512}|.{1024}|.{2048}|.{4096})\x89HDF\r\n\x1a\n")),
    Format("MATLAB", "matlab", _begins(rb".{124}(\x00\x01IM|\x01\x00MI)")),
    Format("MATLAB", "matlab", _is_matlab_4),
    Format("NumPy", "numpy_files", _begins(rb"\x93NUMPY")),
    Format("NumPy", "numpy_files", _zip_holds(".npy")),
    Format("NumPy", "numpy_files", _is_cut_npz),
    Format("Excel", "xlsx", _zip_holds("workbook.xml")),
    Format("TDMS", "tdms", _begins(rb"TDSm")),
    Format("Parquet", "parquet", _begins(rb"PAR1[\x00-\x1f]")),
    Format(
        "UFF", "uff", _begins(rb"(\xef\xbb\xbf)?\s*?    -1 *\r?\n {2,5}\d{1,4}(b | *\r?\n(?!\s*-?\d+\s*\n))")
    ),
    Format("LVM", "lvm", lambda file: _head_text(file).startswith("LabVIEW Measurement")),
    Format("text", "text", _is_table),
)
# Files that people try, with what to do about each.
_NOT_READ = (
    (
        rb"PK.*\.xml",
        "is a workbook that is cut short, and so has lost its index, or a document that is not .xlsx; "
        "copy it again, or save it as .xlsx or CSV",
    ),
    (
        rb"PK\x03\x04|\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd",
        "is compressed; unpack it first",
    ),
    (rb"\xd0\xcf\x11\xe0", "is an old or password-protected Excel file; save it as .xlsx or CSV"),
    (rb"\x80[\x02-\x05]", "is a Python pickle, which is never loaded; save the samples with numpy.save"),
    (_MARKUP, "is JSON, XML or a web page, not a table of samples; save the samples as CSV"),
    (rb"TDSh", "is the index of a TDMS file; give the .tdms file beside it"),
    (rb"ID3|OggS|....ftyp", "is lossy audio, whose codec alters the signal; record to WAV or FLAC"),
)
# What a data set's folders are searched for. The content still decides how each is read.
SUFFIXES = (
    ".wav", ".wave", ".rf64", ".w64", ".flac", ".aif", ".aiff", ".mat", ".h5", ".hdf5", ".hdf", ".npy",
    ".npz", ".xlsx", ".xlsm", ".tdms", ".parquet", ".pq", ".uff", ".unv", ".uff58", ".lvm", ".csv", ".tsv",
    ".txt", ".dat", ".asc", ".prn",
)  # fmt: skip


@contextmanager
def _explained(file: OpenFile) -> Iterator[None]:
    """Put the file's name before a refusal, and make a refusal of whatever a library raises on damage."""
    try:
        yield
    except CcqnetError as error:
        raise RecordingError(f"{file.name}: {error}") from error
    except MemoryError as error:
        raise RecordingError(
            f"{file.name}: declares more data than fits in memory; if it is not damaged, split it, "
            "or save it as WAV, which is read in blocks"
        ) from error
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise RecordingError(
            f"{file.name}: cannot be read as {file.format or 'a recording'} ({cause}); "
            "it seems damaged or cut short, so copy or export it again"
        ) from error


def _explained_pieces(file: OpenFile, pieces: Callable[[], Iterator[Piece]]) -> Iterator[Piece]:
    with _explained(file):
        yield from pieces()


def _spooled(stream: IO[bytes], stack: ExitStack) -> Path:
    """A copy of a pipe. Most formats must seek, and a table's rate is known only at its end."""
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "input"
    with copy.open("wb") as target:
        shutil.copyfileobj(stream, target)
    return copy


def _locate(path: str | Path, stack: ExitStack) -> OpenFile:
    name, source = os.fspath(path), Path(path)
    try:
        if name == STANDARD_INPUT:
            name = "standard input"
            if sys.stdin is None or sys.stdin.isatty():
                raise RecordingError(f"{name}: is a terminal; pipe a recording in, or name a file")
            source = _spooled(sys.stdin.buffer, stack)
        elif source.is_dir():
            raise RecordingError(f"{name}: is a folder; name one recording in it")
        elif source.is_fifo():
            source = _spooled(stack.enter_context(source.open("rb")), stack)
        elif source.exists() and not source.is_file():
            raise RecordingError(f"{name}: is a device; capture it to a file with `ccqnet record`")
        with source.open("rb") as stream:
            return OpenFile(name, source, source.stat().st_size, stream.read(_HEAD_BYTES), stack)
    except FileNotFoundError as error:
        raise RecordingError(f"{name}: no such file; check the path") from error
    except (OSError, ValueError) as error:
        raise RecordingError(
            f"{name}: cannot be read ({getattr(error, 'strerror', None) or error})"
        ) from error


def _find_format(file: OpenFile) -> Format:
    if not file.size:
        raise RecordingError("is empty; record or export it again")
    if file.head.startswith(b"version https://git-lfs"):
        raise RecordingError("is a Git LFS pointer, not the recording; fetch it with `git lfs pull`")
    if found := next((candidate for candidate in FORMATS if candidate.matches(file)), None):
        return found
    for pattern, advice in _NOT_READ:
        if re.match(pattern, file.head, re.DOTALL):
            raise RecordingError(advice)
    known = ", ".join(dict.fromkeys(candidate.name for candidate in FORMATS))
    raise RecordingError(f"is in no format that ccqnet reads; save it as one of: {known}")


def _name_apart(channels: list[FileChannel]) -> None:
    counts = Counter(channel.name for channel in channels)
    for index, channel in enumerate(channels):
        if counts[channel.name] > 1:
            channel.name = f"{channel.name} #{index}"


@contextmanager
def open_file(path: str | Path) -> Iterator[OpenFile]:
    """A file with all its channels, of which there is at least one. The path "-" is standard input."""
    with ExitStack() as stack:
        file = _locate(path, stack)
        with _explained(file):
            found = _find_format(file)
            file.format = found.name
            file.channels = importlib.import_module(f"ccqnet.readers.{found.module}").read_channels(file)
            if not file.channels:
                raise RecordingError("holds no samples; record or export it again")
        _name_apart(file.channels)
        for channel in file.channels:
            channel.pieces = partial(_explained_pieces, file, channel.pieces)
        try:
            yield file
        finally:
            file.channels = []  # they refer to it, and such a cycle would keep their samples in memory
