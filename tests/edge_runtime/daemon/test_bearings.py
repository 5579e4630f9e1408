"""A bearing in the daemon: its stage, its axes, its renewal and its ISO zone."""

import json
import math

import numpy as np
import pytest

from ccqnet.cli.main import main
from ccqnet.edge_runtime.daemon.config import load_config
from ccqnet.edge_runtime.health import trends
from ccqnet.errors import CcqnetError
from ccqnet.readers import read_recording, write_recording
from ccqnet.simulation import SimulatedBearing
from tests.edge_runtime.monitoring import LOG, RATE_HZ, logged, monitoring, replay, write_config
from tests.support import wait_for

BEARING = 'bearing = "6205"\nrpm = 1797\n'
AXES = "channels = [0, 1, 2]\none_bearing = true\n"


def life(*phases, seed=0):
    """Phases of (strength of an outer race's strikes, seconds)."""
    rig = SimulatedBearing(seed=seed)
    return np.concatenate(
        [rig.read(seconds * RATE_HZ, "outer" if hit else None, hit) for hit, seconds in phases]
    )


def axes(*signals):
    return np.stack(signals, axis=1) * np.float32([1, 0.5, 0.2])


def run(folder, signal, source, top=""):
    """The events of this run, and the first channel's status."""
    before = len(logged(folder))
    daemon = replay(write_config(folder, signal, top=top, source=source))
    return logged(folder)[before:], daemon.statuses()[0]


def alarms(events, *fields):
    return [tuple(e[field] for field in ("event", *fields)) for e in events if e["event"] != "noted"]


def command(*arguments):
    return main([str(each) for each in arguments])


@pytest.mark.parametrize(
    ("severity", "expected"),
    [
        ("{}", ("high", "critical")),
        ('{ outer = "low" }', ("low", "low")),
        ('{ failing = "high" }', ("high", "high")),
    ],
)
def test_a_fault_that_grows_is_changed_at_failing_unless_the_user_says_how_severe(
    tmp_path, severity, expected
):
    source = f"{BEARING}alarms = {{ severity = {severity} }}"
    events, status = run(tmp_path, life((0, 11), (0.3, 8), (4, 3)), source)
    assert alarms(events, "label", "severity") == [
        ("raised", "outer", expected[0]),
        ("changed", "outer", expected[1]),
    ]
    assert events[-1]["stage"] == status.life.stage == "failing"


def test_a_damaged_bearing_alarms_until_it_is_replaced_and_its_past_is_kept(tmp_path):
    source = "baseline_learn_s = 5"
    events, _ = run(tmp_path, life((0, 11), (4, 4)), source)
    assert alarms(events, "stage") == [("raised", None), ("changed", "damaged"), ("changed", "failing")]
    assert alarms(events, "kind", "label", "severity")[-1] == (
        "changed",
        "bearing_fault",
        "damaged",
        "critical",
    )
    first_baseline = (tmp_path / "state/baseline-rig1.json").read_bytes()

    events, status = run(tmp_path, life((0, 8)), source)
    assert (alarms(events), status.condition, status.life.stage) == ([], "bearing_fault", "failing")

    assert (
        command("alarms", tmp_path / "ccqnet.toml", "--replaced", "rig1", "--user", "Ann", "--reason", "a\nb")
        == 0
    )
    events, status = run(tmp_path, 0.3 * life((0, 12)), source)
    assert [(e["kind"], e["user"], e["reason"]) for e in events[:1]] == [("bearing_replaced", "Ann", "a b")]
    assert (alarms(events), status.condition) == ([("cleared",)], "healthy")
    assert (status.life.stage, status.life.life) == ("normal", 2)
    (kept,) = (tmp_path / "state").glob("baseline-rig1.until-*.json")
    assert kept.read_bytes() == first_baseline
    (old_life,) = (tmp_path / "state/health").glob("*/life-1.json")
    assert json.loads(old_life.read_text())["health"]["stage"] == "failing"


def test_a_second_normal_joins_the_users_baseline_until_that_file_changes(tmp_path):
    quiet, loud, source = life((0, 7)), 2.5 * life((0, 9), seed=1), 'baseline = "b.json"'
    write_recording(tmp_path / "quiet.wav", quiet, RATE_HZ, "g")
    assert command("baseline", tmp_path / "quiet.wav", "--out", tmp_path / "b.json") == 0
    own = (tmp_path / "b.json").read_bytes()
    assert run(tmp_path, loud[:24000], source)[1].condition == "unknown_condition"

    assert command("alarms", tmp_path / "ccqnet.toml", "--learn-normal", "rig1") == 0
    assert alarms(run(tmp_path, loud, source)[0]) == [("cleared",)]
    events, status = run(tmp_path, np.concatenate([quiet[:24000], loud[:24000]]), source)
    assert (alarms(events), status.condition) == ([], "healthy")
    assert (tmp_path / "b.json").read_bytes() == own

    write_recording(tmp_path / "quiet.wav", life((0, 4), seed=2), RATE_HZ, "g")
    assert command("baseline", tmp_path / "quiet.wav", "--out", tmp_path / "b.json") == 0
    assert run(tmp_path, loud[:24000], source)[1].condition == "unknown_condition"


def test_three_axes_give_one_alarm_and_one_saved_signal_and_clear_with_the_last(tmp_path):
    signal = np.stack([life((0, 1), (1, end), (0, 8 - end), seed=end) for end in (1, 2, 5)], axis=1)
    top = 'model = "demo"\n[alarms]\noff_delay_s = 1'
    events, _ = run(tmp_path, signal, AXES, top)
    assert alarms(events, "channel") == [("raised", "rig1"), ("cleared", "rig1")]
    seconds = [float(event["time"][17:-1]) for event in events]
    assert (seconds[1] - seconds[0]) % 60 > 4, "the other axes were healthy again within 2 s"
    (saved,) = (tmp_path / "state/recordings").iterdir()
    for axis in range(3):
        samples = read_recording(saved, channel=axis).samples
        assert len(samples) > 4 * RATE_HZ
        assert np.array_equal(samples, signal[: len(samples), axis])


