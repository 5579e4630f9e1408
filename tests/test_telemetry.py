"""The product contacts no one. onnxruntime would, and would keep a device id in the home folder for it."""

import os
import subprocess
import sys

import pytest

from ccqnet import write_recording
from ccqnet.simulation import SimulatedBearing

WAYS_IN = {
    "command": ["-m", "ccqnet.cli", "classify", "rig.wav", "--model", "demo"],
    "api": ["-c", "from ccqnet.edge_runtime import diagnose; diagnose('rig.wav', rpm=1797, bearing=6205)"],
    "export": ["-c", "from ccqnet.export import export_model"],
}


def run(arguments, folder, **variables):
    home = folder / "home"
    home.mkdir()
    left_out = ("CI", "ORT_DISABLE_TELEMETRY", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME")
    environment = {name: value for name, value in os.environ.items() if name not in left_out}
    environment |= {"HOME": str(home), "USERPROFILE": str(home), **variables}
    done = subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout, list(home.rglob("*"))


@pytest.mark.parametrize("way", WAYS_IN)
def test_a_run_leaves_nothing_in_the_home_folder(way, tmp_path):
    write_recording(tmp_path / "rig.wav", SimulatedBearing().read(24000), 12000)
    assert run(WAYS_IN[way], tmp_path)[1] == []


def test_the_users_own_setting_stands(tmp_path):
    shown = "import os, ccqnet; print(os.environ['ORT_DISABLE_TELEMETRY'])"
    assert run(["-c", shown], tmp_path, ORT_DISABLE_TELEMETRY="0")[0].strip() == b"0"
