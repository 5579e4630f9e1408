"""The journal as it lies on disk: one SQLite file of events, alarm records and sinks' cursors."""

import json
import os
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.parse import quote

import msgspec

from ccqnet.edge_runtime.alarms.alarm import AlarmRecord
from ccqnet.edge_runtime.common.events import Event
from ccqnet.errors import CcqnetError

JOURNAL_FORMAT = 1
FILE_NAME = "journal.sqlite"

_APPLICATION_ID = int.from_bytes(b"ccqJ", "big")
_TABLES = f"""
    BEGIN IMMEDIATE;
    CREATE TABLE events (sequence INTEGER PRIMARY KEY, json TEXT NOT NULL);
    CREATE TABLE alarms (channel TEXT, name TEXT, json TEXT NOT NULL, PRIMARY KEY (channel, name));
    CREATE TABLE cursors (sink TEXT PRIMARY KEY, sequence INTEGER NOT NULL);
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {JOURNAL_FORMAT};
    COMMIT;
"""
_BUSY_S = 2.0


class JournalError(CcqnetError):
    """The journal cannot be read or written."""


class StateFolderInUse(JournalError):
    """Another process holds the state folder."""


@contextmanager
def claim(state_dir: Path, wait_s: float) -> Iterator[None]:
    """Hold the folder. SQLite's own lock works on every system, and goes when its process is killed."""
    try:
        state_dir.mkdir(parents=True, exist_ok=True)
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

    def __init__(self, state_dir: Path) -> None:
        self.path = state_dir / FILE_NAME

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
        except sqlite3.OperationalError as error:
            raise JournalError(
                f"{self.path}: {error}; check the disk's free space and permissions"
            ) from error
        except (sqlite3.Error, msgspec.DecodeError) as error:
            raise JournalError(
                f"{self.path}: is damaged ({error}); move it away, and a new journal is begun"
            ) from error

    def create(self) -> None:
        with self._connect("rwc") as database:
            if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
                database.executescript(_TABLES)

    def check(self) -> None:
        with self._connect() as database:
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
            return dict(database.execute("SELECT sink, sequence FROM cursors"))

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
            database.executemany(
                "INSERT OR REPLACE INTO events VALUES (?, ?)",
                [(e.sequence, _json(e)) for e in events[-keep:]],
            )
            database.executemany(
                "INSERT OR REPLACE INTO alarms VALUES (?, ?, ?)",
                [(a.channel, a.name, _json(a)) for a in alarms],
            )
            database.executemany("INSERT OR REPLACE INTO cursors VALUES (?, ?)", cursors.items())


def _json(value: msgspec.Struct) -> str:
    # A file name that is not UTF-8 must not make an event impossible to store.
    return json.dumps(msgspec.to_builtins(value), ensure_ascii=False).encode(errors="replace").decode()
