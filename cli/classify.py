"""`ccqnet classify`: the daemon's pipeline on a recording."""

import argparse
import math
import sys
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from ccqnet.card import HOP, UNKNOWN
from ccqnet.cli import options
from ccqnet.printable import printable

if TYPE_CHECKING:
    from ccqnet.edge_runtime.common.verdict import Verdict


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a recording, or - for standard input")
    options.add_model_option(parser, required=False)
    parser.add_argument(
        "--baseline", type=Path, metavar="BASELINE", help="this rig's normal, from `ccqnet baseline`"
    )
    parser.add_argument(
        "--hop", type=options.count, default=HOP, metavar="N", help="samples between windows (default: 512)"
    )
    parser.add_argument(
        "--format",
        choices=("summary", "jsonl"),
        default="summary",
        help="a count of each verdict (the default), or a line of JSON for each window",
    )
    options.add_recording_options(parser, units=True)
    parser.add_argument("--rpm", type=options.positive, help="the shaft's speed, to within a few per cent")
    options.add_speed_range_option(parser)
    options.add_bearing_options(parser)
    parser.epilog = "Give --model, --baseline, a bearing with --rpm, or several of them."


def run(arguments: argparse.Namespace) -> None:
    from ccqnet.edge_runtime.offline.classification import judges_of, verdicts_on

    model, settings = judges_of(
        arguments.model or None,
        arguments.baseline,
        rpm_range=arguments.rpm_range,
        **options.bearing_options(arguments),
    )
    lines = arguments.format == "jsonl"
    reading = options.recording_options(arguments) | {"bar": not (lines and sys.stdout.isatty())}
    verdicts = verdicts_on(arguments.file, model, settings, arguments.hop, **reading)
    if lines:
        _write_lines(verdicts, with_speed=bool(arguments.rpm or arguments.rpm_range))
    else:
        _write_summary(verdicts)


def _write_lines(verdicts: Iterable["Verdict"], *, with_speed: bool) -> None:
    from msgspec.json import Encoder

    encode, write = Encoder().encode, sys.stdout.buffer.write
    for verdict in verdicts:
        line = {
            "start_s": round(verdict.start_s, 6),
            "label": verdict.label,
            "confidence": round(verdict.confidence, 6),
            "quality": verdict.quality,
            "novel": verdict.novel,
            "novelty": verdict.novelty and round(verdict.novelty, 4),
            "departure": verdict.departure and round(verdict.departure, 4),
            "evidence": verdict.evidence,
        }
        if with_speed:
            line |= {"rpm": verdict.rpm and round(verdict.rpm, 1), "cause": verdict.cause}
        write(encode(line) + b"\n")


def _write_summary(verdicts: Iterable["Verdict"]) -> None:
    counts: Counter[str] = Counter()
    confidence: dict[str, float] = {}
    first_s: dict[str, float] = {}
    evidence, waiting, slowest, fastest = "", "", math.inf, 0.0
    causes: Counter[str] = Counter()
    reasons: dict[str, str] = {}
    for verdict in verdicts:
        name = verdict.label or f"no verdict ({verdict.quality})"
        counts[name] += 1
        confidence[name] = confidence.get(name, 0.0) + verdict.confidence
        first_s.setdefault(name, verdict.start_s)
        # What a judge waited for is no news once there is a verdict.
        if verdict.quality == "learning":
            waiting = verdict.evidence
        else:
            evidence, waiting = verdict.evidence or evidence, ""
        if verdict.rpm:
            slowest, fastest = min(slowest, verdict.rpm), max(fastest, verdict.rpm)
        if verdict.cause:
            causes[verdict.cause] += 1
            reasons[verdict.cause] = verdict.evidence
    total = counts.total()
    width = max(len("verdict"), *(len(printable(name)) for name in counts))
    print(f"{'verdict':{width}}  windows    share  confidence  first at")
    for name, count in counts.most_common():
        mean = f"{confidence[name] / count:.2f}" if confidence[name] else "-"
        print(
            f"{printable(name):{width}}  {count:7}  {count / total:7.1%}  {mean:>10}  {first_s[name]:6.2f} s"
        )
    if fastest:
        print(f"speed, as tracked: {slowest:.0f} to {fastest:.0f} rpm")
    for cause, count in causes.most_common():
        print(f"{count / total:.0%} of the windows are {reasons[cause]}")
    evidence = waiting or evidence
    if evidence in reasons.values():
        return
    if evidence:
        print(f"latest evidence: {printable(evidence)}")
    elif counts[UNKNOWN] > total / 2:
        print(
            "Most of this signal is unlike anything that the model was trained on, so it names no fault.\n"
            "For another rig, use `ccqnet diagnose` or `ccqnet baseline`, or train a model of your own."
        )
