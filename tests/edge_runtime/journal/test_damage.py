import random
from contextlib import closing

import pytest

from ccqnet.edge_runtime.alarms.alarm import AlarmRecord, Cause
from ccqnet.edge_runtime.journal import journal as journal_module
from ccqnet.edge_runtime.journal.file import MOST_SET_ASIDE, JournalFile, claim
from ccqnet.edge_runtime.journal.journal import Journal, JournalSettings
from tests.edge_runtime.monitoring import an_event, bearing_signal, logged, replay, write_config
from tests.support import wait_for

PAGE, EVENTS = 4096, 700
STANDING = AlarmRecord(
    channel="rig1", name="machine", cause=Cause(kind="bearing_fault", severity="high", message="Outer.")
)


def opened(folder):
    return closing(Journal(JournalSettings(), folder))


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    with opened(folder) as journal:
        journal.append([an_event("ü" * (6000 if n == 5 else 20)) for n in range(EVENTS)], STANDING)
        journal.advance("log", EVENTS)
    return (folder / "journal.sqlite").read_bytes(), JournalFile(folder).after(0, EVENTS)


def zeroed(content, page, pages=3):
    start = page * PAGE % len(content)
    return content[:start] + bytes(pages * PAGE) + content[start + pages * PAGE :]


def overwrite(path, content):
    with path.open("r+b") as file:
        file.write(content)


@pytest.mark.parametrize(
    ("damage", "most_lost", "alarm_is_kept"),
    [
        (lambda content: zeroed(content, 0, pages=2), 0, True),
        (lambda content: zeroed(content, 1), 0, False),
        (lambda content: zeroed(content, 14), 45, True),
        (lambda content: zeroed(content, -3), 45, True),
        (lambda content: content[: -3 * PAGE - 100], 60, True),
        (lambda content: content.replace(b'"schema"', b'"sch\xffma"', 1), 2, True),
    ],
    ids=["header", "roots", "middle", "end", "cut short", "one byte"],
)
def test_a_damaged_journal_is_set_aside_and_the_rest_saved(tmp_path, sound, damage, most_lost, alarm_is_kept):
    content, events = sound
    (tmp_path / "journal.sqlite").write_bytes(damage(content))
    with opened(tmp_path) as journal:
        assert "journal.damaged-1.sqlite" in journal.damage
        assert journal.trouble is None
        assert (journal.cursor("log"), bool(journal.stored_alarms)) == (EVENTS, alarm_is_kept)
    with opened(tmp_path) as journal:
        journal.append([an_event("new")])
    *saved, new = JournalFile(tmp_path).after(0, 2 * EVENTS)
    assert set(saved) <= set(events)
    assert len(saved) >= EVENTS - most_lost
    assert new.sequence == EVENTS + 1
    assert (tmp_path / "journal.damaged-1.sqlite").read_bytes() == damage(content)


def test_no_damage_keeps_a_journal_from_taking_events(tmp_path, sound):
    chance = random.Random(1)
    for number in range(25):
        content = bytearray(sound[0])
        size = chance.choice([1, 16, 512, PAGE])
        start = chance.randrange(100, chance.choice([PAGE, 6 * PAGE, len(content) - PAGE]))
        content[start : start + size] = chance.choice([chance.randbytes(size), b"\xff" * size, bytes(size)])
        (folder := tmp_path / str(number)).mkdir()
        (folder / "journal.sqlite").write_bytes(content)
        with opened(folder) as journal:
            journal.append([an_event("new")], STANDING)
        assert JournalFile(folder).after(0, 2 * EVENTS)[-1].message == "new"


@pytest.mark.parametrize("content", [b"", b"rubbish" * 1000], ids=["empty", "rubbish"])
def test_the_fault_stands_until_the_damaged_file_is_taken_away(tmp_path, content, monkeypatch):
    monkeypatch.setattr(journal_module, "_RETRY_S", 0.01)
    (tmp_path / "journal.sqlite").write_bytes(content)
    (tmp_path / "lock").write_bytes(content)
    with claim(tmp_path, 0), opened(tmp_path) as journal:
        assert journal.damage
        (tmp_path / "journal.damaged-1.sqlite").unlink()
        wait_for(lambda: journal.damage is None)


def test_damage_under_a_running_journal_loses_nothing_that_is_in_memory(tmp_path, sound):
    content, events = sound
    (tmp_path / "journal.sqlite").write_bytes(content)
    with opened(tmp_path) as journal:
        overwrite(tmp_path / "journal.sqlite", zeroed(zeroed(content, -3), 1, pages=5))
        journal.append([an_event("new")])
        journal.wait_until_saved()
        assert (journal.trouble, bool(journal.damage)) == (None, True)
    file = JournalFile(tmp_path)
    assert file.after(0, EVENTS) == events
    assert (file.latest(1)[0].message, file.cursors()) == ("new", {"log": EVENTS})
    assert list(file.alarms().values()) == [STANDING]


def test_a_sink_that_is_behind_gets_past_damage(tmp_path, sound):
    (tmp_path / "journal.sqlite").write_bytes(sound[0])
    with opened(tmp_path) as journal:
        overwrite(tmp_path / "journal.sqlite", zeroed(sound[0], 14))
        assert EVENTS - 45 <= len(wait_for(lambda: journal.after(0, EVENTS))) < EVENTS


def test_monitoring_starts_even_if_no_new_journal_can_be_written(tmp_path, sound):
    (tmp_path / "journal.sqlite").write_bytes(zeroed(sound[0], 0, pages=1))
    (tmp_path / "journal.sqlite.draft").mkdir()
    with opened(tmp_path) as journal:
        journal.append([an_event("new")])
        assert "no new one can be written" in journal.trouble
        assert [event.message for event in journal.after(EVENTS, 10)] == ["new"]
        (tmp_path / "journal.sqlite.draft").rmdir()
    assert len(JournalFile(tmp_path).after(0, 2 * EVENTS)) == EVENTS + 1


def test_the_daemon_monitors_on_and_raises_a_storage_fault(tmp_path):
    config = write_config(tmp_path, bearing_signal((None, 1), ("outer", 3)))
    replay(config)
    path = tmp_path / "state" / "journal.sqlite"
    path.write_bytes(zeroed(path.read_bytes(), 1))
    replay(config)
    events = logged(tmp_path)
    raised = [event["kind"] for event in events if event["event"] == "raised"]
    assert sorted(raised) == ["bearing_fault", "bearing_fault", "storage_fault"]
    assert [event["sequence"] for event in events] == list(range(1, len(events) + 1))


def test_a_crash_between_the_two_renames_loses_nothing(tmp_path, sound):
    (tmp_path / "journal.sqlite.next").write_bytes(sound[0])
    with opened(tmp_path) as journal:
        assert journal.after(0, EVENTS) == sound[1]


def test_a_dying_disk_is_not_filled_with_damaged_journals(tmp_path):
    for number in range(1, 12):
        (tmp_path / f"journal.damaged-{number}.sqlite").touch()
    (tmp_path / "journal.sqlite").write_bytes(b"rubbish" * 1000)
    with opened(tmp_path):
        names = [path.name for path in JournalFile(tmp_path).set_aside()]
    assert names == [f"journal.damaged-{number}.sqlite" for number in range(13 - MOST_SET_ASIDE, 13)]
