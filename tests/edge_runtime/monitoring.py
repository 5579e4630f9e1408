"""Recordings, configs and a running daemon, for the tests of the daemon and its commands."""

import json
import threading
from contextlib import contextmanager

import numpy as np

from ccqnet.edge_runtime.common.events import Event
from ccqnet.edge_runtime.daemon.config import load_config
from ccqnet.edge_runtime.daemon.loop import Daemon
from ccqnet.readers import write_recording
from ccqnet.simulation import SimulatedBearing
from tests.patience import PATIENCE_S
from tests.support import wait_for

RATE_HZ = 12000
LOG = '[[sink]]\ntype = "jsonl"\npath = "alerts.jsonl"\n'


def bearing_signal(*phases):
    """The simulated rig through phases of (defect or None, seconds)."""
    bearing = SimulatedBearing()
    return np.concatenate([bearing.read(round(seconds * RATE_HZ), defect) for defect, seconds in phases])


def write_config(folder, signal, *, top='model = "demo"', source="", rest=LOG, name="rig1"):
    """A config with one file source that plays `signal`."""
    write_recording(folder / "rig.wav", signal, RATE_HZ, "g")
    path = folder / "ccqnet.toml"
    table = f'[[source]]\nname = {json.dumps(name)}\ntype = "file"\npath = "rig.wav"'
    path.write_text(f"{top}\n{table}\n{source}\n{rest}", encoding="utf-8")
    return path


def logged(folder, name="alerts.jsonl"):
    path = folder / name
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []


def told(folder):
    return [(event["event"], event["kind"]) for event in logged(folder)]


def replay(config):
    daemon = Daemon(load_config(config))
    daemon.run()
    return daemon


@contextmanager
def monitoring(config, *sinks):
    """A daemon that is turning on a thread of its own. `sinks` make sinks of its sink context."""
    daemon = Daemon(load_config(config))
    for make in sinks:
        daemon.attach(make(daemon.sink_context))
    errors = []

    def run():
        try:
            daemon.run()
        except Exception as error:
            errors.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        wait_for(lambda: daemon.turning or errors)
        yield daemon
    finally:
        daemon.stop()
        thread.join(PATIENCE_S)
    assert not errors
    assert not thread.is_alive()


def an_event(message="Bearing fault.", **fields):
    common = {"time": "2026-01-02T03:04:05.678Z", "channel": "rig1", "event": "raised", "severity": "high"}
    return Event(**common | {"kind": "bearing_fault", "message": message} | fields)
