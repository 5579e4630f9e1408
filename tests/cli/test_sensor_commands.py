"""simulate, check and record, as a user runs them."""

import signal
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest

from ccqnet.block import Block
from ccqnet.cli.main import main
from ccqnet.datasets.labelled import read_dataset
from ccqnet.edge_runtime.sources.survey import measure_level
from ccqnet.firmware_bridge.virtual_sensor import Faults, VirtualSensor
from ccqnet.readers import read_recording, write_recording
from ccqnet.simulation import SimulatedBearing
from tests.edge_runtime.sources.rigs import listening, ramp, ramp_reader
from tests.support import CCQNET, ccqnet, refusal, running


@contextmanager
def simulate(*arguments):
    with running([*CCQNET, "simulate", *arguments], stdout=subprocess.PIPE, text=True) as process:
        yield process, process.stdout.readline().strip()


def config(folder, port, more=""):
    path = folder / "rig.toml"
    path.write_text(
        f'model = "demo"\n[[source]]\nname = "rig"\ntype = "serial"\nport = "{port}"\ntimeout_s = 60\n{more}'
    )
    return path


@pytest.mark.parametrize("link", [[], ["--listen", "0"]])
def test_simulate_replays_a_recording_to_its_last_sample_and_ends(link, tmp_path, no_reopening):
    recorded = SimulatedBearing().read(30000)
    write_recording(tmp_path / "a.wav", recorded, 25600, "m/s²")
    with (
        simulate(tmp_path / "a.wav", "--speed", 50, *link) as (process, port),
        listening(port=port) as listener,
    ):
        listener.notice("link_lost", "raised")
        assert process.wait(60) == 0
    assert (listener.blocks[0].rate_hz, listener.blocks[0].unit) == (25600, "m/s²")
    assert np.allclose(listener.samples(), recorded, atol=np.abs(recorded).max() / 30000)


def test_a_simulated_bearing_develops_its_defect_when_told(no_reopening):
    with (
        simulate("--defect", "outer", "--after", 1, "--format", "text", "--speed", 50) as (process, port),
        listening(port=port, format="text", rate_hz=12000) as listener,
    ):
        listener.more(24000)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    bearing = SimulatedBearing()
    expected = np.concatenate([bearing.read(12000), bearing.read(12001, "outer")])
    assert np.allclose(listener.samples()[:24000], expected[1:], atol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--after", "3"], "--defect"),
        (["--listen", "here"], "names no port"),
        (["--link", __file__], "no link to a pty"),
    ],
)
def test_simulate_refuses_what_cannot_work(arguments, words):
    assert words in refusal(ccqnet("simulate", *arguments))


def test_check_shows_rate_level_and_clipping_and_tries_the_sinks(tmp_path):
    def read(count):
        return np.resize(np.float32([3, 1, -1, -3]), count)

    with VirtualSensor(read, 25600, full_scale=2) as sensor:
        path = config(tmp_path, sensor.port, '[[sink]]\ntype = "jsonl"\npath = "alerts.jsonl"\n')
        result = ccqnet("check", path, "--seconds", 2.5)
    assert result.returncode == 0, result.stderr
    assert "source rig: 25600 Hz, measured" in result.stdout
    assert "level 1.58 g RMS, peak 2 g" in result.stdout and "clipping 50.00%" in result.stdout
    assert "sink jsonl: appends to" in result.stdout
    assert "rig: clipped" in result.stderr


def test_check_names_every_failure_in_one_message(tmp_path):
    path = config(tmp_path, "no-such-port", '[[sink]]\ntype = "jsonl"\npath = "rig.toml/alerts.jsonl"\n')
    message = refusal(ccqnet("check", path))
    assert "no-such-port does not exist" in message and "cannot be written" in message


def test_check_opens_a_source_that_has_no_model_or_baseline_yet(tmp_path):
    with VirtualSensor(SimulatedBearing().read, 12000, speed=20) as sensor:
        path = config(tmp_path, sensor.port, 'model = "none"')
        result = ccqnet("check", path, "--seconds", 0.3)
    assert result.returncode == 0 and "rig: level" in result.stdout
    assert result.stderr == "warning: rig: to run, it still needs a model, a baseline or a bearing\n"


def test_check_refuses_a_source_too_slow_for_the_model(tmp_path):
    with VirtualSensor(ramp_reader(), 4000) as sensor:
        assert "4000 Hz" in refusal(ccqnet("check", config(tmp_path, sensor.port), "--seconds", 0.1))


