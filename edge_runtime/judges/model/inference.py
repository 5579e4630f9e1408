"""Runs one model over the new windows of many channels at once, streaming where the model can."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccqnet.block import Samples
from ccqnet.edge_runtime.judges.classifier import Classifier
from ccqnet.edge_runtime.windows.windows import sliding

# The batch at which onnxruntime's overhead has vanished and the activations still fit the cache.
_LANES = 48
# A long run is cut into lanes that share a batch. Each must first fill its state, so none is made shorter
# than this many windows.
_LANE_WINDOWS, _LANES_A_RUN = 48, 24


@dataclass(slots=True)
class Run:
    """Consecutive windows of one channel, at the model's rate."""

    signal: Samples  # from the start of the first window to the end of the last
    rows: slice  # of its windows among those of all runs
    state: Samples | None  # after the window before the first, if it was streamed; replaced by `infer`


@dataclass(slots=True)
class _Lane:
    run: Run
    hops: Samples  # [steps, hop]
    state: Samples
    first: int  # it answers for the rows first:last, with its final steps
    last: int


def infer(classifier: Classifier, runs: Sequence[Run], hop: int) -> tuple[Samples, Samples]:
    """Probabilities [N, classes] and novelty [N] of the runs' windows. Carries their states forward."""
    if hop != classifier.stream_hop:
        window = classifier.card.window
        views = [sliding(run.signal, window, hop, run.rows.stop - run.rows.start) for run in runs]
        return classifier.predict(views[0] if len(views) == 1 else np.concatenate(views))
    probabilities = np.empty((runs[-1].rows.stop, len(classifier.card.labels)), np.float32)
    novelty = np.empty(len(probabilities), np.float32)
    lanes = [lane for run in runs for lane in _lanes(classifier, run)]
    lanes.sort(key=lambda lane: -len(lane.hops))
    for start in range(0, len(lanes), _LANES):
        _advance(classifier, lanes[start : start + _LANES], probabilities, novelty)
    return probabilities, novelty


def _lanes(classifier: Classifier, run: Run) -> list[_Lane]:
    hops, origin = run.signal.reshape(-1, classifier.stream_hop), run.rows.start
    count = run.rows.stop - origin
    overlap, size = len(hops) - count, max(_LANE_WINDOWS, -(-count // _LANES_A_RUN))
    lanes = []
    for first in range(0, count, size):
        last = min(first + size, count)
        if first == 0 and run.state is not None:
            begin, state = overlap, run.state
        else:
            # One hop early where there is one: a zero-padded network remembers a little more than a window.
            begin, state = max(first - 1, 0), np.zeros(classifier.state_size, np.float32)
        lanes.append(_Lane(run, hops[begin : last + overlap], state, origin + first, origin + last))
    return lanes


def _advance(classifier: Classifier, lanes: list[_Lane], all_chances: Samples, all_novelty: Samples) -> None:
    """Step the lanes, longest first, together. Each leaves the batch when it ends."""
    steps = len(lanes[0].hops)
    samples = np.empty((steps, len(lanes), classifier.stream_hop), np.float32)
    state = np.empty((len(lanes), classifier.state_size), np.float32)
    for position, lane in enumerate(lanes):
        samples[: len(lane.hops), position] = lane.hops
        state[position] = lane.state
    probabilities = np.empty((steps, len(lanes), len(classifier.card.labels)), np.float32)
    novelty = np.empty((steps, len(lanes)), np.float32)
    active = len(lanes)
    for step in range(steps):
        probabilities[step, :active], novelty[step, :active], state = classifier.advance(
            samples[step, :active], state[:active]
        )
        while active and len(lanes[active - 1].hops) == step + 1:
            active -= 1
            lane = lanes[active]
            answers = slice(step + 1 - (lane.last - lane.first), step + 1)
            all_chances[lane.first : lane.last] = probabilities[answers, active]
            all_novelty[lane.first : lane.last] = novelty[answers, active]
            if lane.last == lane.run.rows.stop:
                lane.run.state = state[active]
