"""Keeps lives on disk: a folder for each bearing, and in it a file for each life, replaced atomically."""

import hashlib
import logging
import re
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import get_args

import msgspec

from ccqnet.block import Block
from ccqnet.edge_runtime.common.stage import Health
from ccqnet.edge_runtime.health.life import LIFE_FORMAT, Change, KeptSignal, Life, Moment
from ccqnet.edge_runtime.health.tracker import LEARN_S, Tracker
from ccqnet.errors import CcqnetError
from ccqnet.files import write_atomically

log = logging.getLogger(__name__)

KEPT_LIVES = 10
# A change of stage is saved at once. The rest seldom, to spare the memory card of a small computer.
_SOONEST_S, _LATEST_S, _UNSAVED_SHARE = 30.0, 900.0, 0.05
_RETRY_S = 10.0
_PAUSE_S = 0.005  # after each file: a hall's fall due together, and must not crowd out the verdicts
_CLOSING_S = 30.0


class _Version(msgspec.Struct):
    format: int


class _SignalFile(msgspec.Struct, kw_only=True):
    format: int = LIFE_FORMAT
    axis: str
    signal: KeptSignal


def _file_name(name: str) -> str:
    """Safe on any system, and different for names that differ only in case or punctuation."""
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
    return f"{re.sub(r'[^A-Za-z0-9_-]+', '_', name)[:40]}-{digest}"


def _number(path: Path) -> int:
    """Of the life that the file belongs to, or 0."""
    found = re.match(r"life-([0-9]+)\.", path.name)
    return int(found[1]) if found else 0


def _read_life(folder: Path, bearing: str) -> Life:
    numbers = [_number(path) for path in folder.glob("life-*.json") if path.stem == f"life-{_number(path)}"]
    if not numbers:
        return Life(bearing=bearing)
    path = folder / f"life-{max(numbers)}.json"
    try:
        content = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
        if (version := msgspec.json.decode(content, type=_Version).format) != LIFE_FORMAT:
            raise CcqnetError(
                f"{path}: has format {version}, and this ccqnet reads format {LIFE_FORMAT}; upgrade ccqnet"
            )
        return msgspec.json.decode(content, type=Life)
    except OSError as error:
        raise CcqnetError(f"{path}: cannot be read ({error.strerror}); check its permissions") from error
    except (msgspec.DecodeError, UnicodeError) as error:
        # Monitoring goes on. The next number leaves the file as it is, for whoever can restore it.
        log.warning("%s: is damaged (%s), so the history of %s begins anew", path, error, bearing)
        health = Health(reason="its stored history is damaged", life=max(numbers) + 1)
        lost = Change(utc=None, running_s=0.0, stage=health.stage, reason=health.reason, life=health.life)
        return Life(bearing=bearing, health=health, changes=[lost])


def _drop_old_lives(written: Path) -> None:
    if _number(written) > KEPT_LIVES:
        for path in written.parent.glob("life-*.json"):
            if 0 < _number(path) < _number(written) - KEPT_LIVES:
                with suppress(OSError):
                    path.unlink()


class _StoredTracker(Tracker):
    def __init__(
        self,
        store: "HealthStore",
        bearing: str,
        axes: Sequence[str],
        signal: Callable[[str], Block | None] | None,
        learn_s: float,
    ) -> None:
        self._store, self._folder = store, store.folder / _file_name(bearing)
        super().__init__(_read_life(self._folder, bearing), axes, signal, learn_s=learn_s)
        self._saved = self.health
        for leftover in self._folder.glob(".*.tmp.json"):  # of a kill
            with suppress(OSError):
                leftover.unlink()

    def save_if_due(self, *, closing: bool = False) -> None:
        now, saved = self.health, self._saved
        if now is saved:
            return
        due_s = min(max(_SOONEST_S, _UNSAVED_SHARE * now.running_s), _LATEST_S)
        if (
            closing
            or now.running_s - saved.running_s >= due_s
            or (now.life, now.finding, now.since_running_s)
            != (saved.life, saved.finding, saved.since_running_s)
            or now.stage != saved.stage
        ):
            with self.lock:
                self._saved = self.health
                self._save(self.life)

    def _save(self, life: Life) -> None:
        self._store.write(self._folder / f"life-{life.health.life}.json", msgspec.json.encode(life))

    def _signal_path(self, moment: Moment, axis: str) -> Path:
        return self._folder / f"life-{self.health.life}.{moment}.{_file_name(axis)}.json"

    def _keep(self, moment: Moment, axis: str, signal: KeptSignal) -> None:
        content = msgspec.json.encode(_SignalFile(axis=axis, signal=signal))
        self._store.write(self._signal_path(moment, axis), content)

    def _kept_signals(self) -> dict[tuple[Moment, str], KeptSignal]:
        kept = {}
        for moment, axis in product(get_args(Moment), self._axes):
            with suppress(OSError, msgspec.DecodeError):  # the report does without
                content = self._store.read(self._signal_path(moment, axis))
                kept[moment, axis] = msgspec.json.decode(content, type=_SignalFile).signal
        return kept

    def _ended(self, life: Life) -> None:
        self._save(life)
        self._save(self.life)


class HealthStore:
    """A slow or full disk never holds up the caller: files are written on a thread of the store's own."""

    def __init__(self, state_dir: Path) -> None:
        self.folder = state_dir / "health"
        self.trouble: str | None = None
        self._trackers: list[_StoredTracker] = []
        self._unwritten: dict[Path, bytes] = {}  # only a file's latest content, so this is bounded
        self._work = threading.Condition()
        self._closing = False
        self._thread: threading.Thread | None = None

    def tracker(
        self,
        bearing: str,
        axes: Sequence[str],
        signal: Callable[[str], Block | None] | None = None,
        *,
        learn_s: float = LEARN_S,
    ) -> Tracker:
        """The bearing's tracker, which goes on where the last run left off."""
        self._trackers.append(_StoredTracker(self, bearing, axes, signal, learn_s))
        return self._trackers[-1]

    def tick(self) -> None:
        for tracker in self._trackers:
            tracker.save_if_due()

    def close(self) -> None:
        for tracker in self._trackers:
            tracker.save_if_due(closing=True)
        with self._work:
            self._closing = True
            self._work.notify()
        if self._thread:
            self._thread.join(_CLOSING_S)

    def write(self, path: Path, content: bytes) -> None:
        with self._work:
            self._unwritten[path] = content
            if self._thread is None:
                self._thread = threading.Thread(target=self._write_all, name="health", daemon=True)
                self._thread.start()
            if not self.trouble:
                self._work.notify()

    def read(self, path: Path) -> bytes:
        with self._work:
            content = self._unwritten.get(path)
        return content or path.read_bytes()

    def _write_all(self) -> None:
        while True:
            with self._work:
                if self.trouble and not self._closing:
                    self._work.wait(_RETRY_S)
                self._work.wait_for(lambda: self._unwritten or self._closing)
                due, last = dict(self._unwritten), self._closing
            trouble = None
            for path, content in due.items():
                try:
                    write_atomically(path, content)
                except CcqnetError as error:
                    trouble = f"The bearings' history is not saved: {str(error).partition(';')[0]}."
                    continue
                _drop_old_lives(path)
                time.sleep(0 if self._closing else _PAUSE_S)
                with self._work:
                    if self._unwritten[path] is content:
                        del self._unwritten[path]
            if trouble and not self.trouble:
                log.warning(trouble)
            self.trouble = trouble
            if last:
                return
