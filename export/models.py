"""The two graphs of a network: one for whole windows, one for a stream."""

from collections.abc import Mapping

import numpy as np
import onnx

from ccqnet.card import HOP, NO_ANSWER, ModelCard, graph_input
from ccqnet.export.blocked import streamed_features, windowed_features
from ccqnet.export.folding import array
from ccqnet.export.frames import Frames, StreamFrames, WindowFrames
from ccqnet.export.graph import Graph
from ccqnet.export.state import State
from ccqnet.export.trunk import Trunk
from ccqnet.training.network.ccqnet import CCQNet
from ccqnet.training.network.padded import PaddedBackbone
from ccqnet.training.network.quadratic import QuadraticLayer

Peaks = Mapping[QuadraticLayer, float]


def windowed_model(network: CCQNet, card: ModelCard, int8_peaks: Peaks) -> onnx.ModelProto:
    graph = Graph()
    name, width = graph_input(card)
    if isinstance(network.backbone, PaddedBackbone) and not int8_peaks:
        features = windowed_features(graph, network.backbone, name)
    else:
        samples = Frames(name, width, 1, width)
        features = Trunk(WindowFrames(graph), int8_peaks).features(network.backbone, samples)
    _guard(graph, card, *_head(graph, network, features))
    outputs = {"probabilities": [len(card.labels)], "novelty": []}
    return graph.model("ccqnet", {name: [width]}, outputs)


def streamed_model(network: CCQNet, card: ModelCard, int8_peaks: Peaks) -> onnx.ModelProto:
    graph = Graph()
    state = State(graph)
    if isinstance(network.backbone, PaddedBackbone) and not int8_peaks:
        features = streamed_features(graph, state, network.backbone, "samples", card.window)
    else:
        samples = Frames("samples", HOP, 1, card.window)
        features = Trunk(StreamFrames(graph, state), int8_peaks).features(network.backbone, samples)
    probabilities, novelty = _head(graph, network, features)
    graph.add("Identity", probabilities, output="probabilities")
    graph.reshape(novelty, -1, output="novelty")
    size = state.close()
    outputs = {"probabilities": [len(card.labels)], "novelty": [], "next_state": [size]}
    return graph.model("ccqnet-stream", {"samples": [HOP], "state": [size]}, outputs)


def _head(graph: Graph, network: CCQNet, features: str) -> tuple[str, str]:
    """`CCQNet.predict`: probabilities [batch, classes] and novelty [batch, 1]."""
    temperature = array(network.temperature)
    weight, bias = (
        array(network.classifier.weight).T / temperature,
        array(network.classifier.bias) / temperature,
    )
    logits = graph.add("Gemm", features, graph.constant(weight), graph.constant(bias))
    chosen = graph.add("ArgMax", logits, axis=1, keepdims=0)
    centre = graph.add("Gather", graph.constant(-array(network.centres)), chosen)
    offset = graph.add("Gemm", features, graph.constant(array(network.whitening)), centre)
    precision = graph.add("Gather", graph.constant(array(network.precisions)), chosen)
    terms = graph.add("Mul", graph.add("Mul", offset, offset), precision)
    return graph.add("Softmax", logits, axis=1), graph.add("ReduceSum", terms, graph.integers([1]))


def _guard(graph: Graph, card: ModelCard, probabilities: str, novelty: str) -> None:
    """Give no answer for a window that is flat or not finite, or that overflows the network.

    The arg-max of NaN is class 0, which may be the healthy one. So "no answer" is a nearly even spread whose
    arg-max is never healthy, with a novelty of NO_ANSWER. Every comparison with NaN is false.
    """
    name, _ = graph_input(card)
    swing = graph.add("Sub", name, graph.columns(name, 0, 1))
    energy = graph.add("ReduceSum", graph.add("Mul", swing, swing), graph.integers([1]))
    finite = graph.add("Less", graph.add("Add", energy, novelty), graph.constant(NO_ANSWER))
    answered = graph.add("And", finite, graph.add("Greater", energy, graph.constant(0.0)))
    spread = np.array([0.99 if label == card.healthy_label else 1.0 for label in card.labels])
    graph.add("Where", answered, probabilities, graph.constant(spread / spread.sum()), output="probabilities")
    graph.reshape(graph.add("Where", answered, novelty, graph.constant(NO_ANSWER)), -1, output="novelty")
