"""Compares one channel with its baseline as time passes: at each speed, and the shaft's lines too."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from ccqnet.edge_runtime.common.events import Kind
from ccqnet.edge_runtime.common.verdict import Cause
from ccqnet.edge_runtime.judges.baseline.comparison import Comparison, Features
from ccqnet.edge_runtime.judges.baseline.shaft_faults import ShaftFaults, Sign, dry_running
from ccqnet.edge_runtime.judges.baseline.spectra import SpectrumListener, frame_s
from ccqnet.edge_runtime.judges.baseline.stored import Baseline
from ccqnet.edge_runtime.windows.measures import LEVEL_DB
from ccqnet.edge_runtime.windows.motion import WAVERING_S, WAVERING_WINDOWS
from ccqnet.edge_runtime.windows.shaft import Shaft
from ccqnet.edge_runtime.windows.windows import AT_REST, Batch, Windows

# Between spectra: at first, and while a new departure has no name; while anything is amiss; and otherwise.
_URGENT_S, _ALERT_S, _CALM_S = 0.2, 0.5, 2.0
_CALM_DB, _LOUD_DB, _HARSH_DB = 2.0, 6.0, 4.0
# A resonance is passed in less than this. A second within the baseline starts the count anew.
_LOUD_S, _FORGIVEN_S = 3.0, 1.0
# Neither a resonance nor another speed explains so much more than the loudest that was expected.
_BEYOND_DOUBT_DB = 20.0
_HIGH_LEAD_DB = 5.0  # less in the high bands, which no one resonance rules
_MOST_RECENT = 96  # runs or windows


@dataclass
class Remarks:
    """What else the baseline has to say of some of a batch's rows."""

    causes: dict[int, Cause] = field(default_factory=dict)
    # Departures at a speed outside those learnt, which that may explain.
    off_range: list[int] = field(default_factory=list)
    # New departures that may be the beginning of a stop, or of a speed that is not yet known.
    hesitant: list[int] = field(default_factory=list)
    # Departures that no slowing down looks like.
    harsh: list[int] = field(default_factory=list)
    # Departures that are too loud for too long for a start or a stop to explain.
    insistent: list[int] = field(default_factory=list)


