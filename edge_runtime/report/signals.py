"""What a report shows of raw signal: its spectrum, its envelope spectrum, its levels and its ISO zone."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ccqnet.bearing import Defect
from ccqnet.block import Block
from ccqnet.dsp.envelope import envelope_spectrum
from ccqnet.dsp.spectrum import amplitude_spectrum
from ccqnet.edge_runtime.judges.diagnosis.finding import PLACES, Finding, Spectrum
from ccqnet.edge_runtime.report.chart import INK, PAST, Chart, Scale
from ccqnet.edge_runtime.report.document import Html, figure, section, table, tag
from ccqnet.edge_runtime.windows.vibration import ZONE_LIMITS_MM_S, ZONES, MachineClass, measure_vibration

_FEWEST_SAMPLES, _MOST_SAMPLES = 256, 1 << 18
_SEGMENT = 4096
_LOW_SEGMENT = 1 << 15
_HARMONICS = 5
_LINES: dict[Defect, tuple[str, str]] = {
    "outer": ("#c2410c", "5 2"),
    "inner": ("#7e22ce", "2 2"),
    "ball": ("#0f766e", "7 2 1 2"),
    "cage": ("#a16207", "1 3"),
}
_ZONE_WORDS = {"A": "as new", "B": "fit to run", "C": "not fit to run for long", "D": "may cause damage"}


def usable(signal: Block | Sequence[Block] | None) -> list[Block]:
    """The pieces that have a spectrum."""
    pieces = [signal] if isinstance(signal, Block) else signal or []
    cut = (replace(piece, samples=piece.samples[-_MOST_SAMPLES:]) for piece in pieces)
    return [
        piece
        for piece in cut
        if len(piece.samples) >= _FEWEST_SAMPLES
        and np.isfinite(piece.samples).all()
        and piece.samples.min() < piece.samples.max()
    ]


def with_unit(label: str, unit: str | None) -> str:
    return f"{label}, {unit}" if unit else label


def _mark_defects(chart: Chart, defect_hz: Mapping[Defect, float], found: Defect | None) -> None:
    """Every harmonic of the defect that was found, and the first of the others."""
    for defect, hz in defect_hz.items():
        count = min(int(chart.x.high / hz), 20) if defect == found else 1 if found or defect == "cage" else 3
        labels = (
            [f"{n}×" if n > 1 else f"{hz:.1f} Hz" for n in range(1, count + 1)] if defect == found else []
        )
        chart.marks([n * hz for n in range(1, count + 1)], *_LINES[defect], labels)
        chart.key(PLACES[defect], *_LINES[defect])


def envelope_top_hz(defect_hz: Mapping[Defect, float], rpm: float | None) -> float:
    return (_HARMONICS + 0.3) * max(defect_hz.values(), default=(rpm or 1000) / 60 * 7)


def spectrum_figures(
    now: Sequence[Block],
    new: Sequence[Block],
    defect_hz: Mapping[Defect, float],
    found: Defect | None,
    rpm: float | None,
) -> Html:
    """The whole spectrum, and its low end, where the shaft's and the defects' own lines lie."""
    new = new if new and new[0].unit == now[0].unit else []
    nyquist_hz = now[0].rate_hz / 2
    figures: list[Html] = []
    for top_hz, segment in ((nyquist_hz, _SEGMENT), (envelope_top_hz(defect_hz, rpm), _LOW_SEGMENT)):
        if figures and top_hz > nyquist_hz / 2:
            break
        size = min(segment, *(len(piece.samples) for piece in (*now, *new)))
        curves = []
        for label, colour, pieces in (("when new", PAST, new), ("now" if new else "", INK, now)):
            if pieces:
                rms = amplitude_spectrum([piece.samples for piece in pieces], size)
                hz = np.arange(len(rms)) * pieces[0].rate_hz / size
                curves.append((label, colour, hz[1:], rms[1:]))
        shown = np.concatenate([rms[hz <= 0.9 * top_hz] for _, _, hz, rms in curves])
        if len(shown) < 16 or not shown.max() > 0:
            continue
        low = max(float(np.percentile(shown, 2)) / 2, shown.max() * 1e-5)
        y = Scale(with_unit("RMS", now[0].unit), low, 1.5 * shown.max(), log=True)
        chart = Chart(Scale("Hz", 0, top_hz), y, 190, top=32 if figures else 20)
        for label, colour, _, _ in reversed(curves if new else ()):
            chart.key(label, colour)
        if figures:
            _mark_defects(chart, defect_hz, found)
        if figures and rpm:
            chart.marks([rpm / 60], "#4d5661")
            chart.key("shaft", "#4d5661")
        for _, colour, hz, rms in curves:
            chart.line(hz, rms, colour, peaks=True)
        caption = (
            f"{'Its low end' if figures else 'The spectrum'}, in steps of {now[0].rate_hz / size:.2g} Hz."
        )
        figures.append(figure(chart.svg(caption), caption))
    return Html("".join(figures))


def mean_envelope(pieces: Sequence[Block], top_hz: float) -> Spectrum:
    """For signal that cannot be diagnosed. Short snapshots are averaged, as each alone is mostly noise."""
    count = min(len(piece.samples) for piece in pieces)
    with np.errstate(all="ignore"):
        each = [envelope_spectrum(piece.samples[-count:], piece.rate_hz, top_hz) for piece in pieces]
    power = np.mean([10 ** (level_db / 10) for _, level_db, _ in each], axis=0)
    band_hz = min(band[0] for _, _, band in each), max(band[1] for _, _, band in each)
    return Spectrum(each[0][0], 10 * np.log10(power), band_hz)


def envelope_figure(
    label: str,
    spectrum: Spectrum,
    new: Spectrum | None,
    defect_hz: Mapping[Defect, float],
    found: Defect | None,
    top_hz: float,
    remark: str = "",
) -> Html:
    if len(spectrum.hz) < 2:
        return Html()
    top_hz = min(top_hz, float(spectrum.hz[-1]))
    highest_db = max(
        float(np.nan_to_num(each.level_db).max(initial=0)) for each in (spectrum, new or spectrum)
    )
    chart = Chart(Scale("Hz", 0, top_hz), Scale("dB over the floor", 0, max(20, highest_db + 3)), 190, top=32)
    if new:
        chart.key(label, INK)
        chart.key("when new", PAST)
    _mark_defects(chart, defect_hz, found)
    for each, colour in ((new, PAST), (spectrum, INK)):
        if each:
            chart.line(each.hz, each.level_db, colour, peaks=True)
    low_hz, high_hz = spectrum.band_hz
    caption = f"The envelope of {low_hz:.0f} to {high_hz:.0f} Hz{label and ', '}{label}."
    return figure(chart.svg(caption), f"{caption} {remark}".strip())


def lines_at(
    finding: Finding | None, expected_hz: Mapping[Defect, float], found: Defect | None
) -> dict[Defect, float]:
    """For the defect that was `found`, where its lines are: slip moves them from the geometry's."""
    evidence = finding.evidence.items() if finding else ()
    return {**expected_hz} | {
        defect: lines.found_hz if defect == found and len(lines.harmonics) > 1 else lines.expected_hz
        for defect, lines in evidence
    }


