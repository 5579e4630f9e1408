"""A USB accelerometer or a sound card, through PortAudio."""

import threading
import time
from typing import Any, ClassVar

from ccqnet.block import Block
from ccqnet.edge_runtime.common.events import Notice
from ccqnet.edge_runtime.sources.base import DeviceSettings, Rate
from ccqnet.edge_runtime.sources.daq import READ_S, DaqSource
from ccqnet.errors import CcqnetError, SourceError, require

_POLL_S = 0.04
_HOST_BUFFER_S = 0.5
_LARGEST_16_BIT = 32767 / 32768


class AudioSettings(DeviceSettings, frozen=True, kw_only=True):
    device: int | str | None = None
    rate_hz: Rate | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not all(str(channel).isdecimal() for channel in self.channels):
            raise ValueError("channels of an audio device are numbers; 0 is the first, or left")


class AudioSource(DaqSource):
    settings_type = AudioSettings
    settings: AudioSettings
    # PortAudio must not open or close in two threads at once.
    _lock: ClassVar[threading.Lock] = threading.Lock()
    _streams: ClassVar[set[Any]] = set()

    def __init__(self, settings: AudioSettings) -> None:
        super().__init__(settings)
        self._stream: Any = None
        self._columns = [int(channel) for channel in settings.channels or (0,)]
        self._tried = False

    @classmethod
    def devices(cls) -> list[str]:
        return [
            f"{device['index']}  {device['name']}  {device['max_input_channels']} inputs, "
            f"{device['default_samplerate']:g} Hz"
            for device in _library().query_devices()
            if device["max_input_channels"]
        ]

    def open(self) -> None:
        library, settings = _library(), self.settings
        with self._lock:
            try:
                if self._tried and not self._streams:
                    # PortAudio lists devices when it starts, and never sees one that is plugged in later.
                    library._terminate()
                    library._initialize()
                self._tried = True
                self._stream = library.InputStream(
                    device=settings.device,
                    samplerate=settings.rate_hz,
                    channels=max(self._columns) + 1,
                    dtype="float32",
                    latency=_HOST_BUFFER_S,
                )
                self._streams.add(self._stream)
                self._stream.start()
            except (library.PortAudioError, ValueError) as error:
                name = "the default input" if settings.device is None else f"the input {settings.device!r}"
                raise SourceError(
                    f"cannot record from {name} ({' '.join(str(error).split())}); set device, channels and "
                    f"rate_hz to fit one of: {'; '.join(self.devices()) or 'none found'}"
                ) from error
        rate_hz = self._stream.samplerate
        self._begin(
            rate_hz, settings.rate_hz or rate_hz, settings.scale or 1.0, settings.unit, _LARGEST_16_BIT
        )

    def read(self) -> list[Block | Notice]:
        try:
            # Asking for more than is there would block for ever on a device that has stalled.
            if self._stream.read_available < self._rate_hz * _POLL_S:
                time.sleep(_POLL_S)
            count = min(self._stream.read_available, round(self._rate_hz * READ_S))
            if not count:
                return []
            values, overflowed = self._stream.read(count)
        except _library().PortAudioError as error:
            raise SourceError(f"the audio device is gone ({error}); check its cable") from error
        if overflowed:
            # The gap may lie anywhere in these samples.
            return self._overflowed("the audio input overflowed; lighten the computer's load")
        return self._blocks(values, self._columns)

    def close(self) -> None:
        with self._lock:
            stream, self._stream = self._stream, None
            if stream is not None:
                self._streams.discard(stream)
                stream.close()


def _library() -> Any:
    try:
        return require("sounddevice", "audio", "an audio source")
    except OSError as error:
        raise CcqnetError(
            f"an audio source needs PortAudio ({error}); on Debian, install libportaudio2"
        ) from error
