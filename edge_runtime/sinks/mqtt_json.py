"""JSON over MQTT: retained state for each channel, a stream of events, and a status with a last will."""

from collections.abc import Sequence
from contextlib import suppress

import msgspec

from ccqnet.edge_runtime.common.events import Event
from ccqnet.edge_runtime.common.tags import MAP_VERSION, ChangeTracker, Snapshot
from ccqnet.edge_runtime.sinks.mqtt_connection import Connection, Message
from ccqnet.edge_runtime.sinks.mqtt_settings import MqttSettings
from ccqnet.edge_runtime.sinks.network import host_name, path_segment
from ccqnet.edge_runtime.sinks.writes import WRITABLE_TAGS, Writer
from ccqnet.errors import CcqnetError


class JsonFormat:
    waiting_for = None

    def __init__(self, settings: MqttSettings, channels: Sequence[str], writer: Writer) -> None:
        self.root = settings.topic or f"ccqnet/{path_segment(host_name())}"
        self._interval_s = settings.interval_s
        self._writer = writer
        self._topics = {channel: f"{self.root}/channels/{path_segment(channel)}" for channel in channels}
        self._commands = {
            f"{topic}/{tag}": (channel, tag)
            for channel, topic in self._topics.items()
            for tag in WRITABLE_TAGS
        }

    def start(self, connection: Connection, snapshot: Snapshot) -> None:
        connection.open(will=lambda: self._status(online=False))
        for tag, write in WRITABLE_TAGS.items():
            if write in self._writer.allowed:
                connection.subscribe(f"{self.root}/channels/+/{tag}")
        self._tracker = ChangeTracker(self._interval_s)
        # State first, so that "online" never vouches for what the broker has kept from an earlier run.
        self.send_state(connection, snapshot)
        connection.send([self._status(online=True)])

    def send_state(self, connection: Connection, snapshot: Snapshot) -> None:
        heartbeat, updates = self._tracker.take(snapshot)
        messages = []
        for update in updates:
            status = update.status
            state = {"map_version": MAP_VERSION, "channel": status.channel, "time": status.time or None}
            payload = msgspec.json.encode(state | update.values)
            messages.append(Message(f"{self._topics[status.channel]}/state", payload, retain=True))
        if heartbeat is not None:
            messages.append(Message(f"{self.root}/heartbeat", b"%d" % heartbeat))
        connection.send(messages)

    def send_events(self, connection: Connection, events: Sequence[Event]) -> None:
        connection.send([Message(f"{self.root}/events", msgspec.json.encode(event), 1) for event in events])

    def receive(self, connection: Connection, message: Message, snapshot: Snapshot) -> None:
        if message.topic not in self._commands or not message.payload:
            return
        channel, tag = self._commands[message.topic]
        # A retained button would be pressed again at every connection, and swallow new alarms.
        if message.retain and tag != "set_rpm":
            return
        try:
            value = msgspec.json.decode(message.payload.lower(), type=bool | float | None)
        except msgspec.DecodeError:
            value = None
        with suppress(CcqnetError):
            self._writer.write(channel, tag, value)

    def stop(self, connection: Connection, snapshot: Snapshot) -> None:
        self.send_state(connection, snapshot._replace(stale=True))
        connection.send([self._status(online=False)])

    def _status(self, online: bool) -> Message:
        payload = msgspec.json.encode({"map_version": MAP_VERSION, "online": online})
        return Message(f"{self.root}/status", payload, qos=1, retain=True)
