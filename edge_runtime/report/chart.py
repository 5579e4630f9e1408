"""A chart as inline SVG."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ccqnet.edge_runtime.report.document import Html, escaped

INK, PAST = "#174a8b", "#9aa1aa"
_WIDTH, _LEFT, _RIGHT, _BOTTOM = 700, 64, 14, 34
_LETTER = 6.8  # wide, about


class Scale(NamedTuple):
    label: str
    low: float
    high: float
    log: bool = False

    def share(self, values: ArrayLike) -> NDArray[np.float64]:
        """From 0 at `low` to 1 at `high`, and no further."""
        values = np.clip(np.asarray(values, np.float64), self.low, self.high)
        if self.log:
            return np.log(values / self.low) / math.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    def ticks(self, most: int) -> list[float]:
        if self.log:
            decades = range(math.floor(math.log10(self.low)), math.ceil(math.log10(self.high)) + 1)
            for steps in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
                ticks = [step * 10.0**power for power in decades for step in steps]
                if len(ticks := [tick for tick in ticks if self.low <= tick <= self.high]) <= most:
                    break
            return ticks[:: -(-len(ticks) // most) or 1]
        rough = (self.high - self.low) / most
        unit = 10.0 ** math.floor(math.log10(rough))
        step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= rough)
        return [n * step for n in range(math.ceil(self.low / step), math.floor(self.high / step + 1e-9) + 1)]


class Chart:
    """Parts are drawn in the order in which they are added, under the frame and its labels."""

    def __init__(self, x: Scale, y: Scale, height: int, top: int = 20) -> None:
        self.x, self.y, self._height, self._top = x, y, height, top
        self._bottom = height - _BOTTOM
        self._parts: list[str] = []
        self._key_at = float(_LEFT)

    def _across(self, values: ArrayLike) -> NDArray[np.float64]:
        return _LEFT + self.x.share(values) * (_WIDTH - _LEFT - _RIGHT)

    def _down(self, values: ArrayLike) -> NDArray[np.float64]:
        return self._bottom - self.y.share(values) * (self._bottom - self._top)

    def _text(self, x: float, y: float, text: str, anchor: str = "middle", colour: str = "#1b2027") -> None:
        place = f'x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"'
        self._parts.append(f'<text {place} fill="{colour}">{escaped(text)}</text>')

    def _path(self, steps: str, stroke: str = "none", fill: str = "none", more: str = "") -> None:
        self._parts.append(f'<path d="{steps}" stroke="{stroke}" fill="{fill}" {more}/>')

    def line(self, x: ArrayLike, y: ArrayLike, colour: str = INK, *, peaks: bool = False) -> None:
        """With `peaks`, only the highest point in each half pixel, so that a spectrum's lines stand out."""
        x, y = np.asarray(x, np.float64), np.asarray(y, np.float64)
        shown = (x >= self.x.low) & (x <= self.x.high) & np.isfinite(y)
        across, down = self._across(x[shown]), self._down(y[shown])
        if peaks and len(across):
            starts = np.flatnonzero(np.diff(np.round(2 * across), prepend=-1))
            across, down = across[starts], np.minimum.reduceat(down, starts)
        if len(across):
            points = " ".join(f"{a:.1f},{d:.1f}" for a, d in zip(across, down, strict=True))
            self._path(f"M{points}h0", colour, more='stroke-linejoin="round" stroke-linecap="round"')

    def cells(self, boxes: Iterable[Sequence[float]], colour: str) -> None:
        """Each box is from and to in x, then in y."""
        if len(corners := np.array(list(boxes))):
            places = np.hstack([self._across(corners[:, :2]), self._down(corners[:, 2:])])
            steps = "".join(f"M{a:.1f},{c:.1f}H{b:.1f}V{d:.1f}H{a:.1f}z" for a, b, c, d in places)
            self._path(steps, fill=colour, more='shape-rendering="crispEdges"')

    def shade(self, start: float, end: float, colour: str, label: str = "") -> None:
        self.cells([(start, end, self.y.low, self.y.high)], colour)
        left, right = self._across([start, end])
        if label and right - left > _LETTER * len(label) + 4:
            self._text((left + right) / 2, self._top + 12, label, colour="#4d5661")

    def marks(self, at: Sequence[float], colour: str, dashes: str = "", labels: Sequence[str] = ()) -> None:
        """Upright lines. A label that would run into the one before is left out."""
        inside = [n for n, x in enumerate(at) if self.x.low <= x <= self.x.high]
        steps = "".join(f"M{self._across(at[n]):.1f},{self._top}V{self._bottom}" for n in inside)
        self._path(steps, colour, more=f'stroke-dasharray="{dashes or "none"}" stroke-width="0.8"')
        free = 0.0
        for n in inside if labels else ():
            x, half = float(self._across(at[n])), _LETTER * len(labels[n]) / 2
            if x - half >= free:
                self._text(min(x, _WIDTH - half), self._top - 3, labels[n], colour=colour)
                free = x + half + 3

    def key(self, label: str, colour: str, dashes: str = "", *, block: bool = False) -> None:
        """The next entry of the legend, which runs along the top."""
        label, length = label if len(label) <= 24 else f"…{label[-23:]}", 12 if block else 18
        width = f'stroke-width="{10 if block else 1.6}" stroke-dasharray="{dashes or "none"}"'
        self._path(f"M{self._key_at:.0f},8h{length}", colour, more=width)
        self._text(self._key_at + length + 3, 12, label, "start")
        self._key_at += length + 13 + _LETTER * len(label)

    def svg(self, description: str) -> Html:
        left, right, top, bottom = _LEFT, _WIDTH - _RIGHT, self._top, self._bottom
        grid = ""
        for tick in self.x.ticks(10):
            x = float(self._across(tick))
            grid += f"M{x:.1f},{bottom}v4"
            self._text(min(x, _WIDTH - _LETTER * len(f"{tick:g}") / 2), bottom + 15, f"{tick:g}")
        for tick in self.y.ticks(max(3, (bottom - top) // 20)):
            y = float(self._down(tick))
            grid += f"M{left - 4},{y:.1f}h4"
            self._path(f"M{left},{y:.1f}H{right}", "#000", more='opacity="0.08"')
            self._text(left - 6, y + 4, f"{tick:g}", "end")
        self._path(f"{grid}M{left},{top}H{right}V{bottom}H{left}z", "#6b737d")
        self._text((left + right) / 2, self._height - 4, self.x.label)
        turned = f'transform="translate(10,{(top + bottom) / 2}) rotate(-90)" text-anchor="middle"'
        return Html(
            f'<svg viewBox="0 0 {_WIDTH} {self._height}" role="img" aria-label="{escaped(description)}">'
            f"{''.join(self._parts)}<text {turned}>{escaped(self.y.label)}</text></svg>"
        )
