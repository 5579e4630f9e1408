"""Models on bearings and speeds that they never met, beside the diagnosis. Classes: healthy, inner, outer.

python -m benchmarks.next_bearing [--data ../shared/data] [--out runs/next-bearing] [--seeds 3]

Run it again to go on after a stop. After a change to a recipe, choose a new --out.
"""

import argparse
import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ccqnet.datasets.labelled import Entry, append_to_dataset, read_dataset
from ccqnet.edge_runtime import diagnose, evaluate
from ccqnet.export import export_model
from ccqnet.files import write_atomically
from ccqnet.scores import scores
from ccqnet.training import train

LABELS = ("healthy", "inner", "outer")
SPEEDS, SIZES = (600, 900, 1200), "258"
Result = tuple[float, float, float]  # macro F1, accuracy, and the share of healthy windows called faulty


@dataclass(frozen=True)
class Fold:
    case: str
    name: str
    taught: list[Entry]
    asked: list[Entry]
    asked_bearing: str = "6205"


def entries_of(*folders: Path) -> list[Entry]:
    entries = (entry for folder in folders for entry in read_dataset(folder))
    placed = (replace(entry, label=entry.label.split("_")[0], bearing=None) for entry in entries)
    return [entry for entry in placed if entry.label in LABELS]


def folds(data: Path) -> Iterator[Fold]:
    cwru = data / "cwru"
    drive_end = entries_of(*(cwru / load for load in ("0hp", "1hp", "2hp")))
    yield Fold("CWRU drive end; fan end", "fan-end", drive_end, entries_of(cwru / "fan_end"), "6203")
    hit = entries_of(*(data / f"hit_sm/{rpm}rpm" for rpm in SPEEDS))
    for rpm, size in zip(SPEEDS, SIZES, strict=True):
        taught = [e for e in hit if e.rpm == rpm]
        yield Fold("one speed; the others", f"{rpm}rpm", taught, [e for e in hit if e not in taught])
        # There is one healthy bearing, so each fold leaves out its recording at one speed.
        asked = [e for e in hit if e.path.stem.endswith(size) or (e.label == "healthy" and e.rpm == rpm)]
        yield Fold("two sizes; the third", f"size-{size}", [e for e in hit if e not in asked], asked)


def listed(entries: list[Entry], table: Path) -> Path:
    table.parent.mkdir(parents=True, exist_ok=True)
    for entry in entries:
        append_to_dataset(table, entry)
    return table


def of_model(fold: Fold, folder: Path, seed: int, *, tracked: bool) -> Result:
    """A healthy window is called faulty if its likeliest class is a fault, novel or not."""
    taught, asked = listed(fold.taught, folder / "taught.csv"), listed(fold.asked, folder / "asked.csv")
    train(taught, folder / "run", seed=seed, bearing="6205" if tracked else None, device="cpu")
    export_model(folder / "run", folder / "model.onnx")
    result = evaluate(asked, folder / "model.onnx", bearing=fold.asked_bearing if tracked else None)
    return result["macro_f1"], result["accuracy"], 1 - result["classes"]["healthy"]["recall"]


def of_diagnosis(fold: Fold) -> Result:
    """One finding for each recording, weighted by its length. Undecided is wrong, but no false alarm."""
    true, found = [], []
    for entry in fold.asked:
        recording = entry.read()
        finding = diagnose(recording, rpm=entry.rpm, bearing=fold.asked_bearing).finding
        tenths = round(10 * len(recording.samples) / recording.rate_hz)
        true += [entry.label] * tenths
        found += [finding] * tenths
    numbers = ([LABELS.index(name) if name in LABELS else -1 for name in names] for names in (true, found))
    result = scores(*numbers, len(LABELS))
    alarms = [
        name not in ("healthy", "undecided")
        for label, name in zip(true, found, strict=True)
        if label == "healthy"
    ]
    return result["macro_f1"], result["accuracy"], float(np.mean(alarms))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--out", type=Path, default=Path("runs/next-bearing"))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--raw-seeds", type=int, default=3, help="of the default recipe, on raw windows")
    arguments = parser.parse_args()
    results: dict[tuple[str, str], list[Result]] = defaultdict(list)
    for method, seeds in (("tracked", arguments.seeds), ("diagnosis", 1), ("raw", arguments.raw_seeds)):
        for seed in range(seeds):
            for fold in folds(arguments.data):
                path = arguments.out / f"{fold.name}-{method}-{seed}" / "result.json"
                if not path.exists():
                    if method == "diagnosis":
                        result = of_diagnosis(fold)
                    else:
                        result = of_model(fold, path.parent, seed, tracked=method == "tracked")
                    write_atomically(path, json.dumps(result))
                results[fold.case, method].append(json.loads(path.read_text()))
    print("| taught; asked | by | runs | macro F1 (range) | accuracy | healthy called faulty (worst) |")
    print("|---" * 6 + "|")
    for (case, method), runs in sorted(results.items()):
        f1, accuracy, alarms = 100 * np.array(runs).T
        print(
            f"| {case} | {method} | {len(runs)} | {f1.mean():.1f} ({f1.min():.1f}–{f1.max():.1f}) | "
            f"{accuracy.mean():.1f} | {alarms.mean():.1f} ({alarms.max():.1f}) |"
        )


if __name__ == "__main__":
    main()
