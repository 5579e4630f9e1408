import numpy as np
import pytest

from ccqnet.block import Block
from ccqnet.edge_runtime.common.events import Notice
from ccqnet.edge_runtime.sources.true_rate import TrueRate
from ccqnet.firmware_bridge.virtual_sensor import VirtualSensor
from ccqnet.simulation import SimulatedBearing
from tests.edge_runtime.monitoring import LOG, logged, monitoring
from tests.edge_runtime.sources.rigs import make_source
from tests.support import wait_for

STATED_HZ = 12000


def played(phases, *, burst_s=0.01, read_s=0.02, jitter_s=0.01, late_s=lambda now: 0.0, seed=0):
    """Phases of (true rate, seconds). Returns each block with how long it was held, and the notices."""
    rate, random = TrueRate(lambda speed: speed < 2.5, lambda hz: "advice"), np.random.default_rng(seed)
    times = np.cumsum([0, *(seconds for _, seconds in phases)])
    counts = np.cumsum([0, *(hz * seconds for hz, seconds in phases)])
    passed, index, now = [], 0, 0.0
    while (now := now + read_s + jitter_s * random.random() ** 4) < times[-1]:
        sent = max(index, int(np.interp((now - late_s(now)) // burst_s * burst_s, times, counts)))
        items = [Block(np.zeros(sent - index, np.float32), STATED_HZ, index)] if sent > index else []
        index = sent
        passed += [(item, now - at) for items, at in rate.check(items, now) for item in items]
    blocks = [(item, held_s) for item, held_s in passed if isinstance(item, Block)]
    assert [b.first_index for b, _ in blocks] == [0, *np.cumsum([len(b.samples) for b, _ in blocks])][:-1]
    return blocks, [item.message for item, _ in passed if isinstance(item, Notice)]


def seconds_at_stated_rate(blocks):
    return sum(len(block.samples) for block, _ in blocks if block.rate_hz == STATED_HZ) / STATED_HZ


@pytest.mark.parametrize(("burst_s", "read_s"), [(0.01, 0.02), (0.02, 0.1), (0.2, 0.02)])
@pytest.mark.parametrize("true_hz", [3000, 8160, 10400, 13800, 18100, 26667])
def test_another_rate_is_adopted_before_an_alarm_can_come(true_hz, burst_s, read_s):
    blocks, (message,) = played([(true_hz, 12)], burst_s=burst_s, read_s=read_s)
    assert seconds_at_stated_rate(blocks) <= 0.22
    assert blocks[-1][0].rate_hz == pytest.approx(true_hz, rel=0.015)
    assert "judged at the measured one: advice" in message


@pytest.mark.parametrize("true_hz", [11900, 12000, 12100, 48000, 600_000])
@pytest.mark.parametrize("read_s", [0.02, 0.1])
def test_a_right_rate_and_a_replay_pass_without_delay(true_hz, read_s):
    blocks, notices = played([(true_hz, 8)], read_s=read_s)
    assert ({block.rate_hz for block, _ in blocks}, notices) == ({STATED_HZ}, [])
    assert max(held_s for _, held_s in blocks) < 0.5
    assert not any(held_s for _, held_s in blocks[len(blocks) // 8 :])


def test_a_rate_that_changes_is_followed_there_and_back():
    blocks, (changed, back) = played([(12000, 40), (8160, 20), (12000, 10)])
    assert "below the stated" in changed and "stated 12000 Hz again" in back
    slow = [(block, held_s) for block, held_s in blocks if 40 < block.first_index / STATED_HZ < 53]
    assert slow[-1][0].rate_hz == pytest.approx(8160, rel=0.01)
    assert seconds_at_stated_rate(slow) < 1.5
    assert blocks[-1][0].rate_hz == STATED_HZ


@pytest.mark.parametrize("pause_at_s", [0.2, 1.2, 3, 15, 40])
def test_a_pause_is_no_slower_rate(pause_at_s):
    blocks, notices = played([(12000, pause_at_s), (0, 1.2), (12000, 35)])
    assert ({block.rate_hz for block, _ in blocks}, notices) == ({STATED_HZ}, [])


def test_a_sender_that_falls_behind_and_catches_up_is_no_slower_rate():
    lag = lambda now: np.interp(now, [0, 1, 2, 3, 5, 8], [0, 0.1, 0.3, 1.2, 2, 0])  # noqa: E731
    blocks, notices = played([(12000, 20)], late_s=lag)
    assert ({block.rate_hz for block, _ in blocks}, notices) == ({STATED_HZ}, [])


def test_what_is_held_comes_out_when_the_stream_ends():
    blocks, _ = played([(8160, 2), (0, 2)])
    assert sum(len(block.samples) for block, _ in blocks) == 2 * 8160


def test_the_stated_rate_can_be_trusted():
    assert make_source(port="COM3").could_sample_at(0.68)
    assert not make_source(port="COM3", trust_rate=True).could_sample_at(0.68)


def test_the_daemon_names_the_right_place_from_a_stream_that_is_slower_than_stated(tmp_path):
    # At 12000 / 8160 times its frequency, the outer race's defect strikes where the inner one's would.
    bearing = SimulatedBearing(rate_hz=8160)
    with VirtualSensor(lambda count: bearing.read(count, "outer"), 8160, format="raw") as sensor:
        (tmp_path / "c.toml").write_text(
            f'[[source]]\nname = "rig1"\ntype = "serial"\nport = "{sensor.port}"\nformat = "raw"\n'
            f'sample_type = "int16"\nrate_hz = 12000\nbearing = "6205"\nrpm = 1797\n{LOG}'
        )
        with monitoring(tmp_path / "c.toml"):
            faults = wait_for(lambda: [e for e in logged(tmp_path) if e["kind"] == "bearing_fault"])
    assert faults[0]["label"] == "outer"
    assert any("below the stated 12000 Hz" in event["message"] for event in logged(tmp_path))
