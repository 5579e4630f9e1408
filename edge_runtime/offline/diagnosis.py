"""`diagnose`: one finding for an array, a `Recording` or a file."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from os import PathLike, fspath
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ccqnet.block import Block
from ccqnet.edge_runtime.judges.diagnosis import Finding
from ccqnet.edge_runtime.judges.diagnosis.stretches import diagnose_axes
from ccqnet.edge_runtime.offline.signals import bearing_settings, with_progress
from ccqnet.errors import ConfigError, RecordingError
from ccqnet.readers.axes import ALL, MAX_AXES, axis_names
from ccqnet.recording import Recording, checked_rate, real_numbers

__all__ = ["Finding", "diagnose"]

Signals = tuple[list[Iterable[Block]], Iterable[Block]]  # the axes, and the tachometer


def diagnose(
    signal: Recording | Sequence[Recording] | str | PathLike[str] | ArrayLike,
    rate_hz: float | None = None,
    *,
    rpm: float | None = None,
    rpm_range: tuple[float, float] | None = None,
    bearing: str | int | None = None,
    geometry: Mapping[str, float] | None = None,
    orders: Mapping[str, float] | None = None,
    channel: str | int | None = None,
    tachometer: str | int | None = None,
    pulses_per_turn: float = 1.0,
) -> Finding:
    """Where a bearing's defect is, with the fields of `ccqnet diagnose --json`.

    The rows or the columns of an array, or several `Recording`s, are the axes of one sensor. `channel` picks
    one of them by index, or a file's by name too; "all" takes all of a file's. `tachometer` is a channel too.
    """
    settings = bearing_settings(
        "diagnose",
        rpm=rpm,
        rpm_range=rpm_range,
        bearing=bearing,
        geometry=geometry,
        orders=orders,
        tachometer=tachometer,
        pulses_per_turn=pulses_per_turn,
    )
    with ExitStack() as stack:
        if isinstance(signal, str | PathLike):
            origin = fspath(signal)
            axes, pulses = _from_file(stack, origin, rate_hz, channel, tachometer)
        else:
            origin = "the signal"
            axes, pulses = _from_memory(_recordings(signal, rate_hz), channel, tachometer)
        return diagnose_axes(axes, settings, pulses, origin)


def _recordings(signal: Any, rate_hz: float | None) -> list[Recording]:
    parts = list(signal) if isinstance(signal, list | tuple) else [signal]
    if parts and all(isinstance(part, Recording) for part in parts):
        if rate_hz is not None:
            raise ConfigError("a Recording has its own rate; give rate_hz to read_recording instead")
        return parts
    rate_hz, wanted = checked_rate(rate_hz), f"real numbers, of one channel or of up to {MAX_AXES} axes"
    samples = real_numbers(signal, wanted, 1, 2)
    rows = samples.T if samples.ndim == 2 and len(samples) > samples.shape[1] else np.atleast_2d(samples)
    if len(rows) > MAX_AXES:
        raise RecordingError(f"the samples are of shape {samples.shape}; give {wanted}")
    return [Recording(row, rate_hz) for row in rows]


def _from_memory(
    recordings: list[Recording], channel: str | int | None, tachometer: str | int | None
) -> Signals:
    def find(wanted: str | int) -> Recording:
        for index, recording in enumerate(recordings):
            if str(wanted) in (recording.channel, str(index)):
                return recording
        raise RecordingError(f"the signal has no channel {wanted!r}; give 0 to {len(recordings) - 1}")

    pulses = None if tachometer is None else find(tachometer)
    chosen = recordings if channel is None or channel == ALL else [find(channel)]
    axes = [axis.blocks() for axis in chosen if axis is not pulses]
    if recordings and not axes:
        raise ConfigError("the vibration and the tachometer are the same channel; give another channel")
    return list(axes), () if pulses is None else pulses.blocks()


def _from_file(
    stack: ExitStack,
    path: str,
    rate_hz: float | None,
    channel: str | int | None,
    tachometer: str | int | None,
) -> Signals:
    from ccqnet.readers import OpenRecording, open_recording

    def opened(wanted: str | int | None) -> OpenRecording:
        return stack.enter_context(open_recording(path, rate_hz=rate_hz, channel=wanted))

    if path == "-" and (tachometer is not None or channel == ALL):
        option = "--channel all" if tachometer is None else "--tachometer"
        raise ConfigError(f"{option} reads FILE more than once, so it cannot be standard input; give a file")
    pulses = None if tachometer is None else opened(tachometer)
    axes = [opened(name) for name in (axis_names(path) if channel == ALL else [channel])]
    axes = [axis for axis in axes if pulses is None or axis.channel != pulses.channel]
    if not axes:
        raise ConfigError(f"{path}: the vibration and the tachometer are the same channel; give --channel")
    first = with_progress(axes[0].blocks(), path, axes[0].length)
    return [first, *(axis.blocks() for axis in axes[1:])], () if pulses is None else pulses.blocks()
