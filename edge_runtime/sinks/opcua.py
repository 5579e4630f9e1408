"""The opcua sink and its keys. The server, which needs asyncua, is in the opcua_* modules."""

import logging
import time
from collections.abc import Sequence
from pathlib import Path

from ccqnet.edge_runtime.common.events import Event
from ccqnet.edge_runtime.common.settings import Settings
from ccqnet.edge_runtime.common.status import ChannelStatus
from ccqnet.edge_runtime.common.tags import LatestStatuses
from ccqnet.edge_runtime.sinks.base import Sink, SinkSettings
from ccqnet.edge_runtime.sinks.credentials import read_password
from ccqnet.edge_runtime.sinks.network import parse_listen, require_free
from ccqnet.edge_runtime.sinks.server_thread import ServerThread
from ccqnet.edge_runtime.sinks.writes import Write
from ccqnet.errors import require

# asyncua takes seconds to build its address space, and far longer on a small computer. Monitoring waits
# this long for it, and then begins without.
START_WAIT_S = 4.0


class OpcuaUser(Settings, frozen=True, kw_only=True):
    name: str
    password_env: str | None = None
    password_file: Path | None = None
    allow_write: tuple[Write, ...] = ()

    def __post_init__(self) -> None:
        if not self.name or not self.name.isprintable():
            raise ValueError("a user's name must be printable text")
        if (self.password_env is None) == (self.password_file is None):
            raise ValueError(f"give user {self.name!r} either password_env or password_file")


class OpcuaSettings(SinkSettings, frozen=True, kw_only=True):
    listen: str = "127.0.0.1:4840"
    # By default, only while `listen` is a loopback address.
    allow_unencrypted: bool | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    users: tuple[OpcuaUser, ...] = ()

    def __post_init__(self) -> None:
        parse_listen(self.listen)
        if (self.cert_file is None) != (self.key_file is None):
            raise ValueError("give both cert_file and key_file, or neither")
        if len({user.name for user in self.users}) < len(self.users):
            raise ValueError("two users have the same name; rename one")


class OpcuaSink(Sink):
    settings_type = OpcuaSettings
    settings: OpcuaSettings
    _thread: ServerThread | None = None

    def open(self) -> None:
        settings, began = self.settings, time.monotonic()
        address = parse_listen(settings.listen)
        require_free(address)
        passwords = {
            user.name: read_password(user.password_env, user.password_file) or "" for user in settings.users
        }
        require("asyncua", "opcua", "the opcua sink")
        # It logs a client's every mistake, often with a traceback, and the client is told anyway.
        logging.getLogger("asyncua").setLevel(logging.CRITICAL)
        from ccqnet.edge_runtime.sinks.opcua_server import OpcuaServer

        self._latest = LatestStatuses(self.context.channels, first=self.context.statuses())
        self._server = OpcuaServer(settings, self.context, passwords, self._latest)
        self._thread = ServerThread("opcua", self._server.serve)
        self._thread.started(max(0.0, began + START_WAIT_S - time.monotonic()))

    def probe(self) -> str:
        assert self._thread is not None
        self._thread.started()
        return self._server.describe()

    def deliver(self, events: Sequence[Event]) -> None:
        assert self._thread is not None
        if self._thread.started(0):  # until then, nobody can have subscribed
            self._thread.call(self._server.announce(events))

    def publish(self, statuses: Sequence[ChannelStatus]) -> None:
        assert self._thread is not None
        self._latest.put(statuses)
        self._thread.started(0)

    def close(self) -> None:
        if self._thread is not None:
            self._thread.stop()
