"""`ccqnet train`: from labelled recordings to a run that `export` can take."""

import argparse
import shlex
from pathlib import Path

from ccqnet.cli import options
from ccqnet.errors import require
from ccqnet.printable import printable

_SETTINGS = (
    "recipe", "channel", "healthy", "imbalance", "seed", "steps", "learning_rate", "device", "precision",
    "overwrite", "bearing", "geometry", "orders", "rpm",
)  # fmt: skip


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_dataset_argument(parser)
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("run"),
        metavar="RUN",
        help="the run's folder (default: run); an unfinished run in it goes on",
    )
    parser.add_argument("--overwrite", action="store_true", help="start afresh, and replace the run in --out")
    parser.add_argument(
        "--healthy", metavar="LABEL", help="the healthy class, where its name does not say so"
    )
    parser.add_argument("--init", metavar="MODEL_OR_RUN", help="fine-tune this model, run or bundled name")

    options.add_bearing_options(parser)
    parser.add_argument(
        "--rpm", type=options.positive, help="the shaft's speed, where the data set states none"
    )
    parser.epilog = "With the bearing and the speeds, the model carries over to other bearings and speeds."

    recipe = parser.add_argument_group("the recipe")
    recipe.add_argument(
        "--recipe",
        choices=["default", "paper"],
        default="default",
        help="default is the one to deploy; paper is the published one",
    )
    recipe.add_argument(
        "--imbalance",
        type=options.positive,
        metavar="R",
        help="train on only 500 healthy windows and 500/R of each fault",
    )
    recipe.add_argument(
        "--seed", type=options.seed, default=0, metavar="N", help="the same seed repeats a run (default: 0)"
    )
    recipe.add_argument(
        "--steps", type=options.count, metavar="N", help="training steps (default: the recipe's)"
    )
    recipe.add_argument(
        "--learning-rate", type=options.positive, metavar="RATE", help="its peak (default: the recipe's)"
    )
    options.add_device_options(parser)
    options.add_recording_options(parser)


def run(arguments: argparse.Namespace) -> None:
    metrics = require("ccqnet.training.scripting", "train", "training").train(
        arguments.dataset,
        arguments.out,
        rate_hz=arguments.rate,
        init=options.find_trained(arguments.init) if arguments.init else None,
        **{key: getattr(arguments, key) for key in _SETTINGS},
    )
    if not metrics:  # under torchrun, the first process reports for all
        return
    from ccqnet.training.report import left_out_title

    test = metrics["test"]
    for title, scores in (*((left_out_title(s), s) for s in metrics.get("left_out", ())), ("test", test)):
        print(
            f"{printable(title)}: accuracy {scores['accuracy']:.4f}, macro F1 {scores['macro_f1']:.4f}, "
            f"MCC {scores['mcc']:.4f}"
        )
    if "false_alarm_rate" in test:
        print(f"healthy windows taken for a fault: {test['false_alarm_rate']:.4f}")
    print(f"report: {arguments.out / 'report.html'}")
    print(f"next: ccqnet export {shlex.quote(str(arguments.out))} --out model.onnx")
