"""Sparkplug B over MQTT: the daemon is an edge node, and each channel one of its devices."""

import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

import msgspec

from ccqnet.edge_runtime.common.events import Event
from ccqnet.edge_runtime.common.status import ChannelStatus
from ccqnet.edge_runtime.common.tags import MAP_VERSION, TAGS, ChangeTracker, Snapshot, Update, Value
from ccqnet.edge_runtime.sinks.mqtt_connection import Connection, Message
from ccqnet.edge_runtime.sinks.mqtt_settings import MqttSettings
from ccqnet.edge_runtime.sinks.network import host_name, path_segment
from ccqnet.edge_runtime.sinks.sparkplug_payload import Metric, decode_payload, encode_payload
from ccqnet.edge_runtime.sinks.writes import AT_REST, WRITABLE_TAGS, QuietWarnings, Writer
from ccqnet.errors import CcqnetError, SinkError

NAMESPACE = "spBv1.0"
REBIRTH = "Node Control/Rebirth"
NODE_METRICS = {"bdSeq": int, REBIRTH: bool, "map_version": int, "heartbeat": int, "event": str}
METRICS = {
    name: Metric(name, kind)
    for name, kind in (TAGS | NODE_METRICS | {tag: type(value) for tag, value in AT_REST.items()}).items()
}
# How long a connection waits for the host's retained state, before it reports that there is none.
HOST_WAIT_S = 1.0


class HostState(msgspec.Struct):
    online: bool
    timestamp: int = 0


