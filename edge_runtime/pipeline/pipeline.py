"""From blocks to verdicts: resample, cut windows, check the signal, run the model."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ccqnet.block import Block
from ccqnet.card import HOP, WINDOW
from ccqnet.edge_runtime.common.events import Notice
from ccqnet.edge_runtime.common.verdict import Verdict
from ccqnet.edge_runtime.judges.model.classifier import Classifier
from ccqnet.edge_runtime.judges.model.inference import Run, infer
from ccqnet.edge_runtime.pipeline.assessment import Assessor
from ccqnet.edge_runtime.sources.base import MAX_RATE_HZ
from ccqnet.edge_runtime.windows.checks import measure_windows
from ccqnet.edge_runtime.windows.stretch import Stretch
from ccqnet.edge_runtime.windows.windows import Windows
from ccqnet.errors import ConfigError, RecordingError

log = logging.getLogger(__name__)

MAX_HOP = 2**20
# With no model to set the rate, a window is 2048 samples at the source's own, but no shorter than 80 ms.
_FASTEST_WINDOW_RATE_HZ = 25600.0
# A source below this fraction of the model's rate lacks most of the band, and is refused. Above it and below
# the second, the model sees an empty top band, and the user is warned.
_SLOWEST_RATE, _FULL_BAND_RATE = 0.5, 0.95
# Signal checks run on this many windows at a time, which stay in the cache.
_MEASURED_TOGETHER = 32


@dataclass
class _Channel:
    classifier: Classifier | None
    assessor: Assessor
    # All but the last have ended, and wait for the next step to give up their final windows.
    stretches: list[Stretch] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    checked_rate_hz: float | None = None


def check_rate(name: str, rate_hz: float, classifier: Classifier | None) -> str | None:
    """Refuse a rate that the model cannot work with. Return a warning for one that is merely too slow."""
    if rate_hz > MAX_RATE_HZ:
        raise RecordingError(
            f"{name}: {rate_hz:g} Hz is above the limit of {MAX_RATE_HZ:g} Hz; check the rate, or decimate"
        )
    if classifier is None or rate_hz >= _FULL_BAND_RATE * classifier.card.rate_hz:
        return None
    needed_hz = classifier.card.rate_hz
    problem = (
        f"{name}: {rate_hz:g} Hz holds nothing above {rate_hz / 2:g} Hz, and model '{classifier.name}' "
        f"listens up to {needed_hz / 2:g} Hz; sample at {needed_hz:g} Hz or more, or train at this rate"
    )
    if rate_hz < _SLOWEST_RATE * needed_hz:
        raise RecordingError(problem)
    return problem


class Pipeline:
    """Feed it blocks of any size, then `step`. No channel waits for another."""

    def __init__(self, hop: int = HOP) -> None:
        if not 1 <= hop <= MAX_HOP:
            raise ConfigError(f"hop is {hop}; give a number of samples from 1 to {MAX_HOP}")
        self._hop = hop
        self._channels: dict[str, _Channel] = {}
        self._fed: dict[str, _Channel] = {}

    def add(self, channel: str, classifier: Classifier | None, assessor: Assessor) -> None:
        self._channels[channel] = _Channel(classifier, assessor)

    def feed(self, channel: str, block: Block) -> None:
        """Raises `RecordingError` for a block whose rate is of no use to the channel's model."""
        state = self._channels[channel]
        if not (state.stretches and state.stretches[-1].continued_by(block)):
            self._begin_stretch(channel, block)
        state.assessor.observe(block)
        state.stretches[-1].push(block)
        self._fed[channel] = state

    def _begin_stretch(self, channel: str, block: Block) -> None:
        state = self._channels[channel]
        self.finish(channel)
        if block.rate_hz != state.checked_rate_hz:
            if warning := check_rate(channel, block.rate_hz, state.classifier):
                state.notices.append(Notice(kind="source_warning", message=warning))
            state.checked_rate_hz = block.rate_hz
        card = state.classifier.card if state.classifier else None
        rate_hz = card.rate_hz if card else min(block.rate_hz, _FASTEST_WINDOW_RATE_HZ)
        window = card.window if card else WINDOW
        state.stretches.append(Stretch(block, rate_hz, window, self._hop, resampled=card is not None))

    def finish(self, channel: str) -> None:
        """The signal ends here, so the resampler may give up its last samples."""
        state = self._channels[channel]
        if state.stretches:
            state.stretches[-1].end()
            self._fed[channel] = state

    def replace_classifier(self, channel: str, classifier: Classifier | None) -> None:
        """Call it right after a `step`. The new model starts at the first window that has no verdict."""
        state = self._channels[channel]
        rest = state.stretches[-1].unfinished() if state.stretches else None
        if rest:
            check_rate(channel, rest.rate_hz, classifier)
        state.classifier, state.stretches, state.checked_rate_hz = classifier, [], None
        state.assessor.set_card(classifier.card if classifier else None)
        if rest:
            self._begin_stretch(channel, rest)
            state.stretches[-1].push(rest)

    def next_end_s(self, channel: str) -> float:
        """The channel's time at which its next window will be complete, unless a gap comes first."""
        stretches = self._channels[channel].stretches
        return stretches[-1].next_end_s if stretches else 0.0

    def take_notices(self, channel: str) -> list[Notice]:
        state = self._channels[channel]
        notices, state.notices = state.notices + state.assessor.take_notices(), []
        return notices

    def step(self) -> dict[str, list[Verdict]]:
        """The verdicts, in order, on every window that has become complete."""
        due: list[tuple[str, Stretch, Windows, Run]] = []
        runs: dict[Classifier, list[Run]] = defaultdict(list)
        for name, state in self._fed.items():
            for stretch in state.stretches:
                if taken := stretch.take():
                    due.append((name, stretch, *taken))
                    if state.classifier:
                        runs[state.classifier].append(taken[1])
            del state.stretches[:-1]
        self._fed.clear()

        _measure([windows for _, _, windows, _ in due])
        for classifier, shared in runs.items():
            infer(classifier, shared, self._hop)

        verdicts: dict[str, list[Verdict]] = {}
        for name, stretch, windows, run in due:
            stretch.state, windows.probabilities, windows.novelty = run.state, run.probabilities, run.novelty
            verdicts.setdefault(name, []).extend(self._channels[name].assessor.assess(windows))
        return verdicts