def _summaries(comparison: Comparison, features: Features) -> list[list[float]]:
    """For each window, the change in level, in impulsiveness, and in the high bands that rose most."""
    changes = comparison.changes(features)
    upper = np.sort(changes[:, changes.shape[1] // 2 + 1 :])
    changes[:, 2] = upper[:, upper.shape[1] // 2 :].mean(axis=1)
    summaries: list[list[float]] = changes[:, :3].tolist()
    return summaries


class Watch:
    def __init__(
        self,
        baseline: Baseline,
        comparison: Comparison,
        unit: str | None,
        shaft: Shaft,
        say: Callable[[Kind, str], None],
    ) -> None:
        self._comparison, self._shaft, self._say = comparison, shaft, say
        self._faults = ShaftFaults(baseline, comparison.speeds, comparison.gain_db, unit)
        self._listener = SpectrumListener(shaft.recent)
        self._recent: deque[tuple[float, Features]] = deque(maxlen=_MOST_RECENT)
        self._sign: Sign | None = None
        self._end_s, self._every_s = -math.inf, _URGENT_S
        self._departed_s = self._fitted_s = self._loud_s = 0.0

    def is_routine(self, batch: Batch, run: int) -> bool:
        """Whether `pass_by` will do for a run if all of it fits. If so, the comparison is at its speed."""
        windows, rows = batch.runs[run], batch.rows[run]
        rpm = batch.rpm[rows.start]
        if self._sign or self._departed_s or self._loud_s or windows.after_gap:
            return False
        if rpm > 0:
            end_s = windows.start_s[-1] + windows.duration_s
            if rpm != batch.rpm[rows.stop - 1] or (
                self._faults.able and end_s >= self._listener.last_s + self._every_s
            ):
                return False
        self._comparison.set_speed(*self._speed(batch, rows.start))
        return not self._comparison.normal.outside

    def pass_by(self, batch: Batch, run: int) -> None:
        windows = batch.runs[run]
        self._end_s = windows.start_s[-1] + windows.duration_s
        self._recent.append((self._end_s, batch.measures[batch.rows[run], LEVEL_DB:].copy()))

    def compare(self, batch: Batch, run: int, rows: slice, remarks: Remarks) -> tuple[list[float], list[str]]:
        """The departure and a sentence for each of `rows`, which are the last of the run's."""
        comparison, windows = self._comparison, batch.runs[run]
        if windows.after_gap:
            self._sign = None
            self._listener.start_at(windows.start_s[0])
            self._recent.clear()
        if comparison.speeds.range_rpm is None or rows.stop - rows.start == 1:
            parts = [range(rows.start, rows.stop)]
        else:
            alike = groupby(
                range(rows.start, rows.stop), lambda row: id(comparison.speeds.at(*self._speed(batch, row)))
            )
            parts = [range(members[0], members[-1] + 1) for members in (list(group) for _, group in alike)]
        departures: list[float] = []
        sentences: list[str] = []
        for part in filter(None, parts):
            comparison.set_speed(*self._speed(batch, part.start))
            own = comparison.compare(batch.measures[part.start : part.stop, LEVEL_DB:])
            self._weigh(batch, windows, part, part.start - batch.rows[run].start, *own, remarks)
            departures += own[0]
            sentences += own[1]
        return departures, sentences

    def _speed(self, batch: Batch, row: int) -> tuple[float, tuple[float, float] | None]:
        return batch.rpm[row], None if batch.measured[row] else self._shaft.doubt

    def _weigh(
        self,
        batch: Batch,
        windows: Windows,
        rows: range,
        first: int,
        departures: list[float],
        sentences: list[str],
        remarks: Remarks,
    ) -> None:
        """Add what takes more than one window to tell. It changes `departures` and `sentences`."""
        comparison, normal = self._comparison, self._comparison.normal
        features = batch.measures[rows.start : rows.stop, LEVEL_DB:]
        departed = max(departures) > 1 or normal.far
        changes = _summaries(comparison, features) if departed else []
        patience_s = max(WAVERING_S, WAVERING_WINDOWS * windows.duration_s)
        for index, row in enumerate(rows):
            end_s, rpm = windows.start_s[first + index] + windows.duration_s, batch.rpm[row]
            step_s, self._end_s = min(abs(end_s - self._end_s), windows.duration_s), end_s
            if batch.sound[row] >= AT_REST:
                self._listener.start_at(end_s)
                self._sign, self._departed_s = None, 0.0
                continue
            if normal.far:
                self._sign = None
            elif rpm > 0:
                self._recent.append((end_s, features[index : index + 1].copy()))
                self._listen(end_s, rpm, batch.measured[row], departures[index] > 1)
            if normal.outside and not (self._sign and self._sign.departure > 1):
                self._sign = None
                if not (
                    departed and max(changes[index][0], changes[index][2] + _HIGH_LEAD_DB) > _BEYOND_DOUBT_DB
                ):
                    sentences[index] = self._outside(rpm)
                    if normal.far or departures[index] > 1:
                        departures[index] = max(departures[index], 2.0)
                        remarks.off_range.append(row)
                    continue
            if (sign := self._sign) and max(sign.departure, departures[index]) > 1:
                remarks.causes[row], sentences[index] = sign.cause, sign.sentence
                departures[index] = max(sign.departure, departures[index])
            if departures[index] <= 1:
                self._fitted_s += step_s
                if self._fitted_s >= _FORGIVEN_S:
                    self._departed_s = self._loud_s = 0.0
                continue
            self._departed_s, self._fitted_s = self._departed_s + step_s, 0.0
            level_db, impulsiveness_db, high_db = changes[index] if departed else (0.0, 0.0, 0.0)
            # Slowing down makes no machine harsher.
            harsh = high_db > _HARSH_DB or impulsiveness_db > _HARSH_DB
            if harsh or level_db > _LOUD_DB:
                self._loud_s += step_s
                if self._loud_s > _LOUD_S or max(level_db, high_db) > _BEYOND_DOUBT_DB:
                    remarks.insistent.append(row)
            # It takes some turns to tell the shaft's lines.
            unheard = not sign and rpm > 0 and self._faults.able
            if self._departed_s <= patience_s and (
                (not harsh and (high_db < _CALM_DB or unheard))
                or (not sign and self._may_be_another_speed(rpm, features[index : index + 1]))
            ):
                remarks.hesitant.append(row)
            elif harsh:
                remarks.harsh.append(row)

    def _may_be_another_speed(self, rpm: float, features: Features) -> bool:
        """Every measure of the speed lags."""
        comparison = self._comparison
        return bool(rpm > 0 and comparison.speeds.range_rpm and comparison.fit_any_speed(features)[0])

    def _listen(self, end_s: float, rpm: float, measured: bool, departs: bool) -> None:
        urgent = departs and self._sign is None and self._departed_s < 2 * frame_s(rpm)
        if not self._faults.able:
            return
        every_s = min(self._every_s, _URGENT_S if urgent else _ALERT_S if departs else _CALM_S)
        heard = self._listener.spectrum(end_s, rpm, every_s)
        if heard is None:
            return
        comparison, (seconds, cells) = self._comparison, heard
        while self._recent[0][0] < end_s - seconds:
            self._recent.popleft()
        lines, sign = self._faults.lines(cells, seconds, rpm, comparison.normal), None
        if lines or departs:
            changes = comparison.changes(np.concatenate([features for _, features in self._recent]))
            if lines:
                sign = self._faults.name(
                    lines, rpm, comparison.normal, changes, comparison.centres_hz, measured
                )
            sign = sign or dry_running(changes[len(changes) // 2 :], comparison.centres_hz)
        self._sign = sign
        self._every_s = _URGENT_S if seconds < 0.95 * frame_s(rpm) else _ALERT_S if lines else _CALM_S

    def _outside(self, rpm: float) -> str:
        assert self._comparison.speeds.range_rpm
        learnt = " to ".join(dict.fromkeys(f"{end:.0f}" for end in self._comparison.speeds.range_rpm))
        self._say(
            "baseline",
            f"the speed is outside the range that the baseline has learnt ({learnt} rpm), where only a gross "
            "change can be told; if it is a normal speed, learn it too",
        )
        return f"the speed, {rpm:.0f} rpm, is outside the range that the baseline has learnt ({learnt} rpm)"
