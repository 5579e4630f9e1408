"""A sensor on a serial port, or behind a serial server."""

import logging
import math
import time
from contextlib import suppress
from typing import Annotated

import msgspec

from ccqnet.block import Block
from ccqnet.edge_runtime.common.events import Notice
from ccqnet.edge_runtime.sources.base import (
    MAX_CHANNELS,
    MAX_RATE_HZ,
    BlockCutter,
    DeviceSettings,
    Positive,
    Rate,
    Source,
    Sweepable,
    tidy_unit,
)
from ccqnet.edge_runtime.sources.links import Link, describe_ports, open_link
from ccqnet.edge_runtime.sources.pacing import DRIVER_BUFFER_BYTES, Pacer, period_s
from ccqnet.edge_runtime.sources.serial_advice import BITS_PER_BYTE, baud_too_slow, guess_format, undecodable
from ccqnet.edge_runtime.sources.sweep import FASTEST_BYTES_PER_S
from ccqnet.edge_runtime.sources.text_channels import TextChannels
from ccqnet.errors import SourceError
from ccqnet.firmware_bridge.decoding import Decoder, Format, Run
from ccqnet.firmware_bridge.frame_decoder import FrameDecoder
from ccqnet.firmware_bridge.protocol import Descriptor
from ccqnet.firmware_bridge.raw_decoder import ByteOrder, RawDecoder, SampleType
from ccqnet.firmware_bridge.text_decoder import TextDecoder
from ccqnet.units import canonical_unit, conversion_factor

log = logging.getLogger(__name__)

DEFAULT_BAUD = 921600
_BURSTS_S = 0.001
_ENOUGH = 0.9  # lines of text vary in length
_LONGEST_GATHERING_S = 0.04
_EVIDENCE_BYTES = 2048
_FRAME_OVERHEAD = 1.05
_SURE_REPLAY = 2.5  # times real time


class SerialSettings(DeviceSettings, frozen=True, kw_only=True):
    port: Annotated[str, msgspec.Meta(min_length=1)]
    format: Format = "frames"
    rate_hz: Rate | None = None
    trust_rate: bool = False
    baud: Annotated[int, msgspec.Meta(ge=50, le=100_000_000)] | None = None
    dtr: bool = True
    rts: bool = True
    full_scale: Positive | None = None
    sample_type: SampleType | None = None
    byte_order: ByteOrder | None = None
    axes: Annotated[int, msgspec.Meta(ge=1, le=MAX_CHANNELS)] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.format != "frames" and self.rate_hz is None:
            raise ValueError(f"a {self.format} stream does not state its sample rate; add rate_hz")
        if self.format == "raw" and self.sample_type is None:
            raise ValueError('a raw stream does not state its type; add sample_type, such as "int16"')
        if self.format != "raw" and (self.sample_type or self.byte_order or self.axes):
            raise ValueError(
                'sample_type, byte_order and axes are for format = "raw"; set that, or remove them'
            )