def levels_section(
    signals: Mapping[str, Sequence[Block]], machine_class: MachineClass | None, rpm: float | None
) -> Html:
    """Of each signal's last piece. With no class, the zone is given for each."""
    rows, velocities = [], []
    for name, pieces in signals.items():
        last = pieces[-1] if pieces else None
        if last and (levels := measure_vibration(last.samples, last.rate_hz, last.unit, rpm=rpm)):
            velocity, unit = levels.velocity_rms_mm_s, f" {last.unit or ''}"
            rms, peak = f"{levels.rms:.3g}{unit}", f"{levels.peak:.3g}{unit}"
            speed = "not known" if velocity is None else f"{velocity:.2f} mm/s"
            rows.append((name, rms, peak, f"{levels.crest_factor:.1f}", f"{levels.kurtosis:.1f}", speed))
            velocities += [] if velocity is None or name.endswith("when new") else [velocity]
    if not rows:
        return Html()
    zones: str = tag(
        "p",
        "No ISO 20816 zone: velocity needs half a second of signal without a gap, 2000 samples a second, "
        "and a known unit of acceleration or velocity.",
    )
    if velocities:
        zone_rows = []
        for name, limits in ZONE_LIMITS_MM_S.items():
            zone = ZONES[bisect_right(limits, max(velocities))]
            if machine_class in (None, name):
                zone_rows.append((name, " / ".join(map(str, limits)), f"{zone}: {_ZONE_WORDS[zone]}"))
        heads = ("machine class", "limits, mm/s", f"ISO 20816-3 zone at {max(velocities):.2f} mm/s")
        caveat = tag(
            "p", "The zone rates vibration below 1000 Hz. A bearing can fail in zone A.", kind="kind"
        )
        zones = Html(table(heads, zone_rows) + caveat)
    heads_of_levels = ("signal", "RMS", "peak", "crest factor", "kurtosis", "velocity RMS")
    return section("Levels and ISO zone", table(heads_of_levels, rows), zones)
