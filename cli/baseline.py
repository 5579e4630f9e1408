"""`ccqnet baseline`: a rig's normal, from healthy recordings."""

import argparse
from pathlib import Path

from ccqnet.cli import options
from ccqnet.printable import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="recordings of healthy running, at each speed that is normal; or a data set",
    )
    parser.add_argument(
        "--out", required=True, type=Path, metavar="BASELINE", help="the file to write, such as baseline.json"
    )
    parser.add_argument(
        "--model", help="an exported .onnx file to try on them; if it is at home on this rig, it names faults"
    )
    parser.add_argument(
        "--stopped-below",
        type=options.positive,
        metavar="RMS",
        help="the machine is stopped below this, in the signal's unit (default: judged by its sound)",
    )
    parser.add_argument("--rpm", type=options.positive, help="the shaft's speed, where no data set gives it")
    options.add_speed_range_option(parser)
    options.add_recording_options(parser, units=True)
    parser.epilog = (
        "A file of two or three axes, or --channel all, gives each axis its own normal, in one file."
    )


def run(arguments: argparse.Namespace) -> None:
    from ccqnet.edge_runtime.offline.learning import learn_baseline

    learnt = learn_baseline(
        arguments.files,
        arguments.out,
        model=arguments.model,
        stopped_below=arguments.stopped_below,
        rpm=arguments.rpm,
        rpm_range=arguments.rpm_range,
        **options.recording_options(arguments),
    )
    print(printable(f"{arguments.out}: {learnt}"))
