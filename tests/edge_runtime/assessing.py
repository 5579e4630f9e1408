"""Runs signals through the real pipeline, with or without a baseline."""

from collections import Counter

import numpy as np

from ccqnet.edge_runtime.judges.baseline import BaselineSettings
from ccqnet.edge_runtime.judges.baseline.stored import save_baseline
from ccqnet.edge_runtime.offline.learning import learn_from_recordings
from ccqnet.edge_runtime.pipeline.assessment import Assessor
from ccqnet.edge_runtime.pipeline.pipeline import classify_blocks
from ccqnet.readers import write_recording
from ccqnet.recording import Recording
from ccqnet.simulation import SimulatedBearing

RATE = 12000


def rig(seconds, defect=None, *, rate=RATE, seed=0, rpm=1797):
    return SimulatedBearing(rate, rpm, seed).read(round(seconds * rate), defect)


def noise(seconds, rate=RATE):
    return np.random.default_rng(0).standard_normal(round(seconds * rate))


def verdicts(samples, *settings, rate=RATE, unit=None, full_scale=None, assessor=None, block=65536):
    recording = Recording(np.asarray(samples, np.float32), rate, unit, full_scale=full_scale)
    return list(classify_blocks(recording.blocks(block), assessor or Assessor("rig", None, settings)))


def shares(found, field):
    counts = Counter(getattr(verdict, field) for verdict in found)
    return Counter({value: count / len(found) for value, count in counts.items()})


def learn(folder, *signals, rate=RATE, unit=None, **options):
    """The settings for a baseline of these signals."""
    paths = [folder / f"healthy{index}.wav" for index in range(len(signals))]
    for path, samples in zip(paths, signals, strict=True):
        write_recording(path, np.asarray(samples, np.float32), rate, unit)
    save_baseline(learn_from_recordings(paths, **options), folder / "baseline.json")
    return BaselineSettings(baseline=folder / "baseline.json")
