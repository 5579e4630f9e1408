"""Names the cause when a serial link gives no samples, or too few."""

from contextlib import suppress

from ccqnet.errors import SourceError
from ccqnet.firmware_bridge.decoding import Format
from ccqnet.firmware_bridge.frame_decoder import FrameDecoder
from ccqnet.firmware_bridge.text_decoder import MAX_LINE_BYTES, TextDecoder
from ccqnet.readers.line_shapes import LINES_TO_AGREE
from ccqnet.readers.lines import is_remark, read_line, without_framing

BITS_PER_BYTE = 10  # with its start and stop bit
_USUAL_BAUDS = (19200, 57600, 115200, 230400, 460800, 921600, 1000000, 2000000, 3000000, 4000000)
_TEXT = bytes(range(32, 127)) + b"\t\r\n"


def baud_too_slow(baud: int, rate_hz: float, bytes_per_sample: float) -> str | None:
    needed = rate_hz * bytes_per_sample * BITS_PER_BYTE
    if needed <= baud:
        return None
    enough = next((usual for usual in _USUAL_BAUDS if usual >= needed), None)
    fix = f"use {enough} or more" if enough else "use native USB, or send fewer axes"
    return f"{baud} baud cannot carry {rate_hz:g} samples/s; {fix}"


def guess_format(data: bytes) -> Format | None:
    frames = FrameDecoder()
    with suppress(SourceError):
        if not frames.feed(data) and not frames.awaits_descriptor and not frames.descriptor:
            return "text" if _is_text(data) and TextDecoder().feed(data) else None
    return "frames"


def undecodable(data: bytes, expected: Format, port: str, baud: int) -> str:
    """The cause and the fix, given the latest bytes in which no sample was found."""
    if not data:
        return f"nothing arrives on {port}; check the sensor's power and cable, and that it is sending"
    if (found := guess_format(data)) not in (None, expected):
        return f'the sensor sends {found}, not {expected}; set format = "{found}"'
    if found == "frames":
        return "frames arrive, but no new samples; check that the sensor's sampling runs"
    if _is_text(data):
        return _unread_text(without_framing(data.replace(b"\r", b"\n")))
    return (
        f"bytes arrive, but not as {expected}; the baud rate is probably wrong (baud = {baud} must match the "
        'sensor), or else the format (bare binary samples need format = "raw")'
    )


def _unread_text(text: bytes) -> str:
    lines = [line for line in text.split(b"\n") if line.strip()] or [b""]
    whole = lines[1:-1]
    numbered = [line for line in whole if read_line(line).numbers]
    if len(lines) == 1 and len(text) > MAX_LINE_BYTES:
        fix = f"end each sample with a line end, within {MAX_LINE_BYTES} bytes"
    elif len(numbered) < max(LINES_TO_AGREE, len(whole) / 2):
        fix = "print the samples as decimal numbers" if text.count(b"0x") > 8 else "check its firmware"
    elif all(map(is_remark, numbered)):
        fix = "lines that start with # are skipped, so print the samples without it"
    else:
        kinds = {read_line(line).key: line[:60].decode(errors="replace") for line in numbered}
        return (
            f"the sensor sends {len(kinds)} kinds of line in no steady order, such as "
            f"{' and '.join(map(repr, list(kinds.values())[:2]))}; print one sample a line, all lines alike, "
            "and start any other line with #"
        )
    last = lines[-1][-60:].decode(errors="replace")
    return f"the sensor sends text that is no stream of samples, ending in {last!r}; {fix}"


def _is_text(data: bytes) -> bool:
    if b"\n" in data:
        data = without_framing(data.replace(b"\r", b"\n"))
    return len(data.translate(None, _TEXT)) <= 0.05 * len(data)
