"""A data set as order-tracked readings, which the training loop takes in place of windows."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from ccqnet.bearing import Defect, Orders
from ccqnet.block import Samples
from ccqnet.card import Tracking
from ccqnet.datasets.labelled import Entry
from ccqnet.dsp.order_lines import READING_SIZE, SUSPECTS, least_rate_hz, points_for
from ccqnet.errors import RecordingError
from ccqnet.training.data import Data, load_data
from ccqnet.training.signals import SignalStore, WindowSet
from ccqnet.training.splits import name_some
from ccqnet.training.tracked.examples import Example, Examples
from ccqnet.training.tracked.places import share_clear
from ccqnet.training.tracked.stretches import Stretch, stretches_of

log = logging.getLogger(__name__)

RATE_HZ = 24000.0  # light defects often ring only above the 6 kHz that the other models hear
_POINTS = 360 * 64  # bounds the memory: stretches of a split, times the points in a turn
_EXAMPLES = 4000
_EXAMPLES_A_STEP = 8
_RPM = (30, 100_000)


@dataclass(frozen=True)
class TrackedData(Data):
    tracking: Tracking
    places: list[Defect | None]  # of each class
    examples: list[Example]  # the rows of `train`
    tested: list[Stretch]  # the rows of `test`
    varied: WindowSet  # the validation recordings, varied as those of training are
    signal: SignalStore  # what the spans point into
    raw_windows: WindowSet  # some of the training signal


def as_windows(readings: Sequence[Samples], classes: Sequence[int]) -> WindowSet:
    store = SignalStore()
    store.append(np.ravel(readings))
    starts = np.arange(len(readings)) * READING_SIZE
    return WindowSet(store, starts, starts, starts + READING_SIZE, np.array(classes), width=READING_SIZE)


def _of_stretches(stretches: Sequence[Stretch]) -> WindowSet:
    return as_windows([s.reading for s in stretches], [s.span.class_index for s in stretches])


def _of_examples(examples: Sequence[Example]) -> WindowSet:
    return as_windows([e.reading for e in examples], [e.class_index for e in examples])


def _draw(examples: Examples, healthy: int | None, count: int) -> list[Example]:
    classes = list(range(len(examples.places)))
    if healthy is not None:  # it has the most to cover
        classes += [healthy] * max(1, len(classes) // 3)
    return [examples.draw(index) for _ in range(max(8, count // len(classes))) for index in classes]


def _check_speeds(entries: Sequence[Entry]) -> None:
    for entry in entries:
        if not entry.rpm:
            raise RecordingError(
                f"{entry.path}: has no speed; fill in its rpm column, or give --rpm for all such"
            )
        if not _RPM[0] <= entry.rpm <= _RPM[1]:
            raise RecordingError(
                f"{entry.path}: its rpm is {entry.rpm:g}; give turns a minute (not Hz), "
                f"{_RPM[0]} to {_RPM[1]}"
            )


def _lacking_lines(maker: Examples, stretches: Sequence[Stretch], data: Data) -> Iterator[str]:
    lacking = [
        label
        for index, (label, place, own) in enumerate(
            zip(data.labels, maker.places, maker.by_class, strict=True)
        )
        if index != data.healthy
        and not any(share_clear(own, s) > 0.25 for s in ([place] if place else SUSPECTS))
    ]
    if lacking:
        yield (
            f"the envelope shows no clear lines of {name_some(lacking)}, so the model knows such a fault "
            "by the sound of its own bearing alone; check the bearing, the rpm column and the labels"
        )
    used = {stretch.span.recording for own in maker.by_class for stretch in own}
    if unused := sorted({stretch.span.recording for stretch in stretches} - used):
        yield (
            f"{name_some([data.recordings[index].name for index in unused])}: left out of training, since "
            "the envelope shows no clear lines of the fault, so the model may call such a bearing healthy; "
            "check the rpm and the label, or watch the rig with a baseline too"
        )


def load_tracked(
    entries: Sequence[Entry],
    orders: Orders,
    *,
    seed: int = 0,
    healthy: str | None = None,
    steps: int | None = None,
) -> TrackedData:
    """With `steps`, no more examples are made than so short a training can use."""
    _check_speeds(entries)
    count = min(_EXAMPLES, _EXAMPLES_A_STEP * (steps or _EXAMPLES))
    tracking = Tracking(rate_hz=RATE_HZ, reading_size=READING_SIZE, orders=orders)
    data = load_data(entries, healthy=healthy, rate_hz=RATE_HZ, least_turns=tracking.least_turns)
    tracking = msgspec.structs.replace(tracking, rate_hz=data.rate_hz)
    fastest = max(entries, key=lambda entry: entry.rpm or 0)
    if data.rate_hz < (needed_hz := least_rate_hz(orders, fastest.rpm or 0)):
        raise RecordingError(
            f"{fastest.path}: {data.rate_hz:g} samples/s cannot show this bearing's defects at "
            f"{fastest.rpm:g} rpm; check the rate and the speed, or record at {needed_hz:.0f} Hz or more"
        )
    log.info("reading the envelopes, and varying them")
    per_class = max(8, _POINTS // points_for(orders) // len(data.labels))
    train, validation, test = (stretches_of(data, split, tracking, per_class) for split in data.spans)
    rng = np.random.default_rng([seed, 3])
    maker, checker = (
        Examples(each, data.labels, data.healthy, tracking, rng) for each in (train, validation)
    )
    examples = _draw(maker, data.healthy, count)
    readings = replace(
        data,
        train=_of_examples(examples),
        validation=_of_stretches(validation),
        test=_of_stretches(test),
        warnings=(*data.warnings, *_lacking_lines(maker, train, data)),
    )
    windows = data.train.per_class(max(2, 160 // len(data.labels)))
    return TrackedData(
        **vars(readings),
        tracking=tracking,
        places=maker.places,
        examples=examples,
        tested=test,
        varied=_of_examples([e for e in _draw(checker, data.healthy, count // 8) if not e.foreign]),
        signal=data.train.store,
        raw_windows=windows,
    )
