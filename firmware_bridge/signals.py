"""What a virtual sensor can play: a recording, or a bearing that develops a defect."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ccqnet.block import Samples
from ccqnet.errors import RecordingError
from ccqnet.recording import Recording
from ccqnet.simulation import Fault, SimulatedBearing

# A housing is stiffer in some directions, so the same bearing is not as loud on x, y and z.
AXIS_GAINS = (1.0, 0.7, 0.4)


@dataclass(frozen=True)
class Signal:
    read: Callable[[int, int], Samples]  # from an index, a count; called in order
    rate_hz: float
    unit: str
    full_scale: float
    axes: int = 1  # with several, `read` gives [count, axes]

    def limited(self, seconds: float | None) -> Callable[[int], Samples]:
        """The `read` that a `VirtualSensor` takes, ending after `seconds`."""
        index, end = 0, math.inf if seconds is None else round(seconds * self.rate_hz)

        def read(count: int) -> Samples:
            nonlocal index
            samples = self.read(index, int(min(count, end - index)))
            index += len(samples)
            return samples

        return read


def together(axes: Sequence[Signal], gains: Sequence[float] | None = None) -> Signal:
    """Signals as the axes of one sensor, which ends with the shortest of them."""
    first = axes[0]
    if any((axis.rate_hz, axis.unit) != (first.rate_hz, first.unit) for axis in axes):
        raise RecordingError("the channels differ in rate or unit, as no sensor's axes do; choose one")
    scales = np.array(gains[: len(axes)] if gains else 1, np.float32)

    def read(index: int, count: int) -> Samples:
        parts = [axis.read(index, count) for axis in axes]
        return np.stack([part[: min(map(len, parts))] for part in parts], axis=1) * scales

    full_scale = max(axis.full_scale for axis in axes)
    return Signal(read, first.rate_hz, first.unit, full_scale, len(axes)) if len(axes) > 1 else first


def bearing_signal(rate_hz: float, rpm: float, seed: int, defect: Fault | None, after_s: float) -> Signal:
    bearing = SimulatedBearing(rate_hz, rpm, seed)

    def read(index: int, count: int) -> Samples:
        healthy = min(count, max(0, round(after_s * rate_hz) - index))
        return np.concatenate([bearing.read(healthy), bearing.read(count - healthy, defect)])

    return Signal(read, rate_hz, "g", 16.0)


def recorded_signal(recording: Recording, *, repeat: bool) -> Signal:
    samples = recording.samples
    if not len(samples):
        raise RecordingError("the recording holds no samples; choose another file or channel")

    def read(index: int, count: int) -> Samples:
        if repeat:
            return samples[np.arange(index, index + count) % len(samples)]
        return samples[index : index + count]

    # Room above the peak, so that the replay does not pass for a clipped signal.
    peak = float(np.abs(samples[np.isfinite(samples)]).max(initial=0))
    return Signal(read, recording.rate_hz, recording.unit or "", min(1.5 * peak, 1e38) or 1.0)
