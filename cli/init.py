"""`ccqnet init`: a commented config that works as it stands."""

import argparse
import json
import os
import shlex
import textwrap
from pathlib import Path

from ccqnet.cli.ports import free_port
from ccqnet.errors import ConfigError
from ccqnet.printable import printable

_PAGE_PORT = 8080
_RECORDING = "simulated.wav"
_HEALTHY_S, _FAULTY_S = 15, 15

_CONFIG = """\
# Try it with `ccqnet check` and start it with `ccqnet run`, each followed by this file's name.
# Paths are relative to this file. docs/configuration.md lists every key.

state_dir = {state_dir}        # the journal, history, saved signals and learnt baselines

[[source]]                 # one such table for each sensor
name = "rig1"
{source}
# machine_class = "medium-rigid"   # alarms when the velocity is in zone C or D of ISO 20816

[alarms]
# on_delay_s = 5           # how long a fault must last; raise it for a machine with rough starts
# latch = true             # an alarm stays until it is acknowledged

[[sink]]                   # one such table for each place that events go to
type = "jsonl"             # or csv, syslog, modbus, opcua, mqtt
path = {log}

[page]                     # the live page, /metrics and /healthz
listen = "127.0.0.1:{page_port}"
# For other computers, listen on 0.0.0.0, and name a file that holds a token of 16 or more characters:
# token_file = "token.txt"
"""

_SIMULATED = f"""\
type = "file"              # or serial, nidaq, mcc172, audio; `ccqnet init --port PORT` writes a serial one
path = "{_RECORDING}"     # SIMULATED: a bearing whose inner race fails after {_HEALTHY_S} s
realtime = true
repeat = true

# What judges the signal: a model, a baseline, a bearing with its speed, or several of these.
model = "demo"             # knows the simulated rig alone; for yours, a file from `ccqnet export`
# baseline_learn_s = 60    # learns the machine's normal from its first minute
bearing = "6205"
rpm = 1797"""

_SERIAL = """\
type = "serial"            # or nidaq, mcc172, audio, file
port = {port}
wait = true                # start even if the sensor is not plugged in yet
# For a sensor that prints one sample a line, in place of sending ccqnet's frames:
# format = "text"
# rate_hz = 12000
# unit = "g"

# What judges the signal: a model, a baseline, a bearing with its speed, or several of these.
baseline_learn_s = 60      # learns the normal from the first minute, so the machine must be healthy then
# model = "rig.onnx"       # from `ccqnet train` and `ccqnet export`
# bearing = "6205"         # with rpm, says where a defect is
# rpm = 1797"""

_AXES = """\
channels = {channels}
one_bearing = true         # they are the axes of one sensor: one alarm and one stage"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        f"Without --port, the config plays a simulated bearing from {_RECORDING}, written beside it."
    )
    parser.add_argument(
        "config",
        nargs="?",
        type=Path,
        default=Path(),
        metavar="CONFIG",
        help="the file to write, or its folder (default: ccqnet.toml)",
    )
    parser.add_argument(
        "--port", help="a serial sensor's port, such as /dev/ttyACM0 or COM3; `ccqnet check` lists them"
    )
    parser.add_argument("--axes", type=int, choices=(1, 2, 3), default=1, help="of the sensor (default: 1)")


def run(arguments: argparse.Namespace) -> None:
    from ccqnet.files import write_atomically

    given: Path = arguments.config
    path = given / "ccqnet.toml" if given.is_dir() or not (given.suffix or given.exists()) else given
    if os.path.lexists(path):
        raise ConfigError(f"{path}: is there already, and is left as it is; give another name")
    if arguments.port is None:
        recording = _RECORDING.replace(".", f"-{arguments.axes}-axes.") if arguments.axes > 1 else _RECORDING
        source = _SIMULATED.replace(_RECORDING, recording)
        axes = _AXES.format(channels=list(range(arguments.axes))) if arguments.axes > 1 else ""
        _write_simulated(path.with_name(recording), arguments.axes)
    elif (port := arguments.port.strip()) and port.isprintable():
        source = _SERIAL.format(port=_quoted(port))
        axes = _AXES.format(channels=json.dumps(list("xyz"[: arguments.axes if arguments.axes > 1 else 3])))
        axes = axes if arguments.axes > 1 else textwrap.indent(axes, "# ")
    else:
        raise ConfigError("--port must name a port, such as /dev/ttyACM0 or COM3; `ccqnet check` lists them")
    page_port = free_port(_PAGE_PORT)
    # Beside another config, it must not inherit that one's alarms and baseline.
    prefix = f"{printable(path.stem)}-" if _has_neighbour(path) else ""
    state_dir, log = _quoted(f"{prefix}state"), _quoted(f"{prefix}alerts.jsonl")
    source = f"{source}\n\n{axes}".rstrip()
    write_atomically(path, _CONFIG.format(source=source, page_port=page_port, state_dir=state_dir, log=log))
    typed = printable(f'"{path}"' if os.name == "nt" else shlex.quote(str(path)))
    print(
        f"Wrote {typed}{'' if arguments.port else ', which plays a simulated bearing'}. Next:\n"
        f"    ccqnet check {typed}\n"
        f"    ccqnet run {typed}\n"
        f"Then open http://127.0.0.1:{page_port}/"
    )


def _has_neighbour(config: Path) -> bool:
    others = (other for other in config.parent.glob("*.toml") if other.name != "pyproject.toml")
    return config.with_name("state").exists() or any(others)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _write_simulated(path: Path, axes: int) -> None:
    from ccqnet.card import RATE_HZ
    from ccqnet.firmware_bridge.signals import bearing_signal, together
    from ccqnet.readers import write_recording

    if not path.exists():
        signal = together([bearing_signal(RATE_HZ, 1797, seed, "inner", _HEALTHY_S) for seed in range(axes)])
        write_recording(path, signal.read(0, round((_HEALTHY_S + _FAULTY_S) * RATE_HZ)), RATE_HZ, "g")
