"""The keys of a [[source]] table that concern its baseline."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta

from ccqnet.edge_runtime.common.settings import Settings


class BaselineSettings(Settings, frozen=True, kw_only=True):
    baseline: Path | None = None
    # Learn from this much running at the first start, and keep the result in the state folder.
    baseline_learn_s: Annotated[float, Meta(ge=5, le=3600)] | None = None
    # Multiplies every limit of the baseline.
    baseline_tolerance: Annotated[float, Meta(ge=0.5, le=10)] = 1.0

    def __post_init__(self) -> None:
        if self.baseline is not None and self.baseline_learn_s is not None:
            raise ValueError("baseline names a file, and baseline_learn_s learns one; keep one of the two")

    @property
    def enabled(self) -> bool:
        return self.baseline is not None or self.baseline_learn_s is not None