def test_clipping_shows_without_a_stated_range():
    noise = np.random.default_rng(0).normal(size=20000).astype(np.float32)
    levels = [
        measure_level([Block(samples, 12000, 0)])
        for samples in (noise, noise.round(), noise.clip(-1.96, 1.96))
    ]
    assert [level.clipped for level in levels] == [0, 0, pytest.approx(0.05, abs=0.005)]


def test_record_writes_the_chosen_channel_and_builds_a_data_set(tmp_path):
    for label in ("healthy", "inner, small"):
        with VirtualSensor(ramp_reader(2), 26666.5, axes=2, full_scale=32767 / 4096, speed=20) as sensor:
            path, out = (
                config(tmp_path, sensor.port, 'channels = ["x", "y"]'),
                tmp_path / "data" / f"{label}.wav",
            )
            result = ccqnet(
                "record",
                path,
                "--seconds",
                2,
                "--out",
                out,
                "--label",
                label,
                "--channel",
                "rig.y",
                "--rpm",
                1500,
            )
        assert result.returncode == 0, result.stderr
    healthy, inner = read_dataset(tmp_path / "data")
    assert (healthy.label, inner.label, inner.rpm) == ("healthy", "inner, small", 1500)
    recording = inner.read()
    assert (recording.rate_hz, recording.unit) == (26666.5, "g")
    assert np.array_equal(recording.samples, ramp(0, 53333, 2)[:, 1])


def test_record_tries_the_table_first_and_adds_to_it_in_any_letter_case(tmp_path):
    write_recording(tmp_path / "a.wav", SimulatedBearing().read(12000), 12000)
    (tmp_path / "rig.toml").write_text('[[source]]\nname = "rig"\ntype = "file"\npath = "a.wav"\n')
    command = "record", "rig.toml", "--seconds", 0.5, "--out", "b.wav", "--label", "inner"
    (tmp_path / "Dataset.csv").write_text("file,state\na.wav,ok\n")
    assert "no row of headings" in refusal(ccqnet(*command, cwd=tmp_path))
    (tmp_path / "Dataset.csv").write_text("file,label\na.wav,ok\n")
    assert ccqnet(*command, cwd=tmp_path).returncode == 0
    assert [entry.label for entry in read_dataset(tmp_path)] == ["ok", "inner"]


def test_no_recorded_file_spans_a_gap(tmp_path):
    with VirtualSensor(ramp_reader(), 12000, speed=20, faults=Faults(dropout_every_s=1)) as sensor:
        result = ccqnet(
            "record", config(tmp_path, sensor.port), "--seconds", 2.7, "--out", tmp_path / "a.wav"
        )
    assert result.returncode == 0 and "gaps broke the signal" in result.stderr
    files = [read_recording(tmp_path / name).samples for name in ("a.wav", "a-2.wav", "a-3.wav")]
    assert sum(map(len, files)) == 32400
    assert all(np.all(np.round(np.diff(samples) * 4096) % 1000 < 4) for samples in files)


def test_an_interrupted_recording_is_kept(tmp_path):
    with VirtualSensor(ramp_reader(total=400_000), 12000, speed=1000) as sensor:
        command = [
            *CCQNET,
            "record",
            config(tmp_path, sensor.port),
            "--seconds",
            600,
            "--out",
            tmp_path / "a.wav",
        ]
        with running(command) as process:
            assert sensor.finished.wait(60)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0
    assert len(read_recording(tmp_path / "a.wav").samples) > 12000


@pytest.mark.parametrize(
    ("more", "arguments", "words"),
    [
        ("", ["--out", "old.wav"], "exists already"),
        ("", ["--out", "a.csv"], "ends in .wav"),
        ("", ["--out", "old.wav/a.wav"], "cannot be written"),
        ("", ["--out", "a.wav", "--rpm", "1500"], "add --label"),
        ("", ["--out", "a.wav"], "does not exist"),
        ("channels = [0, 1]", ["--out", "a.wav"], "one of: rig.0, rig.1"),
    ],
)
def test_record_refuses_before_it_records(more, arguments, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ccqnet.cli.main._log_to_stderr", lambda: None)
    (tmp_path / "old.wav").write_text("precious")
    assert main(["record", str(config(tmp_path, "no-such-port", more)), "--seconds", "1", *arguments]) == 2
    assert words in capsys.readouterr().err
    assert (tmp_path / "old.wav").read_text() == "precious"
