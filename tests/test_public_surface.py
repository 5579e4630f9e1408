"""What a release has offered, every later one offers. Lines of the stored list are added, never removed."""

import dataclasses
import importlib.util
import inspect
import re
from typing import Literal, get_args, get_origin

import msgspec

from ccqnet.card import ModelCard
from ccqnet.cli.main import build_parser
from ccqnet.edge_runtime.alarms.settings import AlarmSettings, RecordingSettings
from ccqnet.edge_runtime.common.events import Event
from ccqnet.edge_runtime.common.published import PUBLISHED
from ccqnet.edge_runtime.daemon import config
from ccqnet.edge_runtime.journal.journal import JournalSettings
from ccqnet.edge_runtime.page import metrics, routes
from ccqnet.edge_runtime.page.settings import PageSettings
from ccqnet.edge_runtime.pipeline import assessment
from ccqnet.edge_runtime.sinks import SINKS, modbus_map, sink_class
from ccqnet.edge_runtime.sinks.base import Sink, SinkSettings
from ccqnet.edge_runtime.sources import SOURCES, source_class
from ccqnet.edge_runtime.sources.base import BlockCutter, DeviceSettings, Source, SourceSettings
from ccqnet.recording import Recording
from tests.support import ROOT

STORED = ROOT / "tests/stored/public-surface.txt"
CARD_FIELDS = ("name", "labels", "healthy_label", "rate_hz", "window")  # of what export_model returns


def commands():
    (subparsers,) = build_parser()._subparsers._group_actions
    for name, parser in subparsers.choices.items():
        for action in parser._actions[1:]:
            for spelling in action.option_strings or [f"<{action.dest}>"]:
                yield f"command {name} {spelling}{' (required)' if action.required else ''}"
                yield from (f"command {name} {spelling} {choice}" for choice in action.choices or ())


def words(kind):
    if get_origin(kind) is Literal:
        return get_args(kind)
    return [word for part in get_args(kind) for word in words(part)]


def fields(prefix, struct):
    for field in msgspec.structs.fields(struct):
        yield f"{prefix}{field.encode_name}{' (required)' if field.required else ''}"
        yield from (f"{prefix}{field.encode_name} {word}" for word in words(field.type))


def config_keys():
    tables = [("", config._TopLevel), ("alarms.", AlarmSettings), ("recordings.", RecordingSettings)]
    tables += [("journal.", JournalSettings), ("page.", PageSettings)]
    tables += [("source.", struct) for struct in (config._Monitoring, *assessment.SETTINGS)]
    tables += [(f"source[{name}].", source_class(name).settings_type) for name in SOURCES]
    tables += [(f"sink[{name}].", sink_class(name).settings_type) for name in SINKS]
    for prefix, struct in tables:
        yield from fields(f"config {prefix}", struct)


def registers():
    places = {
        name: (tag.register, tag.scale, tag.wide) if tag.register and tag.wide else tag.register or tag.wide
        for name, tag in PUBLISHED.items()
        if (tag.register or tag.wide) and not tag.codes
    }
    places |= modbus_map.WRITABLE
    for name in ("BLOCK", "NAME", "SET_RPM_FLOAT"):
        places[name.lower()] = getattr(modbus_map, name)
    yield from (f"register {name} {place}" for name, place in places.items())
    yield from (f"register label {name} = {code}" for name, code in modbus_map.FINDINGS.items())
    for name, tag in PUBLISHED.items():
        yield f"tag {name} {tag.type.__name__}"
        yield from (f"register {name} {tag.register} {word!r} = {n}" for n, word in enumerate(tag.codes))


def web():
    yield from (f"route {path}" for path in re.findall(r'"(/metrics|/healthz)"', inspect.getsource(routes)))
    yield from (f"metric {family.name}" for family in metrics.Metrics([], True, [], {}).collect())


def arguments(name, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else position
        required = " (required)" if parameter.default is parameter.empty else ""
        yield f"api {name} {place} {parameter.name}{required}"


def api():
    for module in map(
        importlib.import_module, ["ccqnet", "ccqnet.edge_runtime", "ccqnet.training", "ccqnet.export"]
    ):
        for name in module.__all__:
            member, name = getattr(module, name), f"{module.__name__}.{name}"
            yield f"api {name}"
            if inspect.isfunction(member):
                yield from arguments(name, member)
            elif dataclasses.is_dataclass(member):
                yield from (f"api {name}.{field.name}" for field in dataclasses.fields(member))
            elif issubclass(member, msgspec.Struct):
                yield from fields(f"api {name}.", member)
    yield from (f"api card.{name}" for name in CARD_FIELDS if name in ModelCard.__struct_fields__)
    hooks = {Source: "open read close", Sink: "open probe deliver publish close", BlockCutter: "cut skip"}
    hooks[Recording] = "stretches"
    for base, names in hooks.items():
        for name in names.split():
            yield from arguments(f"{base.__module__}.{base.__name__}.{name}", getattr(base, name))


def imports():
    """Whatever the README, the manual and the examples show being imported or run."""
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md"), *(ROOT / "examples").iterdir()]
    text = "\n".join(page.read_text("utf-8") for page in pages)
    shown = {
        f"{module}.{name.strip()}"
        for module, names in re.findall(r"^from (ccqnet[\w.]*) import (.+)", text, re.MULTILINE)
        for name in names.split(",")
    }
    shown |= set(re.findall(r"-m (ccqnet[\w.]*)", text))
    shown |= {
        line.split()[1] for line in STORED.read_text("utf-8").splitlines() if line.startswith("import ")
    }
    for name in shown:
        module, _, member = name.rpartition(".")
        if hasattr(importlib.import_module(module), member) or importlib.util.find_spec(name):
            yield f"import {name}"
    for base in (SinkSettings, SourceSettings, DeviceSettings):
        yield from fields(f"api {base.__module__}.{base.__name__}.", base)


def surface():
    return {*imports(), *commands(), *config_keys(), *fields("event ", Event), *registers(), *web(), *api()}


def test_nothing_public_has_gone_and_nothing_has_come_by_accident():
    stored, present = set(STORED.read_text("utf-8").splitlines()), surface()
    assert sorted(stored - present) == [], "programs rely on these"
    assert sorted(present - stored) == [], f"to offer these for good, add them to {STORED.name}"
