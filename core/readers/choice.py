"""Settling the channel, the rate and the unit from the file and the user's options. Nothing is assumed."""

import math
from collections.abc import Sequence

from ccqnet.errors import RecordingError
from ccqnet.readers import names
from ccqnet.readers.channel import MAX_RATE_HZ, FileChannel, OpenFile
from ccqnet.readers.line_fields import AXES, Field, axis_of, likeness
from ccqnet.units import canonical_unit, conversion_factor

_LISTED = 24
_SAME_RATE = 1e-3  # closer than this, two rates are one, rounded


class SeveralChannels(RecordingError):
    """A file holds more than one channel that may be vibration, and none was chosen."""


def _listing(channels: Sequence[FileChannel]) -> str:
    def describe(index: int, channel: FileChannel) -> str:
        name = "" if channel.name == str(index) else f" = {channel.name!r}"
        return f"{index}{name}{f' ({channel.unit})' if channel.unit else ''}"

    more = f", and {len(channels) - _LISTED} more" if len(channels) > _LISTED else ""
    return ", ".join(describe(index, channel) for index, channel in enumerate(channels[:_LISTED])) + more


def _by_name(channels: Sequence[FileChannel], wanted: str) -> list[FileChannel]:
    """The channels of that name; failing that, of that name in any case, with its unit, or in part."""
    key, words = names.key_of(wanted), names.words_of(wanted)
    for matches in (
        lambda c: c.name == wanted,
        lambda c: c.name.casefold() == wanted.casefold(),
        lambda c: key in (names.key_of(c.name), names.key_of(f"{c.name} {c.unit or ''}")),
        lambda c: key in map(names.key_of, c.name.split("/")),
        lambda c: len(words) == 1 and key in names.words_of(c.name),
        lambda c: key == axis_of(c.name),
    ):
        if found := [channel for channel in channels if matches(channel)]:
            # The z of an accelerometer, not of the gyroscope beside it.
            likely = [channel for channel in found if likeness(Field(channel.name, channel.unit)) >= 0]
            return likely if key in AXES and len(likely) == 1 else found
        if wanted.lstrip("+-").isdecimal() or not key:
            break
    return []


def find_channel(file: OpenFile, wanted: str | int) -> FileChannel:
    channels, text = file.channels, str(wanted).strip()
    index = int(text) if text.isdecimal() and len(text) < 10 and int(text) < len(channels) else None
    found = _by_name(channels, text) if isinstance(wanted, str) else []
    if len(found) == 1:
        if index is not None and channels[index] is not found[0]:
            file.note(f"reading the channel named {text!r}, not the one at index {text}")
        return found[0]
    if index is not None:
        if channels[index].name != text and len(channels) > 1:
            file.note(f"channel {text} is {channels[index].name!r}")
        return channels[index]
    problem = f"has {len(found)} channels like {text!r}" if found else f"has no channel {text!r}"
    raise RecordingError(f"{file.name}: {problem}; give --channel one of: {_listing(channels)}")


def default_channel(file: OpenFile) -> FileChannel:
    channels = file.channels
    if len(channels) == 1:
        return channels[0]
    plausible = [channel for channel in channels if channel.preferred] or [
        channel for channel in channels if not names.is_beside_signal(channel.name, channel.unit)
    ]
    if len(plausible) != 1:
        raise SeveralChannels(
            f"{file.name}: holds {len(channels)} channels; choose one with --channel: {_listing(channels)}"
        )
    reason = plausible[0].preferred or "the only channel that may be vibration"
    file.note(f"reading {plausible[0].name!r}, {reason}; --channel chooses another")
    return plausible[0]


def rate_doubt(channel: FileChannel) -> str:
    return channel.rate.doubt or "states no sample rate"


def settle_rate(file: OpenFile, channel: FileChannel, given_hz: float | None) -> float | None:
    stated = channel.rate
    if given_hz is None:
        if stated.hz and stated.tolerance > _SAME_RATE / 4:
            file.note(
                f"its rounded times give {stated.hz:.6g} Hz, to within {100 * stated.tolerance:.2g} %; "
                "--rate gives the exact rate"
            )
        return stated.hz
    if not 0 < given_hz <= MAX_RATE_HZ:
        raise RecordingError(f"{file.name}: {given_hz:g} Hz is not a sample rate; give one such as 12000")
    if stated.hz and abs(given_hz / stated.hz - 1) > stated.tolerance + _SAME_RATE:
        file.warn(f"states {stated.hz:.7g} Hz; that contradicts the {given_hz:.7g} Hz given, which is used")
    return float(given_hz)


def settle_unit(
    file: OpenFile, channel: FileChannel, given: str | None, sensitivity_mv_per_g: float | None
) -> tuple[str | None, float]:
    """The unit of the samples that are handed out, and the factor that brings the file's values to it."""
    unit = canonical_unit(channel.unit) or channel.unit
    if given:
        if not (known := canonical_unit(given)):
            raise RecordingError(
                f"{file.name}: {given!r} is not a known unit; give g, mg, m/s^2, mm/s, V or mV"
            )
        if unit and unit != known:
            file.warn(f"states the unit {unit}, which contradicts the {known} given; the given unit is used")
        unit = known
    if sensitivity_mv_per_g is None:
        return unit, 1.0
    if not 0 < sensitivity_mv_per_g < math.inf:
        raise RecordingError(f"{file.name}: a sensitivity is a positive number of mV/g, such as 100")
    if millivolts := conversion_factor(unit or "V", "mV"):
        if not unit:
            file.note("states no unit; with a sensitivity given, its values are read as volts")
        return "g", millivolts / sensitivity_mv_per_g
    file.warn(f"is in {unit}, not in volts, so the sensitivity is not applied")
    return unit, 1.0
