"""One connection to an MQTT broker, driven by the thread that made it.

paho's own thread has been seen to die in long outages, and its queue has no bound. So neither is used: a
connection that fails is thrown away with all that it holds, and the journal is the only queue.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from ccqnet.edge_runtime.sinks.credentials import client_context, read_password
from ccqnet.edge_runtime.sinks.mqtt_settings import PORTS, MqttSettings
from ccqnet.edge_runtime.sinks.network import explain, parse_url
from ccqnet.errors import SinkError

# The broker sends the will after one and a half times this.
KEEPALIVE_S = 10
TIMEOUT_S = 10.0
# Brokers cut off a client that has more messages unconfirmed than they allow, which can be as few as this.
MAX_IN_FLIGHT = 10
MAX_COMMAND_BYTES = 65536
MAX_WAITING_COMMANDS = 4096
UNSUPPORTED_VERSION = 0x84
DISCONNECT_WITH_WILL = 0x04


class Message(NamedTuple):
    topic: str
    payload: bytes
    qos: int = 0
    retain: bool = False


class Refused(SinkError):
    """The broker turned down one request, and the connection goes on."""


class Connection:
    """Every method but `close` raises `SinkError` once the connection has failed."""

    def __init__(self, settings: MqttSettings, client_id: str) -> None:
        self.inbox: deque[Message] = deque(maxlen=MAX_WAITING_COMMANDS)
        self._settings = settings
        self._client_id = client_id
        self._scheme, self._address = parse_url(settings.url, PORTS)
        self._client: Any = None
        self._answers: dict[int | None, Any] = {}

    def open(self, will: Callable[[], Message] | None = None, sent: Callable[[], None] | None = None) -> None:
        """MQTT 5 where the broker has it, since only that tells of a refused message, or else 3.1.1.

        For each CONNECT packet, `will` is called before and `sent` after.
        """
        import paho.mqtt.client as paho

        for version in (paho.MQTTv5, paho.MQTTv311):
            self._client = self._make_client(version)
            if will is not None:
                self._client.will_set(*will())
            with self._failing():
                self._client.connect(*self._address, keepalive=KEEPALIVE_S)
            if sent is not None:
                sent()
            # A broker may refuse, or turn down MQTT 5, by hanging up.
            with suppress(SinkError):
                self._wait(lambda: None in self._answers)
            answer = self._answers.pop(None, None)
            if answer is not None and not answer.is_failure:
                return
            self.close()
            if answer is not None and answer.value != UNSUPPORTED_VERSION:
                break
        if answer is None:
            raise self._error(
                "it did not answer as MQTT; check the port, and whether it needs mqtts:// or cert_file"
            )
        raise self._error(f"it refused the connection ({answer}); check username, password and client_id")

    def _make_client(self, version: Any) -> Any:
        import paho.mqtt.client as paho
        from paho.mqtt.enums import CallbackAPIVersion

        settings = self._settings
        client = paho.Client(
            CallbackAPIVersion.VERSION2, self._client_id, protocol=version, reconnect_on_failure=False
        )
        client.max_inflight_messages = MAX_IN_FLIGHT
        if self._scheme == "mqtts":
            client.tls_set_context(client_context(settings))
        if settings.username is not None:
            password = read_password(settings.password_env, settings.password_file)
            client.username_pw_set(settings.username, password)
        answers = self._answers
        client.on_connect = lambda _c, _u, _flags, reason, _p: answers.update({None: reason})
        client.on_publish = lambda _c, _u, number, reason, _p: answers.update({number: reason})
        client.on_subscribe = lambda _c, _u, number, reasons, _p: answers.update({number: reasons[0]})
        client.on_message = self._receive
        return client

    def _receive(self, _client: Any, _userdata: Any, message: Any) -> None:
        if len(message.payload) <= MAX_COMMAND_BYTES:
            self.inbox.append(Message(message.topic, message.payload, message.qos, message.retain))

    @property
    def congested(self) -> bool:
        return bool(self._client.want_write())

    def send(self, messages: Sequence[Message]) -> None:
        """Returns when the broker has confirmed those with QoS 1."""
        self._answers.clear()
        with self._failing():
            numbers = [self._client.publish(*message).mid for message in messages]
        for number, message in zip(numbers, messages, strict=True):
            if message.qos:
                self._confirm(number, f"publishing to {message.topic}")

    def subscribe(self, topic: str) -> None:
        """Returns when the broker has confirmed it, and so has read everything that was sent before."""
        self._answers.clear()
        with self._failing():
            _, number = self._client.subscribe(topic, qos=1)
        if number is None:
            raise self._error("the connection was lost")
        self._confirm(number, f"subscribing to {topic}")

    def turn(self, timeout_s: float) -> None:
        with self._failing():
            failure = self._client.loop(timeout_s)
        if failure:
            raise self._error(
                "the connection was lost; if that repeats, check that no other client has this id"
            )

    def close(self, orderly: bool = False, *, with_will: bool = False) -> None:
        """Unless it is `orderly`, the broker sends the will. Over MQTT 5 it can be asked to all the same."""
        from paho.mqtt.packettypes import PacketTypes
        from paho.mqtt.reasoncodes import ReasonCode

        if self._client is None:
            return
        with suppress(OSError):
            if orderly:
                reason = ReasonCode(PacketTypes.DISCONNECT, identifier=DISCONNECT_WITH_WILL)
                self._client.disconnect(reason if with_will else None)
            if (link := self._client.socket()) is not None:
                link.close()
        self._client = None

    def _confirm(self, number: int, action: str) -> None:
        self._wait(lambda: number in self._answers)
        if (answer := self._answers[number]).is_failure:
            raise Refused(*self._error(f"it refused {action} ({answer}); allow that in its access list").args)

    def _wait(self, done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + TIMEOUT_S
        while not done():
            if time.monotonic() > deadline:
                raise self._error(f"no answer in {TIMEOUT_S:.0f} s; check the broker and the network")
            self.turn(0.1)

    def _error(self, problem: str) -> SinkError:
        return SinkError(f"MQTT broker {self._address}: {problem}")

    @contextmanager
    def _failing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._error(explain(error)) from error
