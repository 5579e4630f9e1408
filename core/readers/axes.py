"""What `--channel all` means: the axes of one sensor."""

from pathlib import Path

from ccqnet.errors import RecordingError
from ccqnet.readers.formats import open_file
from ccqnet.readers.names import is_beside_signal

ALL = "all"
MAX_AXES = 16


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
