"""Diagnoses a recording of any length, a stretch at a time."""

import heapq
import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

import msgspec
import numpy as np

from ccqnet.bearing import DEFECTS
from ccqnet.block import Block, Samples
from ccqnet.dsp.held import without_holds
from ccqnet.edge_runtime.judges.diagnosis.finding import PLACES, Finding
from ccqnet.edge_runtime.judges.diagnosis.following import diagnose_following, track_axes
from ccqnet.edge_runtime.judges.diagnosis.judgement import (
    MIN_SAMPLES,
    MIN_TURNS,
    diagnose_stretch,
    needed_rate_hz,
)
from ccqnet.edge_runtime.judges.diagnosis.settings import MIN_RPM, DiagnosisSettings
from ccqnet.edge_runtime.windows.buffer import Unbroken
from ccqnet.edge_runtime.windows.tachometer import shaft_turns
from ccqnet.errors import ConfigError, RecordingError

log = logging.getLogger(__name__)

_UNPLACED = "damaged"
_STRETCH_S = 11.0
_STRETCH_TURNS = 64
SAMPLE_BUDGET = 2**19


def _finite_runs(blocks: Iterable[Block]) -> Iterator[Block]:
    """The same signal with a gap for whatever is not finite, less the crumbs between such samples."""
    for block in blocks:
        edges = np.flatnonzero(np.diff(np.isfinite(block.samples), prepend=False, append=False)).reshape(
            -1, 2
        )
        useful = (
            (edges[:, 0] == 0) | (edges[:, 1] == len(block.samples)) | (np.diff(edges)[:, 0] >= MIN_SAMPLES)
        )
        for start, stop in edges[useful].tolist():
            yield replace(block, samples=block.samples[start:stop], first_index=block.first_index + start)


def _stretches(blocks: Iterable[Block], length_s: float) -> Iterator[tuple[float, Samples, float]]:
    """The start, samples and rate of each stretch. The last before a gap overlaps, to be full length."""
    history, done_s = Unbroken(), 0.0

    def until(end_s: float) -> tuple[float, Samples, float]:
        samples = history.between(end_s - length_s, end_s)
        return end_s - len(samples) / history.rate_hz, samples, history.rate_hz

    for block in _finite_runs(blocks):
        if not history.continues(block):
            if history.count and history.end_s > done_s:
                yield until(history.end_s)
            done_s = block.first_index / block.rate_hz
        history.add(block, length_s + len(block.samples) / block.rate_hz)
        while history.end_s >= done_s + length_s:
            done_s += length_s
            yield until(done_s)
    if history.count and history.end_s > done_s:
        yield until(history.end_s)


def _simultaneous(axes: Sequence[Iterable[Block]], length_s: float) -> Iterator[tuple[float, Samples, float]]:
    """Stretches [axes, n]. An axis with a gap or a rate of its own is judged by itself."""
    merged = heapq.merge(*(_stretches(blocks, length_s) for blocks in axes), key=lambda part: part[0])
    for (start_s, _, rate_hz), parts in groupby(merged, lambda part: (part[0], len(part[1]), part[2])):
        yield start_s, np.stack([samples for _, samples, _ in parts]), rate_hz


