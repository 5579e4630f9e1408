"""Speed tracking, starts and stops, baselines between speeds and faults of the shaft, on real recordings."""

import argparse
import logging
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
import soxr
from scipy import signal

from benchmarks.baseline import DATA, in_alarm
from ccqnet.datasets.labelled import read_dataset
from ccqnet.dsp.resample import resample
from ccqnet.edge_runtime import Verdict, classify, diagnose, learn_baseline
from ccqnet.edge_runtime.judges.baseline.stored import save_baseline
from ccqnet.edge_runtime.offline.healthy import Healthy
from ccqnet.edge_runtime.offline.learning import learn_from_recordings
from ccqnet.readers import read_recording
from ccqnet.recording import Recording
from ccqnet.simulation import FAULTS, SimulatedBearing

HIT_SM = ("hit_sm/600rpm", "hit_sm/900rpm", "hit_sm/1200rpm")
CWRU = ("cwru/0hp", "cwru/1hp", "cwru/2hp", "cwru/unseen")
UESTC = ("uestc/800rpm", "uestc/1200rpm")
SWEEP = (0.92, 1.08)
FAN_RPM, FAN_STOPPED_BELOW = 1230, 5.0


def swept(recording: Recording) -> Recording:
    """Played at a speed that rises steadily through `SWEEP`."""
    places = np.cumsum(np.linspace(*SWEEP, len(recording.samples) - 4))
    fine = soxr.resample(recording.samples, 1, 8)
    return replace(recording, samples=np.interp(8 * places, np.arange(len(fine)), fine).astype(np.float32))


def true_rpm(recording: Recording, stated: float) -> float:
    """Where the first two harmonics of a steady recording stand highest, within 2 % of its stated speed."""
    hz, power = signal.periodogram(recording.samples, recording.rate_hz, "hann", 8 * len(recording.samples))
    trials = stated * np.linspace(0.98, 1.02, 401)
    return float(trials[np.prod([np.interp(k * trials / 60, hz, power) for k in (1, 2)], axis=0).argmax()])


def labelled(data: Path, rigs: Sequence[str]) -> Iterator[tuple[str, float, Recording]]:
    for entry in (entry for rig in rigs for entry in read_dataset(data / rig)):
        assert entry.rpm
        yield entry.label.split("_")[0], entry.rpm, entry.read()


def sweeps(data: Path, rigs: Sequence[str]) -> str:
    outcomes: dict[str, Counter[str]] = {"steady": Counter(), "swept": Counter()}
    errors, ages_s = [], []
    for label, rpm, recording in labelled(data, rigs):
        sweep = swept(recording)
        for counts, played in zip(outcomes.values(), (recording, sweep), strict=True):
            found = diagnose(played, rpm=rpm, bearing="6205").finding
            counts[
                "right" if found == label else found if found in ("healthy", "undecided") else "wrong"
            ] += 1
        verdicts = classify(sweep, rpm=rpm, bearing="6205")
        length_s = len(sweep.samples) / sweep.rate_hz
        truth = true_rpm(recording, rpm) * np.interp([v.end_s for v in verdicts], (0, length_s), SWEEP)
        errors.append(np.abs(np.array([v.rpm or np.nan for v in verdicts]) / truth - 1))
        ages_s += [v.end_s for v in verdicts]
    error = np.concatenate(errors)
    return (
        ", ".join(f"{name} {dict(counts)}" for name, counts in outcomes.items())
        + f"; the speed is within 1 % for {np.mean(error < 0.01):.1%} of the time "
        f"({np.mean(error[np.array(ages_s) > 1] < 0.01):.1%} after the first second), "
        f"not known for {np.mean(np.isnan(error)):.1%}, and 3 % off for {np.mean(error > 0.03):.1%}"
    )


def learn_at(folder: Path, recordings: Sequence[tuple[Recording, float]]) -> Path:
    save_baseline(learn_from_recordings([Healthy(*each) for each in recordings]), folder / "baseline.json")
    return folder / "baseline.json"


