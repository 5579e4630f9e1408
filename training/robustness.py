"""How a trained network's test scores hold when the signal changes and the bearing does not."""

import math
from collections.abc import Callable

import torch
from torch import Generator, Tensor

from ccqnet.training.data import Data
from ccqnet.training.network.ccqnet import CCQNet
from ccqnet.training.network.padded import PaddedBackbone
from ccqnet.training.scoring import answers
from ccqnet.training.signals import WindowSet

# Raw windows [n, samples] to changed ones.
Change = Callable[[Tensor, Generator], Tensor]

_WINDOWS = 1000
_WINDOWS_OF_PAPER_NETWORK = 300  # it costs twenty times as much a window


def _white_noise(signal_to_noise_db: float) -> Change:
    share = 10 ** (-signal_to_noise_db / 20)
    return lambda x, generator: x + share * x.std(1, keepdim=True) * torch.randn(x.shape, generator=generator)


def _tilt(decibels: float) -> Change:
    """A frequency response that rises by this much from zero to half the sample rate."""

    def tilted(x: Tensor, _: Generator) -> Tensor:
        spectra: Tensor = torch.fft.rfft(x) * torch.logspace(0, decibels / 20, x.shape[1] // 2 + 1)
        result: Tensor = torch.fft.irfft(spectra, x.shape[1])
        return result

    return tilted


def _speed(factor: float) -> Change:
    """Every frequency times `factor`. A faster window runs out of signal, and goes on with its own start."""

    def played(x: Tensor, _: Generator) -> Tensor:
        resampled: Tensor = torch.fft.irfft(torch.fft.rfft(x) / factor, round(x.shape[1] / factor))
        return resampled.repeat(1, 2)[:, : x.shape[1]]

    return played


def conditions(rate_hz: float) -> dict[str, Change]:
    def hum(x: Tensor, generator: Generator) -> Tensor:
        cycles = 50 / rate_hz * torch.arange(x.shape[1]) + torch.rand(len(x), 1, generator=generator)
        return x + math.sqrt(2 / 10) * x.std(1, keepdim=True) * torch.sin(2 * math.pi * cycles)

    return {
        "no change": lambda x, _: x,
        "gain × 0.25": lambda x, _: x * 0.25,
        "gain × 4": lambda x, _: x * 4,
        "an offset of 1": lambda x, _: x + 1,
        "reversed polarity": lambda x, _: -x,
        "white noise at 10 dB": _white_noise(10),
        "white noise at 0 dB": _white_noise(0),
        "50 Hz hum at 10 dB": hum,
        "response tilted by +6 dB": _tilt(6),
        "response tilted by −6 dB": _tilt(-6),
        "speed + 2 %": _speed(1.02),
        "speed − 2 %": _speed(0.98),
    }


@torch.no_grad()
def judge(network: CCQNet, windows: Tensor) -> tuple[Tensor, Tensor]:
    """For each raw window, the chosen class (-1 after an overflow) and whether it is novel."""
    probabilities, novelty = map(torch.cat, zip(*map(network.eval().predict, windows.split(64)), strict=True))
    return answers(probabilities), ~(novelty <= 1)


def shares_of(network: CCQNet, windows: Tensor, classes: Tensor, healthy: int | None) -> dict[str, float]:
    predicted, novel = judge(network, windows)
    shares = {"accuracy": predicted == classes, "novel_rate": novel}
    if healthy is not None:
        shares["false_alarm_rate"] = predicted[classes == healthy] != healthy
        shares["missed_fault_rate"] = predicted[classes != healthy] == healthy
    return {name: float(hits.double().mean()) for name, hits in shares.items() if len(hits)}


def measure_robustness(
    network: CCQNet, data: Data, windows: WindowSet | None = None
) -> dict[str, dict[str, float]]:
    """Scores under each condition, of the test windows unless others are given. Accuracy ignores novelty."""
    budget = _WINDOWS_OF_PAPER_NETWORK if isinstance(network.backbone, PaddedBackbone) else _WINDOWS
    chosen = (windows or data.test).per_class(max(5, budget // len(data.labels)))
    signal, classes = chosen.windows(), torch.from_numpy(chosen.classes)
    return {
        condition: shares_of(network, change(signal, Generator().manual_seed(0)), classes, data.healthy)
        for condition, change in conditions(data.rate_hz).items()
    }
