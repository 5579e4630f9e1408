"""`ccqnet diagnose`: where the defect is, and the evidence."""

import argparse
import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from ccqnet.cli import options
from ccqnet.errors import ConfigError
from ccqnet.printable import printable

if TYPE_CHECKING:
    from ccqnet.edge_runtime.judges.diagnosis import Finding

log = logging.getLogger(__name__)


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
    options.add_speed_range_option(parser)
    options.add_bearing_options(parser)
    parser.add_argument(
        "--plot", type=Path, metavar="PICTURE", help="draw the envelope spectrum: .png, .svg or .pdf"
    )
    parser.add_argument("--json", action="store_true", help="write the finding and its evidence as JSON")
    options.add_report_options(parser)
    options.add_recording_options(parser, units=True)


def run(arguments: argparse.Namespace) -> None:
    from ccqnet.edge_runtime.judges.diagnosis import plot
    from ccqnet.edge_runtime.offline.diagnosis import diagnose
    from ccqnet.edge_runtime.offline.reports import write_diagnosis_report

    request = options.report_request(arguments)
    if request and (arguments.file == "-" or Path(arguments.file).is_fifo()):
        raise ConfigError("--report reads FILE twice, so it cannot be a pipe; give a file")
    if arguments.plot:
        plot.check_plot(arguments.plot)
    finding = diagnose(
        arguments.file,
        arguments.rate,
        rpm=arguments.rpm,
        rpm_range=arguments.rpm_range,
        bearing=arguments.bearing,
        geometry=arguments.geometry,
        orders=arguments.orders,
        channel=arguments.channel,
        tachometer=arguments.tachometer,
        pulses_per_turn=arguments.pulses_per_turn or 1.0,
    )
    if arguments.plot and finding.spectrum:
        plot.save_plot(finding, printable(Path(arguments.file).name), arguments.plot)
    elif arguments.plot:
        log.warning("a flat signal has no spectrum, so %s was not written", arguments.plot)
    if request:
        reading = options.recording_options(arguments)
        write_diagnosis_report(request, finding, arguments.file, vars(arguments), reading)
        log.info("The report: %s", request.path)
    print(json.dumps(finding.as_json()) if arguments.json else _as_text(finding, arguments.rpm))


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
    ]
    if finding.evidence:
        lines.append("defect  expected Hz  harmonics seen  level dB  probability of damage")
    for name, found in finding.evidence.items():
        harmonics = " ".join(map(str, found.harmonics)) or "-"
        lines.append(
            f"{name:6}  {found.expected_hz:11.1f}  {harmonics:14}  {found.level_db:8.0f}  "
            f"{found.probability:21.2f}"
        )
    return "\n".join(lines)
