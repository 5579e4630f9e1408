"""The journal as it lies on disk: one SQLite file of events, alarm records and sinks' cursors."""

import json
import os
import re
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from urllib.parse import quote

import msgspec

from ccqnet.edge_runtime.alarms.alarm import AlarmRecord
from ccqnet.edge_runtime.common.events import Event
from ccqnet.edge_runtime.journal.salvage import PAGE_BYTES
from ccqnet.errors import CcqnetError
from ccqnet.printable import printable

JOURNAL_FORMAT = 1
FILE_NAME = "journal.sqlite"

_APPLICATION_ID = int.from_bytes(b"ccqJ", "big")
_TABLES = f"""
    PRAGMA page_size = {PAGE_BYTES};
    BEGIN IMMEDIATE;
    CREATE TABLE events (sequence INTEGER PRIMARY KEY, json TEXT NOT NULL);
    CREATE TABLE alarms (channel TEXT, name TEXT, json TEXT NOT NULL, PRIMARY KEY (channel, name));
    CREATE TABLE cursors (sink TEXT PRIMARY KEY, sequence INTEGER NOT NULL);
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {JOURNAL_FORMAT};
    COMMIT;
"""
_BUSY_S = 2.0
# A larger journal would hold up the start. Its damage is found when a read or a write meets it.
_VERIFIED_BYTES = 100 << 20
# SQLite reports these as it does a full disk or a missing permission.
_SIGNS_OF_DAMAGE = re.compile("no such|no column|values were supplied|not decode|malformed|file format")
_SET_ASIDE = "journal.damaged-{}.sqlite"
MOST_SET_ASIDE = 5


class JournalError(CcqnetError):
    """The journal cannot be read or written."""


class JournalDamaged(JournalError):
    """The file's content is not what was written."""


class StateFolderInUse(JournalError):
    """Another process holds the state folder."""


@contextmanager
def claim(state_dir: Path, wait_s: float) -> Iterator[None]:
    """Hold the folder. SQLite's own lock works on every system, and goes when its process is killed."""
    try:
        state_dir.mkdir(parents=True, exist_ok=True)
        with suppress(OSError):
            if (state_dir / "lock").stat().st_size:  # nothing is ever written to it, so this is damage
                os.truncate(state_dir / "lock", 0)
        lock = sqlite3.connect(state_dir / "lock", wait_s, isolation_level=None, check_same_thread=False)
    except (OSError, sqlite3.Error) as error:
        raise JournalError(
            f"{state_dir}: cannot be the state folder ({getattr(error, 'strerror', error)}); "
            "set state_dir to a folder that this user may write to"
        ) from error
    with closing(lock):
        try:
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            if "locked" not in str(error):
                raise JournalError(
                    f"{state_dir}: cannot be locked ({error}); check its permissions"
                ) from error
            raise StateFolderInUse(
                f"{state_dir}: another ccqnet daemon is using this state folder; "
                "stop it, or give this one a state_dir of its own"
            ) from error
        yield


def is_claimed(state_dir: Path) -> bool:
    if not state_dir.is_dir():
        return False
    try:
        with claim(state_dir, wait_s=0):
            return False
    except StateFolderInUse:
        return True


