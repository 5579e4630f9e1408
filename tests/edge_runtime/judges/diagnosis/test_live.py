import math
from pathlib import Path

import numpy as np
import pytest

from ccqnet.block import Block
from ccqnet.edge_runtime.common.settings import parse_table
from ccqnet.edge_runtime.judges.diagnosis import Diagnoser, DiagnosisSettings
from ccqnet.errors import ConfigError
from ccqnet.simulation import SimulatedBearing
from tests.edge_runtime.judges.diagnosis.signals import with_tachometer


class Channel:
    def __init__(self, **settings):
        self.diagnoser = Diagnoser(DiagnosisSettings(bearing="6205", **settings))
        self.bearing = SimulatedBearing()
        self.index = 0

    def feed(self, samples, tachometer=None, gap=False):
        """The findings after each block, without repeats."""
        seen = []
        for start in range(0, len(samples), 600):
            part = slice(start, start + 600)
            self.diagnoser.feed(Block(samples[part], 12000, self.index, gap and not start))
            if tachometer is not None:
                self.diagnoser.shaft.feed_tachometer(Block(tachometer[part], 12000, self.index))
            self.index += len(samples[part])
            finding = self.diagnoser.latest and self.diagnoser.latest.finding
            seen += [finding] * (seen[-1:] != [finding])
        return seen

    def play(self, seconds, defect=None, gap=False):
        return self.feed(self.bearing.read(round(seconds * 12000), defect), gap=gap)


def test_a_defect_is_named_soon_after_it_begins_and_dropped_when_it_ends():
    channel = Channel(rpm=1750)
    assert channel.play(8) == [None, "healthy"]
    onset = channel.play(6, "inner")
    assert onset[-1] == "inner" and set(onset) <= {"healthy", "undecided", "inner"}
    assert channel.diagnoser.shaft.rpm == pytest.approx(1797, abs=3)
    assert channel.play(6.1)[-1] == "healthy"


@pytest.mark.parametrize("interruption", ["gap", "jump", "nan", "speed", "forget"])
def test_nothing_is_remembered_across_an_interruption(interruption):
    channel = Channel(rpm=1797)
    assert channel.play(4, "outer")[-1] == "outer"
    if interruption == "jump":
        channel.index += 5
    elif interruption == "nan":
        channel.feed(np.float32([math.nan]))
    elif interruption == "speed":
        channel.bearing.rpm = 1500
        channel.diagnoser.shaft.set_speed(1500)
    elif interruption == "forget":
        channel.diagnoser.forget()
    assert channel.play(4, gap=interruption == "gap") == [None, "healthy"]


def test_it_waits_for_a_speed_and_rides_out_jitter_in_it():
    channel = Channel()
    assert channel.play(4, "outer") == [None]
    assert "speed" in channel.diagnoser.waiting_for and channel.diagnoser.shaft.rpm is None
    channel.diagnoser.shaft.set_speed(1797)
    assert channel.play(4, "outer") == [None, "outer"]
    channel.diagnoser.shaft.set_speed(1810)
    assert channel.play(3, "outer") == ["outer"]
    channel.diagnoser.shaft.set_speed(0)
    assert (channel.play(1), channel.diagnoser.shaft.rpm) == ([None], 0)


@pytest.mark.parametrize("rpm", [-1, math.nan, math.inf, 1e9])
def test_an_impossible_speed_is_refused(rpm):
    with pytest.raises(ConfigError, match="out of range"):
        Channel().diagnoser.shaft.set_speed(rpm)


def test_a_speed_too_high_for_the_rate_is_said_so():
    channel = Channel(rpm=30000)
    assert channel.play(4) == [None]
    assert "sample rate" in channel.diagnoser.waiting_for


def test_a_tachometer_keeps_the_finding_through_a_drifting_speed_until_the_shaft_stops():
    channel = Channel(tachometer=1)
    assert channel.feed(*with_tachometer(np.linspace(1500, 1620, 90), "inner")) == [None, "inner"]
    assert channel.diagnoser.shaft.rpm == pytest.approx(1610, abs=10)
    assert channel.feed(channel.bearing.read(24000), np.zeros(24000, np.float32))[-1] is None
    assert channel.diagnoser.shaft.rpm == 0
    with pytest.raises(ConfigError, match="tachometer"):
        channel.diagnoser.shaft.set_speed(1500)


def test_a_level_in_proportion_to_the_speed_serves_as_a_tachometer():
    channel = Channel(tachometer="speed", rpm_per_unit=300)
    assert channel.feed(channel.bearing.read(60000, "ball"), np.full(60000, 6.15, np.float32))[-1] == "ball"
    assert channel.diagnoser.shaft.rpm == pytest.approx(1797, abs=3)


@pytest.mark.parametrize(
    ("table", "advice"),
    [
        ({"bearing": 6204}, "not in the catalogue"),
        ({"bearing": "6205", "orders": {"inner": 5.4}}, "keep one"),
        ({"bearing": "6205", "rpm": 29.95}, "not Hz"),
        ({"bearing": "6205", "rpm": 1797, "tachometer": 1}, "keep one"),
        ({"bearing": "6205", "pulses_per_turn": 2}, "name its channel"),
        ({"geometry": {"balls": 9, "ball_diameter": 7.94}}, "pitch_diameter"),
        ({"geometry": {"balls": 9, "ball_diameter": 39, "pitch_diameter": 8}}, "do not suit"),
    ],
)
def test_settings_that_contradict_themselves_are_refused(table, advice):
    with pytest.raises(ConfigError, match=advice):
        parse_table(table, "rig1", Path(), DiagnosisSettings)
