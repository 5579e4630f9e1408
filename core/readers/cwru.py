"""The naming of Case Western Reserve University's bearing data, whose MATLAB files state no rate."""

import re

from ccqnet.readers.channel import NO_RATE, FileChannel, Rate

_DRIVE_END = re.compile(r"X(\d+)_DE_time")
_HEALTHY = range(97, 101)


def apply_naming(channels: list[FileChannel], stem: str) -> None:
    """Prefer the drive end of the file's own number: some files also hold another file's variables."""
    drive_ends = {int(m[1]): channel for channel in channels if (m := _DRIVE_END.fullmatch(channel.name))}
    own = [int(number) for number in re.findall(r"\d{1,9}", stem) if int(number) in drive_ends]
    if len(own) == 1 or len(drive_ends) == 1:
        drive_ends[(own or list(drive_ends))[0]].preferred = "the drive end in CWRU's naming"
    if not drive_ends:
        return
    healthy = all(number in _HEALTHY for number in drive_ends)
    hint = "CWRU's healthy files are 48000 Hz" if healthy else "CWRU's fault files are 12000 or 48000 Hz"
    for channel in channels:
        if channel.rate == NO_RATE:
            channel.rate = Rate(doubt=f"states no sample rate ({hint})")
