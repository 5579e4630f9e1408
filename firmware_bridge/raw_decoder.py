"""Bare binary samples. Nothing marks where one begins, so the decoder watches that they stay in step."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ccqnet.errors import SourceError
from ccqnet.firmware_bridge.decoding import Break, Decoder, Run

SampleType = Literal["int8", "uint8", "int16", "uint16", "int24", "int32", "float32"]
ByteOrder = Literal["little", "big"]

_JUDGED_SAMPLES = 256
# Read out of step, a low byte takes the place of a high one, and the signal jumps about this much more.
_ROUGHER = 8
# A loud signal has no room to jump that much more, but is then as rough as random bytes, which no machine is.
_ROUGHER_IF_RANDOM = 2
# While the samples' highest bytes keep to their range they are in step, and only one feed in this many is
# judged in full. A range that is nearly all 256 values says nothing.
_SCREENED_FEEDS, _WIDEST_RANGE = 32, 224


class RawDecoder(Decoder):
    def __init__(self, sample_type: SampleType, byte_order: ByteOrder, axes: int) -> None:
        self._type, self._order, self._axes = sample_type, byte_order, axes
        self.sample_bytes = 3 if sample_type == "int24" else np.dtype(sample_type).itemsize
        self._highest_byte = self.sample_bytes - 1 if byte_order == "little" else 0
        whole = "int32" if sample_type == "int24" else sample_type
        self._dtypes = {"little": np.dtype(whole).newbyteorder("<"), "big": np.dtype(whole).newbyteorder(">")}
        self.rejoin()

    def rejoin(self) -> None:
        self._rest = b""
        self._started = False
        self._cause: Break | None = None
        self._usual = b""  # the values of the highest byte
        self._screened = 0

    def feed(self, data: bytes) -> list[Run]:
        data = self._rest + data
        row = self.sample_bytes * self._axes
        if len(data) < (_JUDGED_SAMPLES + 1) * row:
            self._rest = data
            return []
        runs = []
        # The newest bytes tell, since all that follows a lost byte is out of step.
        newest = (len(data) // row - _JUDGED_SAMPLES - 1) * row
        highest = data[newest + self._highest_byte :: self.sample_bytes]
        self._screened += 1
        if self._screened < _SCREENED_FEEDS and not highest.translate(None, self._usual):
            pass
        elif shift := self._shift(data[newest:]):
            self._usual = b""
            if self._axes > 1:
                raise SourceError(
                    "the raw samples are out of step, and nothing tells which axis comes next; check "
                    'sample_type, byte_order and axes, or send format = "frames"'
                )
            self.damaged += self._started
            self._cause = "realigned" if self._started else None
            # Where the step was lost is not known, so what came before the judged part goes too.
            data = data[(newest if self._started else 0) + shift :]
        elif self._usual and self._screened < _SCREENED_FEEDS:
            self._usual = b""  # a byte may be lost so late that it shows only in the next feed
        else:
            self._usual, self._screened = self._range_of(data[self._highest_byte :: self.sample_bytes]), 0
        end = len(data) // row * row
        runs.append(Run(self._values(data[:end], self._order), self._cause))
        self._rest, self._started, self._cause = data[end:], True, None
        return runs

    def _range_of(self, highest: bytes) -> bytes:
        """The values that highest bytes like these take, with a margin."""
        if self._type == "float32":  # a sign, and an exponent that is small near each crossing of zero
            top = int((np.frombuffer(highest, "u1") & 0x7F).max())
            usual = [0, *range(max(top - 16, 1), min(top + 2, 0x80))]
            return bytes(usual + [value | 0x80 for value in usual])
        values = np.frombuffer(highest, "u1" if self._type.startswith("u") else "i1")
        low, high = int(values.min()), int(values.max())
        usual_range = range(low - (high - low) // 2, high + (high - low) // 2 + 1)
        return bytes(value % 256 for value in usual_range) if len(usual_range) <= _WIDEST_RANGE else b""

    def _values(self, data: bytes, order: ByteOrder) -> NDArray[Any]:
        if self._type != "int24":
            return np.frombuffer(data, self._dtypes[order]).reshape(-1, self._axes)
        padded = np.zeros((len(data) // 3, 4), np.uint8)
        padded[:, slice(1, 4) if order == "little" else slice(3)] = np.frombuffer(data, "u1").reshape(-1, 3)
        return (padded.view(self._dtypes[order]) >> 8).reshape(-1, self._axes)

    def _shift(self, data: bytes) -> int:
        """The bytes to skip to get in step. Raises `SourceError` if the other byte order fits better."""
        size = _JUDGED_SAMPLES * self.sample_bytes * self._axes
        present = self._roughness(data[:size], self._order, candidate=False)
        if self.sample_bytes == 1 or present < _ROUGHER:
            return 0
        rougher = _ROUGHER_IF_RANDOM if self._is_random(data[:size], present) else _ROUGHER
        shifted = [self._roughness(data[n : n + size], self._order) for n in range(1, self.sample_bytes)]
        other: ByteOrder = "big" if self._order == "little" else "little"
        # The order is judged once: later on, chance could favour it over the shift that a lost byte needs.
        swapped = np.inf if self._started else self._roughness(data[:size], other)
        if min(swapped, *shifted) * rougher >= present or self._is_saturated(data[:size]):
            return 0
        if swapped * rougher < present and swapped * 1.2 < min(shifted):
            raise SourceError(f'the raw samples are noise as they stand; set byte_order = "{other}"')
        if swapped * rougher < present:
            self.doubt = (
                "the raw stream was joined in the middle of a sample; "
                f'if this is said at every start, the cause is another: set byte_order = "{other}"'
            )
        return 1 + int(np.argmin(shifted)) if min(shifted) * rougher < present else 0

    def _is_saturated(self, data: bytes) -> bool:
        """A signal that swings between the type's limits would look calm out of step."""
        if self._type == "float32":
            return False
        span = 256**self.sample_bytes
        values, lowest = self._values(data, self._order), 0 if self._type.startswith("u") else -span // 2
        return bool(min(np.mean(values <= lowest + 1), np.mean(values >= lowest + span - 2)) > 0.1)

    def _is_random(self, data: bytes, roughness: float) -> bool:
        """Random values lie a third of their range apart. So may clipped ones, but those repeat."""
        if self._type == "float32" or not 0.27 < roughness / 256**self.sample_bytes < 0.4:
            return False
        values = self._values(data, self._order)
        return len(np.unique(values)) > 0.6 * values.size

    def _roughness(self, data: bytes, order: ByteOrder, *, candidate: bool = True) -> float:
        values = self._values(data, order)
        if self._type == "float32":
            # The share, in per cent, of exponents that no measurement has. Zero and NaN are honest values.
            bits = values.view(values.dtype.str.replace("f", "u"))
            exponent = bits >> 23 & 0xFF
            return 100 * float(
                np.mean((bits << 1 != 0) & (exponent != 255) & ((exponent < 80) | (exponent > 160)))
            )
        if candidate and values.min() >= 0 and values.max() < 256 ** (self.sample_bytes - 1):
            return np.inf  # the empty low byte of left-justified samples would pass for a high one
        steps = values[1:].astype(np.float32) - values[:-1]
        return float(np.abs(steps).sum()) / steps.size
