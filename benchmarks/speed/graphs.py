"""The time for one verdict at hop 512 on one thread: our graphs and their peers.

Weights are random, which changes no timing.
"""

import sys
import time
from collections.abc import Callable
from types import SimpleNamespace
from typing import NamedTuple, cast

import numpy as np
import onnxruntime
import torch

from benchmarks.speed.textbook import plain_export, textbook_network
from ccqnet.card import HOP, RATE_HZ, WINDOW, ModelCard
from ccqnet.edge_runtime.judges.classifier import open_session
from ccqnet.export.int8 import calibrate
from ccqnet.export.models import streamed_model, windowed_model
from ccqnet.training.data import Data
from ccqnet.training.default_recipe import DEFAULT
from ccqnet.training.network.ccqnet import CCQNet, NetworkSpec
from ccqnet.training.network.padded import PaddedSpec
from ccqnet.training.network.quadratic import quadratic_parameters
from ccqnet.training.paper.baselines import wdcnn

PLAIN = "paper network, plain export, onnxruntime"
_CARD = ModelCard(name="timed", labels=tuple("0123456789"), healthy_label="0", rate_hz=RATE_HZ)
_WINDOW = np.random.default_rng(0).normal(size=(1, WINDOW)).astype(np.float32)
_TURN_S = 0.015


class Contender(NamedTuple):
    call: Callable[[], object]
    verdicts: int = 1  # that one call gives
    size: int | None = None  # of its graph, in bytes


def _stock(model: bytes, windows: np.ndarray) -> Contender:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])
    return Contender(lambda: session.run(None, {"windows": windows}), size=len(model))


def plain() -> Contender:
    return _stock(plain_export(textbook_network(), torch.from_numpy(_WINDOW[None])), _WINDOW[None])


def _openvino(model: bytes) -> Contender:
    sys.modules["openvino_telemetry"] = None  # or importing it reports to its maker
    import openvino

    core = openvino.Core()
    # It would choose bf16 where the processor has it, which is another precision than all the others'.
    settings = {"INFERENCE_NUM_THREADS": 1, "PERFORMANCE_HINT": "LATENCY", "INFERENCE_PRECISION_HINT": "f32"}
    request = core.compile_model(core.read_model(model), "CPU", settings).create_infer_request()
    return Contender(lambda: request.infer([_WINDOW[None]]), size=len(model))


def _streamed(model: bytes, channels: int) -> Contender:
    session = open_session(model)
    feed = {
        "samples": np.repeat(_WINDOW[:, :HOP], channels, 0),
        "state": np.zeros((channels, session.get_inputs()[1].shape[1]), np.float32),
    }

    def call() -> None:
        feed["state"] = session.run(["probabilities", "novelty", "next_state"], feed)[2]

    return Contender(call, channels, len(model))


def _ours(name: str, spec: NetworkSpec) -> dict[str, Contender]:
    network, windows = CCQNet(spec, len(_CARD.labels)), torch.randn(16, WINDOW)
    for parameter in quadratic_parameters(network):
        parameter += 0.002 * torch.randn_like(parameter)
    for _ in range(30):  # settles the batch norms, so that no activation overflows
        network(windows[:4])
    network.eval()
    contenders = {}
    for precision, peaks in (("", {}), (", int8", calibrate(network, windows))):
        stream = streamed_model(network, _CARD, peaks).SerializeToString()
        windowed = windowed_model(network, _CARD, peaks).SerializeToString()
        contenders[f"{name}, fused, windowed{precision}"] = _stock(windowed, _WINDOW)
        contenders[f"{name}, streamed{precision}"] = _streamed(stream, 1)
        if not peaks:
            contenders[f"{name}, streamed, 16 channels a batch"] = _streamed(stream, 16)
    return contenders


@torch.no_grad()
def contenders() -> dict[str, Contender]:
    torch.manual_seed(0)
    torch.set_num_threads(1)
    textbook, example = textbook_network(), torch.from_numpy(_WINDOW[None])
    exported = plain_export(textbook, example)
    shape = cast(Data, SimpleNamespace(labels=_CARD.labels, mean=0.0, deviation=1.0))
    return {
        PLAIN: _stock(exported, _WINDOW[None]),
        "paper network, PyTorch eager": Contender(torch.inference_mode()(lambda: textbook(example))),
        "paper network, plain export, OpenVINO": _openvino(exported),
        "WDCNN, plain export, onnxruntime": _stock(plain_export(wdcnn(shape).eval(), example[0]), _WINDOW),
        **_ours("paper network", PaddedSpec()),
        **_ours("default network", DEFAULT.network),
    }


def seconds_per_verdict(entrants: dict[str, Contender], rounds: int) -> dict[str, float]:
    """Medians of CPU time, which leaves out what a virtual machine's host takes away.

    The entrants take turns, and each is compared with the plain export of its own round, so that a change in
    the machine's load meets all alike.
    """
    times: dict[str, list[float]] = {name: [] for name in entrants}
    for _ in range(rounds):
        for name, entrant in entrants.items():
            entrant.call()
            calls, began = 0, time.process_time()
            while (spent := time.process_time() - began) < _TURN_S:
                entrant.call()
                calls += 1
            times[name].append(spent / calls / entrant.verdicts)
    yardstick = np.array(times[PLAIN])
    return {
        name: float(np.median(values / yardstick) * np.median(yardstick)) for name, values in times.items()
    }


def report(quick: bool) -> None:
    entrants = contenders()
    times = seconds_per_verdict(entrants, 11 if quick else 101)
    print("| graph | µs a verdict | against the plain export | graph, kB |\n|---|---|---|---|")
    for name, seconds in times.items():
        size = entrants[name].size
        kilobytes = f"{size / 1000:,.0f}" if size else ""
        print(f"| {name} | {seconds * 1e6:,.0f} | {times[PLAIN] / seconds:.2f} × | {kilobytes} |")
