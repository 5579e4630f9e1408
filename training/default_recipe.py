"""The recipe to deploy. docs/results.md has its figures."""

from dataclasses import dataclass

from ccqnet.errors import ConfigError
from ccqnet.training.network.streaming import StreamingSpec
from ccqnet.training.recipe import PAPER, Optimiser, Recipe
from ccqnet.training.rig_augmentations import RigDrift
from ccqnet.training.samplers import Balanced


@dataclass(frozen=True, kw_only=True)
class BoundedRecipe(Recipe):
    """A few windows need many passes to meet enough drift, and hours of signal must train in minutes."""

    least_steps: int
    most_steps: int

    def step_count(self, training_windows: int) -> int:
        return self.steps or min(max(super().step_count(training_windows), self.least_steps), self.most_steps)


DEFAULT = BoundedRecipe(
    name="default",
    network=StreamingSpec(),
    optimiser=Optimiser(kind="adamw", rate=0.01, alpha=0.1, weight_decay=0.05, warmup=0.1),
    sampler=Balanced(),
    batch_size=30,
    epochs=15,
    least_steps=700,
    most_steps=2400,
    augment=RigDrift(),
    crop=1024,
    classify="views",
    validations=7,
    keep="last",  # validation saturates early, while the tolerance of drift still grows
)


def find_recipe(name: str) -> Recipe:
    if name == "paper":
        return PAPER
    if name == "default":
        return DEFAULT
    raise ConfigError(f"there is no recipe {name!r}; choose default or paper")
