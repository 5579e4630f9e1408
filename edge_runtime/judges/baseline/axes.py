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


class _Entry(msgspec.Struct):
    channel: str
    baseline: msgspec.Raw


class _AxesFile(msgspec.Struct):
    axes: list[_Entry]


def save_axes(baselines: Mapping[str, msgspec.Struct], path: Path) -> None:
    entries = [{"channel": name, "baseline": baseline} for name, baseline in baselines.items()]
    content = msgspec.json.encode({AXES_KEY: AXES_FORMAT, "axes": entries})
    write_atomically(path, msgspec.json.format(content, indent=0) + b"\n")


def has_axes(path: Path) -> bool:
    return AXES_KEY.encode() in path.read_bytes().replace(b"\0", b"")


def text_of_axis(text: str, axis: Axis, path: Path) -> str:
    """The JSON of that axis's baseline, from a file of either kind."""
    if (version := msgspec.json.decode(text, type=dict).get(AXES_KEY)) is None:
        if axis.needs_its_own:
            raise ModelError(f"{path}: is the baseline of one axis, and the bearing has several; {LEARN_ALL}")
        return text
    if version != AXES_FORMAT:
        raise ModelError(
            f"{path}: has axes format {version!r}, and this ccqnet reads format {AXES_FORMAT}; upgrade ccqnet"
        )
    entries = msgspec.json.decode(text, type=_AxesFile).axes
    names, wanted = [entry.channel.casefold() for entry in entries], (axis.name or "").casefold()
    # A WAV file's channels have only their positions, which need not be the numbers of a device's inputs.
    if wanted in names and not wanted.isdecimal():
        position = names.index(wanted)
    elif len(names) == axis.count:
        position = axis.position
    elif wanted in map(str, range(len(names))):
        position = names.index(wanted) if wanted in names else int(wanted)
    else:
        raise ModelError(
            f"{path}: has a baseline for each of the channels {', '.join(each.channel for each in entries)}"
            f"{f', and none for {axis.name!r}' if axis.name else ''}; choose those, or one of them"
        )
    return bytes(entries[position].baseline).decode()
