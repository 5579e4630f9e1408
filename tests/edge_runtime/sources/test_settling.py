import socket
import threading
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from scipy import signal

from ccqnet.edge_runtime.sources.settling import LONGEST_S, Settling
from ccqnet.simulation import SimulatedBearing
from tests.edge_runtime.monitoring import LOG, monitoring, told
from tests.edge_runtime.sources.rigs import listening
from tests.support import wait_for

RATE_HZ = 12800
TIMES = np.arange(10 * RATE_HZ) / RATE_HZ
VIBRATION = 0.1 * SimulatedBearing(RATE_HZ).read(len(TIMES))  # volts


def switched_on(*corners_hz, volts=10):
    step = np.full(len(TIMES), float(volts))
    for hz in corners_hz:
        step = signal.lfilter(*signal.butter(1, hz, "highpass", fs=RATE_HZ), step)
    return (step + VIBRATION).clip(-5, 5)


def settled(volts, read=1000):
    settling, values = Settling(RATE_HZ, 5.0), np.column_stack([VIBRATION, volts])
    for start in range(0, len(values), read):
        if len(passed := settling.push(values[start : start + read])):
            assert np.array_equal(passed, values[settling.left_out : start + read])
            return settling.left_out / RATE_HZ


@pytest.mark.parametrize("volts", [10, -10, 300])
@pytest.mark.parametrize("corners_hz", [(0.78,), (0.5,), (0.78, 0.3), (3,)])
def test_the_step_is_left_out_and_little_more(corners_hz, volts):
    values = switched_on(*corners_hz, volts=volts)
    disturbed = np.abs(values - VIBRATION) > 2 * VIBRATION.std()
    assert -0.1 < settled(values) - TIMES[disturbed][-1] < 1


@pytest.mark.parametrize(
    "volts", [VIBRATION, VIBRATION + 2, 0 * TIMES, VIBRATION + np.sin(2 * np.pi * 4 * TIMES)], ids=range(4)
)
def test_a_signal_at_rest_loses_nothing(volts):
    assert settled(volts) == 0


def test_an_input_that_never_settles_is_passed_on_for_the_checks_to_name():
    assert settled(np.full(len(TIMES), 5.0)) == pytest.approx(LONGEST_S - 0.5)


def test_an_iepe_input_raises_no_alarm_at_its_start(nidaq, tmp_path):
    in_g = np.tile(10 * switched_on(0.78), (2, 1)).T
    nidaq.signal = lambda start, count: in_g.take(range(start, start + count), 0, mode="wrap")
    (tmp_path / "c.toml").write_text(
        f'model = "demo"\n[[source]]\nname = "rig1"\ntype = "nidaq"\nserver = "{nidaq.table["server"]}"\n'
        f"iepe = true\nsensitivity_mv_per_g = 100\nrate_hz = 12800\n{LOG}"
    )
    with monitoring(tmp_path / "c.toml") as daemon:
        (status,) = wait_for(lambda: daemon.statuses()[0].verdict_count > 30 and daemon.statuses())
    assert not {"sensor_fault", "data_gap", "link_lost"} & {kind for _, kind in told(tmp_path)}
    assert status.link.lost_samples == 0


@contextmanager
def relay(server):
    """Yields its own address, and a function that makes the present connections go silent for good."""
    links, silent = [], set()

    def carry(source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                if source not in silent:
                    sink.sendall(data)

    def accept():
        with suppress(OSError):
            while True:
                ends = listener.accept()[0], socket.create_connection(("127.0.0.1", server.split(":")[1]))
                links.extend(ends)
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=carry, args=pair, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield f"127.0.0.1:{listener.getsockname()[1]}", lambda: silent.update(links)
    for link in links:
        link.close()


def test_a_remote_device_whose_link_goes_silent_is_opened_again(nidaq, monkeypatch):
    with (
        relay(nidaq.table["server"]) as (address, silence),
        listening(type="nidaq", server=address) as listener,
    ):
        listener.more(1)
        with monkeypatch.context() as patch:
            patch.setattr("ccqnet.edge_runtime.sources.nidaq_remote.QUICK_S", 0.3)
            calls = len(nidaq.reads)
            listener.until(lambda: len(nidaq.reads) > calls + 1 or listener.notices)
            silence()
            assert "no NI device server answers" in listener.notice("link_lost", "raised").message
        listener.notice("link_lost", "cleared")
    # The task that was left on the server is found by its name, and cleared.
    assert len(nidaq.names) >= 3 and len(set(nidaq.names)) == 1
