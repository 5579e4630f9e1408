import shutil
import sqlite3
from contextlib import closing

import pytest

from ccqnet.edge_runtime.journal.file import JournalError, JournalFile, StateFolderInUse, claim, is_claimed
from ccqnet.edge_runtime.journal.journal import Journal, JournalSettings
from tests.edge_runtime.monitoring import an_event
from tests.support import ROOT, wait_for


def opened(folder, **settings):
    return closing(Journal(JournalSettings(**settings), folder))


def test_events_and_cursors_outlast_a_restart(tmp_path):
    folder = tmp_path / "a b#c?%20ü"
    folder.mkdir()
    with opened(folder) as journal:
        assert journal.cursor("log") == 0
        journal.append([an_event(str(n)) for n in range(1, 1201)])
        journal.advance("log", 3)
    with opened(folder) as journal:
        journal.append([an_event("1201")])
        journal.wait_until_saved()
        assert (journal.cursor("log"), journal.cursor("new")) == (3, 1201)
        events = journal.after(3, 2000)
        assert journal.recent(2) == events[-2:]
    assert [(event.sequence, event.message) for event in events] == [(n, str(n)) for n in range(4, 1202)]
    assert len({event.id for event in events}) == len(events)


def test_no_sink_sees_an_event_before_its_commit(tmp_path):
    with opened(tmp_path) as journal:
        for sequence in range(20):
            journal.append([an_event()])
            seen = wait_for(lambda at=sequence: journal.after(at, 10))
            assert JournalFile(tmp_path).after(sequence, 10) == seen


def test_only_the_latest_events_are_kept(tmp_path):
    with opened(tmp_path, max_events=100) as journal:
        for count in (70, 70, 250):
            journal.append([an_event()] * count)
            journal.wait_until_saved()
    assert [event.sequence for event in JournalFile(tmp_path).after(0, 1000)] == list(range(291, 391))


def test_a_path_that_is_no_utf8_does_not_stop_the_journal(tmp_path):
    with opened(tmp_path) as journal:
        journal.append([an_event(recording="Pr\udcfcfstand.wav")])
    assert JournalFile(tmp_path).latest(1)[0].recording == "Pr?fstand.wav"


def test_a_state_folder_has_one_holder_at_a_time(tmp_path):
    with claim(tmp_path, 0):
        assert is_claimed(tmp_path)
        with pytest.raises(StateFolderInUse, match="state_dir of its own"), claim(tmp_path, 0):
            pass
    assert not is_claimed(tmp_path)


@pytest.mark.parametrize(
    ("script", "words"), [("PRAGMA user_version = 2", "upgrade"), ("PRAGMA application_id = 7", "no journal")]
)
def test_a_newer_or_foreign_database_is_refused(tmp_path, script, words):
    JournalFile(tmp_path).create()
    with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as database:
        database.executescript(script)
    with pytest.raises(JournalError, match=words):
        opened(tmp_path)


def test_a_journal_of_format_1_opens_whole(tmp_path):
    shutil.copy(ROOT / "tests" / "stored" / "journal-1.sqlite", tmp_path / "journal.sqlite")
    with opened(tmp_path) as journal:
        events = journal.after(0, 100)
        assert [(event.event, event.kind, event.user) for event in events] == [
            ("raised", "bearing_fault", None),
            ("acknowledged", "bearing_fault", "operator"),
            ("shelved", "link_lost", "operator"),
        ]
        assert journal.cursor("jsonl") == 1
        assert {key: (alarm.state, alarm.cause.label) for key, alarm in journal.stored_alarms.items()} == {
            ("rig1", "machine"): ("acknowledged", "outer"),
            ("rig1", "link"): ("shelved", None),
        }
