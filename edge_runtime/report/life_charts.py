"""A life over its running time: the trend with its stages and alarms, and the waterfall."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from ccqnet.dsp.bands import band_edges_hz
from ccqnet.edge_runtime.health.life import Change, History, Point
from ccqnet.edge_runtime.health.words import unit_of_time
from ccqnet.edge_runtime.report.chart import INK, Chart, Scale
from ccqnet.edge_runtime.report.document import COLOURS, Html, figure
from ccqnet.edge_runtime.report.signals import with_unit

_OTHER_AXES = ("#0f766e", "#7e22ce", "#5b6470")
_ALARM = "#b3151b"
# The end is drawn again, larger, where the damage fills less than this share of the life.
_SMALL_SHARE = 0.1
_COLUMNS = 210
# From each rise in dB up to the next. They darken, so that they print in grey too.
_SHADES = (
    (-np.inf, "#cfe0f2", "quieter"),
    (-3, "#ffffff", ""),
    (3, "#fdeeb3", "+3 dB"),
    (6, "#fdc46b", "+6"),
    (9, "#f78f3b", "+9"),
    (12, "#dd5022", "+12"),
    (18, "#a3161c", "+18"),
    (24, "#4d0a18", "+24"),
)


def _time_scale(start_s: float, end_s: float) -> tuple[Scale, float]:
    unit_s, name = unit_of_time(end_s)
    return Scale(f"running time, {name}", start_s / unit_s, max(end_s, start_s + 1e-3) / unit_s), unit_s


def _staged_chart(changes: Sequence[Change], start_s: float, end_s: float, y: Scale, height: int) -> Chart:
    x, unit_s = _time_scale(start_s, end_s)
    chart = Chart(x, y, height)
    ends_s = [*(change.running_s for change in changes[1:]), end_s]
    for stage, parts in groupby(zip(changes, ends_s, strict=False), lambda part: part[0].stage):
        run = list(parts)
        chart.shade(run[0][0].running_s / unit_s, run[-1][1] / unit_s, COLOURS[stage][1], stage)
    chart.marks([each.running_s / unit_s for each in changes if each.cause == "accepted"], "#1b2027")
    return chart


def _level_figure(
    history: History, changes: Sequence[Change], alarms_s: Sequence[float], start_s: float, height: int
) -> Html:
    health = history.health
    unit = history.units.get(health.axis)
    series = {
        axis: np.array([(p.running_s, 10 ** (p.level_db / 20)) for p in points if p.running_s >= start_s])
        for axis, points in history.points.items()
        if points and points[-1].running_s >= start_s and history.units[axis] == unit
    }
    levels = np.concatenate([each[:, 1] for each in series.values()])
    y = Scale(with_unit("RMS", unit), levels.min() / 1.3, max(1.5 * levels.max(), 3 * levels.min()), log=True)
    chart = _staged_chart(changes, start_s, health.running_s, y, height)
    unit_s = unit_of_time(health.running_s)[0]
    for stage in () if start_s else dict.fromkeys(change.stage for change in changes):
        chart.key(stage, COLOURS[stage][1], block=True)
    if alarms_s:
        chart.marks([at_s / unit_s for at_s in alarms_s], _ALARM, "4 2")
        chart.key("alarm", _ALARM, "4 2")
    others = [axis for axis in series if axis != health.axis][: len(_OTHER_AXES)]
    for axis, colour in (*zip(others, _OTHER_AXES, strict=False), (health.axis, INK)):
        if axis in series:
            chart.line(series[axis][:, 0] / unit_s, series[axis][:, 1], colour)
        if others:
            chart.key(axis.rpartition("/")[2][-8:], colour)
    caption = "The end of the same trend." if start_s else "The level over the whole life, with its stages."
    return figure(chart.svg(caption), caption)


def speed_varies(points: Sequence[Point]) -> bool:
    speeds = [point.rpm for point in points if point.rpm]
    return bool(speeds) and max(speeds) > 1.02 * min(speeds)


def trend_figures(history: History, changes: Sequence[Change], alarms_s: Sequence[float]) -> Html:
    """`changes` are those of this life, and `alarms_s` the running times at which alarms were raised."""
    health, points = history.health, history.points.get(history.health.axis)
    if not points:
        return Html()
    figures = [_level_figure(history, changes, alarms_s, 0.0, 210)]
    damaged_s = health.running_s - next((c.running_s for c in changes if c.stage == "damaged"), 0.0)
    if (
        0 < damaged_s < _SMALL_SHARE * health.running_s
        and points[-1].running_s > health.running_s - damaged_s
    ):
        figures.append(_level_figure(history, changes, alarms_s, health.running_s - 3 * damaged_s, 150))
    running = np.array([point.running_s for point in points]) / unit_of_time(health.running_s)[0]
    curves = [
        ("impulsiveness, dB", [p.impulsiveness_db for p in points], "Impulsiveness, over that of noise.")
    ]
    if speed_varies(points):
        curves.append(("rpm", [point.rpm or np.nan for point in points], "The shaft's speed."))
    for label, values, caption in curves:
        y = Scale(label, 0, max(6, 1.25 * float(np.nanmax(values))))
        chart = _staged_chart(changes, 0.0, health.running_s, y, 135)
        chart.line(running, values)
        figures.append(figure(chart.svg(caption), caption))
    return Html("".join(figures))


def waterfall_figure(points: Sequence[Point], end_s: float) -> Html:
    count = len(points[-1].band_rises_db) if points else 0
    points = [point for point in points if len(point.band_rises_db) == count]
    if count < 2 or len(points) < 2:
        return Html()
    x, unit_s = _time_scale(0.0, end_s)
    times = np.array([point.running_s for point in points]) / unit_s
    rises_db = np.array([np.frombuffer(point.band_rises_db, np.int8) for point in points])
    starts = np.flatnonzero(np.diff(np.floor(times / x.high * _COLUMNS), prepend=-1))
    columns = np.array([np.median(part, axis=0) for part in np.split(rises_db, starts[1:])])
    # A column reaches back to the reading before it.
    edges = [2 * times[0] - times[1], *times[starts[1:] - 1], times[-1]]
    hz = np.array(band_edges_hz(1e5)[: count + 2])
    band_edges = (hz[:-1] + hz[1:]) / 2
    shades = np.searchsorted([low for low, _, _ in _SHADES], columns, side="right") - 1
    boxes: list[list[tuple[float, ...]]] = [[] for _ in _SHADES]
    for band in range(count):
        firsts = np.flatnonzero(np.diff(shades[:, band], prepend=-1))
        for first, last in zip(firsts, [*firsts[1:], len(columns)], strict=True):
            boxes[shades[first, band]].append((edges[first], edges[last], *band_edges[band : band + 2]))
    chart = Chart(x, Scale("Hz", band_edges[0], band_edges[-1], log=True), 230)
    for (_, colour, label), cells in zip(_SHADES, boxes, strict=True):
        if label:
            chart.cells(cells, colour)
            chart.key(label, colour, block=True)
    caption = "Each band's level over its normal. Damage lifts most bands; a tone or a dry spell only a few."
    return figure(chart.svg(caption), caption)
