"""A recipe says how a network is trained. `PAPER` is the paper's; default_recipe.py has the default."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import msgspec

from ccqnet.card import WINDOW
from ccqnet.training.augmentations import Augmentation, paper_view
from ccqnet.training.network.ccqnet import NetworkSpec
from ccqnet.training.network.padded import PaddedSpec
from ccqnet.training.samplers import Sampler, Shuffled


@dataclass(frozen=True, kw_only=True)
class Optimiser:
    """The rate rises over `warmup` of the steps, then falls along a cosine to zero."""

    kind: Literal["sgd", "adamw"] = "sgd"
    rate: float = 0.05
    alpha: float = 1e-5  # the quadratic terms learn at alpha times the rate
    weight_decay: float = 1e-4
    momentum: float = 0.9  # AdamW's first beta
    warmup: float = 0.0
    clip_norm: float = 5.0
    # The quadratic terms' gradient is several times the linear ones'. Clipped as one, it slows them too.
    clip_apart: bool = False


@dataclass(frozen=True, kw_only=True)
class Recipe:
    name: str
    network: NetworkSpec
    optimiser: Optimiser = Optimiser()
    sampler: Sampler = Shuffled()  # noqa: RUF009 (frozen)
    batch_size: int = 64  # windows a step, over all processes; each gives two views
    steps: int | None = None  # the budget; None means `epochs`
    epochs: int = 200

    augment: Augmentation = paper_view
    crop: int = WINDOW  # samples in a view

    classify: Literal["raw", "views"] = "raw"  # what the classifier learns from; "raw" costs a third pass
    contrastive: Literal["crcl", "scl"] | None = "crcl"
    temperature: float = 0.1
    projection_size: int = 50
    logit_adjustment: float = 1.0  # the paper's tau

    validations: int = 20  # evenly spaced; the last is at the last step
    keep: Literal["best", "last"] = "best"  # best: by validation accuracy, then by validation loss

    def step_count(self, training_windows: int) -> int:
        return self.steps or math.ceil(self.epochs * training_windows / self.batch_size)

    def describe(self) -> dict[str, Any]:
        """Every setting, as JSON values."""
        settings = msgspec.to_builtins(self, enc_hook=lambda f: getattr(f, "__name__", type(f).__name__))
        return {**settings, "sampler": {"type": type(self.sampler).__name__.lower(), **settings["sampler"]}}


PAPER = Recipe(name="paper", network=PaddedSpec())