def _measure(runs: list[Windows]) -> None:
    """Measure all windows of one rate and length together: numpy's cost is mostly per call."""
    groups: dict[tuple[float, int], list[Windows]] = defaultdict(list)
    for windows in runs:
        groups[windows.rate_hz, windows.raw.shape[1]].append(windows)
    for (rate_hz, _), group in groups.items():
        raw = group[0].raw if len(group) == 1 else np.concatenate([windows.raw for windows in group])
        parts = [
            measure_windows(raw[start : start + _MEASURED_TOGETHER], rate_hz)
            for start in range(0, len(raw), _MEASURED_TOGETHER)
        ]
        measures, start = parts[0] if len(parts) == 1 else np.concatenate(parts), 0
        for windows in group:
            windows.measures = measures[start : start + len(windows.raw)]
            start += len(windows.raw)


def classify_blocks(
    blocks: Iterable[Block],
    classifier: Classifier | None,
    assessor: Assessor,
    hop: int = HOP,
    name: str = "signal",
) -> Iterator[Verdict]:
    """The daemon's pipeline on one channel. `name` is for messages."""
    pipeline = Pipeline(hop)
    pipeline.add(name, classifier, assessor)

    def step() -> list[Verdict]:
        verdicts = pipeline.step().get(name, [])
        for notice in pipeline.take_notices(name):
            log.warning("%s", notice.message)
        return verdicts

    for block in blocks:
        pipeline.feed(name, block)
        yield from step()
    pipeline.finish(name)
    yield from step()
