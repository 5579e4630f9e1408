"""The byte streams behind a serial source: a serial port, or a serial server on the network."""

import errno
import os
import re
import select
import socket
import sys
import time
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

import serial

from ccqnet.edge_runtime.sources.open_files import copy_descriptor, too_many_files
from ccqnet.edge_runtime.sources.telnet import ComPortClient
from ccqnet.errors import SourceError

WAIT_S = 0.2
_CONNECT_S = 3.0
_MOST_BYTES = 65536
_TTY_READ_BYTES = 4095  # all that Linux gives in one call
_USB = re.compile(r"usb:(?:([0-9a-f]{4}):([0-9a-f]{4})(?::(.+))?|(.+))", re.IGNORECASE)
# Makers of chips that join a true UART to USB: FTDI, Prolific, Silicon Labs, WCH.
_BRIDGE_MAKERS = {0x0403, 0x067B, 0x10C4, 0x1A86}


class Link(ABC):
    # True only where it is certain that the bytes cross a wire at the baud rate.
    is_uart = False
    is_virtual = False  # a program may be at the other end, and no sensor
    descriptor: int | None = None  # where it can be read without `read`, and does not block
    ended = "it was unplugged, or another program reads it"

    def unwrap(self, data: bytes) -> bytes:
        """The sensor's bytes among those from `descriptor`."""
        return data

    @abstractmethod
    def read(self) -> bytes:
        """All that has arrived, waiting `WAIT_S` at most for the first byte. `OSError` if it is lost."""

    @abstractmethod
    def close(self) -> None: ...


class _SocketLink(Link):
    """pyserial's socket:// discards what arrives while it opens, and the last bytes before a close."""

    is_virtual = True
    ended = "the other end closed the connection"

    def __init__(self, url: str) -> None:
        self._socket = socket.create_connection(_address(url), timeout=_CONNECT_S)
        if sys.platform == "linux":
            with self._socket as first:
                self.descriptor = copy_descriptor(first.fileno(), url)
            self._socket = socket.socket(fileno=self.descriptor)
        self._socket.settimeout(WAIT_S)

    def read(self) -> bytes:
        try:
            data = self._socket.recv(_MOST_BYTES)
        except TimeoutError:
            return b""
        if not data:
            raise OSError(self.ended)
        return data

    def close(self) -> None:
        self._socket.close()


class _Rfc2217Link(_SocketLink):
    def __init__(self, url: str, client: ComPortClient) -> None:
        super().__init__(url)
        self._client = client
        deadline = time.monotonic() + _CONNECT_S
        try:
            while not client.agreed:
                if time.monotonic() > deadline:
                    raise SourceError(
                        f"{url} does not speak RFC 2217; turn that on in the server, or use socket://"
                    )
                self.read()
        except BaseException:
            self.close()
            raise

    def read(self) -> bytes:
        if self._client.outgoing:
            self._socket.sendall(self._client.outgoing)
            self._client.outgoing = b""
        return self._client.feed(super().read())

    def unwrap(self, data: bytes) -> bytes:
        data, client = self._client.feed(data), self._client
        if client.outgoing and self.descriptor is not None:
            with suppress(OSError):  # a server that takes no answers gets none
                os.write(self.descriptor, client.outgoing)
            client.outgoing = b""
        return data


class _PyserialLink(Link):
    def __init__(self, port: Any, *, is_uart: bool) -> None:
        self._port, self.is_uart = port, is_uart

    def read(self) -> bytes:
        return bytes(self._port.read(min(self._port.in_waiting or 1, _MOST_BYTES)))

    def close(self) -> None:
        with suppress(OSError):
            self._port.close()


class _TtyLink(Link):
    """Takes the port over: pyserial holds five descriptors for it, and its select() fails past 1023."""

    descriptor: int

    def __init__(self, port: Any, *, is_uart: bool) -> None:
        self.is_uart = is_uart
        with port:
            self.descriptor = copy_descriptor(port.fileno(), port.port)
        self._poll = select.poll()
        self._poll.register(self.descriptor, select.POLLIN)

    def close(self) -> None:
        with suppress(OSError):
            os.close(self.descriptor)

    def read(self) -> bytes:
        data = self._take()
        if not data and self._poll.poll(WAIT_S * 1000) and not (data := self._take()):
            raise OSError(self.ended)
        part = data
        # An error here shows again at the next read, and must not cost the bytes in hand.
        with suppress(OSError):
            while len(part) >= _TTY_READ_BYTES and len(data) < _MOST_BYTES:
                data += (part := self._take())
        return data

    def _take(self) -> bytes:
        try:
            return os.read(self.descriptor, _TTY_READ_BYTES)
        except BlockingIOError:
            return b""


