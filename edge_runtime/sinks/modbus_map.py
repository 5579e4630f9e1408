"""Where each tag stands among the Modbus registers. PLC programs rely on every number here."""

import math
import struct
from collections.abc import Sequence
from typing import Literal

from ccqnet.edge_runtime.common.tags import MAP_VERSION, Snapshot, Value, tag_values

WordOrder = Literal["high_first", "low_first"]

# Block 0 is the header and block n the n-th channel, so that an address reads as channel and offset.
BLOCK = 100
MAX_CHANNELS = 65536 // BLOCK - 1
NO_VALUE = 0xFFFF
# Has a different value in each byte, so that every wrong order of words or bytes shows.
TEST_FLOAT = 1234.567

FLAGS = {
    "valid": 1,
    "connected": 5,
    "bearing_alarm": 6,
    "unknown_alarm": 7,
    "sensor_alarm": 8,
    "link_alarm": 9,
    "unacknowledged": 10,
    "shelved": 11,
}
# A word's code is its position. New words go at the end.
CODES: dict[str, tuple[int, tuple[str | None, ...]]] = {
    "condition": (2, ("no_verdict", "healthy", "stopped", "unknown_condition", "bearing_fault")),
    "health": (3, (None, "ok", "maintenance_required", "out_of_specification", "function_check", "failure")),
    "quality": (
        4,
        (None, "ok", "non_finite", "flat", "stuck", "clipped", "drifting", "stopped", "overflow", "learning"),
    ),
    "alarm_state": (12, ("normal", "unacknowledged", "acknowledged", "returned_unacknowledged", "shelved")),
    "alarm_severity": (13, ("", "info", "low", "medium", "high", "critical")),
    "iso_zone": (16, (None, "A", "B", "C", "D")),
    "unit": (17, (None, "g", "m/s²", "V", "mm/s", "mg", "mm/s²", "in/s²", "m/s", "in/s", "mV")),
}
LABELS = {"alarm_label": 14, "label": 15}
# A label of the model has its position there, from 1. These are the labels that need no model.
FINDINGS = {"healthy": 1000, "inner": 1001, "outer": 1002, "ball": 1003, "cage": 1004, "unknown": 1005}
# The offset of the scaled integer, its scale, and the offset of the float.
NUMBERS = {
    "confidence": (20, 1000, 40),
    "fault_evidence": (21, 1000, 42),
    "novelty": (22, 100, 44),
    "departure": (23, 100, 46),
    "rms": (24, 1000, 48),
    "peak": (25, 100, 50),
    "crest_factor": (26, 100, 52),
    "kurtosis": (27, 100, 54),
    "velocity_rms_mm_s": (28, 100, 56),
    "rpm": (29, 1, 58),
}
RATE_HZ = 60
COUNTERS = {"verdict_count": 62, "lost_samples": 64}
NAME, NAME_BYTES = 76, 28
ACKNOWLEDGE, SET_RPM, SET_RPM_FLOAT = 90, 91, 92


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
    for tag, offset in FLAGS.items():
        block[offset] = int(bool(values[tag]))
    for tag, (offset, words) in CODES.items():
        block[offset] = words.index(values[tag]) if values[tag] in words else NO_VALUE
    for tag, offset in LABELS.items():
        block[offset] = _label_code(values[tag], status.labels)
    for tag, (offset, scale, float_offset) in NUMBERS.items():
        block[offset] = _scaled(values[tag], scale)
        block[float_offset : float_offset + 2] = _words("f", values[tag], order)
    block[RATE_HZ : RATE_HZ + 2] = _words("f", values["rate_hz"], order)
    for tag, offset in COUNTERS.items():
        block[offset : offset + 2] = _words("I", int(values[tag] or 0) & 0xFFFFFFFF, order)
    name = channel.encode()[:NAME_BYTES].decode(errors="ignore").encode().ljust(NAME_BYTES, b"\0")
    block[NAME : NAME + NAME_BYTES // 2] = struct.unpack(f">{NAME_BYTES // 2}H", name)
    block[SET_RPM] = _scaled(set_rpm, 1)
    block[SET_RPM_FLOAT : SET_RPM_FLOAT + 2] = _words("f", set_rpm, order)
    return block


def decode_write(offset: int, words: Sequence[int], order: WordOrder) -> tuple[str, float] | None:
    """The tag and value that one request writes, or None unless it covers exactly one writable tag."""
    if (offset, len(words)) == (SET_RPM_FLOAT, 2):
        ordered = words if order == "high_first" else words[::-1]
        return "set_rpm", struct.unpack(">f", struct.pack(">2H", *ordered))[0]
    tag = {(ACKNOWLEDGE, 1): "acknowledge", (SET_RPM, 1): "set_rpm"}.get((offset, len(words)))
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
