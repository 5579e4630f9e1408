"""`ccqnet export`: from a run to one ONNX file."""

import argparse
from pathlib import Path

from ccqnet.errors import require


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="RUN", help="the --out folder of `ccqnet train`")
    parser.add_argument("--out", type=Path, required=True, metavar="M.onnx", help="the model file to write")
    parser.add_argument(
        "--int8",
        action="store_true",
        help="quantise, for a smaller file; refused if it costs over half a point of validation accuracy",
    )


def run(arguments: argparse.Namespace) -> None:
    for module in ("torch", "onnx", "safetensors"):
        require(module, "train", "exporting")
    from ccqnet.export import export_model

    card = export_model(arguments.folder, arguments.out, int8=arguments.int8)
    checks = card.scores["export"]
    print(
        f"wrote {arguments.out} ({arguments.out.stat().st_size / 1000:,.0f} kB, {len(card.labels)} classes)"
    )
    within = f"the float graph is within {checks['difference_from_pytorch']:.1e} of PyTorch"
    if card.tracking:
        print(f"on {checks['windows']} validation readings {within}")
        print("it needs the shaft's speed: --rpm, a data set's rpm column, or a source's rpm or tachometer")
    else:
        print(
            f"on {checks['windows']} validation windows {within}, and a stream gives the same label on "
            f"{100 * checks['stream_agreement']:.1f} %"
        )
    if arguments.int8:
        print(f"int8 loses {100 * max(checks['int8_accuracy_loss'], 0):.2f} points")
