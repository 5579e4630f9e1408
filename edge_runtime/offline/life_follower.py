"""Takes a life's stored snapshots through the tracker that the daemon runs."""

import math
from collections import deque
from collections.abc import Iterator, Mapping
from datetime import timedelta
from statistics import median

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from ccqnet.bearing import Defect
from ccqnet.block import Block
from ccqnet.card import WINDOW
from ccqnet.datasets.lives import SaidOnce, Snapshot, StoredLife, interval_seconds
from ccqnet.edge_runtime.common.events import rfc3339
from ccqnet.edge_runtime.common.stage import Stage
from ccqnet.edge_runtime.health import Tracker
from ccqnet.edge_runtime.health.life import Life
from ccqnet.edge_runtime.health.reading import Reading, summarise, with_finding
from ccqnet.edge_runtime.judges.diagnosis import Finding
from ccqnet.edge_runtime.judges.diagnosis.judgement import MIN_SAMPLES, MIN_TURNS, needed_rate_hz
from ccqnet.edge_runtime.judges.diagnosis.settings import MIN_RPM
from ccqnet.edge_runtime.judges.diagnosis.stretches import diagnose_axes
from ccqnet.edge_runtime.offline.signals import bearing_settings
from ccqnet.edge_runtime.windows.measures import DEFECT, DEFECTS, measure_windows
from ccqnet.errors import ConfigError, RecordingError
from ccqnet.recording import Recording

_SHORTEST_SNAPSHOT = 256
_MOST_POINTS = 4000
# Between two snapshots that lie further apart than this many usual intervals, the machine stood still.
_PAUSE_INTERVALS = 3
_SHOWN_SAMPLES = 1 << 16


class TrendRow(msgspec.Struct, frozen=True, kw_only=True):
    """What is known at one snapshot. It depends on no later one."""

    index: int  # from 0
    stage: Stage
    finding: Defect | None  # where the defect is, once the bearing is damaged and lines have shown it
    reason: str
    growth: str
    since_index: int  # at which this stage began
    running_s: float
    # "ok", or why this snapshot was left out: "stopped", "flat", "stuck", "non_finite", "too_short" or
    # "unreadable".
    quality: str = "ok"
    rms: float | None = None  # of the axis that decides the stage
    rise_db: float | None = None  # of that RMS over the normal
    diagnosis: str | None = None  # the finding of this snapshot alone
    file: str | None = None
    time: str | None = None  # from the file's name


