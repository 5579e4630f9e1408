"""A whole training run: from a data set to a folder with a checkpoint, its scores and a report."""

import json
import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import torch

from ccqnet.bearing import Orders
from ccqnet.card import HOP, RATE_HZ, TRACKED_FORMAT, WINDOW, ModelCard
from ccqnet.datasets.labelled import Entry, read_dataset
from ccqnet.dsp.bands import STOPPED_BELOW, running_level
from ccqnet.dsp.resample import resample
from ccqnet.errors import ModelError
from ccqnet.files import check_writable, write_atomically
from ccqnet.printable import printable
from ccqnet.training.calibration import calibrate
from ccqnet.training.checkpoint import CHECKPOINT_FILE, Checkpoint, load_checkpoint, save_checkpoint
from ccqnet.training.data import Data, load_data
from ccqnet.training.data_review import list_classes
from ccqnet.training.distributed import join_workers
from ccqnet.training.fine_tuning import inherit, load_trained
from ccqnet.training.loop import build_network, fit
from ccqnet.training.network.ccqnet import CCQNet
from ccqnet.training.progress import PROGRESS_FILE, History, ProgressFile, fingerprint
from ccqnet.training.recipe import Recipe
from ccqnet.training.report import render_report
from ccqnet.training.robustness import measure_robustness
from ccqnet.training.scoring import logits_of, score_split
from ccqnet.training.splits import name_some
from ccqnet.training.threads import threads_for
from ccqnet.training.tracked.calibration import calibrate_tracked
from ccqnet.training.tracked.data import TrackedData, load_tracked
from ccqnet.training.tracked.scores import measure_tracked_robustness, score_left_out

log = logging.getLogger(__name__)

METRICS_FORMAT = 1
METRICS_FILE = "metrics.json"
REPORT_FILE = "report.html"
_CARD_SCORES = ("accuracy", "macro_f1", "mcc", "false_alarm_rate")
_CARD_RECORDINGS = 100
# For export. Its limits are half a point, which must be more than a window or two.
_CHECKED_WINDOWS = 800
_WEAK_RECALL = 0.7


def _refuse_other_run(out: Path, identity: str) -> None:
    finished = (out / CHECKPOINT_FILE).exists() and not (out / PROGRESS_FILE).exists()
    if finished and load_checkpoint(out).card.provenance.get("fingerprint") != identity:
        raise ModelError(
            f"{out}: holds a run with other data or settings; choose another --out, or add --overwrite"
        )


def _describe_data(data: Data) -> dict[str, Any]:
    seconds = [dict.fromkeys(data.spans, 0.0) for _ in data.recordings]
    for split, spans in data.spans.items():
        for span in spans:
            seconds[span.recording][split] += span.length / data.rate_hz
    return {
        "training_windows": dict(zip(data.labels, np.bincount(data.train.classes).tolist(), strict=True)),
        "recordings": [
            {
                "file": recording.name,
                "label": recording.entry.label,
                "rate_hz": recording.rate_hz,
                "rpm": recording.entry.rpm,
                "bearing": recording.entry.bearing,
                "unit": recording.unit,
                "seconds": {split: round(value, 3) for split, value in by_split.items()},
                "sha256": recording.sha256,
            }
            for recording, by_split in zip(data.recordings, seconds, strict=True)
        ],
    }


def _doubts(validation: dict[str, Any], test: dict[str, Any]) -> Iterator[str]:
    if weak := [label for label, recall in validation["recall"].items() if recall < _WEAK_RECALL]:
        yield (
            f"the model knows under {_WEAK_RECALL:.0%} of the validation windows of {name_some(weak)}; "
            "check their labels, record more of them, or raise --steps"
        )
    if overflowed := validation["overflowed_windows"] + test["overflowed_windows"]:
        yield f"the network overflows on {overflowed} windows; --recipe default is bounded against that"


def _calibrated(network: CCQNet, data: Data, recipe: Recipe, seed: int) -> dict[str, Any]:
    """Calibrate, and give the scores that windows and readings each get in their own way."""
    if isinstance(data, TrackedData):
        calibrate_tracked(network, data)
        return {
            "left_out": score_left_out(network, data, recipe, seed),
            "robustness": measure_tracked_robustness(network, data),
        }
    calibrate(network, data)
    return {"robustness": measure_robustness(network, data)}


def _measure(network: CCQNet, data: Data, history: History) -> dict[str, Any]:
    validation, test = (score_split(logits_of(network, w), w, data) for w in (data.validation, data.test))
    doubts = list(_doubts(validation, test))
    for doubt in doubts:
        log.warning("%s", doubt)
    return {
        "labels": data.labels,
        "rate_hz": data.rate_hz,
        "healthy_label": None if data.healthy is None else data.labels[data.healthy],
        "validation": validation,
        "test": test,
        "temperature": float(network.temperature),
        "parameters": sum(parameter.numel() for parameter in network.parameters()),
        "steps": history.step,
        "kept_step": history.kept_step,
        "cpu_seconds": round(history.cpu_seconds, 1),
        "history": msgspec.to_builtins(history.validations),
        "warnings": [*data.warnings, *doubts],
        "data": _describe_data(data),
    }


