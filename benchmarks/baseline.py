"""Baselines on real rigs, through the daemon's pipeline and alarm logic. Also draws the trend picture."""

import argparse
import logging
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ccqnet.datasets.labelled import read_dataset
from ccqnet.edge_runtime.alarms.channel import ChannelAlarms
from ccqnet.edge_runtime.alarms.settings import AlarmSettings
from ccqnet.edge_runtime.common.verdict import Verdict
from ccqnet.edge_runtime.judges.baseline.stored import save_baseline
from ccqnet.edge_runtime.offline.classification import classify
from ccqnet.edge_runtime.offline.learning import learn_from_recordings
from ccqnet.readers import read_recording
from ccqnet.recording import Recording

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
RIGS = ("uestc/800rpm", "uestc/1200rpm", "hit_sm/600rpm", "hit_sm/900rpm", "hit_sm/1200rpm", "cwru/0hp")


def learn(folder: Path, samples: np.ndarray, rate_hz: float) -> Path:
    """`samples` is one signal [n], or snapshots [snapshots, n]."""
    np.savez(
        folder / "healthy.npz", rate_hz=rate_hz, **{"snapshots" if samples.ndim > 1 else "signal": samples}
    )
    save_baseline(learn_from_recordings([folder / "healthy.npz"]), folder / "baseline.json")
    return folder / "baseline.json"


def in_alarm(verdicts: list[Verdict]) -> np.ndarray:
    """Whether the machine's alarm stands after each verdict, with the default delays."""
    alarms, standing = ChannelAlarms("rig", AlarmSettings(), {}, lambda *_: None), []
    for verdict in verdicts:
        alarms.weigh(verdict)
        standing.append(alarms.condition(fresh=True) in ("unknown_condition", "bearing_fault"))
    return np.array(standing)


def alarm_s(recording: Recording, baseline: Path) -> float:
    verdicts = classify(recording, baseline=baseline)
    standing = in_alarm(verdicts)
    return verdicts[standing.argmax()].end_s if standing.any() else np.inf


def seeded_faults(rig: Path, folder: Path) -> dict[str, float]:
    """Learn from the first 30 s of the healthy recording, or half of a short one, and judge all the rest."""
    entries = read_dataset(rig)
    healthy = next(entry for entry in entries if entry.label == "healthy").read()
    cut = 30 * healthy.rate_hz if len(healthy.samples) > 45 * healthy.rate_hz else len(healthy.samples) // 2
    baseline = learn(folder, healthy.samples[: int(cut)], healthy.rate_hz)
    rest = classify(healthy.samples[int(cut) :], healthy.rate_hz, baseline=baseline)
    faults = [entry.read() for entry in entries if entry.label != "healthy"]
    scaled = [replace(f, samples=f.samples * (healthy.samples.std() / f.samples.std())) for f in faults]
    return {
        "learnt from (s)": cut / healthy.rate_hz,
        "healthy windows that depart (%)": 100 * np.mean([verdict.novel for verdict in rest]),
        "false alarms": np.count_nonzero(np.diff(in_alarm(rest), prepend=False) & in_alarm(rest)),
        "faults": len(faults),
        "slowest alarm (s)": max(alarm_s(fault, baseline) for fault in faults),
        "the same, scaled (s)": max(alarm_s(fault, baseline) for fault in scaled),
    }


def runs_to_failure(path: Path, folder: Path) -> Iterator[tuple[str, np.ndarray, list[Verdict]]]:
    """With the first tenth as baseline: how it was read, and each verdict with its snapshot's number."""
    recording = read_recording(path)
    snapshots = np.stack(recording.stretches())
    tenth, snapshot_s = snapshots[: len(snapshots) // 10], snapshots.shape[1] / recording.rate_hz
    for name, healthy, whole in (
        ("snapshot by snapshot", tenth, recording),
        ("joined", tenth.ravel(), replace(recording, gaps=())),
    ):
        verdicts = classify(whole, baseline=learn(folder, healthy, recording.rate_hz))
        yield name, np.array([int((v.end_s - 1e-6) / snapshot_s) for v in verdicts]), verdicts


def draw(numbers: np.ndarray, verdicts: list[Verdict], path: Path) -> None:
    from matplotlib.figure import Figure
    from PIL import Image

    figure = Figure(figsize=(8, 3.2), layout="constrained")
    axes, standing = figure.subplots(), in_alarm(verdicts)
    axes.axvspan(0, numbers[-1] // 10, color="0.88", lw=0)
    axes.axvspan(numbers[standing][0], numbers[standing][-1], color="#fbe3d9", lw=0)
    axes.axhline(1, color="#b3401c", lw=1)
    axes.plot(numbers, [verdict.departure for verdict in verdicts], color="#1f4e79", lw=0.5)
    axes.text(numbers[-1] / 20, 5.2, "baseline", ha="center")
    axes.text(numbers[standing][0] + 10, 5.2, f"alarm from {numbers[standing][0]}", color="#b3401c")
    axes.text(numbers[-1] / 2, 1.1, "limit", color="#b3401c", ha="center")
    axes.set(xlim=(0, numbers[-1]), ylim=(0, 5.7), xlabel="snapshot (10 s apart)", ylabel="departure")
    axes.set_title("A bearing run to failure. Data: PRONOSTIA bearing 1_4, Nectoux et al. 2012", fontsize=10)
    figure.savefig(path, dpi=100)
    Image.open(path).convert("RGB").quantize(64).save(path, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of real recordings")
    parser.add_argument("--picture", type=Path, metavar="PNG", help="draw the trend of the run to failure")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        for rig in RIGS:
            figures = seeded_faults(arguments.data / rig, Path(folder))
            print(f"{rig}: " + ", ".join(f"{name} {value:.3g}" for name, value in figures.items()))
        for name, numbers, verdicts in runs_to_failure(arguments.data / "femto/bearing1_4.npz", Path(folder)):
            standing = in_alarm(verdicts)
            steady = max(
                v.departure or 0 for v, number in zip(verdicts, numbers, strict=True) if number < 1080
            )
            print(
                f"femto, {name}: highest departure before snapshot 1080 {steady:.2f}, first departure at "
                f"{next(n for n, v in zip(numbers, verdicts, strict=True) if v.novel)}, alarm from "
                f"{numbers[standing][0]}, lasting: {standing[standing.argmax() :].all()}"
            )
            if arguments.picture and name != "joined":
                draw(numbers, verdicts, arguments.picture)


if __name__ == "__main__":
    main()
