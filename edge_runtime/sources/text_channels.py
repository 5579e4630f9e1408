"""Which number of a printed line each channel is: by the device's labels, and never its clock."""

from collections.abc import Callable, Sequence

import numpy as np

from ccqnet.errors import SourceError
from ccqnet.firmware_bridge.decoding import Run
from ccqnet.readers.columns import swings
from ccqnet.readers.line_fields import AXES, Field, axis_of, likeness
from ccqnet.readers.names import key_of
from ccqnet.readers.turns import counts_up, turns_taken

# Bare numbers show only by their values which is a clock. A slow signal can pass for one in the first look.
_LOOKS = (64, 1024)


def _is_placed(field: Field) -> bool:
    """Whether its label leaves x, y and z to go by place."""
    return field.headed or field.label.endswith("]")


class TextChannels:
    def __init__(self, channels: Sequence[int | str], say: Callable[[str], None]) -> None:
        self._channels, self._say = channels, say
        self.rejoin()

    def rejoin(self) -> None:
        self._begin(())

    def _begin(self, fields: Sequence[Field]) -> None:
        self._fields = fields
        self._clocks = {index for index, field in enumerate(fields) if field.counts}
        self._looks = list(_LOOKS)
        self._seen: list[Run] = []
        self._withheld: list[Run] = []
        self.columns: list[int] = []
        # Says that the numbers of one column are those of several axes or sensors.
        self.mixture = ""

    def admit(self, runs: list[Run], fields: Sequence[Field]) -> list[Run]:
        """The runs for which `columns` holds. The first ones wait while they may begin with a clock."""
        if not runs or (fields is self._fields and not self._looks):
            return runs
        if fields is not self._fields:
            self._begin(fields)
            # Those before a change of shape had other fields.
            runs = runs[max((i for i, run in enumerate(runs) if run.cause == "restart"), default=0) :]
        self._seen += runs
        values = np.concatenate([run.values[: _LOOKS[-1]] for run in self._seen])
        if len(values) >= self._looks[0]:
            self._looks = [count for count in self._looks if count > len(values)]
            self._look_at(values[: _LOOKS[-1]])
        elif not self.columns:
            if self._may_begin_with_clock(values):
                self._withheld += runs
                return []
            self._choose()
        if not self._looks:
            self._seen = []
        runs, self._withheld = self._withheld + runs, []
        return runs

    def _may_begin_with_clock(self, values: np.ndarray) -> bool:
        by_place = not self._channels or any(str(channel).lower() in AXES for channel in self._channels)
        if not by_place or any(axis_of(field.label) for field in self._fields):
            return False
        first = values[:, self._signals()[0]]
        others = len(self._signals()) - 1
        rises, falls = (first[1:] > first[:-1]).sum(), (first[1:] < first[:-1]).sum()
        return bool(others and falls <= rises / 7 and (rises or others >= 3))

    def _look_at(self, values: np.ndarray) -> None:
        fields = self._fields
        self._clocks = {
            index
            for index, field in enumerate(fields)
            if field.stamp
            or (field.counts and not swings(np.nan_to_num(values[:, index], posinf=0, neginf=0)))
        }
        if len(fields) > 1:
            self._clocks |= {index for index in range(len(fields)) if counts_up(values[:, index])}
        while len(signals := self._signals()) > 3 and len(signals) % 3 and not fields[signals[0]].label:
            # Before whole sets of axes: a sensor's number, or a clock too coarse to have moved.
            first = values[:, signals[0]]
            if (first != np.round(first)).any() or (np.ptp(first) and not turns_taken(first)):
                break
            self._clocks.add(signals[0])
        self._choose()
        for column in self.columns:
            if len(fields) > 1 and counts_up(values[:, column]):
                self._say(f"column {column} counts up, as a time or a counter does; {self._choices()}")
            elif count := turns_taken(values[:, column]):
                self.mixture = (
                    f"{count} axes or sensors seem to take turns, a line each; "
                    "print all the values of a sample on one line, or give each its label"
                )
                self._say(self.mixture)

    def _signals(self) -> list[int]:
        every = range(len(self._fields))
        return [index for index in every if index not in self._clocks] or list(every)

    def _likeliest(self, columns: list[int]) -> list[int]:
        best = max((likeness(self._fields[index]) for index in columns), default=0)
        return [index for index in columns if likeness(self._fields[index]) == best]

    def _choose(self) -> None:
        if self._channels:
            self.columns = [self._column(str(channel)) for channel in self._channels]
            return
        likely = self._likeliest(self._signals())
        labelled = [index for index in likely if axis_of(self._fields[index].label)]
        columns, self.columns = self.columns, (labelled or likely)[:1]
        if len(self._fields) > 1 and columns != self.columns:
            chosen = self._name(self.columns[0]) if self.columns[0] else "the first"
            clocks = ", ".join(map(str, sorted(self._clocks - {*self.columns})))
            self._say(
                f"{len(self._fields)} values arrive; watching {chosen}"
                f"{f' (a time or a counter is in column {clocks})' if clocks else ''}. "
                f"For all, set channels = {self._signals()}"
            )

    def _column(self, wanted: str) -> int:
        fields = self._fields
        every = range(len(fields))
        if wanted.isdecimal() and int(wanted) < len(fields):
            return int(wanted)
        axis = wanted.lower() if wanted.lower() in AXES else None
        for matches in (
            lambda label: label == wanted and not axis,
            lambda label: axis and axis_of(label) == axis,
            lambda label: key_of(label) == key_of(wanted),
            lambda label: key_of(label.split()[-1]) == key_of(wanted),
        ):
            found = self._likeliest([i for i in every if fields[i].label and matches(fields[i].label)])
            if len({fields[index].label for index in found}) > 1:
                raise SourceError(f"{len(found)} values are labelled like {wanted!r}; {self._choices()}")
            if found:
                return found[0]
        if axis and not any(axis_of(field.label) for field in fields):
            likely = self._likeliest(self._signals())
            grouped = [index for index in likely if fields[index].group]
            bare = [index for index in likely if not fields[index].label or _is_placed(fields[index])]
            if AXES.index(axis) < len(placed := grouped or bare):
                column = placed[AXES.index(axis)]
                if column != AXES.index(axis) or len(placed) > 3 or fields[column].label:
                    self._say(f"no value is labelled {wanted!r}, so it is taken from {self._name(column)}")
                return column
        raise SourceError(f"no axis {wanted!r} arrives; {self._choices()}")

    def _name(self, column: int) -> str:
        label = self._fields[column].label
        return f"column {column}" + (f", {label!r}" if label else "")

    def _choices(self) -> str:
        labels = [field.label for field in self._fields if field.label and not field.counts]
        offered = ", ".join(dict.fromkeys(labels) or AXES[: len(self._signals())])
        return f"in channels, use 0 to {len(self._fields) - 1} or one of: {offered}"
