"""Stretches of a split's recordings, as envelopes over the shaft's angle."""

from dataclasses import dataclass, replace

import numpy as np

from ccqnet.block import Samples
from ccqnet.card import Tracking
from ccqnet.dsp.order_envelope import order_envelopes
from ccqnet.dsp.order_lines import points_for, read_lines
from ccqnet.training.data import Data
from ccqnet.training.signals import Span

_OVERLAP = 8  # the most stretches that one sample is part of


@dataclass(frozen=True)
class Stretch:
    span: Span
    rpm: float
    envelopes: Samples  # [bands, points]
    shape: Samples
    reading: Samples  # [bands, columns]


def read_stretch(samples: Samples, span: Span, rpm: float, tracking: Tracking) -> Stretch:
    points = points_for(tracking.orders)
    envelopes, shape = order_envelopes(
        samples, tracking.rate_hz, np.array([0, len(samples) / tracking.rate_hz * rpm / 60]), points
    )
    return Stretch(span, rpm, envelopes, shape, read_lines(envelopes, points, tracking.orders, shape))


def stretches_of(data: Data, split: str, tracking: Tracking, per_class: int) -> list[Stretch]:
    """Up to `per_class` of each class, evenly spread, and as long as in service where the span allows."""
    stretches = []
    for index in range(len(data.labels)):
        places = []
        for span in data.spans[split]:
            if span.class_index == index and (rpm := data.recordings[span.recording].entry.rpm):
                length = min(span.length, round(tracking.seconds_at(rpm) * tracking.rate_hz))
                starts = range(span.start, span.stop - length + 1, length // _OVERLAP)
                places += [(replace(span, start=start, stop=start + length), rpm) for start in starts]
        for chosen in np.unique(np.linspace(0, len(places) - 1, per_class).round().astype(int)):
            span, rpm = places[chosen]
            samples = data.train.store.read(np.array([span.start]), span.length)[0].numpy()
            stretches.append(read_stretch(samples, span, rpm, tracking))
    return stretches
