"""Runs one model over the new windows of many channels at once, streaming where the model can."""

from collections.abc import Sequence

import numpy as np

from ccqnet.block import Samples
from ccqnet.edge_runtime.judges.classifier import Classifier
from ccqnet.edge_runtime.windows.windows import Windows, even_size, sliding

# The batch at which onnxruntime's overhead has vanished and the activations still fit the cache.
_LANES = 64
# A long run is cut into lanes that share a batch. Each must first fill its state, so none is made shorter
# than this many windows.
_LANE_WINDOWS, _LANES_A_RUN = 48, 24

# A signal of whole hops, the state before it, and how many of its last steps answer for a window.
_Lane = tuple[Samples, Samples, int]


def infer(
    classifier: Classifier, runs: Sequence[Windows], states: list[Samples | None]
) -> tuple[Samples, Samples]:
    """Probabilities [N, classes] and novelty [N] of the runs' windows.

    `states` has one for each run: after the window before its first, if that was streamed. They are replaced.
    """
    window, hop = classifier.card.window, runs[0].hop
    if hop != classifier.stream_hop:
        views = [sliding(run.resampled, window, hop, len(run.start_s)) for run in runs]
        return classifier.predict(views[0] if len(views) == 1 else np.concatenate(views))
    lanes: list[_Lane] = []
    lane_counts = []
    for run, state in zip(runs, states, strict=True):
        count = len(run.start_s)
        if state is not None and count <= _LANE_WINDOWS:
            lanes.append((run.resampled[window - hop :], state, count))
        else:
            lanes += _cut(classifier, run.resampled, state, count)
        lane_counts.append(len(lanes))
    probabilities, novelty, final = _advance(classifier, lanes)
    states[:] = [final[count - 1] for count in lane_counts]
    return probabilities, novelty


def _cut(classifier: Classifier, signal: Samples, state: Samples | None, count: int) -> list[_Lane]:
    hop, size = classifier.stream_hop, max(_LANE_WINDOWS, -(-count // _LANES_A_RUN))
    overlap, blank = classifier.card.window - hop, np.zeros(classifier.state_size, np.float32)
    lanes = []
    for first in range(0, count, size):
        last = min(first + size, count)
        if first == 0 and state is not None:
            lanes.append((signal[overlap : last * hop + overlap], state, last))
        else:
            # One hop early where there is one: a zero-padded network remembers a little more than a window.
            lanes.append((signal[max(first - 1, 0) * hop : last * hop + overlap], blank, last - first))
    return lanes


def _advance(classifier: Classifier, lanes: list[_Lane]) -> tuple[Samples, Samples, Samples]:
    """Step the lanes together, longest first. Returns their answers in order, and their last states."""
    signals, first_states, answers = zip(*lanes, strict=True)
    hops, states = np.concatenate(signals).reshape(-1, classifier.stream_hop), np.array(first_states)
    steps = np.array(list(map(len, signals))) // classifier.stream_hop
    begins, order = steps.cumsum() - steps, (-steps).argsort(kind="stable")
    probabilities = np.empty((len(hops), len(classifier.card.labels)), np.float32)
    novelty = np.empty(len(hops), np.float32)
    size = even_size(len(lanes), _LANES)
    for first in range(0, len(lanes), size):
        together = order[first : first + size]
        state, at, lengths = states[together], begins[together], steps[together].tolist()
        for step in range(1, lengths[0] + 1):
            probabilities[at], novelty[at], state = classifier.advance(hops[at], state)
            at = at + 1
            if lengths[len(at) - 1] == step:
                active = lengths.index(step)
                states[together[active : len(at)]] = state[active:]
                state, at = state[:active], at[:active]
    if sum(answers) < len(hops):
        answered = np.arange(len(hops)) >= np.repeat(begins + steps - answers, steps)
        probabilities, novelty = probabilities[answered], novelty[answered]
    return probabilities, novelty, states