def diagnose_axes(
    axes: Sequence[Iterable[Block]],
    settings: DiagnosisSettings,
    tachometer: Iterable[Block] = (),
    origin: str = "the signal",
) -> Finding:
    """One finding for a whole recording. `tachometer` is the channel that the settings name, if any."""
    if settings.rpm is None and settings.tachometer is None:
        raise ConfigError("a diagnosis needs the shaft's speed; give rpm or a tachometer")
    orders = settings.defect_orders()
    axes = [without_holds(blocks, partial(log.warning, "%s: %s", origin)) for blocks in axes]
    length_s = max(_STRETCH_S, _STRETCH_TURNS * 60 / settings.rpm) if settings.rpm else _STRETCH_S
    pulses, pulse_blocks = Unbroken(), iter(tachometer)
    counts: Counter[str] = Counter()
    clearest: dict[str, Finding] = {}
    for start_s, samples, rate_hz in _simultaneous(axes, length_s):
        duration_s, rpm, turns = samples.shape[1] / rate_hz, settings.rpm, None
        if rpm is None:
            while pulses.end_s < start_s + duration_s and (block := next(pulse_blocks, None)):
                pulses.add(block, 2 * length_s + len(block.samples) / block.rate_hz)
            span = pulses.between(start_s, start_s + duration_s)
            whole = len(span) / pulses.rate_hz > 0.999 * duration_s
            turns = (
                shaft_turns(span, pulses.rate_hz, settings.pulses_per_turn, settings.rpm_per_unit)
                if whole
                else None
            )
            rpm = 0.0 if turns is None else float(turns[-1]) * 60 / duration_s
        if rpm < MIN_RPM or rpm / 60 * duration_s < MIN_TURNS or samples.shape[1] < MIN_SAMPLES:
            continue
        if rate_hz < (needed_hz := needed_rate_hz(orders, rpm)):
            raise RecordingError(
                f"{origin}: {rate_hz:g} samples/s cannot show this bearing's defects at {rpm:.0f} rpm; "
                f"check the rate and the speed, or record at {needed_hz:.0f} Hz or more"
            )
        if settings.counts_turns:
            finding = diagnose_stretch(samples, rate_hz, orders, rpm, turns, SAMPLE_BUDGET)
        else:
            axis, fixes = track_axes(samples, rate_hz, orders, settings.sought(rpm))
            finding = diagnose_following(samples, rate_hz, orders, rpm, fixes, SAMPLE_BUDGET, axis)
        name = _UNPLACED if finding.finding == "undecided" and finding.damaged else finding.finding
        counts[name] += 1
        clearest[name] = max(clearest.get(name, finding), finding, key=lambda f: (f.strikes, f.confidence))
    if not counts and settings.rpm:
        raise RecordingError(
            f"{origin}: is too short; a diagnosis needs {MIN_TURNS} shaft turns "
            f"({MIN_TURNS * 60 / settings.rpm:.2f} s) and {MIN_SAMPLES} finite samples without a gap; "
            "record for longer, or check the rate and the speed"
        )
    if not counts:
        raise RecordingError(
            f"{origin}: the tachometer {settings.tachometer!r} never shows {MIN_TURNS} steady turns "
            f"within {length_s:g} s; check the channel and its pulses per turn, or give the speed in rpm"
        )
    return _overall(counts, clearest)


def _overall(counts: Counter[str], clearest: dict[str, Finding]) -> Finding:
    """A defect may begin late in a recording, so healthy stretches do not outvote it."""
    total = counts.total()
    # One stretch among many may be chance, and so may the larger of two similar counts.
    enough = min(2, total / 3)
    named = sorted((name for name in DEFECTS if counts[name]), key=lambda name: -counts[name])
    placed = sum(counts[name] for name in named)
    if named and counts[named[0]] >= max(enough, 3 * (placed - counts[named[0]])):
        name: str = named[0]
    elif named or 0 < counts[_UNPLACED] < enough:
        seen = [f"the {PLACES[name]} in {counts[name]}" for name in named]
        seen += [f"no clear place in {counts[_UNPLACED]}"] * bool(counts[_UNPLACED])
        finding = clearest[named[0] if named else _UNPLACED]
        damaged = placed + counts[_UNPLACED] >= enough
        headline = "damaged, place unclear" if damaged else "undecided"
        return msgspec.structs.replace(
            finding,
            finding="undecided",
            damaged=damaged or None,
            confidence=finding.confidence * damaged,
            sentence=f"{headline}: of {total} stretches, strikes fit {' and '.join(seen)}",
        )
    elif counts[_UNPLACED]:
        name = _UNPLACED
    elif counts["undecided"] and (clearest["undecided"].strikes or counts["undecided"] >= counts["healthy"]):
        name = "undecided"
    else:
        name = "healthy"
    share = f" (in {counts[name]} of {total} stretches)" if counts[name] < total else ""
    return msgspec.structs.replace(clearest[name], sentence=clearest[name].sentence + share)
