"""The present state of a channel, and what an operator may do about it. Sinks and the page read these."""

from typing import Literal, Protocol

import msgspec

from ccqnet.edge_runtime.common.events import Kind, Severity
from ccqnet.edge_runtime.common.stage import Health, Stage
from ccqnet.edge_runtime.common.verdict import Verdict
from ccqnet.errors import CcqnetError

MAX_REASON = 500

# The machine, after on- and off-delays. "no_verdict" is never to be shown as healthy.
MachineCondition = Literal[
    "no_verdict", "healthy", "stopped", "unknown_condition", "bearing_fault", "run_up", "coast_down"
]
# "stated" is the config's or SCADA's speed, which the vibration does not confirm.
SpeedSource = Literal["stated", "tracked", "tachometer"]
# The sensor and its link, after NAMUR NE 107.
DeviceHealth = Literal["ok", "maintenance_required", "out_of_specification", "function_check", "failure"]
# After ISA-18.2.
AlarmState = Literal["normal", "unacknowledged", "acknowledged", "returned_unacknowledged", "shelved"]


class LinkHealth(msgspec.Struct, frozen=True, kw_only=True):
    connected: bool = False
    rate_hz: float | None = None
    measured_rate_hz: float | None = None
    lost_samples: int = 0  # before they reached the daemon
    dropped_samples: int = 0  # because the daemon could not keep up
    damaged_frames: int = 0
    reconnects: int = 0


class Vibration(msgspec.Struct, frozen=True, kw_only=True):
    """The values that plants trend, over the last second, with the bias removed."""

    unit: str | None
    rms: float
    peak: float
    crest_factor: float
    kurtosis: float
    velocity_rms_mm_s: float | None = None
    iso_zone: Literal["A", "B", "C", "D"] | None = None


class AlarmStatus(msgspec.Struct, frozen=True, kw_only=True):
    kind: Kind
    state: AlarmState
    active: bool  # whether its cause is still there
    severity: Severity
    label: str | None
    message: str
    since: str  # UTC, RFC 3339
    shelved_until: str | None = None
    recording: str | None = None
    channel: str = ""  # whose it is: the axes of one bearing all show that bearing's alarms
    stage: Stage | None = None


class ChannelStatus(msgspec.Struct, frozen=True, kw_only=True):
    channel: str
    time: str  # UTC, RFC 3339
    model: str | None = None
    labels: tuple[str, ...] = ()  # of the model, in the order of the verdict's probabilities
    condition: MachineCondition = "no_verdict"
    health: DeviceHealth = "function_check"
    # True only while fresh verdicts come from a sound signal.
    valid: bool = False
    verdict: Verdict | None = None  # the latest
    verdict_count: int = 0
    vibration: Vibration | None = None
    rpm: float | None = None
    speed_source: SpeedSource | None = None
    link: LinkHealth = LinkHealth()
    alarms: tuple[AlarmStatus, ...] = ()  # all that are not "normal", worst first
    bearing: str = ""  # the channel's own name, unless it is one of several `axes`
    axes: tuple[str, ...] = ()
    life: Health | None = None


class Controls(Protocol):
    """Safe to call from any thread. Each raises `CcqnetError` for an unknown channel or a bad value.

    A bearing's name serves for a channel's. A reason goes into the event.
    """

    def acknowledge(self, channel: str, user: str, kind: Kind | None = None, reason: str = "") -> None:
        """Acknowledge one kind of alarm on a channel, or all of them."""

    def shelve(
        self, channel: str, user: str, duration_s: float, kind: Kind | None = None, reason: str = ""
    ) -> None:
        """Silence alarms until the time is up. A duration of 0 takes them off the shelf."""

    def replace_bearing(self, channel: str, user: str, reason: str = "") -> None:
        """Clear the bearing's alarm, begin a new life, and learn its baseline anew."""

    def learn_normal(self, channel: str, user: str, reason: str = "") -> None:
        """Clear the bearing's alarm, and add the running that follows to what is normal for it."""

    def set_speed(self, channel: str, rpm: float) -> None:
        """Give the diagnosis the shaft speed that the plant's system knows."""


def check_reason(reason: str) -> str:
    """The reason on one line."""
    if len(reason) > MAX_REASON:
        raise CcqnetError(f"the reason has {len(reason)} characters; shorten it to {MAX_REASON}")
    return " ".join("".join(c if c.isprintable() else " " for c in reason).split())
