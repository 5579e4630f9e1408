"""Reads every channel's values now and then, on a thread of its own, and keeps them as trends."""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ccqnet.edge_runtime.common.published import PUBLISHED
from ccqnet.edge_runtime.common.status import ChannelStatus
from ccqnet.edge_runtime.common.tags import tag_values
from ccqnet.edge_runtime.health.trend_file import TrendFile, TrendPoint
from ccqnet.errors import CcqnetError

log = logging.getLogger(__name__)


class Span(NamedTuple):
    length_s: int
    step_s: int


SPANS = {
    "minutes": Span(600, 2),
    "hour": Span(3600, 10),
    "day": Span(86400, 240),
    "week": Span(7 * 86400, 1800),
    "month": Span(30 * 86400, 7200),
    "year": Span(365 * 86400, 86400),
}
_TRENDED = [(name, *tag.trend) for name, tag in PUBLISHED.items() if tag.trend]
# The finest span is over before anyone can look at it, unless there is a page.
_READ_S, _UNWATCHED_READ_S = 2, 10
# Seldom, to spare the memory card of a small computer.
_SAVE_S = 60.0
_STOP_S = 3.0


class Trends:
    def __init__(self, state_dir: Path, channels: Sequence[str], *, watched: bool = True) -> None:
        self._read_s = _READ_S if watched else _UNWATCHED_READ_S
        self.trouble: str | None = None
        self._file, self._channels = TrendFile(state_dir), channels
        self._unsaved: defaultdict[str, list[TrendPoint]] = defaultdict(
            list
        )  # by channel, one for each reading
        self._lock = threading.Lock()
        self._stopped = threading.Event()

    def start(self, statuses: Callable[[], Sequence[ChannelStatus]]) -> None:
        self._thread = threading.Thread(target=self._work, args=(statuses,), name="trends", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        self._thread.join(_STOP_S)

    def add(self, statuses: Iterable[ChannelStatus], now: float) -> None:
        with self._lock:
            for status in statuses:
                self._unsaved[status.channel] += [
                    TrendPoint(1, status.channel, measure, unit, int(now), 1, value, value)
                    for measure, (value, unit) in _readings(status).items()
                ]

    def save(self) -> None:
        """What the disk does not take is dropped, so that memory stays bounded."""
        with self._lock:
            unsaved = [point for points in self._unsaved.values() for point in points]
            self._unsaved.clear()
            try:
                self._file.add(point for span in SPANS.values() for point in _merged(unsaved, span.step_s))
                self.trouble = None
            except CcqnetError as error:
                if self.trouble is None:
                    log.warning("trends are not saved: %s", error)
                self.trouble = f"Trends are not saved: {error}."

    def read(self, channel: str, span: Span, now: float) -> dict[str, Any]:
        """By measure: its unit, and for each step with a reading its start, mean and highest value."""
        with self._lock:
            points = self._file.read(channel, span.step_s) + self._unsaved.get(channel, [])
        start = now - span.length_s
        points = [each for each in _merged(points, span.step_s) if start <= each.start <= now]
        points.sort(key=lambda point: point.start)
        units = {point.measure: point.unit for point in points}
        measures = {
            measure: {
                "unit": unit,
                "points": [
                    (point.start, point.total / point.readings, point.highest)
                    for point in points
                    if (point.measure, point.unit) == (measure, unit)
                ],
            }
            for measure, unit in units.items()
        }
        return {"start": start, "end": now, "step_s": span.step_s, "measures": measures}

    def _work(self, statuses: Callable[[], Sequence[ChannelStatus]]) -> None:
        with self._lock, suppress(CcqnetError):
            self._file.drop_expired(time.time(), self._channels)
        self.save()  # which tells of a file that cannot be used
        saved_at = time.monotonic()
        # In the middle of each finest step, so that none is skipped.
        while not self._stopped.wait(1.5 * self._read_s - time.time() % self._read_s):
            self.add(statuses(), time.time())
            if time.monotonic() - saved_at >= _SAVE_S:
                saved_at = time.monotonic()
                self.save()
        self.save()


def _readings(status: ChannelStatus) -> dict[str, tuple[float, str]]:
    tags, verdict = tag_values(status, stale=False), status.verdict
    evidence = (
        100.0 * (verdict.fault_evidence + verdict.unknown_evidence) if verdict and status.valid else None
    )
    readings: dict[str, tuple[object, str]] = {"evidence": (evidence, "%")}
    for tag, measure, unit in _TRENDED:
        readings[measure] = tags[tag], str(tags["unit"] or "") if unit is None else unit
    return {name: (value, unit) for name, (value, unit) in readings.items() if isinstance(value, float)}


def _merged(points: Iterable[TrendPoint], step_s: int) -> list[TrendPoint]:
    sums: dict[tuple[str, str, str, int], tuple[int, float, float]] = {}
    for _, channel, measure, unit, start, readings, total, highest in points:
        key = channel, measure, unit, start - start % step_s
        before = sums.get(key, (0, 0.0, highest))
        sums[key] = before[0] + readings, before[1] + total, max(before[2], highest)
    return [TrendPoint(step_s, *key, *values) for key, values in sums.items()]
