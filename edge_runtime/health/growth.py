"""How fast a bearing's level grows. It says what has happened, and foretells nothing."""

from collections.abc import Iterator
from itertools import chain

from ccqnet.edge_runtime.health.life import Axis, Point
from ccqnet.edge_runtime.health.words import span

_DOUBLED_DB = 6.02
_NOTABLE_DB = 1.5
# Of the life: how far it looks back for a doubling, and for any growth at all.
_RECENT_SHARE, _LONG_SHARE = 0.1, 0.25


def _smoothed(points: Iterator[Point]) -> Iterator[tuple[float, float]]:
    """The running time and the median rise of each three points."""
    three: list[tuple[float, float]] = []
    for point in points:
        if point.rise_db is not None:
            three = [*three[-2:], (point.running_s, point.rise_db)]
            if len(three) == 3:
                yield three[1][0], sorted(rise for _, rise in three)[1]


def growth(axis: Axis) -> str:
    past = _smoothed(chain(reversed(axis.latest), reversed(axis.points)))
    now_s, now_db = next(past, (0.0, 0.0))
    for then_s, then_db in past:
        ago_s, grown_db = now_s - then_s, now_db - then_db
        if grown_db >= _DOUBLED_DB:
            return f"the level has doubled in {span(ago_s)}"
        if ago_s >= _RECENT_SHARE * now_s and grown_db >= _NOTABLE_DB:
            return f"the level has grown by {100 * 10 ** (grown_db / 20) - 100:.0f} % in {span(ago_s)}"
        if ago_s >= _LONG_SHARE * now_s:
            return (
                f"the level is {'lower than' if grown_db <= -_NOTABLE_DB else 'as it was'} {span(ago_s)} ago"
            )
    return ""
