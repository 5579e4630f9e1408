"""Learns a baseline from recordings, through the pipeline that will later judge by it."""

import logging
import math
from collections import Counter
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from ccqnet.edge_runtime.common.settings import Settings
from ccqnet.edge_runtime.common.verdict import Quality
from ccqnet.edge_runtime.judges.baseline.axes import save_axes
from ccqnet.edge_runtime.judges.baseline.learning import Learner, summary
from ccqnet.edge_runtime.judges.baseline.stored import Baseline, save_baseline
from ccqnet.edge_runtime.judges.classifier import Classifier
from ccqnet.edge_runtime.offline.healthy import Healthy, healthy_recordings
from ccqnet.edge_runtime.offline.replacing import keep_richer_baseline
from ccqnet.edge_runtime.offline.signals import (
    Signal,
    bearing_settings,
    blocks_of,
    can_read_again,
    name_of,
    several,
)
from ccqnet.edge_runtime.pipeline.assessment import Assessor
from ccqnet.edge_runtime.pipeline.pipeline import judge_blocks
from ccqnet.edge_runtime.windows.checks import ADVICE, CheckSettings
from ccqnet.edge_runtime.windows.shaft import SpeedSettings
from ccqnet.edge_runtime.windows.windows import HUM, NOISE
from ccqnet.errors import ConfigError, ModelError, RecordingError
from ccqnet.readers.axes import for_each_axis
from ccqnet.readers.formats import SUFFIXES

log = logging.getLogger(__name__)

MOST_S = 6 * 3600.0
_ADVISED_S = 20.0
_MOST_REJECTED = 0.2
_WIDEST_DB = 26.0
_BLOCK = 1 << 17
_PLAIN_NOISE = (
    "it is plain noise, as a sensor gives on a stopped machine; if the machine was running, "
    "give --stopped-below an RMS under this signal's"
)


def learn_baseline(
    signals: Signal | Sequence[Signal],
    out: str | Path,
    *,
    rate_hz: float | None = None,
    model: str | Path | None = None,
    stopped_below: float | None = None,
    rpm: float | None = None,
    rpm_range: tuple[float, float] | None = None,
    channel: str | int | None = None,
    unit: str | None = None,
    sensitivity_mv_per_g: float | None = None,
) -> str:
    """Learn a rig's normal from healthy running, write it to `out`, and say in a sentence what was learnt.

    Of a data set among the `signals`, the healthy recordings are taken, each at its `rpm`.
    """
    signals, out = several(signals), Path(out)
    recordings = healthy_recordings(signals)
    inputs = (*signals, *(each.signal for each in recordings), model)
    _check_output(out, [Path(each) for each in inputs if isinstance(each, str | PathLike)])
    speed = bearing_settings("baseline", rpm=rpm, rpm_range=rpm_range)
    if stopped_below is not None and not 0 <= stopped_below < math.inf:
        raise ConfigError(f"stopped_below is {stopped_below}; give an RMS of 0 or more, in the signal's unit")
    reading = {"rate_hz": rate_hz, "unit": unit, "sensitivity_mv_per_g": sensitivity_mv_per_g}
    classifier = Classifier(model) if model else None

    def learn(axis: str | int | None) -> Baseline:
        try:
            return learn_from_recordings(
                recordings, classifier, stopped_below, speed, channel=axis, **reading
            )
        except (ModelError, RecordingError) as error:
            raise error if axis == channel else type(error)(f"channel {axis}: {error}") from None

    is_file = bool(recordings) and isinstance(recordings[0].signal, str | PathLike)
    axes = for_each_axis(name_of(recordings[0].signal), channel, learn) if is_file else {"": learn(channel)}
    keep_richer_baseline(out, sum(len(each.states) for each in axes.values()))
    if len(axes) > 1:
        save_axes(axes, out)
        return f"{len(axes)} axes. " + " ".join(
            f"Channel {name}: {summary(each)}." for name, each in axes.items()
        )
    (baseline,) = axes.values()
    save_baseline(baseline, out)
    return summary(baseline)


