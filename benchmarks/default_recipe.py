"""Trains the default recipe over several seeds, and prints the tables of docs/results.md.

python -m benchmarks.default_recipe [--data ../shared/data] [--out runs/default-recipe] [--seeds 5]

Run it again to go on after a stop. After a change to the recipe, choose a new --out.
"""

import argparse
import json
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ccqnet.card import HOP, RATE_HZ, WINDOW
from ccqnet.datasets.labelled import read_dataset
from ccqnet.dsp.resample import resample
from ccqnet.files import write_atomically
from ccqnet.training.checkpoint import load_checkpoint
from ccqnet.training.default_recipe import DEFAULT
from ccqnet.training.rig_augmentations import STEADY
from ccqnet.training.run import train

CWRU, HIT, UESTC = "cwru/0hp", "hit_sm/900rpm", "uestc/1200rpm"
OTHER_SPEEDS = {HIT: ("hit_sm/600rpm", "hit_sm/1200rpm"), UESTC: ("uestc/800rpm",)}
OTHER_LOADS = ("cwru/1hp", "cwru/2hp")
OTHER_RIGS = (HIT, *OTHER_SPEEDS[HIT], UESTC, *OTHER_SPEEDS[UESTC])
RATIOS = (5, 10, 20, 50, 500)

Result = dict[str, Any]


@dataclass(frozen=True)
class Case:
    dataset: str
    imbalance: int = 50
    drift: bool = True

    def scored_on(self) -> tuple[str, ...]:
        if self.dataset == CWRU:
            return (CWRU, *OTHER_LOADS, "cwru/unseen", *OTHER_RIGS) if self.imbalance == 50 else (CWRU,)
        return (self.dataset, *OTHER_SPEEDS[self.dataset])


@cache
def last_thirds(folder: Path) -> tuple[torch.Tensor, np.ndarray]:
    """Up to 100 windows from the last third of each recording, which no tuning has seen, and their labels."""
    windows, labels = [], []
    for entry in read_dataset(folder):
        recording = entry.read()
        samples = resample(recording.samples, recording.rate_hz, RATE_HZ)
        third = torch.from_numpy(samples[-(len(samples) // 3) :].copy())
        windows.append(third.unfold(0, WINDOW, max(HOP // 2, len(third) // 100))[:100])
        labels += [entry.label] * len(windows[-1])
    return torch.cat(windows), np.array(labels)


@torch.no_grad()
def score(run: Path, folder: Path) -> dict[str, float]:
    checkpoint, (windows, labels) = load_checkpoint(run), last_thirds(folder)
    probabilities, novelty = map(
        torch.cat, zip(*map(checkpoint.network.predict, windows.split(64)), strict=True)
    )
    answers = np.array(checkpoint.card.labels)[probabilities.argmax(1).numpy()]
    novel, healthy, passed = novelty.numpy() > 1, labels == "healthy", answers == "healthy"
    shares = {
        "accuracy": answers == labels,
        "confidence": probabilities.amax(1).numpy(),
        "novel": novel,
        "wrong and familiar": (answers != labels) & ~novel,
        "healthy, named a fault": ~passed[healthy],
        "healthy, novel": novel[healthy],
        "faulty, passed": (passed & ~novel)[~healthy],
    }
    return {name: float(values.mean()) for name, values in shares.items() if len(values)}


def measure(case: Case, seed: int, data: Path, out: Path) -> Result:
    run = out / f"{case.dataset.replace('/', '-')}-{case.imbalance}{'' if case.drift else '-steady'}-{seed}"
    saved = run / "benchmark.json"
    if not saved.exists():
        recipe, start = DEFAULT if case.drift else replace(DEFAULT, augment=STEADY), time.process_time()
        metrics = train(data / case.dataset, run, recipe=recipe, imbalance=case.imbalance, seed=seed)
        result = {
            "seconds": time.process_time() - start,
            **{key: metrics[key] for key in ("test", "robustness")},
        }
        write_atomically(
            saved, json.dumps(result | {name: score(run, data / name) for name in case.scored_on()})
        )
    loaded: Result = json.loads(saved.read_text())
    return loaded


def spread(results: Iterable[Result], *keys: str) -> str:
    """The mean in per cent, and the range over the seeds."""
    values = []
    for value in results:
        for key in keys:
            value = value.get(key, {})
        if isinstance(value, float):
            values.append(100 * value)
    if not values:
        return "–"
    low, high = f"{min(values):.1f}", f"{max(values):.1f}"
    return low if low == high else f"{np.mean(values):.2f} ({low}–{high})"


def show(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(*(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)), "", sep="\n")


def report(runs: Callable[[Case], list[Result]]) -> None:
    main, cases = runs(Case(CWRU)), [*(Case(CWRU, ratio) for ratio in RATIOS), Case(HIT)]
    show(
        ("trained on", "seeds", "test accuracy", "healthy, named a fault", "novel", "mean confidence"),
        (
            (
                f"`{case.dataset}` at {case.imbalance}:1",
                str(len(runs(case))),
                *(spread(runs(case), "test", key) for key in ("accuracy", "false_alarm_rate")),
                *(spread(runs(case), case.dataset, key) for key in ("novel", "confidence")),
            )
            for case in cases
        ),
    )
    keys = ("accuracy", "false_alarm_rate", "missed_fault_rate", "novel_rate")
    show(
        ("test windows with", "accuracy", "healthy, named a fault", "faulty, named healthy", "novel"),
        ((name, *(spread(main, "robustness", name, key) for key in keys)) for name in main[0]["robustness"]),
    )
    show(
        ("scored on", "accuracy", "novel", "faulty, passed as healthy"),
        (
            (
                f"`{name}`",
                spread(main, name, "accuracy") if name in OTHER_LOADS else "–",
                *(spread(main, name, key) for key in ("novel", "faulty, passed")),
            )
            for name in Case(CWRU).scored_on()[1:]
        ),
    )
    columns = ("healthy, named a fault", "healthy, novel", "faulty, passed", "accuracy", "wrong and familiar")
    show(
        ("trained on", "scored on", "drift", *columns),
        (
            (
                f"`{dataset}`",
                f"`{other}`",
                "with" if drift else "without",
                *(spread(runs(Case(dataset, drift=drift)), other, key) for key in columns),
            )
            for dataset, others in OTHER_SPEEDS.items()
            for other in others
            for drift in (True, False)
        ),
    )
    seconds = np.mean([result["seconds"] for result in main])
    print(f"a whole run at 50:1: {seconds:.0f} s of CPU time, on {torch.get_num_threads()} thread(s)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--out", type=Path, default=Path("runs/default-recipe"))
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    cases = [Case(CWRU, ratio) for ratio in RATIOS]
    cases += [Case(dataset, drift=drift) for dataset in OTHER_SPEEDS for drift in (True, False)]
    results: dict[Case, list[Result]] = {case: [] for case in cases}
    for seed in range(arguments.seeds):
        for case in cases:
            results[case].append(measure(case, seed, arguments.data, arguments.out))
    report(results.__getitem__)


if __name__ == "__main__":
    main()
