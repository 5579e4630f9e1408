"""`classify`: the daemon's pipeline on an array, a `Recording`, a file, or a stream of arrays."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ccqnet.block import Block
from ccqnet.card import HOP, WINDOW
from ccqnet.edge_runtime.common.settings import Settings
from ccqnet.edge_runtime.common.verdict import Verdict
from ccqnet.edge_runtime.judges.baseline import BaselineSettings
from ccqnet.edge_runtime.judges.baseline.axes import Axis
from ccqnet.edge_runtime.judges.classifier import Classifier
from ccqnet.edge_runtime.offline.signals import (
    BLOCK,
    Signal,
    bearing_settings,
    blocks_of,
    can_read_again,
    name_of,
)
from ccqnet.edge_runtime.pipeline.assessment import Assessor
from ccqnet.edge_runtime.pipeline.pipeline import classify_blocks
from ccqnet.errors import ConfigError, RecordingError
from ccqnet.recording import Recording, checked_rate, one_channel

log = logging.getLogger(__name__)


def classify(
    signal: Signal,
    rate_hz: float | None = None,
    *,
    model: str | Path | None = None,
    baseline: str | Path | None = None,
    hop: int = HOP,
    rpm: float | None = None,
    rpm_range: tuple[float, float] | None = None,
    bearing: str | int | None = None,
    geometry: Mapping[str, float] | None = None,
    orders: Mapping[str, float] | None = None,
    channel: str | int | None = None,
    unit: str | None = None,
) -> list[Verdict]:
    """A verdict for each window of a file, of a `Recording`, or of one channel's samples at `rate_hz`."""
    judges = judges_of(
        model, baseline, rpm=rpm, rpm_range=rpm_range, bearing=bearing, geometry=geometry, orders=orders
    )
    return list(verdicts_on(signal, *judges, hop, rate_hz=rate_hz, channel=channel, unit=unit))


def classify_stream(
    chunks: Iterable[ArrayLike],
    rate_hz: float,
    *,
    model: str | Path | None = None,
    baseline: str | Path | None = None,
    hop: int = HOP,
    rpm: float | None = None,
    rpm_range: tuple[float, float] | None = None,
    bearing: str | int | None = None,
    geometry: Mapping[str, float] | None = None,
    orders: Mapping[str, float] | None = None,
    unit: str | None = None,
) -> Iterator[Verdict]:
    """Yield each verdict as soon as its window is complete. The chunks may have any sizes, and no gaps."""
    judges = judges_of(
        model, baseline, rpm=rpm, rpm_range=rpm_range, bearing=bearing, geometry=geometry, orders=orders
    )
    return classify_blocks(_streamed(chunks, rate_hz, unit), Assessor("signal", *judges), hop)


def judges_of(
    model: str | Path | None, baseline: str | Path | None, **bearing: Any
) -> tuple[Classifier | None, list[Settings]]:
    """`bearing` holds the keywords that describe it and its speed."""
    diagnosis = bearing_settings("classify", **bearing)
    if model is None and baseline is None and not diagnosis.enabled:
        raise ConfigError(
            "nothing to judge the signal by; give a model (a file, or cwru or demo), a baseline, "
            "or a bearing and its rpm"
        )
    if diagnosis.enabled and diagnosis.rpm is None and diagnosis.rpm_range is None:
        raise ConfigError("a bearing's defects are found by the shaft's speed; give rpm too")
    settings: list[Settings] = [diagnosis, BaselineSettings(baseline=Path(baseline) if baseline else None)]
    return None if model is None else Classifier(model), settings


def verdicts_on(
    signal: Signal,
    classifier: Classifier | None,
    settings: Sequence[Settings],
    hop: int = HOP,
    **reading: Any,
) -> Iterator[Verdict]:
    """In bounded memory. `reading` holds the keywords of `blocks_of`."""
    name, card = name_of(signal), classifier.card if classifier else None
    needed = f"{card.window / card.rate_hz:.3f} s" if card else f"{WINDOW} samples"
    channel = signal.channel if isinstance(signal, Recording) else reading.get("channel")
    settings, tries = [*settings, Axis(name=None if channel is None else str(channel))], [classifier]
    # Snapshots may be too short for the model's window, and yet long enough for a baseline's.
    if classifier and can_read_again(signal) and any(getattr(each, "baseline", None) for each in settings):
        tries.append(None)
    for model in tries:
        blocks = blocks_of(signal, BLOCK // HOP * max(1, min(hop, HOP)), **reading)
        verdicts = classify_blocks(blocks, Assessor(name, model, settings), hop)
        if (first := next(verdicts, None)) is None:
            continue
        if model is not classifier:
            log.warning(
                "no part of the recording lasts the model's %s, so the baseline alone judged it", needed
            )
        elif model and (caveat := model.caveat()):
            log.info("%s", caveat)
        yield first
        yield from verdicts
        return
    raise RecordingError(
        f"{name}: is shorter than one window, which takes {needed} without a gap; "
        "record for longer, or check the rate"
    )


def _streamed(chunks: Iterable[ArrayLike], rate_hz: float, unit: str | None) -> Iterator[Block]:
    index, rate_hz = 0, checked_rate(rate_hz)
    for samples in map(one_channel, chunks):
        for start in range(0, len(samples), BLOCK):
            # A copy, since a driver's loop commonly refills one buffer.
            yield Block(samples[start : start + BLOCK].copy(), rate_hz, index + start, unit=unit)
        index += len(samples)
