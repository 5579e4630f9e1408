import numpy as np
import pytest

from ccqnet.edge_runtime.health.life import LATEST_POINTS, MOST_CHANGES, MOST_POINTS
from ccqnet.edge_runtime.windows.measures import measure_windows
from tests.edge_runtime.health.lives import NEW, RATE_HZ, in_turn, reading, snapshots, stages, tracker

GROWING = [reading(0.5 * n) for n in range(40)]


def test_growing_damage_passes_every_stage_and_never_goes_back():
    bearing = tracker()
    seen = stages(bearing, NEW + GROWING + 3 * NEW)
    assert in_turn(seen) == ["learning", "normal", "watch", "damaged", "failing"]
    assert bearing.health.since_running_s == 60 * (seen.index("failing") + 1)
    assert bearing.health.reason.startswith("earlier, the level was")


def test_it_says_how_fast_the_level_has_grown():
    bearing = tracker()
    stages(bearing, NEW + [reading(2.01 * n) for n in range(8)], seconds=86400)
    assert bearing.health.growth == "the level has doubled in 3 days"


@pytest.mark.parametrize(
    "disturbance",
    [
        [reading(30, strikes=15)] * 3,
        [reading(30, strikes=15), reading()] * 20,
        [reading(-0.3 * n) for n in range(30)],
        [reading(-40, even=True)] * 100,
        [reading(lines="inner"), *NEW[:5]] * 10,
    ],
    ids=["a knock", "many knocks", "a run-in", "a stop", "stray lines"],
)
def test_a_sound_bearing_stays_normal_through(disturbance):
    assert in_turn(stages(tracker(), NEW + disturbance + NEW)) == ["learning", "normal"]


def test_a_stop_is_no_running_time():
    bearing = tracker()
    stages(bearing, NEW + [reading(-40, even=True)] * 100 + NEW)
    assert bearing.health.running_s == 40 * 60


@pytest.mark.parametrize("count", [4, 30])
def test_a_standstill_at_the_start_is_not_kept_as_the_normal(count):
    still = [reading(-40, even=True, noise=True)] * count
    assert stages(tracker(), still + 2 * NEW)[-1] == "normal"


@pytest.mark.parametrize(
    "louder",
    [
        [reading(14)] * 40,
        [reading(min(n, 20), even=True) for n in range(40)],
        [reading(n, strikes=5, other_cause=True) for n in range(40)],
    ],
    ids=["a step in load", "a rising gain", "a fault of the shaft"],
)
def test_a_louder_machine_without_a_sign_of_damage_is_watched_until_it_passes(louder):
    assert in_turn(stages(tracker(), NEW + louder + NEW)) == ["learning", "normal", "watch", "normal"]


def test_a_machine_that_mostly_rests_is_learnt_from_its_running():
    shifts = 20 * [reading(), *3 * [reading(-30, even=True)]]
    assert in_turn(stages(tracker(), shifts)) == ["learning", "normal"]


def test_a_step_with_strikes_is_damage():
    assert stages(tracker(), NEW + [reading(8, strikes=4)] * 5)[-1] == "damaged"


def test_lines_alone_are_damage_even_from_the_first_day_and_keep_their_place_as_they_fade():
    bearing = tracker()
    assert stages(bearing, [reading(lines="outer")] * 6)[-1] == "damaged"
    stages(bearing, [reading(lines="inner"), *NEW])
    assert (bearing.health.stage, bearing.health.finding) == ("damaged", "outer")


@pytest.mark.parametrize(
    ("when_new", "rise_db", "stage"), [((), 1.5, "damaged"), ((), 0, "normal"), (("outer",), 1.5, "normal")]
)
def test_faint_lines_count_if_they_are_new_and_come_with_a_rise(when_new, rise_db, stage):
    faint = [reading(rise_db, series=("outer",), suspect="outer")] * 10
    assert stages(tracker(), [reading(series=when_new)] * 20 + faint)[-1] == stage


def test_each_speed_is_compared_with_its_own_normal():
    slow, fast = [reading(rpm=600)] * 15, [reading(15, strikes=4, rpm=1200)] * 15
    bearing = tracker()
    assert in_turn(stages(bearing, 2 * (slow + fast))) == ["learning", "normal"]
    assert stages(bearing, [reading(15, strikes=4, rpm=None)] * 15)[-1] == "normal"
    assert stages(bearing, [reading(15, strikes=4, rpm=610)] * 8)[-1] == "failing"


def test_another_unit_is_learnt_anew():
    bearing = tracker()
    assert stages(bearing, NEW + [reading(20, strikes=3, unit="m/s²")] * 20)[-1] == "normal"


def test_the_worst_axis_decides():
    bearing = tracker()
    for each in NEW + GROWING:
        bearing.add({"x": reading(), "y": each}, 60, None)
    assert (bearing.health.stage, bearing.health.axis, bearing.health.running_s) == ("failing", "y", 3600)


def test_what_is_accepted_as_normal_joins_the_old_normal():
    bearing, loud = tracker(), [reading(8, strikes=4)] * 20
    assert stages(bearing, NEW + loud)[-1] == "damaged"
    bearing.accept(2e9)
    assert in_turn(stages(bearing, loud + NEW + loud)) == ["learning", "normal"]
    assert stages(bearing, [reading(8 + n, strikes=8) for n in range(20)])[-1] == "failing"
    assert [change.cause for change in bearing.history().changes].count("accepted") == 1


def test_the_history_is_bounded_and_spans_the_whole_life():
    bearing = tracker()
    stages(bearing, NEW + ([reading(4)] * 5 + NEW[:11]) * 130)
    history = bearing.history()
    times_s = np.array([point.running_s for point in history.points["x"]])
    assert MOST_POINTS / 2 < len(times_s) <= MOST_POINTS + LATEST_POINTS
    assert (times_s[0], times_s[-1]) == (60, bearing.health.running_s)
    assert np.diff(times_s).max() < times_s[-1] / 50
    assert len(history.changes) == MOST_CHANGES


def test_a_stream_has_the_same_life_however_its_windows_come():
    measures = measure_windows(snapshots(samples=6144).reshape(-1, 2048), RATE_HZ)

    def changes(at_a_time):
        bearing = tracker()
        for start in range(0, len(measures), at_a_time):
            some = measures[start : start + at_a_time]
            seconds = len(some) * 2048 / RATE_HZ
            bearing.observe("x", some, rate_hz=RATE_HZ, unit="g", seconds=seconds, utc=None)
        return [(change.stage, round(change.running_s, 3)) for change in bearing.history().changes]

    assert changes(1) == changes(7) == changes(len(measures))
    assert [stage for stage, _ in changes(7)][-2:] == ["damaged", "failing"]
