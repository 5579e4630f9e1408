"""Envelope analysis: strikes ring the structure, so their rhythm shows in the level of a high band."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccqnet.block import Samples
from ccqnet.dsp.fft_length import fast_length

Band = tuple[float, float]  # Hz
# "high": the envelope of a band in which sharp strikes ring. "low": the envelope of whatever is loudest,
# or lies below those bands, where worn damage thuds. "direct": no envelope, but the vibration itself.
Kind = Literal["high", "low", "direct"]

# Above this fraction of the rate, anti-alias filters have begun to cut.
_TOP = 0.45
# Below this lie a machine's own tones, and the ripple that the waviness of any sound bearing makes.
_BOTTOM_HZ = 1500.0
# Below this lie the shaft's first harmonics, which would drown all else.
_LOW_BOTTOM_HZ = 250.0
# A band shows a rhythm with its harmonics only if it is several times as wide.
_WIDTH_IN_STRIKE_RATES = 4
_TONE_LIMIT = 4.0  # times the power of the noise around it
_FLOOR_BINS = 48


class View(NamedTuple):
    kind: Kind
    band_hz: Band
    axis: int = 0


@dataclass(frozen=True)
class Envelopes:
    """The spectra of one stretch in several views. Bin k is k cycles in the whole stretch."""

    views: list[View]
    spectra: NDArray[np.complex64]  # [views, bins], under a Hann window; a unit cosine gives 1
    floors: Samples  # [views, bins], the power of the noise between the lines
    # In the spikiest high band: the peak that a tenth of the stretch's parts exceed, against plain noise's.
    spikiness: float
    duration_s: float

    @property
    def ratios(self) -> Samples:
        """[views, bins]: power over the floor, which is 1 on average in noise."""
        return np.abs(self.spectra) ** 2 / self.floors

    def rows(self, kind: Kind) -> NDArray[np.intp]:
        return np.flatnonzero([view.kind == kind for view in self.views])


def joined(axes: Sequence[Envelopes]) -> Envelopes:
    """Each further axis of a sensor is only more views of the same strikes."""
    return Envelopes(
        views=[view._replace(axis=axis) for axis, one in enumerate(axes) for view in one.views],
        spectra=np.concatenate([one.spectra for one in axes]),
        floors=np.concatenate([one.floors for one in axes]),
        spikiness=max(one.spikiness for one in axes),
        duration_s=axes[0].duration_s,
    )


def hann(count: int) -> Samples:
    return np.sin(np.arange(count, dtype=np.float32) * np.float32(np.pi / count)) ** 2


def _between(levels: Samples, width: int, count: int) -> Samples:
    """Join the levels of blocks of `width` bins into a curve of `count` bins."""
    centres = (np.arange(len(levels)) + 0.5) * width
    return np.exp(np.interp(np.arange(count), centres, np.log(levels + 1e-30)).astype(np.float32))


def _blocks(values: Samples, width: int) -> Samples:
    return values[: len(values) // width * width].reshape(-1, width)


def noise_floor(power: Samples, width: int) -> Samples:
    """The mean power of the noise under a spectrum's lines, from the median of each `width` bins."""
    width = min(width, len(power))
    medians = np.partition(_blocks(power, width), width // 2)[:, width // 2]
    return _between(medians / np.float32(math.log(2)), width, len(power))


def _octaves(rate_hz: float, strike_hz: float) -> tuple[Band, list[Band]]:
    """The whole useful band, and overlapping parts of it."""
    top = _TOP * rate_hz
    bottom = min(_BOTTOM_HZ, top / 4)
    edges = [(0.7, 1.0), (0.5, 1.0), (0.35, 0.7), (0.25, 0.5), (0.125, 0.3)]
    parts = [(low * top, high * top) for low, high in edges]
    wide_enough = _WIDTH_IN_STRIKE_RATES * strike_hz
    return (bottom, top), [(low, high) for low, high in parts if low >= bottom and high - low >= wide_enough]


def demodulate(
    samples: Samples,
    rate_hz: float,
    strike_hz: float,
    top_hz: float,
    angles: NDArray[np.float64] | None = None,
) -> Envelopes:
    """Envelope spectra up to `top_hz`, of finite samples, for strikes at up to `strike_hz`.

    `angles` is the shaft's angle at evenly spaced times from the first sample to the last, in any unit.
    With it, the envelopes are resampled to even steps of angle, and Hz mean the average speed.
    """
    count = len(samples)
    duration_s = count / rate_hz
    signal = samples - samples.mean(dtype=np.float64)
    signal = (signal / (np.abs(signal).max() or 1.0)).astype(np.float32)
    # The FFT joins the two ends, and a step between them would be heard as a knock.
    fade = hann(2 * (count // 100) + 2)
    signal[: len(fade) // 2] *= fade[: len(fade) // 2]
    signal[-len(fade) // 2 :] *= fade[len(fade) // 2 :]
    spectrum = np.fft.rfft(signal).astype(np.complex64)
    power = np.abs(spectrum) ** 2
    bins = math.ceil(top_hz * duration_s)

    # Two views. Levelling only the broad shape keeps a regular train of strikes, which is all tones.
    # Cutting every tone down to the noise uncovers strikes beneath gear mesh and a drive's whine.
    width = min(len(power), max(_FLOOR_BINS, round(max(3 * strike_hz, rate_hz / 40) * duration_s)))
    shape = _between(_blocks(power, width).mean(1), width, len(power))
    levelled = spectrum / np.sqrt(shape + 1e-9 * shape.max())
    floor = noise_floor(power, max(_FLOOR_BINS, width // 8))
    toneless = spectrum / np.sqrt(np.maximum(floor, power / _TONE_LIMIT) + 1e-9 * floor.max())
    whole, parts = _octaves(rate_hz, strike_hz)
    sources = [(levelled, View("high", band)) for band in (whole, *parts)]
    sources += [(toneless, View("high", band)) for band in (whole, *parts[1::2])]
    low_hz = min(_LOW_BOTTOM_HZ, whole[0] / 2)
    sources += [(spectrum, View("low", (low_hz, whole[1]))), (levelled, View("low", (low_hz, whole[0])))]

    spectra, spikiness = [], 0.0
    for source, view in sources:
        first, last = (round(hz * duration_s) for hz in view.band_hz)
        row, peak = _band_envelope(source[first:last], bins, angles)
        spectra.append(row)
        spikiness = max(spikiness, peak if view.kind == "high" else 0)
    # A Hann window, applied to the spectrum. The unit is the whole vibration's RMS.
    low = np.pad(spectrum[: bins + 1], (1, max(0, bins + 1 - len(spectrum))))
    direct = (2 * low[1:-1] - low[:-2] - low[2:]) / np.float32(math.sqrt(2 * power.sum()) or 1)
    floor_bins = max(_FLOOR_BINS, round(strike_hz * duration_s / 4))
    floors = [noise_floor(np.abs(row) ** 2, floor_bins) for row in spectra]
    # The emptiness past half the rate must not pull the floor down before it.
    heard = noise_floor(np.abs(direct[: len(spectrum)]) ** 2 + 1e-13, floor_bins // 2)
    return Envelopes(
        views=[*(view for _, view in sources), View("direct", (0.0, rate_hz / 2))],
        spectra=np.array([*spectra, direct]),
        floors=np.array([*floors, np.pad(heard, (0, bins - len(heard)), "edge")]),
        spikiness=spikiness,
        duration_s=duration_s,
    )


def _band_envelope(
    band: NDArray[np.complex64], bins: int, angles: NDArray[np.float64] | None
) -> tuple[NDArray[np.complex64], float]:
    count = fast_length(math.ceil(1.13 * max(len(band), 2 * bins, 64)))
    power = (np.abs(np.fft.ifft(band, count)) ** 2).astype(np.float32)
    power *= math.log(2) / (np.median(power[:: max(1, count // 2048)]) + 1e-30)
    parts = _blocks(power, max(1, count // 40))
    # The largest of n values of noise is about ln n.
    spikiness = np.sort(parts.max(1))[-len(parts) // 10 - 1] / math.log(2 + 10 * len(band) / len(parts))
    # Power for what is faint, which finds it best, and its logarithm for what is loud, so no knock rules.
    envelope = np.log1p(power / 2)
    if angles is not None:
        even = np.linspace(angles[0], angles[-1], count)
        positions = np.interp(even, angles, np.linspace(0, count - 1, len(angles)))
        envelope = np.interp(positions, np.arange(count), envelope).astype(np.float32)
    spectrum = np.fft.rfft((envelope - envelope.mean()) * hann(count))[:bins] * (4 / count)
    return spectrum.astype(np.complex64), float(spikiness)


def envelope_spectrum(
    samples: Samples, rate_hz: float, top_hz: float = 500.0
) -> tuple[Samples, Samples, Band]:
    """Frequencies [bins], levels in dB above the floor [bins], and the band with the clearest lines.

    It needs no bearing and no speed, and at least 256 samples. Non-finite samples count as the mean.
    """
    samples = samples[-fast_length(len(samples)) :]
    finite = np.isfinite(samples)
    samples = np.where(finite, samples, samples[finite].mean(dtype=np.float64) if finite.any() else 0)
    top_hz = min(top_hz, rate_hz / 4)
    envelopes = demodulate(samples, rate_hz, top_hz / 4, top_hz)
    levels_db = 10 * np.log10(envelopes.ratios[envelopes.rows("high")] + 1e-3)
    best = int(np.maximum(levels_db - 8, 0).sum(1).argmax())
    hz = (np.arange(levels_db.shape[1]) / envelopes.duration_s).astype(np.float32)
    return hz, levels_db[best], envelopes.views[best].band_hz
