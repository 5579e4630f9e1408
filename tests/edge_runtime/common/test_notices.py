import re

from ccqnet.edge_runtime.common.events import Notice
from ccqnet.edge_runtime.common.notices import Throttle


def test_a_gap_every_second_is_summed_up_with_no_sample_left_out():
    throttle, events = Throttle(), []
    for second in range(600):
        gap = Notice(kind="data_gap", message="7 samples lost", lost_samples=7)
        events += throttle.add("rig1", gap, second) + throttle.due(second)
    events += throttle.due(600, everything=True)
    assert len(events) <= 15
    assert sum(int(re.findall(r"(\d+) samples lost", event.message)[-1]) for event in events) == 600 * 7


def test_a_noisy_channel_silences_no_other():
    throttle, gap = Throttle(), Notice(kind="data_gap", message="a gap")
    for _ in range(100):
        throttle.add("noisy", gap, 0)
    assert [event.channel for event in throttle.add("quiet", gap, 0)] == ["quiet"]


def test_an_overload_of_many_channels_is_a_few_events():
    throttle, overload = Throttle(), Notice(kind="overload", message="dropped")
    events = [event for n in range(128) for event in throttle.add(f"rig{n}", overload, 0)] + throttle.due(60)
    assert len(events) == 6
    assert (events[-1].channel, "on 123 channels" in events[-1].message) == ("", True)
