"""How soon a fault is readable over Modbus, and what each plant protocol costs in CPU time."""

import argparse
import socket
import struct
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path
from subprocess import DEVNULL

import numpy as np
from msgspec.structs import replace

from ccqnet.edge_runtime.common.status import ChannelStatus
from ccqnet.edge_runtime.common.tags import TAGS
from ccqnet.edge_runtime.daemon.loop import TICK_S
from ccqnet.simulation import SimulatedBearing
from tests.edge_runtime.sinks.plant import Broker, Monitor, healthy, node_peer
from tests.support import CCQNET, free_port, running

RATE = 12000
BLOCK = 240
BEARING_ALARM = 106


def read_registers(link: socket.socket, address: int, count: int) -> tuple[int, ...]:
    link.sendall(struct.pack(">3H2B2H", 1, 0, 6, 1, 3, address, count))
    return struct.unpack(f">{count}H", link.recv(9 + 2 * count, socket.MSG_WAITALL)[9:])


def fault_latency_s(folder: Path, defect: str, seed: int) -> float:
    """From the first faulty sample, streamed in real time, to the register, with default settings."""
    port, bearing, fault_s = free_port(), SimulatedBearing(RATE, seed=seed), 3 + 0.1 * seed
    with socket.create_server(("127.0.0.1", 0)) as sensor:
        (folder / "ccqnet.toml").write_text(
            f"model = 'demo'\n[[source]]\nname = 'rig'\ntype = 'serial'\nformat = 'text'\nrate_hz = {RATE}\n"
            f"port = 'socket://127.0.0.1:{sensor.getsockname()[1]}'\n"
            f"[[sink]]\ntype = 'modbus'\nlisten = '127.0.0.1:{port}'\n"
        )
        sensor.settimeout(60)
        with (
            running([*CCQNET, "run", folder / "ccqnet.toml"], stdout=DEVNULL, stderr=DEVNULL),
            sensor.accept()[0] as stream,
            socket.create_connection(("127.0.0.1", port)) as plc,
        ):
            began, first_faulty = time.monotonic(), round(fault_s * RATE / BLOCK)
            for index in range(first_faulty + 10 * RATE // BLOCK):
                samples = bearing.read(BLOCK, defect if index >= first_faulty else None)
                time.sleep(max(0.0, began + (index + 1) * BLOCK / RATE - time.monotonic()))
                stream.sendall("".join(f"{sample:.5f}\n" for sample in samples).encode())
                if read_registers(plc, BEARING_ALARM, 1) == (1,):
                    return time.monotonic() - began - first_faulty * BLOCK / RATE
    return float("inf")


def wandering(name: str, step: int) -> ChannelStatus:
    """Every measured value differs from step to step."""
    status, drift = healthy(name), step / 1000
    verdict = replace(status.verdict, confidence=drift, fault_evidence=drift, novelty=drift)
    levels = dict.fromkeys(("rms", "peak", "crest_factor", "kurtosis", "velocity_rms_mm_s"), drift)
    return replace(status, verdict=verdict, vibration=replace(status.vibration, **levels), verdict_count=step)


def core_share(folder: Path, channels: int, seconds: float, **table: str) -> float:
    """A client takes every tag. Modbus is read once a second, and the cost includes that client's."""
    names = [f"rig{number}" for number in range(channels)]
    steps = [[wandering(name, step) for name in names] for step in range(round(seconds / TICK_S))]
    with closing(Monitor(folder, names, **table).sink) as sink, ExitStack() as held:
        sink.open()
        sink.probe()
        sink.publish(steps[-1])
        sink.deliver([])
        plc = None
        if table["type"] == "modbus":
            host, port = table["listen"].split(":")
            plc = held.enter_context(socket.create_connection((host, int(port))))
        elif table["type"] == "opcua":
            client = held.enter_context(node_peer("opcua.js", folder / "pki"))
            client(action="connect", url=f"opc.tcp://{table['listen']}")
            client(
                action="watchAll", nodes=[f"ns=2;s=channels/{name}/{tag}" for name in names for tag in TAGS]
            )
            time.sleep(2)
        began, used = time.monotonic(), time.process_time()
        for step, statuses in enumerate(steps):
            sink.publish(statuses)
            if plc and step % round(1 / TICK_S) == 0:
                for block in range(1, channels + 1):
                    read_registers(plc, 100 * block, 100)
            time.sleep(max(0.0, began + (step + 1) * TICK_S - time.monotonic()))
        return (time.process_time() - used) / (time.monotonic() - began)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=9, help="daemon runs, one fault each")
    parser.add_argument("--channels", type=int, default=128)
    parser.add_argument("--seconds", type=float, default=10, help="for each protocol")
    arguments = parser.parse_args()
    latencies = []
    for seed in range(arguments.faults):
        with tempfile.TemporaryDirectory() as name:
            latencies.append(fault_latency_s(Path(name), ("inner", "outer", "ball")[seed % 3], seed))
    if latencies:
        print(f"fault to Modbus register: median {np.median(latencies):.2f} s, worst {max(latencies):.2f} s")
    with tempfile.TemporaryDirectory() as name:
        broker = Broker(Path(name))
        tables = {
            "modbus": {"type": "modbus", "listen": f"127.0.0.1:{free_port()}"},
            "mqtt, json": {"type": "mqtt", "url": broker.url},
            "mqtt, sparkplug": {"type": "mqtt", "url": broker.url, "format": "sparkplug"},
            "opcua": {"type": "opcua", "listen": f"127.0.0.1:{free_port()}"},
        }
        with broker.up():
            for title, table in tables.items():
                share = core_share(Path(name), arguments.channels, arguments.seconds, **table)
                print(f"{title}: {share:.1%} of a core for {arguments.channels} channels")


if __name__ == "__main__":
    main()
