import os
import select
import shutil
import socket
import sys
import threading
import time
from contextlib import ExitStack, suppress
from datetime import datetime

import numpy as np
import pytest

from ccqnet.dsp.resample import resample
from ccqnet.edge_runtime.daemon import channel as channel_module
from ccqnet.edge_runtime.daemon import loop as daemon_module
from ccqnet.edge_runtime.judges.classifier import find_model
from ccqnet.edge_runtime.pipeline.pipeline import Pipeline
from ccqnet.edge_runtime.sinks import delivery
from ccqnet.edge_runtime.sinks.base import Sink, SinkSettings
from ccqnet.edge_runtime.sources.serial import SerialSource
from ccqnet.errors import CcqnetError
from ccqnet.firmware_bridge.virtual_sensor import VirtualSensor
from ccqnet.readers import read_recording
from ccqnet.simulation import SimulatedBearing
from tests.edge_runtime.monitoring import LOG, bearing_signal, logged, monitoring, replay, told, write_config
from tests.patience import PATIENCE_S
from tests.support import shared, wait_for

RAISED, CLEARED = ("raised", "bearing_fault"), ("cleared", "bearing_fault")
ENDLESS = "repeat = true\nrealtime = true"
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's pipes and /dev/full")


def verdict_count(daemon):
    return daemon.statuses()[0].verdict_count


def assert_it_turns(daemon):
    before = verdict_count(daemon)
    wait_for(lambda: verdict_count(daemon) > before + 3)


def serial_config(folder, port, source="", model="demo"):
    path = folder / "ccqnet.toml"
    table = f'[[source]]\nname = "rig1"\ntype = "serial"\nport = "{port}"\ntimeout_s = 600'
    path.write_text(f'model = "{model}"\n{table}\n{source}\n{LOG}')
    return path


def test_a_fault_raises_one_alarm_within_two_seconds_and_saves_its_signal(tmp_path):
    signal = bearing_signal((None, 7), ("outer", 6))
    replay(write_config(tmp_path, signal))
    (event,) = logged(tmp_path)
    expected = {"schema": 1, "channel": "rig1", "event": "raised", "kind": "bearing_fault", "label": "outer"}
    assert (expected | {"severity": "high", "model": "demo"}).items() <= event.items()
    saved = read_recording(event["recording"]).samples
    start = signal.tobytes().index(saved.tobytes()) // 4
    assert len(saved) == 8 * 12000
    assert 7 < start / 12000 + 5 < 8.5  # the alarm is 5 s into what was saved


