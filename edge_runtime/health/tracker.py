"""Follows one bearing through its life, a reading at a time. It knows nothing of clocks or files."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from ccqnet.block import Block
from ccqnet.edge_runtime.common.stage import STAGES, Health
from ccqnet.edge_runtime.health.growth import growth
from ccqnet.edge_runtime.health.life import (
    MOST_POINTS,
    Axis,
    Cause,
    Change,
    History,
    KeptSignal,
    Life,
    Moment,
    Point,
)
from ccqnet.edge_runtime.health.normal import STOPPED_DB, Normal
from ccqnet.edge_runtime.health.reading import Reading, summarise, with_finding
from ccqnet.edge_runtime.health.rules import Evidence, Limits, earlier
from ccqnet.edge_runtime.judges.diagnosis import Finding
from ccqnet.edge_runtime.windows.measures import LEVEL_DB

LEARN_S = 10.0
# A stream's readings lengthen with the bearing's age: the longer its past, the longer a change must hold.
_SHORTEST_READING_S, _LONGEST_READING_S, _READING_SHARE = 0.5, 10.0, 1e-3
# While nothing rises, a reading goes on for up to this long, which spares a hall's processor.
_CALM_DB, _CALM_READING_S = 1.5, 2.2
_MOST_LEARNING_READINGS = 60
_MOST_NORMALS = 48
# A sensor's noise that becomes this much louder at once was a machine at rest.
_STARTED_DB = 20.0
_LIMITS = Limits()
_CHANGED, _LASTING = STAGES[2:], STAGES[3:]


@dataclass(slots=True)
class _Pending:
    """The windows of a stream's next reading."""

    kind: tuple[float, str | None]  # rate and unit
    due_s: float  # the length at which it ends, or is lengthened
    measures: list[NDArray[np.floating]] = field(default_factory=list)
    seconds: float = 0.0
    speeds: list[float] = field(default_factory=list)
    other_cause: bool = False

    def add(
        self, measures: NDArray[np.floating], seconds: float, rpm: float | None, other_cause: bool
    ) -> None:
        self.measures.append(measures)
        self.seconds += seconds
        self.other_cause |= other_cause
        if rpm:
            self.speeds.append(rpm)


