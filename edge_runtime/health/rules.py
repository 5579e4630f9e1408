"""Which stage the latest readings of one axis speak for, and why."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import msgspec

from ccqnet.bearing import DEFECTS, Defect
from ccqnet.edge_runtime.common.stage import Stage
from ccqnet.edge_runtime.health.normal import Rise
from ccqnet.edge_runtime.health.reading import Lines
from ccqnet.edge_runtime.health.words import times
from ccqnet.edge_runtime.judges.diagnosis.finding import PLACES

# Counts of readings. A rise must hold through all of the latest, so that no knock counts.
_REMEMBERED = 10
_HELD, _HELD_IF_SEVERE = 5, 3
_LINES_FOR_WATCH, _LINES_FOR_DAMAGED = 3, 6
_PLACED, _PLACES_REMEMBERED = 4, 30

_LOUDER_DB = 1.5
_HYSTERESIS_DB = 1.0
_IMPULSIVE_DB = 2.0
_STILL_GROWING_DB = 3.0
_SAME_SHAPE_DB = 3.0
# Beyond the limit for failing by this much, the RMS alone will do: strikes may ring in only a few bands.
_RMS_ALONE_DB = 3.0


@dataclass(frozen=True)
class Limits:
    watch_db: float = 3.0
    damaged_db: float = 6.0
    failing_db: float = 12.0


class StageOpinion(NamedTuple):
    stage: Stage
    reason: str


_NORMAL = StageOpinion("normal", "it is about as quiet as when new")
_NO_RISE = Rise(0.0, 0.0, 0.0, 0.0, 0.0)


class Evidence(msgspec.Struct, kw_only=True):
    """What the rules remember."""

    rises: list[Rise] = []
    lines: list[Lines] = []
    places: list[Defect] = []  # the latest that were named, since the bearing was last normal
    # The rise at which the present loud spell first held, and whether it has behaved like damage.
    loud_from_db: float | None = None
    like_damage: bool = False
    watched_for: str = ""
    calm_readings: int = 0

    def add(self, rise: Rise | None, lines: Lines, limits: Limits) -> None:
        """`rise` is None while there is no normal to compare with."""
        self.lines = [*self.lines[1 - _REMEMBERED :], lines]
        if lines and lines != "unplaced":
            self.places = [*self.places[1 - _PLACES_REMEMBERED :], lines]
        if rise is None:
            return
        self.rises = [*self.rises[1 - _REMEMBERED :], rise]
        held = self.held(_HELD_IF_SEVERE) if max(rise.broad, rise.level) >= limits.damaged_db else rise
        loud_db = max(held.broad, held.level)
        if loud_db < limits.damaged_db:
            self.loud_from_db, self.like_damage = None, False
            return
        if self.loud_from_db is None:
            self.loud_from_db = loud_db
        # Another load or speed is one step to a steady level. Damage strikes, or goes on growing.
        self.like_damage |= (
            sum(each.impulsiveness >= _IMPULSIVE_DB for each in self.rises) >= 2
            or sum(map(bool, self.lines)) >= _LINES_FOR_WATCH
            or (loud_db >= self.loud_from_db + _STILL_GROWING_DB and held.uneven > _SAME_SHAPE_DB)
        )

    def held(self, count: int) -> Rise:
        """The rise that all of the latest `count` readings reach."""
        latest = self.rises[-count:]
        if len(latest) < count:
            return _NO_RISE
        level, broad, high, uneven, impulsiveness, other_cause = zip(
            *map(msgspec.structs.astuple, latest), strict=True
        )
        return Rise(min(level), min(broad), min(high), min(uneven), min(impulsiveness), any(other_cause))

    def defect(self) -> Defect | None:
        """The place, if the readings that name one agree. Sidebands may pass for another defect's lines."""
        needed = max(_PLACED, 2 * len(self.places) / 3)
        return next((name for name in DEFECTS if self.places.count(name) >= needed), None)

    def opinion(self, limits: Limits, damaged: bool) -> StageOpinion:
        """Call it once for each reading. Only a bearing that is `damaged` already can be failing."""
        last = self.rises[-1] if self.rises else _NO_RISE
        calm = max(last.level, last.broad, last.impulsiveness) < limits.watch_db
        if calm and not (damaged or self.watched_for or any(self.lines)):
            self.places = []
            return _NORMAL
        held, severe = self.held(_HELD), self.held(_HELD_IF_SEVERE)
        very_loud = not severe.other_cause and (
            (severe.high >= limits.failing_db and severe.broad >= limits.damaged_db)
            or severe.level >= limits.failing_db + _RMS_ALONE_DB
        )
        if damaged and very_loud:
            return StageOpinion("failing", _loudness(severe))
        if sum(map(bool, self.lines)) >= _LINES_FOR_DAMAGED:
            return StageOpinion("damaged", self._lines_seen())
        if self.like_damage and not held.other_cause:
            # The last minutes of a life pass quickly, so what is very loud need not hold as long.
            loud = self.held(_HELD - 1) if very_loud else held
            if (loud.broad >= limits.damaged_db and (very_loud or loud.level >= _LOUDER_DB)) or (
                loud.level >= limits.damaged_db and loud.impulsiveness >= _IMPULSIVE_DB
            ):
                return StageOpinion("damaged", _loudness(loud))
        if reason := self._change(held, limits):
            self.watched_for, self.calm_readings = reason, 0
        elif self.watched_for:
            self.calm_readings += 1
            if self.calm_readings >= _REMEMBERED:
                self.watched_for = ""
        if self.watched_for:
            return StageOpinion("watch", self.watched_for)
        return _NORMAL

    def _change(self, held: Rise, limits: Limits) -> str:
        if sum(map(bool, self.lines)) >= _LINES_FOR_WATCH:
            return self._lines_seen()
        limit_db = limits.watch_db - (_HYSTERESIS_DB if self.watched_for else 0)
        if held.level >= limit_db or held.broad >= limit_db + _LOUDER_DB:
            if held.other_cause:
                return f"{_loudness(held)}, for a cause other than the bearing's damage"
            if self.loud_from_db is not None and not self.like_damage:
                return f"{_loudness(held)}, but steady and without strikes, as under another load or speed"
            return _loudness(held)
        if self.held(_REMEMBERED).impulsiveness >= limits.watch_db:
            return "the vibration is more impulsive than when new"
        return ""

    def _lines_seen(self) -> str:
        seen = Counter(filter(None, self.lines))
        name, count = seen.most_common(1)[0]
        if name == "unplaced" or count < _LINES_FOR_WATCH or 2 * count <= seen.total():
            return f"a bearing's strikes in {seen.total()} of the last {len(self.lines)} readings"
        return f"lines of the {PLACES[name]} in {count} of the last {len(self.lines)} readings"  # type: ignore[index]


def earlier(reason: str) -> str:
    """A reason that no longer holds, for a stage that does."""
    for now, then in ((" is ", " was "), (" have ", " had "), ("the last ", "")):
        reason = reason.replace(now, then)
    return f"earlier, {reason.removeprefix('earlier, ')}"


def _loudness(rise: Rise) -> str:
    parts = []
    if rise.level >= 1:
        parts.append(f"the level is {times(rise.level)} that when new")
    if rise.high >= rise.broad + 3 and rise.high >= 6:
        parts.append(f"the high bands have risen by {rise.high:.0f} dB")
    elif rise.broad >= 1:
        parts.append(f"most bands have risen by {rise.broad:.0f} dB or more")
    if rise.impulsiveness >= _IMPULSIVE_DB:
        parts.append("it is more impulsive")
    return ", and ".join([", ".join(parts[:-1]), parts[-1]] if len(parts) > 1 else parts)
