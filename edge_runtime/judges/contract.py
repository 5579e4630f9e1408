"""What every judge takes and gives. It knows nothing of the others: the pipeline weighs their opinions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import NDArray

from ccqnet.card import ModelCard
from ccqnet.edge_runtime.common.chores import Chores
from ccqnet.edge_runtime.common.events import Kind
from ccqnet.edge_runtime.common.settings import Settings
from ccqnet.edge_runtime.windows.shaft import Shaft
from ccqnet.edge_runtime.windows.windows import Batch, Windows

# What a judge can say of a window. NOTHING also stands for a judge that the channel does not have.
# FAULT is the bearing's, and OTHER_FAULT the shaft's or the grease's. OFF_RANGE: a speed that it never met.
SAYINGS = range(10)
NOTHING, LEARNING, UNABLE, STOPPED, HEALTHY, UNSURE, UNFAMILIAR, FAULT, OTHER_FAULT, OFF_RANGE = SAYINGS

_S = TypeVar("_S", bound=Settings)


@dataclass(frozen=True)
class Setup:
    """What a judge is told of its channel."""

    channel: str
    settings: Sequence[Settings]
    shaft: Shaft
    # The daemon's. Without one, someone waits for the answer, and a judge that cannot work raises an error.
    state_dir: Path | None
    # Takes the kind and the text of what the user should know, from any thread.
    say: Callable[[Kind, str], None]
    chores: Chores | None = None  # only a live source leaves time for them


def pick(settings: Sequence[Settings], kind: type[_S]) -> _S:
    """The settings of that kind, or its defaults."""
    return next((entry for entry in settings if isinstance(entry, kind)), None) or kind()


def beyond_limit(scores: NDArray[np.floating]) -> NDArray[np.floating]:
    """How sure a score above its limit of 1 makes a judge: one half at the limit."""
    return 1 - 0.5 / np.maximum(scores, 1) ** 2


@dataclass
class Opinion:
    """A judge's answer on the N windows of a batch. It does not change when the judge goes on."""

    says: NDArray[np.int8]  # [N], one of `SAYINGS`
    confidence: NDArray[np.floating]  # [N], from 0 to 1
    doubt: NDArray[np.floating]  # [N], from 0 to 1: the evidence against a healthy bearing
    # Words are made on request, by row.
    label: Callable[[int], str]
    evidence: Callable[[int], str]


class Judge(ABC):
    """One for each channel, since it may remember. All channels of a batch are judged in one call."""

    # It is asked after the others, and finds `Batch.running` set.
    needs_running: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def judge(cls, judges: Sequence[Any], batch: Batch) -> Opinion:
        """`judges` are of this class, one for each of the batch's runs. Unsound windows are among them."""

    def set_card(self, card: ModelCard | None) -> None:  # noqa: B027
        """The channel has this model from now on."""

    def renew(self, *, keep: bool) -> None:  # noqa: B027
        """The bearing is a new one. Or, with `keep`, what now runs is normal for it too."""

    def stopped_below(self, windows: Windows) -> float | None:
        """The RMS under which the machine has stopped, if the judge was told one."""
        return None
