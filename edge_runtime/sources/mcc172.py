"""The MCC 172, a Raspberry Pi board with two IEPE inputs."""

import time
from typing import Annotated, Any

import msgspec

from ccqnet.block import Block
from ccqnet.edge_runtime.common.events import Notice
from ccqnet.edge_runtime.sources.daq import DRIVER_BUFFER_S, READ_S, DaqSource, VoltageSettings
from ccqnet.errors import SourceError, require

_RANGE_V = 5.0
_SYNCHRONISING_S = 3.0


class Mcc172Settings(VoltageSettings, frozen=True, kw_only=True):
    address: Annotated[int, msgspec.Meta(ge=0, le=7)] = 0
    rate_hz: Annotated[float, msgspec.Meta(ge=200, le=51200)] = 25600
    iepe: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not {str(channel) for channel in self.channels} <= {"0", "1"}:
            raise ValueError("the MCC 172 has two inputs; set channels to [0], [1] or [0, 1]")


class Mcc172Source(DaqSource):
    settings_type = Mcc172Settings
    settings: Mcc172Settings

    def __init__(self, settings: Mcc172Settings) -> None:
        super().__init__(settings)
        self._board: Any = None
        self._inputs = [int(channel) for channel in settings.channels or (0,)]

    @classmethod
    def devices(cls) -> list[str]:
        daqhats = require("daqhats", "mcc172", "an MCC 172")
        return [f"address {board.address}" for board in daqhats.hat_list(daqhats.HatIDs.MCC_172)]

    def open(self) -> None:
        self._daqhats = daqhats = require("daqhats", "mcc172", "an MCC 172")
        settings, found = self.settings, self.devices()
        if f"address {settings.address}" not in found:
            raise SourceError(
                f"no MCC 172 at address {settings.address} (found: {', '.join(found) or 'none'}); "
                "correct address, or install the maker's C library, libdaqhats"
            )
        try:
            self._board = board = daqhats.mcc172(settings.address)
            for channel in self._inputs:
                board.iepe_config_write(channel, int(settings.iepe))
            board.a_in_clock_config_write(daqhats.SourceType.LOCAL, settings.rate_hz)
            deadline = time.monotonic() + _SYNCHRONISING_S
            while not (clock := board.a_in_clock_config_read()).synchronized:
                if time.monotonic() > deadline:
                    raise SourceError("the MCC 172's converters do not synchronise; power the Pi off and on")
                time.sleep(0.005)
            self._start(clock.sample_rate_per_channel)
        except daqhats.HatError as error:
            raise _explained(error) from error
        self._begin(clock.sample_rate_per_channel, settings.rate_hz, *settings.per_volt(), _RANGE_V)

    def read(self) -> list[Block | Notice]:
        time.sleep(READ_S)
        try:
            scan = self._board.a_in_scan_read_numpy(-1, 0)
            if scan.hardware_overrun or scan.buffer_overrun:
                # Either one ends the scan.
                self._stop()
                self._start(self._rate_hz)
                whose = "board's own" if scan.hardware_overrun else "library's"
                return self._overflowed(
                    f"the {whose} buffer overran; lighten the Pi's load, or lower rate_hz"
                )
        except self._daqhats.HatError as error:
            raise _explained(error) from error
        if not scan.running:
            raise SourceError("the MCC 172 stopped scanning; check the Pi's power supply")
        # The board interleaves its inputs in their own order.
        columns = [sorted(self._inputs).index(channel) for channel in self._inputs]
        return self._blocks(scan.data.reshape(-1, len(columns)), columns)

    def close(self) -> None:
        try:
            if self._board is not None:
                self._stop()
        finally:
            self._board = None

    def _start(self, rate_hz: float) -> None:
        mask = sum(1 << channel for channel in self._inputs)
        self._board.a_in_scan_start(
            mask, round(rate_hz * DRIVER_BUFFER_S), self._daqhats.OptionFlags.CONTINUOUS
        )

    def _stop(self) -> None:
        try:
            self._board.a_in_scan_stop()
        finally:
            self._board.a_in_scan_cleanup()


def _explained(error: Exception) -> SourceError:
    return SourceError(
        f"the MCC 172 failed ({error}); check that it is seated, and that nothing else uses it"
    )
