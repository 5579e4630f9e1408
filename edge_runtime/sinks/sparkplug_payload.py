"""The part of Sparkplug B's protobuf payload that an edge node with scalar metrics needs."""

import struct
from collections.abc import Iterable, Iterator

from ccqnet.edge_runtime.common.tags import Value

# Field numbers, by message.
PAYLOAD_TIMESTAMP, PAYLOAD_METRIC, PAYLOAD_SEQ = 1, 2, 3
NAME, TIMESTAMP, DATATYPE, IS_NULL, PROPERTIES = 1, 3, 4, 7, 9
INT_VALUE, LONG_VALUE, FLOAT_VALUE, DOUBLE_VALUE, BOOLEAN_VALUE, STRING_VALUE = range(10, 16)
PROPERTY_KEY, PROPERTY_VALUE = 1, 2
PROPERTY_TYPE, PROPERTY_INT = 1, 3
# Protobuf's wire types.
VARINT, FIXED64, SIZED, FIXED32 = 0, 1, 2, 5

INT8, INT16, INT32, INT64 = 1, 2, 3, 4
DATATYPES = {int: INT64, float: 9, bool: 11, str: 12}
SIGN_BITS = {INT8: 7, INT16: 15, INT32: 31, INT64: 63}
QUALITY_BAD, QUALITY_GOOD = 0, 192


def _varint(number: int) -> bytes:
    encoded = bytearray()
    while number > 0x7F:
        encoded.append(number & 0x7F | 0x80)
        number >>= 7
    encoded.append(number)
    return bytes(encoded)


def _number(field: int, number: int) -> bytes:
    return _varint(field << 3 | VARINT) + _varint(number & (1 << 64) - 1)


def _sized(field: int, content: bytes) -> bytes:
    return _varint(field << 3 | SIZED) + _varint(len(content)) + content


def _quality(code: int) -> bytes:
    value = _number(PROPERTY_TYPE, INT32) + _number(PROPERTY_INT, code)
    return _sized(PROPERTIES, _sized(PROPERTY_KEY, b"Quality") + _sized(PROPERTY_VALUE, value))


_GOOD = _quality(QUALITY_GOOD)
_NULL = _number(IS_NULL, 1) + _quality(QUALITY_BAD)
_FLOAT_KEY = _varint(FLOAT_VALUE << 3 | FIXED32)


class Metric:
    """A metric's name and type, encoded once."""

    def __init__(self, name: str, kind: type) -> None:
        self._kind = kind
        self._head = _sized(NAME, name.encode()) + _number(DATATYPE, DATATYPES[kind])

    def encode(self, value: Value) -> bytes:
        if value is None:
            return self._head + _NULL
        if self._kind is float:
            return self._head + _GOOD + _FLOAT_KEY + struct.pack("<f", value)
        if isinstance(value, str):
            return self._head + _GOOD + _sized(STRING_VALUE, value.encode(errors="replace"))
        return self._head + _GOOD + _number(BOOLEAN_VALUE if self._kind is bool else LONG_VALUE, int(value))


def encode_payload(metrics: Iterable[bytes], time_ms: int, seq: int | None) -> bytes:
    stamp = _number(TIMESTAMP, time_ms)
    body = b"".join(_sized(PAYLOAD_METRIC, metric + stamp) for metric in metrics)
    return _number(PAYLOAD_TIMESTAMP, time_ms) + body + (b"" if seq is None else _number(PAYLOAD_SEQ, seq))


def decode_payload(payload: bytes) -> list[tuple[str, Value]]:
    """The names and values of a command's metrics. Raises `ValueError` if it is no payload."""
    try:
        return [
            _decode_metric(content)
            for key, content in _fields(payload)
            if key == (PAYLOAD_METRIC, SIZED) and isinstance(content, bytes)
        ]
    except (IndexError, struct.error) as error:
        raise ValueError("the payload is cut short") from error


def _decode_metric(metric: bytes) -> tuple[str, Value]:
    numbers, contents = {}, {}
    for (field, _), content in _fields(metric):
        if isinstance(content, int):
            numbers[field] = content
        else:
            contents[field] = content
    value: Value = None
    if numbers.get(IS_NULL):
        pass
    elif BOOLEAN_VALUE in numbers:
        value = bool(numbers[BOOLEAN_VALUE])
    elif (whole := numbers.get(INT_VALUE, numbers.get(LONG_VALUE))) is not None:
        sign = 1 << SIGN_BITS.get(numbers.get(DATATYPE, 0), 64)
        value = (whole & sign - 1) - (whole & sign)
    elif FLOAT_VALUE in contents:
        (value,) = struct.unpack("<f", contents[FLOAT_VALUE])
    elif DOUBLE_VALUE in contents:
        (value,) = struct.unpack("<d", contents[DOUBLE_VALUE])
    elif STRING_VALUE in contents:
        value = contents[STRING_VALUE].decode()
    return contents.get(NAME, b"").decode(), value


def _fields(message: bytes) -> Iterator[tuple[tuple[int, int], int | bytes]]:
    position = 0
    while position < len(message):
        key, position = _read_varint(message, position)
        field, wire = divmod(key, 8)
        if wire == VARINT:
            number, position = _read_varint(message, position)
            yield (field, wire), number
            continue
        if wire == SIZED:
            size, position = _read_varint(message, position)
        elif wire in (FIXED32, FIXED64):
            size = 4 if wire == FIXED32 else 8
        else:
            raise ValueError("the payload is not protobuf")
        if position + size > len(message):
            raise ValueError("the payload is cut short")
        yield (field, wire), message[position : position + size]
        position += size


def _read_varint(message: bytes, start: int) -> tuple[int, int]:
    number = 0
    for index in range(10):
        number |= (message[start + index] & 0x7F) << 7 * index
        if message[start + index] < 0x80:
            return number, start + index + 1
    raise ValueError("the payload is not protobuf")
