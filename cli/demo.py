"""`ccqnet demo`: the real daemon, on a real serial link to a simulated bearing that wears out."""

import argparse
import logging
import shutil
import sys
import tempfile
import threading
from pathlib import Path
from typing import TYPE_CHECKING

from ccqnet.bearing import DEFECTS
from ccqnet.card import RATE_HZ
from ccqnet.cli import options
from ccqnet.cli.ports import free_port
from ccqnet.cli.signals import stop_on_signals
from ccqnet.errors import CcqnetError, ConfigError
from ccqnet.simulation import FAULTS, Fault, SimulatedBearing

if TYPE_CHECKING:
    from ccqnet.block import Samples

_CHANNEL = "simulated rig"
_SHORTEST_S = 3
# A life fills the run, up to this long. In a shorter run than the shortest life, the fault is sudden.
_SHORTEST_LIFE_S, _LONGEST_LIFE_S = 40.0, 60.0
_LEARN_S = 10.0

_CONFIG = """\
{model}

[[source]]
name = "{channel}"
type = "serial"
port = "{port}"
bearing = "6205"
rpm = {rpm:g}
{baseline}
timeout_s = 60  # this sensor pauses whenever the computer does

[[sink]]
type = "jsonl"
path = "alerts.jsonl"

[page]
listen = "127.0.0.1:{page_port}"
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seconds", type=options.positive, default=60, metavar="N", help="how long to run (default: 60)"
    )
    parser.add_argument("--defect", choices=FAULTS, default="inner", help="what goes wrong (default: inner)")


def _between(share: float, start: float, end: float) -> float:
    return min(max((share - start) / (end - start), 0.0), 1.0)


def course(now_s: float, seconds: float, defect: Fault) -> tuple[float, float]:
    """The gain on all vibration, and the fault's severity, which is 0 before it begins."""
    if defect not in DEFECTS:
        return 1.0, _between(now_s, _LEARN_S + 4, _LEARN_S + 6)
    if seconds < _SHORTEST_LIFE_S:
        onset_s = min(0.4 * seconds, _LEARN_S + 2)
        return 1.0, 0.4 + 0.6 * _between(now_s, onset_s, onset_s + 1) if now_s >= onset_s else 0.0
    share = (now_s - _LEARN_S) / (min(seconds, _LONGEST_LIFE_S) - _LEARN_S)
    # The races roughen, then a spall appears and spreads.
    gain = 1.55 ** _between(share, 0.08, 0.2)
    return gain, 0.3 * 6 ** _between(share, 0.34, 1.0) if share >= 0.34 else 0.0


def run(arguments: argparse.Namespace) -> None:
    seconds, defect = arguments.seconds, arguments.defect
    # The demo's model knows three defects. The shaft's faults are named against a baseline.
    modelled = defect in ("inner", "outer", "ball")
    if seconds < (shortest_s := _SHORTEST_S if modelled else 2 * _LEARN_S):
        raise ConfigError(f"--seconds {seconds:g} is too short for an alarm; give {shortest_s:g} or more")
    from ccqnet.cli.demo_screen import DemoScreen
    from ccqnet.edge_runtime.daemon.config import load_config
    from ccqnet.edge_runtime.daemon.loop import Daemon
    from ccqnet.edge_runtime.page.past import Past
    from ccqnet.files import write_atomically
    from ccqnet.firmware_bridge.virtual_sensor import VirtualSensor

    bearing = SimulatedBearing(RATE_HZ, seed=1)

    def read(count: int) -> "Samples":
        now_s = sensor.played / RATE_HZ
        # By what the daemon has read: after a pause of the computer, the sensor is seconds ahead of it.
        heard = daemon.signal(_CHANNEL, 0.01) if now_s >= seconds else None
        if heard and heard.first_index >= seconds * RATE_HZ:
            daemon.stop()
        gain, severity = course(now_s, seconds, defect)
        return gain * bearing.read(count, defect if severity else None, severity)

    def stop_when_the_sensor_breaks() -> None:
        sensor.finished.wait()
        daemon.stop()

    # A new folder each time: in an old one, the last run's alarm would still stand.
    folder = Path(tempfile.mkdtemp(prefix="ccqnet-demo-"))
    with VirtualSensor(read, RATE_HZ) as sensor:
        page_port = free_port()
        config = _CONFIG.format(
            model='model = "demo"' if modelled else "",
            channel=_CHANNEL,
            port=sensor.port,
            rpm=bearing.rpm,
            baseline="" if defect in DEFECTS else f"baseline_learn_s = {_LEARN_S:g}",
            page_port=page_port,
        )
        (folder / "ccqnet.toml").write_text(config)
        daemon = Daemon(load_config(folder / "ccqnet.toml"))
        stop_on_signals(daemon.stop)
        threading.Thread(target=stop_when_the_sensor_breaks, daemon=True).start()
        print(
            f"The signal is SIMULATED: a 6205 bearing at {bearing.rpm:g} rpm, {_story(seconds, defect)}.\n"
            f"All else is real: the serial link ({sensor.port}), the daemon and its log.\n"
            f"Watch it in a browser: http://127.0.0.1:{page_port}/"
            f"  (for longer: {_command()} demo --seconds 600)",
            flush=True,
        )
        logging.getLogger("ccqnet").setLevel(logging.WARNING)  # the daemon would say that again
        screen = DemoScreen(daemon.sink_context)
        daemon.attach(screen)
        daemon.run()
    if sensor.error:
        raise CcqnetError(f"the virtual sensor failed: {sensor.error}")
    status = screen.last_heard or daemon.statuses()[0]
    write_atomically(folder / "report.html", Past(daemon, daemon.config.state_dir).report(status))
    print(
        "\nNext, on recordings of your own (no training needed):\n"
        f"    {_command()} diagnose your.wav --rpm 1797 --bearing 6205\n"
        f"    {_command()} trend your-folder --interval 1d --rpm 1797 --report report.html\n\n"
        f"The alert log: {folder / 'alerts.jsonl'}\n"
        f"The report, to open in a browser: {folder / 'report.html'}"
    )


def _story(seconds: float, defect: Fault) -> str:
    from ccqnet.edge_runtime.judges.diagnosis.finding import PLACES

    place = next((PLACES[each] for each in DEFECTS if each == defect), None)
    if place is None:
        return f"on a rig that develops {'poor ' * (defect == 'lubrication')}{defect}"
    if seconds < _SHORTEST_LIFE_S:
        return f"whose {place} suddenly fails"
    return f"through a whole life in {min(seconds, _LONGEST_LIFE_S):g} s, until its {place} fails"


def _command() -> str:
    """As the user must type it: `make demo` leaves its virtual environment off the PATH."""
    return "ccqnet" if shutil.which("ccqnet") or sys.argv[0].endswith(".py") else sys.argv[0]