class JournalFile:
    """Each call has a connection to itself, so any thread or process may make one."""

    def __init__(self, state_dir: Path, name: str = FILE_NAME) -> None:
        self.path = state_dir / name

    @contextmanager
    def _connect(self, mode: str = "rw") -> Iterator[sqlite3.Connection]:
        # `as_uri` would make a host of a Windows share's server, which SQLite refuses.
        path = self.path.absolute().as_posix()
        uri = "file://" + quote(os.fsencode(path if path.startswith("/") else f"/{path}"), safe="/:")
        try:
            with closing(sqlite3.connect(f"{uri}?mode={mode}", _BUSY_S, uri=True)) as database:
                # A rollback file that stays in place needs no new space, and readers need no write access.
                database.executescript("PRAGMA journal_mode = PERSIST; PRAGMA synchronous = FULL")
                yield database
        except (sqlite3.Error, msgspec.DecodeError, UnicodeDecodeError, TypeError) as error:
            if isinstance(error, sqlite3.OperationalError) and not _SIGNS_OF_DAMAGE.search(str(error)):
                raise self._unwritable(error) from error
            raise JournalDamaged(
                f"{self.path}: is damaged ({printable(str(error)[:80])}); "
                "ccqnet run sets it aside, and saves what can be read"
            ) from error

    def _unwritable(self, cause: object) -> JournalError:
        return JournalError(f"{self.path}: {cause}; check the disk's free space and permissions")

    def create(self) -> None:
        """Unless it is there. It appears whole, so an empty file is a damaged one."""
        try:
            if self.path.exists():
                return
            if not self._successor().path.exists():  # else `replace` was cut short between its two steps
                self._write_successor((), (), {}, keep=1)
            _rollback_file(self.path).unlink(missing_ok=True)
            self._successor().path.replace(self.path)
        except OSError as error:
            raise self._unwritable(error.strerror) from error

    def replace(
        self, events: Iterable[Event], alarms: Iterable[AlarmRecord], cursors: Mapping[str, int], keep: int
    ) -> None:
        """Set the file aside, and put one with this content in its place."""
        try:
            self._write_successor(events, alarms, cursors, keep)
            earlier = self.set_aside()
            aside = self.path.with_name(_SET_ASIDE.format(_number(earlier[-1]) + 1 if earlier else 1))
            with suppress(FileNotFoundError):
                self.path.replace(aside)
            for path in earlier[: 1 - MOST_SET_ASIDE]:  # a dying disk must not be filled too
                path.unlink(missing_ok=True)
        except OSError as error:
            raise self._unwritable(error.strerror) from error
        self.create()

    def set_aside(self) -> list[Path]:
        """The damaged journals that lie in the state folder, oldest first."""
        try:
            return sorted(filter(_number, self.path.parent.glob(_SET_ASIDE.format("*"))), key=_number)
        except OSError:
            return []

    def _successor(self) -> "JournalFile":
        return JournalFile(self.path.parent, f"{self.path.name}.next")

    def _write_successor(
        self, events: Iterable[Event], alarms: Iterable[AlarmRecord], cursors: Mapping[str, int], keep: int
    ) -> None:
        draft = JournalFile(self.path.parent, f"{self.path.name}.draft")
        try:
            draft.path.unlink(missing_ok=True)
            with draft._connect("rwc") as database, database:
                database.executescript(_TABLES)
                _insert(database, events, alarms, cursors)
                database.execute(
                    "DELETE FROM events WHERE sequence <= (SELECT max(sequence) FROM events) - ?", (keep,)
                )
            draft.path.replace(self._successor().path)
        finally:
            draft.path.unlink(missing_ok=True)
            _rollback_file(draft.path).unlink(missing_ok=True)

    def verify(self) -> None:
        """Read all of it, so that damage shows now and not when a sink needs the events."""
        with self._connect() as database:
            (pages,) = database.execute("PRAGMA page_count").fetchone()
            if pages * PAGE_BYTES > _VERIFIED_BYTES:
                return
            if database.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",):
                raise sqlite3.DatabaseError("its pages do not fit together")
            decoder = msgspec.json.Decoder(Event)
            for sequence, text in database.execute("SELECT sequence, json FROM events"):
                if decoder.decode(text).sequence != sequence:
                    raise sqlite3.DatabaseError(f"event {sequence} has changed")

    def check(self) -> None:
        with self._connect() as database:
            if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
                raise sqlite3.DatabaseError("it is empty")
            (application,) = database.execute("PRAGMA application_id").fetchone()
            (version,) = database.execute("PRAGMA user_version").fetchone()
        if application != _APPLICATION_ID:
            raise JournalError(f"{self.path}: is no journal of ccqnet; move it away, or change state_dir")
        if version != JOURNAL_FORMAT:
            raise JournalError(
                f"{self.path}: has format {version}, and this ccqnet reads format {JOURNAL_FORMAT}; "
                "upgrade ccqnet"
            )

    def alarms(self) -> dict[tuple[str, str], AlarmRecord]:
        with self._connect() as database:
            rows = database.execute("SELECT channel, name, json FROM alarms").fetchall()
            return {
                (channel, name): msgspec.json.decode(text, type=AlarmRecord) for channel, name, text in rows
            }

    def cursors(self) -> dict[str, int]:
        with self._connect() as database:
            rows = database.execute("SELECT sink, sequence FROM cursors").fetchall()
            return msgspec.convert(dict(rows), dict[str, int])

    def after(self, sequence: int, limit: int) -> list[Event]:
        return self._events("WHERE sequence > ? ORDER BY sequence LIMIT ?", sequence, limit)

    def latest(self, count: int) -> list[Event]:
        """Oldest first."""
        return self._events("ORDER BY sequence DESC LIMIT ?", count)[::-1]

    def _events(self, clause: str, *values: int) -> list[Event]:
        with self._connect() as database:
            rows = database.execute(f"SELECT json FROM events {clause}", values).fetchall()
            return [msgspec.json.decode(text, type=Event) for (text,) in rows]

    def commit(
        self, events: Sequence[Event], alarms: Sequence[AlarmRecord], cursors: Mapping[str, int], keep: int
    ) -> None:
        """Store all of it or nothing, and keep the latest `keep` events."""
        with self._connect() as database, database:
            if events:
                database.execute("DELETE FROM events WHERE sequence <= ?", (events[-1].sequence - keep,))
            _insert(database, events[-keep:], alarms, cursors)


def _insert(
    database: sqlite3.Connection,
    events: Iterable[Event],
    alarms: Iterable[AlarmRecord],
    cursors: Mapping[str, int],
) -> None:
    database.executemany(
        "INSERT OR REPLACE INTO events VALUES (?, ?)", ((e.sequence, _json(e)) for e in events)
    )
    database.executemany(
        "INSERT OR REPLACE INTO alarms VALUES (?, ?, ?)", ((a.channel, a.name, _json(a)) for a in alarms)
    )
    database.executemany("INSERT OR REPLACE INTO cursors VALUES (?, ?)", cursors.items())


def _rollback_file(path: Path) -> Path:
    return path.with_name(f"{path.name}-journal")


def _number(set_aside: Path) -> int:
    digits = set_aside.stem.rpartition("-")[2]
    return int(digits) if digits.isdecimal() else 0


def _json(value: msgspec.Struct) -> str:
    # A file name that is not UTF-8 must not make an event impossible to store.
    return json.dumps(msgspec.to_builtins(value), ensure_ascii=False).encode(errors="replace").decode()
