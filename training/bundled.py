"""Trains the models that ship in the package: `python -m ccqnet.training.bundled cwru|demo --out RUN`."""

import argparse
import logging
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from ccqnet.bearing import Defect
from ccqnet.card import RATE_HZ
from ccqnet.datasets.labelled import Entry, read_dataset
from ccqnet.errors import CcqnetError
from ccqnet.readers import write_recording
from ccqnet.simulation import SimulatedBearing
from ccqnet.training.checkpoint import load_checkpoint, save_checkpoint
from ccqnet.training.default_recipe import DEFAULT
from ccqnet.training.run import train

CWRU_LOADS = ("0hp", "1hp", "2hp")
CWRU_RIG = (
    "It learnt the 6205 drive-end bearing of the Case Western Reserve University Bearing Data Center, from "
    "their recordings: faults at 0 to 2 hp, healthy at 0 hp."
)
DEMO_RIG = "It learnt ccqnet's simulated rig, a 6205 bearing near 1797 rpm, and no real machine."

_CWRU_SEED = 1  # the better of two on the validation windows
# The faults were taught at three loads and the healthy bearing at one, so its novelty limit is widened. The
# nearest window of another rig lies at 1.7 times the limit as calibrated.
_CWRU_HEALTHY_MARGIN = 1.3
_DEMO_DEFECTS: tuple[Defect | None, ...] = (None, "inner", "outer", "ball")
_DEMO_SEVERITIES = (0.25, 0.35, 0.5, 0.7, 1.0, 1.5, 2.5, 4.0)
_DEMO_SECONDS = 4
# At the rig's own speed the outer race strikes every seventh frame of the network, in step with it. That
# scatters the features more than any other speed does, so validation sets the novelty limits there.
_DEMO_SPEED_RANGES = (("train", 0), ("train", 0.05), ("validation", 0), ("test", 0), ("test", 0.05))


def simulate_dataset(folder: Path) -> list[Entry]:
    """Recordings of the demo rig, each from a simulation of its own, so that no two splits share one."""
    entries: list[Entry] = []
    rng = np.random.default_rng(0)
    for split, speed_range in _DEMO_SPEED_RANGES:
        for defect in _DEMO_DEFECTS:
            for severity in _DEMO_SEVERITIES:
                rpm = round(1797 * (1 + rng.uniform(-speed_range, speed_range)))
                bearing = SimulatedBearing(RATE_HZ, rpm, seed=1000 + len(entries))
                label = defect or "healthy"
                path = folder / f"{label}-{len(entries)}.wav"
                write_recording(
                    path, bearing.read(round(_DEMO_SECONDS * RATE_HZ), defect, severity), RATE_HZ, "g"
                )
                entries.append(Entry(path, label, rpm=rpm, split=split))
    return entries


def train_demo(out: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        entries = simulate_dataset(Path(folder))
        train(
            entries,
            out,
            recipe=replace(DEFAULT, steps=1200),
            name="demo",
            rig=DEMO_RIG,
            device="cpu",
            overwrite=True,
        )


def train_cwru(data: Path, out: Path) -> None:
    entries = [entry for load in CWRU_LOADS for entry in read_dataset(data / load)]
    recipe = replace(DEFAULT, steps=DEFAULT.most_steps)
    train(
        entries, out, recipe=recipe, seed=_CWRU_SEED, name="cwru", rig=CWRU_RIG, device="cpu", overwrite=True
    )
    widen_healthy_limit(out)


def widen_healthy_limit(run: Path) -> None:
    checkpoint = load_checkpoint(run)
    checkpoint.network.precisions[checkpoint.card.labels.index("healthy")] /= _CWRU_HEALTHY_MARGIN
    save_checkpoint(checkpoint, run)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m ccqnet.training.bundled", description=__doc__)
    parser.add_argument("model", choices=("cwru", "demo"))
    parser.add_argument("--out", type=Path, required=True, help="the run's folder, for `ccqnet export`")
    parser.add_argument(
        "--data",
        type=Path,
        default=Path("../shared/data/cwru"),
        help=f"for cwru: the folder with the data sets {', '.join(CWRU_LOADS)} (default: %(default)s)",
    )
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    try:
        if arguments.model == "demo":
            train_demo(arguments.out)
        else:
            train_cwru(arguments.data, arguments.out)
    except CcqnetError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
