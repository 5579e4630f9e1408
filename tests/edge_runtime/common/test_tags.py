import math

import pytest
from msgspec.structs import replace

from ccqnet.edge_runtime.common.stage import Health
from ccqnet.edge_runtime.common.tags import TAGS, ChangeTracker, LatestStatuses, tag_values
from tests.edge_runtime.sinks.plant import BEARING_ALARM, faulty, flat, healthy


def test_every_tag_has_its_declared_type():
    values = tag_values(
        replace(faulty(), rpm=1797, speed_source="tracked", life=Health(rise_db=2)), stale=False
    )
    assert values.keys() == TAGS.keys()
    assert [tag for tag, value in values.items() if type(value) is not TAGS[tag]] == ["departure", "cause"]


@pytest.mark.parametrize(
    ("status", "stale"),
    [(healthy(), True), (replace(healthy(), valid=False), False), (flat(healthy()), False)],
)
def test_no_doubtful_signal_reads_as_healthy(status, stale):
    values = tag_values(status, stale)
    assert [values[tag] for tag in ("valid", "condition", "label", "rms")] == [
        False,
        "no_verdict",
        None,
        None,
    ]


def test_a_stopped_machine_has_a_level_but_no_verdict():
    verdict = replace(healthy().verdict, quality="stopped")
    values = tag_values(replace(healthy(), valid=False, condition="stopped", verdict=verdict), stale=False)
    assert (values["condition"], values["confidence"], values["rms"]) == ("stopped", None, 0.125)


@pytest.mark.parametrize("rms", [math.nan, math.inf, 1e300])
def test_a_number_that_no_protocol_can_carry_is_no_value(rms):
    assert tag_values(healthy(rms=rms), stale=False)["rms"] is None


@pytest.mark.parametrize(
    ("state", "flags"),
    [
        ("unacknowledged", [True, True, False]),
        ("acknowledged", [True, False, False]),
        ("returned_unacknowledged", [False, True, False]),
        ("shelved", [False, False, True]),
    ],
)
def test_alarm_flags_follow_the_alarms_state(state, flags):
    values = tag_values(replace(faulty(), alarms=(replace(BEARING_ALARM, state=state),)), stale=False)
    assert [values[tag] for tag in ("bearing_alarm", "unacknowledged", "shelved")] == flags
    assert values["alarm_state"] == state


def test_trends_wait_for_the_interval_but_alarms_and_stalls_do_not():
    now = 0.0
    latest, tracker = LatestStatuses(["rig1"], lambda: now), ChangeTracker(60, lambda: now)

    def changes(status=None):
        if status:
            latest.put([status, healthy("not in the config")])
        heartbeat, updates = tracker.take(latest.get())
        return heartbeat, [update.changed for update in updates]

    assert changes(healthy())[1][0].keys() == TAGS.keys()
    now = 1.0
    assert changes(healthy(rms=0.2)) == (None, [])
    now = 60.0
    assert changes(healthy(rms=0.3)) == (3, [{"rms": 0.3}])
    assert changes(faulty())[1][0]["bearing_alarm"] is True
    now = 63.1
    assert changes()[1][0]["valid"] is False
    now = 120.0
    assert changes() == (4, [])
    now = 180.0
    assert changes() == (None, [])
