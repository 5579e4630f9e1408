"""Listens to sources for a moment, and measures what they give."""

import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ccqnet.block import Block
from ccqnet.dsp.clipping import at_full_scale, piled_up
from ccqnet.edge_runtime.common.events import Notice
from ccqnet.edge_runtime.common.status import LinkHealth
from ccqnet.edge_runtime.sources import source_class
from ccqnet.edge_runtime.sources.acquisition import Acquisition
from ccqnet.edge_runtime.sources.base import SourceSettings
from ccqnet.errors import CcqnetError

_KEPT_S = 10.0
_LONGEST_STEP_S = 0.25
_MEASURED_SAMPLES = 4_000_000


@dataclass
class Survey:
    blocks: dict[int, list[Block]] = field(default_factory=dict)  # by `Block.channel`
    warnings: list[str] = field(default_factory=list)
    error: str | None = None  # why it gave no samples; it starts with the source's name
    health: LinkHealth = field(default_factory=LinkHealth)
    device_id: str = ""
    listened_s: float = 0.0  # since its first sample


@dataclass(frozen=True)
class Level:
    bias: float
    rms: float  # with the bias removed, as is the peak
    peak: float
    clipped: float  # share of the samples
    not_finite: float


def survey_sources(sources: Sequence[SourceSettings], seconds: float) -> list[Survey]:
    """All at once, each for `seconds` from its first sample."""
    surveys = [Survey() for _ in sources]
    listening: dict[Acquisition, Survey] = {}
    try:
        for settings, survey in zip(sources, surveys, strict=True):
            acquisition = Acquisition(source_class(settings.type)(settings), threading.Event())
            try:
                acquisition.start()
                listening[acquisition] = survey
            except CcqnetError as error:
                survey.error = str(error)
        now = time.monotonic()
        while listening:
            time.sleep(0.02)
            before, now = now, time.monotonic()
            step_s = min(now - before, _LONGEST_STEP_S)  # a pause of the whole process is no listening
            for acquisition, survey in list(listening.items()):
                survey.listened_s += step_s if survey.blocks else 0.0
                if _gather(acquisition, survey, seconds):
                    survey.health, survey.device_id = acquisition.health(), acquisition.source.device_id
                    acquisition.stop()
                    del listening[acquisition]
    finally:
        for acquisition in listening:
            acquisition.stop()
    return surveys


def _gather(acquisition: Acquisition, survey: Survey, seconds: float) -> bool:
    """Return whether there is no more to learn."""
    name, enough = acquisition.source.settings.name, False
    for item in acquisition.drain():
        if isinstance(item, Block):
            kept = survey.blocks.setdefault(item.channel, [])
            room = round(min(seconds, _KEPT_S) * item.rate_hz) - sum(len(block.samples) for block in kept)
            if room > 0 or not kept:
                kept.append(replace(item, samples=item.samples[: max(room, 1)]))
            enough = room <= len(item.samples) and not acquisition.source.live
        elif _is_loss(item) and not survey.blocks:
            survey.error = f"{name}: {item.message.removesuffix('; waiting for it')}"
            return True
        elif item.event != "cleared" and len(survey.warnings) < 3:
            survey.warnings.append(item.message)
    if acquisition.finished and (acquisition.error or not survey.blocks):
        survey.error = str(acquisition.error or f"{name}: it holds no samples; choose another recording")
    return enough or acquisition.finished or survey.listened_s >= seconds


def _is_loss(notice: Notice) -> bool:
    return notice.kind == "link_lost" and notice.event == "raised"


def measure_level(blocks: Sequence[Block]) -> Level:
    samples = np.concatenate([block.samples for block in blocks])
    samples = samples[:: 1 + len(samples) // _MEASURED_SAMPLES]
    finite = samples[np.isfinite(samples)].astype(np.float64)
    if not len(finite):
        return Level(0, 0, 0, 0, 1)
    full_scale = blocks[0].full_scale
    clipped = at_full_scale(finite, full_scale) if full_scale else int(piled_up(finite[None])[0])
    bias = float(finite.mean())
    peak = float(np.abs(finite - bias).max())
    return Level(bias, float(finite.std()), peak, clipped / len(samples), 1 - len(finite) / len(samples))
