"""What the API's functions are given: a signal as an array, a `Recording` or a path, and a bearing."""

import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from numbers import Number
from os import PathLike, fspath
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ccqnet.block import Block
from ccqnet.edge_runtime.common.settings import parse_table
from ccqnet.edge_runtime.judges.diagnosis import DiagnosisSettings
from ccqnet.errors import ConfigError
from ccqnet.printable import printable
from ccqnet.recording import Recording, checked_rate, one_channel

Signal = Recording | str | PathLike[str] | ArrayLike

# Long enough to fill the model's batch, short enough to keep memory small.
BLOCK = 2**20
_BAR_AFTER_S = 1.0


def name_of(signal: Signal) -> str:
    return fspath(signal) if isinstance(signal, str | PathLike) else "the signal"


def can_read_again(signal: Signal) -> bool:
    return name_of(signal) != "-"


def several(signals: Signal | Sequence[Signal]) -> list[Signal]:
    """A list holds several signals, unless it holds numbers."""
    if isinstance(signals, list | tuple) and not (signals and isinstance(signals[0], Number)):
        return list(signals)
    return [cast(Signal, signals)]


def blocks_of(signal: Signal, size: int = BLOCK, *, bar: bool = True, **reading: Any) -> Iterator[Block]:
    """`reading` holds the keywords of `open_recording`."""
    with ExitStack() as stack:
        if isinstance(signal, str | PathLike):
            from ccqnet.readers import open_recording

            opened = stack.enter_context(open_recording(fspath(signal), **reading))
            blocks, length = opened.blocks(size), opened.length
        else:
            recording = _in_memory(signal, **reading)
            blocks, length = recording.blocks(size), len(recording.samples)
        yield from with_progress(blocks, name_of(signal), length) if bar else blocks


def _in_memory(
    signal: Any, rate_hz: float | None = None, unit: str | None = None, **of_file: Any
) -> Recording:
    if key := next((key for key, value in of_file.items() if value is not None), None):
        raise ConfigError(f"{key} says how to read a file; leave it out, and give one channel's samples")
    if not isinstance(signal, Recording):
        return Recording(one_channel(signal), checked_rate(rate_hz), unit)
    if rate_hz is not None or unit is not None:
        what, key = ("unit", "unit") if rate_hz is None else ("rate", "rate_hz")
        raise ConfigError(f"a Recording has its own {what}; give {key} to read_recording instead")
    return signal


def with_progress(blocks: Iterable[Block], name: str, length: int | None) -> Iterator[Block]:
    """On a terminal, show how far a long signal has come. `length` counts its samples, if known."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield from blocks
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn())
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task, due, count = bar.add_task("", total=length), time.monotonic() + _BAR_AFTER_S, 0
    with ExitStack() as shown:
        for block in blocks:
            yield block
            count += len(block.samples)
            text = f"{printable(Path(name).name)}: {count / block.rate_hz:,.0f} s"
            bar.update(task, completed=count, description=text)
            if not bar.live.is_started and time.monotonic() >= due:
                shown.enter_context(bar)


def bearing_settings(where: str, **given: Any) -> DiagnosisSettings:
    """From keywords that are named like a source's keys. None stands for one that is left out."""
    table = {key: _plain(value) for key, value in given.items() if value is not None}
    settings: DiagnosisSettings = parse_table(table, where, Path(), DiagnosisSettings)[0]
    return settings


def _plain(value: Any) -> Any:
    """NumPy's numbers, as from a table of speeds, as Python's."""
    if isinstance(value, Mapping):
        return {key: _plain(part) for key, part in value.items()}
    return value.item() if isinstance(value, np.generic | np.ndarray) and value.size == 1 else value
