"""The frames of the wire protocol, and the sensor's side of it. docs/firmware.md specifies them."""

import math
import struct
import zlib
from dataclasses import dataclass

import numpy as np
from cobs import cobs
from numpy.typing import NDArray

VERSION = 1
INDEX_MODULUS = 2**32
MAX_AXES = 8
MAX_FRAME_BYTES = 4200  # between two delimiters: 4096 bytes of samples, and their wrapping
SAMPLE_BYTES_PER_FRAME = 480
FRAMES_PER_DESCRIPTOR = 16

_DESCRIPTOR, _DATA = 1, 2
_OVERRUN = 0x01
_HEADER = struct.Struct("<BBHB")  # version, kind, boot id, layout
_DESCRIPTOR_FIELDS = struct.Struct("<IfI")  # rate in mHz, scale, range in counts
_DATA_FIELDS = struct.Struct("<BI")  # flags, index
_CRC_BYTES = 4


class DamagedFrame(ValueError):
    """The bytes between two delimiters are no frame."""


class UnusableFrame(ValueError):
    """A frame arrived as it was sent, but cannot be used. The message names the cause and the fix."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Descriptor:
    rate_hz: float
    axes: int = 1
    sample_bytes: int = 2
    scale: float = 1.0  # units per count
    range_counts: int = 0  # the magnitude at which the converter saturates; 0 where it is not known
    unit: str = ""
    device_id: str = ""
    boot_id: int = 0

    @property
    def layout(self) -> int:
        return self.sample_bytes << 4 | self.axes


@dataclass(frozen=True, slots=True)
class DataFrame:
    boot_id: int
    layout: int
    overrun: bool
    index: int
    counts: NDArray[np.integer]  # [n, axes]
    crc: int


def wrap(body: bytes) -> bytes:
    # A delimiter on both sides, so that damage to one frame never costs its neighbour.
    return b"\0" + bytes(cobs.encode(body + zlib.crc32(body).to_bytes(_CRC_BYTES, "little"))) + b"\0"


def parse_frame(encoded: bytes) -> Descriptor | DataFrame | None:
    """Parse the bytes between two delimiters. None for a kind of frame that this version does not know."""
    try:
        frame = cobs.decode(encoded)
    except cobs.DecodeError as error:
        raise DamagedFrame from error
    body, crc = frame[:-_CRC_BYTES], int.from_bytes(frame[-_CRC_BYTES:], "little")
    if len(body) < _HEADER.size or zlib.crc32(body) != crc:
        raise DamagedFrame
    version, kind, boot_id, layout = _HEADER.unpack_from(body)
    if version != VERSION:
        raise UnusableFrame(
            f"the sensor speaks version {version} of the wire protocol and this ccqnet version {VERSION}; "
            "upgrade ccqnet, or build the firmware with this version's library"
        )
    if kind not in (_DESCRIPTOR, _DATA):
        return None
    sample_bytes, axes = layout >> 4, layout & 15
    try:
        if sample_bytes not in (2, 4) or not 1 <= axes <= MAX_AXES:
            raise ValueError(f"{axes} axes of {sample_bytes} bytes")
        if kind == _DESCRIPTOR:
            return _parse_descriptor(body[_HEADER.size :], boot_id, axes, sample_bytes)
        flags, index = _DATA_FIELDS.unpack_from(body, _HEADER.size)
        counts = np.frombuffer(body, f"<i{sample_bytes}", offset=_HEADER.size + _DATA_FIELDS.size)
        return DataFrame(boot_id, layout, bool(flags & _OVERRUN), index, counts.reshape(-1, axes), crc)
    except (ValueError, struct.error) as error:
        raise UnusableFrame(
            f"the sensor sends malformed frames ({error}); check its firmware against docs/firmware.md"
        ) from error


def _parse_descriptor(fields: bytes, boot_id: int, axes: int, sample_bytes: int) -> Descriptor:
    rate_millihertz, scale, range_counts = _DESCRIPTOR_FIELDS.unpack_from(fields)
    if not rate_millihertz or not scale or not math.isfinite(scale):
        raise ValueError(f"a rate of {rate_millihertz / 1000:g} Hz and a scale of {scale:g}")
    unit, device_id, _ = fields[_DESCRIPTOR_FIELDS.size :].split(b"\0", 2)
    return Descriptor(
        rate_hz=rate_millihertz / 1000,
        axes=axes,
        sample_bytes=sample_bytes,
        scale=scale,
        range_counts=range_counts,
        unit=unit.decode(errors="replace"),
        device_id=device_id.decode(errors="replace"),
        boot_id=boot_id,
    )


class FrameEncoder:
    """Turns counts into frames, byte for byte as the C library does."""

    def __init__(self, descriptor: Descriptor, first_index: int = 0) -> None:
        self.descriptor = descriptor
        self.samples_per_frame = SAMPLE_BYTES_PER_FRAME // (descriptor.axes * descriptor.sample_bytes)
        self._index = first_index
        self._frames = 0
        self._overrun = False

    def skip(self, count: int, *, overrun: bool = True) -> None:
        """Leave out samples that were taken but cannot be sent."""
        self._index += count
        self._overrun |= overrun

    def encode(self, counts: NDArray[np.integer]) -> bytes:
        """Frames for `counts` [n, axes]. The last is short unless n is a multiple of `samples_per_frame`."""
        frames = []
        for start in range(0, len(counts), self.samples_per_frame):
            if self._frames % FRAMES_PER_DESCRIPTOR == 0:
                frames.append(self._descriptor_frame())
            part = counts[start : start + self.samples_per_frame].astype(f"<i{self.descriptor.sample_bytes}")
            fields = _DATA_FIELDS.pack(_OVERRUN * self._overrun, self._index % INDEX_MODULUS)
            frames.append(wrap(self._header(_DATA) + fields + part.tobytes()))
            self._index += len(part)
            self._frames += 1
            self._overrun = False
        return b"".join(frames)

    def _header(self, kind: int) -> bytes:
        return _HEADER.pack(VERSION, kind, self.descriptor.boot_id, self.descriptor.layout)

    def _descriptor_frame(self) -> bytes:
        sensor = self.descriptor
        fields = _DESCRIPTOR_FIELDS.pack(round(sensor.rate_hz * 1000), sensor.scale, sensor.range_counts)
        return wrap(self._header(_DESCRIPTOR) + fields + f"{sensor.unit}\0{sensor.device_id}\0".encode())
