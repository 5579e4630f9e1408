from msgspec import json
from msgspec.structs import replace

from ccqnet.edge_runtime.common.stage import Health
from ccqnet.edge_runtime.common.status import AlarmStatus, ChannelStatus, LinkHealth
from ccqnet.edge_runtime.common.verdict import Verdict
from ccqnet.edge_runtime.page.summary import abridge, summarise


def status(name, *alarms, condition="healthy", quality="ok", health="ok"):
    return ChannelStatus(
        channel=name,
        time="",
        condition=condition,
        health=health,
        valid=quality == "ok" and health == "ok",
        verdict=Verdict(start_s=0, end_s=1, quality=quality, probabilities=(1.0, 0.0)),
        link=LinkHealth(connected=True),
        alarms=alarms,
    )


def alarm(kind, severity, state="unacknowledged", active=True, label=None):
    return AlarmStatus(
        kind=kind, state=state, active=active, severity=severity, label=label, message="", since=""
    )


def test_the_most_worn_bearing_comes_first_even_when_it_is_shelved():
    def at(stage, *alarms, **fields):
        return replace(status(stage, *alarms, **fields), life=Health(stage=stage))

    statuses = [
        at("normal"),
        at("watch"),
        at("learning", alarm("link_lost", "critical"), condition="no_verdict"),
        at("damaged", alarm("bearing_fault", "high"), condition="bearing_fault"),
        at("failing", alarm("bearing_fault", "critical", "shelved"), condition="bearing_fault"),
    ]
    channels = summarise(statuses, stale=False)
    assert [each["name"] for each in channels] == ["failing", "damaged", "learning", "watch", "normal"]
    assert [each["title"] for each in channels[-2:]] == ["Watch", "Healthy"]


def test_an_unknown_condition_is_shown_with_what_it_is_consistent_with():
    message = "The vibration is consistent with unbalance: 1× rose by 19 dB. Balance the rotor."
    told = replace(alarm("unknown_condition", "medium", label="unknown"), message=message)
    (channel,) = summarise([status("fan", told, condition="unknown_condition")], stale=False)
    assert channel["detail"] == "consistent with unbalance"


def test_of_a_hall_only_the_open_bearing_is_told_in_full():
    hall = summarise([replace(status(f"m{n}"), bearing=f"b{n // 2}") for n in range(500)], stale=False)
    for name in ("m7", "b3"):
        assert [each["name"] for each in abridge(hall, name) if "link" in each] == ["m6", "m7"]
    assert abridge(hall[:2], "") == hall[:2]
    assert len(json.encode(abridge(hall, ""))) < len(json.encode(hall)) / 4


def test_channels_come_worst_first_in_plain_words():
    fault = {"condition": "bearing_fault"}
    statuses = [
        status("stopped", condition="stopped", quality="stopped"),
        status("well"),
        status("latched", alarm("bearing_fault", "high", "shelved", False), **fault),
        status("over", alarm("bearing_fault", "high", "returned_unacknowledged", False)),
        status("new", condition="no_verdict", quality="learning"),
        status("unplugged", alarm("link_lost", "medium"), condition="no_verdict", health="failure"),
        status("seen", alarm("bearing_fault", "high", "acknowledged", label="ball_007"), **fault),
        status("both", alarm("bearing_fault", "high", label="outer"), alarm("link_lost", "medium"), **fault),
    ]
    assert [(each["name"], each["title"], each["detail"]) for each in summarise(statuses, stale=False)] == [
        ("both", "Bearing fault", "outer race, link lost"),
        ("seen", "Bearing fault", "ball_007"),
        ("unplugged", "Link lost", ""),
        ("new", "Learning", ""),
        ("over", "Healthy", "was in alarm"),
        ("latched", "Bearing fault", "shelved"),
        ("well", "Healthy", ""),
        ("stopped", "Stopped", ""),
    ]


def test_an_alarm_is_not_called_shelved_because_another_is():
    alarms = alarm("unknown_condition", "medium"), alarm("link_lost", "medium", "shelved", False)
    (channel,) = summarise([status("rig", *alarms, condition="unknown_condition")], stale=False)
    assert (channel["title"], channel["detail"]) == ("Unfamiliar vibration", "has a shelved alarm")


def test_a_stale_status_has_no_verdict_and_no_probabilities():
    (channel,) = summarise([status("well")], stale=True)
    assert (channel["level"], channel["title"], channel["probabilities"]) == ("doubt", "No signal", [])


def test_a_defect_within_the_baseline_is_not_called_no_sign_of_a_fault():
    well = status("well")
    verdict = replace(well.verdict, departure=0.5, evidence="the diagnosis finds outer race")
    plain, doubted = summarise([well, replace(well, verdict=verdict)], stale=False)
    assert "no sign of a bearing fault" in plain["reason"]
    assert (doubted["title"], doubted["reason"]) == ("Healthy", "The diagnosis finds outer race.")


def test_the_classes_of_a_model_are_shown_only_where_its_answer_is_the_verdict():
    def shown(**fields):
        well = replace(status("well"), labels=("healthy", "inner"))
        verdict = replace(well.verdict, probabilities=(0.1, 0.9), **fields)
        return summarise([replace(well, verdict=verdict)], stale=False)[0]["probabilities"]

    assert shown(label="inner", novelty=0.4) == [0.1, 0.9]
    assert shown(label="unknown", novelty=3.0) == []
    assert shown(label="inner", novelty=3.0, departure=2.0) == []  # named by the diagnosis
    assert shown(label="healthy", novelty=0.4, departure=0.5) == []  # overruled by the baseline
