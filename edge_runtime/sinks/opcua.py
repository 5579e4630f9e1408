"""The opcua sink. The server, which needs asyncua, is in the opcua_* modules."""

import logging
import time
from collections.abc import Sequence

from ccqnet.edge_runtime.common.events import Event
from ccqnet.edge_runtime.common.status import ChannelStatus
from ccqnet.edge_runtime.common.tags import LatestStatuses
from ccqnet.edge_runtime.sinks.base import Sink
from ccqnet.edge_runtime.sinks.credentials import read_password
from ccqnet.edge_runtime.sinks.network import parse_listen, require_free
from ccqnet.edge_runtime.sinks.opcua_settings import OpcuaSettings
from ccqnet.edge_runtime.sinks.server_thread import ServerThread
from ccqnet.errors import require

# asyncua takes seconds to build its address space, and far longer on a small computer. Monitoring waits
# this long for it, and then begins without.
START_WAIT_S = 4.0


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
