"""The Modbus registers of the tags, and those around them. PLC programs rely on every number here."""

import math
import struct
from collections.abc import Sequence
from typing import Literal

from ccqnet.edge_runtime.common.published import PUBLISHED
from ccqnet.edge_runtime.common.tags import MAP_VERSION, Snapshot, Value, tag_values

WordOrder = Literal["high_first", "low_first"]

# Block 0 is the header and block n the n-th channel, so that an address reads as channel and offset.
BLOCK = 100
MAX_CHANNELS = 65536 // BLOCK - 1
NO_VALUE = 0xFFFF
# Has a different value in each byte, so that every wrong order of words or bytes shows.
TEST_FLOAT = 1234.567

# A label of the model has its position there, from 1. These are the labels that need no model.
FINDINGS = {"healthy": 1000, "inner": 1001, "outer": 1002, "ball": 1003, "cage": 1004, "unknown": 1005}
FINDINGS |= {"damaged": 1006, "zone_c": 1007, "zone_d": 1008}
NAME, NAME_BYTES = 76, 28
WRITABLE = {"acknowledge": 90, "set_rpm": 91, "bearing_replaced": 94, "learn_normal": 95}
SET_RPM_FLOAT = 92


def header_block(snapshot: Snapshot, channel_blocks: int, order: WordOrder) -> list[int]:
    block = [0] * BLOCK
    running = snapshot.heartbeat > 0 and not snapshot.stale
    block[:5] = [snapshot.heartbeat & 0xFFFF, int(running), MAP_VERSION, channel_blocks, BLOCK]
    block[6:8] = _words("f", TEST_FLOAT, order)
    return block


def channel_block(snapshot: Snapshot, channel: str, set_rpm: float, order: WordOrder) -> list[int]:
    status = snapshot.statuses[channel]
    values = tag_values(status, snapshot.stale)
    block = [0] * BLOCK
    block[0] = snapshot.heartbeat & 0xFFFF
    for name, tag in PUBLISHED.items():
        value = values[name]
        if tag.wide is not None:
            wide = ("I", int(value or 0) & 0xFFFFFFFF) if tag.type is int else ("f", value)
            block[tag.wide : tag.wide + 2] = _words(*wide, order)
        if tag.register is None:
            continue
        if tag.codes:
            block[tag.register] = tag.codes.index(value) if value in tag.codes else NO_VALUE
        elif tag.type is str:
            block[tag.register] = _label_code(value, status.labels)
        else:
            block[tag.register] = _scaled(value, tag.scale)
    text = channel.encode()[:NAME_BYTES].decode(errors="ignore").encode().ljust(NAME_BYTES, b"\0")
    block[NAME : NAME + NAME_BYTES // 2] = struct.unpack(f">{NAME_BYTES // 2}H", text)
    block[WRITABLE["set_rpm"]] = _scaled(set_rpm, 1)
    block[SET_RPM_FLOAT : SET_RPM_FLOAT + 2] = _words("f", set_rpm, order)
    return block


def decode_write(offset: int, words: Sequence[int], order: WordOrder) -> tuple[str, float] | None:
    """The tag and value that one request writes, or None unless it covers exactly one writable tag."""
    if (offset, len(words)) == (SET_RPM_FLOAT, 2):
        ordered = words if order == "high_first" else words[::-1]
        return "set_rpm", struct.unpack(">f", struct.pack(">2H", *ordered))[0]
    tag = next((tag for tag, at in WRITABLE.items() if (at, 1) == (offset, len(words))), None)
    return (tag, words[0]) if tag else None


def _words(kind: str, value: Value, order: WordOrder) -> tuple[int, ...]:
    words = struct.unpack(">2H", struct.pack(f">{kind}", math.nan if value is None else value))
    return words if order == "high_first" else words[::-1]


def _scaled(value: Value, scale: int) -> int:
    return NO_VALUE if value is None else min(max(round(float(value) * scale), 0), NO_VALUE - 1)


def _label_code(label: Value, labels: tuple[str, ...]) -> int:
    if not isinstance(label, str) or not label:
        return 0
    return labels.index(label) + 1 if label in labels else FINDINGS.get(label, NO_VALUE)
