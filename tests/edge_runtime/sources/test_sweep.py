import os
import resource
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress

import numpy as np
import pytest

from ccqnet.edge_runtime.sources import pacing
from ccqnet.edge_runtime.sources.serial import SerialSource
from ccqnet.firmware_bridge.outlets import PtyOutlet
from ccqnet.firmware_bridge.virtual_sensor import VirtualSensor
from tests.edge_runtime.sources.rigs import listening, make_source, pty, ramp, ramp_reader, send
from tests.support import ROOT, wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="ports are swept on Linux only")

RAW = {"format": "raw", "rate_hz": 12000, "sample_type": "int16", "trust_rate": True}
EXACT = {"full_scale": 32767 / 4096}


@pytest.fixture
def crowd(monkeypatch):
    """As if many other ports were open."""
    monkeypatch.setattr(pacing, "_open", set(range(16)))


def reading_threads():
    return [each.name for each in threading.enumerate() if each.name.startswith(("source ", "ports"))]


def test_one_thread_reads_500_ports_with_a_descriptor_each():
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 4096), hard))
    with ExitStack() as stack:
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, (soft, hard))
        ports = [stack.enter_context(pty()) for _ in range(500)]
        before = len(os.listdir("/proc/self/fd"))  # noqa: PTH208
        listeners = [stack.enter_context(listening(port=port, **RAW)) for _, port in ports]
        stack.callback(lambda: [listener.acquisition.stop(wait=False) for listener in listeners])
        assert len(os.listdir("/proc/self/fd")) - before <= 500  # noqa: PTH208
        wait_for(lambda: reading_threads() == ["ports"])
        for number, (sensor, _) in enumerate(ports):
            send(sensor, np.arange(number, number + 600, dtype="<i2").tobytes())
        for number, listener in enumerate(listeners):
            listener.more(600)
            assert np.array_equal(listener.samples(), np.arange(number, number + 600))
    wait_for(lambda: not reading_threads())


def test_ports_that_stall_flood_or_fail_cost_another_nothing(crowd, tmp_path):
    with ExitStack() as stack:
        sensor = stack.enter_context(VirtualSensor(ramp_reader(), 12000, **EXACT))
        (_, silent), (flooder, flooded), (other, wrong) = (stack.enter_context(pty()) for _ in range(3))
        (plug := PtyOutlet(tmp_path / "port")).plug()
        stack.callback(plug.unplug)
        stalled = stack.enter_context(listening(port=silent, timeout_s=0.1))
        stack.enter_context(listening(port=flooded))
        refused = stack.enter_context(listening(port=wrong, **RAW))
        unplugged = stack.enter_context(listening(port=plug.port, **RAW))
        sound = stack.enter_context(listening(port=sensor.port))
        send(other, b"\n" + b"0.25\r\n" * 400)
        plug.unplug()
        os.set_blocking(flooder.fileno(), False)

        def flood():
            with suppress(BlockingIOError):
                while True:
                    os.write(flooder.fileno(), b"\x02\x01\x00" * 1000)
            return len(sound.samples()) > 8000

        sound.until(flood)
        assert "nothing arrives" in stalled.notice("link_lost", "raised").message
        assert 'format = "text"' in refused.notice("link_lost", "raised").message
        assert "is gone" in unplugged.notice("link_lost", "raised").message
        plug.plug()
        unplugged.until(lambda: plug.write(bytes(1000), 0) and unplugged.blocks)
    assert not sound.notices
    assert np.array_equal(sound.samples(), ramp(0, len(sound.samples()))[:, 0])


def test_a_swept_replay_is_held_back_and_keeps_its_last_bytes(crowd):
    counts = (np.arange(40_000) % 1000).astype("<i2")
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve():
            with server.accept()[0] as connection:
                connection.sendall(counts.tobytes())

        threading.Thread(target=serve, daemon=True).start()
        port = f"socket://127.0.0.1:{server.getsockname()[1]}"
        with listening(port=port, buffer_s=15, **RAW | {"rate_hz": 500}) as listener:
            wait_for(lambda: listener.acquisition._buffer.is_full(0))
            assert "closed the connection" in listener.notice("link_lost", "raised").message
    assert np.array_equal(listener.samples(), counts[: len(listener.samples())])
    assert len(listener.samples()) > len(counts) - 258  # too few to judge their step


def test_a_port_too_fast_for_the_sweep_goes_back_to_its_own_thread(crowd):
    with (
        VirtualSensor(ramp_reader(total=60_000), 200_000, speed=2, **EXACT) as sensor,
        listening(port=sensor.port) as listener,
    ):
        listener.until(lambda: len(listener.samples()) == 60_000)
        wait_for(lambda: reading_threads() == ["source rig"])
    assert np.array_equal(listener.samples(), ramp(0, 60_000)[:, 0])


def test_a_plug_ins_own_read_is_still_called(crowd):
    class Marked(SerialSource):
        def read(self):
            self.was_read = True
            return super().read()

    with pty() as (_, port), listening(source := Marked(make_source(port=port).settings)):
        assert wait_for(lambda: hasattr(source, "was_read"))


@pytest.mark.parametrize(("hard", "status", "words"), [(60, 2, "'ulimit -n 4096'"), (500, 0, "opened")])
def test_a_low_limit_of_open_files_is_raised_or_else_named(hard, status, words):
    script = f"""if True:
        import resource, sys
        from ccqnet.edge_runtime.sources.links import open_link
        from ccqnet.errors import SourceError
        resource.setrlimit(resource.RLIMIT_NOFILE, (60, {hard}))
        try:
            links = [open_link(port, 921600, dtr=True, rts=True) for port in sys.argv[1:]]
        except SourceError as error:
            sys.exit(print(error) or 2)
        print("opened")
    """
    with ExitStack() as stack:
        ports = [stack.enter_context(pty())[1] for _ in range(70)]
        command = [sys.executable, "-c", script, *ports]
        result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert (result.returncode, words in result.stdout) == (status, True), result.stderr
