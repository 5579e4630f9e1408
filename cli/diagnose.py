"""`ccqnet diagnose`: where the defect is, and the evidence."""

import argparse
import json
import logging
import re
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ccqnet.bearing import CATALOGUE
from ccqnet.cli import options
from ccqnet.errors import ConfigError
from ccqnet.printable import printable

if TYPE_CHECKING:
    from ccqnet.edge_runtime.judges.diagnosis import Finding

log = logging.getLogger(__name__)

_BLOCK = 65536


def _pairs(text: str) -> dict[str, float]:
    try:
        pairs = [part.split("=") for part in re.split(r"[,;\s]+", re.sub(r"\s*=\s*", "=", text)) if part]
        values = {name.lower(): float(value) for name, value in pairs}
    except ValueError:
        values = {}
    if not values or len(values) < len(pairs):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a list of name=number, with each name once and a point for decimals"
        )
    return values


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a recording, or - for standard input")
    speed = parser.add_mutually_exclusive_group(required=True)
    speed.add_argument("--rpm", type=options.positive, help="the shaft's speed, to within a few per cent")
    speed.add_argument(
        "--tachometer", metavar="NAME_OR_INDEX", help="a channel of FILE with the shaft's pulses"
    )
    parser.add_argument(
        "--pulses-per-turn", type=options.positive, metavar="N", help="of the tachometer (default: 1)"
    )
    bearing = parser.add_mutually_exclusive_group(required=True)
    bearing.add_argument("--bearing", metavar="TYPE", help=f"one of: {', '.join(CATALOGUE)}")
    bearing.add_argument(
        "--geometry",
        type=_pairs,
        metavar="SIZES",
        help="of another type, such as balls=9,ball_diameter=7.94,pitch_diameter=39.04,contact_angle_deg=0",
    )
    bearing.add_argument(
        "--orders",
        type=_pairs,
        help="strikes per shaft turn, such as inner=5.41,outer=3.58,ball=4.71,cage=0.4",
    )
    parser.add_argument(
        "--plot", type=Path, metavar="PICTURE", help="draw the envelope spectrum: .png, .svg or .pdf"
    )
    parser.add_argument("--json", action="store_true", help="write the finding and its evidence as JSON")
    options.add_recording_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from ccqnet.edge_runtime.common.settings import parse_table
    from ccqnet.edge_runtime.judges.diagnosis import DiagnosisSettings, plot
    from ccqnet.edge_runtime.offline.diagnosis import diagnose_blocks
    from ccqnet.readers import open_recording

    given = {key: getattr(arguments, key, None) for key in DiagnosisSettings.__struct_fields__}
    table = {key: value for key, value in given.items() if value is not None}
    (settings,) = parse_table(table, "diagnose", Path(), DiagnosisSettings)
    if arguments.plot:
        plot.check_plot(arguments.plot)
    if arguments.tachometer is not None and arguments.file == "-":
        raise ConfigError("--tachometer reads FILE twice, so it cannot be standard input; give a file")
    with ExitStack() as stack:
        vibration, *tachometer = (
            stack.enter_context(open_recording(arguments.file, rate_hz=arguments.rate, channel=channel))
            for channel in [
                arguments.channel,
                *([] if arguments.tachometer is None else [arguments.tachometer]),
            ]
        )
        if tachometer and tachometer[0].channel == vibration.channel:
            raise ConfigError(
                f"{arguments.file}: the vibration and the tachometer are the same channel; give --channel"
            )
        pulses = tachometer[0].blocks(_BLOCK) if tachometer else ()
        finding = diagnose_blocks(vibration.blocks(_BLOCK), settings, pulses, arguments.file)
    if arguments.plot and finding.spectrum:
        plot.save_plot(finding, printable(Path(arguments.file).name), arguments.plot)
    elif arguments.plot:
        log.warning("a flat signal has no spectrum, so %s was not written", arguments.plot)
    print(json.dumps(_as_json(finding)) if arguments.json else _as_text(finding, arguments.rpm))


def _as_json(finding: "Finding") -> dict[str, Any]:
    return {
        "finding": finding.finding,
        "confidence": round(finding.confidence, 4),
        "sentence": finding.sentence,
        "strikes": finding.strikes,
        "rpm": finding.rpm and round(finding.rpm, 1),
        "speed_confirmed": finding.speed_confirmed,
        "band_hz": finding.spectrum and [round(hz) for hz in finding.spectrum.band_hz],
        "evidence": {
            name: {
                "expected_hz": round(lines.expected_hz, 2),
                "found_hz": round(lines.found_hz, 2),
                "harmonics": lines.harmonics,
                "level_db": round(lines.level_db, 1),
                "probability": round(lines.probability, 4),
            }
            for name, lines in finding.evidence.items()
        },
    }


def _as_text(finding: "Finding", stated_rpm: float | None) -> str:
    if finding.spectrum is None:
        return finding.sentence
    source = "from the tachometer"
    if stated_rpm:
        source = (
            f"refined from {stated_rpm:g}"
            if finding.speed_confirmed
            else "as stated; no shaft line confirms it"
        )
    low_hz, high_hz = finding.spectrum.band_hz
    lines = [
        finding.sentence,
        "",
        f"speed {finding.rpm:.1f} rpm ({source}), band {low_hz:.0f}-{high_hz:.0f} Hz",
        "defect  expected Hz  harmonics seen  level dB  probability of strikes",
    ]
    for name, found in finding.evidence.items():
        harmonics = " ".join(map(str, found.harmonics)) or "-"
        lines.append(
            f"{name:6}  {found.expected_hz:11.1f}  {harmonics:14}  {found.level_db:8.0f}  "
            f"{found.probability:22.2f}"
        )
    return "\n".join(lines)
