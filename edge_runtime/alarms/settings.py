"""The [alarms] and [recordings] tables."""

from typing import Annotated

from msgspec import Meta, field

from ccqnet.edge_runtime.common.events import KINDS, Kind, Severity
from ccqnet.edge_runtime.common.settings import Settings
from ccqnet.edge_runtime.common.stage import Stage

# The labels of a `vibration_limit`.
ZONE_C, ZONE_D = "zone_c", "zone_d"
CHATTER_DELAY_S = 600.0
# One knock can be in the windows of twice their own length, so long windows need more than the usual delay.
_ON_DELAY_S, _ON_DELAY_WINDOWS = 0.5, 2.5

_Delay = Annotated[float, Meta(ge=0, le=86400)]
_Evidence = Annotated[float, Meta(gt=0, le=1)]


class AlarmSettings(Settings, frozen=True, kw_only=True):
    on_delay_s: _Delay | None = None
    off_delay_s: _Delay = 5.0
    chatter_delay_s: _Delay = CHATTER_DELAY_S
    raise_above: _Evidence = 0.5
    clear_below: _Evidence = 0.3
    latch: bool = False
    # By the stage "failing", by label or by kind.
    severity: dict[str, Severity] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.clear_below > self.raise_above:
            raise ValueError(
                f"clear_below ({self.clear_below}) is above raise_above ({self.raise_above}); set it lower"
            )

    def on_delay_for(self, window_s: float) -> float:
        return max(_ON_DELAY_S, _ON_DELAY_WINDOWS * window_s) if self.on_delay_s is None else self.on_delay_s

    def severity_of(self, kind: Kind, label: str | None, stage: Stage | None = None) -> Severity:
        for key in (stage if stage == "failing" else None, label, kind):
            if key in self.severity:
                return self.severity[key]
        return "critical" if stage == "failing" else "high" if label == ZONE_D else KINDS[kind].severity


class RecordingSettings(Settings, frozen=True, kw_only=True):
    before_s: Annotated[float, Meta(ge=0, le=120)] = 5.0
    after_s: Annotated[float, Meta(ge=0, le=120)] = 3.0
    # 0 saves nothing.
    quota_mb: Annotated[float, Meta(ge=0)] = 500.0
