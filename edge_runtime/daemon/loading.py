"""Loads what a config names to judge its sources by: models, baselines and bearings."""

from collections.abc import Mapping
from pathlib import Path
from typing import get_args

from ccqnet.bearing import DEFECTS
from ccqnet.card import UNKNOWN
from ccqnet.edge_runtime.alarms.evidence import NO_SIGNAL, UNPLACED
from ccqnet.edge_runtime.alarms.settings import ZONE_C, ZONE_D
from ccqnet.edge_runtime.common.chores import Chores
from ccqnet.edge_runtime.common.events import ALARM_KINDS
from ccqnet.edge_runtime.common.settings import nearest, resolve_path
from ccqnet.edge_runtime.common.verdict import Quality
from ccqnet.edge_runtime.daemon.config import Config, SourceConfig
from ccqnet.edge_runtime.judges.baseline import BaselineSettings
from ccqnet.edge_runtime.judges.baseline.axes import Axis
from ccqnet.edge_runtime.judges.classifier import BUNDLED, Classifier, find_model
from ccqnet.edge_runtime.judges.contract import pick
from ccqnet.edge_runtime.pipeline.assessment import Assessor
from ccqnet.errors import ConfigError, ModelError


def load_classifiers(config: Config) -> dict[str, Classifier | None]:
    """By source name. Sources that name one file share one classifier, and so one batch."""
    folder = config.path.parent
    loaded: dict[Path, Classifier] = {}
    chosen: dict[str, Classifier | None] = {}
    for source in config.sources:
        chosen[source.settings.name] = None
        if source.model is None:
            _check_needs_no_model(source, config)
            continue
        path = (
            find_model(name)
            if (name := source.model.lower()) in BUNDLED
            else resolve_path(source.model, folder)
        )
        if path not in loaded:
            loaded[path] = Classifier(path, threads=config.threads, providers=config.providers)
        if loaded[path].card.healthy_label is None:
            raise ModelError(
                f"{path}: has no healthy class, so it would call every signal a fault; "
                "train it on a data set with a class named 'healthy'"
            )
        chosen[source.settings.name] = loaded[path]
    _check_severities(config, loaded)
    return chosen


def build_assessor(
    config: Config, source: SourceConfig, channel: str, model: Classifier | None, chores: Chores | None = None
) -> Assessor:
    return Assessor(channel, model, (*source.assessment, axis_of(source, channel)), config.state_dir, chores)


def axis_of(source: SourceConfig, channel: str) -> Axis:
    position = list(source.channels.values()).index(channel)
    listed = getattr(source.settings, "channels", ()) or (getattr(source.settings, "channel", None),)
    name = listed[position] if position < len(listed) else None
    shared = "{channel}" not in str(pick(source.assessment, BaselineSettings).baseline or "{channel}")
    return Axis(
        name=None if name is None else str(name),
        position=position,
        count=len(source.channels),
        needs_its_own=shared and any(channel in axes and axes[1:] for axes in source.bearings.values()),
    )


def _check_needs_no_model(source: SourceConfig, config: Config) -> None:
    if not any(getattr(each, "enabled", False) for each in source.assessment):
        raise ConfigError(
            f"{config.path.name}, source '{source.settings.name}': has nothing to judge the signal by; "
            "give it a model, a baseline, or a bearing and its rpm"
        )


def _check_severities(config: Config, loaded: Mapping[Path, Classifier]) -> None:
    known = {*ALARM_KINDS, *DEFECTS, *get_args(Quality), UNKNOWN, NO_SIGNAL, UNPLACED, ZONE_C, ZONE_D}
    known.add("failing")
    known.update(label for classifier in loaded.values() for label in classifier.card.labels)
    for label in (label for source in config.sources for label in source.alarms.severity):
        if label not in known:
            raise ConfigError(
                f"{config.path.name}, severity: no alarm has the label or kind '{label}'; "
                f"{nearest(label, known)}"
            )
