import json
import os
import select
import signal
import socket
import socketserver
import subprocess
import threading
from contextlib import contextmanager

import pytest

from ccqnet.edge_runtime.common import tags
from ccqnet.edge_runtime.sinks import mqtt, mqtt_connection
from ccqnet.errors import SinkError
from tests.edge_runtime.sinks.plant import (
    AWKWARD,
    AWKWARD_SEGMENT,
    Broker,
    Monitor,
    event,
    faulty,
    healthy,
    make_certificate,
)
from tests.support import program, wait_for

pytestmark = pytest.mark.usefixtures("never_stale")

STATE = "plant/channels/rig1/state"
SECRET = "pässword with spaces"


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(mqtt, "FIRST_RETRY_S", 0.05)


def sent(messages, topic):
    return [json.loads(payload) for name, payload, *_ in list(messages) if name == topic]


def last(messages, topic):
    return [{}, *sent(messages, topic)][-1]


def test_a_late_subscriber_finds_retained_state_and_an_orderly_end_withdraws_it(tmp_path):
    broker = Broker(tmp_path)
    with broker.up():
        with Monitor(tmp_path, ["rig1", AWKWARD], type="mqtt", url=broker.url, topic="plant") as monitor:
            with broker.subscriber() as early:
                monitor.statuses = [healthy(), faulty(AWKWARD, AWKWARD)]
                wait_for(lambda: last(early, f"plant/channels/{AWKWARD_SEGMENT}/state").get("bearing_alarm"))
                monitor.deliver([event(channel=AWKWARD)])
                assert wait_for(lambda: last(early, "plant/events"))["channel"] == AWKWARD
                assert [message[2:] for message in early if message[0] == "plant/events"] == [(1, False)]
            with broker.subscriber() as late:
                assert last(late, "plant/status") == {"map_version": 1, "online": True}
                expected = {"valid": True, "condition": "healthy", "rms": 0.125, "departure": None}
                assert last(late, STATE).items() >= expected.items()
                odd = last(late, f"plant/channels/{AWKWARD_SEGMENT}/state")
                assert odd["channel"] == odd["label"] == AWKWARD
        with broker.subscriber() as after:
            assert last(after, "plant/status")["online"] is False
            assert (
                last(after, STATE).items() >= {"valid": False, "condition": "no_verdict", "rms": None}.items()
            )


def test_unchanged_state_is_not_repeated_and_a_stall_turns_it_invalid(tmp_path, monkeypatch):
    broker = Broker(tmp_path)
    monitor = Monitor(tmp_path, type="mqtt", url=broker.url, topic="plant", interval_s=0.1)
    with broker.up(), broker.subscriber() as messages, monitor:
        wait_for(lambda: len(sent(messages, "plant/heartbeat")) > 3)
        assert len(sent(messages, STATE)) == 1
        monitor.statuses = None
        monkeypatch.setattr(tags, "STALE_AFTER_S", 0.3)
        wait_for(lambda: last(messages, STATE)["valid"] is False)
        # The last heartbeat may follow that state, but comes before an event that is sent now.
        monitor.deliver([event(1)])
        wait_for(lambda: sent(messages, "plant/events"))
        beats = sent(messages, "plant/heartbeat")
        for number in (2, 3):
            monitor.deliver([event(number)])
        wait_for(lambda: len(sent(messages, "plant/events")) == 3)
        assert sent(messages, "plant/heartbeat") == beats


def test_events_are_refused_in_an_outage_and_none_is_sent_behind_the_journals_back(tmp_path):
    broker = Broker(tmp_path)
    with Monitor(tmp_path, type="mqtt", url=broker.url, topic="plant") as monitor:
        for outage in range(2):
            with pytest.raises(SinkError, match=f"MQTT broker 127.0.0.1:{broker.port}"):
                monitor.sink.deliver([event(0)])
            with pytest.raises(SinkError):  # once the sink's thread has noted what failed that delivery
                wait_for(lambda: monitor.sink.publish([healthy()]))
            with broker.up(), broker.subscriber() as messages:
                numbers = list(range(1 + outage, 300))
                monitor.deliver([event(number) for number in numbers])
                wait_for(lambda: last(messages, "plant/events").get("sequence") == 299)
                assert [record["sequence"] for record in sent(messages, "plant/events")] == numbers


def test_a_frozen_broker_is_not_believed(tmp_path, monkeypatch):
    broker = Broker(tmp_path)
    with broker.up() as process, Monitor(tmp_path, type="mqtt", url=broker.url) as monitor:
        monitor.deliver([event(1)])
        process.send_signal(signal.SIGSTOP)
        os.waitpid(process.pid, os.WUNTRACED)
        try:
            with monkeypatch.context() as patch, pytest.raises(SinkError, match="no answer"):
                patch.setattr(mqtt_connection, "TIMEOUT_S", 0.2)
                monitor.sink.deliver([event(2)])
        finally:
            process.send_signal(signal.SIGCONT)
        monitor.deliver([event(2)])


def test_an_event_that_the_access_list_drops_is_not_taken_for_delivered(tmp_path):
    (tmp_path / "acl").write_text("topic plant/status\ntopic plant/channels/#\n")
    broker = Broker(tmp_path, "allow_anonymous true\nacl_file acl")
    with (
        broker.up(),
        Monitor(tmp_path, type="mqtt", url=broker.url, topic="plant") as monitor,
        pytest.raises(SinkError, match=r"refused publishing to plant/events \(Not authorized\)"),
    ):
        monitor.sink.deliver([event()])


