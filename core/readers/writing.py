"""Writes a recording that every command reads back with its rate and unit."""

import json
from os import PathLike, fspath
from pathlib import Path

import soundfile
from numpy.typing import ArrayLike

from ccqnet.errors import RecordingError
from ccqnet.files import atomic_path
from ccqnet.readers.channel import MAX_RATE_HZ
from ccqnet.readers.opened import read_recording
from ccqnet.readers.wav import TAG_VERSION
from ccqnet.recording import Recording, checked_rate, real_numbers

_MAX_CHANNELS = 1024  # libsndfile's


def write_recording(
    path: str | Path,
    signal: Recording | str | PathLike[str] | ArrayLike,
    rate_hz: float | None = None,
    unit: str | None = None,
) -> None:
    """Write a `Recording`, another file, or an array [n] or [n, channels] as a 32-bit float WAV.

    It is written whole or not at all. Its comment keeps the unit, and the fraction of a rate.
    """
    if isinstance(signal, str | PathLike):
        signal = read_recording(fspath(signal), rate_hz=rate_hz, unit=unit)
    if isinstance(signal, Recording):
        if len(signal.stretches()) > 1:
            raise RecordingError(
                f"{path}: a WAV file cannot hold gaps; write each of the recording's stretches()"
            )
        rate_hz, unit, signal = rate_hz or signal.rate_hz, unit or signal.unit, signal.samples
    values, rate_hz = (
        real_numbers(signal, "real numbers, with a column for each channel", 1, 2),
        checked_rate(rate_hz),
    )
    if not 0 < rate_hz < min(MAX_RATE_HZ, 2**31 - 1):
        raise RecordingError(f"{path}: a WAV file cannot have a rate of {rate_hz:g} Hz")
    channels = values.shape[1] if values.ndim > 1 else 1
    if not 0 < channels <= _MAX_CHANNELS:
        raise RecordingError(
            f"{path}: the samples are of shape {values.shape}; give a column for each channel"
        )
    container = "WAV" if values.nbytes < 2**32 - 2**16 else "RF64"
    with atomic_path(Path(path)) as temporary:
        temporary.touch()  # for the system's own reason, if it cannot be made
        try:
            with soundfile.SoundFile(
                temporary, "w", max(1, round(rate_hz)), channels, "FLOAT", format=container
            ) as sound:
                sound.comment = json.dumps({"ccqnet": TAG_VERSION, "rate_hz": float(rate_hz), "unit": unit})
                sound.write(values)
        except (soundfile.LibsndfileError, AssertionError) as error:  # soundfile asserts that all was written
            raise OSError(str(error) or "the disk is full") from error
