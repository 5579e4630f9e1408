from ccqnet.edge_runtime.journal.file import JournalFile
from ccqnet.edge_runtime.page.past_alarms import PastAlarms
from tests.edge_runtime.monitoring import an_event


def test_an_alarm_is_found_once_behind_thousands_of_other_events(tmp_path):
    notes = [an_event(sequence=n, channel="fan", event="noted", kind="data_gap") for n in range(2, 2500)]
    events = [an_event("old", sequence=1), *notes, an_event("new", sequence=2500, event="changed")]
    journal, past = JournalFile(tmp_path), PastAlarms(tmp_path)
    journal.create()
    journal.commit(events, [], {}, keep=10_000)
    for _ in range(2):
        assert [event.message for event in past.of(["rig1"], events[-500:])] == ["old", "new"]
    assert past.of(["fan"], events[-500:]) == []


def test_without_its_file_the_recent_alarms_are_still_there(tmp_path):
    assert PastAlarms(tmp_path).of(["rig1"], recent := [an_event(sequence=700)]) == recent
