"""Training for scripts and the command line: the settings that are public, on top of a recipe."""

import math
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal

import msgspec

from ccqnet.datasets.labelled import read_dataset
from ccqnet.errors import ConfigError
from ccqnet.training.default_recipe import find_recipe
from ccqnet.training.network.padded import PaddedSpec
from ccqnet.training.recipe import Recipe
from ccqnet.training.run import train as train_recipe

_MAX_WIDTH, _MAX_DEPTH = 64, 6  # together 1024 features and 47 M parameters


def train(
    dataset: str | Path,
    out: str | Path,
    *,
    recipe: Literal["default", "paper"] = "default",
    rate_hz: float | None = None,
    channel: str | int | None = None,
    healthy: str | None = None,
    imbalance: float | None = None,
    init: str | Path | None = None,
    seed: int = 0,
    steps: int | None = None,
    learning_rate: float | None = None,
    temperature: float | None = None,
    width: int | None = None,
    depth: int | None = None,
    device: Literal["auto", "cpu", "cuda", "mps"] = "auto",
    precision: Literal["auto", "fp32", "bf16"] = "auto",
    overwrite: bool = False,
) -> dict[str, Any]:
    """Train, or go on with the unfinished run in `out`. Return what metrics.json holds.

    The settings are those of `ccqnet train`, and CRCL's `temperature`, and the paper network's `width` and
    `depth`. None leaves the recipe's own value. Under torchrun, all but the first process return {}.
    """
    chosen = find_recipe(recipe)
    if steps is not None:
        chosen = replace(chosen, steps=_whole("steps", steps, 1, 10**9))
    if learning_rate is not None:
        optimiser = replace(chosen.optimiser, rate=_positive("learning_rate", learning_rate))
        chosen = replace(chosen, optimiser=optimiser)
    if temperature is not None:
        chosen = replace(chosen, temperature=_positive("temperature", temperature))
    if width is not None or depth is not None:
        if init is not None:
            raise ConfigError("init gives the network its shape; leave out width and depth")
        chosen = _reshaped(chosen, width, depth)
    return train_recipe(
        read_dataset(dataset, rate_hz=rate_hz, channel=channel),
        out,
        recipe=chosen,
        imbalance=imbalance,
        seed=_whole("seed", seed, 0, 2**63 - 1),
        healthy=healthy,
        init=init,
        device=device,
        precision=precision,
        overwrite=overwrite,
    )


def _reshaped(recipe: Recipe, width: int | None, depth: int | None) -> Recipe:
    spec = recipe.network
    if not isinstance(spec, PaddedSpec):
        raise ConfigError("width and depth shape the paper's network; add recipe='paper', or leave them out")
    if width is not None:
        spec = msgspec.structs.replace(spec, width=_whole("width", width, 1, _MAX_WIDTH))
    if depth is not None:
        stages = _whole("depth", depth, 2, _MAX_DEPTH) - 1  # the paper counts the stem
        spec = msgspec.structs.replace(spec, blocks=spec.blocks[:1] * stages)
    return replace(recipe, network=spec)


def _whole(name: str, value: object, least: int, most: int) -> int:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise ConfigError(f"{name} is {value!r}; give a whole number from {least} to {most}")
    return int(value)


def _positive(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ConfigError(f"{name} is {value!r}; give a number above 0")
    return float(value)
