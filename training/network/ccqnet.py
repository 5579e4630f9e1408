"""CCQNet: a backbone, a classifier, a projection head for the contrastive loss, and a novelty score."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from ccqnet.training.network.padded import PaddedBackbone, PaddedSpec
from ccqnet.training.network.streaming import StreamingBackbone, StreamingSpec
from ccqnet.training.network.tracked import TrackedBackbone, TrackedSpec

NetworkSpec = PaddedSpec | StreamingSpec | TrackedSpec
Backbone = PaddedBackbone | StreamingBackbone | TrackedBackbone


def _backbone(spec: NetworkSpec) -> Backbone:
    if isinstance(spec, TrackedSpec):
        return TrackedBackbone(spec)
    return PaddedBackbone(spec) if isinstance(spec, PaddedSpec) else StreamingBackbone(spec)


class CCQNet(nn.Module):
    # Set after training, on validation windows.
    temperature: Tensor  # divides the logits
    whitening: Tensor  # [features, features]
    centres: Tensor  # [classes, features], whitened
    precisions: Tensor  # [classes, features], scaled so that a novelty of 1 is the threshold

    def __init__(self, spec: NetworkSpec, classes: int, projection_size: int = 50) -> None:
        super().__init__()
        self.spec = spec
        self.backbone = _backbone(spec)
        features = self.backbone.feature_count
        self.classifier = nn.Linear(features, classes)
        self.projection = nn.Sequential(
            nn.Linear(features, 128), nn.BatchNorm1d(128), nn.ReLU(), nn.Linear(128, projection_size)
        )
        self.register_buffer("temperature", torch.tensor(1.0))
        self.register_buffer("whitening", torch.eye(features))
        self.register_buffer("centres", torch.zeros(classes, features))
        self.register_buffer("precisions", torch.zeros(classes, features))

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """For training: the logits and the unit-length projections of raw windows [batch, samples]."""
        features = self.backbone(windows)
        return self.classifier(features), functional.normalize(self.projection(features), dim=1)

    def predict(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """What the exported graph gives: probabilities [batch, classes] and novelty [batch].

        Novelty is the squared Mahalanobis distance from the class that the window is taken for.
        """
        features = self.backbone(windows)
        logits = self.classifier(features) / self.temperature
        chosen = logits.argmax(1)
        offset = features @ self.whitening - self.centres[chosen]
        return logits.softmax(1), (offset.square() * self.precisions[chosen]).sum(1)
