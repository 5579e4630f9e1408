"""The backbone for order-tracked readings. Every band goes through the same layers, since another bearing
rings in other bands, and the features are the largest and the mean activation over the bands. The last
feature, for the novelty score, is how clearly anything strikes.
"""

import msgspec
import torch
from torch import Tensor, nn
from torch.nn import functional

from ccqnet.dsp.order_envelope import BANDS
from ccqnet.dsp.order_lines import COLUMNS, STRIKES
from ccqnet.training.network.quadratic import Neuron, QuadraticConv, QuadraticLayer
from ccqnet.training.network.streaming import ACTIVATION_BOUND

STRIKES_SCALE = 0.25


class TrackedSpec(msgspec.Struct, frozen=True, kw_only=True, tag="tracked"):
    channels: tuple[int, ...] = (48, 32)
    neuron: Neuron = "quadratic"


class TrackedBackbone(nn.Module):
    preprocessing = (
        f"before the graph: the power in {len(BANDS)} whitened bands at even steps of the shaft's angle "
        "(ccqnet.dsp.order_envelope), and the lines of its spectrum at the bearing's orders "
        "(ccqnet.dsp.order_lines)"
    )

    def __init__(self, spec: TrackedSpec) -> None:
        super().__init__()
        self.stem, *layers = (
            QuadraticLayer(QuadraticConv(inputs, outputs, 1, neuron=spec.neuron))
            for inputs, outputs in zip((COLUMNS, *spec.channels), spec.channels, strict=False)
        )
        self.layers = nn.ModuleList(layers)
        self.feature_count = 2 * spec.channels[-1] + 1

    def forward(self, readings: Tensor) -> Tensor:
        """Readings [batch, bands × columns] to pooled features [batch, feature_count]."""
        x = readings.reshape(len(readings), -1, COLUMNS).transpose(1, 2)
        strikes = (x[:, STRIKES].amax(1, keepdim=True) * STRIKES_SCALE).square()
        for layer in (self.stem, *self.layers):
            x = functional.hardtanh(layer(x), 0.0, ACTIVATION_BOUND)
        return torch.cat([x.amax(2), x.mean(2), strikes], 1)