def departing(verdicts: Sequence[Verdict]) -> float:
    return float(np.mean([verdict.novel for verdict in verdicts]))


def between_speeds(data: Path, folder: Path) -> dict[str, float]:
    """The healthy recordings hold little of the shaft, so each faulty bearing also plays the normal."""
    slow, middle, fast = (list(labelled(data, [rig])) for rig in HIT_SM)
    own, faulty = [], []
    for (label, _, first), (_, _, second), (_, _, judged) in zip(slow, fast, middle, strict=True):
        baseline = learn_at(folder, [(first, 600), (second, 1200)])
        own.append(departing(classify(judged, baseline=baseline, rpm=900)))
        if label == "healthy":
            faulty = [
                departing(classify(r, baseline=baseline, rpm=900)) for _, _, r in middle if r is not judged
            ]
    return {
        "healthy": own[0],
        "faulty": float(np.mean(faulty)),
        "a faulty bearing as the normal": max(own[1:]),
    }


def fan(data: Path, *names: str) -> Recording:
    parts = [read_recording(data / f"decoys/fan_{name}.wav") for name in names]
    return replace(parts[0], samples=np.concatenate([part.samples for part in parts]))


def starts_and_stops(data: Path, folder: Path, number: int) -> list[Verdict]:
    """Up, down and up again, against the steady end of the run-up."""
    up = fan(data, f"{number}_up")
    steady = replace(up, samples=up.samples[round(8 * up.rate_hz) :])
    learn_baseline(steady, folder / "fan.json", stopped_below=FAN_STOPPED_BELOW)
    return classify(
        fan(data, *(f"{number}_{way}" for way in ("up", "down", "up"))), baseline=folder / "fan.json"
    )


def other_fan(data: Path, folder: Path, learnt: int, judged: int) -> list[Verdict]:
    learn_baseline(
        fan(data, f"{learnt}_up"), folder / "fan.json", stopped_below=FAN_STOPPED_BELOW, rpm=FAN_RPM
    )
    return classify(fan(data, f"{judged}_up"), baseline=folder / "fan.json", rpm=FAN_RPM)


def causes_of_bearing_faults(data: Path, folder: Path) -> Counter[str | None]:
    """For each faulty recording, any cause that a window of its first 3 s names against its rig's normal."""
    causes: Counter[str | None] = Counter()
    for rigs in (HIT_SM, CWRU, ["cwru/fan_end"], UESTC, ["ims"]):
        found = list(labelled(data, rigs))
        rate_hz = min(recording.rate_hz for *_, recording in found)
        healthy = [
            (Recording(resample(each.samples, each.rate_hz, rate_hz), rate_hz), rpm)
            for label, rpm, each in found
            if label == "healthy"
        ]
        baseline = learn_at(folder, healthy)
        for label, rpm, each in found:
            if label != "healthy":
                verdicts = classify(
                    each.samples[: round(3 * each.rate_hz)], each.rate_hz, baseline=baseline, rpm=rpm
                )
                causes.update({verdict.cause for verdict in verdicts} - {None} or {None})
    return causes


def simulated_faults(folder: Path) -> Iterator[str]:
    def two_seconds(rpm: float, seed: int, fault: Any = None) -> Recording:
        severity = 1 if fault == "lubrication" else max(1, 0.5 * (1797 / rpm) ** 2)
        return Recording(SimulatedBearing(12000, rpm, seed).read(24000, fault, severity), 12000, "g")

    speeds = (600, 900, 1400, 1797, 2900)
    for fault in FAULTS[4:]:
        named = 0
        for rpm in speeds:
            verdicts = classify(
                two_seconds(rpm, 2, fault), baseline=learn_at(folder, [(two_seconds(rpm, 1), rpm)]), rpm=rpm
            )
            named += verdicts[-1].cause == fault
        yield f"{fault} {named} of {len(speeds)}"


