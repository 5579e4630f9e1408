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
    return described | {"unit": channel.unit if as_stored else unit} | _measure(channel, factor)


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
