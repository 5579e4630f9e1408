"""`ccqnet evaluate`: a model's scores on a data set."""

import argparse
import json

from ccqnet.cli import options
from ccqnet.printable import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_dataset_argument(parser)
    options.add_model_option(parser)
    parser.add_argument("--json", action="store_true", help="print the scores as JSON")
    parser.add_argument(
        "--rpm", type=options.positive, help="the shaft's speed, where the data set states none"
    )
    options.add_bearing_options(parser)
    options.add_recording_options(parser)
    parser.epilog = "Every window counts, so use recordings that the model was not trained on."


def run(arguments: argparse.Namespace) -> None:
    from ccqnet.edge_runtime.offline.evaluation import evaluate

    given = {key: getattr(arguments, key) for key in ("channel", "rpm", "bearing", "geometry", "orders")}
    result = evaluate(arguments.dataset, arguments.model, rate_hz=arguments.rate, **given)
    if arguments.json:
        print(json.dumps(result))
        return
    classes = {printable(label): row for label, row in result["classes"].items()}
    width = max(len("class"), *map(len, classes))
    print(f"{'class':{width}}  windows   recall    novel  called healthy")
    for label, row in classes.items():
        print(
            f"{label:{width}}  {row['windows']:7}  {row['recall']:7.1%}  {row['novel']:7.1%}  "
            f"{row['called_healthy']:14.1%}"
        )
    print(f"\naccuracy {result['accuracy']:.4f}, macro F1 {result['macro_f1']:.4f}, MCC {result['mcc']:.4f}")
