"""Trends as they lie on disk: one SQLite file, with a ring of slots for each span, so that it cannot grow."""

import sqlite3
from collections.abc import Collection, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from ccqnet.errors import CcqnetError

TRENDS_FORMAT = 1
FILE_NAME = "trends.sqlite"
SLOTS = 366

_APPLICATION_ID = int.from_bytes(b"ccqT", "big")
# The slot leads the key, so that all that is written at one time lies together on the disk.
_TABLES = f"""
    BEGIN IMMEDIATE;
    CREATE TABLE points (
        step_s INTEGER, slot INTEGER, channel TEXT, measure TEXT,
        unit TEXT NOT NULL, start INTEGER NOT NULL, count INTEGER NOT NULL, total REAL NOT NULL,
        highest REAL NOT NULL, PRIMARY KEY (step_s, slot, channel, measure)
    ) WITHOUT ROWID;
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {TRENDS_FORMAT};
    COMMIT;
"""
_SAME = "start = excluded.start AND unit = excluded.unit"
_ADD = f"""
    INSERT INTO points VALUES (?1, ?5 / ?1 % {SLOTS}, ?2, ?3, ?4, ?5, ?6, ?7, ?8)
    ON CONFLICT (step_s, slot, channel, measure) DO UPDATE SET
        count = excluded.count + CASE WHEN {_SAME} THEN count ELSE 0 END,
        total = excluded.total + CASE WHEN {_SAME} THEN total ELSE 0 END,
        highest = CASE WHEN {_SAME} THEN max(highest, excluded.highest) ELSE excluded.highest END,
        unit = excluded.unit, start = excluded.start
"""
_READ = f"""
    SELECT step_s, channel, measure, unit, start, count, total, highest FROM points
    WHERE step_s = ? AND slot IN ({", ".join(map(str, range(SLOTS)))}) AND channel = ?
"""


class TrendPoint(NamedTuple):
    """The readings of one measure in the `step_s` seconds from the Unix time `start`."""

    step_s: int
    channel: str
    measure: str
    unit: str
    start: int
    readings: int
    total: float
    highest: float


class TrendFile:
    """Each call has a connection to itself, and makes the file if it is not there."""

    def __init__(self, state_dir: Path) -> None:
        self.path = state_dir / FILE_NAME

    def add(self, points: Iterable[TrendPoint]) -> None:
        with self._connect() as database, database:
            database.executemany(_ADD, points)

    def read(self, channel: str, step_s: int) -> list[TrendPoint]:
        with self._connect() as database:
            return [TrendPoint(*row) for row in database.execute(_READ, (step_s, channel))]

    def drop_expired(self, now: float, present: Collection[str]) -> None:
        """Of channels that have left the config, and so no longer overwrite their own slots."""
        with self._connect() as database, database:
            names = {name for (name,) in database.execute("SELECT DISTINCT channel FROM points")}
            if gone := names.difference(present):
                database.create_function("is_gone", 1, gone.__contains__)
                expired = f"start < ? - step_s * {SLOTS}"
                database.execute(f"DELETE FROM points WHERE {expired} AND is_gone(channel)", (now,))

    @contextmanager
    def _connect(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(self.path)) as database:
                if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
                    database.executescript(_TABLES)
                self._check(database)
                yield database
        except sqlite3.OperationalError as error:
            raise CcqnetError(f"{self.path}: {error}; check the disk's free space and permissions") from error
        except sqlite3.Error as error:
            raise CcqnetError(f"{self.path}: is damaged ({error}); move it away to begin anew") from error

    def _check(self, database: sqlite3.Connection) -> None:
        (application,) = database.execute("PRAGMA application_id").fetchone()
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if application != _APPLICATION_ID:
            raise CcqnetError(f"{self.path}: holds no trends of ccqnet; move it away to begin anew")
        if version != TRENDS_FORMAT:
            raise CcqnetError(
                f"{self.path}: has format {version}, and this ccqnet reads format {TRENDS_FORMAT}; "
                "upgrade ccqnet"
            )
