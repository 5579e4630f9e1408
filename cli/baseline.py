"""`ccqnet baseline`: a rig's normal, from healthy recordings."""

import argparse
from pathlib import Path

from ccqnet.cli import options
from ccqnet.errors import ConfigError
from ccqnet.printable import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="recordings of healthy running, at each speed that is normal"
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
    options.add_recording_options(parser, units=True)


def run(arguments: argparse.Namespace) -> None:
    from ccqnet.edge_runtime.judges.baseline.learning import summary
    from ccqnet.edge_runtime.judges.baseline.stored import save_baseline
    from ccqnet.edge_runtime.judges.model.classifier import Classifier
    from ccqnet.edge_runtime.offline.learning import learn_from_recordings
    from ccqnet.readers.formats import SUFFIXES

    out: Path = arguments.out
    inputs = [Path(name) for name in (*arguments.files, arguments.model) if name]
    if out.is_dir() or (out.exists() and any(path.exists() and out.samefile(path) for path in inputs)):
        raise ConfigError(
            f"{out}: is a folder, or one of the inputs; give --out a name such as baseline.json"
        )
    # As in `baseline --out *.wav`, where the name after --out was forgotten.
    if out.exists() and out.suffix.lower() in (*SUFFIXES, ".onnx", ".toml"):
        raise ConfigError(
            f"{out}: is named as a recording, a model or a config, and is left as it is; "
            "give --out a name such as baseline.json"
        )
    classifier = Classifier(arguments.model) if arguments.model else None
    baseline = learn_from_recordings(
        arguments.files, classifier, arguments.stopped_below, **options.recording_options(arguments)
    )
    save_baseline(baseline, out)
    print(printable(f"{out}: {summary(baseline)}"))
