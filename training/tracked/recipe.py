"""The recipe for order-tracked readings: the paper's neuron, ReLinear start and losses."""

import torch
from torch import Generator, Tensor

from ccqnet.dsp.order_envelope import BANDS
from ccqnet.dsp.order_lines import READING_SIZE
from ccqnet.training.augmentations import Batch
from ccqnet.training.network.tracked import TrackedSpec
from ccqnet.training.recipe import Optimiser, Recipe
from ccqnet.training.samplers import Balanced

_JITTER = 0.12


def jittered_reading(batch: Batch, crop: int, generator: Generator) -> Tensor:
    """The sounds were varied before they were read. This only keeps a reading from being learnt by heart."""
    bands = batch.signal.reshape(len(batch.signal), len(BANDS), -1)
    common = torch.randn(len(bands), 1, bands.shape[2], generator=generator)
    return (bands + _JITTER * (common + torch.randn(bands.shape, generator=generator))).flatten(1)


TRACKED = Recipe(
    name="tracked",
    network=TrackedSpec(),
    optimiser=Optimiser(kind="adamw", rate=0.01, alpha=0.1, weight_decay=0.3, warmup=0.1),
    sampler=Balanced(healthy_weight=2.0),
    batch_size=64,
    steps=600,
    augment=jittered_reading,
    crop=READING_SIZE,
    classify="views",
    validations=5,
    keep="last",
)
