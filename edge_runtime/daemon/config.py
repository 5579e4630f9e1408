"""The daemon's config: from a TOML file to checked settings."""

import os
import re
import reprlib
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Annotated, Any, get_origin

import msgspec

from ccqnet.card import HOP, WINDOW
from ccqnet.edge_runtime.alarms.settings import AlarmSettings, RecordingSettings
from ccqnet.edge_runtime.common.settings import Settings, options_of, parse_table, parts_of
from ccqnet.edge_runtime.daemon.config_text import Backslashed, read_toml
from ccqnet.edge_runtime.journal.journal import JournalSettings
from ccqnet.edge_runtime.page.settings import PageSettings
from ccqnet.edge_runtime.pipeline import assessment
from ccqnet.edge_runtime.sinks import SINKS, sink_class
from ccqnet.edge_runtime.sinks.base import SinkSettings
from ccqnet.edge_runtime.sources import SOURCES, source_class
from ccqnet.edge_runtime.sources.base import DeviceSettings, SourceSettings
from ccqnet.edge_runtime.windows.vibration import MachineClass
from ccqnet.errors import ConfigError

MAX_NAME = 64
MAX_CHANNELS = 1024
NO_MODEL = "none"
# Anything slower is a rate in kHz, or one with a point between the thousands.
_SLOWEST_RATE_HZ = 200
# Typed as a path would be, though no `Path` shows in the type: text, or a key of an inner table.
_PATH_LIKE_KEYS = ("model", "port", "password_file")


class _TopLevel(Settings, frozen=True, kw_only=True):
    model: str | None = None
    state_dir: Path | None = None
    hop: Annotated[int, msgspec.Meta(ge=32, le=WINDOW)] = HOP
    threads: Annotated[int, msgspec.Meta(ge=1, le=256)] = 1
    providers: tuple[str, ...] = ()
    # Tables, each parsed on its own.
    alarms: Any = msgspec.field(default_factory=dict)
    recordings: Any = msgspec.field(default_factory=dict)
    journal: Any = msgspec.field(default_factory=dict)
    page: Any = None
    source: Any = msgspec.field(default_factory=list)
    sink: Any = msgspec.field(default_factory=list)


class _Monitoring(Settings, frozen=True, kw_only=True):
    """The keys of a [[source]] table that are the daemon's own."""

    model: str | None = None
    machine_class: MachineClass | None = None
    # True if its channels are the axes of one sensor. For several sensors, the channels of each by its name.
    one_bearing: bool | dict[str, tuple[int | str, ...]] = False
    alarms: Any = msgspec.field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class SourceConfig:
    settings: SourceSettings  # for its back end
    model: str | None  # a bundled name, or a path from the config's folder
    machine_class: MachineClass | None
    alarms: AlarmSettings
    assessment: tuple[Settings, ...]  # for the `Assessor`
    # The channels to monitor, by `Block.channel`. Any other that the source delivers is its tachometer.
    channels: dict[int, str]
    bearings: dict[str, tuple[str, ...]]  # by name, the channels that are its axes


@dataclass(frozen=True, kw_only=True)
class Config:
    path: Path
    state_dir: Path
    hop: int
    threads: int
    providers: tuple[str, ...]
    recordings: RecordingSettings
    journal: JournalSettings
    page: PageSettings | None
    sources: tuple[SourceConfig, ...]
    sinks: tuple[SinkSettings, ...]

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(name for source in self.sources for name in source.channels.values())


def load_config(path: str | Path) -> Config:
    """Read and check a config. No device, model or sink is opened."""
    tables = read_toml(Path(path))
    where, folder = str(path), Path(path).absolute().parent
    (top,) = _parse(tables, where, folder, _TopLevel)
    _parse(top.alarms, f"{where}, [alarms]", folder, AlarmSettings)
    config = Config(
        path=Path(path).absolute(),
        state_dir=top.state_dir or folder / "state",
        hop=top.hop,
        threads=top.threads,
        providers=top.providers,
        recordings=_parse(top.recordings, f"{where}, [recordings]", folder, RecordingSettings)[0],
        journal=_parse(top.journal, f"{where}, [journal]", folder, JournalSettings)[0],
        page=None if top.page is None else _parse(top.page, f"{where}, [page]", folder, PageSettings)[0],
        sources=tuple(
            _source(table, at, folder, top) for table, at in _tables(top.source, f"{where}, source")
        ),
        sinks=_sinks(_tables(top.sink, f"{where}, sink"), folder),
    )
    if not config.sources:
        raise ConfigError(f"{where}: has no source; add a [[source]] table with a name and a type")
    if len(config.channels) > MAX_CHANNELS:
        raise ConfigError(f"{where}: has more than {MAX_CHANNELS} channels; share them among several daemons")
    _check_names([source.settings.name for source in config.sources], "source", where)
    _check_names(config.channels, "channel", where)
    bearings = [name for each in config.sources for name, axes in each.bearings.items() if axes != (name,)]
    _check_names([*config.channels, *bearings], "bearing", where)
    _check_names([sink.name for sink in config.sinks], "sink", where)
    _check_files(config, where)
    return config


