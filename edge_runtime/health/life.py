"""All that is kept of one bearing, from its fitting to its replacement. This is also the stored format."""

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
    cause: Literal["stage", "replaced", "accepted"] = "stage"
    life: int = 1


class KeptSignal(msgspec.Struct, frozen=True, kw_only=True):
    rate_hz: float
    unit: str | None
    rpm: float | None
    step: float  # of one code
    codes: bytes  # little-endian int16

    @classmethod
    def of(cls, block: Block, rpm: float | None) -> "KeptSignal | None":
        samples = block.samples[-_MOST_SAMPLES:].astype(np.float64)
        if not len(samples) or not np.isfinite(samples).all():
            return None
        samples -= samples.mean()
        step = float(np.abs(samples).max()) / 32767 or 1.0
        codes = np.round(samples / step).astype("<i2").tobytes()
        return cls(rate_hz=block.rate_hz, unit=block.unit, rpm=rpm, step=step, codes=codes)

    def block(self) -> Block:
        samples = (np.frombuffer(self.codes, "<i2") * self.step).astype(np.float32)
        return Block(samples, self.rate_hz, 0, unit=self.unit)


class Axis(msgspec.Struct, kw_only=True):
    running_s: float = 0.0
    unit: str | None = None
    stage: Stage = "learning"  # what its own latest readings speak for
    reason: str = ""
    normals: list[Normal] = []
    # Those before this one in `normals` do not stand in the way of learning another.
    accepted_after: int = 0
    evidence: Evidence = msgspec.field(default_factory=Evidence)
    # Evenly spread over the life, and then the latest few.
    points: list[Point] = []
    spacing_s: float = 0.0
    latest: list[Point] = []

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
    when_new: dict[str, KeptSignal]
