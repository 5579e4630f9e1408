"""WAV in all its forms, and FLAC, through libsndfile."""

import bisect
import io
import json
import re
import struct
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import soundfile

from ccqnet.errors import RecordingError
from ccqnet.readers.channel import PIECE, FileChannel, OpenFile, Piece, Rate

TAG_VERSION = 1
_UNKNOWN_SIZES = (0xFFFFFFFF, 0x7FFFFFFF, 0x7FFFF000)  # what a program writes to a pipe
_RF64_DATA_SIZE = 28  # its offset
_MAX_FLAC_FRAMES = 1 << 36


def _read_tag(sound: soundfile.SoundFile) -> dict[str, Any]:
    """What `write_recording` left in the comment."""
    try:
        tag = json.loads(sound.comment)
        version = int(tag["ccqnet"])
        if version > TAG_VERSION:
            raise RecordingError(
                f"was written by a newer ccqnet (format {version}, not {TAG_VERSION}); upgrade ccqnet"
            )
        # An editor that resamples the file keeps the comment, whose rate is then stale.
        fresh = tag["rate_hz"] > 0 and max(1, round(tag["rate_hz"])) == sound.samplerate
        unit = tag["unit"] if isinstance(tag["unit"], str) else None
        return {"unit": unit, "rate_hz": tag["rate_hz"] if fresh else sound.samplerate}
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        return {}


def _data_chunk(file: OpenFile, stream: IO[bytes]) -> tuple[int, int]:
    """The offset of a WAV file's samples, and the bytes that it declares. libsndfile tells neither."""
    order, position, long_size = ">" if file.head.startswith(b"RIFX") else "<", 12, None
    for _ in range(1000):
        stream.seek(position)
        if len(header := stream.read(24)) < 8:
            break
        name, size = struct.unpack_from(f"{order}4sI", header)
        if name == b"ds64":
            long_size = int.from_bytes(header[16:], "little")
        if name == b"data":
            return position + 8, size if long_size is None else long_size
        position += 8 + size + size % 2
    return file.size, 0


def _samples_follow(file: OpenFile, stream: IO[bytes], end: int) -> bool:
    """Whether what follows the declared samples is neither another chunk, a tag, nor padding."""
    stream.seek(end)
    rest = stream.read(4096)
    if len(rest) < 16 or len(set(rest)) == 1 or re.match(rb"\0?(ID3|TAG|APETAGEX|RIFF|LIST|id3 )", rest):
        return False
    order = ">" if file.head.startswith(b"RIFX") else "<"
    chunks = (struct.unpack_from(f"{order}4sI", rest, padding) for padding in (0, 1))
    return not any(re.fullmatch(rb"[\w ]{4}", name) and size <= file.size - end for name, size in chunks)


def _check_byte_rate(file: OpenFile, sound: soundfile.SoundFile) -> None:
    """A header gives its rate twice: in samples and in bytes."""
    start = file.head.find(b"fmt ") + 8
    if file.head[:4] in (b"RIFF", b"RF64") and 8 < start < len(file.head) - 16:
        _, channels, rate_hz, byte_rate, frame_bytes = struct.unpack_from("<HHIIH", file.head, start)
        other_hz = byte_rate / max(frame_bytes, 1)
        # Many writers forget the channels, or leave the field empty.
        plain = sound.subtype.startswith(("PCM", "FLOAT", "DOUBLE")) and byte_rate
        if plain and all(abs(other_hz * factor / rate_hz - 1) > 0.01 for factor in (1, channels)):
            file.warn(f"states {rate_hz} Hz, which is used, but its bytes a second mean {other_hz:g} Hz")


def _open(file: OpenFile) -> soundfile.SoundFile:
    stream: Any = file.stack.enter_context(file.path.open("rb", buffering=0))
    offset, declared = _data_chunk(file, stream) if file.head[8:12] == b"WAVE" else (file.size, 0)
    held = file.size - offset
    if held < declared and declared not in _UNKNOWN_SIZES:
        file.cut_short("it", held, declared, "bytes")
    elif held > 0 == declared and not re.match(rb"LIST|id3 |JUNK|PEAK", file.head[offset : offset + 4]):
        file.warn(
            "was not closed by its recorder, so its header declares no samples; all that follow are read"
        )
        stream = _Patched(stream, offset - 4, b"\xff" * 4)
    elif held > declared > 0 and _samples_follow(file, stream, offset + declared):
        file.warn(
            f"holds {held:,} bytes of samples, but its header declares {declared:,}, as it does when "
            "a recorder stops without closing its file; all are read"
        )
        if file.head.startswith(b"RF64"):
            stream = _Patched(stream, _RF64_DATA_SIZE, held.to_bytes(8, "little"))
        elif held < 1 << 32:
            stream = _Patched(stream, offset - 4, b"\xff" * 4)
        else:
            raise RecordingError("is longer than the 4 GiB that a WAV header can declare; convert it to RF64")
    elif file.head.startswith(b"FORM"):
        end = 8 + int.from_bytes(file.head[4:8], "big")
        if _samples_follow(file, stream, end):
            file.warn(f"holds {file.size - end:,} bytes more than its header declares, which are left out")
    stream.seek(0)
    return file.stack.enter_context(
        soundfile.SoundFile(stream if isinstance(stream, _Patched) else file.path)
    )


class _Patched(io.RawIOBase):
    """A stream with a few bytes replaced."""

    def __init__(self, stream: io.RawIOBase, offset: int, patch: bytes) -> None:
        self._stream, self._offset, self._patch = stream, offset, patch

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._stream.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        start, count = self._stream.tell(), self._stream.readinto(buffer) or 0
        for position, byte in enumerate(self._patch, self._offset - start):
            if 0 <= position < count:
                memoryview(buffer)[position] = byte
        return count


def _flac_frames(file: OpenFile, declared: int) -> int:
    """How many frames decode. Only decoding shows that a FLAC file is cut short."""

    def fails(frame: int) -> bool:
        try:
            with soundfile.SoundFile(file.path) as sound:  # afresh: after an error, the decoder cannot seek
                sound.seek(frame)
        except soundfile.LibsndfileError:
            return True
        return False

    if not fails(declared - 1):
        return declared
    # soundfile seeks to the frame after each read, so that one must decode as well.
    count = max(0, bisect.bisect(range(min(declared, _MAX_FLAC_FRAMES)), False, key=fails) - 1)
    if declared < _MAX_FLAC_FRAMES:  # else the encoder did not know
        file.cut_short("it", count, declared)
    return count


def read_channels(file: OpenFile) -> list[FileChannel]:
    sound = _open(file)
    _check_byte_rate(file, sound)
    tag, frames = _read_tag(sound), sound.frames
    if sound.format == "FLAC":
        frames = _flac_frames(file, frames)

    def pieces(column: int) -> Iterator[Piece]:
        size = PIECE // sound.channels
        for start in range(0, frames, size):
            sound.seek(start)
            yield Piece(sound.read(min(size, frames - start), always_2d=True)[:, column])

    bits = re.fullmatch(r"PCM_[SU]?(\d+)", sound.subtype)
    full_scale = 1 - 2.0 ** (1 - int(bits[1])) if bits else None  # the largest code
    rate = Rate(float(tag.get("rate_hz", sound.samplerate)))
    return [
        FileChannel(str(i), partial(pieces, i), rate, tag.get("unit"), full_scale, length=frames)
        for i in range(sound.channels)
    ]
