"""The whole daemon on one core: serial links in real time, and a day of signal at full speed. Linux only."""

import json
import resource
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ccqnet.card import HOP, RATE_HZ
from ccqnet.edge_runtime import learn_baseline
from ccqnet.firmware_bridge.outlets import PtyOutlet
from ccqnet.firmware_bridge.protocol import Descriptor, FrameEncoder
from ccqnet.readers import write_recording
from ccqnet.simulation import SimulatedBearing

PROBE = [sys.executable, "-m", "benchmarks.speed.probe"]
_RAW_SAMPLES = 240  # a write
_SCALE = 16 / 32767
_LOG = '[[sink]]\ntype = "jsonl"\npath = "alerts.jsonl"\n'
_LOSSES = ("overload", "data_gap", "link_lost")


class Hall(NamedTuple):
    """Serial channels of 12 kHz, each on a pty of its own, with a model, health and a log."""

    channels: int
    raw: bool = True  # int16 as it comes, or frames
    judges: bool = False  # a baseline, the bearing and the page too, as the guide sets a rig up
    modbus: bool = False

    def __str__(self) -> str:
        extras = ", baseline, diagnosis, page" * self.judges + ", Modbus" * self.modbus
        return f"{self.channels}, {'raw' if self.raw else 'frames'}: model{extras}"


class Cost(NamedTuple):
    share: float  # of one core
    resident_mb: float
    first_verdict_s: float
    p99_s: float
    losses: int


HALLS = (
    Hall(48, judges=True),
    Hall(200, judges=True),
    Hall(128),
    Hall(500),
    *(Hall(n, False, False, n > 1) for n in (1, 12, 128)),
)


