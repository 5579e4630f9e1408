"""Options and value types that several commands share."""

import argparse
import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ccqnet.bearing import CATALOGUE
from ccqnet.errors import ConfigError

if TYPE_CHECKING:
    from ccqnet.datasets.labelled import Entry
    from ccqnet.edge_runtime.offline.reports import ReportRequest


def positive(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number, such as 12000 or 2.5")
    return value


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)


def seed(text: str) -> int:
    if not text.isdecimal() or int(text) >= 2**63:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 to 2^63 - 1")
    return int(text)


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


def _sizes(text: str) -> dict[str, float]:
    return _pairs(f"balls={text}" if text.strip().isdecimal() else text)


def add_bearing_options(parser: argparse.ArgumentParser) -> None:
    bearing = parser.add_mutually_exclusive_group()
    bearing.add_argument("--bearing", metavar="TYPE", help=f"one of: {', '.join(CATALOGUE)}; or unknown")
    bearing.add_argument(
        "--geometry",
        type=_sizes,
        metavar="SIZES",
        help="of another type, such as balls=9,ball_diameter=7.94,pitch_diameter=39.04,contact_angle_deg=0; "
        "or only the count: balls=9",
    )
    bearing.add_argument(
        "--orders",
        type=_pairs,
        help="strikes per shaft turn, such as inner=5.41,outer=3.58,ball=4.71,cage=0.4",
    )


def _speeds(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, re.split(r"\s*(?:-|:|,|\.\.|to)\s*", text.strip()))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not two speeds, such as 600-1500") from None
    return low, high


def add_speed_range_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--rpm-range",
        type=_speeds,
        metavar="LOW-HIGH",
        help="where to track the speed in the vibration (default: 15 %% around --rpm)",
    )


def bearing_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The API's keywords, from a parser with the bearing options and --rpm."""
    return {key: getattr(arguments, key) for key in ("rpm", "bearing", "geometry", "orders")}


def add_recording_options(parser: argparse.ArgumentParser, *, units: bool = False) -> None:
    group = parser.add_argument_group("reading a recording")
    group.add_argument("--rate", type=positive, metavar="HZ", help="sample rate, where the file states none")
    group.add_argument(
        "--channel",
        metavar="NAME_OR_INDEX",
        help="the channel to read, where there are several; 0 is the first",
    )
    if units:
        group.add_argument(
            "--unit", help="unit of the samples, where the file states none, such as g, m/s2, V or mV"
        )
        group.add_argument(
            "--sensitivity", type=positive, metavar="MV_PER_G", help="the sensor's, to turn volts into g"
        )


def recording_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `read_recording`, from a parser with the recording options and their units."""
    return {
        "rate_hz": arguments.rate,
        "channel": arguments.channel,
        "unit": arguments.unit,
        "sensitivity_mv_per_g": arguments.sensitivity,
    }


def add_report_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the report")
    group.add_argument("--report", type=Path, metavar="R.html", help="write a report to print and sign")
    group.add_argument("--machine", metavar="NAME", help="its title (default: the file's name)")
    group.add_argument(
        "--machine-class",
        metavar="CLASS",
        help="for its ISO 20816 zone: medium-rigid, medium-flexible, large-rigid or large-flexible",
    )


def report_request(arguments: argparse.Namespace) -> "ReportRequest | None":
    from ccqnet.edge_runtime.offline.reports import ReportRequest

    if arguments.report is None and (arguments.machine or arguments.machine_class):
        raise ConfigError("--machine and --machine-class describe a report; add --report R.html")
    return arguments.report and ReportRequest(arguments.report, arguments.machine, arguments.machine_class)


def add_model_option(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    parser.add_argument(
        "--model", required=required, help="an exported .onnx file, or a bundled name: cwru, demo"
    )


def find_trained(model: str) -> Path:
    """A run's folder, a model's file, or a bundled model."""
    from ccqnet.edge_runtime.judges.classifier import find_model

    return Path(model) if Path(model).exists() else find_model(model)


def add_dataset_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "dataset",
        type=Path,
        metavar="DATASET",
        help="a folder with a subfolder for each class, or a dataset.csv or its folder",
    )


def read_entries(arguments: argparse.Namespace) -> "list[Entry]":
    from ccqnet.datasets.labelled import read_dataset

    return read_dataset(arguments.dataset, rate_hz=arguments.rate, channel=arguments.channel)


def add_device_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the hardware")
    group.add_argument(
        "--device",
        choices=["auto", "cpu", "cuda", "mps"],
        default="auto",
        help="where to train (default: a GPU, if there is one)",
    )
    group.add_argument(
        "--precision",
        choices=["auto", "fp32", "bf16"],
        default="auto",
        help="of the training steps (default: bf16 on CUDA, else fp32)",
    )