def _check_output(out: Path, inputs: list[Path]) -> None:
    if out.is_dir() or (out.exists() and any(path.exists() and out.samefile(path) for path in inputs)):
        raise ConfigError(
            f"{out}: is a folder, or one of the inputs; give --out a name such as baseline.json"
        )
    # As in `baseline --out *.wav`, where the name after --out was forgotten.
    if out.exists() and out.suffix.lower() in (*SUFFIXES, ".onnx", ".toml"):
        raise ConfigError(
            f"{out}: is named as a recording, a model or a config, and is left as it is; "
            "give --out a name such as baseline.json"
        )


def learn_from_recordings(
    signals: Sequence[Signal | Healthy],
    classifier: Classifier | None = None,
    stopped_below: float | None = None,
    speed: SpeedSettings | None = None,
    **reading: Any,
) -> Baseline:
    """`reading` holds the keywords of `open_recording`."""
    learner = Learner(classifier.card if classifier else None, stopped_below)
    humming = 0
    for each in signals:
        signal, rpm, own_reading = each if isinstance(each, Healthy) else Healthy(each)
        path, count, rejected = name_of(signal), learner.count, learner.rejected.copy()
        own_speed = bearing_settings(path, rpm=rpm) if rpm else speed or SpeedSettings()
        settings = [CheckSettings(stopped_below=stopped_below), own_speed]
        sounds = _listen(signal, classifier, learner, settings, reading | own_reading)
        if not sounds and classifier and can_read_again(signal):
            # Snapshots may be too short for the model's window, and long enough for the baseline's own.
            sounds = _listen(signal, None, learner, settings, reading | own_reading)
        if not sounds:
            raise RecordingError(f"{path}: is shorter than one window; record for longer, or check the rate")
        humming += sounds[HUM]
        if rejected := learner.rejected - rejected:
            quality = rejected.most_common(1)[0][0]
            share = rejected.total() / (rejected.total() + learner.count - count)
            advice = _PLAIN_NOISE if quality == "stopped" and stopped_below is None else ADVICE[quality]
            if share > _MOST_REJECTED:
                raise RecordingError(
                    f"{path}: {share:.0%} of it is unfit to learn from ({quality}): {advice}"
                )
            log.warning("%s: left out %d unfit windows (%s)", path, rejected.total(), ", ".join(rejected))

    baseline = learner.finish()
    levels_db = [state.mean_db[0] for state in baseline.states]
    if humming > learner.count / 2:
        log.warning("above 300 Hz this is plain noise; make sure that the machine ran, with the sensor on it")
    if speed and speed.rpm_range and any(state.rpm is None for state in baseline.states):
        log.warning("some of the signal does not show its speed, and is taken as normal at any")
    if max(levels_db) - min(levels_db) > _WIDEST_DB and baseline.baseline_format == 1:
        log.warning(
            "the quietest state is far below the loudest; make sure that the machine ran all the time"
        )
    if learner.seconds < _ADVISED_S:
        log.warning("%.1f s shows little of how a rig varies; 30 s or more is safer", learner.seconds)
    if classifier and baseline.model is None:
        log.warning(
            "the recordings are too short for a window of model '%s', so it has no say", classifier.name
        )
    if classifier and baseline.model:
        return replace(baseline, model=replace(baseline.model, name=classifier.name))
    return baseline


def _listen(
    signal: Signal,
    classifier: Classifier | None,
    learner: Learner,
    settings: Sequence[Settings],
    reading: dict,
) -> Counter[int]:
    """Hand a recording's windows to the learner, and count their sounds."""
    heard: Counter[int] = Counter()
    assessor = Assessor(name_of(signal), classifier, settings)
    for verdicts in judge_blocks(blocks_of(signal, _BLOCK, **reading), assessor):
        batch = verdicts.ruling.batch
        heard.update(sounds := batch.sound.tolist())
        # The user vouches that the machine ran, so what may be hum is taken for its shaft.
        qualities: list[Quality] = [
            "stopped" if sound == NOISE else quality
            for quality, sound in zip(batch.quality, sounds, strict=True)
        ]
        try:
            learner.add(batch, batch.rows.index(verdicts.rows), qualities)
            if learner.seconds > MOST_S:
                raise ModelError(
                    f"a baseline takes at most {MOST_S / 3600:g} hours; a minute a speed is plenty"
                )
        except ModelError as error:
            raise ModelError(f"{assessor.channel}: {error}") from error
    return heard
