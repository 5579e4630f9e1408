"""Stages on bearings run to failure, each left out of the choice of limits, beside the plain RMS rule."""

import argparse
import csv
import itertools
import logging
import time
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ccqnet.bearing import DEFECTS
from ccqnet.datasets.lives import read_life
from ccqnet.edge_runtime.common.stage import STAGES
from ccqnet.edge_runtime.health import Tracker
from ccqnet.edge_runtime.health.life import Life
from ccqnet.edge_runtime.health.reading import Reading
from ccqnet.edge_runtime.health.rules import Limits
from ccqnet.edge_runtime.offline.life_follower import LifeFollower
from ccqnet.edge_runtime.report.document import COLOURS
from ccqnet.edge_runtime.windows.measures import measure_windows

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
# Healthy running ends here. From the literature, but for femto_2_2 and xjtu_1_2, which are model-labelled.
ONSETS = {
    "femto_1_1": 1314, "femto_1_2": 826, "femto_1_4": 1082, "femto_2_1": 836, "femto_2_2": 750,
    "femto_3_1": 490, "femto_3_2": 1446, "ims2_b1": 533, "xjtu_1_2": 35,
}  # fmt: skip
DAMAGED_BY = {"ims2_b1": 600, "xjtu_1_2": 55}
CANDIDATES = [Limits(*db) for db in itertools.product((2, 3, 4), (4, 5, 6, 7, 8), (8, 10, 12, 14))]
WATCH, DAMAGED, FAILING = 2, 3, 4
_NO_LOUDER = 1.1


@dataclass
class Run:
    name: str
    interval_s: float
    rms: np.ndarray
    readings: list[Mapping[str, Reading]]  # by snapshot; empty where it was left out

    @property
    def quiet(self) -> np.ndarray:
        """Where it is no louder than when new, and shows no defect lines."""
        lines = np.array([any(each.lines for each in by_axis.values()) for by_axis in self.readings])
        lately = np.convolve(lines, np.ones(10))[: len(lines)] > 0
        level = np.median(sliding_window_view(np.pad(self.rms, 5, "edge"), 11), axis=1)
        return (level <= _NO_LOUDER * np.median(self.rms[:20])) & ~lately & (self.rms > self.rms[0] / 5)


@dataclass
class Outcome:
    stages: np.ndarray
    finding: str | None  # when first damaged

    def first(self, stage: int) -> int | None:
        return int((self.stages >= stage).argmax()) if (self.stages >= stage).any() else None


class _Recorder(Tracker):
    latest: Mapping[str, Reading] = {}

    def add(self, readings: Mapping[str, Reading], seconds: float, utc: float | None) -> bool:
        self.latest = readings
        return super().add(readings, seconds, utc)


def read_run(folder: Path, row: dict[str, str]) -> Run:
    orders = {defect: float(row[defect]) for defect in DEFECTS}
    life = read_life(folder / row["file"])
    follower = LifeFollower(life, row["interval_s"], float(row["rpm"]), {"orders": orders})
    follower.tracker = recorder = _Recorder(Life(bearing=""), (), learn_s=0)
    rows = [(each.rms, recorder.latest if each.quality == "ok" else {}) for each in follower.rows()]
    rms, readings = zip(*rows, strict=True)
    return Run(
        life.name.replace("bearing", "femto_"), float(row["interval_s"]), np.array(rms), list(readings)
    )


def replay(run: Run, limits: Limits) -> Outcome:
    tracker, stages, finding = Tracker(Life(bearing=""), (), learn_s=0, limits=limits), [], None
    for readings in run.readings:
        tracker.add(readings, run.interval_s, None)
        if DAMAGED not in stages[-1:] and FAILING not in stages[-1:]:
            finding = tracker.health.finding
        stages.append(STAGES.index(tracker.health.stage))
    return Outcome(np.array(stages), finding)


def plain_rule(run: Run) -> int:
    """Where the median RMS of five snapshots first passes 1.5 times its lowest value so far."""
    smooth = np.median(sliding_window_view(run.rms, 5), axis=1)
    return 4 + int((smooth > 1.5 * np.minimum.accumulate(smooth)).argmax())


def misses(run: Run, outcome: Outcome) -> list[str]:
    damaged, quiet = outcome.first(DAMAGED), outcome.stages[run.quiet]
    met = {
        "ends failing": outcome.stages[-1] == FAILING,
        "damaged first": DAMAGED in outcome.stages,
        "not damaged while quiet": (quiet < DAMAGED).all(),
        "seldom watched while quiet": np.mean(quiet == WATCH) < 0.25,
    }
    if by := DAMAGED_BY.get(run.name):
        met[f"outer race by {by}"] = damaged is not None and damaged <= by and outcome.finding == "outer"
    return [target for target, good in met.items() if not good]


def choose(missed: Mapping[Limits, int]) -> Limits:
    """Of the limits that miss the fewest targets, those nearest to their middle."""
    best = [limits for limits, count in missed.items() if count == min(missed.values())]
    middle = np.mean([astuple(limits) for limits in best], axis=0)
    return min(best, key=lambda limits: np.square(astuple(limits) - middle).sum())


