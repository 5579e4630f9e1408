import queue
from itertools import pairwise

import numpy as np
import pytest

from ccqnet.block import Block
from ccqnet.edge_runtime.common.events import Notice
from ccqnet.edge_runtime.sources.base import DeviceSettings, Source
from ccqnet.edge_runtime.sources.buffer import BlockBuffer
from ccqnet.edge_runtime.sources.clock import SampleClock
from ccqnet.errors import RecordingError, SourceError
from ccqnet.readers import write_recording
from tests.edge_runtime.sources.rigs import listening, ramp
from tests.support import wait_for


def block(index, count=100, rate_hz=1000.0, channel=0):
    return Block(np.zeros(count, np.float32), rate_hz, index, channel=channel)


class Scripted(Source):
    """Gives, or raises, what the test puts in `script`."""

    def __init__(self, *script, timeout_s=60):
        super().__init__(DeviceSettings(name="rig", type="scripted", timeout_s=timeout_s))
        self.script, self.opened = queue.Queue(), 0
        for step in script:
            self.script.put(step)

    def open(self):
        self.opened += 1

    def read(self):
        try:
            step = self.script.get(timeout=0.02)
        except queue.Empty:
            return []
        if isinstance(step, Exception):
            raise step
        return step

    def close(self):
        pass


@pytest.mark.parametrize("error", [SourceError("unplugged"), KeyError("a driver's own fault")])
@pytest.mark.parametrize("rate_after", [500.0, 1000.0, 4000.0])
def test_index_and_time_never_go_back_across_a_reconnect(error, rate_after):
    source = Scripted([block(0, 5000)], error, [block(0, rate_hz=rate_after)], None)
    with listening(source) as listener:
        listener.until(lambda: listener.acquisition.finished)
    before, after = listener.blocks
    assert after.gap and after.first_index >= 5000 and after.first_index / rate_after >= 5
    assert after.start_utc > before.start_utc
    assert [(notice.kind, notice.event) for notice in listener.notices] == [
        ("link_lost", "raised"),
        ("link_lost", "cleared"),
    ]
    assert (source.opened, listener.acquisition.health().reconnects) == (2, 1)


def test_a_silent_link_is_lost_and_in_the_end_opened_again():
    source = Scripted([block(0)], timeout_s=0.1)
    with listening(source) as listener:
        assert "no samples for 0.1 s" in listener.notice("link_lost", "raised").message
        assert not listener.acquisition.health().connected
        wait_for(lambda: source.opened > 1)
        source.script.put([block(0)])
        listener.notice("link_lost", "cleared")
    assert listener.blocks[-1].gap


def test_a_damaged_recording_ends_the_source_after_its_good_part():
    with listening(Scripted([block(0)], RecordingError("cut short"))) as listener:
        listener.until(lambda: listener.acquisition.finished)
    assert len(listener.samples()) == 100
    assert str(listener.acquisition.error) == "rig: cut short"


def test_a_buffer_drops_only_what_has_waited_too_long_and_says_how_much():
    buffer, said = (
        BlockBuffer(live=True, channels=2, longest_wait_s=5),
        Notice(kind="data_gap", message="kept"),
    )
    buffer.put([said], 0.0)
    for tenth in range(100):
        assert not buffer.is_full(tenth / 10)
        buffer.put([block(100 * tenth), block(100 * tenth, channel=1)], tenth / 10 + 0.001 * tenth)
    kept, overload, *blocks = buffer.take()
    assert (kept, overload.kind, overload.lost_samples, buffer.dropped_samples) == (
        said,
        "overload",
        5000,
        5000,
    )
    assert [(b.channel, b.first_index, len(b.samples), b.gap) for b in blocks] == [
        (0, 5000, 5000, True),
        (1, 5000, 5000, True),
    ]
    assert buffer.take() == []


def test_samples_that_came_early_are_not_dropped_before_their_time():
    buffer = BlockBuffer(live=True, channels=1, longest_wait_s=5)
    buffer.put([block(0, 40000)], now=0, due=40)
    assert buffer.is_full(44) and not buffer.dropped_samples
    assert not buffer.is_full(46) and buffer.dropped_samples == 40000


def run_clock(speed, seconds, burst_s=0.02, jitter_s=0.05):
    """Yield the clock after each arrival, with the time that it gives the newest sample, and the true one."""
    clock, random, now = SampleClock(), np.random.default_rng(0), 0.0
    for taken in np.arange(burst_s, seconds, burst_s):
        now = max(now + 1e-6, taken + jitter_s * random.random() ** 4)
        clock.observe(taken * speed, now)
        yield clock, clock.due, taken


@pytest.mark.parametrize("burst_s", [0.02, 1.0])
@pytest.mark.parametrize(
    ("speed", "is_off"), [(1, False), (1.015, False), (0.97, True), (1.03, True), (4, True)]
)
def test_the_rate_is_measured_through_jitter_and_bursts(speed, is_off, burst_s):
    history = [(clock.is_off, clock.speed) for clock, _, _ in run_clock(speed, 40, burst_s)]
    assert any(off for off, _ in history) == is_off
    assert history[-1][1] == pytest.approx(speed, rel=2e-3)


def test_a_computer_that_falls_behind_for_a_while_is_not_taken_for_a_slow_sensor():
    clock, taken = SampleClock(), np.arange(0.02, 30, 0.02)
    delays = np.interp(taken, [0, 1, 2, 3, 5, 8], [0, 0.1, 0.3, 1.5, 2, 0])
    for signal_s, delay_s in zip(taken, delays, strict=True):
        clock.observe(signal_s, signal_s + delay_s)
        assert not clock.is_off


@pytest.mark.parametrize("speed", [0.99, 1.0001, 1.01])
def test_times_follow_a_drifting_sensor_for_an_hour(speed):
    times = [(given, true) for _, given, true in run_clock(speed, 3600, burst_s=0.2)]
    assert max(abs(given - true) for given, true in times) < 0.1


@pytest.mark.parametrize("speed", [0.5, 100])
def test_times_never_go_back_whatever_the_speed(speed):
    assert all(a[1] < b[1] for a, b in pairwise(run_clock(speed, 20)))


@pytest.mark.parametrize("realtime", [False, True])
def test_a_file_is_read_whole_and_ends(realtime, tmp_path, monkeypatch):
    # At this rate, the bound on memory would let samples wait for only 4 s.
    monkeypatch.setattr("ccqnet.edge_runtime.sources.buffer._MOST_SAMPLES", 10**9)
    signal = ramp(0, 300_000)[:, 0]
    write_recording(tmp_path / "a.wav", signal, 1e6, "g")
    with listening(type="file", path=str(tmp_path / "a.wav"), realtime=realtime) as listener:
        if not realtime:
            wait_for(lambda: listener.acquisition._buffer.is_full(0))
        listener.until(lambda: listener.acquisition.finished)
    assert np.array_equal(listener.samples(), signal)
    assert not listener.notices


def test_a_repeated_file_has_a_gap_at_each_seam(tmp_path):
    write_recording(tmp_path / "a.wav", ramp(0, 3000)[:, 0], 12000, "g")
    with listening(type="file", path=str(tmp_path / "a.wav"), repeat=True) as listener:
        listener.more(9000)
    assert [(b.first_index, b.gap) for b in listener.blocks[:3]] == [(0, False), (3000, True), (6000, True)]
