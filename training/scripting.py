"""Training for scripts and the command line: the settings that are public, on top of a recipe."""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal

import msgspec

from ccqnet.bearing import UNKNOWN, EstimatedOrders, Geometry, Orders, checked_orders, find_bearing
from ccqnet.datasets.labelled import read_dataset
from ccqnet.errors import ConfigError
from ccqnet.training.default_recipe import find_recipe
from ccqnet.training.network.padded import PaddedSpec
from ccqnet.training.recipe import Recipe
from ccqnet.training.run import train as train_recipe
from ccqnet.training.tracked.recipe import TRACKED

log = logging.getLogger(__name__)

_GAIN = "this model knows only the bearings and speeds that it is taught; for one that carries over, add"
_MAX_WIDTH, _MAX_DEPTH = 64, 6  # together 1024 features and 47 M parameters


class _Sizes(msgspec.Struct, forbid_unknown_fields=True):
    balls: int
    ball_diameter: float = 0.0
    pitch_diameter: float = 0.0
    contact_angle_deg: float = 0.0

    @property
    def orders(self) -> Orders:
        if not (self.ball_diameter or self.pitch_diameter):
            return dict(EstimatedOrders(self.balls))
        return Geometry(*msgspec.structs.astuple(self)).orders


def train(
    dataset: str | Path,
    out: str | Path,
    *,
    recipe: Literal["default", "paper"] = "default",
    rate_hz: float | None = None,
    channel: str | int | None = None,
    healthy: str | None = None,
    bearing: str | None = None,
    geometry: Mapping[str, float] | None = None,
    orders: Mapping[str, float] | None = None,
    rpm: float | None = None,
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
    defect_orders = _orders(bearing, geometry, orders)
    if defect_orders and (recipe != "default" or imbalance is not None):
        other = "--imbalance" if recipe == "default" else f"--recipe {recipe}"
        raise ConfigError(
            f"{other} is for raw windows, and with the bearing a model reads envelopes; keep one"
        )
    entries = read_dataset(dataset, rate_hz=rate_hz, channel=channel)
    if rpm is not None:
        entries = [replace(entry, rpm=entry.rpm or _positive("rpm", rpm)) for entry in entries]
    has_speeds = any(entry.rpm for entry in entries)
    if defect_orders and has_speeds:
        chosen = TRACKED
    elif defect_orders:
        log.warning("the bearing is of no use without the speed; %s an rpm column or --rpm", _GAIN)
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
    metrics = train_recipe(
        entries,
        out,
        recipe=chosen,
        orders=defect_orders if has_speeds else None,
        imbalance=imbalance,
        seed=_whole("seed", seed, 0, 2**63 - 1),
        healthy=healthy,
        init=init,
        device=device,
        precision=precision,
        overwrite=overwrite,
    )
    if metrics and recipe == "default" and not defect_orders:
        log.info("%s --bearing or --orders%s", _GAIN, "" if has_speeds else ", and an rpm column")
    return metrics


def _orders(
    bearing: str | None, geometry: Mapping[str, float] | None, orders: Mapping[str, float] | None
) -> Orders | None:
    if sum(way is not None for way in (bearing, geometry, orders)) > 1:
        raise ConfigError("bearing, geometry and orders each describe the bearing; keep one of them")
    if bearing is not None:
        return None if str(bearing).strip().lower() == UNKNOWN else find_bearing(str(bearing)).orders
    if geometry is not None:
        try:
            return msgspec.convert(dict(geometry), _Sizes, strict=False).orders
        except msgspec.ValidationError as error:
            raise ConfigError(
                f"geometry: {error}; give balls, ball_diameter, pitch_diameter and, if any, contact_angle_deg"
            ) from error
    return None if orders is None else checked_orders(orders)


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