def _probe(folder: Path, config: str, signal_s: float, warm_up_s: float = 3.0) -> dict:
    (folder / "ccqnet.toml").write_text(f'model = "demo"\n{config}{_LOG}')
    command = [*PROBE, str(folder / "ccqnet.toml"), str(signal_s), str(warm_up_s)]
    started = time.monotonic()
    result = subprocess.run(command, capture_output=True, text=True, timeout=60 + 2 * signal_s, check=False)
    if result.returncode:
        raise SystemExit(result.stderr)
    log = folder / "alerts.jsonl"
    events = [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []
    return json.loads(result.stdout.splitlines()[-1]) | {"started": started, "events": events}


def _play(
    outlets: list[PtyOutlet],
    sent_at: list[float],
    stop: threading.Event,
    count: int,
    encode: Callable[[np.ndarray], bytes],
) -> None:
    """The same `count` samples at a time to every port, in real time, once the daemon has opened them all."""
    bearing = SimulatedBearing()
    while not all(outlet.has_reader() for outlet in outlets) and not stop.wait(0.01):
        pass
    began = time.monotonic()
    while True:
        data = encode(np.rint(bearing.read(count) / _SCALE).astype("<i2")[:, None])
        if stop.wait(began + (len(sent_at) + 1) * count / RATE_HZ - time.monotonic()):
            return
        for outlet in outlets:
            outlet.write(data, 0)  # what a full port does not take is lost
        sent_at.append(time.monotonic())


def _free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as free:
        return f"127.0.0.1:{free.getsockname()[1]}"


def _config(hall: Hall, ports: list[str], folder: Path) -> str:
    keys = (
        f'format = "raw"\nsample_type = "int16"\nrate_hz = {RATE_HZ}\nscale = {_SCALE}\nunit = "g"\n'
        * hall.raw
    )
    tables = f'[[sink]]\ntype = "modbus"\nlisten = "{_free_address()}"\n' * hall.modbus
    if hall.judges:
        healthy = SimulatedBearing(seed=1).read(round(30 * RATE_HZ))
        learn_baseline(healthy, folder / "baseline.json", rate_hz=RATE_HZ, unit="g", model="demo")
        keys += 'baseline = "baseline.json"\nbearing = "6205"\nrpm = 1797\n'
        tables += f'[page]\nlisten = "{_free_address()}"\n'
    named = zip([*range(1, len(ports)), "last"], ports, strict=True)
    return (
        "".join(f'[[source]]\nname = "{n}"\ntype = "serial"\nport = "{port}"\n{keys}' for n, port in named)
        + tables
    )


def cost_of(hall: Hall, seconds: float, warm_up_s: float) -> Cost:
    encoder = FrameEncoder(Descriptor(rate_hz=RATE_HZ, axes=1, scale=_SCALE, range_counts=32767, unit="g"))
    count, encode = (
        (_RAW_SAMPLES, np.ndarray.tobytes) if hall.raw else (encoder.samples_per_frame, encoder.encode)
    )
    outlets, sent_at, stop = [PtyOutlet() for _ in range(hall.channels)], [], threading.Event()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        for outlet in outlets:
            outlet.plug()
            stack.callback(outlet.unplug)
        config = _config(hall, [outlet.port for outlet in outlets], folder)
        sensor = threading.Thread(target=_play, args=(outlets, sent_at, stop, count, encode))
        sensor.start()
        stack.callback(sensor.join)
        stack.callback(stop.set)
        notes = _probe(folder, config, warm_up_s + seconds, warm_up_s)
    (cpu_from, from_s), (cpu_to, to_s) = notes["cpu"]
    delays = [
        at - sent_at[(round(end_s * RATE_HZ) - 1) // count]
        for end_s, at in notes["arrivals"]
        if end_s >= from_s
    ]
    return Cost(
        (cpu_to - cpu_from) / (to_s - from_s),
        max(notes["resident_mb"]),
        notes["arrivals"][0][1] - notes["started"],
        float(np.percentile(delays, 99)),
        sum(event["kind"] in _LOSSES for event in notes["events"]),
    )


def report_live(quick: bool) -> None:
    """The plain export is timed before and after each daemon. Raw samples that are lost show in the delay."""
    from benchmarks.speed.graphs import PLAIN, plain, seconds_per_verdict

    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    yardstick = {PLAIN: plain()}
    print(
        "| serial channels | of one core | µs a verdict | against the plain export | resident, MB "
        "| first verdict, s | sample to verdict, p99, ms | gaps and overloads |\n" + "|---" * 8 + "|"
    )
    for hall in HALLS:
        before_s = seconds_per_verdict(yardstick, 31)[PLAIN]
        cost = cost_of(hall, 6 if quick else 20, 4 if quick else 12)
        plain_s = (before_s + seconds_per_verdict(yardstick, 31)[PLAIN]) / 2
        verdict_s = cost.share / hall.channels * HOP / RATE_HZ
        behind = cost.losses or cost.p99_s > 2  # so it gave fewer verdicts than the signal holds
        speed = "falls behind |" if behind else f"{verdict_s * 1e6:,.0f} | {plain_s / verdict_s:.1f} ×"
        print(
            f"| {hall} | {cost.share:.1%} | {speed} "
            f"| {cost.resident_mb:.0f} | {cost.first_verdict_s:.2f} | {1000 * cost.p99_s:.1f} "
            f"| {cost.losses} |",
            flush=True,
        )


def report_day(quick: bool) -> None:
    hours = 1 if quick else 24
    bearing, half = SimulatedBearing(), round(150 * RATE_HZ)
    with tempfile.TemporaryDirectory() as folder:
        # The damage stays in alarm. A sensor fault comes and goes, to keep journal and saved signals at work.
        samples = np.concatenate([bearing.read(half), bearing.read(half, "inner")])
        samples[half // 2 : half // 2 + round(10 * RATE_HZ)] = 0
        write_recording(Path(folder, "loop.wav"), samples, RATE_HZ, "g")
        source = '[[source]]\nname = "last"\ntype = "file"\npath = "loop.wav"\nrepeat = true\n'
        source += "alarms.chatter_delay_s = 0\n"  # or the fourth alarm would stand for the rest of the day
        notes = _probe(Path(folder), source, 3600 * hours)
    resident = notes["resident_mb"]
    marks = [len(resident) * n // 4 for n in range(1, 5)]
    print(f"| hours of signal | {' | '.join(f'{hours * n / len(resident):g}' for n in [1, *marks])} |")
    print("|---" * 6 + "|")
    print(f"| resident, MB | {' | '.join(f'{resident[n - 1]:.1f}' for n in [1, *marks])} |")
    print(f"\n{len(notes['events'])} events; {notes['cpu'][1][0]:.0f} s of CPU.")
