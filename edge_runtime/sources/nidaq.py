"""Continuous analog input from an NI-DAQmx device, local or behind NI's gRPC device server."""

import secrets
from contextlib import ExitStack, suppress
from typing import Any, Literal

import numpy as np

from ccqnet.block import Block
from ccqnet.edge_runtime.common.events import Notice
from ccqnet.edge_runtime.sources.base import Positive, Rate
from ccqnet.edge_runtime.sources.daq import DRIVER_BUFFER_S, READ_S, DaqSource, VoltageSettings
from ccqnet.errors import SourceError, require

_OVERFLOWS = {
    -200279: "the driver's buffer overflowed; lighten the computer's load, and keep it from sleeping",
    -200361: "the device's own buffer overflowed; give it a USB port of its own, or lower rate_hz",
}
_FIXES = {
    -50405: "unplug the device and plug it in again, and turn off USB power saving",
    -50103: "close the other program that uses the device, and put all its channels in one source",
    -200220: "plug the device in, or correct device ('ccqnet check' lists them)",
    -200170: "correct channels",
    -200077: "change the setting to a value that the device has",
}
_TERMINALS = {"differential": "DIFF", "rse": "RSE", "nrse": "NRSE", "pseudodifferential": "PSEUDO_DIFF"}
_READ_TIMEOUT_S = 2.0


class NidaqSettings(VoltageSettings, frozen=True, kw_only=True):
    device: str = "Dev1"
    rate_hz: Rate = 25600
    iepe: bool = False
    current_ma: Positive = 2.0
    range_v: Positive = 5.0
    terminal: Literal["differential", "rse", "nrse", "pseudodifferential"] | None = None
    server: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.iepe and not self.sensitivity_mv_per_g:
            raise ValueError("an IEPE input needs sensitivity_mv_per_g; copy it from the sensor's data sheet")
        if any(mark in str(channel) for channel in self.channels for mark in ":,"):
            raise ValueError('channels takes one input an entry, such as ["ai0", "ai1"]')


class NidaqSource(DaqSource):
    settings_type = NidaqSettings
    settings: NidaqSettings

    def __init__(self, settings: NidaqSettings) -> None:
        super().__init__(settings)
        self._held = ExitStack()
        self._task_name = f"ccqnet{secrets.token_hex(4)}" if settings.server else ""
        self._may_be_left = False  # on the server, where it would keep the device reserved

    @classmethod
    def devices(cls) -> list[str]:
        system = require("nidaqmx.system", "nidaq", "an NI device").System.local()
        return [f"{device.name}  {device.product_type}" for device in system.devices]

    def open(self) -> None:
        self._nidaqmx = nidaqmx = require("nidaqmx", "nidaq", "an NI device")
        from nidaqmx.constants import AcquisitionType
        from nidaqmx.stream_readers import AnalogMultiChannelReader

        settings = self.settings
        try:
            options = self._grpc_options()
            if self._may_be_left:
                nidaqmx.Task(self._task_name, grpc_options=options).close()
            self._may_be_left = options is not None
            self._task = task = nidaqmx.Task(self._task_name, grpc_options=options)
            self._held.callback(self._clear_task)
            inputs = [self._add_input(channel) for channel in settings.channels or (0,)]
            # The default is a finite run. For a continuous one, samps_per_chan sizes the buffer.
            task.timing.cfg_samp_clk_timing(
                settings.rate_hz,
                sample_mode=AcquisitionType.CONTINUOUS,
                samps_per_chan=round(settings.rate_hz * DRIVER_BUFFER_S),
            )
            # The driver changes both to what the device can do, and does not say so.
            rate_hz, limit = task.timing.samp_clk_rate, min(channel.ai_max for channel in inputs)
            self._reader = AnalogMultiChannelReader(task.in_stream)
            task.start()
        except nidaqmx.errors.Error as error:
            raise self._explained(error) from error
        self._values = np.empty((len(inputs), max(1, round(rate_hz * READ_S))))
        # The reader would ask the driver for the number of channels at every read.
        self._reader.verify_array_shape = False
        self._begin(rate_hz, settings.rate_hz, *((1.0, "g") if settings.iepe else settings.per_volt()), limit)

    def read(self) -> list[Block | Notice]:
        try:
            try:
                count = self._reader.read_many_sample(self._values, self._values.shape[1], _READ_TIMEOUT_S)
            except self._nidaqmx.DaqError as error:
                if error.error_code not in _OVERFLOWS:
                    raise
                with suppress(self._nidaqmx.DaqError):  # stopping can repeat the error
                    self._task.stop()
                self._task.start()
                return self._overflowed(_OVERFLOWS[error.error_code])
        except self._nidaqmx.errors.Error as error:
            raise self._explained(error) from error
        return self._blocks(self._values.T[:count], range(len(self._values)))

    def close(self) -> None:
        self._held.close()

    def _clear_task(self) -> None:
        self._task.close()
        self._may_be_left = False

    def _grpc_options(self) -> Any:
        if self.settings.server is None:
            return None
        require("grpc", "nidaq", "an NI device on another computer")
        from ccqnet.edge_runtime.sources.nidaq_remote import open_channel

        channel = self._held.enter_context(open_channel(self.settings.server))
        return self._nidaqmx.GrpcSessionOptions(channel, "")

    def _add_input(self, channel: int | str) -> Any:
        settings, name = self.settings, str(channel)
        name = f"ai{name}" if name.isdecimal() else name
        name = name if "/" in name else f"{settings.device}/{name}"
        terminal = self._nidaqmx.constants.TerminalConfiguration[
            _TERMINALS.get(settings.terminal or "", "DEFAULT")
        ]
        if not settings.iepe:
            return self._task.ai_channels.add_ai_voltage_chan(
                name, terminal_config=terminal, min_val=-settings.range_v, max_val=settings.range_v
            )
        range_g = settings.range_v * settings.per_volt()[0]
        return self._task.ai_channels.add_ai_accel_chan(
            name,
            terminal_config=terminal,
            min_val=-range_g,
            max_val=range_g,
            sensitivity=settings.sensitivity_mv_per_g,
            current_excit_val=settings.current_ma / 1000,
        )

    def _explained(self, error: Exception) -> SourceError:
        errors, code = self._nidaqmx.errors, getattr(error, "error_code", 0)
        if isinstance(error, (errors.DaqNotFoundError, errors.DaqNotSupportedError)):
            return SourceError("the NI-DAQmx driver is not installed; run: python -m nidaqmx installdriver")
        if isinstance(error, errors.RpcError):
            return SourceError(
                f"no NI device server answers at {self.settings.server}; "
                "start it, check the network, or correct server"
            )
        text = " ".join(str(error).split("Task Name:")[0].split())[:400]
        fix = _FIXES.get(code, "check the device's cable, and the source's settings")
        return SourceError(f"{self.settings.device}: NI-DAQmx error {int(code)} ({text}); {fix}")
