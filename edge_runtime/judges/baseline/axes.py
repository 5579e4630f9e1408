"""A file with a baseline for each axis of a sensor, since what is normal on one is not on another."""

from collections.abc import Mapping
from pathlib import Path

import msgspec

from ccqnet.edge_runtime.common.settings import Settings
from ccqnet.errors import ModelError
from ccqnet.files import write_atomically

AXES_FORMAT = 1
AXES_KEY = "baseline_axes_format"
LEARN_ALL = "learn all axes with `ccqnet baseline FILE --channel all`, or put {channel} in the file's name"


class Axis(Settings, frozen=True, kw_only=True):
    """Which of its sensor's or its file's channels a signal is. It comes from the source, and is no key."""

    name: str | None = None
    position: int = 0
    count: int = 1
    # False where the channels of a source are not said to be one sensor's, and so may share a baseline.
    needs_its_own: bool = False


class _AxesFile(msgspec.Struct):
    baseline_axes_format: int
    axes: dict[str, msgspec.Raw]


def save_axes(baselines: Mapping[str, msgspec.Struct], path: Path) -> None:
    content = msgspec.json.encode({AXES_KEY: AXES_FORMAT, "axes": baselines})
    write_atomically(path, msgspec.json.format(content, indent=0) + b"\n")


def has_axes(path: Path) -> bool:
    return AXES_KEY.encode() in path.read_bytes().replace(b"\0", b"")


def text_of_axis(text: str, axis: Axis, path: Path) -> str:
    """The JSON of that axis's baseline, from a file of either kind."""
    if AXES_KEY not in msgspec.json.decode(text, type=dict[str, msgspec.Raw]):
        if axis.needs_its_own:
            raise ModelError(f"{path}: is the baseline of one axis, and the bearing has several; {LEARN_ALL}")
        return text
    file = msgspec.json.decode(text, type=_AxesFile)
    if file.baseline_axes_format != AXES_FORMAT:
        raise ModelError(
            f"{path}: has axes format {file.baseline_axes_format}, and this ccqnet reads format "
            f"{AXES_FORMAT}; upgrade ccqnet"
        )
    names = list(file.axes)
    by_name = {name.casefold(): name for name in names}.get((axis.name or "").casefold())
    # A WAV file's channels have only their positions, which need not be the numbers of a device's inputs.
    if len(names) == axis.count and (by_name is None or by_name.isdecimal()):
        return bytes(file.axes[names[axis.position]]).decode()
    by_name = by_name or {str(position): name for position, name in enumerate(names)}.get(axis.name or "")
    if by_name is None:
        raise ModelError(
            f"{path}: has a baseline for each of the channels {', '.join(names)}"
            f"{f', and none for {axis.name!r}' if axis.name else ''}; choose those, or one of them"
        )
    return bytes(file.axes[by_name]).decode()
