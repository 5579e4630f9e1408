"""What a sink fills in. The daemon calls each sink from a thread of its own, so a hook may block."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from ccqnet.edge_runtime.common.events import Event
from ccqnet.edge_runtime.common.settings import Settings
from ccqnet.edge_runtime.common.status import ChannelStatus, Controls


class SinkSettings(Settings, frozen=True, kw_only=True):
    type: str
    # Names the sink's cursor in the journal. The default is the type, numbered from the second of a type.
    name: str = ""


@dataclass(frozen=True)
class SinkContext:
    channels: tuple[str, ...]  # in the order of the config
    controls: Controls
    state_dir: Path
    # For what a sink shows before its first `publish`: alarms stand from an earlier run.
    statuses: Callable[[], Sequence[ChannelStatus]] = tuple


class Sink:
    """Each back end narrows `settings` to its own subclass, and names that subclass in `settings_type`."""

    settings_type: ClassVar[type[SinkSettings]] = SinkSettings

    def __init__(self, settings: SinkSettings, context: SinkContext) -> None:
        self.settings = settings
        self.context = context

    def open(self) -> None:
        """Raise `SinkError` for what the user must mend, such as a port in use or a missing certificate.

        A peer that is merely down is no reason to fail here: the daemon must start during an outage.
        """

    def probe(self) -> str:
        """For `ccqnet check`, after `open`: reach the peer, and say where events go, or raise `SinkError`."""
        return "open"

    def deliver(self, events: Sequence[Event]) -> None:
        """Return once all events are safe with the peer. After an error they are offered again, in order."""

    def publish(self, statuses: Sequence[ChannelStatus]) -> None:
        """Take the latest state of every channel, a few times a second, and only while the pipeline turns."""

    def close(self) -> None:
        """Release everything. Also called after an `open` that failed."""
