"""What `--channel all` means: the axes of one sensor."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from ccqnet.errors import RecordingError
from ccqnet.readers.choice import SeveralChannels
from ccqnet.readers.formats import open_file
from ccqnet.readers.names import is_beside_signal

ALL = "all"
MAX_AXES = 16

T = TypeVar("T")


def axis_names(path: str | Path) -> list[str]:
    """The channels that may be vibration, as opposed to a speed or a temperature."""
    with open_file(path) as file:
        names = [channel.name for channel in file.channels]
        axes = [c.name for c in file.channels if not is_beside_signal(c.name, c.unit)] or names
    if ALL in names:
        return [ALL]
    if len(axes) > MAX_AXES:
        raise RecordingError(
            f"{path}: holds {len(axes)} channels, and --channel all takes up to {MAX_AXES} of one bearing; "
            "choose one channel"
        )
    return axes


def for_each_axis(
    path: str, channel: str | int | None, read: Callable[[str | int | None], T]
) -> dict[str, T]:
    """`read` the chosen channel, or each axis by name: for "all", and for a choice left open among three."""
    if channel != ALL:
        try:
            return {str(channel): read(channel)}
        except SeveralChannels:
            if path == "-" or len(axis_names(path)) > 3:
                raise
    if path == "-":
        raise RecordingError("--channel all reads FILE more than once, so it cannot be standard input")
    return {name: read(name) for name in axis_names(path)}
