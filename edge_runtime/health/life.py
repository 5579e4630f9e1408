"""All that is kept of one bearing, from its fitting to its replacement. This is also the stored format."""

from collections.abc import Sequence
from typing import Literal

import msgspec
import numpy as np

from ccqnet.bearing import Defect
from ccqnet.block import Block
from ccqnet.edge_runtime.common.stage import Health, Stage
from ccqnet.edge_runtime.health.normal import Normal
from ccqnet.edge_runtime.health.rules import Evidence

LIFE_FORMAT = 1
MOST_POINTS = 240
LATEST_POINTS = 60
MOST_CHANGES = 200
_MOST_SAMPLES = 1 << 16

# When a signal is kept. The lines are clearest when the damage is found, and may have faded by the end.
Moment = Literal["new", "damaged"]
Cause = Literal["stage", "replaced", "accepted"]


class Point(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """One reading of one axis, in the trend."""

    running_s: float
    utc: float | None
    level_db: float  # of the RMS, re 1 in the axis's unit
    impulsiveness_db: float
    rpm: float | None
    # Over the normal. None, and empty, while that is being learnt.
    rise_db: float | None
    broad_rise_db: float | None
    band_rises_db: bytes  # int8


class Change(msgspec.Struct, frozen=True, kw_only=True):
    utc: float | None
    running_s: float
    stage: Stage
    finding: Defect | None = None
    reason: str = ""
    cause: Cause = "stage"
    life: int = 1


class KeptSignal(msgspec.Struct, frozen=True, kw_only=True):
    """Raw signal, from which a report draws the spectra of an earlier time."""

    running_s: float
    rate_hz: float
    unit: str | None
    rpm: float | None
    step: float  # of one code
    pieces: list[bytes]  # each without a gap, as little-endian int16

    @classmethod
    def of(cls, blocks: Sequence[Block], running_s: float, rpm: float | None) -> "KeptSignal | None":
        pieces = [block.samples[-_MOST_SAMPLES:].astype(np.float64) for block in blocks]
        pieces = [piece - piece.mean() for piece in pieces if len(piece) and np.isfinite(piece).all()]
        if not pieces:
            return None
        step = max(float(np.abs(piece).max()) for piece in pieces) / 32767 or 1.0
        return cls(
            running_s=running_s,
            rate_hz=blocks[0].rate_hz,
            unit=blocks[0].unit,
            rpm=rpm,
            step=step,
            pieces=[np.round(piece / step).astype("<i2").tobytes() for piece in pieces],
        )

    def blocks(self) -> list[Block]:
        pieces = (np.frombuffer(piece, "<i2") * self.step for piece in self.pieces)
        return [Block(piece.astype(np.float32), self.rate_hz, 0, unit=self.unit) for piece in pieces]


class Axis(msgspec.Struct, kw_only=True):
    running_s: float = 0.0
    unit: str | None = None
    stage: Stage = "learning"  # what its own latest readings speak for
    reason: str = ""
    normals: list[Normal] = []
    # The normals before this index are set aside until one after it has been learnt.
    accepted_after: int = 0
    evidence: Evidence = msgspec.field(default_factory=Evidence)
    # Evenly spread over the life, and then the latest few.
    points: list[Point] = []
    spacing_s: float = 0.0
    latest: list[Point] = []

    @property
    def settled(self) -> bool:
        """Whether it has a normal to compare with."""
        return any(normal.new for normal in self.normals[self.accepted_after :])

    def add(self, point: Point, most_points: int) -> None:
        self.latest.append(point)
        if len(self.latest) <= LATEST_POINTS:
            return
        oldest = self.latest.pop(0)
        if not self.points or oldest.running_s - self.points[-1].running_s >= 0.99 * self.spacing_s:
            self.points.append(oldest)
        if len(self.points) > most_points:
            self.spacing_s = 2 * oldest.running_s / most_points
            first_in_slot = {each.running_s // self.spacing_s: each for each in reversed(self.points)}
            self.points = list(first_in_slot.values())[::-1]


class Life(msgspec.Struct, kw_only=True):
    format: int = LIFE_FORMAT
    bearing: str
    health: Health = Health()
    axes: dict[str, Axis] = {}
    changes: list[Change] = []  # with those of the lives before

    def note(self, change: Change) -> None:
        self.changes.append(change)
        if len(self.changes) > MOST_CHANGES:  # a bearing that goes in and out of "watch" loses those first
            passing = (each for each in self.changes[1:-1] if each.stage in ("normal", "watch"))
            self.changes.remove(next(passing, self.changes[0]))


class History(msgspec.Struct, frozen=True, kw_only=True):
    """A copy of a life, for whoever draws it."""

    bearing: str
    health: Health
    changes: list[Change]
    points: dict[str, list[Point]]  # by axis
    units: dict[str, str | None]
    kept: dict[tuple[Moment, str], KeptSignal]  # by axis too
