"""Events as RFC 5424 messages with structured data, over UDP, TCP or TLS."""

import os
import socket
import ssl
from collections.abc import Sequence
from contextlib import suppress
from typing import Literal, get_args

import msgspec

from ccqnet.edge_runtime.common.events import Event
from ccqnet.edge_runtime.sinks.base import Sink
from ccqnet.edge_runtime.sinks.credentials import TlsSettings, check_client_tls, client_context
from ccqnet.edge_runtime.sinks.network import Address, explain, host_name, parse_url
from ccqnet.errors import SinkError
from ccqnet.printable import printable

PORTS = {"udp": 514, "tcp": 514, "tls": 6514}
# 32473 is the enterprise number that is set aside for those who have none of their own.
SD_ID = "ccqnet@32473"
MAX_MESSAGE_BYTES = 2048
MAX_VALUE_BYTES = 256
TIMEOUT_S = 10.0
# Long enough for a refusal to come back across a plant's network.
REFUSAL_WAIT_S = 0.05

Facility = Literal[
    "user", "daemon", "local0", "local1", "local2", "local3", "local4", "local5", "local6", "local7"
]
FACILITIES = dict(zip(get_args(Facility), (1, 3, *range(16, 24)), strict=True))
SEVERITIES = {"critical": 2, "high": 3, "medium": 4, "low": 5, "info": 6}


class SyslogSettings(TlsSettings, frozen=True, kw_only=True):
    url: str = "udp://127.0.0.1:514"
    facility: Facility = "local0"
    framing: Literal["octet_counting", "newline"] = "octet_counting"

    def __post_init__(self) -> None:
        self.check_tls(parse_url(self.url, PORTS)[0] == "tls", "tls")


def format_event(event: Event, facility: Facility) -> bytes:
    fields = msgspec.structs.asdict(event)
    del fields["time"], fields["message"]
    data = " ".join(f'{key}="{_value(str(value))}"' for key, value in fields.items() if value is not None)
    # Good news about a critical alarm must not page anybody.
    calming = event.event in ("cleared", "acknowledged", "shelved", "unshelved")
    severity = max(SEVERITIES[event.severity], SEVERITIES["low"] if calming else 0)
    head = _head(facility, severity, event.time, event.kind) + f" [{SD_ID} {data}] \ufeff".encode()
    named = not event.channel or event.message.startswith(f"{event.channel}:")
    text = event.message if named else f"{event.channel}: {event.message}"
    return head + _cut(printable(text), MAX_MESSAGE_BYTES - len(head)).encode()


def _head(facility: Facility, severity: int, time: str, kind: str) -> bytes:
    priority = FACILITIES[facility] * 8 + severity
    return f"<{priority}>1 {time} {host_name()[:255]} ccqnet {os.getpid()} {kind}".encode()


def _cut(text: str, size: int) -> str:
    return text.encode()[: max(size, 0)].decode(errors="ignore")


def _value(text: str) -> str:
    escaped = printable(text).replace("\\", "\\\\").replace('"', '\\"').replace("]", "\\]")
    short = _cut(escaped, MAX_VALUE_BYTES)
    # Half an escape would swallow the closing quote.
    return short if short == escaped else short.rstrip("\\")


class SyslogSink(Sink):
    settings_type = SyslogSettings
    settings: SyslogSettings

    def open(self) -> None:
        self._scheme, self._address = parse_url(self.settings.url, PORTS)
        if self._scheme == "tls":
            check_client_tls(self.settings)

    def probe(self) -> str:
        head = _head(self.settings.facility, SEVERITIES["info"], "-", "check")
        self._send([head + b" - ccqnet check: this is a test, not an alarm"])
        doubt = "; UDP cannot tell whether it arrived" if self._scheme == "udp" else ""
        return f"sent a test message to {self._scheme}://{self._address}{doubt}"

    def deliver(self, events: Sequence[Event]) -> None:
        self._send([format_event(event, self.settings.facility) for event in events])

    def _send(self, messages: list[bytes]) -> None:
        try:
            if self._scheme == "udp":
                _send_datagrams(self._address, messages)
            elif self.settings.framing == "newline":
                self._send_stream(b"".join(message + b"\n" for message in messages))
            else:
                self._send_stream(b"".join(b"%d %s" % (len(message), message) for message in messages))
        except OSError as error:
            raise SinkError(f"syslog server {self._scheme}://{self._address}: {explain(error)}") from error

    def _send_stream(self, content: bytes) -> None:
        """Syslog has no receipts, and a write to a dead connection succeeds. So each batch has a connection
        of its own: a server that answers our close with its own has read everything before it."""
        with socket.create_connection(self._address, TIMEOUT_S) as plain:
            if self._scheme == "tcp":
                plain.sendall(content)
                _require_patience(plain)
                _require_clean_end(plain)
                return
            context = client_context(self.settings)
            with context.wrap_socket(plain, server_hostname=self._address.host) as secure:
                secure.sendall(content)
                _require_patience(secure)
                # Many servers close without TLS's own farewell.
                with suppress(ssl.SSLEOFError, ssl.SSLZeroReturnError):
                    secure.unwrap()
                _require_clean_end(secure)


def _require_patience(link: socket.socket) -> None:
    """A server that turns us down hangs up first, which must not pass for an answer to our own close."""
    link.settimeout(REFUSAL_WAIT_S)
    with suppress(TimeoutError):
        if not link.recv(1):
            raise ConnectionError("it hung up, and may want a client certificate in cert_file")
    link.settimeout(TIMEOUT_S)


def _require_clean_end(link: socket.socket) -> None:
    """A server that closes with our messages unread resets the connection, and that raises here."""
    link.shutdown(socket.SHUT_WR)
    while link.recv(4096):
        pass
    if failure := link.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
        raise OSError(failure, os.strerror(failure))


def _send_datagrams(address: Address, messages: list[bytes]) -> None:
    # IPv4 first: where a name has both kinds of address, nothing tells which one the server listens on.
    found = socket.getaddrinfo(*address, type=socket.SOCK_DGRAM)
    family, kind, _, _, target = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    with socket.socket(family, kind) as link:
        link.settimeout(REFUSAL_WAIT_S)
        link.connect(target)
        for message in messages:
            link.send(message)
        with suppress(TimeoutError):
            link.recv(1)
