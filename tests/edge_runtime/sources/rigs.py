"""What the tests of sources share: a known signal, a pty to write to, and a reader of an acquisition."""

import os
import struct
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ccqnet.block import Block
from ccqnet.edge_runtime.common.settings import parse_table
from ccqnet.edge_runtime.sources import source_class
from ccqnet.edge_runtime.sources.acquisition import Acquisition
from tests.support import wait_for


def ramp(start, count, axes=1):
    """A sawtooth [count, axes] that tells each sample's index modulo 1000, and its axis."""
    return ((np.arange(start, start + count)[:, None] % 1000 + 1000 * np.arange(axes)) / 4096).astype(
        np.float32
    )


def ramp_reader(axes=1, total=10**12):
    position = 0

    def read(count):
        nonlocal position
        count = min(count, total - position)
        position += count
        return ramp(position - count, count, axes)

    return read


def make_source(**table):
    backend = source_class(table.setdefault("type", "serial"))
    return backend(*parse_table({"name": "rig", **table}, "test", Path.cwd(), backend.settings_type))


class Listener:
    def __init__(self, acquisition):
        self.acquisition, self.blocks, self.notices = acquisition, [], []

    def until(self, condition):
        def poll():
            for item in self.acquisition.drain():
                (self.blocks if isinstance(item, Block) else self.notices).append(item)
            return condition()

        return wait_for(poll)

    def samples(self, channel=0):
        return np.concatenate([[], *(block.samples for block in self.blocks if block.channel == channel)])

    def more(self, count):
        wanted = len(self.samples()) + count
        self.until(lambda: len(self.samples()) >= wanted)

    def notice(self, kind, event="noted"):
        return self.until(lambda: [n for n in self.notices if (n.kind, n.event) == (kind, event)])[0]


@contextmanager
def listening(source=None, buffer_s=60, **table):
    if source is None:
        patience = {} if table.get("type") == "file" else {"timeout_s": 60}
        source = make_source(**patience | table)
    acquisition = Acquisition(source, threading.Event(), buffer_s=buffer_s)
    acquisition.start()
    try:
        yield Listener(acquisition)
    finally:
        acquisition.stop()
        wait_for(acquisition._left.is_set)


@contextmanager
def pty():
    """The sensor's end as a file, and the port's name."""
    import tty

    master, slave = os.openpty()
    tty.setraw(slave)
    with os.fdopen(master, "wb") as sensor, os.fdopen(slave, "rb"):
        yield sensor, os.ttyname(slave)


def send(sensor, data):
    sensor.write(data)
    sensor.flush()


def send_ahead(sensor, port, data):
    """Return once a reader would get all of it in one read. The kernel passes it on in its own time."""
    import fcntl
    import termios

    send(sensor, data)
    reader = os.open(port, os.O_RDONLY | os.O_NOCTTY)
    try:
        wait_for(lambda: struct.unpack("i", fcntl.ioctl(reader, termios.FIONREAD, bytes(4))) == (len(data),))
    finally:
        os.close(reader)
