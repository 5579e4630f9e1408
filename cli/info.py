"""`ccqnet info`: what a recording holds."""

import argparse
import json
import math
from typing import TYPE_CHECKING, Any

from ccqnet.cli.options import add_recording_options
from ccqnet.printable import printable

if TYPE_CHECKING:
    from ccqnet.readers.channel import FileChannel, OpenFile

_HEADINGS = (
    "index",
    "channel",
    "samples",
    "rate (Hz)",
    "length (s)",
    "unit",
    "rms",
    "peak",
    "gaps",
    "first values",
)
_CHECKED_PIECES, _LEAST_CHECKED = 64, 256


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a recording, or - for standard input")
    add_recording_options(parser, units=True)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _measure(channel: "FileChannel", factor: float) -> dict[str, Any]:
    import numpy as np

    first: list[float] = []
    samples = gaps = finite = 0
    squares = peak = 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        for piece, lost in channel.pieces():
            values = piece.astype(np.float64) * factor
            first += values[: 3 - len(first)].tolist()
            gaps += lost is not None and samples > 0
            samples += len(values)
            values = values[np.isfinite(values)]
            finite += len(values)
            squares += float(np.square(values).sum())
            peak = max(peak, float(np.abs(values).max(initial=0)))
    return {
        "samples": samples,
        "first": [_finite(value) for value in first],
        "rms": _finite(math.sqrt(squares / finite)) if finite else None,
        "peak": _finite(peak) if finite else None,
        "gaps": gaps,
        "not_finite": samples - finite,
    }


def _check_samples(file: "OpenFile", channel: "FileChannel", rate_hz: float | None) -> float | None:
    """Warn of values that are held or wrap around. Return the rate at which held ones change."""
    from itertools import islice

    import numpy as np

    from ccqnet.block import Block
    from ccqnet.dsp.held import HoldRemover, describe_hold
    from ccqnet.dsp.wrapping import WRAP_ADVICE, wraps
    from ccqnet.readers.names import is_beside_signal

    if is_beside_signal(channel.name, channel.unit):
        return None
    holds, ratio, index = HoldRemover(), 1.0, 0
    for piece, _ in islice(channel.pieces(), _CHECKED_PIECES):
        with np.errstate(all="ignore"):
            samples = piece.astype(np.float32)
            if len(samples) >= _LEAST_CHECKED and wraps(samples):
                file.warn(f"in {channel.name!r}, {WRAP_ADVICE}")
        holds.push(Block(samples, rate_hz or 1.0, index))
        ratio, index = max(ratio, holds.ratio), index + len(samples)
    if ratio == 1:
        return None
    if rate_hz is None:
        file.warn(
            f"in {channel.name!r}, each value comes {ratio:.3g} times: it is read faster than it updates"
        )
        return None
    file.warn(f"in {channel.name!r}, {describe_hold(rate_hz, ratio)}")
    return rate_hz / ratio


def _describe(file: "OpenFile", channel: "FileChannel", arguments: argparse.Namespace) -> dict[str, Any]:
    from ccqnet.readers.choice import rate_doubt, settle_rate, settle_unit

    for warning in channel.warnings:
        file.warn(warning)
    for note in channel.notes:
        file.note(note)
    rate_hz = settle_rate(file, channel, arguments.rate)
    if rate_hz is None:
        file.warn(f"{rate_doubt(channel)}; give the rate with --rate HZ")
    unit, factor = settle_unit(file, channel, arguments.unit, arguments.sensitivity)
    as_stored = arguments.unit is None and arguments.sensitivity is None
    described = {"index": file.channels.index(channel), "name": channel.name, "rate_hz": rate_hz}
    described |= {"unit": channel.unit if as_stored else unit} | _measure(channel, factor)
    return described | {"update_rate_hz": _check_samples(file, channel, rate_hz)}


def _print_table(name: str, kind: str, channels: list[dict[str, Any]]) -> None:
    def number(value: float | None, digits: int = 4) -> str:
        return "-" if value is None else f"{value:.{digits}g}"

    rows = [_HEADINGS] + [
        (
            str(channel["index"]),
            printable(channel["name"]),
            f"{channel['samples']:,}",
            number(channel["rate_hz"], 10) if channel["rate_hz"] else "unknown",
            number(channel["rate_hz"] and channel["samples"] / channel["rate_hz"], 6),
            printable(channel["unit"] or "-"),
            number(channel["rms"]),
            number(channel["peak"]),
            f"{channel['gaps']:,}",
            ", ".join(map(number, channel["first"])),
        )
        for channel in channels
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print(f"{printable(name)}: {kind}")
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def run(arguments: argparse.Namespace) -> None:
    from ccqnet.readers.choice import find_channel
    from ccqnet.readers.formats import open_file

    with open_file(arguments.file) as file:
        chosen = file.channels if arguments.channel is None else [find_channel(file, arguments.channel)]
        channels = [_describe(file, channel, arguments) for channel in chosen]
        for channel in channels:
            if channel["not_finite"]:
                file.warn(f"{channel['not_finite']:,} samples of {channel['name']!r} are NaN or infinite")
    if arguments.json:
        print(json.dumps({"format": file.format, "channels": channels, "warnings": file.warnings}, indent=2))
    else:
        _print_table(file.name, file.format, channels)
