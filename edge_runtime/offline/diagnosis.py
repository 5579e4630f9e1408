"""`diagnose`: one finding for an array, a `Recording` or a file."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ccqnet.block import Block
from ccqnet.edge_runtime.common.settings import parse_table
from ccqnet.edge_runtime.judges.diagnosis import DiagnosisSettings, Finding
from ccqnet.edge_runtime.judges.diagnosis.stretches import diagnose_axes
from ccqnet.errors import ConfigError, RecordingError
from ccqnet.readers.axes import ALL, MAX_AXES, axis_names
from ccqnet.recording import Recording

__all__ = ["Finding", "diagnose"]

Signals = tuple[list[Iterable[Block]], Iterable[Block]]  # the axes, and the tachometer


def diagnose(
    signal: Recording | Sequence[Recording] | str | PathLike[str] | ArrayLike,
    rate_hz: float | None = None,
    *,
    rpm: float | None = None,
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
    given = {
        "rpm": rpm,
        "bearing": bearing,
        "geometry": geometry,
        "orders": orders,
        "tachometer": tachometer,
        "pulses_per_turn": pulses_per_turn,
    }
    settings = diagnosis_settings("diagnose", given)
    with ExitStack() as stack:
        if isinstance(signal, str | PathLike):
            origin = fspath(signal)
            axes, pulses = _from_file(stack, origin, rate_hz, channel, tachometer)
        else:
            origin = "the signal"
            axes, pulses = _from_memory(_recordings(signal, rate_hz), channel, tachometer)
        return diagnose_axes(axes, settings, pulses, origin)


def diagnosis_settings(caller: str, given: Mapping[str, Any]) -> DiagnosisSettings:
    table = {key: _plain(value) for key, value in given.items() if value is not None}
    return parse_table(table, caller, Path(), DiagnosisSettings)[0]


def _plain(value: Any) -> Any:
    """NumPy's numbers, as from a table of speeds, as Python's."""
    if isinstance(value, Mapping):
        return {key: _plain(part) for key, part in value.items()}
    return value.item() if isinstance(value, np.generic | np.ndarray) and value.size == 1 else value


def _recordings(signal: Any, rate_hz: float | None) -> list[Recording]:
    parts = list(signal) if isinstance(signal, list | tuple) else [signal]
    if parts and all(isinstance(part, Recording) for part in parts):
        if rate_hz is not None:
            raise ConfigError("a Recording has its own rate; give rate_hz to read_recording instead")
        return parts
    if rate_hz is None or not 0 < rate_hz < np.inf:
        raise RecordingError(f"rate_hz is {rate_hz}; give the samples' true rate, such as 12000")
    try:
        samples = np.asarray(signal)
    except ValueError as error:
        raise RecordingError("the axes differ in length; give as many samples of each") from error
    rows = samples.T if samples.ndim == 2 and len(samples) > samples.shape[1] else np.atleast_2d(samples)
    if rows.ndim != 2 or rows.dtype.kind not in "fiu" or len(rows) > MAX_AXES:
        raise RecordingError(
            f"the samples are {samples.dtype} of shape {samples.shape}; "
            f"give real numbers, of one channel or of up to {MAX_AXES} axes"
        )
    with np.errstate(over="ignore"):
        return [Recording(row.astype(np.float32, copy=False), float(rate_hz)) for row in rows]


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
    return [axis.blocks() for axis in axes], () if pulses is None else pulses.blocks()
