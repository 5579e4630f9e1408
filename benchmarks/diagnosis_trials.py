"""The recordings that the diagnosis is scored on, each with its truth and its rows in the table."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ccqnet.bearing import CATALOGUE, DEFECTS, RACES, EstimatedOrders, Orders
from ccqnet.block import Samples
from ccqnet.dsp.resample import resample
from ccqnet.readers import read_recording
from ccqnet.training.diagnosis_rigs import random_scene

# Smith and Randall (2015) could not clearly diagnose these of CWRU's drive end.
_UNCLEAR = {"118", "119", "120", "185", "186", "187", "198", "199", "224", "3001"}
_LONGEST_S = 11
# What a cheap sensor gives.
_SHORT_S, _SHORT_RATE_HZ = 2, 6400.0
_FEW_TURNS = 22
# Neither rig's bearing is known. The fan's speed is its highest.
_DECOY_RPM = {"fan": 1130.0, "gearbox": 1780.0}


@dataclass(frozen=True)
class Trial:
    rig: str
    name: str
    row: str
    truth: str  # "healthy" or a defect
    samples: Samples
    rate_hz: float
    rpm: float
    orders: Orders

    def at_rate(self, rate_hz: float, row: str) -> "Trial":
        return replace(self, row=row, samples=resample(self.samples, self.rate_hz, rate_hz), rate_hz=rate_hz)


def _row(folder: Path, name: str, truth: str) -> str:
    kind = "races" if truth in RACES else truth
    if folder.name == "ims":
        return f"IMS: {truth}"
    if folder.name in ("mfpt", "fan_end"):
        return f"{'MFPT' if folder.name == 'mfpt' else 'CWRU fan end'}: {kind}"
    if folder.parent.name == "cwru":
        return f"CWRU drive end: {kind if kind == 'healthy' else 'unclear' if name in _UNCLEAR else 'clear'}"
    return "HIT" if folder.parent.name == "hit_sm" else f"UESTC, no bearing given: {kind}"


def _labelled(data: Path) -> Iterator[Trial]:
    for table in sorted(data.glob("**/dataset.csv")):
        folder, rig = table.parent, table.relative_to(data).parts[0]
        for line in csv.DictReader(table.read_text("utf-8").splitlines()):
            path, truth = folder / line["file"], line["label"].split("_")[0]
            stated_hz = float(line["rate_hz"]) if "rate_hz" in line else None
            recording = read_recording(path, rate_hz=stated_hz, channel=line.get("channel"))
            orders: Orders = {name: float(line[name]) for name in DEFECTS if name in line}
            if not orders and rig != "uestc":
                orders = CATALOGUE["6205"].orders
            rate_hz, name = recording.rate_hz, f"{folder.name}/{path.stem}"
            samples, row = recording.samples[: round(_LONGEST_S * rate_hz)], _row(folder, path.stem, truth)
            yield Trial(rig, name, row, truth, samples, rate_hz, float(line["rpm"]), orders)


def _life(path: Path, rig: str, rpm: float, bearing: str, sound: range, damaged: range) -> Iterator[Trial]:
    with np.load(path) as life:
        snapshots, rate_hz = life["snapshots"].astype(np.float32), float(life["rate_hz"])
    for truth, indices in (("healthy", sound), ("outer", damaged)):
        row = f"{path.stem}, snapshots {indices[0]} to {indices[-1]}: {truth}"
        for n in indices:
            yield Trial(
                rig, f"{path.stem}/{n}", row, truth, snapshots[n], rate_hz, rpm, CATALOGUE[bearing].orders
            )


def _decoys(data: Path) -> Iterator[Trial]:
    for path in sorted((data / "decoys").glob("*.wav")):
        recording, rpm = read_recording(path), _DECOY_RPM[path.stem.split("_")[0]]
        samples, rate_hz = recording.samples[: round(_LONGEST_S * recording.rate_hz)], recording.rate_hz
        yield Trial("decoys", path.stem, "decoys", "healthy", samples, rate_hz, rpm, CATALOGUE["6205"].orders)


def recorded(data: Path) -> Iterator[Trial]:
    yield from _labelled(data)
    yield from _life(data / "lives/xjtu_1_2.npz", "xjtu", 2100, "UER204", range(31), range(56, 161))
    yield from _life(
        data / "lives/ims2_b1.npz", "ims", 2000, "ZA-2115", range(5, 500, 20), range(560, 980, 20)
    )
    yield from _decoys(data)


def altered(trial: Trial) -> Iterator[Trial]:
    """The same recording as a user with less to go on would bring it."""
    life, _, index = trial.name.rpartition("/")
    if life in ("xjtu_1_2", "ims2_b1") and int(index) % (5 if life == "xjtu_1_2" else 3):
        return
    sound = trial.truth == "healthy"
    if not (sound or trial.truth in RACES) or trial.row.endswith("unclear"):
        return
    kind = "sound" if sound else "races"
    if sound and trial.rate_hz > 12_000:
        yield trial.at_rate(12_000.0, "sound, at 12 kHz")
    if trial.rate_hz > _SHORT_RATE_HZ:
        short = replace(trial, samples=trial.samples[: round(_SHORT_S * trial.rate_hz)])
        yield short.at_rate(_SHORT_RATE_HZ, f"{kind}, at most 2 s at 6.4 kHz")
    if trial.orders:
        few = trial.samples[-round(_FEW_TURNS * 60 / trial.rpm * trial.rate_hz) :]
        yield replace(trial, row=f"{kind}, only {_FEW_TURNS} turns", samples=few)
        rig = "HIT" if trial.rig == "hit_sm" else kind
        yield replace(trial, row=f"{rig}, no bearing given", orders={})
        if trial.rig != "decoys":
            count = round(trial.orders["inner"] + trial.orders["outer"])
            yield replace(trial, row=f"{kind}, only the count given", orders=EstimatedOrders(count))
            off = 1.03 if len(trial.name) % 2 else 0.97
            yield replace(trial, row=f"{kind}, speed stated 3 % off", rpm=off * trial.rpm)
    if sound:
        for bearing in ("6203", "6205"):
            if abs(CATALOGUE[bearing].orders["inner"] - trial.orders.get("inner", 0)) > 0.01:
                yield replace(trial, row="sound, another bearing given", orders=CATALOGUE[bearing].orders)


def simulated(seeds: range) -> Iterator[Trial]:
    for seed in seeds:
        scene = random_scene(seed)
        # A train at a foreign rate is another bearing's defect, so such a rig is neither sound nor not.
        if "foreign train" not in scene.decoys:
            truth = scene.defect or "healthy"
            row = f"simulated: {'races' if truth in RACES else truth}"
            stated = scene.rate_hz, scene.stated_rpm, scene.stated_orders
            yield Trial("simulated", f"seed {seed}", row, truth, scene.samples, *stated)
