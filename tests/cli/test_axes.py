"""The commands that set a sensor up, on all its axes at once."""

import subprocess

import numpy as np

from ccqnet.cli.main import main
from ccqnet.edge_runtime.daemon.config import load_config
from ccqnet.readers import read_recording, write_recording
from tests.support import PATIENT_CCQNET, running


def test_what_simulate_plays_on_three_axes_is_recorded_through_inits_config(tmp_path):
    signal = np.random.default_rng(0).normal(0, [1, 0.5, 0.1], (12000, 3))
    write_recording(tmp_path / "in.wav", signal, 12000, "g")
    command = [*PATIENT_CCQNET, "simulate", tmp_path / "in.wav", "--speed", "10", "--repeat"]
    with running(command, stdout=subprocess.PIPE, text=True) as sensor:
        assert main(["init", str(tmp_path), "--axes", "3", "--port", sensor.stdout.readline().strip()]) == 0
        assert (
            main(
                [
                    "record",
                    str(tmp_path / "ccqnet.toml"),
                    "--seconds",
                    "1",
                    "--out",
                    str(tmp_path / "out.wav"),
                ]
            )
            == 0
        )
    recorded = np.stack([read_recording(tmp_path / "out.wav", channel=n).samples for n in range(3)], axis=1)
    np.testing.assert_allclose(recorded, signal, atol=2e-4)


def test_init_simulates_one_bearing_of_three_axes(tmp_path):
    assert main(["init", str(tmp_path), "--axes", "3"]) == 0
    assert load_config(tmp_path / "ccqnet.toml").sources[0].bearings == {
        "rig1": ("rig1.0", "rig1.1", "rig1.2")
    }
    assert main(["check", str(tmp_path / "ccqnet.toml"), "--seconds", "0.3"]) == 0