def added_unbalance(data: Path, folder: Path) -> Iterator[bool]:
    """Whether it is named in 2 s of a real sound machine, with a 1× of thrice its velocity RMS added."""
    sound = [
        (rpm, r) for label, rpm, r in labelled(data, [*HIT_SM, "cwru/0hp", *UESTC]) if label == "healthy"
    ]
    for rpm, recording in sound:
        first, second = recording.samples[: 4 * round(recording.rate_hz)].reshape(2, -1)
        hz, power = signal.periodogram(first, recording.rate_hz, "hann")
        velocity = np.sqrt(np.sum((power / np.maximum(hz, 1) ** 2)[hz > rpm / 80]) * hz[1])
        true_hz = true_rpm(recording, rpm) / 60
        tone = (
            3 * velocity * true_hz * np.sqrt(2) * np.sin(2 * np.pi * true_hz * np.linspace(0, 2, len(second)))
        )
        baseline = learn_at(folder, [(Recording(first, recording.rate_hz), rpm)])
        yield classify(second + tone, recording.rate_hz, baseline=baseline, rpm=rpm)[-1].cause == "unbalance"


def draw(data: Path, folder: Path, path: Path) -> None:
    from matplotlib.figure import Figure
    from PIL import Image

    figure = Figure(figsize=(9, 4.4), layout="constrained")
    learn_baseline(fan(data, "3_up"), folder / "fan.json")
    for way, row in zip(("up", "down"), figure.subplots(2, 3, sharex=True, sharey=True), strict=True):
        for number, axes in enumerate(row, 1):
            recording = fan(data, f"{number}_{way}")
            hz, times, power = signal.spectrogram(
                recording.samples, recording.rate_hz, "hann", 1536, 1408, 8192
            )
            axes.pcolormesh(times, 60 * hz[:100], np.log10(power[:100]), vmin=-3, vmax=4, cmap="gray_r")
            verdicts = classify(recording, baseline=folder / "fan.json", rpm_range=(300, 1500))
            axes.plot(
                [v.end_s for v in verdicts], [v.rpm or np.nan for v in verdicts], ".", color="#ff7a1a", ms=3
            )
            axes.set(xlim=(0.3, 10), ylim=(0, 1800), title=f"fan {number}, {way}")
    figure.supxlabel("seconds; dots: the tracked speed, where known. Data: Hajek 2024", fontsize=10)
    figure.supylabel("rpm", fontsize=10)
    figure.savefig(path, dpi=90)
    Image.open(path).convert("RGB").quantize(64, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of real recordings")
    parser.add_argument("--picture", type=Path, metavar="PNG", help="draw the fans' tracked speed")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    data = arguments.data
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for number in (1, 2, 3):
            verdicts = starts_and_stops(data, folder, number)
            qualities = Counter(verdict.quality for verdict in verdicts)
            print(f"fan {number}: alarm {in_alarm(verdicts).any()}, {dict(qualities)}")
        for learnt, judged in permutations((1, 2, 3), 2):
            verdicts = other_fan(data, folder, learnt, judged)
            steady = Counter(v.label or v.quality for v in verdicts if v.start_s > 7)
            print(
                f"fan {judged} against {learnt}: alarm {in_alarm(verdicts).any()}, from 7 s on {dict(steady)}"
            )
        print("hit_sm at 900 rpm, windows that depart:", between_speeds(data, folder))
        print("causes given to real bearing faults:", dict(causes_of_bearing_faults(data, folder)))
        print("simulated, named:", ", ".join(simulated_faults(folder)))
        print("unbalance added to real signal, named:", list(added_unbalance(data, folder)))
        if arguments.picture:
            draw(data, folder, arguments.picture)
    for rigs in (HIT_SM, CWRU):
        print(f"{rigs[0].split('/')[0]}: {sweeps(data, rigs)}", flush=True)


if __name__ == "__main__":
    main()