def test_a_healthy_machine_with_one_knock_gives_no_event(tmp_path):
    signal = bearing_signal((None, 8))
    signal[48000:48300] += 40 * np.exp(-np.arange(300) / 60) * np.sin(np.arange(300) * 1.7)
    (status,) = replay(write_config(tmp_path, signal)).statuses()
    assert (logged(tmp_path), status.verdict_count) == ([], (8 * 12000 - 2048) // 512 + 1)


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_a_sensor_that_dies_clears_nothing(tmp_path, value):
    signal = np.concatenate([bearing_signal(("inner", 2)), np.full(10 * 12000, value, np.float32)])
    replay(write_config(tmp_path, signal))
    assert told(tmp_path) == [RAISED, ("raised", "sensor_fault")]


def test_a_stop_is_noted_in_its_place_among_the_alarms(tmp_path):
    standstill = np.random.default_rng(0).normal(0, 0.001, 36000).astype(np.float32)
    replay(write_config(tmp_path, np.concatenate([standstill, bearing_signal((None, 2), ("inner", 1))])))
    assert told(tmp_path) == [("noted", "machine_stopped")] * 2 + [RAISED]
    stopped, turning, raised = (datetime.fromisoformat(event["time"][:-1]) for event in logged(tmp_path))
    seconds = [(moment - stopped).total_seconds() for moment in (turning, raised)]
    assert seconds == pytest.approx([3.5, 5], abs=0.3)


def test_an_alarm_survives_a_restart_without_being_raised_again(tmp_path):
    for defect in ("outer", "outer", None):
        replay(write_config(tmp_path, bearing_signal((defect, 6))))
    assert told(tmp_path) == [RAISED, CLEARED]


def test_a_source_with_a_bearing_needs_no_model(tmp_path):
    source = 'bearing = "6205"\nrpm = 1797'
    replay(write_config(tmp_path, bearing_signal((None, 4), ("outer", 8)), top="", source=source))
    (event,) = logged(tmp_path)
    assert (event["kind"], event["label"], event["model"]) == ("bearing_fault", "outer", None)
    assert "Hz" in event["message"]


@pytest.mark.parametrize(
    ("top", "seconds", "words"),
    [
        ("", 1, "give it a model, a baseline, or a bearing"),
        ('model = "absent.onnx"', 1, "no such model"),
        ('model = "demo"\nproviders = ["Quantum"]', 1, "no execution provider 'Quantum'"),
        ('model = "demo"\nalarms.severity.outter = "low"', 1, "did you mean 'outer'"),
        ('model = "demo"\nstate_dir = "rig.wav"', 1, "cannot be the state folder"),
        ('model = "demo"', 0.1, "shorter than one window"),
    ],
)
def test_what_cannot_be_monitored_is_refused(tmp_path, top, seconds, words):
    with pytest.raises(CcqnetError, match=words):
        replay(write_config(tmp_path, bearing_signal((None, seconds)), top=top))


def test_hop_and_threads_are_settings(tmp_path):
    top = 'model = "Demo"\nhop = 2048\nthreads = 2\nproviders = ["CPUExecutionProvider"]'
    daemon = replay(write_config(tmp_path, bearing_signal(("outer", 2)), top=top))
    assert (verdict_count(daemon), told(tmp_path)) == (24000 // 2048, [RAISED])


def test_other_threads_can_read_and_act(tmp_path):
    signal = bearing_signal(("inner", 20))
    top = 'model = "demo"\nrecordings.after_s = 0'
    with monitoring(
        write_config(tmp_path, signal, top=top, source=f'{ENDLESS}\nmachine_class = "medium-rigid"')
    ) as daemon:
        (event,) = wait_for(daemon.recent_events)
        assert [str(path) for path in wait_for(daemon.recordings)] == [event.recording]
        block = wait_for(lambda: len((latest := daemon.signal("rig1", 0.5)).samples) == 6000 and latest)
        assert np.array_equal(block.samples, signal[block.first_index % len(signal) :][:6000])
        daemon.controls.acknowledge("rig1", "ada")
        status = wait_for(lambda: (s := daemon.statuses()[0]).valid and s.vibration.iso_zone and s)
    assert (status.condition, status.health, status.alarms[0].state) == (
        "bearing_fault",
        "ok",
        "acknowledged",
    )
    assert status.vibration.rms == pytest.approx(signal.std(), rel=0.2)
    assert [event["user"] for event in logged(tmp_path)] == [None, "ada"]


def player(signal):
    """What a virtual sensor reads from."""
    rest = signal

    def read(count):
        nonlocal rest
        part, rest = rest[:count], rest[count:]
        return part

    return read


@pytest.mark.parametrize(
    ("name", "rate_hz", "sent_hz", "labels"),
    [("105.mat", 12000, 12000, ["inner_007"]), ("97.mat", 48000, 48000, []), ("97.mat", 48000, 12000, [])],
)
def test_real_recordings_over_a_serial_link(tmp_path, name, rate_hz, sent_hz, labels):
    signal = resample(read_recording(shared(f"cwru/0hp/{name}"), rate_hz=rate_hz).samples, rate_hz, sent_hz)
    with (
        VirtualSensor(player(signal), sent_hz, full_scale=4, speed=20) as sensor,
        monitoring(serial_config(tmp_path, sensor.port, model="cwru")) as daemon,
    ):
        wait_for(lambda: verdict_count(daemon) > (len(signal) / sent_hz - 0.4) * 12000 / 512)
    assert [event["label"] for event in logged(tmp_path) if event["event"] != "noted"] == labels


def test_a_tachometer_gives_the_diagnosis_its_speed(tmp_path):
    vibration = bearing_signal(("outer", 12))
    pulses = 5.0 * (np.arange(len(vibration)) / 12000 * 1797 / 60 % 1 < 0.2)
    source = 'bearing = "6205"\ntachometer = 1'
    with (
        VirtualSensor(player(np.stack([vibration, pulses], 1)), 12000, axes=2, speed=10) as sensor,
        monitoring(serial_config(tmp_path, sensor.port, source, "none")) as daemon,
    ):
        (alarm,) = wait_for(lambda: daemon.statuses()[0].alarms)
        (status,) = daemon.statuses()
        assert daemon.defect_hz("rig1")["outer"] == pytest.approx(3.585 * 1797 / 60, rel=0.01)
    assert (status.channel, alarm.label, status.rpm) == ("rig1", "outer", pytest.approx(1797, rel=0.01))


def test_a_sensor_that_comes_back_too_slow_is_an_alarm_and_does_not_end_the_daemon(tmp_path, monkeypatch):
    monkeypatch.setattr(daemon_module, "_STARTING_S", 0.0)
    with (
        VirtualSensor(SimulatedBearing().read, 2000, speed=20) as sensor,
        monitoring(serial_config(tmp_path, sensor.port)) as daemon,
    ):
        (alarm,) = wait_for(lambda: daemon.statuses()[0].alarms)
    assert (alarm.kind, alarm.label) == ("sensor_fault", "no_signal")
    assert "sample at 12000 Hz" in alarm.message


def test_a_driver_that_hangs_is_a_lost_link_until_it_answers(tmp_path, monkeypatch):
    read, free = SerialSource.read, threading.Event()
    monkeypatch.setattr(SerialSource, "read", lambda self: free.wait() and read(self))
    monkeypatch.setattr(channel_module, "_HUNG_S", -599.0)  # one second, with the source's timeout
    with (
        VirtualSensor(SimulatedBearing().read, 12000, unit="g", full_scale=16) as sensor,
        monitoring(serial_config(tmp_path, sensor.port)),
    ):
        try:
            assert "driver does not answer" in wait_for(lambda: logged(tmp_path))[0]["message"]
        finally:
            free.set()
        wait_for(lambda: ("cleared", "link_lost") in told(tmp_path))


def test_the_long_windows_of_a_slow_sensor_are_no_sensor_fault(tmp_path, monkeypatch):
    monkeypatch.setattr(channel_module, "STALE_S", 0.0)
    source = "baseline_learn_s = 3600"
    with (
        VirtualSensor(SimulatedBearing().read, 200, unit="g", full_scale=16, speed=5) as sensor,
        monitoring(serial_config(tmp_path, sensor.port, source, "none")) as daemon,
    ):
        status = wait_for(lambda: (s := daemon.statuses()[0]).verdict_count and s.health != "failure" and s)
    assert status.alarms == ()


def test_a_lost_link_is_an_alarm_and_statuses_go_on(tmp_path, no_reopening):
    published = []

    class Screen(Sink):
        def publish(self, statuses):
            published.append(statuses[0])

    with ExitStack() as plugged:
        sensor = plugged.enter_context(VirtualSensor(SimulatedBearing().read, 12000, unit="g", full_scale=16))
        with monitoring(
            serial_config(tmp_path, sensor.port), lambda c: Screen(SinkSettings(type="screen"), c)
        ):
            wait_for(lambda: published and published[-1].condition == "healthy")
            plugged.close()
            wait_for(lambda: ("raised", "link_lost") in told(tmp_path))
            count = len(published)
            wait_for(lambda: len(published) > count + 1)
    assert (published[-1].condition, published[-1].health, published[-1].valid) == (
        "no_verdict",
        "failure",
        False,
    )


@linux
def test_a_hung_sink_and_a_full_one_are_reported_and_stop_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setattr(delivery, "HUNG_S", 1.0)
    monkeypatch.setattr(delivery, "_GRACE_S", 0.2)  # at the end, for the sink that stays full
    os.mkfifo(tmp_path / "pipe")
    sinks = "".join(
        f'[[sink]]\nname = "{name}"\ntype = "jsonl"\npath = "{path}"\n'
        for name, path in [("hung", "pipe"), ("full", "/dev/full")]
    )
    with monitoring(
        write_config(tmp_path, bearing_signal(("outer", 20)), source=ENDLESS, rest=sinks + LOG)
    ) as daemon:

        def faults(change):
            return {
                e["label"]: e["message"]
                for e in logged(tmp_path)
                if (e["event"], e["kind"]) == (change, "sink_fault")
            }

        wait_for(lambda: {"hung", "full"} <= faults("raised").keys())
        assert "not answered" in faults("raised")["hung"]
        assert "No space left" in faults("raised")["full"]
        assert_it_turns(daemon)
        reader, piped = os.open(tmp_path / "pipe", os.O_RDWR | os.O_NONBLOCK), bytearray()
        wait_for(lambda: "hung" in faults("cleared"))

        def has_caught_up():
            with suppress(BlockingIOError):
                piped.extend(os.read(reader, 65536))
            return piped == (tmp_path / "alerts.jsonl").read_bytes()

        wait_for(has_caught_up)
    os.close(reader)


def test_a_clock_that_jumps_back_is_reported_and_stops_nothing(tmp_path, monkeypatch):
    with monitoring(write_config(tmp_path, bearing_signal(("outer", 20)), source=ENDLESS)) as daemon:
        true_time = time.time
        monkeypatch.setattr(time, "time", lambda: true_time() - 7200)
        wait_for(lambda: {("noted", "clock_jump"), RAISED} <= set(told(tmp_path)))
        assert_it_turns(daemon)
    (jump,) = [event for event in logged(tmp_path) if event["kind"] == "clock_jump"]
    assert "back by 7200 s" in jump["message"]


def test_a_daemon_that_falls_behind_says_so_and_skips_ahead(tmp_path, monkeypatch):
    monkeypatch.setattr(daemon_module, "_LONGEST_LAG_S", 0.3)
    step, free = Pipeline.step, threading.Event()
    monkeypatch.setattr(Pipeline, "step", lambda self: free.wait() and step(self))
    free.set()
    with monitoring(write_config(tmp_path, bearing_signal((None, 60)), source=ENDLESS)) as daemon:
        free.clear()
        wait_for(lambda: daemon.statuses()[0].link.dropped_samples > 12000)
        free.set()
        wait_for(lambda: ("noted", "overload") in told(tmp_path))
        assert_it_turns(daemon)
        (status,) = daemon.statuses()
    assert status.verdict_count < (status.verdict.end_s - 1) * 12000 / 512
    assert {change for change, _ in told(tmp_path)} == {"noted"}


@linux
def test_the_watchdog_is_not_fed_while_the_pipeline_is_stuck(tmp_path, monkeypatch):
    step, free, stuck = Pipeline.step, threading.Event(), threading.Event()
    monkeypatch.setattr(
        Pipeline, "step", lambda self: (free.is_set() or stuck.set() or free.wait()) and step(self)
    )
    monkeypatch.setenv("WATCHDOG_USEC", "400000")
    free.set()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")  # the kernel picks an abstract name
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + systemd.getsockname()[1:].decode())
        with monitoring(write_config(tmp_path, bearing_signal((None, 9)), source=ENDLESS)):
            free.clear()
            wait_for(stuck.is_set)
            with suppress(BlockingIOError):
                while systemd.recv(99, socket.MSG_DONTWAIT):
                    pass
            assert select.select([systemd], [], [], 0.6)[0] == []
            free.set()
            systemd.settimeout(PATIENCE_S)
            assert systemd.recv(99) == b"WATCHDOG=1"


def test_a_reload_loses_no_window_and_a_bad_model_is_refused(tmp_path):
    shutil.copy(find_model("demo"), tmp_path / "new.onnx")
    (tmp_path / "bad.onnx").write_bytes(find_model("demo").read_bytes()[:5000])
    config = write_config(tmp_path, bearing_signal((None, 120)), source=ENDLESS)
    with monitoring(config) as daemon:
        for count, (old, new) in enumerate([("demo", "new.onnx"), ("new.onnx", "bad.onnx")], 1):
            assert_it_turns(daemon)
            config.write_text(config.read_text().replace(old, new))
            daemon.reload()
            wait_for(lambda count=count: len(logged(tmp_path)) == count)
        assert_it_turns(daemon)
        (status,) = daemon.statuses()
    taken, refused = (event["message"] for event in logged(tmp_path))
    assert ("Took up 'new'" in taken, "refused" in refused, "bad.onnx" in refused) == (True, True, True)
    assert status.model == "new"
    assert status.verdict.start_s * 12000 / 512 + 1 == pytest.approx(status.verdict_count)
