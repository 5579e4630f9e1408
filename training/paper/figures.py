"""The paper's four figures, for any trained network."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import matplotlib
import msgspec
import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.manifold import TSNE
from torch import Tensor
from torch.nn import functional

from ccqnet.card import WINDOW
from ccqnet.datasets.labelled import Entry
from ccqnet.errors import ModelError, RecordingError
from ccqnet.files import atomic_path, check_writable
from ccqnet.printable import printable
from ccqnet.training.data import Data, load_data
from ccqnet.training.default_recipe import find_recipe
from ccqnet.training.fine_tuning import load_trained
from ccqnet.training.loop import build_network, fit
from ccqnet.training.network.ccqnet import CCQNet
from ccqnet.training.network.padded import PaddedSpec
from ccqnet.training.paper.probes import CIRCLE_IMBALANCE, decompose, features_of, learn_circle, trace_layers

_SHOWN_LAYERS = 5
_SHOWN_WINDOWS = 1000  # over all classes
_TERMS = {
    "unit": "autocorrelation, all weights 1",
    "learnable": "learnable autocorrelation",
    "convolution": "convolution term",
}


def _most_impulsive(data: Data) -> tuple[Tensor, str]:
    """The middle test window of the class whose impacts stand out most, and that class's label."""
    picked = data.test.per_class(3)[1::3]
    windows = picked.windows()
    centred = windows - windows.mean(1, keepdim=True)
    best = int((centred / centred.std(1, keepdim=True)).pow(4).mean(1).nan_to_num().argmax())
    return windows[best], printable(data.labels[picked.classes[best]])[:40]


def _linear_twin(network: CCQNet, data: Data, steps: int) -> CCQNet:
    recipe = find_recipe("paper" if isinstance(network.spec, PaddedSpec) else "default")
    spec = msgspec.structs.replace(network.spec, neuron="linear")
    recipe = replace(recipe, name="linear twin", network=spec, steps=steps, validations=3)
    twin = build_network(recipe, data, 0)
    fit(twin, recipe, data)
    return twin


def feature_maps(network: CCQNet, data: Data, steps: int) -> Figure:
    window, label = _most_impulsive(data)
    columns = {
        "this model": trace_layers(network, window),
        f"the same shape with plain convolutions, trained for {steps} steps": trace_layers(
            _linear_twin(network, data, steps), window
        ),
    }
    count = len(columns["this model"])
    shown = np.unique(np.linspace(0, count - 1, _SHOWN_LAYERS).round().astype(int))
    figure = Figure(figsize=(12, 1.4 * (len(shown) + 1) + 1))
    grid = figure.subplots(len(shown) + 1, 2, sharex=True)
    for column, (title, traces) in enumerate(columns.items()):
        grid[0, column].plot(np.arange(WINDOW) * 1000 / data.rate_hz, window, color="0.3", linewidth=0.6)
        grid[0, column].set(title=title, ylabel="signal")
        for axes, index in zip(grid[1:, column], shown, strict=True):
            trace = traces[index]
            axes.plot(trace.centres * 1000 / data.rate_hz, trace.outputs.relu().mean(0), f"C{column}", lw=1)
            axes.set_ylabel(f"layer {index + 1}")
        grid[-1, column].set_xlabel("ms")
    figure.suptitle(f"Feature maps of one window of {label}: mean activation over the channels")
    return figure


def autocorrelation(network: CCQNet, data: Data) -> Figure:
    window, label = _most_impulsive(data)
    noisy = window + window.std() * torch.randn(WINDOW, generator=torch.Generator().manual_seed(0))
    traces = [trace_layers(network, signal)[0] for signal in (window, noisy)]
    clean_terms, noisy_terms = (decompose(trace.layer.conv, trace.inputs) for trace in traces)
    channel = int(clean_terms["learnable"][0].std(1).argmax())
    rows = [("signal", torch.arange(WINDOW), 1.0, window, noisy)]
    rows += [
        (
            title,
            traces[0].centres,
            traces[0].stride,
            clean_terms[key][0, channel],
            noisy_terms[key][0, channel],
        )
        for key, title in _TERMS.items()
    ]
    figure = Figure(figsize=(12, 8.5))
    grid = figure.subplots(len(rows), 2, sharex="col", width_ratios=(2, 1))
    for (time, spectrum), (title, samples, stride, clean, disturbed) in zip(grid, rows, strict=True):
        for values, name, colour in ((disturbed, "with noise", "C1"), (clean, "clean", "C0")):
            time.plot(samples * 1000 / data.rate_hz, values, colour, linewidth=0.7, label=name)
            hz = np.fft.rfftfreq(len(values), stride / data.rate_hz)
            amplitude = torch.fft.rfft(values - values.mean()).abs() * 2 / len(values)
            spectrum.plot(hz, amplitude, colour, linewidth=0.8)
        likeness = functional.cosine_similarity(clean - clean.mean(), disturbed - disturbed.mean(), 0, 1e-30)
        time.set_title(f"{title}: noisy and clean correlate at {likeness:.2f}", loc="left", fontsize=10)
    grid[0, 0].legend(loc="upper right", ncols=2)
    grid[0, 1].set_title("amplitude spectrum", loc="left", fontsize=10)
    grid[-1, 0].set_xlabel("ms")
    grid[-1, 1].set(xlabel="Hz", xlim=(0, data.rate_hz / 2 / max(traces[0].stride, 4)))
    figure.suptitle(
        f"The first layer on {label} under white noise at 0 dB: channel {channel}, whose "
        "second-order term is the largest"
    )
    return figure


