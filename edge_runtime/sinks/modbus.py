"""A Modbus TCP server with a block of registers per channel. A block is worked out only when it is read."""

import asyncio
import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any

from ccqnet.edge_runtime.common.settings import nearest
from ccqnet.edge_runtime.common.status import ChannelStatus
from ccqnet.edge_runtime.common.tags import LatestStatuses, Snapshot
from ccqnet.edge_runtime.sinks import modbus_map
from ccqnet.edge_runtime.sinks.base import Sink, SinkSettings
from ccqnet.edge_runtime.sinks.modbus_map import BLOCK, MAX_CHANNELS, WordOrder
from ccqnet.edge_runtime.sinks.network import parse_listen, require_free
from ccqnet.edge_runtime.sinks.server_thread import ServerThread
from ccqnet.edge_runtime.sinks.writes import NotAllowed, Write, Writer
from ccqnet.errors import CcqnetError, SinkError, require

READ_FUNCTIONS = (3, 4)
WRITE_FUNCTIONS = (6, 16)
MAX_CONNECTIONS = 64


class ModbusSettings(SinkSettings, frozen=True, kw_only=True):
    listen: str = "127.0.0.1:5020"
    word_order: WordOrder = "high_first"
    # Pins channels to blocks, so that a new source moves no address. "" leaves a block empty.
    channels: tuple[str, ...] | None = None
    allow_write: tuple[Write, ...] = ()

    def __post_init__(self) -> None:
        parse_listen(self.listen)


class ModbusSink(Sink):
    settings_type = ModbusSettings
    settings: ModbusSettings
    _server: ServerThread | None = None

    def open(self) -> None:
        require("pymodbus", "modbus", "the modbus sink")
        # It logs a client's every mistake, which the client is told of anyway.
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        self._address = parse_listen(self.settings.listen)
        self._channels = self._channels_by_block()
        self._latest = LatestStatuses(self.context.channels, first=self.context.statuses())
        self._set_rpm: dict[str, float] = {}
        self._writer = Writer(
            self.context.controls, self.settings.allow_write, self.settings.name or "modbus"
        )
        require_free(self._address)
        self._server = ServerThread("modbus", self._serve)
        self._server.started()

    def probe(self) -> str:
        blocks = [f"{name} at {BLOCK * number}" for number, name in enumerate(self._channels, 1) if name]
        return f"Modbus TCP on {self._address}; registers of {', '.join(blocks)}"

    def publish(self, statuses: Sequence[ChannelStatus]) -> None:
        self._latest.put(statuses)

    def close(self) -> None:
        if self._server is not None:
            self._server.stop()

    def _channels_by_block(self) -> tuple[str, ...]:
        known = self.context.channels
        channels = known if self.settings.channels is None else self.settings.channels
        if len(channels) > MAX_CHANNELS:
            raise SinkError(
                f"Modbus has addresses for {MAX_CHANNELS} channels, not {len(channels)}; "
                "share them among several modbus sinks with the key 'channels'"
            )
        for name in channels:
            if name and name not in known:
                raise SinkError(f"channels: there is no channel {name!r}; {nearest(name, known)}")
        return channels

    @asynccontextmanager
    async def _serve(self) -> AsyncIterator[None]:
        from pymodbus.server import ModbusTcpServer
        from pymodbus.simulator import DataType, SimData, SimDevice

        from ccqnet.edge_runtime.sinks.modbus_requests import RequestDecoder

        registers = SimData(0, count=BLOCK * (len(self._channels) + 1), datatype=DataType.REGISTERS)
        device = SimDevice(0, [registers], action=self._answer)  # unit id 0 stands for any

        def drop_oldest(connected: bool) -> None:
            """A PLC that loses power leaves its connection open for ever."""
            if connected and len(server.active_connections) > MAX_CONNECTIONS:
                next(iter(server.active_connections.values())).close()

        server = ModbusTcpServer(device, address=self._address, trace_connect=drop_oldest)
        server.decoder = RequestDecoder(READ_FUNCTIONS + WRITE_FUNCTIONS)
        if not await server.listen():
            raise SinkError(f"cannot listen on {self._address}; set listen to a free port")
        try:
            yield
        finally:
            await server.shutdown()

    async def _answer(
        self, function: int, _start: int, address: int, count: int, registers: list[int], words: Any
    ) -> Any:
        """Fill in `registers`, or carry out a write. Returns a Modbus exception code, or None."""
        from pymodbus.constants import ExcCodes

        if function in READ_FUNCTIONS:
            snapshot = self._latest.get()
            for number in range(address // BLOCK, (address + count - 1) // BLOCK + 1):
                registers[number * BLOCK : (number + 1) * BLOCK] = self._block(number, snapshot)
            return None
        if words is None:  # pymodbus reads back what was written, for its reply
            return None
        number, offset = divmod(address, BLOCK)
        channel = self._channels[number - 1] if number else ""
        write = modbus_map.decode_write(offset, words, self.settings.word_order)
        if not channel or write is None:
            return ExcCodes.ILLEGAL_ADDRESS
        tag, value = write
        try:
            await asyncio.to_thread(self._writer.write, channel, tag, value)
        except CcqnetError as error:
            return ExcCodes.ILLEGAL_FUNCTION if isinstance(error, NotAllowed) else ExcCodes.ILLEGAL_VALUE
        if tag == "set_rpm":
            self._set_rpm[channel] = value
        return None

    def _block(self, number: int, snapshot: Snapshot) -> list[int]:
        order = self.settings.word_order
        if number == 0:
            return modbus_map.header_block(snapshot, len(self._channels), order)
        if channel := self._channels[number - 1]:
            return modbus_map.channel_block(snapshot, channel, self._set_rpm.get(channel, 0.0), order)
        return [0] * BLOCK
