"""One channel of a recording, held whole in memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ccqnet.block import Block, Samples
from ccqnet.errors import RecordingError


def checked_rate(rate_hz: float | None) -> float:
    if not isinstance(rate_hz, Real) or not 0 < float(rate_hz) < np.inf:
        raise RecordingError(f"rate_hz is {rate_hz!r}; give the samples' true rate, such as 12000")
    return float(rate_hz)


def real_numbers(values: ArrayLike, wanted: str, *dimensions: int) -> Samples:
    """A user's array. `wanted` ends the message about one that has none of these counts of dimensions."""
    try:
        samples = np.asarray(values)
    except ValueError as error:
        raise RecordingError("the axes differ in length; give as many samples of each") from error
    if samples.ndim not in dimensions or samples.dtype.kind not in "fiu":
        raise RecordingError(f"the samples are {samples.dtype} of shape {samples.shape}; give {wanted}")
    with np.errstate(over="ignore"):  # the signal checks flag what is not finite
        return samples.astype(np.float32, copy=False)


def one_channel(values: ArrayLike) -> Samples:
    return real_numbers(values, "one channel of real numbers", 1)


class Gap(NamedTuple):
    position: int  # in `Recording.samples`, of the first sample after the gap
    lost: int  # samples missing there; 0 where the file does not tell


@dataclass(frozen=True, eq=False)
class Recording:
    samples: Samples  # [n]
    rate_hz: float
    unit: str | None = None
    channel: str = ""
    # The magnitude at which the converter saturates, in the samples' unit, where it is known.
    full_scale: float | None = None
    gaps: tuple[Gap, ...] = ()

    def stretches(self) -> list[Samples]:
        """The parts between gaps, as views of `samples`."""
        edges = [0, *(gap.position for gap in self.gaps), len(self.samples)]
        return [self.samples[start:stop] for start, stop in pairwise(edges) if stop > start]

    def blocks(self, size: int = 65536) -> Iterator[Block]:
        """Blocks of `size` samples, shorter only before a gap and at the end."""
        lost = dict(self.gaps)
        position = index = 0
        for stretch in self.stretches():
            index += lost.get(position, 0)
            for start in range(0, len(stretch), size):
                gap = start == 0 and position > 0
                samples = stretch[start : start + size]
                yield Block(samples, self.rate_hz, index + start, gap, self.unit, self.full_scale)
            position += len(stretch)
            index += len(stretch)
