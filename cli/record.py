"""`ccqnet record`: captures a channel or all its axes to a WAV file, and lists it in a data set."""

import argparse
import logging
import signal
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from ccqnet.cli.options import positive
from ccqnet.errors import ConfigError, SourceError
from ccqnet.files import check_writable
from ccqnet.printable import printable

if TYPE_CHECKING:
    from ccqnet.block import Block
    from ccqnet.edge_runtime.daemon.config import Config, SourceConfig
    from ccqnet.edge_runtime.sources.capture import Capture

log = logging.getLogger(__name__)

_SHORTEST_EXTRA_S = 0.5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="the daemon's config; it needs no model")
    parser.add_argument(
        "--seconds",
        type=positive,
        required=True,
        metavar="N",
        help="how long to record; Ctrl-C ends it early",
    )
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="a new .wav file")
    parser.add_argument(
        "--channel",
        metavar="NAME_OR_INDEX",
        help="which of the config's to record; a source's or a bearing's name takes all its axes",
    )
    listing = parser.add_argument_group("to list it in a data set")
    listing.add_argument("--label", help="the bearing's state, such as healthy or inner")
    listing.add_argument(
        "--dataset",
        type=Path,
        metavar="CSV",
        help="the table (default: dataset.csv beside the file; a folder named as the label needs none)",
    )
    listing.add_argument("--rpm", type=positive, help="the shaft's speed")
    listing.add_argument("--bearing", metavar="NAME", help="which physical bearing it is")


def run(arguments: argparse.Namespace) -> None:
    from ccqnet.edge_runtime.daemon.config import load_config
    from ccqnet.edge_runtime.journal.file import is_claimed

    config = load_config(arguments.config)
    source, name, positions = _choose(config, arguments.channel)
    # A run of the rig may be hard to repeat, so all that can be refused is refused before it.
    _check_out(arguments.out)
    table = _table(arguments)
    check_writable(arguments.out.parent)
    try:
        axes = _capture(source, name, positions, arguments.seconds)
        taken = axes[0]
        if not all(axis.stretches for axis in axes):
            raise SourceError(
                f"{name}: nothing was recorded: {taken.trouble or 'no samples arrived in time'}"
            )
    except SourceError as error:
        if not is_claimed(config.state_dir):
            raise
        raise SourceError(
            f"{name}: a daemon is running this config, and holds its ports; stop that first"
        ) from error
    # A WAV file cannot mark a gap, and a window across one would look like an impact.
    stretches = zip(*(axis.joined() for axis in axes), strict=False)
    longest, *others = sorted(stretches, key=lambda blocks: -len(blocks[0].samples))
    kept = [blocks for blocks in others if len(blocks[0].samples) >= _SHORTEST_EXTRA_S * blocks[0].rate_hz]
    if others:
        log.warning(
            "%s: gaps broke the signal into %d stretches; each of %g s or more gets a file, longest first",
            *(name, 1 + len(others), _SHORTEST_EXTRA_S),
        )
    for blocks, path in zip([longest, *kept], _free_names(arguments.out), strict=False):
        _save(blocks, path)
        if table:
            _list(path, table, arguments)
    if taken.trouble:
        raise SourceError(f"{name}: only {taken.seconds:.1f} s were recorded, and are saved: {taken.trouble}")
    if taken.seconds < 0.99 * arguments.seconds:
        log.warning("%s: ended after %.1f s of the %g s asked for", name, taken.seconds, arguments.seconds)


def _choose(config: "Config", wanted: str | None) -> tuple["SourceConfig", str, list[int]]:
    """The source, the name of what is recorded, and the positions of its channels."""
    channels = {name: (each, name, [at]) for each in config.sources for at, name in each.channels.items()}
    groups = {
        name: (each, name, [at for axis in axes for at in channels[axis][2]])
        for each in config.sources
        for name, axes in ({each.settings.name: tuple(each.channels.values())} | each.bearings).items()
    }
    if wanted in groups or wanted in channels:
        return (groups | channels)[wanted]
    if wanted in [str(n) for n in range(len(channels))]:
        return list(channels.values())[int(wanted)]
    first = config.sources[0]
    if len(config.sources) == 1 and (wanted == "all" or (wanted is None and len(first.bearings) == 1)):
        return groups[first.settings.name]
    problem = "has several channels" if wanted is None else f"has no channel '{wanted}'"
    raise ConfigError(
        f"{config.path.name} {problem}; give --channel with one of: {', '.join(channels | groups)}"
    )


