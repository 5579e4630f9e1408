"""The backbones as matrix products on frames. Each function mirrors its network's `forward`."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ccqnet.dsp.order_envelope import BANDS
from ccqnet.dsp.order_lines import COLUMNS, STRIKES
from ccqnet.export.blocked import standardise
from ccqnet.export.folding import Weights, array, fold
from ccqnet.export.frames import Frames, WindowFrames
from ccqnet.export.graph import Graph
from ccqnet.export.int8 import int8_product
from ccqnet.training.network.ccqnet import Backbone
from ccqnet.training.network.padded import PaddedBackbone, ResidualBlock
from ccqnet.training.network.quadratic import QuadraticLayer
from ccqnet.training.network.streaming import (
    ACTIVATION_BOUND,
    POOLED_FLOOR,
    POWER_FLOOR,
    StreamingBackbone,
    StreamingLayer,
)
from ccqnet.training.network.tracked import STRIKES_SCALE, TrackedBackbone


class Trunk:
    def __init__(self, frames: WindowFrames, int8_peaks: Mapping[QuadraticLayer, float]) -> None:
        """Layers that have a peak, the largest input that they are to tell apart, multiply in int8."""
        self._frames = frames
        self._graph: Graph = frames.graph
        self._peaks = int8_peaks

    def features(self, backbone: Backbone, samples: Frames) -> str:
        """Raw samples to the pooled features [batch, features] of the latest window."""
        if isinstance(backbone, PaddedBackbone):
            return self._padded(backbone, samples)
        if isinstance(backbone, TrackedBackbone):
            return self._tracked(backbone, samples.tensor)
        return self._streaming(backbone, samples)

    def _tracked(self, backbone: TrackedBackbone, readings: str) -> str:
        graph, bands = self._graph, len(BANDS)
        bounds = graph.constant(0.0), graph.constant(ACTIVATION_BOUND)
        x = Frames(graph.reshape(readings, -1, COLUMNS), bands, COLUMNS, bands)
        strikes = self._max(replace(x, tensor=graph.columns(x.tensor, STRIKES, STRIKES + 1), channels=1))
        strikes = graph.add("Mul", strikes, graph.constant(STRIKES_SCALE))
        for layer in (backbone.stem, *backbone.layers):
            assert isinstance(layer, QuadraticLayer)
            x = self._apply("Clip", self._quadratic(layer, x), *bounds)
        return graph.add("Concat", self._max(x), self._mean(x), graph.add("Mul", strikes, strikes), axis=1)

    def _padded(self, backbone: PaddedBackbone, samples: Frames) -> str:
        x = replace(samples, tensor=standardise(self._graph, backbone, samples.tensor))
        x = self._max_pool(self._apply("Relu", self._quadratic(backbone.stem, x)))
        for block in backbone.blocks:
            assert isinstance(block, ResidualBlock)
            y = self._quadratic(block.second, self._apply("Relu", self._quadratic(block.first, x)))
            if block.shortcut is None:
                shortcut = self._frames.patches(x, 1, like=y)
            else:
                shortcut = self._quadratic(block.shortcut, x, like=y)
            x = self._apply("Relu", self._apply("Add", y, shortcut.tensor))
        return self._mean(x)

    def _streaming(self, backbone: StreamingBackbone, samples: Frames) -> str:
        bounds = self._graph.constant(0.0), self._graph.constant(ACTIVATION_BOUND)
        x = self._apply("Clip", self._quadratic(backbone.stem, self._level(backbone, samples)), *bounds)
        spectrum = self._mean(self._coarsen(x))
        for layer in backbone.layers:
            assert isinstance(layer, StreamingLayer)
            y = self._quadratic(layer.layer, x)
            if layer.residual:
                y = self._apply("Add", y, self._last(x, y))
            x = self._apply("Clip", y, *bounds)
        graph, norm = self._graph, backbone.norm
        pooled = graph.add("Concat", spectrum, self._mean(x), axis=1)
        logarithms = graph.add("Log", graph.add("Add", pooled, graph.constant(POOLED_FLOOR)))
        centred = graph.add("Sub", logarithms, graph.constant(array(norm.running_mean)))
        return graph.add("Div", centred, graph.constant(np.sqrt(array(norm.running_var) + norm.eps)))

    def _coarsen(self, x: Frames) -> Frames:
        """Average runs of frames that no window's edge cuts, so that a stream carries few of them."""
        run = math.gcd(x.count, x.in_window)
        runs = self._graph.reshape(x.tensor, -1, run, x.channels)
        means = self._graph.add("ReduceMean", runs, axes=[1])
        return Frames(means, x.count // run, x.channels, x.in_window // run)

    def _level(self, backbone: StreamingBackbone, samples: Frames) -> Frames:
        graph, spec = self._graph, backbone.spec
        x = self._frames.patches(samples, spec.stem.kernel, spec.stem.stride)
        x = self._apply("Sub", x, graph.add("ReduceMean", x.tensor, axes=[1]))
        power = replace(
            x, tensor=graph.add("ReduceMean", self._apply("Mul", x, x.tensor).tensor, axes=[1]), channels=1
        )
        span, count, delay = self._frames.span(power, spec.level_frames, 1, 0, None)
        mean = graph.add(
            "AveragePool", graph.reshape(span.tensor, -1, 1, span.count), kernel_shape=[spec.level_frames]
        )
        rms = graph.add("Sqrt", graph.add("Add", graph.reshape(mean, -1, 1), graph.constant(POWER_FLOOR)))
        gain = Frames(graph.add("Reciprocal", rms), count, 1, x.in_window - spec.level_frames + 1, delay)
        return replace(gain, tensor=graph.add("Mul", self._last(x, gain), gain.tensor), channels=x.channels)

    def _last(self, x: Frames, like: Frames) -> str:
        """x without the frames at the window's start that `like` has used up."""
        if x.count == like.count:
            return x.tensor
        return self._frames.patches(x, 1, padding=like.count - x.count, like=like).tensor

    def _apply(self, operator: str, x: Frames, *others: str) -> Frames:
        return replace(x, tensor=self._graph.add(operator, x.tensor, *others))

    def _max_pool(self, x: Frames) -> Frames:
        # Padding with zeros is right here: the input comes from a ReLU.
        patches = self._frames.patches(x, 3, 2, 1)
        under = [self._graph.columns(patches.tensor, n * x.channels, (n + 1) * x.channels) for n in range(3)]
        return replace(patches, tensor=self._graph.add("Max", *under), channels=x.channels)

    def _max(self, x: Frames) -> str:
        return self._graph.add("ReduceMax", self._frames.latest_window(x), axes=[1], keepdims=0)

    def _mean(self, x: Frames) -> str:
        return self._graph.add("ReduceMean", self._frames.latest_window(x), axes=[1], keepdims=0)

    def _quadratic(self, module: QuadraticLayer, x: Frames, like: Frames | None = None) -> Frames:
        graph, layer, peak = self._graph, fold(module), self._peaks.get(module)
        if (layer.kernel, layer.stride) != (1, 1):
            x = self._frames.patches(x, layer.kernel, layer.stride, layer.padding, like)

        def product(source: str, weight: Weights, bias: Weights, source_peak: float | None) -> str:
            matrix = np.ascontiguousarray(weight.transpose(2, 1, 0)).reshape(-1, len(weight))
            if source_peak is None:
                return graph.add("Gemm", source, graph.constant(matrix), graph.constant(bias))
            return int8_product(graph, source, source_peak, matrix, bias)

        y = product(x.tensor, layer.r.weight, layer.r.bias, peak)
        if layer.g is not None:
            y = graph.add("Mul", y, product(x.tensor, layer.g.weight, layer.g.bias, peak))
        if layer.b is None:
            rest = graph.constant(layer.shift)
        else:
            rest = product(graph.add("Mul", x.tensor, x.tensor), layer.b, layer.shift, peak and peak**2)
        return replace(x, tensor=graph.add("Add", y, rest), channels=len(layer.shift))