class Tracker:
    """One thread feeds it. Any may read `health` and `history`."""

    def __init__(
        self,
        life: Life,
        axes: Sequence[str],
        signal: Callable[[str], Block | list[Block] | None] | None = None,
        *,
        learn_s: float = LEARN_S,
        limits: Limits = _LIMITS,
        most_points: int = MOST_POINTS,
    ) -> None:
        """With no `axes`, all that it is given count.

        `signal` gives an axis's latest raw signal. It is asked twice in a life, for the report.
        """
        self.life, self.lock = life, threading.Lock()
        self._axes, self._signal = tuple(axes), signal
        self._learn_s, self._limits, self._most_points = learn_s, limits, most_points
        self._shortest_s = min(
            max(_SHORTEST_READING_S, learn_s / _MOST_LEARNING_READINGS), _LONGEST_READING_S
        )
        self._pending: dict[str, _Pending] = {}
        self._kept: dict[tuple[Moment, str], KeptSignal] = {}

    @property
    def health(self) -> Health:
        return self.life.health

    def observe(
        self,
        axis: str,
        measures: NDArray[np.floating],
        *,
        rate_hz: float,
        unit: str | None,
        seconds: float,
        utc: float | None,
        finding: Finding | None = None,
        rpm: float | None = None,
        other_cause: bool = False,
    ) -> bool:
        """Take a stream's windows of a running machine, which cover `seconds` and end at `utc`.

        True if the stage or the finding has changed.
        """
        pending = self._pending.get(axis)
        if (
            pending
            and len(measures)
            and 0 < 1.001 * seconds < pending.due_s - pending.seconds
            and pending.kind == (rate_hz, unit)
        ):
            pending.add(measures, seconds, rpm, other_cause)
            return False
        changed, each_s = False, seconds / max(1, len(measures))
        while len(measures) and each_s > 0:
            pending = self._pending.get(axis)
            due_s = min(max(self._shortest_s, _READING_SHARE * self.health.running_s), _LONGEST_READING_S)
            if pending is None or pending.kind != (rate_hz, unit):
                pending = self._pending[axis] = _Pending((rate_hz, unit), due_s)
            count = max(1, int((pending.due_s - pending.seconds) / each_s + 0.999))
            taken, measures = measures[:count], measures[count:]
            pending.add(taken, each_s * len(taken), rpm, other_cause)
            if len(taken) < count:
                break
            pending.measures = [windows := np.concatenate(pending.measures)]
            if pending.seconds + due_s <= _CALM_READING_S and self._is_calm(axis, windows):
                pending.due_s += due_s
                continue
            del self._pending[axis]
            reading = summarise(
                windows,
                unit=unit,
                rpm=round(sum(pending.speeds) / len(pending.speeds), 1) if pending.speeds else None,
                other_cause=pending.other_cause,
            )
            if reading:
                changed |= self.add(
                    {axis: with_finding(reading, finding)},
                    pending.seconds,
                    utc and utc - each_s * len(measures),
                )
        return changed

    def _is_calm(self, name: str, measures: NDArray[np.floating]) -> bool:
        """Whether a normal bearing is still as quiet as when new, in every one of these windows."""
        axis = self.life.axes.get(name)
        last = axis.latest[-1] if axis and axis.latest and self.health.stage == "normal" else None
        if last is None or last.rise_db is None or last.rise_db >= _CALM_DB:
            return False
        return bool(measures[:, LEVEL_DB].max() < last.level_db + _CALM_DB)

    def add(self, readings: Mapping[str, Reading], seconds: float, utc: float | None) -> bool:
        """Take readings by axis that stand for `seconds` of running. True if the stage or finding changed."""
        with self.lock:
            before = self.health
            running = {name: each for name, each in readings.items() if not self.at_rest(name, each)}
            for name, reading in running.items():
                if name not in self.life.axes:
                    self.life.axes[name] = Axis(running_s=max(0.0, before.running_s - seconds))
                axis = self.life.axes[name]
                # An axis that was silent for a while catches up with the others.
                axis.running_s = max(axis.running_s + seconds, before.running_s)
                self._judge(name, axis, reading, seconds, utc)
            if running:
                self._conclude(running, utc)
            return (self.health.stage, self.health.finding) != (before.stage, before.finding)

    def at_rest(self, name: str, reading: Reading) -> bool:
        """Whether the reading is so far below the axis's normals that the machine stands still."""
        axis = self.life.axes.get(name)
        if axis is None or not axis.settled:
            return False
        levels = [each.new.level_db for each in axis.normals if each.new and each.suits(reading)]
        return bool(levels) and reading.level_db < min(levels) - STOPPED_DB

    def _normal_for(self, axis: Axis, reading: Reading) -> Normal:
        suited = [normal for normal in axis.normals if normal.suits(reading)]
        if not axis.settled:
            suited = [normal for normal in axis.normals[axis.accepted_after :] if normal.suits(reading)]
        elif learnt := [normal for normal in suited if normal.new]:
            nearest = min(learnt, key=lambda each: each.distance_db(reading)) if learnt[1:] else learnt[0]
            if not self._has_started(axis, nearest, reading):
                return nearest
            self._forget(axis, nearest)
            suited, axis.evidence = [], Evidence()
        if suited:
            return suited[0]
        if len(axis.normals) >= _MOST_NORMALS:
            self._forget(axis, next((each for each in axis.normals if not each.new), axis.normals[-1]))
        axis.normals.append(Normal(rpm=reading.rpm, unit=reading.unit, band_count=len(reading.bands_db)))
        return axis.normals[-1]

    def _has_started(self, axis: Axis, normal: Normal, reading: Reading) -> bool:
        """Whether what was learnt was the sensor's own noise, and the machine has only now started."""
        if not (normal.new and normal.new.noise) or reading.noise or self.health.stage != "normal":
            return False
        held = axis.evidence.held(2)
        return held.level >= _STARTED_DB and held.impulsiveness < 3 and not any(axis.evidence.lines)

    @staticmethod
    def _forget(axis: Axis, normal: Normal) -> None:
        index = next(index for index, each in enumerate(axis.normals) if each is normal)
        del axis.normals[index]
        axis.accepted_after -= index < axis.accepted_after

    def _judge(self, name: str, axis: Axis, reading: Reading, seconds: float, utc: float | None) -> None:
        normal, rise, band_rises = self._normal_for(axis, reading), None, b""
        if normal.new:
            rise = normal.rise(reading)
            band_rises = np.rint(normal.band_rises_db(reading)).clip(-127, 127).astype(np.int8).tobytes()
            if axis.stage == "normal":
                normal.run_in(reading)
        else:
            normal.learn(reading, seconds, self._learn_s)
            if normal.new and sum(bool(each.new) for each in axis.normals) == 1:
                self._capture("new", name, reading.rpm)
        axis.unit = reading.unit
        axis.evidence.add(rise, normal.lines(reading), self._limits)
        axis.stage, axis.reason = axis.evidence.opinion(self._limits, self.health.stage in _LASTING)
        if axis.stage == "normal" and not axis.settled:
            axis.stage, axis.reason = "learning", Health().reason
        elif axis.stage == "normal" and not normal.new:
            at = f"at {reading.rpm:.0f} rpm" if reading.rpm else "for this rate and unit"
            axis.reason = f"it was normal when last compared, and its normal {at} is being learnt"
        point = Point(
            running_s=round(axis.running_s, 2),
            utc=utc and round(utc, 2),
            level_db=reading.level_db,
            impulsiveness_db=reading.impulsiveness_db,
            rpm=reading.rpm,
            rise_db=rise.level if rise else None,
            broad_rise_db=rise.broad if rise else None,
            band_rises_db=band_rises,
        )
        axis.add(point, self._most_points)

    def _present(self) -> dict[str, Axis]:
        """Without the axes that have left the config."""
        return {name: axis for name, axis in self.life.axes.items() if name in self._axes or not self._axes}

    def _conclude(self, readings: Mapping[str, Reading], utc: float | None) -> None:
        """The bearing is as bad as its worst axis, and from "damaged" it never goes back."""
        before, axes = self.health, self._present()
        name = max(axes, key=lambda each: (STAGES.index(axes[each].stage), each == before.axis))
        stage, reason = axes[name].stage, axes[name].reason
        if before.stage in _LASTING and STAGES.index(stage) < STAGES.index(before.stage):
            stage, reason = before.stage, earlier(before.reason)
            name = before.axis if before.axis in axes else name
        worst = axes[name]
        places = (axis.evidence.defect() for axis in (worst, *axes.values()))
        health = replace(
            before,
            stage=stage,
            finding=next(filter(None, places), before.finding) if stage in _LASTING else None,
            reason=reason,
            growth=growth(worst) if stage in _CHANGED else "",
            rise_db=worst.latest[-1].rise_db if worst.latest else None,
            axis=name,
            running_s=max(before.running_s, *(axis.running_s for axis in axes.values())),
        )
        if stage != before.stage or not self.life.changes:
            health = replace(health, since_utc=utc, since_running_s=health.running_s)
        self.life.health = health
        if (stage, health.finding) != (before.stage, before.finding) or not self.life.changes:
            self._note(utc)
        if stage in _LASTING and before.stage not in _LASTING:
            for each in axes:
                self._capture("damaged", each, next(iter(readings.values())).rpm)

    def _capture(self, moment: Moment, axis: str, rpm: float | None) -> None:
        signal = self._signal(axis) if self._signal else None
        blocks = [signal] if isinstance(signal, Block) else signal or []
        if kept := KeptSignal.of(blocks, self.life.axes[axis].running_s, rpm):
            self._keep(moment, axis, kept)

    def _note(self, utc: float | None, cause: Cause = "stage") -> None:
        health = self.health
        change = Change(
            utc=utc,
            running_s=health.running_s,
            stage=health.stage,
            finding=health.finding,
            reason=health.reason,
            cause=cause,
            life=health.life,
        )
        self.life.note(change)

    def replace(self, utc: float | None) -> None:
        """A new bearing has been fitted."""
        with self.lock:
            old = self.life
            health = Health(reason="the bearing was replaced", since_utc=utc, life=old.health.life + 1)
            self.life = Life(bearing=old.bearing, health=health, changes=list(old.changes))
            self._pending.clear()
            self._note(utc, "replaced")
            self._ended(old)

    def accept(self, utc: float | None) -> None:
        """What runs now is normal too. The normals learnt before stay, and the stage begins anew."""
        with self.lock:
            for axis in self.life.axes.values():
                axis.normals = [normal for normal in axis.normals if normal.new]
                axis.accepted_after, axis.evidence = len(axis.normals), Evidence()
                axis.stage, axis.reason = "learning", Health().reason
            running_s = self.health.running_s
            self.life.health = Health(
                reason="this is being learnt as normal too",
                since_utc=utc,
                since_running_s=running_s,
                running_s=running_s,
                life=self.health.life,
            )
            self._pending.clear()
            self._note(utc, "accepted")

    def history(self) -> History:
        with self.lock:
            axes = self._present()
            history = History(
                bearing=self.life.bearing,
                health=self.health,
                changes=list(self.life.changes),
                points={name: axis.points + axis.latest for name, axis in axes.items()},
                units={name: axis.unit for name, axis in axes.items()},
                kept={},
            )
        return replace(history, kept=self._kept_signals())

    # A tracker whose lives are stored has its own of these three, and holds no signal in memory.

    def _keep(self, moment: Moment, axis: str, signal: KeptSignal) -> None:
        self._kept[moment, axis] = signal

    def _kept_signals(self) -> dict[tuple[Moment, str], KeptSignal]:
        return dict(self._kept)

    def _ended(self, life: Life) -> None:
        self._kept = {}