def _check_out(out: Path) -> None:
    if out.suffix.lower() != ".wav":
        raise ConfigError(f"{out}: recordings are written as WAV; give a name that ends in .wav")
    if out.exists():
        raise ConfigError(f"{out}: exists already; choose a new name, or delete it first")


def _table(arguments: argparse.Namespace) -> Path | None:
    """The table that is to list the recording. None if it has no label, or its folder gives the label."""
    from ccqnet.datasets.labelling import checked_label, refuse_to_hide_class_folders, table_of
    from ccqnet.readers.dataset_table import read_table

    folder, described = arguments.out.parent, arguments.rpm or arguments.bearing
    if arguments.label is None:
        if arguments.dataset or described:
            raise ConfigError("--dataset, --rpm and --bearing describe a data set's entry; add --label")
        return None
    label, table = checked_label(arguments.label), table_of(arguments.dataset or folder)
    if not (arguments.dataset or table.exists()) and folder.name.casefold() == label.casefold():
        table = table_of(folder.parent)
        if not (table.exists() or described):
            return None
    refuse_to_hide_class_folders(
        table,
        f"give --out a name in {table.parent / label}, with no --rpm, --bearing or --dataset, "
        "or give --dataset a table of another name",
    )
    if table.exists() and table.stat().st_size:
        read_table(table, quiet=True)
    check_writable(table.parent, "--dataset" if arguments.dataset else "--out")
    return table


def _capture(source: "SourceConfig", name: str, positions: list[int], seconds: float) -> "list[Capture]":
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    from ccqnet.edge_runtime.sources import source_class
    from ccqnet.edge_runtime.sources.capture import capture

    signals: list[int] = []
    before = {
        each: signal.signal(each, lambda number, _: signals.append(number))
        for each in (signal.SIGINT, signal.SIGTERM)
    }
    console = Console(stderr=True)
    try:
        with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
            task = bar.add_task(f"recording {escape(name)}", total=seconds)
            backend = source_class(source.settings.type)(source.settings)
            return capture(
                backend,
                positions,
                seconds,
                lambda: bool(signals),
                lambda done: bar.update(task, completed=done),
            )
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)


def _free_names(out: Path) -> Iterator[Path]:
    names = (out if number == 1 else out.with_stem(f"{out.stem}-{number}") for number in count(1))
    return (name for name in names if not name.exists())


def _save(axes: "Sequence[Block]", path: Path) -> None:
    from ccqnet.edge_runtime.common.history import side_by_side
    from ccqnet.edge_runtime.sources.survey import measure_level
    from ccqnet.readers import write_recording

    samples, rate_hz, unit = side_by_side(axes), axes[0].rate_hz, axes[0].unit
    write_recording(path, samples, rate_hz, unit)
    levels = [measure_level([axis]) for axis in axes]
    line = f"{path}: {len(samples) / rate_hz:.2f} s at {rate_hz:g} Hz, "
    print(
        printable(f"{line}{', '.join(f'{each.rms:.3g}' for each in levels)} {unit or ''}".rstrip() + " RMS")
    )
    for number, level in enumerate(levels):
        where = f"{path}, channel {number}" if len(axes) > 1 else path
        if level.clipped > 1e-4:
            log.warning("%s: %.2f%% of it is clipped; widen the sensor's range", where, 100 * level.clipped)
        if not level.rms:
            log.warning("%s: the signal is flat; check the sensor", where)


def _list(path: Path, table: Path, arguments: argparse.Namespace) -> None:
    from ccqnet.datasets.labelled import Entry, append_to_dataset

    label = arguments.label.strip()
    append_to_dataset(table, Entry(path, label, rpm=arguments.rpm, bearing=arguments.bearing))
    print(printable(f"{table}: listed it as '{label}'"))
