"""What the tests of the network sinks share: a daemon's side of a sink, and the programs at the other end."""

import json
import re
import socket
import subprocess
import threading
from contextlib import contextmanager, suppress

from msgspec.structs import replace

from ccqnet.edge_runtime.common.events import Event
from ccqnet.edge_runtime.common.settings import parse_table
from ccqnet.edge_runtime.common.stage import Health
from ccqnet.edge_runtime.common.status import AlarmStatus, ChannelStatus, LinkHealth, Vibration
from ccqnet.edge_runtime.common.verdict import Verdict
from ccqnet.edge_runtime.sinks import sink_class
from ccqnet.edge_runtime.sinks.base import SinkContext
from ccqnet.errors import SinkError
from tests.support import ROOT, free_port, program, running, unavailable, wait_for

TIME = "2026-03-01T08:30:00.250Z"
AWKWARD = 'Lüfter "3"/a=b#+%\n]\\轴'
AWKWARD_SEGMENT = 'Lüfter "3"%2Fa=b%23%2B%25%0A]\\轴'
BEARING_ALARM = AlarmStatus(
    kind="bearing_fault",
    state="unacknowledged",
    active=True,
    severity="high",
    label="inner",
    message="Inspect the bearing.",
    since=TIME,
)


def healthy(channel="rig1", rms=0.125):
    return ChannelStatus(
        channel=channel,
        time=TIME,
        model="demo",
        labels=("normal", "inner", "outer"),
        condition="healthy",
        health="ok",
        valid=True,
        verdict=Verdict(start_s=0, end_s=1, quality="ok", label="normal", confidence=0.875, novelty=0.25),
        verdict_count=70000,
        vibration=Vibration(
            unit="g", rms=rms, peak=0.5, crest_factor=4.0, kurtosis=3.0, velocity_rms_mm_s=1.5, iso_zone="B"
        ),
        rpm=1797.0,
        life=Health(stage="normal", rise_db=-0.5),
        link=LinkHealth(connected=True, rate_hz=12000.0),
    )


def faulty(channel="rig1", label="inner"):
    status = healthy(channel)
    verdict = replace(status.verdict, label=label, fault_evidence=1.0)
    alarms = (replace(BEARING_ALARM, label=label),)
    return replace(status, condition="bearing_fault", verdict=verdict, alarms=alarms)


def flat(status):
    verdict = Verdict(start_s=0, end_s=1, quality="flat")
    return replace(status, valid=False, health="failure", condition="no_verdict", verdict=verdict)


def event(number=1, **fields):
    usual = {"channel": "rig1", "event": "raised", "kind": "bearing_fault", "severity": "high"}
    usual |= {"label": "inner", "confidence": 0.875, "model": "demo", "message": "Inspect the bearing."}
    return Event(id=f"e-{number}", sequence=number, time=TIME, **usual | fields)