def _tables(value: Any, where: str) -> list[tuple[dict[str, Any], str]]:
    """Each table of a [[list]], with the words that point to it."""
    found = []
    if isinstance(value, list) and len(value) > MAX_CHANNELS:
        raise ConfigError(f"{where}: has more than {MAX_CHANNELS} tables; share them among several daemons")
    for number, table in enumerate(value if isinstance(value, list) else [value], 1):
        table = _plain_keys(table, f"{where} {number}")
        name = table.get("name")
        found.append((table, f"{where} {repr(name[:MAX_NAME]) if isinstance(name, str) else number}"))
    return found


def _source(table: dict[str, Any], where: str, folder: Path, top: _TopLevel) -> SourceConfig:
    backend = _backend(table, where, source_class, SOURCES)
    kinds = (backend.settings_type, _Monitoring, *assessment.SETTINGS)
    settings, own, *for_assessor = _parse(table, where, folder, *kinds)
    if (rate_hz := getattr(settings, "rate_hz", None)) and rate_hz < _SLOWEST_RATE_HZ:
        raise ConfigError(f"{where}: rate_hz is {rate_hz:g}; write it in Hz with no separator, such as 12000")
    alarms = _plain_keys(top.alarms, where) | _plain_keys(own.alarms, f"{where}, alarms")
    model = top.model if own.model is None else own.model
    tachometer = next((each.tachometer for each in for_assessor if hasattr(each, "tachometer")), None)
    channels = dict(enumerate(settings.channel_names()))
    if tachometer is not None:
        settings, channels = _with_tachometer(settings, tachometer, where)
    return SourceConfig(
        settings=settings,
        model=None if model is None or model.strip().lower() == NO_MODEL else model.strip(),
        machine_class=own.machine_class,
        alarms=_parse(alarms, f"{where}, alarms", folder, AlarmSettings)[0],
        assessment=tuple(for_assessor),
        channels=channels,
        bearings=_bearings(settings, channels, own.one_bearing, where),
    )


def _bearings(
    settings: SourceSettings,
    channels: dict[int, str],
    given: bool | dict[str, tuple[int | str, ...]],
    where: str,
) -> dict[str, tuple[str, ...]]:
    if given is True:
        return {settings.name: tuple(channels.values())}
    left = {
        str(each): name
        for each, name in zip(getattr(settings, "channels", ()), channels.values(), strict=False)
    }
    bearings = {}
    for name, axes in (given or {}).items():
        if not axes or len(set(map(str, axes)) & left.keys()) < len(axes):
            raise ConfigError(
                f"{where}: one_bearing gives '{name}' the channels {list(axes)}; name each once, "
                f"from those in channels that are left: {', '.join(left) or 'none'}"
            )
        bearings[f"{settings.name}.{name}"] = tuple(left.pop(str(axis)) for axis in axes)
    taken = {axis for axes in bearings.values() for axis in axes}
    if clash := bearings.keys() & channels.values():
        raise ConfigError(f"{where}: '{clash.pop()}' names a bearing and a channel; rename the bearing")
    return bearings | {name: (name,) for name in channels.values() if name not in taken}


def _with_tachometer(
    settings: SourceSettings, tachometer: int | str, where: str
) -> tuple[SourceSettings, dict[int, str]]:
    """Settings that ask the device for the tachometer too, and the channels that are left to monitor."""
    if not isinstance(settings, DeviceSettings):
        raise ConfigError(f"{where}: a {settings.type} source has no channel for a tachometer; give rpm")
    monitored = tuple(each for each in settings.channels or (0,) if str(each) != str(tachometer))
    if not monitored:
        raise ConfigError(f"{where}: the tachometer is its only channel; list the vibration's in channels")
    names = msgspec.structs.replace(settings, channels=monitored).channel_names()
    return msgspec.structs.replace(settings, channels=(*monitored, tachometer)), dict(enumerate(names))