class SerialSource(Source):
    settings_type = SerialSettings
    settings: SerialSettings

    def __init__(self, settings: SerialSettings) -> None:
        super().__init__(settings)
        self._baud = settings.baud or DEFAULT_BAUD
        self._link: Link | None = None
        # The decoder outlives the link, so that frames tell exactly how much an outage cost.
        self._decoder = _decoder_for(settings)
        self._cutter = BlockCutter()
        self._pacer = Pacer()
        self._stream: tuple[int, Descriptor | None, list[int]] | None = None
        self._said: set[str] = set()
        self._text = TextChannels(settings.channels, self._say)

    @classmethod
    def devices(cls) -> list[str]:
        return describe_ports()

    @property
    def damaged_frames(self) -> int:
        return self._decoder.damaged

    @property
    def device_id(self) -> str:
        return self._stream[1].device_id if self._stream and self._stream[1] else ""

    def open(self) -> None:
        settings = self.settings
        self._link = open_link(settings.port, self._baud, dtr=settings.dtr, rts=settings.rts)
        self._decoder.rejoin()
        self._text.rejoin()
        self._rejoined = True
        self._undecoded = self._first_bytes = b""
        self._byte_count = self._sample_count = 0
        self._read_at, self._pause_s = time.perf_counter(), 0.0
        self._pacer.join()
        if problem := self._baud_problem():
            if self._link.is_uart:
                self.close()
                raise SourceError(problem)
            if settings.baud:
                self._say(f"{problem}, unless the port is virtual or native USB")

    def close(self) -> None:
        self._pacer.leave()
        if self._link is not None:
            self._link.close()
            self._link = None

    def read(self) -> list[Block | Notice]:
        return self._decode(self._gather())

    def sweepable(self) -> Sweepable | None:
        # A few ports are read soonest by a thread each, which wakes as the bytes arrive.
        if self._pacer.is_prompt or self._link is None or self._link.descriptor is None:
            return None
        is_plain = type(self).read is SerialSource.read  # a plug-in's own must be called
        return self if is_plain and self.bytes_per_s <= FASTEST_BYTES_PER_S else None

    @property
    def descriptor(self) -> int:
        assert self._link is not None and self._link.descriptor is not None
        return self._link.descriptor

    @property
    def bytes_per_s(self) -> float:
        return self._rate_hz * self._byte_count / self._sample_count if self._sample_count else 0.0

    def decode(self, data: bytes) -> list[Block | Notice]:
        assert self._link is not None
        return self._decode(self._link.unwrap(data))

    def lost(self, error: OSError | EOFError) -> SourceError:
        assert self._link is not None
        cause = self._link.ended if isinstance(error, EOFError) else error.strerror or error
        return SourceError(f"{self.settings.port} is gone ({cause}); check its cable and power")

    def _decode(self, data: bytes) -> list[Block | Notice]:
        if not data:
            return []
        if self._byte_count < _EVIDENCE_BYTES and self.settings.format == "raw":
            self._refuse_other_formats(data)
        runs = self._decoder.feed(data)
        self._undecoded = b"" if runs else (self._undecoded + data)[-_EVIDENCE_BYTES:]
        self._byte_count += len(data)
        if type(self._decoder) is TextDecoder:  # isinstance is slow for an abstract class
            runs = self._text.admit(runs, self._decoder.fields)
        if self._decoder.doubt:
            self._say(self._decoder.doubt)
        items: list[Block | Notice] = []
        for run in runs:
            if self._stream != (stream := (run.values.shape[1], run.descriptor, self._text.columns)):
                items += self._adopt(*stream)
                self._stream = stream
            if self._rejoined and (run.descriptor is None or run.cause == "restart"):
                self._cutter.restart()
            if run.cause:
                self._cutter.skip(run.lost or 0)
                items.append(Notice(kind="data_gap", message=self._describe_gap(run), lost_samples=run.lost))
            self._rejoined = False
            self._sample_count += len(run.values)
            items += self._cutter.cut(
                run.values, self._columns, self._rate_hz, self._scale, self._unit, self._full_scale
            )
        return items

    def _gather(self) -> bytes:
        """About enough bytes to complete a window: decoding costs more by the call than by the byte."""
        data = self._receive()
        if data and self._sample_count:
            wanted = _ENOUGH * self.missing_s() * self.bytes_per_s
            deadline = self._read_at + _LONGEST_GATHERING_S
            # An error here shows again at the next read, and must not cost the bytes in hand.
            with suppress(SourceError):
                while len(data) < wanted and self._read_at < deadline:
                    data += self._receive()
        return data

    def _receive(self) -> bytes:
        assert self._link is not None
        self._pacer.pause(self._pause_s)
        asked_at = time.perf_counter()
        try:
            data = self._link.read()
        except OSError as error:
            raise self.lost(error) from error
        now = time.perf_counter()
        self._pause_s = (now - self._read_at) * DRIVER_BUFFER_BYTES / max(len(data), 1)
        if now - asked_at > _BURSTS_S and period_s() < now - self._read_at and self._pacer.is_prompt:
            # The sender comes in bursts, and sets the pace: waking with each costs less, and adds no delay.
            self._pause_s = 0.0
        self._read_at = now
        return data

    def _adopt(self, axes: int, sensor: Descriptor | None, columns: list[int]) -> list[Notice]:
        """Take on what the stream says of itself. The config overrules it."""
        settings = self.settings
        self._columns = columns or [_column(channel, axes) for channel in settings.channels or (0,)]
        if axes > 1 and not settings.channels and not columns:
            self._say(f"{axes} axes arrive; watching the first. For all, set channels = {[*range(axes)]}")
        self._rate_hz = settings.rate_hz or (sensor.rate_hz if sensor else 0)
        if not 1 <= self._rate_hz <= MAX_RATE_HZ:
            raise SourceError(f"the sensor states {self._rate_hz:g} Hz; correct its firmware, or set rate_hz")
        self._scale = settings.scale or (sensor.scale if sensor else 1.0)
        self._unit = tidy_unit(settings.unit or (sensor.unit if sensor else None))
        if sensor and settings.unit and not settings.scale:
            factor = conversion_factor(sensor.unit, settings.unit)
            if factor is None and canonical_unit(sensor.unit):
                raise SourceError(
                    f"the sensor sends {sensor.unit}, which does not convert to {settings.unit}; "
                    f"set scale to the {settings.unit} of one count, or remove unit"
                )
            self._scale *= factor or 1.0
        self._full_scale = settings.full_scale or abs(self._range_counts(sensor) * self._scale) or None
        if sensor and abs(self._rate_hz / sensor.rate_hz - 1) > 0.02:
            self._say(
                f"the sensor states {sensor.rate_hz:g} Hz but rate_hz is {self._rate_hz:g}, which is used; "
                "remove rate_hz unless the sensor is wrong"
            )
        if self._link and self._link.is_uart and (problem := self._baud_problem(sensor)):
            return [Notice(kind="source_warning", message=problem)]
        return []

    def _range_counts(self, sensor: Descriptor | None) -> int:
        if isinstance(self._decoder, RawDecoder) and str(self.settings.sample_type).startswith("int"):
            return 2 ** (8 * self._decoder.sample_bytes - 1) - 1
        return sensor.range_counts if sensor else 0

    def _refuse_other_formats(self, data: bytes) -> None:
        """Any bytes pass for raw samples, so look at the first ones."""
        self._first_bytes += data
        if found := guess_format(self._first_bytes[:_EVIDENCE_BYTES]):
            raise SourceError(f'the sensor sends {found}, not raw samples; set format = "{found}"')

    def _baud_problem(self, sensor: Descriptor | None = None) -> str | None:
        """From the fewest bytes that a sample can take."""
        rate_hz = self.settings.rate_hz or (sensor.rate_hz if sensor else 0)
        size: float = 2 * max(len(self.settings.channels), 1)
        if sensor:
            size = sensor.axes * sensor.sample_bytes * _FRAME_OVERHEAD
        elif isinstance(self._decoder, RawDecoder):
            size = self._decoder.sample_bytes * (self.settings.axes or 1)
        return baud_too_slow(self._baud, rate_hz, size)

    def _describe_gap(self, run: Run) -> str:
        lost = f"{run.lost} samples were lost" if run.lost else "samples were lost"
        if run.cause == "restart":
            return "the sensor restarted; if that was not meant, check its power supply"
        if run.cause == "realigned":
            return "a byte was lost, and the raw samples were put back in step; check the cable"
        if run.cause == "overrun":
            limited = self.settings.baud or (self._link and self._link.is_uart)
            problem = limited and self._baud_problem(run.descriptor)
            return f"{lost} inside the sensor; {problem or 'raise its baud rate or enlarge its buffer'}"
        if self._rejoined:
            return f"{lost} while the link was down"
        return f"{lost} on the link; check the cable, its shield and the baud rate"

    def explain_silence(self) -> str:
        if isinstance(self._decoder, FrameDecoder) and self._decoder.awaits_descriptor:
            return "frames arrive, but no descriptor; make the firmware repeat it, or raise timeout_s"
        # Raw bytes that wait are only too few to judge their step.
        undecoded = b"" if self.settings.format == "raw" and self._sample_count else self._undecoded
        return undecodable(undecoded, self.settings.format, self.settings.port, self._baud)

    def explain_rate(self, measured_hz: float) -> str:
        if self._text.mixture:
            return self._text.mixture
        size = self._byte_count / max(self._sample_count, 1)
        saturated = math.isclose(measured_hz * size * BITS_PER_BYTE, self._baud, rel_tol=0.12)
        if (
            saturated
            and measured_hz < self._rate_hz
            and (problem := baud_too_slow(self._baud, self._rate_hz, size))
        ):
            return problem
        fix = f"correct the sensor's clock or set rate_hz = {measured_hz:.0f}"
        if self.could_sample_at(measured_hz / self._rate_hz):
            return f"{fix}; for a replay, or a sensor that leaves samples out, set trust_rate = true"
        return f"unless this is a replay, {fix}"

    def could_sample_at(self, speed: float) -> bool:
        is_replay = speed > _SURE_REPLAY or math.isclose(speed, 2, rel_tol=0.04)
        return not self.settings.trust_rate and not (is_replay and self._link and self._link.is_virtual)

    def _say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            log.warning("%s: %s", self.settings.name, message)


def _decoder_for(settings: SerialSettings) -> Decoder:
    if settings.sample_type:
        return RawDecoder(settings.sample_type, settings.byte_order or "little", settings.axes or 1)
    return FrameDecoder() if settings.format == "frames" else TextDecoder()


def _column(channel: int | str, axes: int) -> int:
    names = list("xyz"[:axes])
    wanted = str(channel).lower()
    if wanted in names:
        return names.index(wanted)
    if wanted.isdecimal() and int(wanted) < axes:
        return int(wanted)
    raise SourceError(
        f"no axis {channel!r} arrives; in channels, use 0 to {axes - 1} or one of: {', '.join(names)}"
    )
