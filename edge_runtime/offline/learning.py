"""Learns a baseline from recordings, through the pipeline that will later judge by it."""

import logging
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from ccqnet.edge_runtime.common.verdict import Quality
from ccqnet.edge_runtime.judges.baseline.learning import Learner
from ccqnet.edge_runtime.judges.baseline.stored import Baseline
from ccqnet.edge_runtime.judges.model.classifier import Classifier
from ccqnet.edge_runtime.pipeline.assessment import Assessor
from ccqnet.edge_runtime.pipeline.pipeline import judge_blocks
from ccqnet.edge_runtime.windows.checks import ADVICE, CheckSettings
from ccqnet.edge_runtime.windows.windows import HUM, NOISE
from ccqnet.errors import ModelError, RecordingError
from ccqnet.readers import open_recording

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


def learn_from_recordings(
    paths: Sequence[str | Path],
    classifier: Classifier | None = None,
    stopped_below: float | None = None,
    **reading: Any,
) -> Baseline:
    """`reading` holds the keywords of `open_recording`."""
    learner = Learner(classifier.card if classifier else None, stopped_below)
    humming = 0
    for path in paths:
        count, rejected = learner.count, learner.rejected.copy()
        sounds = _listen(path, classifier, learner, stopped_below, reading)
        if not sounds and classifier and str(path) != "-":
            # Snapshots may be too short for the model's window, and long enough for the baseline's own.
            sounds = _listen(path, None, learner, stopped_below, reading)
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
    if max(levels_db) - min(levels_db) > _WIDEST_DB:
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
    path: str | Path,
    classifier: Classifier | None,
    learner: Learner,
    stopped_below: float | None,
    reading: dict,
) -> Counter[int]:
    """Hand a recording's windows to the learner, and count their sounds."""
    heard: Counter[int] = Counter()
    assessor = Assessor(str(path), classifier, [CheckSettings(stopped_below=stopped_below)])
    with open_recording(path, **reading) as recording:
        for verdicts in judge_blocks(recording.blocks(_BLOCK), assessor):
            batch = verdicts.ruling.batch
            heard.update(sounds := batch.sound.tolist())
            # The user vouches that the machine ran, so what may be hum is taken for its shaft.
            qualities: list[Quality] = [
                "stopped" if sound == NOISE else quality
                for quality, sound in zip(batch.quality, sounds, strict=True)
            ]
            try:
                learner.add(batch, verdicts.run, qualities)
            except ModelError as error:
                raise ModelError(f"{path}: {error}") from error
            if learner.seconds > MOST_S:
                raise ModelError(
                    f"{path}: a baseline takes at most {MOST_S / 3600:g} hours; a minute a speed is plenty"
                )
    return heard
