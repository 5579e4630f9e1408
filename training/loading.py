"""Reads the recordings of a data set into one store at one rate, block by block."""

import hashlib
import logging
import math
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import chain, islice, pairwise, takewhile

import numpy as np

from ccqnet.block import Block
from ccqnet.card import WINDOW
from ccqnet.datasets.labelled import Entry
from ccqnet.dsp.held import without_holds
from ccqnet.dsp.resample import Resampler
from ccqnet.errors import RecordingError
from ccqnet.printable import printable
from ccqnet.training.data_review import SilenceMeter
from ccqnet.training.signals import SignalStore, Span
from ccqnet.training.splits import StoredRecording
from ccqnet.units import conversion_factor

log = logging.getLogger(__name__)

_BLOCK = 1 << 18
_LARGEST_SAMPLE = 1e15  # its square is still far inside float32
# A recording slower than this fraction of the model's rate would leave the top of its band empty.
_FULL_BAND = 0.95


def _store_blocks(
    store: SignalStore, blocks: Iterable[Block], factor: float, rate_hz: float, name: str
) -> tuple[list[int], str]:
    """Return the edges of the stretches between gaps, and the SHA-256 of the samples as the file has them."""
    digest, edges, lowest, highest = hashlib.sha256(), [], math.inf, -math.inf
    resampler, from_hz, nothing = None, 0.0, np.empty(0, np.float32)
    for block in blocks:
        sound = np.abs(block.samples) < _LARGEST_SAMPLE
        if not sound.all():
            raise RecordingError(
                f"{name}: has NaN, infinite or absurdly large samples, the first at "
                f"{(block.first_index + sound.argmin()) / block.rate_hz:.3f} s; "
                "cut them out, or leave the file out"
            )
        if resampler is None or block.gap or block.rate_hz != from_hz:
            store.append(resampler.push(nothing, last=True) if resampler else nothing)
            resampler, from_hz = Resampler(block.rate_hz, rate_hz), block.rate_hz
            edges.append(store.length)
        digest.update(block.samples.tobytes())
        lowest, highest = block.samples.min(initial=lowest), block.samples.max(initial=highest)
        store.append(resampler.push(block.samples * np.float32(factor)))
    store.append(resampler.push(nothing, last=True) if resampler else nothing)
    if lowest == highest:
        raise RecordingError(f"{name}: is a flat line; choose the vibration channel, or leave the file out")
    return [*edges, store.length], digest.hexdigest()


def _short_names(entries: Sequence[Entry]) -> list[str]:
    """Each path without the folders that all share, which say nothing and do not belong in a model's card."""
    levels = zip(*(entry.path.parent.parts for entry in entries), strict=False)
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    return [printable("/".join(entry.path.parts[shared:])) for entry in entries]


def store_recordings(
    entries: Sequence[Entry],
    labels: Sequence[str],
    rate_hz: float,
    rate_from: str = "the model",
    least_turns: float = 0,
) -> tuple[SignalStore, tuple[StoredRecording, ...], float]:
    """Store everything at `rate_hz`, or at the rate of a recording that is slower. Return that rate too.

    Samples are converted to the first unit that a file states, where they can be. With `least_turns`, every
    entry has an rpm, and what is shorter than that many turns is of no use.
    """
    store, stored, names = SignalStore(), [], _short_names(entries)
    first_unit = None
    for index, entry in enumerate(entries):
        with entry.open() as recording:
            # At the rate at which it will be judged.
            say = partial(log.warning, "%s: %s", entry.path)
            blocks = without_holds(recording.blocks(_BLOCK), say)
            first = list(islice(blocks, 1))
            own_hz, unit = first[0].rate_hz if first else recording.rate_hz, recording.unit
            if own_hz < _FULL_BAND * rate_hz:
                break
            first_unit, silence = first_unit or unit, SilenceMeter()
            factor = conversion_factor(unit, first_unit) or 1.0
            edges, sha256 = _store_blocks(
                store, silence.through(chain(first, blocks)), factor, rate_hz, str(entry.path)
            )
        shortest = max(WINDOW, int(least_turns * 60 / (entry.rpm or 1) * rate_hz))
        spans = [
            Span(a, b, labels.index(entry.label), index) for a, b in pairwise(edges) if b - a >= shortest
        ]
        if not spans and shortest > WINDOW:
            raise RecordingError(
                f"{entry.path}: is too short: {least_turns:g} turns at {entry.rpm:g} rpm take "
                f"{shortest / rate_hz:.2f} s without a gap; record for longer, or train without the bearing"
            )
        if not spans:
            raise RecordingError(
                f"{entry.path}: is too short: a window needs {WINDOW / rate_hz:.3f} s without a gap at the "
                f"{rate_hz:g} Hz of {rate_from}; record for longer, or leave the file out"
            )
        stored.append(
            StoredRecording(
                entry, names[index], own_hz, unit, sha256, tuple(spans), shortest, silence.seconds
            )
        )
    else:
        return store, tuple(stored), rate_hz
    return store_recordings(entries, labels, own_hz, str(entry.path), least_turns)
