"""Takes up new models while the daemon runs: all of them, or none."""

import threading
from collections.abc import Collection
from dataclasses import dataclass, field, replace

from ccqnet.edge_runtime.daemon.channel import MonitoredChannel
from ccqnet.edge_runtime.daemon.config import Config, load_config
from ccqnet.edge_runtime.daemon.loading import load_classifiers
from ccqnet.edge_runtime.judges.baseline import BaselineSettings
from ccqnet.edge_runtime.judges.classifier import Classifier
from ccqnet.edge_runtime.pipeline.pipeline import Pipeline, check_rate
from ccqnet.errors import CcqnetError


@dataclass
class Reload:
    """Prepared away from the main loop, which only has to `apply` it between two steps."""

    changes: dict[MonitoredChannel, Classifier | None]
    message: str
    applied: threading.Event = field(default_factory=threading.Event)
    error: CcqnetError | None = None

    def apply(self, pipeline: Pipeline) -> None:
        before = {channel: channel.classifier for channel in self.changes}
        try:
            _install(self.changes, pipeline)
        except CcqnetError as error:
            self.error = error
            _install(before, pipeline)
        self.applied.set()


def _install(classifiers: dict[MonitoredChannel, Classifier | None], pipeline: Pipeline) -> None:
    for channel, classifier in classifiers.items():
        pipeline.replace_classifier(channel.name, classifier)
        channel.use(classifier)


def prepare_reload(running: Config, channels: Collection[MonitoredChannel]) -> Reload:
    """Read the config again, and load the models that it now gives the running sources."""
    edited = load_config(running.path)
    models = {source.settings.name: source.model for source in edited.sources}
    severities = {source.settings.name: source.alarms for source in edited.sources}
    sources = tuple(
        replace(each, model=models.get(each.settings.name, each.model)) for each in running.sources
    )
    wanted = replace(running, sources=sources)
    # Severities are checked as they are written now: the new model may have other labels than the old.
    checked = tuple(replace(each, alarms=severities.get(each.settings.name, each.alarms)) for each in sources)
    classifiers = load_classifiers(replace(wanted, sources=checked))

    changes: dict[MonitoredChannel, Classifier | None] = {}
    # A model that has not changed keeps its session, so that all its channels stay in one batch.
    loaded = {_identity(channel.classifier): channel.classifier for channel in channels}
    for channel in channels:
        new = classifiers[channel.source.settings.name]
        if _identity(new) != _identity(channel.classifier):
            if rate_hz := channel.acquisition.health().rate_hz:
                check_rate(channel.name, rate_hz, new)
            changes[channel] = loaded.get(_identity(new), new)

    names = sorted({f"'{new.name}' ({new.digest[:12]})" if new else "no model" for new in changes.values()})
    count = f"{len(changes)} channel{'' if len(changes) == 1 else 's'}"
    message = f"Took up {', '.join(names)} on {count}." if changes else "No model has changed."
    for caveat in {new.caveat() for new in changes.values() if new} - {None}:
        message += f" Mind that {caveat}"
    if any(new and _has_baseline(channel) for channel, new in changes.items()):
        message += (
            " Beside a baseline, a model has a say only if the baseline was learnt with it;"
            " learning it again needs a restart."
        )
    if edited != wanted:
        message += " The config's other changes need a restart."
    return Reload(changes, message)


def _has_baseline(channel: MonitoredChannel) -> bool:
    return any(isinstance(each, BaselineSettings) and each.enabled for each in channel.source.assessment)


def _identity(classifier: Classifier | None) -> tuple[str, str] | None:
    return (classifier.name, classifier.digest) if classifier else None
