"""Lets only the served Modbus functions through. pymodbus answers all others itself, with made-up data."""

from collections.abc import Container
from typing import Any

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusIOException
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU


class _Refused(ExceptionResponse):
    """A request that is its own answer."""

    async def datastore_update(self, *_: Any, **__: Any) -> ModbusPDU:
        return self


class RequestDecoder(DecodePDU):
    def __init__(self, functions: Container[int]) -> None:
        super().__init__(is_server=True)
        self._functions = functions

    def decode(self, frame: bytes) -> ModbusPDU:
        if frame[0] not in self._functions:
            return _Refused(frame[0], ExcCodes.ILLEGAL_FUNCTION)
        try:
            return super().decode(frame)
        except ModbusIOException:  # such as a count of 0, or of more than fit in a reply
            return _Refused(frame[0], ExcCodes.ILLEGAL_VALUE)