def open_link(name: str, baud: int, *, dtr: bool, rts: bool) -> Link:
    try:
        if name.lower().startswith("socket://"):
            return _SocketLink(name)
        if name.lower().startswith("rfc2217://"):
            return _Rfc2217Link(name, ComPortClient(baud, dtr=dtr, rts=rts))
        if "://" in name:
            raise SourceError(f"{name} is no port; a URL starts with socket:// or rfc2217://")
        return _open_device(_find_usb(name) if _USB.fullmatch(name) else name, baud, dtr, rts)
    except (OSError, ValueError, OverflowError) as error:
        if getattr(error, "errno", None) == errno.EMFILE:
            raise too_many_files(name) from error
        raise SourceError(_why_not(name, error)) from error


def _open_device(device: str, baud: int, dtr: bool, rts: bool) -> Link:
    port = serial.Serial(baudrate=baud, timeout=WAIT_S, exclusive=True)
    # Set before opening, or pyserial raises both lines first.
    port.port, port.dtr, port.rts = device, dtr, rts
    if sys.platform == "win32":
        port.open()
        port.set_buffer_size(rx_size=1 << 20)  # the default of 4 kB is 20 ms at 2 Mbaud
        bridged = any(found.device == device.upper() and found.vid in _BRIDGE_MAKERS for found in _ports())
        return _PyserialLink(port, is_uart=bridged)
    import termios

    real = os.path.realpath(device)
    if real.startswith("/dev/pts/"):
        # What waits in a pty is the start of a replay, and not stale bytes taken at another baud rate.
        port._reset_input_buffer = lambda: None
    try:
        port.open()
    except termios.error as error:
        raise OSError(*error.args) from error
    if not dtr:
        # Linux raises DTR at each open. Left up at close, it has no edge to reset the board with.
        with suppress(termios.error):
            attributes = termios.tcgetattr(port.fileno())
            attributes[2] &= ~termios.HUPCL
            termios.tcsetattr(port.fileno(), termios.TCSANOW, attributes)
    kind = _TtyLink if sys.platform == "linux" else _PyserialLink
    link = kind(port, is_uart=bool(re.fullmatch(r"/dev/tty(S|USB|AMA|THS|mxc)\d+", real)))
    link.is_virtual = bool(re.fullmatch(r"/dev/(pts/|ttys)\d+", real))
    return link


def _address(url: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.hostname and parts.port:
            return parts.hostname, parts.port
    raise SourceError(f"{url} lacks a host or a port number; write it as {url.partition(':')[0]}://host:4001")


def _ports() -> list[Any]:
    from serial.tools.list_ports import comports

    return sorted(comports())


def _usb_name(port: Any) -> str:
    return f"usb:{port.vid:04x}:{port.pid:04x}" + (f":{port.serial_number}" if port.serial_number else "")


def describe_ports() -> list[str]:
    return [
        port.device + (f"  {_usb_name(port)}  {port.description}" if port.vid is not None else "")
        for port in _ports()
    ]


def _find_usb(name: str) -> str:
    match = _USB.fullmatch(name)
    assert match is not None
    maker, product, number = match[1], match[2], match[3] or match[4]
    found = [
        port
        for port in _ports()
        if port.vid is not None
        and (not maker or (port.vid, port.pid) == (int(maker, 16), int(product, 16)))
        and (not number or (port.serial_number or "").lower() == number.lower())
    ]
    if len(found) > 1:
        choices = ", ".join(f"{_usb_name(port)} ({port.device})" for port in found)
        raise SourceError(f"{name} fits several ports; name one of: {choices}")
    if not found:
        raise FileNotFoundError(errno.ENOENT, "no such device")
    return str(found[0].device)


def _why_not(name: str, error: Exception) -> str:
    code, text = getattr(error, "errno", None), str(error)
    if "://" in name:
        reason = getattr(error, "strerror", None) or text.rpartition(": ")[2]
        return f"cannot connect to {name} ({reason}); start the server or correct port, or set wait = true"
    # On Windows pyserial gives the cause only as text.
    if code == errno.ENOENT or "FileNotFoundError" in text:
        present = ", ".join(port.device for port in _ports()) or "none"
        return (
            f"the port {name} does not exist (ports found: {present}); "
            "plug the sensor in or correct port, or set wait = true"
        )
    if code == errno.EACCES:
        return f"no permission to open {name}; join the port's group (often dialout) and log in again"
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in text:
        return f"the port {name} is in use; close the other program, such as a serial monitor or ccqnet run"
    return f'{name} cannot be opened as a serial port ({text}); check port and baud, or use type = "file"'