def _scatter(axes: Axes, points: np.ndarray, classes: Tensor, labels: Sequence[str]) -> None:
    for index in range(len(labels)):
        own = points[(classes == index).numpy()]
        axes.scatter(
            own[:, 0],
            own[:, 1],
            s=14,
            color=f"C{index % 10}",
            marker="os^Dv"[index // 10 % 5],
            alpha=0.6,
            lw=0,
        )
    axes.set(xticks=[], yticks=[], aspect="equal")


def _add_legend(figure: Figure, labels: Sequence[str]) -> None:
    shown = [printable(label)[:30] for label in labels[:50]]  # colours and markers repeat beyond that
    handles = list(figure.axes[0].collections)[: len(shown)]
    figure.legend(handles, shown, loc="outside right center", markerscale=2, ncols=1 + (len(shown) > 25))


def tsne(features: Tensor, classes: Tensor, labels: Sequence[str]) -> Figure:
    points = TSNE(perplexity=min(30, len(features) - 1), random_state=0).fit_transform(features.numpy())
    figure = Figure(figsize=(9, 7))
    _scatter(axes := figure.subplots(), points, classes, labels)
    axes.set_adjustable("datalim")  # few classes may lie along a line
    _add_legend(figure, labels)
    figure.suptitle("t-SNE of the pooled features of test windows")
    return figure


def circle(
    training: tuple[Tensor, Tensor], features: Tensor, classes: Tensor, labels: Sequence[str]
) -> Figure:
    figure = Figure(figsize=(12, 5.8))
    for axes, name in zip(figure.subplots(1, 2), ("SCL", "CRCL"), strict=True):
        points = functional.normalize(learn_circle(*training, name == "CRCL")(features)).detach()
        centres = torch.stack([points[classes == index].mean(0) for index in classes.unique()])
        angles = np.sort(np.degrees(np.arctan2(*centres.numpy().T)))
        gap = np.diff(angles, append=angles[0] + 360).min()
        _scatter(axes, points.numpy(), classes, labels)
        axes.plot(np.cos(turn := np.linspace(0, 2 * np.pi, 200)), np.sin(turn), "0.85", zorder=0)
        axes.set_title(f"{name}: the closest classes are {gap:.0f}° apart (evenly: {360 / len(angles):.0f}°)")
    _add_legend(figure, labels)
    figure.suptitle(
        f"Test windows through a 2-D head, trained at {CIRCLE_IMBALANCE}:1 on this model's features"
    )
    return figure


def _draw(network: CCQNet, data: Data, steps: int) -> Iterator[tuple[str, Figure]]:
    each = max(2, _SHOWN_WINDOWS // len(data.labels))
    training, test = (features_of(network, windows.per_class(each)) for windows in (data.train, data.test))
    if min(len(training[1].unique()), len(test[1].unique())) < 2:
        raise RecordingError("the network overflows on this data set; give the one that it was trained on")
    yield "autocorrelation", autocorrelation(network, data)
    yield "tsne", tsne(*test, data.labels)
    yield "circle", circle(training, *test, data.labels)
    yield "feature_maps", feature_maps(network, data, steps)


def explain(model: Path, entries: Sequence[Entry], out: Path, steps: int) -> Iterator[Path]:
    """Draw each figure into `out`, and yield its file."""
    trained = load_trained(model)
    if trained.card.tracking:
        raise ModelError(
            f"{model}: reads envelopes, and the figures are of raw windows; train without the bearing"
        )
    known = trained.card.healthy_label in {entry.label for entry in entries}
    data = load_data(
        entries, healthy=trained.card.healthy_label if known else None, rate_hz=trained.card.rate_hz
    )
    if data.rate_hz != trained.card.rate_hz:
        raise RecordingError(
            f"the data set has a recording at {data.rate_hz:g} Hz, and the model needs "
            f"{trained.card.rate_hz:g} Hz; give the data set that it was trained on"
        )
    check_writable(out)
    # A label is the user's text, and no formula.
    with matplotlib.rc_context({"text.parse_math": False, "figure.constrained_layout.use": True}):
        for name, figure in _draw(trained.network, data, steps):
            with atomic_path(out / f"{name}.png") as temporary:
                figure.savefig(temporary, dpi=110)
            yield out / f"{name}.png"
