"""Loads an exported model and runs it on onnxruntime."""

import base64
import hashlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import onnxruntime

from ccqnet.block import Samples
from ccqnet.card import CARD_KEY, NO_ANSWER, STREAM_KEY, decode_card, graph_input
from ccqnet.edge_runtime.common.settings import resolve_path
from ccqnet.errors import ConfigError, ModelError

BUNDLED = ("cwru", "demo")
BUNDLED_FOLDER = Path(__file__).parents[1] / "models"
MAX_MODEL_BYTES = 512 * 2**20
# Larger batches fall out of the cache, and run slower for each window.
_BATCH = 8


def find_model(model: str | Path, folder: Path | None = None) -> Path:
    """The file behind a bundled name, or behind a path relative to `folder`."""
    if isinstance(model, str) and model in BUNDLED:
        return BUNDLED_FOLDER / f"{model}.onnx"
    return resolve_path(str(model), folder or Path())


def open_session(
    model: bytes, threads: int = 1, providers: Sequence[str] | None = None
) -> onnxruntime.InferenceSession:
    available = onnxruntime.get_available_providers()
    for provider in providers or ():
        if provider not in available:
            raise ConfigError(
                f"this onnxruntime has no execution provider '{provider}'; install a build that has it, "
                f"or use one of: {', '.join(available)}"
            )
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    options.inter_op_num_threads = 1
    options.log_severity_level = 4  # failures arrive as exceptions, and need no second report
    # By default an idle worker spins, and fills a core between two windows.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.add_session_config_entry("session.inter_op.allow_spinning", "0")
    return onnxruntime.InferenceSession(model, options, providers=list(providers or ["CPUExecutionProvider"]))


def _read_model(path: Path) -> bytes:
    if path.is_dir():
        raise ModelError(f"{path}: is a folder; make a model of a training run with `ccqnet export`")
    if not path.is_file():
        raise ModelError(
            f"{path}: no such model; give an exported .onnx file, or one of: {', '.join(BUNDLED)}"
        )
    if path.stat().st_size > MAX_MODEL_BYTES:
        raise ModelError(f"{path}: is larger than {MAX_MODEL_BYTES >> 20} MB, so it is not a ccqnet model")
    try:
        return path.read_bytes()
    except OSError as error:
        raise ModelError(f"{path}: cannot be read ({error.strerror}); check its permissions") from error


class Classifier:
    """An exported model, given as a path or a bundled name. Safe to share among threads and channels."""

    def __init__(
        self, model: str | Path, *, threads: int = 1, providers: Sequence[str] | None = None
    ) -> None:
        path = find_model(model)
        content = _read_model(path)
        self.bundled = path.parent == BUNDLED_FOLDER
        self.name = path.stem
        self.digest = hashlib.sha256(content).hexdigest()
        try:
            self._windowed = open_session(content, threads, providers)
        except ConfigError:
            raise
        except Exception as error:  # onnxruntime's errors share no base class
            raise ModelError(
                f"{path}: is cut short, damaged or not an ONNX file; copy it again, or make it with "
                "`ccqnet export`"
            ) from error
        metadata = self._windowed.get_modelmeta().custom_metadata_map
        if CARD_KEY not in metadata:
            raise ModelError(f"{path}: has no ccqnet model card; use a model made by `ccqnet export`")
        self.card = decode_card(metadata[CARD_KEY], str(path))
        self._input, self._width = graph_input(self.card)
        # The samples that one streaming step takes, and the size of the state; 0 if the model cannot stream.
        self.stream_hop = self.state_size = 0
        try:
            if STREAM_KEY in metadata:
                self._streamed = open_session(base64.b64decode(metadata[STREAM_KEY]), threads, providers)
                self.stream_hop, self.state_size = (i.shape[1] for i in self._streamed.get_inputs())
            self._try_out()
        except Exception as error:
            raise ModelError(f"{path}: its graph does not match its model card; export it again") from error

    def _try_out(self) -> None:
        window = np.sin(np.arange(self._width, dtype=np.float32))[None]
        answers = [self.predict(window)[0]]
        if self.stream_hop:
            state = np.zeros((1, self.state_size), np.float32)
            answers.append(self.advance(window[:, : self.stream_hop], state)[0])
        if any(answer.shape != (1, len(self.card.labels)) for answer in answers):
            raise ValueError("wrong number of classes")

    def caveat(self) -> str | None:
        """What to tell a user who did not train this model."""
        if not self.bundled:
            return None
        return f"the bundled model '{self.name}' is good only for its own rig: {self.card.rig}"

    def predict(self, windows: Samples) -> tuple[Samples, Samples]:
        """Probabilities [n, classes] and novelty [n] of raw windows [n, window] at the model's rate.

        A model whose card has `tracking` takes readings in their place.
        Both are NaN for a window that has no answer: one that is flat or not finite, or that overflows.
        """
        probabilities = np.empty((len(windows), len(self.card.labels)), np.float32)
        novelty = np.empty(len(windows), np.float32)
        for start in range(0, len(windows), _BATCH):
            part = slice(start, start + _BATCH)
            batch = np.ascontiguousarray(windows[part], dtype=np.float32)
            probabilities[part], novelty[part] = self._windowed.run(None, {self._input: batch})
        unanswered = ~(novelty < NO_ANSWER)
        probabilities[unanswered] = novelty[unanswered] = np.nan
        return probabilities, novelty

    def advance(self, samples: Samples, state: Samples) -> list[Samples]:
        """One streaming step: samples [n, stream_hop] and state give probabilities, novelty and new state."""
        outputs: list[Samples] = self._streamed.run(_STREAM_OUTPUTS, {"samples": samples, "state": state})
        return outputs


_STREAM_OUTPUTS = ["probabilities", "novelty", "next_state"]
