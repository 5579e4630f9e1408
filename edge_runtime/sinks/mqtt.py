"""The mqtt sink. One thread owns the connection, keeps it up, and sends in the format that was chosen."""

import hashlib
import logging
import queue
import secrets
import threading
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import suppress

from ccqnet.edge_runtime.common.events import Event
from ccqnet.edge_runtime.common.status import ChannelStatus
from ccqnet.edge_runtime.common.tags import LatestStatuses
from ccqnet.edge_runtime.sinks.base import Sink
from ccqnet.edge_runtime.sinks.credentials import check_client_tls, read_password
from ccqnet.edge_runtime.sinks.mqtt_connection import Connection, Refused
from ccqnet.edge_runtime.sinks.mqtt_json import JsonFormat
from ccqnet.edge_runtime.sinks.mqtt_settings import PORTS, MqttSettings
from ccqnet.edge_runtime.sinks.network import parse_url
from ccqnet.edge_runtime.sinks.sparkplug import SparkplugFormat
from ccqnet.edge_runtime.sinks.writes import Writer
from ccqnet.errors import SinkError, require

log = logging.getLogger(__name__)

TURN_S = 0.1
FIRST_RETRY_S, LAST_RETRY_S = 0.5, 10.0
STOP_WAIT_S = 3.0


class MqttSink(Sink):
    settings_type = MqttSettings
    settings: MqttSettings
    _thread: threading.Thread | None = None

    def open(self) -> None:
        require("paho.mqtt.client", "mqtt", "the mqtt sink")
        settings, channels = self.settings, self.context.channels
        name = settings.name or "mqtt"
        scheme, self._address = parse_url(settings.url, PORTS)
        password = read_password(settings.password_env, settings.password_file)
        if scheme == "mqtts":
            check_client_tls(settings)
        elif password and not self._address.is_loopback:
            log.warning("%s: the password crosses the network unencrypted; use mqtts://", name)
        writer = Writer(self.context.controls, settings.allow_write, name)
        self._format = (JsonFormat if settings.format == "json" else SparkplugFormat)(
            settings, channels, writer
        )
        # The same after a restart, so that the broker ends the old session before it starts the new one.
        digest = hashlib.sha256(self._format.root.encode()).hexdigest()
        self._client_id = settings.client_id or f"ccqnet{digest[:16]}"
        self._latest = LatestStatuses(channels, first=self.context.statuses())
        self._batches: queue.SimpleQueue[tuple[Sequence[Event], Future[None]]] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._lock = threading.Lock()
        self._problem: str | None = None

    def probe(self) -> str:
        # With an id of its own and no will, so that a daemon that runs meanwhile is not disturbed.
        given = self.settings.client_id
        connection = Connection(self.settings, f"{given}-check" if given else f"ccqnet{secrets.token_hex(8)}")
        connection.open()
        connection.close(orderly=True)
        return f"MQTT broker {self._address}, topics {self._format.root}/#"

    def deliver(self, events: Sequence[Event]) -> None:
        done: Future[None] = Future()
        with self._lock:
            self._start()
            if self._problem is not None:
                raise SinkError(self._problem)
            self._batches.put((events, done))
        done.result()

    def publish(self, statuses: Sequence[ChannelStatus]) -> None:
        self._latest.put(statuses)
        with self._lock:
            self._start()
            if self._problem is not None:
                raise SinkError(self._problem)

    def close(self) -> None:
        if self._thread is not None:
            self._closing.set()
            self._thread.join(STOP_WAIT_S)

    def _start(self) -> None:
        if self._thread is None:
            self._thread = threading.Thread(target=self._keep_connected, name="mqtt", daemon=True)
            self._thread.start()

    def _keep_connected(self) -> None:
        retry_s = FIRST_RETRY_S
        while not self._closing.is_set():
            connection = Connection(self.settings, self._client_id)
            try:
                self._format.start(connection, self._latest.get())
                retry_s = FIRST_RETRY_S
                self._converse(connection)
            except Exception as error:  # whatever it is, this thread must outlive it
                self._set_problem(str(error) if isinstance(error, SinkError) else f"MQTT failed: {error!r}")
            finally:
                connection.close()
            self._closing.wait(retry_s)
            retry_s = min(2 * retry_s, LAST_RETRY_S)
        self._set_problem("the sink is closed")

    def _converse(self, connection: Connection) -> None:
        while not self._closing.is_set():
            while connection.inbox:
                self._format.receive(connection, connection.inbox.popleft(), self._latest.get())
            self._set_problem(self._format.waiting_for)
            # While the broker lags, state is not queued: it gets the newest once it has caught up.
            if not connection.congested:
                self._format.send_state(connection, self._latest.get())
            if not self._batches.empty():
                self._send_batch(connection)
            connection.turn(TURN_S)
        self._format.send_state(connection, self._latest.get())
        self._format.stop(connection, self._latest.get())
        connection.close(orderly=True)

    def _send_batch(self, connection: Connection) -> None:
        events, done = self._batches.get()
        try:
            self._format.send_events(connection, events)
        except Exception as error:
            done.set_exception(error)
            if not isinstance(error, Refused):
                raise
        else:
            done.set_result(None)

    def _set_problem(self, problem: str | None) -> None:
        with self._lock:
            self._problem = problem
            with suppress(queue.Empty):
                while problem is not None:
                    self._batches.get_nowait()[1].set_exception(SinkError(problem))