@contextmanager
def without_mqtt5(port):
    """Makes the broker at `port` look like one that knows only MQTT 3.1.1."""

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            first = self.request.recv(65536)
            if b"MQTT\x05" in first:
                return self.request.sendall(b"\x20\x02\x00\x01")
            with socket.create_connection(("127.0.0.1", port)) as broker:
                broker.sendall(first)
                other = {broker: self.request, self.request: broker}
                while data := (end := select.select(list(other), [], [])[0][0]).recv(65536):
                    other[end].sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as relay:
        threading.Thread(target=relay.serve_forever, args=[0.05]).start()
        try:
            yield f"mqtt://127.0.0.1:{relay.server_address[1]}"
        finally:
            relay.shutdown()


def test_a_broker_without_mqtt5_is_served_in_3_1_1(tmp_path):
    broker = Broker(tmp_path)
    with (
        broker.up(),
        broker.subscriber() as messages,
        without_mqtt5(broker.port) as url,
        Monitor(tmp_path, type="mqtt", url=url, topic="plant") as monitor,
    ):
        monitor.sink.deliver([event()])
        assert wait_for(lambda: last(messages, "plant/events"))["id"] == "e-1"


def test_tls_and_credentials_are_checked_and_the_password_is_never_shown(tmp_path, monkeypatch, caplog):
    caplog.set_level("DEBUG")
    for name in ("server", "client"):
        make_certificate(tmp_path, name)
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", tmp_path / "users", "edge", SECRET], check=True)
    (tmp_path / "password.txt").write_text(SECRET + "\r\n", encoding="utf-16")
    monkeypatch.setenv("RIGHT", SECRET)
    monkeypatch.setenv("WRONG", SECRET + "!")
    settings = "password_file users\ncertfile server.pem\nkeyfile server.key\ncafile client.pem\n"
    broker = Broker(tmp_path, settings + "require_certificate true")
    good = {"url": f"mqtts://localhost:{broker.port}", "username": "edge", "password_env": "RIGHT"}
    good |= {"ca_file": "server.pem", "cert_file": "client.pem", "key_file": "client.key"}

    def probe(**changes):
        monitor = Monitor(tmp_path, type="mqtt", **good | changes)
        monitor.sink.open()
        return monitor.sink.probe()

    with broker.up():
        assert f"localhost:{broker.port}" in probe()
        assert probe(password_env=None, password_file="password.txt")
        for changes, complaint in [
            ({"password_env": "WRONG"}, "refused the connection.*password"),
            ({"ca_file": None}, "not trusted"),
            ({"url": f"mqtts://127.0.0.1:{broker.port}"}, "mismatch"),
            ({"cert_file": None, "key_file": None}, "cert_file"),
            ({"url": broker.url, "ca_file": None, "cert_file": None, "key_file": None}, "mqtts://"),
        ]:
            with pytest.raises(SinkError, match=complaint) as refusal:
                probe(**changes)
            assert SECRET not in str(refusal.value)
        with Monitor(tmp_path, type="mqtt", **good) as monitor:
            monitor.sink.deliver([event(number) for number in range(50)])
    assert SECRET not in caplog.text


def test_check_does_not_disturb_a_running_daemon(tmp_path):
    broker = Broker(tmp_path)
    table = {"type": "mqtt", "url": broker.url, "topic": "plant"}
    with broker.up(), broker.subscriber() as messages, Monitor(tmp_path, **table) as monitor:
        monitor.deliver([event(1)])
        check = Monitor(tmp_path, **table).sink
        check.open()
        assert "plant/#" in check.probe()
        check.close()
        monitor.sink.deliver([event(2)])
        wait_for(lambda: len(sent(messages, "plant/events")) == 2)
        assert [status["online"] for status in sent(messages, "plant/status")] == [True]


@pytest.mark.parametrize("allowed", [["speed"], ["speed", "acknowledge"]])
def test_only_allowed_sound_and_live_commands_reach_the_daemon(tmp_path, allowed):
    broker = Broker(tmp_path)
    channel = f"plant/channels/{AWKWARD_SEGMENT}"
    with broker.up():
        broker.publish(f"{channel}/acknowledge", b"1", retain=True)
        broker.publish(f"{channel}/set_rpm", b"900", retain=True)
        with Monitor(
            tmp_path, [AWKWARD], type="mqtt", url=broker.url, topic="plant", allow_write=allowed
        ) as monitor:
            monitor.deliver([event()])
            for bad in (b"fast", b"-1", b"NaN", b"true", b"\xff", b"1e999", b"[" * 5000):
                broker.publish(f"{channel}/set_rpm", bad)
            broker.publish("plant/channels/other/set_rpm", b"1")
            for payload in (b"false", b"True\r\n"):
                broker.publish(f"{channel}/acknowledge", payload)
            broker.publish(f"{channel}/set_rpm", b"1480.5")
            wait_for(lambda: ("speed", AWKWARD, 1480.5) in monitor.written)
    acknowledged = [("acknowledge", AWKWARD, "mqtt", None)] * ("acknowledge" in allowed)
    assert monitor.written == [("speed", AWKWARD, 900), *acknowledged, ("speed", AWKWARD, 1480.5)]