def snapshot_reading(axis: Recording, rpm: float | None = None) -> Reading | str:
    """The reading, or why there is none. Clipped windows count: a failing bearing is what clips them."""
    parts = []
    for stretch in axis.stretches():
        if len(stretch) >= _SHORTEST_SNAPSHOT:
            count = max(1, len(stretch) // WINDOW)
            length = WINDOW if count > 4 else len(stretch) // count
            parts.append(measure_windows(stretch[: count * length].reshape(count, length), axis.rate_hz))
    if not parts:
        return "too_short"
    measures = np.concatenate(parts)
    defects = [DEFECTS[int(code)] for code in measures[:, DEFECT]]
    sound = [defect in ("ok", "clipped") for defect in defects]
    return summarise(measures[sound], unit=axis.unit, rpm=rpm) or max(defects, key=defects.count)


class LifeFollower:
    """Gives the rows, and keeps what a report needs."""

    def __init__(
        self,
        life: StoredLife,
        interval: str | float | timedelta | None,
        rpm: ArrayLike | None,
        bearing: Mapping[str, object],
    ) -> None:
        """`bearing` holds the keys that describe it to a diagnosis."""
        self.life = life
        self.interval_s = None if interval is None else interval_seconds(interval)
        try:
            stated = life.rpm if rpm is None else rpm
            self._speeds = None if stated is None else np.asarray(stated, np.float64).ravel()
        except (TypeError, ValueError) as error:
            raise ConfigError(f"rpm is {rpm!r}; give one speed, or one for each snapshot") from error
        self._varies = self._speeds is not None and len(self._speeds) != 1
        self.rpm = None if self._speeds is None or self._varies else float(self._speeds[0])
        self.settings = bearing_settings("trend", **{**bearing, "rpm": self.rpm})
        if self.settings.enabled and self._speeds is None:
            raise ConfigError("to look for the bearing's defect lines, give its shaft's speed too (--rpm)")
        self.tracker = Tracker(
            Life(bearing=life.name), (), self.signal, learn_s=0.0, most_points=_MOST_POINTS
        )
        self.diagnosed, self._said_once = 0, SaidOnce()
        # Of each snapshot so far.
        self.qualities: list[str] = []
        self.running_s: list[float] = []
        self._latest: dict[str, deque[Recording]] = {}
        self._steps_s: deque[float] = deque(maxlen=15)
        self._last_utc: float | None = None

    def rows(self) -> Iterator[TrendRow]:
        since, judged = 0, 0
        for index, snapshot in enumerate(self.life.snapshots):
            if self.interval_s is None and not self.life.timed:
                raise ConfigError(
                    f"{self.life.name}: the time between snapshots is not known; give --interval, such as "
                    "10s, 10m or 1d, or put the times in the files' names, such as 2025-03-01T14-00-00.wav"
                )
            before = self.tracker.health.stage
            seconds = self._step_s(snapshot.utc) if index else 0.0
            self._last_utc = snapshot.utc
            quality, readings, finding = self._judge(index, snapshot, seconds if judged else 0.0)
            health = self.tracker.health
            since, judged = index if health.stage != before else since, judged + (quality == "ok")
            self.qualities.append(quality)
            self.running_s.append(health.running_s)
            reading = readings.get(health.axis)
            yield TrendRow(
                index=index,
                stage=health.stage,
                finding=health.finding,
                reason=health.reason,
                growth=health.growth,
                since_index=since,
                running_s=health.running_s,
                quality=quality,
                rms=float(f"{10 ** (reading.level_db / 20):.4g}") if reading else None,
                rise_db=health.rise_db if reading and quality == "ok" else None,
                diagnosis=finding.finding if finding else None,
                file=snapshot.file,
                time=None if snapshot.utc is None else rfc3339(snapshot.utc)[:19],
            )
        if not judged:
            raise RecordingError(
                f"{self.life.name}: no snapshot can be judged; each needs {_SHORTEST_SNAPSHOT} finite "
                "samples or more of a running machine. Check the channel, and that each row is one snapshot"
            )

    def _step_s(self, utc: float | None) -> float:
        if self.interval_s is not None or utc is None or self._last_utc is None:
            return self.interval_s or 0.0
        step_s = utc - self._last_utc
        usual_s = median(self._steps_s) if self._steps_s else step_s
        self._steps_s.append(step_s)
        return usual_s if step_s > _PAUSE_INTERVALS * usual_s else step_s

    def _speed(self, index: int) -> float | None:
        if self._speeds is None or not self._varies:
            return self.rpm
        if index >= len(self._speeds):
            raise ConfigError(
                f"rpm has {len(self._speeds)} speeds, and there are more snapshots; give one each"
            )
        return float(self._speeds[index]) if math.isfinite(self._speeds[index]) else None

    def _judge(
        self, index: int, snapshot: Snapshot, seconds: float
    ) -> tuple[str, dict[str, Reading], Finding | None]:
        rpm = self._speed(index)
        if rpm is not None and rpm < MIN_RPM:
            return "stopped", {}, None
        found = {
            axis.channel: snapshot_reading(axis, rpm if self._varies else None) for axis in snapshot.axes
        }
        readings = {name: each for name, each in found.items() if isinstance(each, Reading)}
        if not readings:
            return str(next(iter(found.values()), "unreadable")), {}, None
        running = [
            axis
            for axis in snapshot.axes
            if axis.channel in readings and not self.tracker.at_rest(axis.channel, readings[axis.channel])
        ]
        if not running:
            return "stopped", readings, None
        self.rpm = rpm or self.rpm
        finding = self._diagnose(running, rpm, snapshot.file)
        for axis in running:
            latest = self._latest.setdefault(axis.channel, deque(maxlen=8))
            if latest and (latest[-1].rate_hz, len(latest[-1].samples)) != (axis.rate_hz, len(axis.samples)):
                latest.clear()
            latest.append(axis)
            if len(axis.samples) * len(latest) > _SHOWN_SAMPLES and len(latest) > 1:
                latest.popleft()
        self.tracker.add(
            {axis.channel: with_finding(readings[axis.channel], finding) for axis in running},
            seconds,
            snapshot.utc,
        )
        return "ok", readings, finding

    def _diagnose(self, axes: list[Recording], rpm: float | None, file: str | None) -> Finding | None:
        if rpm is None:
            return None
        longest = max(map(len, axes[0].stretches()))
        if longest < MIN_SAMPLES or longest / axes[0].rate_hz * rpm / 60 < MIN_TURNS:
            return None
        settings = msgspec.structs.replace(self.settings, rpm=rpm)
        if not settings.enabled and axes[0].rate_hz < needed_rate_hz({}, rpm):
            return None
        try:
            with self._said_once.applied("ccqnet.edge_runtime.judges.diagnosis.stretches"):
                finding = diagnose_axes(
                    [axis.blocks() for axis in axes], settings, (), file or self.life.name
                )
        except RecordingError:
            if all(np.isfinite(axis.samples).all() for axis in axes):
                raise
            return None
        self.diagnosed += 1
        return finding

    def caveat(self) -> str:
        """Why the stages rest on no defect lines, if they do not."""
        if self.diagnosed:
            return ""
        why = (
            "the shaft's speed was not given"
            if self._speeds is None
            else f"that takes snapshots of {MIN_TURNS} shaft turns or more, sampled fast enough"
        )
        return f"No defect lines were looked for, as {why}: the stages rest on levels, and name no place."

    def signal(self, axis: str) -> list[Block]:
        """The axis's latest snapshots of a running machine."""
        return [
            Block(max(each.stretches(), key=len), each.rate_hz, 0, unit=each.unit)
            for each in self._latest.get(axis, ())
        ]
