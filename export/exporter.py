"""Builds a run's graphs, checks them against PyTorch, and only then writes the file."""

import base64
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import onnx
import onnxruntime
import safetensors.torch
import torch

from ccqnet.block import Samples
from ccqnet.card import (
    CARD_KEY,
    HOP,
    NETWORK_KEY,
    NO_ANSWER,
    STREAM_KEY,
    WEIGHTS_KEY,
    ModelCard,
    encode_card,
    graph_input,
)
from ccqnet.errors import ModelError
from ccqnet.export.int8 import calibrate
from ccqnet.export.models import Peaks, streamed_model, windowed_model
from ccqnet.files import write_atomically
from ccqnet.training.checkpoint import Checkpoint, load_checkpoint
from ccqnet.training.network.streaming import StreamingSpec

log = logging.getLogger(__name__)

TOLERANCE = 1e-4  # on probabilities
NOVELTY_TOLERANCE = 1e-2  # relative; whitening magnifies the rounding of the features
MIN_STREAM_AGREEMENT = 0.995
MAX_INT8_LOSS = 0.005
_BATCH = 32


@dataclass(frozen=True)
class _Answers:
    probabilities: Samples
    novelty: Samples

    @property
    def classes(self) -> np.ndarray:
        """-1 where there is no answer."""
        return np.where(self.novelty < NO_ANSWER, self.probabilities.argmax(1), -1)


def export_model(run: str | Path, out: str | Path, *, int8: bool = False) -> ModelCard:
    """Write the network of a training run as one ONNX file, and return its card.

    Raises `ModelError`, and writes nothing, if the graph disagrees with PyTorch or int8 costs too much.
    """
    run, out = Path(run), Path(out)
    if out.suffix.lower() != ".onnx" or out.is_dir():
        raise ModelError(f"{out}: is no name for a model; give a file that ends in .onnx")
    checkpoint = load_checkpoint(run)
    network, card = checkpoint.network, checkpoint.card
    windows = checkpoint.validation_stretches[:, -graph_input(card)[1] :].contiguous()

    model = windowed_model(network, card, {})
    answers = _run_windowed(model, windows.numpy())
    difference = _check_same(
        _run_torch(checkpoint, windows), answers, f"{run}: the exported graph and PyTorch"
    )
    checks: dict[str, Any] = {"windows": len(windows), "difference_from_pytorch": difference, "int8": int8}

    peaks = calibrate(network, checkpoint.training_windows) if int8 else {}
    if int8:
        model = windowed_model(network, card, peaks)
        exact, answers = answers, _run_windowed(model, windows.numpy())
        checks["int8_accuracy_loss"] = _check_int8(run, checkpoint.validation_classes.numpy(), exact, answers)

    metadata: dict[str, str] = {}
    if card.tracking:
        checks["streams"] = False
    else:
        metadata |= _checked_stream(run, checkpoint, peaks, answers, checks)
    if not int8:
        weights = {name: value.contiguous() for name, value in network.state_dict().items()}
        metadata[NETWORK_KEY] = msgspec.json.encode(network.spec).decode()
        metadata[WEIGHTS_KEY] = base64.b64encode(safetensors.torch.save(weights)).decode()

    card = msgspec.structs.replace(card, scores={**card.scores, "export": checks})
    onnx.helper.set_model_props(model, {CARD_KEY: encode_card(card), **metadata})
    onnx.checker.check_model(model, full_check=True)
    write_atomically(out, model.SerializeToString())
    return card


def _checked_stream(
    run: Path, checkpoint: Checkpoint, peaks: Peaks, answers: _Answers, checks: dict[str, Any]
) -> dict[str, str]:
    """The metadata that holds the streamed graph, if that agrees with the windowed one. Adds to `checks`."""
    stream = streamed_model(checkpoint.network, checkpoint.card, peaks)
    streamed = _run_streamed(stream, checkpoint.validation_stretches.numpy())
    if isinstance(checkpoint.network.spec, StreamingSpec) and not peaks:
        _check_same(answers, streamed, f"{run}: the streamed and the windowed graph")
    checks["stream_agreement"] = agreement = float(np.mean(streamed.classes == answers.classes))
    checks["streams"] = agreement >= MIN_STREAM_AGREEMENT
    if checks["streams"]:
        return {STREAM_KEY: base64.b64encode(stream.SerializeToString()).decode()}
    log.warning(
        "streaming gives the same label on only %.1f %% of the validation windows, so this model will "
        "run on whole windows, which is slower; the default recipe streams exactly",
        100 * agreement,
    )
    return {}


def _check_same(expected: _Answers, actual: _Answers, subject: str) -> float:
    """The largest difference in probability, over the windows that `expected` and `actual` both answer."""
    both = (expected.classes >= 0) & (actual.classes >= 0)
    if both.mean() < 0.5:
        raise ModelError(
            f"{subject} answer for too few validation windows, so nothing was written; train again"
        )
    difference = float(np.abs(expected.probabilities - actual.probabilities)[both].max())
    # Novelty is measured from the chosen class, so at a tie between two classes it may rightly differ.
    same = both & (expected.classes == actual.classes)
    novelty_agrees = np.allclose(
        actual.novelty[same], expected.novelty[same], NOVELTY_TOLERANCE, NOVELTY_TOLERANCE
    )
    if not (difference <= TOLERANCE and novelty_agrees):
        what = f"by {difference:.2g} in probability" if novelty_agrees else "in novelty"
        raise ModelError(
            f"{subject} differ {what}, so nothing was written; the network is numerically unstable: "
            "train again, with the default recipe"
        )
    return difference


def _check_int8(run: Path, classes: np.ndarray, exact: _Answers, quantised: _Answers) -> float:
    """A window that turns novel is shown as unknown, so it counts as lost too."""
    loss = max(
        float(np.mean(exact.classes == classes) - np.mean(quantised.classes == classes)),
        float(np.mean(quantised.novelty > 1) - np.mean(exact.novelty > 1)),
    )
    if loss > MAX_INT8_LOSS:
        raise ModelError(
            f"{run}: int8 loses {100 * loss:.1f} points on the validation windows, and the limit is "
            f"{100 * MAX_INT8_LOSS:g}, so nothing was written; export without --int8"
        )
    return loss


def _session(model: onnx.ModelProto) -> onnxruntime.InferenceSession:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(
        model.SerializeToString(), options, providers=["CPUExecutionProvider"]
    )


def _joined(parts: list[Any]) -> _Answers:
    return _Answers(np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts]))


def _run_torch(checkpoint: Checkpoint, windows: torch.Tensor) -> _Answers:
    with torch.no_grad():
        return _joined([[t.numpy() for t in checkpoint.network.predict(b)] for b in windows.split(_BATCH)])


def _run_windowed(model: onnx.ModelProto, windows: Samples) -> _Answers:
    session, name = _session(model), model.graph.input[0].name
    return _joined(
        [session.run(None, {name: windows[n : n + _BATCH]}) for n in range(0, len(windows), _BATCH)]
    )


def _run_streamed(model: onnx.ModelProto, stretches: Samples) -> _Answers:
    """The answer at the end of each stretch."""
    session, parts = _session(model), []
    for n in range(0, len(stretches), _BATCH):
        batch = stretches[n : n + _BATCH, stretches.shape[1] % HOP :]
        state = np.zeros((len(batch), session.get_inputs()[1].shape[1]), np.float32)
        for samples in np.split(batch, batch.shape[1] // HOP, axis=1):
            *answer, state = session.run(None, {"samples": np.ascontiguousarray(samples), "state": state})
        parts.append(answer)
    return _joined(parts)
