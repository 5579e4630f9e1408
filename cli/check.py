"""`ccqnet check`: tries all that `run` would use, and says what it finds."""

import argparse
import logging
from collections import Counter
from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ccqnet.cli.options import positive
from ccqnet.edge_runtime.common.verdict import UNJUDGED
from ccqnet.errors import CcqnetError
from ccqnet.printable import printable

if TYPE_CHECKING:
    from ccqnet.block import Block
    from ccqnet.edge_runtime.daemon.config import Config, SourceConfig
    from ccqnet.edge_runtime.judges.classifier import Classifier
    from ccqnet.edge_runtime.sources.survey import Survey

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "config", nargs="?", type=Path, metavar="CONFIG", help="without one, list the ports and devices"
    )
    parser.add_argument(
        "--seconds", type=positive, default=4.0, metavar="N", help="how long to listen (default: 4)"
    )


def run(arguments: argparse.Namespace) -> None:
    from ccqnet.edge_runtime.sources import SOURCES

    if arguments.config is None:
        _list_devices(SOURCES)
        return

    from ccqnet.edge_runtime.daemon.config import load_config
    from ccqnet.edge_runtime.journal.file import is_claimed
    from ccqnet.edge_runtime.sources.survey import survey_sources

    config = load_config(arguments.config)
    classifiers, unloaded = _load_judges(config)
    failures = list(unloaded)
    if is_claimed(config.state_dir):
        raise CcqnetError(f"{arguments.config}: a daemon is running it, and holds its ports; stop that first")
    _say(f"config {arguments.config}: valid")
    for classifier in dict.fromkeys(filter(None, classifiers.values())):
        _say(f"model {classifier.name}: {', '.join(classifier.card.labels)}")
        if caveat := classifier.caveat():
            log.warning(caveat)
    _list_devices(dict.fromkeys(["serial", *(source.settings.type for source in config.sources)]))

    surveys = survey_sources([source.settings for source in config.sources], arguments.seconds)
    for source, survey in zip(config.sources, surveys, strict=True):
        try:
            _report_source(source, survey, classifiers.get(source.settings.name))
            if not unloaded:
                _try_baselines(config, source, survey)
        except CcqnetError as error:
            _say(f"source {source.settings.name}: FAILED")
            failures.append(str(error))
    failures += _try_sinks(config) + _try_page(config)
    if failures:
        raise CcqnetError(". Also ".join(failures))


def _load_judges(config: "Config") -> tuple["dict[str, Classifier | None]", list[str]]:
    """A sensor is checked before its baseline can exist, so a missing one is no bar to opening it."""
    from ccqnet.edge_runtime.daemon.loading import build_assessor, load_classifiers

    judged = []
    for source in config.sources:
        if source.model or any(map(_judges, source.assessment)):
            judged.append(source)
        else:
            log.warning("%s: to run, it still needs a model, a baseline or a bearing", source.settings.name)
    classifiers, failures = load_classifiers(replace(config, sources=tuple(judged))), []
    for source in judged:
        try:
            for name in source.channels.values():
                build_assessor(config, source, name, classifiers[source.settings.name])
        except CcqnetError as error:
            failures.append(str(error))
    return classifiers, failures


def _judges(settings: object) -> bool:
    return bool(getattr(settings, "enabled", False))


def _say(line: str) -> None:
    print(printable(line), flush=True)


def _list_devices(types: Iterable[str]) -> None:
    from ccqnet.edge_runtime.sources import source_class

    for name in (name for name in types if name != "file"):
        try:
            lines = source_class(name).devices() or ["none found"]
        except Exception as error:  # a vendor's driver fails in its own ways, and most users need none
            lines = [f"not available: {' '.join(str(error).split())}"]
        _say(f"{name} devices:")
        for line in lines:
            _say(f"  {line}")


def _report_source(source: "SourceConfig", survey: "Survey", classifier: "Classifier | None") -> None:
    from ccqnet.edge_runtime.pipeline.pipeline import check_rate

    if survey.error:
        raise CcqnetError(survey.error)
    name, health = source.settings.name, survey.health
    rate_hz = survey.blocks[0][0].rate_hz
    check_rate(name, rate_hz, classifier)
    facts = [f"{rate_hz:g} Hz"]
    if health.measured_rate_hz:
        facts.append(
            f"measured {health.measured_rate_hz:.0f} Hz ({health.measured_rate_hz / rate_hz - 1:+.2%})"
        )
        facts.append(f"{health.lost_samples} samples lost")
    if survey.device_id:
        facts.append(f"device '{survey.device_id}'")
    _say(f"source {name}: {', '.join(facts)}")
    for warning in survey.warnings:
        log.warning("%s: %s", name, warning)
    for position, channel in source.channels.items():
        if blocks := survey.blocks.get(position):
            _report_channel(channel, blocks, source, classifier)


