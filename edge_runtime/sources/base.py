"""What a source fills in. Threads, buffering and reconnecting are `Acquisition`'s job."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Annotated, Any, ClassVar, Protocol

import msgspec
import numpy as np
from numpy.typing import NDArray

from ccqnet.block import Block, Samples
from ccqnet.edge_runtime.common.events import Notice
from ccqnet.edge_runtime.common.settings import Settings
from ccqnet.units import canonical_unit

MAX_RATE_HZ = 2_000_000
MAX_CHANNELS = 64

Rate = Annotated[float, msgspec.Meta(ge=1, le=MAX_RATE_HZ)]
Positive = Annotated[float, msgspec.Meta(gt=0)]


class SourceSettings(Settings, frozen=True, kw_only=True):
    name: str
    type: str

    def channel_names(self) -> tuple[str, ...]:
        """One name for each `Block.channel`: the source's name, or `name.axis` where there are several."""
        return (self.name,)


class DeviceSettings(SourceSettings, frozen=True, kw_only=True):
    """The keys that all hardware shares."""

    channels: tuple[Annotated[int, msgspec.Meta(ge=0)] | str, ...] = ()
    scale: float | None = None
    unit: str | None = None
    wait: bool = False
    timeout_s: Annotated[float, msgspec.Meta(ge=0.1, le=3600)] = 3.0

    def __post_init__(self) -> None:
        check_channels(self.channels)
        if self.scale is not None and not 1e-30 < abs(self.scale) < 1e30:
            raise ValueError(
                f"scale cannot be {self.scale:g}; give the size of one count or volt in your unit"
            )

    def channel_names(self) -> tuple[str, ...]:
        return axis_names(self.name, self.channels)


def check_channels(channels: Sequence[int | str]) -> None:
    if len(set(map(str, channels))) < len(channels) or len(channels) > MAX_CHANNELS:
        raise ValueError(f"channels must name each channel once, and {MAX_CHANNELS} at most")


def axis_names(source: str, channels: Sequence[int | str]) -> tuple[str, ...]:
    return (source,) if len(channels) < 2 else tuple(f"{source}.{channel}" for channel in channels)


class Source(ABC):
    """Each back end narrows `settings` to its own subclass, and names that subclass in `settings_type`."""

    settings_type: ClassVar[type[SourceSettings]] = SourceSettings
    # False for a source that can wait, such as a file read at full speed: it is held back, and loses nothing.
    live: bool = True

    def __init__(self, settings: SourceSettings) -> None:
        self.settings = settings

    # Set by the daemon: how much more signal the next window needs. Less than that may be held back.
    missing_s: Callable[[], float] = staticmethod(lambda: 0.0)

    @abstractmethod
    def open(self) -> None:
        """Raise `SourceError` with the cause and the fix. May be called again after `close`."""

    @abstractmethod
    def read(self) -> list[Block | Notice] | None:
        """What arrived, waiting a fraction of a second at most. None at the end; `SourceError` if lost."""

    @abstractmethod
    def close(self) -> None:
        """Release the device. Safe to call twice."""

    @classmethod
    def devices(cls) -> list[str]:
        """A line for each device of this type that is plugged in."""
        return []

    @property
    def damaged_frames(self) -> int:
        return 0

    @property
    def is_settling(self) -> bool:
        """Samples arrive, but `read` leaves them out for now. That is no silence."""
        return False

    @property
    def device_id(self) -> str:
        """What the device calls itself, once it is known."""
        return ""

    def explain_silence(self) -> str:
        """The likely cause and the fix, when an open source has given no samples for a while."""
        return "check the sensor's power and cable"

    def explain_rate(self, measured_hz: float) -> str:
        """The likely cause and the fix, when samples come at another rate than their blocks state."""
        return "check the device's clock"

    def could_sample_at(self, speed: float) -> bool:
        """Whether samples that come at this multiple of their stated rate may truly be taken at it."""
        return False

    def sweepable(self) -> "Sweepable | None":
        """The open port, if one thread should read it along with others, in place of `read`."""
        return None


class Sweepable(Protocol):
    @property
    def descriptor(self) -> int:
        """It does not block."""

    @property
    def bytes_per_s(self) -> float:
        """What the stream needs at its stated rate. 0 while that is not known."""

    def decode(self, data: bytes) -> list[Block | Notice]: ...

    def lost(self, error: OSError | EOFError) -> Exception:
        """The error for the user, when a read has failed."""


class BlockCutter:
    """Cuts a device's samples [n, channels] into a block a channel, and keeps their index."""

    def __init__(self) -> None:
        self.index = 0
        self._gap = False

    def restart(self) -> None:
        self.index, self._gap = 0, False

    def skip(self, lost: int) -> None:
        """The next blocks follow a gap."""
        self.index += lost
        self._gap = True

    def cut(
        self,
        values: NDArray[Any],
        columns: Sequence[int],
        rate_hz: float,
        scale: float,
        unit: str | None,
        full_scale: float | None,
    ) -> list[Block | Notice]:
        if not len(values):
            return []
        blocks: list[Block | Notice] = []
        for channel, column in enumerate(columns):
            samples = _scaled(values[:, column], scale)
            blocks.append(Block(samples, rate_hz, self.index, self._gap, unit, full_scale, channel))
        self.index += len(values)
        self._gap = False
        return blocks


def _scaled(values: NDArray[Any], scale: float) -> Samples:
    if scale == 1:
        return values.astype(np.float32)
    # Setting the error state costs as much as the product, and counts cannot overflow at a sane scale.
    if values.dtype.kind != "f" and abs(scale) < 1e20:
        samples = values.astype(np.float32)
        samples *= scale
        return samples
    with np.errstate(all="ignore"):
        return np.multiply(values, scale, dtype=np.float32)


def tidy_unit(text: str | None) -> str | None:
    return (canonical_unit(text) or text) if text else None