def _tracked_card(card: ModelCard, data: TrackedData, left_out: list[dict[str, Any]]) -> ModelCard:
    """Its windows are those of any other model, so that it shares their checks, hops and baselines."""
    rate_hz = min(RATE_HZ, data.rate_hz)
    length = min(round(WINDOW * data.rate_hz / rate_hz), data.raw_windows.room())
    windows = np.array(
        [resample(row, data.rate_hz, rate_hz) for row in data.raw_windows.stretches(length).numpy()]
    )
    if (level := running_level(windows, rate_hz)) is not None:
        card.thresholds[STOPPED_BELOW] = level
    for scores in left_out:
        card.scores[f"left_out_{scores['what']}"] = {k: v for k, v in scores.items() if k in _CARD_SCORES}
    return msgspec.structs.replace(card, format=TRACKED_FORMAT, rate_hz=rate_hz, tracking=data.tracking)


def _checkpoint(network: CCQNet, data: Data, metrics: dict[str, Any], rig: str) -> Checkpoint:
    recordings = metrics["data"]["recordings"]
    card = ModelCard(
        name=metrics["name"],
        labels=data.labels,
        healthy_label=metrics["healthy_label"],
        rate_hz=data.rate_hz,
        preprocessing=network.backbone.preprocessing,
        rig=rig,
        provenance={
            **{key: metrics[key] for key in ("ccqnet", "fingerprint", "settings", "warnings")},
            **metrics["data"],
            "recordings": recordings[:_CARD_RECORDINGS],
            "recording_count": len(recordings),
        },
        scores={
            split: {key: value for key, value in metrics[split].items() if key in _CARD_SCORES}
            for split in ("validation", "test")
        },
    )
    windows = data.train.per_class(max(2, 320 // len(data.labels))).windows()
    if isinstance(data, TrackedData):
        card = _tracked_card(card, data, metrics["left_out"])
        both = (data.validation, data.varied)
        classes = np.concatenate([each.classes for each in both])
        return Checkpoint(
            network, card, windows, torch.cat([each.windows() for each in both]), torch.from_numpy(classes)
        )
    if (level := running_level(windows.numpy(), data.rate_hz)) is not None:
        card.thresholds[STOPPED_BELOW] = level
    checked = data.validation.per_class(max(2, _CHECKED_WINDOWS // len(data.labels)))
    return Checkpoint(
        network,
        card,
        windows,
        checked.stretches(min(WINDOW + 2 * HOP, checked.room())),
        torch.from_numpy(checked.classes),
    )


def train(
    dataset: Path | str | Sequence[Entry],
    out: Path | str,
    *,
    recipe: Recipe,
    orders: Orders | None = None,
    imbalance: float | None = None,
    seed: int = 0,
    healthy: str | None = None,
    init: Path | str | None = None,
    device: str = "auto",
    precision: str = "auto",
    name: str | None = None,
    rig: str = "",
    overwrite: bool = False,
) -> dict[str, Any]:
    """The public `train` with any recipe. `name` and `rig` go into the model's card.

    `orders` are the bearing's, for the recipe that trains on order-tracked readings.
    """
    out = Path(out)
    source = None if init is None else load_trained(Path(init))
    if source and bool(source.card.tracking) != bool(orders):
        raise ModelError(
            f"{init}: follows the shaft; give the bearing, and each recording's rpm"
            if source.card.tracking
            else f"{init}: reads raw windows, and with the bearing a model reads envelopes; keep one"
        )
    if source:
        size = source.network.state_dict()["projection.3.bias"].numel()
        recipe = replace(recipe, network=source.network.spec, projection_size=size)
    with threads_for(recipe.network), join_workers(device, precision) as worker:
        data: Data
        if orders:
            entries = read_dataset(dataset) if isinstance(dataset, Path | str) else dataset
            data = load_tracked(entries, orders, seed=seed, healthy=healthy, steps=recipe.steps)
        else:
            rate_hz = source.card.rate_hz if source else RATE_HZ
            data = load_data(dataset, imbalance=imbalance, seed=seed, healthy=healthy, rate_hz=rate_hz)
        settings: dict[str, Any] = {
            "recipe": recipe.describe(),
            "imbalance": None if imbalance is None else float(imbalance),
            "seed": seed,
            "init": source and {"name": source.card.name, "sha256": source.digest()},
            "precision": "bf16" if worker.bf16 else "fp32",
            "processes": worker.count,
        }
        if orders:
            settings |= {"orders": orders, "rpm": [recording.entry.rpm for recording in data.recordings]}
        progress = ProgressFile(out / PROGRESS_FILE, fingerprint(settings, data))
        check_writable(out)
        if overwrite:
            progress.remove()
        else:
            _refuse_other_run(out, progress.fingerprint)
        if worker.leads:
            for line in list_classes(data.recordings, data.labels, data.rate_hz):
                log.info("%s", line)
            for warning in data.warnings:
                log.warning("%s", warning)
        network = build_network(recipe, data, seed)
        if source:
            inherit(network, data.labels, source)
        history = fit(network, recipe, data, seed, worker=worker, progress=progress)
    if not worker.leads:
        return {}

    log.info("calibrating, and scoring the test windows")
    with threads_for(recipe.network):
        measured = _calibrated(network, data, recipe, seed) | _measure(network, data, history)
    metrics = {
        "format": METRICS_FORMAT,
        "name": name or printable(out.resolve().name),
        "ccqnet": version("ccqnet"),
        "fingerprint": progress.fingerprint,
        "settings": settings,
        "device": worker.device.type,
        **measured,
    }
    save_checkpoint(_checkpoint(network, data, metrics, rig), out)
    write_atomically(out / METRICS_FILE, json.dumps(metrics, indent=1) + "\n")
    write_atomically(out / REPORT_FILE, render_report(metrics))
    progress.remove()
    return metrics