class Monitor:
    """In the daemon's place: it publishes `statuses` until they are None, and notes what is written."""

    def __init__(self, folder, channels=("rig1",), **table):
        self._statuses = [healthy(channel) for channel in channels]
        self.written = []
        kind = sink_class(table["type"])
        (settings,) = parse_table(table, "sink", folder, kind.settings_type)
        context = SinkContext(tuple(channels), self, folder / "state", lambda: self._statuses or ())
        self.sink = kind(settings, context)
        self._done = threading.Event()
        self._turn = threading.Lock()
        self._thread = threading.Thread(target=self._keep_publishing)

    @property
    def statuses(self):
        return self._statuses

    @statuses.setter
    def statuses(self, statuses):
        """On return an open sink has them, and no earlier ones are on their way."""
        self._statuses = statuses
        if self._thread.is_alive():
            self._publish()

    def acknowledge(self, channel, user, kind=None, reason=""):
        self.written.append(("acknowledge", channel, user, kind))
        self.reason = reason

    def replace_bearing(self, channel, user, reason=""):
        self.written.append(("replace", channel, user))

    def learn_normal(self, channel, user, reason=""):
        self.written.append(("learn", channel, user))

    def set_speed(self, channel, rpm):
        self.written.append(("speed", channel, rpm))

    def deliver(self, events):
        """Offer the events until they are taken."""

        def taken():
            with suppress(SinkError):
                self.sink.deliver(events)
                return True

        wait_for(taken)

    def _publish(self):
        with self._turn, suppress(SinkError):
            if statuses := self._statuses:
                self.sink.publish(statuses)

    def _keep_publishing(self):
        while not self._done.wait(0.05):
            self._publish()

    def __enter__(self):
        try:
            self.sink.open()
        except BaseException:
            self.sink.close()
            raise
        self._publish()
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()
        self.sink.close()


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def make_certificate(folder, name, names="DNS:localhost", key="ec"):
    """A self-signed `name`.pem and `name`.key, from OpenSSL."""
    kind = ["ec", "-pkeyopt", "ec_paramgen_curve:P-256"] if key == "ec" else [key]
    command = [program("openssl"), "req", "-x509", "-nodes", "-newkey", *kind, "-subj", f"/CN={name}"]
    command += ["-addext", f"subjectAltName={names}", "-keyout", f"{name}.key", "-out", f"{name}.pem"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def mbpoll(port, address, *options, write=(), count=1):
    """The values read, or mbpoll's complaint."""
    amount = [] if write else ["-c", count]
    command = [program("mbpoll"), "-0", "-1", "-o", 10, "-p", port, "-r", address, *amount, *options]
    command += ["127.0.0.1", "--", *write]
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if result.returncode or "failed" in result.stderr:
        return result.stderr
    return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", result.stdout, re.MULTILINE)]


@contextmanager
def node_peer(script, *arguments):
    """A function that asks one of the programs in tests/peers, and raises `RuntimeError` if it fails."""
    if not (ROOT / "tests/peers/node_modules").is_dir():
        unavailable("needs the peers from npm; run: npm ci --prefix tests/peers")
    command = [program("node"), ROOT / "tests/peers" / script, *arguments]
    with running(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, encoding="utf-8") as process:

        def ask(**request):
            print(json.dumps(request), file=process.stdin, flush=True)
            answer = json.loads(next(line for line in process.stdout if line.startswith("="))[1:])
            if "error" in answer:
                raise RuntimeError(answer["error"])
            return answer["result"]

        yield ask


class Broker:
    """Mosquitto. `port` takes the given settings, and the test's own clients come in by another."""

    def __init__(self, folder, settings="allow_anonymous true"):
        self.port, self._own_port = free_port(), free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._folder = folder
        (folder / "mosquitto.conf").write_text(
            f"user root\nper_listener_settings true\npersistence true\npersistence_location {folder}/\n"
            f"listener {self.port} 127.0.0.1\n{settings}\n"
            f"listener {self._own_port} 127.0.0.1\nallow_anonymous true\n"
        )

    @contextmanager
    def up(self):
        command = [program("mosquitto"), "-c", "mosquitto.conf"]
        with running(command, cwd=self._folder, stderr=subprocess.DEVNULL) as process:
            wait_for(lambda: listening(self._own_port))
            yield process

    def publish(self, topic, payload, retain=False):
        command = [program("mosquitto_pub"), *self._address(), "-q", "1", "-t", topic, "-s", *["-r"] * retain]
        subprocess.run(command, input=payload, check=True)

    def throw_off(self, client_id):
        """Come with a client's id. If that client is back at once, it throws this one off in turn."""
        command = [program("mosquitto_pub"), *self._address(), "-i", client_id, "-t", "ready", "-m", "?"]
        subprocess.run(command, check=False)

    @contextmanager
    def subscriber(self, *options):
        """A growing list of everything: topic, payload, QoS and whether it was published as retained."""
        messages, ready = [], threading.Event()
        command = [program("mosquitto_sub"), *self._address(), "-V", "5", "--retain-as-published", "-q", "1"]
        command += ["-t", "#", "-F", "%q %r %x %t", *options]

        def collect(lines):
            for line in lines:
                qos, retained, payload, topic = line.rstrip("\n").split(" ", 3)
                if topic == "ready":
                    ready.set()
                else:
                    messages.append((topic, bytes.fromhex(payload), int(qos), retained == "1"))

        with running(command, stdout=subprocess.PIPE, encoding="utf-8") as process:
            reader = threading.Thread(target=collect, args=[process.stdout])
            reader.start()
            try:
                wait_for(lambda: self.publish("ready", b"?") or ready.wait(0.1))
                yield messages
            finally:
                process.kill()
                reader.join()

    def _address(self):
        return ["-h", "127.0.0.1", "-p", str(self._own_port)]
