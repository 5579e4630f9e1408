"""The daemon's pipeline for scripts: verdicts on an array, or on a stream of them."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ccqnet.block import Block
from ccqnet.card import HOP
from ccqnet.edge_runtime.common.verdict import Verdict
from ccqnet.edge_runtime.judges.baseline import BaselineSettings
from ccqnet.edge_runtime.judges.model.classifier import Classifier
from ccqnet.edge_runtime.pipeline.assessment import Assessor
from ccqnet.edge_runtime.pipeline.pipeline import classify_blocks
from ccqnet.errors import ConfigError, RecordingError
from ccqnet.recording import Recording

_BLOCK = 2**20


def classify(
    signal: Recording | ArrayLike,
    rate_hz: float | None = None,
    *,
    model: str | Path | None = None,
    baseline: str | Path | None = None,
    hop: int = HOP,
) -> list[Verdict]:
    """A verdict for each window of a `Recording`, or of one channel's samples at `rate_hz`."""
    if not isinstance(signal, Recording):
        blocks: Iterable[Block] = _blocks([signal], rate_hz)
    elif rate_hz is None:
        blocks = signal.blocks(_BLOCK)
    else:
        raise ConfigError("a Recording has its own rate; give rate_hz to read_recording instead")
    verdicts = list(verdicts_of(blocks, _classifier(model, baseline), baseline, hop))
    if not verdicts:
        raise RecordingError("the signal is shorter than one window; give more samples, or check the rate")
    return verdicts


def classify_stream(
    chunks: Iterable[ArrayLike],
    rate_hz: float,
    *,
    model: str | Path | None = None,
    baseline: str | Path | None = None,
    hop: int = HOP,
) -> Iterator[Verdict]:
    """Yield each verdict as soon as its window is complete. The chunks may have any sizes, and no gaps."""
    return verdicts_of(_blocks(chunks, rate_hz), _classifier(model, baseline), baseline, hop)


def verdicts_of(
    blocks: Iterable[Block],
    classifier: Classifier | None,
    baseline: str | Path | None = None,
    hop: int = HOP,
    name: str = "signal",
) -> Iterator[Verdict]:
    settings = [BaselineSettings(baseline=Path(baseline))] if baseline else []
    return classify_blocks(blocks, Assessor(name, classifier, settings), hop)


def _classifier(model: str | Path | None, baseline: str | Path | None) -> Classifier | None:
    if model is None and baseline is None:
        raise ConfigError("nothing to judge the signal by; give model, baseline or both")
    return None if model is None else Classifier(model)


def _blocks(chunks: Iterable[ArrayLike], rate_hz: float | None) -> Iterator[Block]:
    if rate_hz is None or not 0 < rate_hz < np.inf:
        raise RecordingError(f"rate_hz is {rate_hz}; give the samples' true rate, such as 12000")
    index = 0
    for chunk in chunks:
        samples = np.asarray(chunk)
        if samples.ndim != 1 or samples.dtype.kind not in "fiu":
            raise RecordingError(
                f"the samples are {samples.dtype} of shape {samples.shape}; give one channel of real numbers"
            )
        for start in range(0, len(samples), _BLOCK):
            # A copy, since a driver's loop commonly refills one buffer.
            with np.errstate(over="ignore"):
                part = samples[start : start + _BLOCK].astype(np.float32)
            yield Block(part, rate_hz, index + start)
        index += len(samples)
