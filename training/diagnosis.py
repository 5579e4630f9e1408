"""Rebuilds the bundled diagnosis model's run: `python -m ccqnet.training.diagnosis --out RUN`.

The network answers one question about an envelope that was rescaled to a suspected period: does
something strike once in each period?
"""

import argparse
from pathlib import Path

import msgspec
import numpy as np
import torch
from rich.progress import track
from torch import Tensor

from ccqnet.card import ModelCard
from ccqnet.dsp.survey import survey
from ccqnet.dsp.suspects import POINTS_PER_STRIKE, WINDOW, find_defect, find_suspect, strike_windows
from ccqnet.training.checkpoint import Checkpoint, save_checkpoint
from ccqnet.training.diagnosis_rigs import VALIDATION_SEED, Scene, random_scene
from ccqnet.training.loop import build_optimiser, scheduled_rate
from ccqnet.training.losses import crcl, logit_adjusted_cross_entropy
from ccqnet.training.network.ccqnet import CCQNet
from ccqnet.training.network.padded import PaddedSpec
from ccqnet.training.network.quadratic import Neuron
from ccqnet.training.recipe import Optimiser

LABELS = ("none", "strikes")
SPEC = PaddedSpec(width=8, blocks=(1, 1, 1, 1), stem_kernel=7, neuron="quadratic")
OPTIMISER = Optimiser(kind="adamw", rate=5e-3, alpha=0.1, weight_decay=0.02, warmup=0.05, clip_norm=1.0)

_BATCH = 32
_CROP = WINDOW * 7 // 8


def label(scene: Scene, order: float) -> int | None:
    """The class of an envelope rescaled to the true `order`, or None where either answer would be fair."""
    misses = [abs(order / train - 1) for train in scene.trains]
    if any(miss < 0.012 for miss in misses):
        return 1
    # The network is too short-sighted to tell close periods apart; the spectrum does that.
    close = (*scene.trains, *scene.locked_trains, *([scene.trains[0] / 2] if scene.defect == "ball" else []))
    return None if any(abs(order / train - 1) < 0.05 for train in close) else 0


def examples(seeds: range) -> tuple[Tensor, Tensor]:
    """Windows [n, WINDOW] and classes [n], cut from random scenes exactly as the edge cuts them."""
    windows, classes = [], []
    for seed in track(seeds, "simulating", transient=True):
        scene = random_scene(seed)
        found = survey(scene.samples, scene.rate_hz, scene.stated_rpm, scene.stated_orders)
        suspects = [find_defect(found, defect, order) for defect, order in scene.stated_orders.items()]
        suspects.append(find_suspect(found, None, 2, 14))
        for train in scene.trains:
            # The hardest wrong periods are those that share some of a train's harmonics or sidebands.
            kin = [train * ratio for ratio in (1 / 3, 1 / 2, 2 / 3, 3 / 2, 2)] + [train + 1, abs(train - 1)]
            order = max(0.3, kin[seed % len(kin)])
            suspects.append(find_suspect(found, None, 0.99 * order, 1.01 * order))
        for suspect in suspects:
            answer = label(scene, suspect.order * found.shaft_hz * 60 / scene.rpm)
            for series in (suspect.high, suspect.low):
                # The network is asked only about lines, so most views that have none teach it little.
                lines = int(series.present.sum())
                if answer is not None and (lines > answer or (answer == 0 and seed % 8 == 0)):
                    cut = strike_windows(found, suspect, series.view, 2 if lines > 1 else 1)
                    windows.append(cut)
                    classes += [answer] * len(cut)
    return torch.from_numpy(np.concatenate(windows)), torch.tensor(classes)


def _view(windows: Tensor) -> Tensor:
    starts = torch.randint(WINDOW - _CROP + 1, (len(windows), 1))
    cropped = windows.gather(1, starts + torch.arange(_CROP))
    return cropped * (1 + 0.08 * torch.randn(len(windows), 1)) + 0.02 * torch.randn_like(cropped)


def fit(windows: Tensor, classes: Tensor, steps: int, neuron: Neuron = "quadratic") -> CCQNet:
    torch.manual_seed(0)
    network = CCQNet(msgspec.structs.replace(SPEC, neuron=neuron), len(LABELS))
    optimiser = build_optimiser(network, OPTIMISER)
    prior = torch.bincount(classes) / len(classes)
    for step in track(range(steps), "training", transient=True):
        for group in optimiser.param_groups:
            group["lr"] = group["share"] * scheduled_rate(OPTIMISER, step, steps)
        chosen = torch.randint(len(classes), (_BATCH,))
        logits, projections = network(_view(windows[chosen].repeat(2, 1)))
        answers = classes[chosen].repeat(2)
        loss = logit_adjusted_cross_entropy(logits, answers, prior) + 0.1 * crcl(projections, answers, 0.1)
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), OPTIMISER.clip_norm)
        optimiser.step()
    return network.eval()


def build_run(run: Path, scenes: int, steps: int, neuron: Neuron = "quadratic") -> ModelCard:
    windows, classes = examples(range(scenes))
    network = fit(windows, classes, steps, neuron)
    unseen, truth = examples(range(VALIDATION_SEED, VALIDATION_SEED + max(10, scenes // 12)))
    with torch.no_grad():
        answers = torch.cat([network.predict(part)[0] for part in unseen.split(256)]).argmax(1)
    card = ModelCard(
        name="diagnosis",
        labels=LABELS,
        # It reads envelopes, so it can monitor no vibration by itself.
        healthy_label=None,
        rate_hz=POINTS_PER_STRIKE,
        window=WINDOW,
        preprocessing=f"none; the input is an envelope at {POINTS_PER_STRIKE} points to the suspected period",
        rig="Trained on simulated rigs alone, for `ccqnet diagnose`.",
        provenance={"scenes": scenes, "steps": steps, "windows": len(windows)},
        scores={"validation": {"accuracy": (answers == truth).float().mean().item()}},
    )
    save_checkpoint(Checkpoint(network, card, windows[:256], unseen[:256], truth[:256]), run)
    return card


def main() -> None:
    parser = argparse.ArgumentParser(description="Train the diagnosis network on simulated rigs.")
    parser.add_argument("--out", type=Path, required=True, metavar="RUN", help="the folder for the run")
    parser.add_argument("--scenes", type=int, default=4000, help="simulated recordings to learn from")
    parser.add_argument("--steps", type=int, default=3000)
    parser.add_argument(
        "--neuron", choices=("quadratic", "linear"), default="quadratic", help="for an ablation"
    )
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    card = build_run(arguments.out, arguments.scenes, arguments.steps, arguments.neuron)
    print(f"{arguments.out}: validation accuracy {card.scores['validation']['accuracy']:.3f}")


if __name__ == "__main__":
    main()
