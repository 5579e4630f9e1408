"""Anti-aliased resampling. Training and the daemon share it, so that both see the same signal."""

import numpy as np
import soxr

from ccqnet.block import Samples

# Rates that differ by less than this fraction are the same rate: a rounded time column or a crystal's
# tolerance shifts no frequency by as much as a bearing's slip does.
_SAME_RATE = 1e-4


def same_rate(a_hz: float, b_hz: float) -> bool:
    return abs(a_hz - b_hz) <= _SAME_RATE * b_hz


class Resampler:
    """Resamples one unbroken stretch. The output does not depend on the block sizes."""

    def __init__(self, from_hz: float, to_hz: float) -> None:
        self._stream = None if same_rate(from_hz, to_hz) else soxr.ResampleStream(from_hz, to_hz, 1)
        self._offset: np.float32 | None = None

    def push(self, samples: Samples, *, last: bool = False) -> Samples:
        """Return the output that is ready. `last` ends the stretch and flushes the filter."""
        if self._stream is None or (self._offset is None and not len(samples)):
            return samples
        if self._offset is None:
            self._offset = samples[0] if np.isfinite(samples[0]) else np.float32(0)
        # The filter takes what lies beyond both ends as zero, so a sensor's bias would ring like an impact.
        with np.errstate(over="ignore"):
            centred = np.subtract(samples, self._offset, dtype=np.float32)
        # One NaN would spoil a whole FFT block. Its own windows are refused by the checks on the raw signal.
        centred[~np.isfinite(centred)] = 0
        output: Samples = self._stream.resample_chunk(centred, last=last)
        return output + self._offset


def resample(samples: Samples, from_hz: float, to_hz: float) -> Samples:
    """Resample a whole stretch [n], exactly as a `Resampler` would."""
    return Resampler(from_hz, to_hz).push(np.ascontiguousarray(samples, dtype=np.float32), last=True)
