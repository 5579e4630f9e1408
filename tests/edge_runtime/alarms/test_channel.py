import copy
import random
import time

import pytest

from ccqnet.edge_runtime.alarms.channel import ChannelAlarms
from ccqnet.edge_runtime.alarms.panel import Panel
from ccqnet.edge_runtime.alarms.settings import AlarmSettings
from ccqnet.edge_runtime.common.verdict import Verdict
from ccqnet.errors import CcqnetError

HOP_S, WINDOW_S = 512 / 12000, 2048 / 12000


def fault(label="inner", evidence=1.0, **fields):
    return {"condition": "fault", "label": label, "confidence": 0.9, "fault_evidence": evidence} | fields


HEALTHY = {"condition": "healthy", "label": "healthy"}
FAULT = fault()
UNKNOWN = {"condition": "unknown", "label": "unknown", "unknown_evidence": 1.0}
UNDECIDED = {"condition": "unknown", "label": "undecided", "unknown_evidence": 0.1}
FLAT = {"quality": "flat", "evidence": "the signal is flat; check the cable"}
STOPPED = {"quality": "stopped"}


class Rig:
    """Plays verdicts to one channel's alarms, and keeps what the journal would."""

    def __init__(self, stored=None, **settings):
        self.events, self.stored, self.start_s = [], copy.deepcopy(stored or {}), 0.0
        self.notices = []
        self.alarms = ChannelAlarms(
            "rig1", AlarmSettings(**settings), self.stored, self._commit, note=self.notices.append
        )
        self.panel = Panel({"rig1": self.alarms}, {})

    def _commit(self, events, record):
        self.events += events
        self.stored[record.channel, record.name] = copy.copy(record)

    def play(self, seconds, *pattern):
        for step in range(round(seconds / HOP_S)):
            fields = {"quality": "ok"} | pattern[step % len(pattern)]
            self.alarms.weigh(Verdict(start_s=self.start_s, end_s=self.start_s + WINDOW_S, **fields))
            self.start_s += HOP_S
        return self

    def wait(self, seconds):
        for _ in range(round(seconds / 0.2)):
            self.alarms.tick(time.monotonic(), 0.2)

    @property
    def told(self):
        return [(event.event, event.kind) for event in self.events]

    @property
    def states(self):
        return [alarm.state for alarm in self.alarms.statuses()]


RAISED, CLEARED = ("raised", "bearing_fault"), ("cleared", "bearing_fault")


def test_a_fault_is_raised_after_the_on_delay_and_cleared_after_the_off_delay():
    rig = Rig().play(3, HEALTHY).play(0.45, FAULT)
    assert (rig.told, rig.alarms.condition(fresh=True)) == ([], "healthy")
    assert rig.play(0.2, FAULT).told == [RAISED]
    assert rig.play(60, FAULT).play(4.8, HEALTHY).told == [RAISED]
    assert rig.alarms.condition(fresh=True) == "bearing_fault"
    assert rig.play(0.4, HEALTHY).told == [RAISED, CLEARED]


def test_a_machine_that_is_faulty_from_the_start_never_reads_as_healthy():
    assert Rig().play(0.3, FAULT).alarms.condition(fresh=True) == "no_verdict"


@pytest.mark.parametrize("knock", [FAULT, UNKNOWN, {"quality": "clipped"}, {"quality": "overflow"}])
def test_a_knock_every_two_seconds_raises_nothing(knock):
    rig = Rig()
    for _ in range(30):
        rig.play(8 * HOP_S, knock).play(2, HEALTHY)
    assert rig.told == []


def test_a_knock_in_long_windows_raises_nothing():
    rig = Rig()
    for start_s, fields in [(0.16 * n, UNKNOWN if n < 5 else HEALTHY) for n in range(30)]:
        rig.alarms.weigh(Verdict(start_s=start_s, end_s=start_s + 0.64, quality="ok", **fields))
    assert rig.told == []


def test_a_fault_that_shows_in_every_other_window_is_raised_once():
    assert Rig().play(60, FAULT, HEALTHY).told == [RAISED]


def test_a_gap_is_no_time_towards_either_delay():
    rig = Rig(on_delay_s=1).play(0.3, FAULT)
    rig.start_s += 3600
    assert rig.play(0.1, FAULT).told == []
    rig.play(2, FAULT).start_s += 3600
    assert rig.play(1, HEALTHY).told == [RAISED]


def test_evidence_between_the_thresholds_neither_raises_nor_clears():
    doubtful = HEALTHY | {"fault_evidence": 0.4}
    assert Rig().play(60, doubtful).told == []
    assert Rig().play(2, FAULT).play(60, doubtful).told == [RAISED]


