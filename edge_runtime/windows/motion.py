"""Tells a run-up and a coast-down from steady running, by the course of the level and of the speed."""

import math
from itertools import pairwise

# WAVERING: the level has just dropped, or come back after a rest. The next moments will show what that is.
MOTIONS = STEADY, WAVERING, RUN_UP, COAST_DOWN = range(4)

# The level is read from windows that do not overlap, unless they are long, so that a step is no trend.
_READING_S, _LONGEST_READING_S = 0.15, 0.4
_KEPT_READINGS = 400
_PART_READINGS = (1, 2, 4, 8, 16, 32, 64)
_PROGRESS_DB = 0.5
_DROP_DB = 2.5  # below the lowest level of steady running
_ROUGH_STEPS, _KNOWN_READINGS = 5, 4
# What a signal must rise or fall by, near its beginning, for that to be a start or a stop.
_START_DB, _START_READINGS = 15.0, 20
_TURN_DB = 8.0  # back from the furthest level, which makes a run-up a coast-down, or the reverse
_MOST_TURNS = 2
_RISES = 3
_FAST_SPEED_CHANGE = 0.08  # in a second
_SPEED_READINGS = 4
_LEAST_REST_S = 0.3
_FLAT_S, _MOVING_S = 0.6, 3.0
WAVERING_S, WAVERING_WINDOWS = 1.2, 4
_SHORT_RUN_S = 1.5  # of steady running


