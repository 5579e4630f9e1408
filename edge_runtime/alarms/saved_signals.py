"""Saves the signal around each alarm, on a thread of its own and within a quota."""

import queue
import re
import secrets
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ccqnet.block import Block
from ccqnet.edge_runtime.alarms.settings import RecordingSettings
from ccqnet.edge_runtime.common.events import Kind, Notice
from ccqnet.edge_runtime.common.history import cut, side_by_side
from ccqnet.errors import CcqnetError

FOLDER = "recordings"
_MAX_WAITING = 1024
# The quota counts and deletes only files of this name, and so nothing that a user put in the folder.
_OWN_NAME = re.compile(r"\d{8}T\d{6}Z_.*_[0-9a-f]{6}\.wav")


@dataclass(slots=True)
class Capture:
    path: Path
    at_s: float  # of the alarm, in the channel's own time
    stop_s: float
    axes: list[list[Block]]  # the blocks of each


class SignalStore:
    def __init__(self, settings: RecordingSettings, state_dir: Path) -> None:
        self.settings = settings
        self.folder = state_dir / FOLDER
        self._failures: deque[str] = deque(maxlen=_MAX_WAITING)
        self._waiting: queue.Queue[Capture | None] = queue.Queue()
        self._sizes: dict[Path, int] | None = None  # oldest first
        self._thread = threading.Thread(target=self._work, name="recordings", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def begin(self, channel: str, kind: Kind, at_s: float, axes: list[list[Block]]) -> Capture | None:
        """A capture that holds the signal so far. Add the blocks that follow, then `save` it."""
        if not self.settings.quota_mb or not any(axes) or self.settings.before_s + self.settings.after_s == 0:
            return None
        stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        name = f"{stamp}_{re.sub(r'[^A-Za-z0-9-]+', '-', channel)}_{kind}_{secrets.token_hex(3)}.wav"
        return Capture(self.folder / name, at_s, at_s + self.settings.after_s, axes)

    def save(self, capture: Capture) -> None:
        if self._waiting.qsize() < _MAX_WAITING:
            self._waiting.put(capture)
        else:
            self._failures.append(f"{self.folder}: the disk does not keep up; check it")

    def take_notices(self) -> list[Notice]:
        failures = [self._failures.popleft() for _ in range(len(self._failures))]
        return [
            Notice(kind="storage_fault", message=f"An alarm's signal is not saved: {f}") for f in failures
        ]

    def saved(self) -> list[Path]:
        """Newest first."""
        found = []
        for path in self.folder.glob("*.wav"):
            with suppress(OSError):  # the quota may have just taken it
                if _OWN_NAME.fullmatch(path.name):
                    found.append((path.stat().st_mtime_ns, path))
        return [path for _, path in sorted(found, reverse=True)]

    def close(self, timeout_s: float) -> None:
        if self._thread.is_alive():
            self._waiting.put(None)
            self._thread.join(timeout_s)

    def _work(self) -> None:
        while (capture := self._waiting.get()) is not None:
            try:
                self._write(capture)
            except (CcqnetError, OSError) as error:
                self._failures.append(str(error))

    def _write(self, capture: Capture) -> None:
        from ccqnet.readers import write_recording

        # A resampled window can end a little after the last raw sample before a gap.
        inside_s = capture.at_s - 0.001
        start_s = capture.at_s - self.settings.before_s
        axes = [axis for blocks in capture.axes if (axis := cut(blocks, start_s, inside_s, capture.stop_s))]
        if not axes:
            return
        signal = axes[0]
        samples = side_by_side([axis for axis in axes if axis.rate_hz == signal.rate_hz])
        if self._sizes is None:
            for unfinished in self.folder.glob(".*.tmp.wav"):
                unfinished.unlink()
            self._sizes = {path: path.stat().st_size for path in reversed(self.saved())}
        room = self.settings.quota_mb * 1e6 - samples.nbytes - 1000  # the last for the header
        if room < 0:
            raise CcqnetError(f"{capture.path.name} alone is over the quota; raise quota_mb in [recordings]")
        used = sum(self._sizes.values())
        while used > room:
            oldest = next(iter(self._sizes))
            used -= self._sizes.pop(oldest)
            oldest.unlink(missing_ok=True)
        write_recording(capture.path, samples, signal.rate_hz, signal.unit)
        self._sizes[capture.path] = capture.path.stat().st_size