class SparkplugFormat:
    def __init__(self, settings: MqttSettings, channels: Sequence[str], writer: Writer) -> None:
        self._group = settings.group or "ccqnet"
        self._node = settings.node or path_segment(host_name())
        self.root = self._topic("+")
        self._settings = settings
        self._writer = writer
        self._devices = {channel: path_segment(channel) for channel in channels}
        self._commands = {self._topic("DCMD", channel): channel for channel in channels}
        self._host_topic = f"{NAMESPACE}/STATE/{settings.primary_host}"
        self._set_rpm: dict[str, Value] = {}
        self._dead: set[str] = set()
        self._warnings = QuietWarnings()
        self._bd_seq = -1
        self._seq = 0
        self._born = False

    @property
    def waiting_for(self) -> str | None:
        if self._born:
            return None
        return f"the primary host is not online at {self._host_topic}; start it, or check primary_host"

    def start(self, connection: Connection, snapshot: Snapshot) -> None:
        self._born = False
        self._host_timestamp = 0
        connection.open(will=lambda: self._death((self._bd_seq + 1) % 256), sent=self._count_connect)
        connection.subscribe(self._topic("NCMD"))
        if self._writer.allowed:
            connection.subscribe(f"{self._topic('DCMD')}/+")
        if self._settings.primary_host is None:
            self._send_births(connection, snapshot)
            return
        connection.subscribe(self._host_topic)
        deadline = time.monotonic() + HOST_WAIT_S
        while not connection.inbox and time.monotonic() < deadline:
            connection.turn(0.1)

    def send_state(self, connection: Connection, snapshot: Snapshot) -> None:
        if not self._born:
            return
        heartbeat, updates = self._tracker.take(snapshot)
        messages = []
        for update in updates:
            if update.status.channel not in self._dead:
                messages.append(self._message("DDATA", update.changed, update.status.channel))
            elif not _is_lost(update.status):
                messages.append(self._device_birth(update))
        messages += self._device_deaths(snapshot)
        if heartbeat is not None:
            messages.append(self._message("NDATA", {"heartbeat": heartbeat}))
        connection.send(messages)

    def send_events(self, connection: Connection, events: Sequence[Event]) -> None:
        texts = [msgspec.json.encode(event).decode() for event in events]
        # A millisecond apart, since a historian keeps one value per tag and time.
        connection.send([self._message("NDATA", {"event": text}, later_ms=n) for n, text in enumerate(texts)])
        # Data must go with QoS 0, which has no receipt. The answer to a later request serves as one.
        connection.subscribe(self._topic("NCMD"))

    def receive(self, connection: Connection, message: Message, snapshot: Snapshot) -> None:
        try:
            if message.topic == self._host_topic:
                self._follow_host(connection, msgspec.json.decode(message.payload, type=HostState), snapshot)
            elif message.retain or not self._born:
                return
            elif message.topic in self._commands:
                self._write(connection, self._commands[message.topic], decode_payload(message.payload))
            elif message.topic == self._topic("NCMD") and (REBIRTH, True) in decode_payload(message.payload):
                self._send_births(connection, snapshot)
        except (ValueError, msgspec.DecodeError) as error:
            self._warnings.warn("%s: ignored a message on %r: %s", self._writer.user, message.topic, error)

    def stop(self, connection: Connection, snapshot: Snapshot) -> None:
        # Sparkplug 3.0 asks for both. A host ignores the second, since the node is offline by then.
        connection.send([self._death(self._bd_seq)])
        connection.close(orderly=True, with_will=True)

    def _follow_host(self, connection: Connection, host: HostState, snapshot: Snapshot) -> None:
        # The will of a host's earlier connection can arrive after the birth of its next one.
        if host.timestamp < self._host_timestamp:
            return
        self._host_timestamp = host.timestamp
        if host.online and not self._born:
            self._send_births(connection, snapshot)
        elif self._born and not host.online:
            self._born = False
            self.stop(connection, snapshot)
            raise SinkError(self.waiting_for)

    def _write(self, connection: Connection, channel: str, metrics: Iterable[tuple[str, Value]]) -> None:
        for tag, value in metrics:
            if tag not in WRITABLE_TAGS:
                continue
            with suppress(CcqnetError):
                self._writer.write(channel, tag, value)
                if tag == "set_rpm":
                    self._set_rpm[channel] = value
                # A host takes a write as done when the value comes back. A button then springs up again.
                echoes = [value] if tag == "set_rpm" else [value, False]
                if channel not in self._dead:
                    connection.send([self._message("DDATA", {tag: echo}, channel) for echo in echoes])

    def _send_births(self, connection: Connection, snapshot: Snapshot) -> None:
        self._seq = 0
        self._tracker = ChangeTracker(self._settings.interval_s)
        heartbeat, updates = self._tracker.take(snapshot)
        node: dict[str, Value] = {"bdSeq": self._bd_seq, REBIRTH: False, "map_version": MAP_VERSION}
        messages = [self._message("NBIRTH", node | {"heartbeat": heartbeat, "event": ""})]
        messages += map(self._device_birth, updates)
        connection.send(messages + self._device_deaths(snapshot))
        self._born = True

    def _device_birth(self, update: Update) -> Message:
        channel = update.status.channel
        self._dead.discard(channel)
        rest = AT_REST | {"set_rpm": self._set_rpm.get(channel, 0.0)}
        writable = {tag: value for tag, value in rest.items() if WRITABLE_TAGS[tag] in self._writer.allowed}
        return self._message("DBIRTH", update.values | writable, channel)

    def _device_deaths(self, snapshot: Snapshot) -> list[Message]:
        """They follow the data that tell of the link's alarm."""
        lost = [
            name for name, status in snapshot.statuses.items() if _is_lost(status) and name not in self._dead
        ]
        self._dead.update(lost)
        return [self._message("DDEATH", {}, channel) for channel in lost]

    def _count_connect(self) -> None:
        self._bd_seq = (self._bd_seq + 1) % 256

    def _death(self, bd_seq: int) -> Message:
        return Message(self._topic("NDEATH"), _payload({"bdSeq": bd_seq}, None), qos=1)

    def _message(
        self, kind: str, values: Mapping[str, Value], channel: str | None = None, later_ms: int = 0
    ) -> Message:
        seq, self._seq = self._seq, (self._seq + 1) % 256
        return Message(self._topic(kind, channel), _payload(values, seq, later_ms))

    def _topic(self, kind: str, channel: str | None = None) -> str:
        node = f"{NAMESPACE}/{self._group}/{kind}/{self._node}"
        return node if channel is None else f"{node}/{self._devices[channel]}"


def _is_lost(status: ChannelStatus) -> bool:
    return not status.link.connected and any(a.kind == "link_lost" and a.active for a in status.alarms)


def _payload(values: Mapping[str, Value], seq: int | None, later_ms: int = 0) -> bytes:
    metrics = (METRICS[name].encode(value) for name, value in values.items())
    return encode_payload(metrics, round(time.time() * 1000) + later_ms, seq)
