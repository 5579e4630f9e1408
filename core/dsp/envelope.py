"""Envelope analysis: strikes ring the structure, so their rhythm shows in the level of a high band."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ccqnet.block import Samples
from ccqnet.dsp.fft_length import fast_length

Band = tuple[float, float]  # Hz

# Above this fraction of the rate, anti-alias filters have begun to cut.
_TOP = 0.45
# Below this lie a machine's own tones, and the ripple that the waviness of any sound bearing makes.
_BOTTOM_HZ = 1500.0
# A band shows a rhythm with its harmonics only if it is several times as wide.
_WIDTH_IN_STRIKE_RATES = 4
_TONE_LIMIT = 4.0  # times the power of the noise around it
_FLOOR_BINS = 48


@dataclass(frozen=True)
class Envelopes:
    """The envelope of one stretch in each of several bands. Bin k is k cycles in the whole stretch."""

    bands: list[Band]
    spectra: NDArray[np.complex64]  # [bands, bins], under a Hann window; a unit cosine gives 1
    floors: Samples  # [bands, bins], the power of the noise between the lines
    # [bands]: the peak that a tenth of the stretch's parts exceed, against that of plain noise.
    spikiness: Samples
    vibration_ratios: Samples  # [bins]: the vibration's own spectrum, in power over its floor
    duration_s: float

    @property
    def ratios(self) -> Samples:
        """[bands, bins]: power over the floor, which is 1 on average in noise."""
        return np.abs(self.spectra) ** 2 / self.floors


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
    views = [(levelled, band) for band in (whole, *parts)]
    views += [(toneless, band) for band in (whole, *parts[1::2])]

    spectra, spikiness = zip(
        *(
            _band_envelope(view[round(low * duration_s) : round(high * duration_s)], bins, angles)
            for view, (low, high) in views
        ),
        strict=True,
    )
    floor_bins = max(_FLOOR_BINS, round(strike_hz * duration_s / 4))
    # A Hann window, applied to the spectrum.
    low = np.pad(spectrum[: bins + 1], (1, max(0, bins + 1 - len(spectrum))))
    vibration = np.abs(2 * low[1:-1] - low[:-2] - low[2:]) ** 2
    return Envelopes(
        bands=[band for _, band in views],
        spectra=np.array(spectra),
        floors=np.array([noise_floor(np.abs(row) ** 2, floor_bins) for row in spectra]),
        spikiness=np.array(spikiness, np.float32),
        vibration_ratios=vibration / noise_floor(vibration + 1e-12 * vibration.max(), floor_bins // 2),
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
    levels_db = 10 * np.log10(envelopes.ratios + 1e-3)
    best = int(np.maximum(levels_db - 8, 0).sum(1).argmax())
    hz = (np.arange(levels_db.shape[1]) / envelopes.duration_s).astype(np.float32)
    return hz, levels_db[best], envelopes.bands[best]