def tabulate(title: str, runs: list[Run], limits: list[Limits], outcomes: list[Outcome]) -> None:
    print(
        f"\n{title}\nlife       limits dB   onset damaged failing warning  RMS rule warning  quiet in watch"
    )
    hours, false, plain_false, watches = 0.0, 0, 0, 0
    for run, chosen, outcome in zip(runs, limits, outcomes, strict=True):
        count, onset, plain = len(run.rms), ONSETS[run.name], plain_rule(run)
        damaged = outcome.first(DAMAGED) or count
        hours += onset * run.interval_s / 3600
        false, plain_false = false + (damaged < onset), plain_false + (plain < onset)
        watches += np.count_nonzero(np.diff((outcome.stages[:onset] == WATCH).astype(int)) > 0)
        print(
            f"{run.name:10} {'/'.join(f'{db:g}' for db in astuple(chosen)):10} {onset:6} {damaged:7} "
            f"{outcome.first(FAILING) or '-':>7} {1 - damaged / count:7.0%} {plain:9} "
            f"{1 - plain / count:7.0%} {np.mean(outcome.stages[run.quiet] == WATCH):15.0%}  "
            + "; ".join(f"MISSED {target}" for target in misses(run, outcome))
        )
    print(
        f"In {hours:.0f} healthy hours: {false / hours:.3f} false alarms an hour ({false}); the RMS rule "
        f"{plain_false / hours:.3f} ({plain_false}); {watches / hours:.3f} spells of watch ({watches})"
    )


def stream_cost() -> None:
    """Of 200 s of a young bearing, whose readings come fastest, fed four windows at a time."""
    windows = np.random.default_rng(0).normal(size=(4688, 2048)).astype(np.float32)
    began = time.process_time()
    batches = [measure_windows(batch, 12000) for batch in np.split(windows, 16)]
    measuring_s, began = time.process_time() - began, time.process_time()
    tracker = Tracker(Life(bearing=""), ["x"])
    for measures in np.split(np.concatenate(batches), 1172):
        tracker.observe("x", measures, rate_hz=12000, unit="g", seconds=4 * 512 / 12000, utc=None)
    tracking_s = time.process_time() - began
    print(
        f"\nA stream's stage takes {tracking_s / 200:.3%} of a core, "
        f"{tracking_s / measuring_s:.2f} times as much as measuring its windows"
    )


def draw(runs: list[Run], outcomes: list[Outcome], path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch
    from PIL import Image

    figure = Figure(figsize=(10, 2.1 * -(-len(runs) // 3) + 0.6), layout="constrained")
    for axes, run, outcome in zip(figure.subplots(-(-len(runs) // 3), 3).flat, runs, outcomes, strict=False):
        edges = [0, *np.flatnonzero(np.diff(outcome.stages)) + 1, len(run.rms)]
        for start, end in itertools.pairwise(edges):
            axes.axvspan(start, end, color=COLOURS[STAGES[outcome.stages[start]]][1], linewidth=0)
        axes.semilogy(run.rms / np.median(run.rms[:20]), linewidth=0.6, color="#174a8b")
        rule = axes.axvline(plain_rule(run), color="black", linestyle=":", label="the RMS rule")
        axes.set(xlim=(0, len(run.rms)), ylim=(0.4, 30), yticks=[1, 3, 10], yticklabels=["1", "3", "10"])
        axes.set_title(run.name, fontsize=10)
    keys = [Patch(color=COLOURS[stage][1], label=stage) for stage in STAGES]
    figure.legend(handles=[*keys, rule], ncols=6, loc="outside upper center", frameon=False)
    figure.supylabel("RMS over that when new", fontsize=10)
    figure.supxlabel("snapshot. Data: Nectoux et al. 2012; Qiu et al. 2006; Wang et al. 2020", fontsize=10)
    figure.savefig(path, dpi=100)
    Image.open(path).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of real recordings")
    parser.add_argument("--picture", type=Path, metavar="PNG", help="draw the lives, with the shipped limits")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    with (arguments.data / "lives/lives.csv").open() as table:
        runs = [read_run(arguments.data / "lives", row) for row in csv.DictReader(table)]
    outcomes = {limits: [replay(run, limits) for run in runs] for limits in {*CANDIDATES, Limits()}}
    missed = {
        limits: [len(misses(*pair)) for pair in zip(runs, outcomes[limits], strict=True)]
        for limits in CANDIDATES
    }
    chosen = [
        choose({limits: sum(counts) - counts[n] for limits, counts in missed.items()})
        for n in range(len(runs))
    ]
    tabulate("Each life left out", runs, chosen, [outcomes[limits][n] for n, limits in enumerate(chosen)])
    tabulate("With the shipped limits", runs, [Limits()] * len(runs), outcomes[Limits()])
    print("All lives together choose", choose({limits: sum(counts) for limits, counts in missed.items()}))
    stream_cost()
    if arguments.picture:
        draw(runs, outcomes[Limits()], arguments.picture)


if __name__ == "__main__":
    main()
