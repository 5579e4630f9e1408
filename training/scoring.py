"""Running a network over many windows, and scoring what it answers."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ccqnet.scores import confusion_matrix, scores
from ccqnet.training.data import Data
from ccqnet.training.signals import WindowSet

_CHUNK = 64  # small enough for a layer's activations to stay in the cache


@torch.no_grad()
def logits_of(network: nn.Module, windows: WindowSet) -> Tensor:
    """[n, classes], in evaluation mode."""
    device = next(network.eval().parameters()).device
    chunks = (windows[start : start + _CHUNK].windows() for start in range(0, len(windows), _CHUNK))
    return torch.cat([network(chunk.to(device))[0].cpu() for chunk in chunks])


def answers(logits: Tensor) -> Tensor:
    """The chosen class, or -1 where the network overflowed: the arg-max of NaN would be class 0, healthy."""
    return torch.where(logits.isfinite().all(1), logits.argmax(1), -1)


def score_split(logits: Tensor, windows: WindowSet, data: Data) -> dict[str, Any]:
    predicted, classes = answers(logits).numpy(), len(data.labels)
    matrix = confusion_matrix(windows.classes, predicted, classes)
    counts = matrix.sum(1)
    recall = matrix.diagonal() / np.maximum(counts, 1)
    result: dict[str, Any] = {
        **scores(windows.classes, predicted, classes),
        "windows": len(windows),
        "overflowed_windows": int(matrix[:, -1].sum()),
        "recall": {label: float(recall[n]) for n, label in enumerate(data.labels) if counts[n]},
        "confusion": matrix[:, :-1].tolist(),
    }
    if data.healthy is not None:
        if counts[data.healthy]:
            result["false_alarm_rate"] = float(1 - recall[data.healthy])
        result["missed_fault_rate"] = float(
            np.mean(predicted[windows.classes != data.healthy] == data.healthy)
        )
    return result
