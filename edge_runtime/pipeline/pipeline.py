"""From blocks to verdicts: cuts each channel into windows, and has them assessed in batches."""

import logging
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from functools import partial
from itertools import chain

from ccqnet.block import Block
from ccqnet.card import HOP, WINDOW
from ccqnet.dsp.held import HoldRemover
from ccqnet.edge_runtime.common.events import Notice
from ccqnet.edge_runtime.common.verdict import Verdict
from ccqnet.edge_runtime.judges.classifier import Classifier
from ccqnet.edge_runtime.pipeline.assessment import Assessor, assess
from ccqnet.edge_runtime.pipeline.verdicts import Verdicts
from ccqnet.edge_runtime.sources.base import MAX_RATE_HZ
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


def _say_of_source(assessor: Assessor, message: str) -> None:
    assessor.say("source_warning", f"{assessor.channel}: {message}")


class Pipeline:
    """Feed it blocks of any size, then `step`. No channel waits for another."""

    def __init__(self, hop: int = HOP) -> None:
        if not 1 <= hop <= MAX_HOP:
            raise ConfigError(f"hop is {hop}; give a number of samples from 1 to {MAX_HOP}")
        self._hop = hop
        self._assessors: dict[str, Assessor] = {}
        # All but a channel's last have ended, and wait for the next step to give up their final windows.
        self._stretches: dict[str, list[Stretch]] = {}
        self._fed: dict[str, list[Stretch]] = {}
        self._holds: dict[str, HoldRemover] = {}

    def add(self, assessor: Assessor) -> None:
        self._assessors[assessor.channel], self._stretches[assessor.channel] = assessor, []
        self._holds[assessor.channel] = HoldRemover(partial(_say_of_source, assessor))

    def feed(self, channel: str, block: Block) -> None:
        """Raises `RecordingError` for a block whose rate is of no use to the channel's model."""
        holds = self._holds[channel]
        try:
            for part in holds.push(block):
                self._feed(channel, part)
        except RecordingError as error:
            raise RecordingError(holds.explained(str(error))) from None

    def _feed(self, channel: str, block: Block) -> None:
        stretches = self._stretches[channel]
        if not (stretches and stretches[-1].continued_by(block)):
            self.finish(channel)
            assessor = self._assessors[channel]
            if warning := check_rate(channel, block.rate_hz, assessor.classifier):
                assessor.say("source_warning", warning)
            card = assessor.classifier.card if assessor.classifier else None
            rate_hz = card.rate_hz if card else min(block.rate_hz, _FASTEST_WINDOW_RATE_HZ)
            window = card.window if card else WINDOW
            stretches.append(Stretch(block, rate_hz, window, self._hop, resampled=card is not None))
        stretches[-1].push(block)
        self._fed[channel] = stretches

    def finish(self, channel: str) -> None:
        """The signal ends here, so the resampler may give up its last samples."""
        if stretches := self._stretches[channel]:
            stretches[-1].end()
            self._fed[channel] = stretches

    def replace_classifier(self, channel: str, classifier: Classifier | None) -> None:
        """Call it right after a `step`. The new model starts at the first window that has no verdict."""
        stretches = self._stretches[channel]
        rest = stretches[-1].unfinished() if stretches else None
        if rest:
            check_rate(channel, rest.rate_hz, classifier)
        stretches.clear()
        self._assessors[channel].set_model(classifier)
        if rest:
            self._feed(channel, rest)

    def next_end_s(self, channel: str) -> float:
        """The channel's time at which its next window will be complete, unless a gap comes first."""
        stretches = self._stretches[channel]
        return stretches[-1].next_end_s if stretches else 0.0

    def take_notices(self, channel: str) -> list[Notice]:
        return self._assessors[channel].take_notices()

    def step(self) -> list[Verdicts]:
        """The verdicts on every window that has become complete. Those of one channel are in order."""
        # A batch has one run of a channel, so a run that follows a gap waits for a later round.
        rounds: list[dict[Hashable, tuple[list[Assessor], list[Windows]]]] = []
        for name, stretches in self._fed.items():
            assessor = self._assessors[name]
            for number, windows in enumerate(filter(None, map(Stretch.take, stretches))):
                if number == len(rounds):
                    rounds.append(defaultdict(lambda: ([], [])))
                assessors, runs = rounds[number][assessor.panel, windows.rate_hz, windows.duration_s]
                assessors.append(assessor)
                runs.append(windows)
            del stretches[:-1]
        self._fed.clear()
        return [verdicts for batches in rounds for batch in batches.values() for verdicts in assess(*batch)]


def judge_blocks(blocks: Iterable[Block], assessor: Assessor, hop: int = HOP) -> Iterator[Verdicts]:
    """The daemon's pipeline on one channel."""
    pipeline, name = Pipeline(hop), assessor.channel
    pipeline.add(assessor)

    def step() -> list[Verdicts]:
        verdicts = pipeline.step()
        for notice in pipeline.take_notices(name):
            log.warning("%s", notice.message)
        return verdicts

    for block in blocks:
        pipeline.feed(name, block)
        yield from step()
    pipeline.finish(name)
    yield from step()


def classify_blocks(blocks: Iterable[Block], assessor: Assessor, hop: int = HOP) -> Iterator[Verdict]:
    return chain.from_iterable(judge_blocks(blocks, assessor, hop))
