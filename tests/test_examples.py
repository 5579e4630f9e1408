import re
import subprocess
import sys

import pytest

from ccqnet.edge_runtime.daemon.config import load_config
from ccqnet.edge_runtime.daemon.loading import build_assessor, load_classifiers
from ccqnet.firmware_bridge.virtual_sensor import VirtualSensor
from ccqnet.simulation import SimulatedBearing
from tests.edge_runtime.monitoring import monitoring
from tests.edge_runtime.page.served import Client
from tests.support import ROOT, program

EXAMPLES = ROOT / "examples"


@pytest.mark.parametrize("name", ["serial-to-log", "nidaq-to-modbus", "rigs-to-mqtt"])
def test_an_example_has_all_that_a_daemon_needs(tmp_path, name):
    path, text = tmp_path / "ccqnet.toml", (EXAMPLES / f"{name}.toml").read_text()
    path.write_text(text)
    config = load_config(path)
    classifiers = load_classifiers(config)
    for source in config.sources:
        for channel in source.channels.values():
            build_assessor(config, source, channel, classifiers[source.settings.name])
    for sink in config.sinks:
        assert set(getattr(sink, "channels", None) or ()) <= set(config.channels)
    path.write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", text).replace('"mqtt://', '"mqtts://'))
    assert load_config(path).channels == config.channels


def test_the_serial_example_runs_once_it_has_a_port(tmp_path):
    client, config = Client(), tmp_path / "ccqnet.toml"
    with VirtualSensor(SimulatedBearing().read, 12000, speed=40) as sensor:
        text = (EXAMPLES / "serial-to-log.toml").read_text()
        config.write_text(text.replace("/dev/ttyACM0", sensor.port).replace("8080", str(client.port)))
        with monitoring(config):
            assert client.channel("Healthy")["tags"]["departure"] < 1


def test_systemd_finds_no_fault_in_the_unit_and_rates_it_well_hardened(tmp_path):
    analyze, unit = program("systemd-analyze"), tmp_path / "ccqnet.service"
    # systemd wants the program to be there.
    unit.write_text(
        (EXAMPLES / unit.name).read_text().replace("/opt/ccqnet/bin/ccqnet", f'"{sys.executable}"')
    )
    verified = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
    assert verified.returncode == 0, verified.stderr
    assert unit.name not in verified.stderr
    # The threshold is ten times the exposure, on a scale where a plain service has 9.6.
    rated = subprocess.run(
        [analyze, "security", "--offline=true", "--threshold=25", unit], capture_output=True
    )
    assert rated.returncode == 0, rated.stdout
