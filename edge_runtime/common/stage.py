"""How bad a bearing is."""

from typing import Literal, get_args

import msgspec

from ccqnet.bearing import Defect

# "watch": it has changed; look at it. "damaged": plan to replace it. "failing": replace it now.
Stage = Literal["learning", "normal", "watch", "damaged", "failing"]
STAGES: tuple[Stage, ...] = get_args(Stage)


class Health(msgspec.Struct, frozen=True, kw_only=True):
    stage: Stage = "learning"
    # Where the defect is. It stays once lines have shown it, since they fade as damage spreads.
    finding: Defect | None = None
    reason: str = "its normal is being learnt"
    growth: str = ""  # such as "the level has doubled in 3 days"
    # Of the RMS over the bearing's normal, on the worst axis. None until a normal is learnt.
    rise_db: float | None = None
    axis: str = ""
    # When the stage began. Unix time is not known for snapshots that are only numbered.
    since_utc: float | None = None
    since_running_s: float = 0.0
    running_s: float = 0.0
    life: int = 1  # one more for each replacement

    @property
    def sentence(self) -> str:
        return f"{self.stage}: {self.reason}" + (f"; {self.growth}" if self.growth else "")
