"""The report on a bearing's life."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ccqnet.bearing import Defect
from ccqnet.block import Block
from ccqnet.edge_runtime.common.events import ALARM_KINDS, Event, sentence
from ccqnet.edge_runtime.common.stage import Health
from ccqnet.edge_runtime.health.life import Change, History, KeptSignal, Point
from ccqnet.edge_runtime.health.words import ACTIONS, place, span
from ccqnet.edge_runtime.judges.diagnosis.finding import PLACES, Finding, Spectrum
from ccqnet.edge_runtime.judges.diagnosis.judgement import (
    MIN_SAMPLES,
    MIN_TURNS,
    diagnose_stretch,
    needed_rate_hz,
)
from ccqnet.edge_runtime.report import document as doc
from ccqnet.edge_runtime.report import signals as shown
from ccqnet.edge_runtime.report.life_charts import speed_varies, trend_figures, waterfall_figure
from ccqnet.edge_runtime.windows.vibration import MachineClass

_MOST_ROWS = 12
_SAMPLE_BUDGET = 1 << 17
_CAUSES = {"replaced": "bearing replaced", "accepted": "learnt as normal too"}


@dataclass(frozen=True)
class _Clock:
    """Names a moment in the terms that are known for it."""

    snapshots_s: Sequence[float]

    def __call__(self, running_s: float, utc: float | None, joint: str = ", ") -> str:
        parts = [] if utc is None else [doc.date(utc, "" if self.snapshots_s else " UTC")]
        if self.snapshots_s:
            parts.append(f"snapshot {bisect_left(self.snapshots_s, running_s - 0.006)}")
        return joint.join(parts) or "the start"


def _standing(alarms: Sequence[Event]) -> list[Event]:
    """The latest word of each alarm that has not cleared."""
    latest = {
        ALARM_KINDS[event.kind].alarm: event
        for event in alarms
        if event.kind in ALARM_KINDS and event.event in ("raised", "changed", "cleared")
    }
    return [event for event in latest.values() if event.event != "cleared"]


def _verdict(
    health: Health, changes: Sequence[Change], clock: _Clock, last: Point | None, standing: Sequence[Event]
) -> doc.Html:
    def since(change: Change) -> str:
        ago = span(health.running_s - change.running_s)
        return f"{change.stage} since {clock(change.running_s, change.utc)}, for {ago} of running"

    wrong = {"learning": "Not known yet.", "normal": "Nothing.", "watch": "Its vibration has changed."}.get(
        health.stage, "The bearing is damaged. The diagnosis has not found where."
    )
    if health.finding:
        wrong = f"A defect on the bearing's {PLACES[health.finding]}."
    headline, colour = f"{health.stage.capitalize()}{place(health.finding)}", health.stage
    action = ACTIONS[health.stage]
    if health.stage in ("damaged", "failing"):
        standing = [event for event in standing if event.kind != "bearing_fault"]
    elif standing:  # it may know more than the stage does, or put the signal in doubt
        headline, colour = f"{headline}, with an alarm", "watch"
        wrong, action = "See the alarm.", "Do as the alarm says."
    # A failing bearing was damaged before, and the finding may have come in between.
    firsts: dict[str, Change] = {}
    for change in reversed(changes):
        if change.stage != health.stage and (health.stage, change.stage) != ("failing", "damaged"):
            break
        firsts[change.stage] = change
    rows = {
        "What is wrong": wrong,
        "What to do": doc.tag("b", action),
        "Standing alarm": " ".join(event.message for event in standing),
        "Since when": " ".join(sentence(since(change)) for change in firsts.values()),
        "Why": sentence(health.reason),
        "How fast": sentence(health.growth),
        "Last measured": sentence(
            f"{clock(last.running_s, last.utc)}, after {span(last.running_s)} of running"
        )
        if last
        else "",
    }
    return doc.verdict(colour, headline, rows)


def _latest_rows(heads: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    more = len(rows) - _MOST_ROWS
    left_out = doc.tag("p", f"{more} earlier ones are left out.", kind="kind") if more > 0 else ""
    return doc.Html(doc.table(heads, rows[-_MOST_ROWS:]) + left_out)


def _changes_table(history: History, clock: _Clock) -> str:
    rows = [
        (
            clock(change.running_s, change.utc),
            span(change.running_s) + ("" if change.life == history.health.life else " (an earlier bearing)"),
            _CAUSES.get(change.cause) or change.stage + place(change.finding),
            change.reason,
        )
        for change in history.changes
    ]
    return _latest_rows(("when", "running time", "stage", "why"), rows)


def _alarm_times_s(alarms: Sequence[Event], points: Sequence[Point]) -> list[float]:
    known = np.array([(point.utc, point.running_s) for point in points if point.utc is not None])
    raised = [event.time for event in alarms if event.event in ("raised", "changed")]
    utcs = [np.datetime64(time.removesuffix("Z"), "ms").astype(np.int64) / 1000 for time in raised]
    return [float(np.interp(utc, *known.T)) for utc in utcs if len(known) and utc >= known[0, 0]]


def _envelope(
    pieces: Sequence[Block], rpm: float | None, orders: Mapping[Defect, float], top_hz: float
) -> tuple[Spectrum, Finding | None]:
    """As the diagnosis sees it, where that can judge the signal."""
    samples, rate_hz = pieces[-1].samples, pieces[-1].rate_hz
    long_enough = rpm and len(samples) >= max(MIN_SAMPLES, MIN_TURNS * 60 / rpm * rate_hz)
    if rpm and long_enough and rate_hz >= needed_rate_hz(dict(orders), rpm):
        finding = diagnose_stretch(samples, rate_hz, dict(orders), rpm, None, _SAMPLE_BUDGET)
        if finding.spectrum:
            return finding.spectrum, finding
    return shown.mean_envelope(pieces, top_hz), None


def _envelope_figures(
    history: History, now: Sequence[Block], rpm: float | None, defect_hz: Mapping[Defect, float]
) -> doc.Html:
    health, top_hz = history.health, shown.envelope_top_hz(defect_hz, rpm)
    orders = {defect: 60 * hz / rpm for defect, hz in defect_hz.items()} if rpm else {}

    def of(kept: KeptSignal | None) -> tuple[list[Block], float | None]:
        return (shown.usable(kept.blocks()), kept.rpm or rpm) if kept else ([], None)

    new, new_rpm = of(history.kept.get(("new", health.axis)))
    under = _envelope(new, new_rpm, orders, top_hz)[0] if new else None
    moments = {"now": (now, rpm)}
    if health.stage in ("damaged", "failing"):
        moments["when found damaged"] = of(history.kept.get(("damaged", health.axis)))
    figures = []
    for label, (pieces, speed) in moments.items():
        if pieces:
            spectrum, finding = _envelope(pieces, speed, orders, top_hz)
            expected_hz = {defect: order * (speed or 0) / 60 for defect, order in orders.items()}
            lines_hz = shown.lines_at(finding, expected_hz, health.finding)
            remark = f"Diagnosis of this signal alone: {finding.sentence}." if finding else ""
            figures.append(
                shown.envelope_figure(label, spectrum, under, lines_hz, health.finding, top_hz, remark)
            )
    return doc.Html("".join(figures))


def _limits(history: History, now: Sequence[Block], rpm: float | None, bearing_known: bool) -> list[str]:
    short = bool(now and rpm and len(now[-1].samples) / now[-1].rate_hz * rpm / 60 < MIN_TURNS)
    return [
        "How long the bearing will last. Like bearings fail at very different paces.",
        "Damage that was there from the start, unless it shows lines: the first readings count as new.",
        "Whose vibration it is. A damaged neighbour or gear can raise these levels too.",
        ""
        if speed_varies(history.points.get(history.health.axis, ()))
        else "A change of speed or load. Either can move the levels, and no change was recorded.",
        "" if rpm else "Defect lines: the shaft's speed is not known.",
        "" if bearing_known or not rpm else "Where the lines should lie: the bearing's type is not known.",
        f"Where a defect is, but by eye: the diagnosis needs snapshots of {MIN_TURNS} shaft turns."
        if short
        else "",
        "" if now else "The present spectra: there is no sound signal now.",
    ]


def bearing_report(
    history: History,
    signals: Mapping[str, Block | Sequence[Block] | None],
    *,
    rpm: float | None = None,
    defect_hz: Mapping[Defect, float] | None = None,
    machine_class: MachineClass | None = None,
    settings: Mapping[str, str] | None = None,
    alarms: Sequence[Event] = (),
    snapshots_s: Sequence[float] = (),
) -> str:
    """`signals` are each axis's latest. For stored snapshots, `snapshots_s` is the running time of each."""
    health, clock, defect_hz = history.health, _Clock(snapshots_s), defect_hz or {}
    changes = [change for change in history.changes if change.life == health.life]
    latest = {axis: shown.usable(signal) for axis, signal in signals.items()}
    now = latest.get(health.axis or next(iter(latest), ""), [])
    kept = history.kept.get(("new", health.axis))
    new = shown.usable(kept.blocks()) if kept else []
    points = history.points.get(health.axis, [])
    several = len(latest) > 1
    of_axis = f", axis {health.axis}" if several and health.axis else ""
    levels = {f"{axis}, now" if several else "now": pieces for axis, pieces in latest.items()}
    levels[f"{health.axis}, when new" if several else "when new"] = new
    alarm_rows = [
        (
            f"{event.time[:19].replace('T', ' ')} UTC",
            f"{event.kind} {event.event}",
            event.severity,
            event.message,
        )
        for event in alarms
    ]
    return doc.page(
        "Bearing condition report",
        history.bearing,
        _verdict(health, changes, clock, points[-1] if points else None, _standing(alarms)),
        doc.section("Trend", trend_figures(history, changes, _alarm_times_s(alarms, points))),
        doc.section(f"Waterfall{of_axis}", waterfall_figure(points, health.running_s)),
        doc.section(
            f"Spectrum{of_axis}",
            shown.spectrum_figures(now, new, defect_hz, health.finding, rpm) if now else "",
        ),
        doc.section(f"Envelope spectrum{of_axis}", _envelope_figures(history, now, rpm, defect_hz)),
        shown.levels_section(levels, machine_class, rpm),
        doc.section("Changes of stage", _changes_table(history, clock)),
        doc.section("Alarms", _latest_rows(("when", "event", "severity", "message"), alarm_rows)),
        doc.section("Settings", doc.facts(settings) if settings else ""),
        doc.section(
            "What this evidence cannot show", doc.bullets(_limits(history, now, rpm, bool(defect_hz)))
        ),
    )