def _sinks(tables: list[tuple[dict[str, Any], str]], folder: Path) -> tuple[SinkSettings, ...]:
    sinks, unnamed = [], Counter[str]()
    for table, where in tables:
        (sink,) = _parse(table, where, folder, _backend(table, where, sink_class, SINKS).settings_type)
        if not sink.name:
            unnamed[sink.type] += 1
            number = unnamed[sink.type]
            sink = msgspec.structs.replace(sink, name=sink.type if number == 1 else f"{sink.type}{number}")
        sinks.append(sink)
    return tuple(sinks)


def _backend(table: dict[str, Any], where: str, find: Callable[[str], Any], own: Iterable[str]) -> Any:
    if not isinstance(table.get("type"), str):
        raise ConfigError(f"{where}: the key 'type' is missing; add it, with one of: {', '.join(own)}")
    table["type"] = table["type"].strip().lower()
    try:
        return find(table["type"])
    except ConfigError as error:
        raise ConfigError(f"{where}: {error}") from error


def _plain_keys(table: Any, where: str) -> dict[str, Any]:
    """The table, with `Rate Hz` and `rate-hz` as `rate_hz`."""
    if not isinstance(table, dict):
        raise ConfigError(f"{where}: must be a table of keys, not {reprlib.repr(table)}")
    plain = {}
    for typed, value in table.items():
        key = re.sub(r"[\s-]+", "_", typed.strip().lower())
        if key in plain:
            raise ConfigError(f"{where}: the key '{key}' is given twice; keep one")
        plain[key] = value
    return plain


def _parse(table: Any, where: str, folder: Path, *kinds: type[Settings]) -> list[Any]:
    types = {field.encode_name: field.type for kind in kinds for field in _fields(kind)}
    meant = {
        key: _meant(value, key, types.get(key, Any), f"{where}: {key}", folder)
        for key, value in _plain_keys(table, where).items()
    }
    return parse_table(meant, where, folder, *kinds)


_fields = cache(msgspec.structs.fields)


def _meant(value: Any, key: str, annotation: Any, where: str, folder: Path) -> Any:
    """What a typed value stands for, given the type of its key."""
    if annotation is Any:  # a table that is parsed later, or an unknown key
        return value
    if isinstance(value, list):
        return [_meant(item, key, annotation, where, folder) for item in value]
    if isinstance(value, dict):
        return {
            name: _meant(item, name if name in _PATH_LIKE_KEYS else key, annotation, where, folder)
            for name, item in value.items()
        }
    if isinstance(value, Backslashed):
        is_path = Path in parts_of(annotation) or key in _PATH_LIKE_KEYS
        return value.as_path(where, folder) if is_path else value.as_text(where)
    if isinstance(value, str) and (options := {option.lower(): option for option in options_of(annotation)}):
        if get_origin(annotation) is dict and value.strip().lower() not in options:
            raise ConfigError(f"{where} cannot be {value!r}; use one of: {', '.join(options)}")
        return options.get(value.strip().lower(), value)
    return value


def _check_names(names: Iterable[str], thing: str, where: str) -> None:
    seen = set()
    for name in names:
        if not 0 < len(name) <= MAX_NAME or not name.isprintable() or name != name.strip():
            raise ConfigError(
                f"{where}: {name[: MAX_NAME + 1]!r} cannot name a {thing}; use 1 to {MAX_NAME} printable "
                "characters on one line, with no space at either end"
            )
        if name.casefold() in seen:
            raise ConfigError(f"{where}: two {thing}s are named '{name}'; give each a name of its own")
        seen.add(name.casefold())


def _check_files(config: Config, where: str) -> None:
    """A log must not be written into a recording, the config or another log."""
    inputs = [config.path, *(getattr(source.settings, "path", None) for source in config.sources)]
    taken = {os.path.realpath(path) for path in inputs if isinstance(path, Path)}
    for sink in config.sinks:
        if isinstance(path := getattr(sink, "path", None), Path):
            if os.path.realpath(path) in taken:
                raise ConfigError(
                    f"{where}, sink '{sink.name}': {path} has another use in this config; "
                    "give the sink a file of its own"
                )
            taken.add(os.path.realpath(path))
