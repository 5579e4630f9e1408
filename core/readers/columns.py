"""From the columns of a table to channels: which count time, which are signals, and where the gaps are."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import groupby, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccqnet.errors import RecordingError
from ccqnet.readers import names
from ccqnet.readers.channel import MAX_RATE_HZ, NO_RATE, FileChannel, Piece, Rate, spectrum_error
from ccqnet.readers.stated_rate import LEAST_UNLABELLED_HZ, names_rate, rate_among, round_rate, with_unit
from ccqnet.readers.timing import Floats, Timing, measure_timing

# An empty cell. NaN cannot serve: that is a sample, which the signal checks flag.
EMPTY = -9e300
_HEAD = 4096
_CHANNEL_TAG = re.compile(
    r"(?:ch|channel|sensor|axis|device|dev|node|imu|board)(?:id|no|number|index|name|type|address)?"
    r"|id|mac|(?:mac)?address|addr|serial(?:no|number)?|source|topic|设备名称"
)
_MOST_TAGS = 32


@dataclass
class Column:
    name: str
    chunks: Callable[[], Iterator[NDArray[Any]]]
    unit: str | None = None
    named: bool = True  # False if the name is one that we made up
    empty_cells: int = 0
    # "time", "index", "frequency" or "signal", where the format knows.
    known_role: str | None = None

    def floats(self) -> Iterator[Floats]:
        """The values; for dates and durations, seconds from the first."""
        origin = None
        for chunk in self.chunks():
            if chunk.dtype.kind in "mM" and len(chunk):
                origin = chunk[0] if origin is None else origin
                chunk = (chunk - origin) / np.timedelta64(1, "s")
            yield chunk.astype(np.float64, copy=False)

    @cached_property
    def head(self) -> Floats:
        head = np.empty(0)
        for chunk in self.floats():
            head = np.append(head, chunk[:_HEAD][np.abs(chunk[:_HEAD]) < 1e30])
            if len(head) >= _HEAD:
                break
        return head

    @cached_property
    def timing(self) -> Timing:
        return measure_timing(self.floats())

    @cached_property
    def role(self) -> str:
        if self.known_role:
            return self.known_role
        name = self.name.rpartition("/")[2] if self.named and not self.unit else self.name
        if (names.seconds_in(self.unit) or names.is_only_time(name)) and not swings(self.head):
            return "time"
        # Octave bands rise unevenly.
        ascends = rises(self.head) or (len(self.head) > 2 and np.diff(self.head).min() > 0)
        speed = names.is_beside_signal(name, None)  # which rises in a run-up, and may be in hertz
        if ascends and self.named and names.is_frequency(name, self.unit) and not speed:
            return "frequency"
        if not rises(self.head):
            return "index" if names.is_index(name) or names.is_only_time(name) else "signal"
        counts = np.median(np.diff(self.head)) == 1
        if self.named and names.is_time(name):
            return "time"
        return "time" if not counts and (not self.named or names.may_be_time(name)) else "index"


def swings(values: Floats) -> bool:
    steps = np.diff(values)
    return len(steps) > 8 and min((steps < 0).mean(), (steps > 0).mean()) > 0.2


def rises(values: Floats) -> bool:
    """Whether these values count something. No vibration keeps rising; a few points may, but not evenly."""
    steps = np.diff(values)
    if len(steps) < 64:
        return len(steps) >= 2 and steps.min() > 0 and np.ptp(steps) <= 0.3 * steps.mean()
    rising = (steps > 0).sum()
    # A counter that wraps, or a clock that is reset, falls now and then.
    return rising >= 8 and (steps < 0).sum() <= rising / 50


def names_channel_tag(heading: str) -> bool:
    return bool(_CHANNEL_TAG.fullmatch(names.key_of(heading)))


def refuse_channel_tags(heading: str, cells: Sequence[str], *, are_words: bool) -> None:
    """A table of time, channel and value would else read as one signal, at a multiple of its rate."""
    tags = list(dict.fromkeys(filter(None, cells)))
    if not 1 < len(tags) <= min(len(cells) / 4, _MOST_TAGS):
        return
    key = names.key_of(heading)
    tagged = names_channel_tag(heading)
    changes = sum(cell != before for before, cell in pairwise(cells))
    cyclic = cells[len(tags) :] == cells[: -len(tags)]
    if are_words:
        # A status changes now and then. A sensor's name changes all the time.
        nameless = not heading and all(cells) and changes > len(cells) / 4
        mixed = cyclic or nameless or tagged
    else:
        mixed = tagged and all(map(str.isdecimal, cells)) and changes >= 2 * len(tags)
        # Under "channel" or "sensor" may also stand the counts of a quiet signal.
        mixed = mixed and (
            cyclic or key.endswith(("id", "no", "number", "index", "address", "device", "node"))
        )
    if mixed:
        listed = ", ".join(repr(tag[:40]) for tag in tags[:4])
        raise RecordingError(
            f"has rows that take turns between {len(tags)} channels ({listed}); "
            "save it with one row for each sample and one column for each channel"
        )


@dataclass
class _Clock:
    """What the columns that count time or samples say about the signals beside them."""

    rate: Rate = NO_RATE
    gaps: dict[int, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def _unlabelled_seconds(column: Column, stated: Rate) -> float | None:
    """The unit, in seconds, of times that name none, where only one is plausible."""
    step, first = column.timing.step, column.head[0]
    for unit in (1.0, 1e-3, 1e-6, 1e-9):
        if stated.hz and abs(step * unit * stated.hz - 1) < 0.05:
            return unit
        # Unix time. A count of microseconds since power-on passes through its range too, in steps of over 1.
        if 1e9 < first * unit < 2.5e9 and 1e-6 < step * unit < 0.5:
            return unit
    if 3e4 < first < 7e4 and 1 / step > 5e6:  # a spreadsheet's days since 1900
        return 86400.0
    return 1.0 if 1 / step >= LEAST_UNLABELLED_HZ else None


def _read_time(column: Column, stated: Rate) -> _Clock:
    timing, what = column.timing, f"the time in {column.name!r}"
    if len(column.head) > 8 and (np.diff(column.head) < 0).mean() > 0.5:
        raise RecordingError(f"{what} runs backwards; sort the rows from the earliest to the latest")
    if not timing.step:
        return _Clock(Rate(doubt=f"{what} does not advance enough to show a rate"))
    clock = _Clock(gaps=timing.gaps)
    seconds = names.seconds_in(column.unit)
    if not seconds and not column.unit and (seconds := _unlabelled_seconds(column, stated)) and not stated.hz:
        unit = {1.0: "seconds", 86400.0: "days"}.get(seconds, f"units of {seconds:g} s")
        clock.notes.append(f"{what} names no unit, and is read as {unit}")
    if timing.uneven or timing.jitters:
        steps = f"steps from {timing.least:.4g} to {timing.most:.4g} {column.unit or ''}".strip()
        clock.warnings.append(f"is unevenly sampled: {what} {steps}")
    if not seconds:
        hz = 1 / timing.step
        clock.rate = Rate(
            doubt=f"{what} has no unit that is known: its step of {timing.step:.6g} means {hz:.6g} Hz in s, "
            f"{hz * 1e3:.6g} Hz in ms, {hz * 1e6:.6g} Hz in µs"
        )
    elif timing.uneven or (hz := 1 / (timing.step * seconds)) > MAX_RATE_HZ:
        clock.rate = Rate(doubt=f"{what} is uneven ({1 / (timing.step * seconds):.6g} Hz on average)")
    else:
        clock.rate = Rate(round_rate(hz, timing.tolerance), timing.tolerance)
    return clock


def _settle(clock: _Clock, stated: Rate, uneven: bool) -> Rate:
    """The rate, from what the header states and what the times show."""
    shown = clock.rate
    if uneven or not stated.hz:
        return shown if shown.hz or shown.doubt else stated
    if not shown.hz:
        return stated
    difference = abs(shown.hz / stated.hz - 1)
    if difference <= shown.tolerance + stated.tolerance + 1e-4:
        return min(stated, shown, key=lambda rate: (rate.hz != round(rate.hz or 0), rate.tolerance))
    both = f"states {stated.hz:.7g} Hz, but its times show {shown.hz:.7g} Hz"
    if difference > 0.05:
        return Rate(doubt=both)
    clock.warnings.append(f"{both}, which is taken")
    return shown


def _read_clock(axes: Sequence[Column], stated: Rate) -> _Clock:
    times = [column for column in axes if column.role == "time"]
    clocks = [_read_time(column, stated) for column in times] or [_Clock()]
    clock = min(clocks, key=lambda clock: (clock.rate.hz is None, clock.rate.tolerance))
    clock.rate = _settle(clock, stated, bool(times) and all(column.timing.uneven for column in times))
    for column in axes:
        if not clock.gaps and column.role == "index" and abs(column.timing.step - 1) < 1e-6:
            clock.gaps = {row: lost for row, lost in column.timing.gaps.items() if lost}  # not where it wraps
    if clock.gaps:
        count, backwards = len(clock.gaps), sum(not lost for lost in clock.gaps.values())
        clock.warnings.append(
            f"has {count:,} {'gap' if count == 1 else 'gaps'} in time, the first after sample "
            f"{next(iter(clock.gaps)):,}, with {sum(clock.gaps.values()):,} samples missing in all"
            f"{' and time running backwards' if backwards else ''}; no window spans a gap"
        )
    return clock


def _pieces(column: Column, gaps: dict[int, int]) -> Iterator[Piece]:
    gap_rows = np.fromiter(gaps, np.int64, len(gaps))
    start, lost = 0, None
    for chunk in column.chunks():
        if not len(chunk):
            continue
        first, last = np.searchsorted(gap_rows, (start, start + len(chunk)))
        edges = {0, len(chunk), *(gap_rows[first:last] - start).tolist()}
        if column.empty_cells:
            edges.update((np.flatnonzero(np.diff(chunk == EMPTY)) + 1).tolist())
        for begin, end in pairwise(sorted(edges)):
            if start + begin in gaps:
                lost = (lost or 0) + gaps[start + begin]
            if column.empty_cells and chunk[begin] == EMPTY:
                lost = (lost or 0) + end - begin
            else:
                yield Piece(chunk[begin:end], lost)
                lost = None
        start += len(chunk)


def _channel(column: Column, clock: _Clock) -> FileChannel:
    channel = FileChannel(column.name, partial(_pieces, column, clock.gaps), clock.rate, column.unit)
    channel.warnings, channel.notes = list(clock.warnings), list(clock.notes)
    if count := column.empty_cells:
        channel.warnings.append(
            f"{column.name!r} has no value in {count:,} {'row' if count == 1 else 'rows'}; "
            "an empty cell is a gap, and no window spans a gap"
        )
    return channel


def table_channels(columns: Sequence[Column], stated: Rate = NO_RATE) -> list[FileChannel]:
    """The signals among columns of one length. Each goes by the time columns nearest to its left."""
    settings = [c for c in columns if names_rate(c.name) and len(c.head) and not np.ptp(c.head)]
    rate = rate_among((c.name, with_unit(float(c.head[0]), c.unit)) for c in settings)
    if not stated.hz and (rate.hz or rate.doubt):
        stated = rate
    columns = [column for column in columns if not any(column is setting for setting in settings)]
    roles = [column.role for column in columns]
    if "frequency" in roles and "time" not in roles:
        raise spectrum_error(f"{columns[roles.index('frequency')].name!r} is a frequency axis")
    signals = [column for column in columns if column.role == "signal"]
    if signals and "time" not in roles and all(names.is_spectrum(column.name) for column in signals):
        raise spectrum_error(f"it is named {signals[0].name!r}")
    if columns and not signals:
        listed = ", ".join(repr(column.name) for column in columns[:8])
        raise RecordingError(f"holds no signal, only time or an index ({listed}); export the samples with it")

    runs = [list(run) for _, run in groupby(columns, lambda column: column.role == "signal")]
    timed = [run for run in runs if any(column.role == "time" for column in run)]
    clock = _read_clock(timed[0] if timed else [c for c in columns if c.role == "index"], stated)
    channels = []
    for run in runs:
        if run[0].role == "signal":
            channels += [_channel(column, clock) for column in run]
        elif any(run is later for later in timed[1:]):
            clock = _read_clock(run, stated)
    return channels