def _report_channel(
    channel: str, blocks: "list[Block]", source: "SourceConfig", classifier: "Classifier | None"
) -> None:
    from ccqnet.card import WINDOW
    from ccqnet.dsp.held import HoldRemover
    from ccqnet.edge_runtime.pipeline.assessment import Assessor
    from ccqnet.edge_runtime.pipeline.pipeline import check_rate, classify_blocks
    from ccqnet.edge_runtime.sources.survey import measure_level
    from ccqnet.edge_runtime.windows.vibration import why_no_velocity

    level, unit = measure_level(blocks), f" {blocks[0].unit}" if blocks[0].unit else ""
    _say(
        f"  {channel}: level {level.rms:.3g}{unit} RMS, peak {level.peak:.3g}{unit}, "
        f"bias {level.bias:.3g}{unit}, clipping {level.clipped:.2%}"
        + (f", not a number {level.not_finite:.2%}" if level.not_finite else "")
    )
    holds = HoldRemover(partial(log.warning, "%s: %s", channel))
    blocks = [part for block in blocks for part in holds.push(block)]
    try:
        check_rate(channel, blocks[-1].rate_hz, classifier)
    except CcqnetError as error:
        raise CcqnetError(holds.explained(str(error))) from None
    if source.machine_class and (problem := why_no_velocity(blocks[0].rate_hz, blocks[0].unit)):
        log.warning("%s: its machine_class is of no use: %s", channel, problem)
    # The signal checks alone: a baseline must not learn from this, and a diagnosis needs longer.
    settings = [each for each in source.assessment if not _judges(each)]
    assessor = Assessor(channel, classifier, settings)
    verdicts = []
    with suppress(CcqnetError):  # too short for a window
        verdicts = list(classify_blocks(blocks, assessor, WINDOW))
    evidence = {verdict.quality: verdict.evidence for verdict in verdicts}
    for quality, count in Counter(verdict.quality for verdict in verdicts).items():
        if quality not in ("ok", *UNJUDGED):
            log.warning(
                "%s: %s in %d of %d windows. %s",
                channel,
                quality,
                count,
                len(verdicts),
                evidence[quality] or "",
            )


def _try_baselines(config: "Config", source: "SourceConfig", survey: "Survey") -> None:
    """Say how each channel fits its baseline. One that departs from another axis's is a failure."""
    from ccqnet.card import HOP
    from ccqnet.edge_runtime.daemon.loading import build_assessor
    from ccqnet.edge_runtime.judges.baseline import BaselineSettings
    from ccqnet.edge_runtime.judges.baseline.axes import LEARN_ALL, has_axes
    from ccqnet.edge_runtime.judges.baseline.files import BaselineFiles
    from ccqnet.edge_runtime.judges.contract import pick
    from ccqnet.edge_runtime.pipeline.pipeline import classify_blocks

    settings, paths, departing = pick(source.assessment, BaselineSettings), {}, []
    for position, channel in source.channels.items():
        files = BaselineFiles(settings, channel, config.state_dir)
        if not (settings.enabled and files.present) or files.due():
            continue
        paths[channel], assessor = files.present, build_assessor(config, source, channel, None)
        verdicts = classify_blocks(survey.blocks.get(position, []), assessor, HOP)
        if departs := [each.departure > 1 for each in verdicts if each.departure is not None]:
            _say(f"  {channel}: departs from its baseline in {sum(departs)} of {len(departs)} windows")
            departing += [channel] * (3 * sum(departs) > len(departs))  # the share that raises an alarm
    users = Counter(paths.values())
    for channel in departing:
        if users[path := paths[channel]] > 1 and not has_axes(path):
            raise CcqnetError(
                f"{channel}: departs from {path}, which {users[path]} channels share; {LEARN_ALL}"
            )
        log.warning("%s: will raise an alarm; if the machine is healthy, learn its baseline again", channel)


def _try_sinks(config: "Config") -> list[str]:
    from ccqnet.edge_runtime.alarms.panel import Panel
    from ccqnet.edge_runtime.sinks import sink_class
    from ccqnet.edge_runtime.sinks.base import SinkContext

    context, failures = SinkContext(config.channels, Panel({}, {}), config.state_dir), []
    for settings in config.sinks:
        try:
            with closing(sink_class(settings.type)(settings, context)) as sink:
                sink.open()
                _say(f"sink {settings.name}: {sink.probe()}")
        except CcqnetError as error:
            _say(f"sink {settings.name}: FAILED")
            failures.append(f"sink '{settings.name}': {error}")
    return failures


def _try_page(config: "Config") -> list[str]:
    from ccqnet.edge_runtime.page.serving import check_page

    if config.page is not None:
        try:
            _say(f"page: {config.page.url}{', with a token' if check_page(config.page) else ''}")
        except CcqnetError as error:
            _say("page: FAILED")
            return [str(error)]
    return []