def test_faults_that_outweigh_health_only_together_are_a_bearing_fault():
    rig = Rig()
    rig.alarms.labels = ("small", "healthy", "large")
    (event,) = rig.play(2, HEALTHY | {"fault_evidence": 0.6, "probabilities": (0.25, 0.4, 0.35)}).events
    assert (event.kind, event.label, event.confidence) == ("bearing_fault", "large", 0.35)


def test_a_label_that_flickers_between_two_sizes_is_one_alarm():
    (event,) = Rig().play(120, fault("inner_007"), fault("inner_014"), fault("inner_014")).events
    assert event.label == "inner_014"


@pytest.mark.parametrize("run", [1, 5, 20, 100])
@pytest.mark.parametrize("order", [1, -1])
def test_flickering_between_fault_and_unknown_is_one_alarm(run, order):
    rig = Rig().play(300, *([FAULT] * run + [UNKNOWN] * run)[::order])
    assert [change for change, _ in rig.told] in (["raised"], ["raised", "changed"])


def test_an_unknown_condition_that_gets_a_name_must_be_acknowledged_anew():
    rig = Rig().play(3, UNKNOWN)
    assert rig.alarms.condition(fresh=True) == "unknown_condition"
    rig.panel.acknowledge("rig1", "ada")
    rig.play(5, FAULT)
    assert rig.told[::2] == [("raised", "unknown_condition"), ("changed", "bearing_fault")]
    assert (rig.events[-1].severity, rig.states) == ("high", ["unacknowledged"])


def test_severity_follows_the_label_up_but_not_down():
    rig = Rig(severity={"small": "low", "large": "critical"}).play(5, fault("small")).play(5, fault("large"))
    rig.play(700, fault("small"))
    assert [(e.label, e.severity) for e in rig.events] == [
        ("small", "low"),
        ("large", "critical"),
        ("small", "critical"),
    ]


def test_the_alarm_carries_the_evidence():
    (event,) = Rig().play(2, fault("outer", evidence=1.0) | {"evidence": "107.6 Hz and 4 harmonics"}).events
    assert "107.6 Hz and 4 harmonics" in event.message


@pytest.mark.parametrize("mean_s", [0.1, 1, 5, 20, 90])
def test_an_hour_of_hovering_is_no_flood(mean_s):
    rig, chance = Rig(), random.Random(0)
    while rig.start_s < 3600:
        rig.play(chance.expovariate(1 / mean_s), fault(evidence=0.55))
        rig.play(chance.expovariate(1 / mean_s), HEALTHY)
    assert 1 <= rig.told.count(RAISED) <= 4


def test_a_chattering_alarm_says_so_and_clears_once_it_stays_away():
    rig = Rig()
    for _ in range(6):
        rig.play(2, FAULT).play(10, HEALTHY)
    assert rig.told == [RAISED, CLEARED] * 3 + [RAISED]
    assert "keeps coming back" in rig.events[-1].message
    assert rig.play(600, HEALTHY).told == [RAISED, CLEARED] * 4


@pytest.mark.parametrize("up_s", [0.4, 3, 30])
def test_an_hour_of_a_flapping_link_is_no_flood(up_s):
    rig = Rig().play(1, HEALTHY)
    for _ in range(round(3600 / (up_s + 1))):
        rig.alarms.lose_link("unplugged")
        assert (rig.alarms.health(fresh=True), rig.alarms.condition(fresh=True)) == ("failure", "no_verdict")
        rig.wait(1)
        rig.alarms.regain_link()
        rig.wait(up_s)
    assert 1 <= rig.told.count(("raised", "link_lost")) <= 4


def test_a_dead_sensor_clears_no_bearing_alarm_and_never_reads_as_healthy():
    rig = Rig().play(2, FAULT).play(600, FLAT)
    assert rig.told == [RAISED, ("raised", "sensor_fault")]
    assert rig.events[-1].message == "The signal is flat; check the cable."
    assert (rig.alarms.condition(fresh=True), rig.alarms.health(fresh=True)) == ("bearing_fault", "failure")

    rig = Rig().play(2, HEALTHY).play(HOP_S, FLAT)
    assert (rig.alarms.condition(fresh=True), rig.alarms.valid(fresh=True)) == ("no_verdict", False)


def test_a_sensor_fault_that_turns_into_another_says_so_once():
    rig = Rig().play(3, {"quality": "clipped"})
    assert rig.alarms.health(fresh=True) == "out_of_specification"
    assert rig.play(3, FLAT).alarms.health(fresh=True) == "failure"
    rig.play(3, {"quality": "clipped"}).play(3, FLAT)
    assert [(event.event, event.label) for event in rig.events] == [
        ("raised", "clipped"),
        ("changed", "flat"),
    ]


def test_an_old_verdict_does_not_read_as_healthy():
    alarms = Rig().play(2, HEALTHY).alarms
    assert (alarms.condition(fresh=False), alarms.health(fresh=False)) == ("no_verdict", "failure")


