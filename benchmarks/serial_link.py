"""Carries a virtual sensor over real ptys in real time, checks every sample, and measures what reading costs.

python -m benchmarks.serial_link                      3 axes at 26.667 kHz for ten minutes
python -m benchmarks.serial_link --seconds 30 --axes 1 --rate 12000 --format text --sources 128
"""

import argparse
import multiprocessing
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from multiprocessing.connection import Connection

import numpy as np

from ccqnet.block import Block, Samples
from ccqnet.edge_runtime.sources.acquisition import Acquisition
from ccqnet.edge_runtime.sources.serial import SerialSettings, SerialSource
from ccqnet.firmware_bridge.virtual_sensor import VirtualSensor

PERIOD = 30011
PATTERN = np.random.default_rng(0).integers(-32767, 32768, (PERIOD, 8)).astype(np.float32)


def pattern_reader(axes: int, total: int) -> Callable[[int], Samples]:
    position = 0

    def read(count: int) -> Samples:
        nonlocal position
        rows = np.arange(position, min(position + count, total)) % PERIOD
        position += len(rows)
        return PATTERN[rows, :axes]

    return read


def play(arguments: argparse.Namespace, total: int, pipe: Connection) -> None:
    """In a process of its own, so that its work does not count as the reader's."""
    with ExitStack() as stack:
        options = {"axes": arguments.axes, "full_scale": 32767, "format": arguments.format}
        sensors = [
            stack.enter_context(
                VirtualSensor(pattern_reader(arguments.axes, total), arguments.rate, **options)
            )
            for _ in range(arguments.sources)
        ]
        pipe.send([sensor.port for sensor in sensors])
        pipe.recv()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--rate", type=float, default=26667)
    parser.add_argument("--axes", type=int, default=3, choices=range(1, 9))
    parser.add_argument("--format", choices=("frames", "text"), default="frames")
    parser.add_argument("--sources", type=int, default=1)
    arguments = parser.parse_args()

    total = round(arguments.seconds * arguments.rate)
    skipped = int(arguments.format == "text")  # the first line
    ours, theirs = multiprocessing.Pipe()
    player = multiprocessing.Process(target=play, args=(arguments, total, theirs), daemon=True)
    player.start()
    keys = {"format": arguments.format, "rate_hz": arguments.rate, "channels": tuple(range(arguments.axes))}
    acquisitions = [
        Acquisition(
            SerialSource(SerialSettings(name=port, type="serial", port=port, **keys)), threading.Event()
        )
        for port in ours.recv()
    ]
    for acquisition in acquisitions:
        acquisition.start()

    sent = (total - skipped) * arguments.axes * arguments.sources
    right = 0
    began, cpu_before = time.monotonic(), time.process_time() - time.thread_time()
    while right < sent and time.monotonic() - began < arguments.seconds + 10:
        time.sleep(0.25)
        for item in (item for acquisition in acquisitions for item in acquisition.drain()):
            if isinstance(item, Block):
                rows = (skipped + item.first_index + np.arange(len(item.samples))) % PERIOD
                right += int(np.count_nonzero(item.samples == PATTERN[rows, item.channel]))
            else:
                print(f"{item.kind}: {item.message}", file=sys.stderr)
    share = (time.process_time() - time.thread_time() - cpu_before) / arguments.seconds
    for wait in (False, True):
        for acquisition in acquisitions:
            acquisition.stop(wait=wait)
    ours.send("stop")
    player.join()

    print(f"{arguments.sources} x {arguments.axes} axes at {arguments.rate:g} Hz as {arguments.format}")
    print(f"values sent in {arguments.seconds:g} s: {sent}, lost or wrong: {sent - right}")
    print(f"reading took {share:.2%} of a core")
    return int(right != sent)


if __name__ == "__main__":
    sys.exit(main())
