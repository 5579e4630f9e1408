"""`ccqnet demo`: the real daemon, on a real serial link to a simulated bearing that fails."""

import argparse
import logging
import shutil
import sys
import tempfile
import threading
from pathlib import Path
from typing import TYPE_CHECKING

from ccqnet.card import RATE_HZ
from ccqnet.cli import options
from ccqnet.cli.ports import free_port
from ccqnet.cli.signals import stop_on_signals
from ccqnet.errors import CcqnetError, ConfigError

if TYPE_CHECKING:
    from ccqnet.block import Samples

_SHORTEST_S = 3
_LONGEST_HEALTH_S = 12.0
_GROWTH_S = 1.0

_CONFIG = """\
model = "demo"

[[source]]
name = "simulated rig"
type = "serial"
port = "{port}"
bearing = "6205"
rpm = {rpm:g}
timeout_s = 60  # this sensor pauses whenever the computer does

[[sink]]
type = "jsonl"
path = "alerts.jsonl"

[page]
listen = "127.0.0.1:{page_port}"
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seconds", type=options.positive, default=30, metavar="N", help="how long to run (default: 30)"
    )


def run(arguments: argparse.Namespace) -> None:
    if arguments.seconds < _SHORTEST_S:
        raise ConfigError(
            f"--seconds {arguments.seconds:g} is too short for an alarm; give {_SHORTEST_S} or more"
        )
    from ccqnet.cli.demo_screen import DemoScreen
    from ccqnet.edge_runtime.daemon.config import load_config
    from ccqnet.edge_runtime.daemon.loop import Daemon
    from ccqnet.firmware_bridge.virtual_sensor import VirtualSensor
    from ccqnet.simulation import SimulatedBearing

    bearing = SimulatedBearing(RATE_HZ, seed=1)
    onset_s = min(0.4 * arguments.seconds, _LONGEST_HEALTH_S)

    def read(count: int) -> "Samples":
        now_s = sensor.played / RATE_HZ
        # By what the daemon has read: after a pause of the computer, the sensor is seconds ahead of it.
        heard = daemon.signal("simulated rig", 0.01) if now_s >= arguments.seconds else None
        if heard and heard.first_index >= arguments.seconds * RATE_HZ:
            daemon.stop()
        severity = min(0.4 + 0.6 * (now_s - onset_s) / _GROWTH_S, 1.0)
        return bearing.read(count, "inner", severity) if now_s >= onset_s else bearing.read(count)

    def stop_when_the_sensor_breaks() -> None:
        sensor.finished.wait()
        daemon.stop()

    # A new folder each time: in an old one, the last run's alarm would still stand.
    folder = Path(tempfile.mkdtemp(prefix="ccqnet-demo-"))
    with VirtualSensor(read, RATE_HZ) as sensor:
        page_port = free_port()
        config = _CONFIG.format(port=sensor.port, rpm=bearing.rpm, page_port=page_port)
        (folder / "ccqnet.toml").write_text(config)
        daemon = Daemon(load_config(folder / "ccqnet.toml"))
        stop_on_signals(daemon.stop)
        threading.Thread(target=stop_when_the_sensor_breaks, daemon=True).start()
        print(
            f"The signal is SIMULATED: a 6205 bearing at {bearing.rpm:g} rpm, whose inner race fails after "
            f"{onset_s:g} s.\nAll else is real: the serial link ({sensor.port}), the daemon and its log.\n"
            f"Watch it in a browser: http://127.0.0.1:{page_port}/"
            f"  (for longer: {_command()} demo --seconds 600)",
            flush=True,
        )
        logging.getLogger("ccqnet").setLevel(logging.WARNING)  # the daemon would say that again
        daemon.attach(DemoScreen(daemon.sink_context))
        daemon.run()
    if sensor.error:
        raise CcqnetError(f"the virtual sensor failed: {sensor.error}")
    print(
        f"\nThe alert log: {folder / 'alerts.jsonl'}\n"
        "Next, on a recording of your own (no training needed):\n"
        f"    {_command()} diagnose your.wav --rpm 1797 --bearing 6205"
    )


def _command() -> str:
    """As the user must type it: `make demo` leaves its virtual environment off the PATH."""
    return "ccqnet" if shutil.which("ccqnet") or sys.argv[0].endswith(".py") else sys.argv[0]