def test_a_stopped_machine_is_a_state_and_clears_nothing():
    rig = Rig().play(2, HEALTHY).play(60, STOPPED)
    assert (rig.told, rig.alarms.condition(fresh=True), rig.alarms.health(fresh=True)) == (
        [],
        "stopped",
        "ok",
    )
    assert [notice.kind for notice in rig.notices] == ["machine_stopped"]
    assert rig.play(2, FAULT).play(600, STOPPED).play(1, HEALTHY).told == [RAISED]


def test_a_run_down_is_not_added_to_the_next_run_up():
    assert Rig().play(1, HEALTHY).play(0.35, UNKNOWN).play(60, STOPPED).play(0.35, UNKNOWN).told == []


def test_an_undecided_diagnosis_raises_nothing_clears_nothing_and_is_not_health():
    rig = Rig().play(1, HEALTHY).play(60, UNDECIDED)
    assert (rig.told, rig.alarms.condition(fresh=True)) == ([], "no_verdict")
    assert rig.play(2, FAULT).play(60, UNDECIDED).told == [RAISED]


def test_an_alarm_stays_listed_until_it_is_both_gone_and_acknowledged():
    rig = Rig().play(2, FAULT).play(6, HEALTHY)
    assert rig.states == ["returned_unacknowledged"]
    rig.panel.acknowledge("rig1", "ada")
    rig.panel.acknowledge("rig1", "bob")
    assert (rig.states, [event.user for event in rig.events]) == ([], [None, None, "ada"])


def test_a_latched_alarm_clears_only_when_acknowledged():
    rig = Rig(latch=True).play(2, FAULT).play(60, HEALTHY).play(2, FAULT).play(60, HEALTHY)
    assert (rig.told, rig.alarms.condition(fresh=True)) == ([RAISED], "bearing_fault")
    rig.panel.acknowledge("rig1", "ada")
    assert (rig.told, rig.states) == ([RAISED, ("acknowledged", "bearing_fault"), CLEARED], [])


def test_a_shelved_alarm_is_silent_until_its_time_is_up():
    rig = Rig()
    rig.panel.shelve("rig1", "ada", 3600, "bearing_fault")
    rig.play(2, FAULT).play(6, HEALTHY).play(2, FAULT).alarms.tick(time.monotonic() + 3000, 0.2)
    assert ([change for change, _ in rig.told], rig.states) == (["shelved"], ["shelved"])
    assert rig.alarms.condition(fresh=True) == "bearing_fault"
    rig.alarms.tick(time.monotonic() + 3601, 0.2)
    assert [change for change, _ in rig.told] == ["shelved", "unshelved", "raised"]


def test_a_clock_set_back_during_a_restart_does_not_stretch_the_shelf(monkeypatch):
    rig = Rig().play(2, FAULT)
    rig.panel.shelve("rig1", "ada", 3600)
    monkeypatch.setattr(time, "time", lambda: 0.0)
    restarted = Rig(rig.stored)
    assert restarted.states == ["shelved"]
    restarted.alarms.tick(time.monotonic() + 3601, 0.2)
    assert restarted.told == [("unshelved", "bearing_fault")]


def test_a_restored_alarm_is_not_raised_again_and_still_clears():
    rig = Rig().play(2, FAULT)
    rig.panel.acknowledge("rig1", "ada")
    restarted = Rig(rig.stored).play(0.5, HEALTHY).play(30, FAULT)
    assert (restarted.told, restarted.states) == ([], ["acknowledged"])
    assert restarted.play(6, HEALTHY).told == [CLEARED]


def test_a_link_lost_before_a_restart_is_back_only_when_signal_comes():
    rig = Rig()
    rig.alarms.lose_link("unplugged")
    restarted = Rig(rig.stored)
    restarted.wait(10)
    assert restarted.told == []
    restarted.play(1, HEALTHY).wait(2)
    assert restarted.told == [("cleared", "link_lost")]


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda panel: panel.acknowledge("rig2", "ada"), "did you mean 'rig1'"),
        (lambda panel: panel.acknowledge("rig1", " \n"), "user's name"),
        (lambda panel: panel.acknowledge("rig1", "ada", "data_gap"), "no kind of alarm"),
        (lambda panel: panel.shelve("rig1", "ada", float("nan")), "30 days"),
        (lambda panel: panel.shelve("rig1", "ada", 31 * 86400), "30 days"),
        (lambda panel: panel.shelve("rig1", "ada", 60), "no alarm to shelve"),
        (lambda panel: panel.set_speed("rig1", 1500), "give its source a bearing"),
    ],
)
def test_a_bad_command_is_refused(act, words):
    with pytest.raises(CcqnetError, match=words):
        act(Rig().panel)
