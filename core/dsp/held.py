"""A zero-order hold: a sensor that is read faster than it updates gives each value several times.

The steps between held values sound like strikes, and the band above half the update rate holds only images.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ccqnet.block import Block, Samples

LEAST_RATIO, MOST_RATIO = 1.04, 200.0
_LEAST_UPDATES = 64
# The shortest probe ends before a channel's first window does.
_SHORTEST_PROBE, _LONGEST_PROBE = 1000, 16000
_BETWEEN_PROBES = 32768  # samples
_PROBES_TO_CHANGE = 3
_SAME_RATIO = 0.02
_SLACK = 2  # updates by which the output may run ahead of the input's time, or behind


def _changes(samples: Samples) -> NDArray[np.bool_]:
    bits = samples.view(np.uint32)  # a NaN is held too
    return np.asarray((bits[1:] != bits[:-1]) & (samples[1:] != samples[:-1]))


def _updates_in(lengths: NDArray[np.integer], ratio: float) -> NDArray[np.integer]:
    """How many updates gave runs of these lengths. A sensor may well measure the same value twice."""
    return np.maximum(np.floor((lengths - max(1.0, ratio / 2)) / ratio).astype(int) + 1, 1)


def _evenly(count: int, among: int) -> NDArray[np.integer]:
    return ((np.arange(count) + 0.5) * among / max(count, 1)).astype(int)


def _is_lively(samples: Samples, changed: NDArray[np.bool_]) -> bool:
    """Unlike a coarse converter, which steps by one code, and a square wave, which rests on two levels."""
    steps = np.abs(np.diff(samples))[changed]
    return bool((steps > 1.5 * steps.min()).mean() > 0.1 and len(np.unique(samples[1:][~changed])) > 4)


def _fitted(ends: NDArray[np.integer], updates: NDArray[np.integer]) -> float:
    return float(np.polyfit(np.cumsum(updates), ends, 1)[0])


def _long_hold(ends: NDArray[np.integer]) -> float | None:
    """Every value comes twice or more, where chance would most often leave it single."""
    lengths = np.diff(ends)
    ratio = float(lengths[lengths <= 1.5 * np.quantile(lengths, 0.2, method="lower")].mean())
    for _ in range(3):
        updates = np.maximum(np.round(lengths / ratio), 1).astype(int)
        ratio = lengths.sum() / updates.sum()
    # A loop that polls may jitter.
    near = np.abs(lengths - updates * ratio) <= max(1.0, 0.3 * ratio)
    if near.mean() < 0.85 or (updates == 1).mean() < 0.55:
        return None
    return _fitted(ends[1:], updates)


def _short_hold(samples: Samples, changed: NDArray[np.bool_]) -> float | None:
    """Some values come twice, at intervals far steadier than chance, wherever the signal is going."""
    repeats = np.flatnonzero(~changed[1:-1]) + 1
    intervals, steps = np.diff(repeats), np.diff(samples)
    if len(intervals) < 24 or (mean := intervals.mean()) < 1.5:
        return None
    if intervals.var() > 0.5 * mean * (mean - 1):
        return None
    # A coarse tone repeats steadily too, but only where it turns or is slow.
    moves = steps[changed]
    after = np.clip(np.cumsum(changed)[repeats], 1, len(moves) - 1)  # the move that follows each repeat
    turns = (moves[1:] > 0) != (moves[:-1] > 0)
    beside = np.abs(moves[after - 1]) + np.abs(moves[after])
    if turns[after - 1].mean() > turns.mean() + 0.2 or beside.mean() < 1.5 * np.abs(moves).mean():
        return None
    # The steady repeats are the strongest line. Those that chance adds are not.
    size = 16 * len(changed)
    spectrum = np.abs(np.fft.rfft(changed - changed.mean(), size))
    low, high = (round(size * min(0.5, share / mean)) for share in (0.6, 1.02))
    line = low + int(spectrum[low : high + 1].argmax())
    return float(1 / (1 - line / size)) if spectrum[line] > 0.3 * len(repeats) else None


def hold_ratio(samples: Samples) -> float | None:
    """Samples for each update of the sensor: 1 if none is held, and None if too little moves to tell."""
    samples = np.ascontiguousarray(samples, np.float32)
    changed = _changes(samples)
    count = np.count_nonzero(changed)
    if count < _LEAST_UPDATES:
        return None
    if count * LEAST_RATIO > len(changed):
        return 1.0
    if not np.abs(samples).max() < 1e30 or not _is_lively(samples, changed):
        return None
    ends = np.flatnonzero(changed)
    ratio = _long_hold(ends) if (np.diff(ends) == 1).mean() < 0.15 else _short_hold(samples, changed)
    if ratio is None or not LEAST_RATIO <= ratio <= MOST_RATIO:
        return 1.0
    steps, lengths = np.abs(np.diff(samples))[changed], np.diff(ends)
    if ratio > 1.7 and (steps < 1.5 * steps.min()).mean() < 0.005 and lengths.max() < 2 * ratio + 2:
        ratio = _fitted(ends[1:], np.ones_like(lengths))  # too fine to measure one value twice
    whole = round(ratio)
    return float(whole) if abs(ratio - whole) * count < 0.3 else ratio


def describe_hold(rate_hz: float, ratio: float) -> str:
    update_hz = float(f"{rate_hz / ratio:.3g}")
    return (
        f"the sensor updates at about {update_hz:g} Hz but is read at {rate_hz:g} Hz, so its values repeat, "
        "and only the lower rate counts; raise its output data rate, or read each value once"
    )


class HoldRemover:
    """Gives one channel's blocks at the rate at which its sensor updates, on the same axis of time.

    It looks at the first samples and then now and then, and passes a sound signal on untouched.
    """

    def __init__(self, say: Callable[[str], None] = lambda _: None) -> None:
        self._say = say
        self._begin(0.0)

    def explained(self, refusal: str) -> str:
        """A refusal of a rate that the user never stated, with where that rate comes from."""
        return refusal if self.ratio == 1 else f"{refusal} ({describe_hold(self._rate_hz, self.ratio)})"

    def _begin(self, rate_hz: float) -> None:
        self._rate_hz, self.ratio = rate_hz, 1.0
        self._decided = False
        self._rivals: list[float] = []
        self._probe: list[Samples] = []
        self._probed, self._wanted, self._skip = 0, _SHORTEST_PROBE, 0
        self._end = -1  # the input's index after its last sample
        self._last: Samples | None = None  # that sample, if the output goes on from it
        self._age = self._index = 0  # how long it has been held, and the output's index

    def push(self, block: Block) -> list[Block]:
        if block.rate_hz != self._rate_hz:
            self._begin(block.rate_hz)
        count = len(block.samples)
        if block.gap or block.first_index != self._end:
            self._last = None
        self._end = block.first_index + count
        if self._skip >= count and self.ratio == 1:
            self._skip -= count
            return [block]
        blocks, start = [], 0
        for position, ratio in self._decisions(block.samples):
            blocks += self._part(block, start, position)
            start, self.ratio, self._last = position, ratio, None
            if ratio != 1:
                self._say(describe_hold(block.rate_hz, ratio))
        return blocks + self._part(block, start, count)

    def _decisions(self, samples: Samples) -> Iterator[tuple[int, float]]:
        """Where in these samples another ratio begins."""
        position = 0
        while True:
            skipped = min(self._skip, len(samples) - position)
            position, self._skip = position + skipped, self._skip - skipped
            part = samples[position : position + self._wanted - self._probed]
            if len(part):
                self._probe.append(part)
            position, self._probed = position + len(part), self._probed + len(part)
            if self._probed < self._wanted:
                return
            probe = np.concatenate(self._probe, dtype=np.float32)
            ratio = hold_ratio(probe)
            if ratio is None and self._wanted < _LONGEST_PROBE:
                self._wanted *= 2
                continue
            self._probe, self._probed, self._wanted = [], 0, _SHORTEST_PROBE
            if (ratio := self._weigh(ratio, probe)) is not None:
                yield max(0, position - len(probe)), ratio

    def _weigh(self, ratio: float | None, probe: Samples) -> float | None:
        """The ratio to change to. Once there is one, several probes in a row must agree on another."""
        if ratio == 1 and np.count_nonzero(_changes(probe)) * self.ratio < (1 + _SAME_RATIO) * len(probe):
            ratio = self.ratio  # no more changes than the hold allows: the machine has only gone quiet
        if ratio is None or abs(ratio / self.ratio - 1) < _SAME_RATIO:
            repeats = ratio is None or np.count_nonzero(_changes(probe)) * LEAST_RATIO < len(probe)
            # Repeats that are no hold may be the silence before a sensor's first value.
            self._skip = _BETWEEN_PROBES if self._decided or not repeats else 0
            self._decided |= ratio is not None
            self._rivals = []
            return None
        self._rivals = [rival for rival in self._rivals if abs(rival / ratio - 1) < _SAME_RATIO] + [ratio]
        if self._decided and len(self._rivals) < _PROBES_TO_CHANGE:
            return None
        ratio = float(np.median(self._rivals))
        self._decided, self._rivals, self._skip = True, [], _BETWEEN_PROBES
        return ratio

    def _part(self, block: Block, start: int, stop: int) -> list[Block]:
        if self.ratio == 1 and stop - start == len(block.samples):
            return [block]
        if start == stop:
            return []
        samples, index, rate_hz = block.samples[start:stop], block.first_index + start, block.rate_hz
        gap = block.gap or start > 0
        if self.ratio != 1:
            if gap := self._last is None:
                self._index = round(index / self.ratio)
            samples = self._updates(np.ascontiguousarray(samples, np.float32), index + len(samples))
            index, rate_hz = self._index, rate_hz / self.ratio
            self._index += len(samples)
        utc = block.start_utc
        if utc is not None:
            utc += index / rate_hz - block.first_index / block.rate_hz
        part = replace(block, samples=samples, rate_hz=rate_hz, first_index=index, gap=gap, start_utc=utc)
        return [part] if len(samples) else []

    def _updates(self, samples: Samples, end: int) -> Samples:
        """Each value once for each update that gave it. `end` is the input's index after these samples."""
        first_is_new = self._last is None or _changes(np.concatenate([self._last, samples[:1]]))[0]
        starts = np.flatnonzero(np.concatenate([[True], _changes(samples)]))
        lengths = np.diff(starts, append=len(samples))
        before = 0 if first_is_new else self._age
        lengths[0] += before
        counts = _updates_in(lengths, self.ratio)
        if before:
            counts[0] -= _updates_in(np.array([before]), self.ratio)[0]
        self._last, self._age = samples[-1:], int(lengths[-1])
        # The ratio is an estimate, and clocks drift. Dropping or doubling a value now and then keeps time.
        ahead = round(self._index + counts.sum() - end / self.ratio)
        if ahead > 1:
            # A poll that came late looks like a value that was measured twice.
            doubled = np.flatnonzero(counts > (np.arange(len(counts)) > 0 if before else 1))
            fewer = min(ahead - 1, len(doubled))
            counts[doubled[_evenly(fewer, len(doubled))]] -= 1
            ahead -= fewer
        values = np.repeat(samples[starts], counts)
        if abs(ahead) > _SLACK and len(values):
            count = max(1, len(values) - ahead + _SLACK * np.sign(ahead))
            values = values[_evenly(count, len(values))]
        return values


def without_holds(blocks: Iterable[Block], say: Callable[[str], None] = lambda _: None) -> Iterator[Block]:
    remover = HoldRemover(say)
    for block in blocks:
        yield from remover.push(block)
