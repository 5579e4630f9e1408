"""`ccqnet classify`: the daemon's pipeline on a recording."""

import argparse
import logging
import sys
from collections import Counter
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from ccqnet.card import HOP, UNKNOWN, WINDOW
from ccqnet.cli import options
from ccqnet.errors import ConfigError, RecordingError
from ccqnet.printable import printable

if TYPE_CHECKING:
    from ccqnet.edge_runtime.common.verdict import Verdict
    from ccqnet.edge_runtime.judges.model.classifier import Classifier

log = logging.getLogger(__name__)

# Long enough to fill the model's batch, short enough to keep memory small.
_BLOCK_WINDOWS = 2048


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
    parser.epilog = "Give --model, --baseline or both."


def run(arguments: argparse.Namespace) -> None:
    if not arguments.model and arguments.baseline is None:
        raise ConfigError(
            "nothing to judge the signal by; give --model (a file, or cwru or demo), --baseline or both, "
            "or try `ccqnet diagnose`, which needs neither"
        )
    from ccqnet.edge_runtime.judges.model.classifier import Classifier

    classifier = Classifier(arguments.model) if arguments.model else None
    if _classify(arguments, classifier):
        return
    needed = (
        f"{classifier.card.window / classifier.card.rate_hz:.3f} s" if classifier else f"{WINDOW} samples"
    )
    # Snapshots may be too short for the model's window, and yet long enough for a baseline's.
    if classifier and arguments.baseline and arguments.file != "-" and _classify(arguments, None):
        log.warning("no part of the recording lasts the model's %s, so the baseline alone judged it", needed)
        return
    raise RecordingError(
        f"{arguments.file}: is shorter than one window, which takes {needed} without a gap; "
        "record for longer, or check the rate"
    )


def _classify(arguments: argparse.Namespace, classifier: "Classifier | None") -> bool:
    """Write the verdicts, and tell whether there were any."""
    from ccqnet.edge_runtime.offline.classification import verdicts_of
    from ccqnet.readers import open_recording

    with open_recording(arguments.file, **options.recording_options(arguments)) as recording:
        blocks = recording.blocks(_BLOCK_WINDOWS * min(arguments.hop, HOP))
        verdicts = verdicts_of(blocks, classifier, arguments.baseline, arguments.hop, arguments.file)
        first = next(verdicts, None)
        if first is None:
            return False
        if classifier and (caveat := classifier.caveat()):
            log.info("%s", caveat)
        (_write_lines if arguments.format == "jsonl" else _write_summary)(chain([first], verdicts))
        return True


def _write_lines(verdicts: Iterable["Verdict"]) -> None:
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
        write(encode(line) + b"\n")


def _write_summary(verdicts: Iterable["Verdict"]) -> None:
    counts: Counter[str] = Counter()
    confidence: dict[str, float] = {}
    first_s: dict[str, float] = {}
    evidence = ""
    for verdict in verdicts:
        name = verdict.label or f"no verdict ({verdict.quality})"
        counts[name] += 1
        confidence[name] = confidence.get(name, 0.0) + verdict.confidence
        first_s.setdefault(name, verdict.start_s)
        evidence = verdict.evidence or evidence
    total = counts.total()
    width = max(len("verdict"), *(len(printable(name)) for name in counts))
    print(f"{'verdict':{width}}  windows    share  confidence  first at")
    for name, count in counts.most_common():
        mean = f"{confidence[name] / count:.2f}" if confidence[name] else "-"
        print(
            f"{printable(name):{width}}  {count:7}  {count / total:7.1%}  {mean:>10}  {first_s[name]:6.2f} s"
        )
    if evidence:
        print(f"latest evidence: {printable(evidence)}")
    elif counts[UNKNOWN] > total / 2:
        print(
            "Most of this signal is unlike anything that the model was trained on, so it names no fault.\n"
            "For another rig, use `ccqnet diagnose` or `ccqnet baseline`, or train a model of your own."
        )