class Motion:
    """One channel's. `read` the first window that starts from `due_s` on; `state` holds until the next."""

    def __init__(self) -> None:
        self.state = STEADY
        self.due_s = -math.inf
        self._levels_db: list[float] = []
        self._speeds: list[float] = []
        self._steady = 0  # of the latest readings
        self._ceiling_db = -math.inf  # none of those is higher
        self._dips = False
        self._step_s = _READING_S
        self._rest_s = self._idle_s = self._age_s = (
            0.0  # at rest, with no progress, and since a start or stop
        )
        self._record_db, self._turns = 0.0, 0
        self._rises: int | None = None  # since a rest, until they are too many for a mere step
        # The peak of this run; of the last, if that was too short to be judged; and of two such runs alike.
        self._last_peak_db = math.inf
        self._peak_db, self._short_peak_db, self._judged_s = -math.inf, math.inf, 0.0

    def interrupt(self) -> None:
        """A gap, or a window whose level means nothing."""
        self._levels_db, self._speeds, self._steady, self.due_s = [], [], 0, -math.inf

    def rest(self, start_s: float, duration_s: float) -> None:
        """In place of `read`, for a window of a stopped machine."""
        self._rest_s += self._advance(start_s, duration_s)
        if self._rest_s >= _LEAST_REST_S:
            if self._levels_db:
                short = self._judged_s < _SHORT_RUN_S
                alike = abs(self._peak_db - self._last_peak_db) < _DROP_DB or self._short_peak_db < math.inf
                self._short_peak_db = self._peak_db if short and alike else math.inf
                self._last_peak_db = self._peak_db if short else math.inf
            self._levels_db, self._speeds, self._peak_db, self._judged_s = [], [], -math.inf, 0.0
            self._begin(WAVERING, -math.inf)
            self._rises, self._age_s = 0, 0.0

    def read(self, start_s: float, duration_s: float, level_db: float, rpm: float) -> None:
        """`rpm` is NaN unless it is measured."""
        passed_s = self._advance(start_s, duration_s)
        self._idle_s, self._age_s = self._idle_s + passed_s, self._age_s + passed_s
        self._rest_s = 0.0
        if level_db > self._peak_db:
            self._peak_db = level_db
        if level_db > self._ceiling_db:
            self._ceiling_db = level_db
        self._levels_db.append(level_db)
        steady = self._dips or (self.state in (STEADY, WAVERING) and self._rises is None)
        self._steady = min(self._steady + steady, len(self._levels_db), _KEPT_READINGS)
        self._speeds.append(rpm)
        del self._speeds[: -2 * _SPEED_READINGS - 1]
        if len(self._levels_db) > 2 * _KEPT_READINGS:
            del self._levels_db[:_KEPT_READINGS]
        if rpm >= 0 and (way := self._speed_trend()) and self.state in (STEADY, WAVERING, way):
            self._begin(way, level_db)
        elif self.state in (RUN_UP, COAST_DOWN) or self._rises is not None:
            self._go_on(level_db)
        else:
            self._watch(level_db)

    def _speed_trend(self) -> int:
        """It takes two fast changes in a row, since one may be the tracker's correction."""
        if len(self._speeds) <= 2 * _SPEED_READINGS:
            return STEADY
        first, middle, last = self._speeds[::_SPEED_READINGS]
        least = 1 + _FAST_SPEED_CHANGE * _SPEED_READINGS * self._step_s
        if last > least * middle > least**2 * first and self._speeds == sorted(self._speeds):
            return RUN_UP
        falls = first > least * middle > least**2 * last and self._speeds == sorted(self._speeds)[::-1]
        return COAST_DOWN if falls else STEADY

    def _advance(self, start_s: float, duration_s: float) -> float:
        self._step_s = min(max(duration_s, _READING_S), _LONGEST_READING_S)
        # A long hop makes the readings sparser.
        passed_s = self._step_s + (max(0.0, start_s - self.due_s) if self.due_s > -math.inf else 0.0)
        self.due_s = start_s + 0.99 * self._step_s
        return passed_s

    def _begin(self, state: int, level_db: float, turns: int = 0) -> None:
        self.state, self._record_db, self._turns, self._idle_s = state, level_db, turns, 0.0
        # A dip that ends in no stop shows how low steady running goes.
        self._dips = state == COAST_DOWN or (self._dips and turns > 0)
        self._steady *= self._dips or state == STEADY
        self._rises = None

    def _watch(self, level_db: float) -> None:
        levels = self._levels_db
        self._judged_s, self._age_s = self._judged_s + self._step_s, 0.0
        if self.state == WAVERING and (
            self._idle_s > max(WAVERING_S, WAVERING_WINDOWS * 2 * self._step_s)
            or level_db > self._record_db + _DROP_DB
        ):
            self.state = STEADY
        if self._judged_s < 2 * _SHORT_RUN_S and level_db > self._short_peak_db + _DROP_DB:
            # That was a knock, or a false start.
            self._short_peak_db = math.inf
            self._begin(RUN_UP, level_db)
        elif (  # a signal may begin in the middle of a start
            3 <= len(levels) <= _START_READINGS
            and min(levels[:-2]) + _START_DB < level_db
            and self._trend(3, 3)[0] > 0
        ):
            self._begin(RUN_UP, level_db)
        elif self._steady >= 3 and level_db < self._ceiling_db - _DROP_DB:
            self._ceiling_db = max(levels[-self._steady :])
            if level_db >= self._ceiling_db - _DROP_DB:
                return
            if self.state == STEADY and level_db < min(levels[-self._steady : -2]) - _DROP_DB:
                self.state, self._idle_s, self._record_db = WAVERING, 0.0, level_db
            if level_db < min(levels[-self._steady : -2]) + _PROGRESS_DB:
                way, part = self._trend(4, self._steady + 1)
                if way < 0 and self._is_far_below(levels[-self._steady - 1 : -3 * part], level_db):
                    self._begin(COAST_DOWN, level_db)

    @staticmethod
    def _is_far_below(before_db: list[float], level_db: float) -> bool:
        """The level of a damaged bearing can swing by 10 dB, so the drop must far exceed its own steps."""
        if len(before_db) < _KNOWN_READINGS:
            return level_db < min(before_db) - _START_DB
        roughness_db = sum(abs(b - a) for a, b in pairwise(before_db)) / (len(before_db) - 1)
        return level_db < min(before_db) - max(_DROP_DB, _ROUGH_STEPS * roughness_db)

    def _go_on(self, level_db: float) -> None:
        rising = self.state != COAST_DOWN
        progress_db = level_db - self._record_db if rising else self._record_db - level_db
        if rising and level_db > self._short_peak_db - _DROP_DB:
            # A machine that never runs for long is judged whenever it is near its peak.
            self._begin(STEADY, level_db)
        elif progress_db >= _PROGRESS_DB:
            self._record_db, self._idle_s = level_db, 0.0
            if self._rises is not None:
                self._rises += 1
                if self._rises >= (_RISES if progress_db >= 2 * _PROGRESS_DB else 2 * _RISES):
                    self._begin(RUN_UP, level_db)
        else:
            way, part = self._trend(3, len(self._levels_db))
            if way and progress_db < -_TURN_DB and self._turns < _MOST_TURNS:
                self._begin(COAST_DOWN if rising else RUN_UP, level_db, self._turns + 1)
            elif self._idle_s > self._patience_s(part):
                self._begin(STEADY, level_db)

    def _patience_s(self, part: int) -> float:
        """How long a level may make no progress: longer if it still moves, and in a slow start or stop."""
        return max(_MOVING_S + 2 * part * self._step_s if part else _FLAT_S, min(self._age_s / 4, _MOVING_S))

    def _trend(self, parts: int, readings: int) -> tuple[int, int]:
        """1 or -1 if the latest `readings` end in `parts` that each pass the last, and the length of one."""
        levels = self._levels_db
        for size in _PART_READINGS:
            if (start := len(levels) - parts * size) < 0 or parts * size > readings:
                break
            means = [sum(levels[first : first + size]) / size for first in range(start, len(levels), size)]
            steps = [after - before for before, after in pairwise(means)]
            if half := size // 2:
                # The last part must not have levelled off.
                steps.append(2 * (sum(levels[-half:]) - sum(levels[-size:-half])) / half)
            if min(steps) >= _PROGRESS_DB or max(steps) <= -_PROGRESS_DB:
                return (1 if steps[0] > 0 else -1), size
        return 0, 0