def test_channels_are_bearings_of_their_own_until_the_config_joins_them(tmp_path):
    signal, top = np.stack([life((1, 2), seed=n) for n in range(3)], axis=1), 'model = "demo"'
    events, _ = run(tmp_path, signal, "channels = [0, 1, 2]", top)
    assert sorted(alarms(events, "channel")) == [("raised", f"rig1.{n}") for n in range(3)]
    events, _ = run(tmp_path, signal, "channels = [0, 1, 2]\none_bearing = { fan = [0, 2] }", top)
    assert sorted(alarms(events, "channel")) == [
        ("cleared", "rig1.0"),
        ("cleared", "rig1.2"),
        ("raised", "rig1.fan"),
    ]


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ("{ a = [0, 7] }", "left: 0, 1"),
        ("{ a = [0], b = [0] }", "left: 1"),
        ("{ a = [] }", "each once"),
        ("{ 1 = [0] }", "rename"),
    ],
)
def test_axes_that_cannot_be_meant_are_refused(tmp_path, table, complaint):
    with pytest.raises(CcqnetError, match=complaint):
        load_config(write_config(tmp_path, np.zeros(8), source=f"channels = [0, 1]\none_bearing = {table}"))


def test_each_axis_gets_its_own_baseline_and_check_refuses_anothers(tmp_path, capsys):
    signal = axes(*(life((0, 3), seed=n) for n in range(3)))
    config = write_config(tmp_path, signal, top="", source='channels = [0, 1, 2]\nbaseline = "b.json"')
    learn = ["baseline", tmp_path / "rig.wav", "--out", tmp_path / "b.json"]
    assert (command(*learn, "--channel", "0"), command("check", config, "--seconds", "1")) == (0, 2)
    assert "rig1.1: departs from" in capsys.readouterr().err
    with pytest.raises(CcqnetError, match="--channel all"):
        run(tmp_path, signal, f'{AXES}baseline = "b.json"')

    assert (command(*learn), command("check", config, "--seconds", "1")) == (0, 0)
    assert run(tmp_path, signal, f'{AXES}baseline = "b.json"')[0] == []
    capsys.readouterr()
    assert command("classify", tmp_path / "rig.wav", "--baseline", tmp_path / "b.json", "--channel", "2") == 0
    assert "100.0%" in next(
        line for line in capsys.readouterr().out.splitlines() if line.startswith("healthy")
    )


def shaking(hz, *phases):
    """Phases of (velocity in mm/s RMS, seconds), over the noise of a quiet rig."""
    mm_s = np.concatenate([np.full(round(seconds * RATE_HZ), each) for each, seconds in phases])
    peak_g = mm_s * math.sqrt(2) * 2 * math.pi * hz / 9806.65
    noise = 0.1 * SimulatedBearing(rpm=6000).read(len(mm_s))
    return noise + peak_g * np.sin(2 * np.pi * hz * np.arange(len(mm_s)) / RATE_HZ)


def zones(folder, signal, source):
    source = f'machine_class = "medium-rigid"\nbaseline_learn_s = 3600\n{source}'
    events, status = run(folder, signal, source, "hop = 2048\n[alarms]\noff_delay_s = 2")
    return alarms([e for e in events if e["kind"] == "vibration_limit"], "label", "severity"), status


def test_a_zone_alarms_after_a_delay_and_is_left_well_under_its_limit(tmp_path):
    """Zone C begins at 2.8 mm/s, and D at 4.5."""
    assert zones(tmp_path, shaking(30, (1, 2), (20, 1), (1, 3)), "")[0] == []
    assert zones(tmp_path, shaking(30, (3, 5), (5, 4), (4.3, 4)), "")[0] == [
        ("raised", "zone_c", "medium"),
        ("changed", "zone_d", "high"),
    ]
    assert zones(tmp_path, shaking(30, (4.3, 4), (2.7, 5), (2, 4)), "")[0] == [
        ("changed", "zone_c", "medium"),
        ("cleared", "zone_c", "medium"),
    ]


def test_the_velocity_of_a_slow_shaft_includes_its_own_frequency(tmp_path):
    told, status = zones(tmp_path, shaking(5, (8, 10)), "rpm = 300")
    assert told == [("raised", "zone_d", "high")]
    assert (status.vibration.velocity_rms_mm_s, status.vibration.iso_zone) == (
        pytest.approx(8, rel=0.02),
        "D",
    )


def test_a_machine_class_that_can_grade_nothing_says_so(tmp_path):
    events, _ = run(
        tmp_path, life((0, 3)), 'machine_class = "large-rigid"\nunit = "V"\nbaseline_learn_s = 60'
    )
    assert sum("in V gives no velocity" in event["message"] for event in events) == 1


def test_trends_are_kept_without_a_page(tmp_path, monkeypatch):
    monkeypatch.setattr(trends, "_UNWATCHED_READ_S", 0.2)
    config = write_config(tmp_path, life((0, 2)), source="realtime = true\nrepeat = true", rest=LOG)

    def levels(kept):
        return kept.read("rig1", trends.SPANS["hour"], trends.time.time())["measures"].get("rms")

    with monitoring(config) as daemon:
        wait_for(lambda: levels(daemon.trends))
    assert levels(trends.Trends(tmp_path / "state", ["rig1"]))["unit"] == "g"
