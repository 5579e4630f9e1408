"""Scores `ccqnet diagnose` beside a plain envelope rule, on real and simulated rigs, and times it live.

python -m benchmarks.diagnosis [--data ../shared/data] [--scenes 1000]
"""

import argparse
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import signal

from ccqnet.bearing import CATALOGUE, Orders
from ccqnet.block import Samples
from ccqnet.datasets.labelled import read_dataset
from ccqnet.edge_runtime.judges.diagnosis import Diagnoser, DiagnosisSettings
from ccqnet.edge_runtime.judges.diagnosis.stretches import diagnose_axes
from ccqnet.errors import RecordingError
from ccqnet.recording import Recording
from ccqnet.simulation import SimulatedBearing
from ccqnet.training.diagnosis_rigs import TEST_SEED, VALIDATION_SEED, random_scene

RIGS = ("cwru", "hit_sm")  # both have a 6205
OUTCOMES = ("right", "wrong defect", "called healthy", "undecided")
Case = tuple[list[str], str, Recording, float, Orders]  # its rows in the table, the truth, and the input


def plain_levels(samples: Samples, rate_hz: float, rpm: float, orders: Orders) -> dict[str, float]:
    """The textbook: the envelope above 1.5 kHz, and the mean height in dB of three harmonics, each ±2 %."""
    band = signal.sosfilt(signal.butter(4, 1500, "high", fs=rate_hz, output="sos"), samples)
    hz, power = signal.periodogram(np.abs(signal.hilbert(band)), rate_hz, "hann")

    def height_db(line_hz: float) -> float:
        distance = np.abs(hz - line_hz)
        peak = power[distance <= max(0.02 * line_hz, hz[1])].max()
        return 10 * np.log10(peak / np.median(power[distance <= rpm / 60]))

    return {
        name: np.mean([height_db(n * order * rpm / 60) for n in (1, 2, 3)])
        for name, order in orders.items()
        if name != "cage"
    }


def plain_finding(levels: dict[str, float], threshold_db: float) -> str:
    best = max(levels, key=levels.__getitem__)
    return best if levels[best] > threshold_db else "healthy"


def plain_threshold_db() -> float:
    """The one that is most often right on simulated rigs, so that the rule is tuned no worse than ours."""
    scenes = map(random_scene, range(VALIDATION_SEED, VALIDATION_SEED + 200))
    cases = [
        (plain_levels(s.samples, s.rate_hz, s.rpm, s.stated_orders), s.defect or "healthy") for s in scenes
    ]
    return max(
        range(8, 25), key=lambda db: sum(plain_finding(levels, db) == truth for levels, truth in cases)
    )


def real_cases(data: Path, speed_error: float) -> Iterator[Case]:
    for rig in RIGS:
        for folder in sorted((data / rig).glob("*/dataset.csv")):
            for entry in read_dataset(folder):
                truth = entry.label.split("_")[0]
                rows = [f"{rig}: ball"] if truth == "ball" else [f"{rig}: {truth}", "both: all but ball"]
                if speed_error:
                    rows = [f"{row}, speed stated {speed_error:+.0%} off" for row in rows[1:]]
                if rows:
                    yield rows, truth, entry.read(), entry.rpm * (1 + speed_error), CATALOGUE["6205"].orders


def simulated_cases(seeds: range) -> Iterator[Case]:
    for scene in map(random_scene, seeds):
        truth = scene.defect or "healthy"
        rows = [
            f"simulated: {truth}",
            *(f"simulated: healthy, {name}" for name in scene.decoys if not scene.defect),
        ]
        yield rows, truth, Recording(scene.samples, scene.rate_hz), scene.stated_rpm, scene.stated_orders


def outcome(finding: str, truth: str) -> str:
    if finding == truth:
        return "right"
    return {"healthy": "called healthy", "undecided": "undecided"}.get(finding, "wrong defect")


def print_scores(cases: Iterator[Case], threshold_db: float) -> None:
    ours: dict[str, Counter[str]] = defaultdict(Counter)
    plain: dict[str, Counter[str]] = defaultdict(Counter)
    for rows, truth, recording, rpm, orders in cases:
        try:
            finding = diagnose_axes([recording.blocks()], DiagnosisSettings(orders=orders, rpm=rpm)).finding
        except RecordingError:  # too few turns, or too low a rate for this bearing
            continue
        rule = plain_finding(plain_levels(recording.samples, recording.rate_hz, rpm, orders), threshold_db)
        for row in rows:
            ours[row][outcome(finding, truth)] += 1
            plain[row][outcome(rule, truth)] += 1
    for row in sorted(ours):
        counts = [
            ours[row].total(),
            *(ours[row][o] for o in OUTCOMES),
            *(plain[row][o] for o in OUTCOMES[:3]),
        ]
        print(f"| {row} | {' | '.join(map(str, counts))} |", flush=True)


def print_live_cost(seconds: int = 40) -> None:
    print("\n| live channel | share of a core | longest step |\n|---|---|---|")
    for rate_hz in (12000, 25600, 51200):
        samples = SimulatedBearing(rate_hz).read(seconds * rate_hz, "inner")
        diagnoser, steps_s = Diagnoser(DiagnosisSettings(bearing="6205", rpm=1797)), []
        for block in Recording(samples, rate_hz).blocks(rate_hz // 20):
            start = time.process_time()
            diagnoser.feed(block)
            steps_s.append(time.process_time() - start)
        print(f"| {rate_hz / 1000:g} kHz | {sum(steps_s) / seconds:.1%} | {1000 * max(steps_s):.0f} ms |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--scenes", type=int, default=1000, help="simulated rigs to score; 0 only times it")
    arguments = parser.parse_args()
    if arguments.scenes:
        threshold_db = plain_threshold_db()
        print(f"The plain rule's threshold is {threshold_db} dB.\n")
        columns = ["recordings", "count", *OUTCOMES, *(f"plain rule: {name}" for name in OUTCOMES[:3])]
        print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
        for speed_error in (0, -0.03, 0.03):
            print_scores(real_cases(arguments.data, speed_error), threshold_db)
        print_scores(simulated_cases(range(TEST_SEED, TEST_SEED + arguments.scenes)), threshold_db)
    print_live_cost()


if __name__ == "__main__":
    main()
