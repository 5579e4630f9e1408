"""Weighs the spectrum's lines and the network's answers for one stretch, and reaches a finding."""

from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np

from ccqnet.bearing import Orders
from ccqnet.block import Samples
from ccqnet.dsp.fft_length import fast_length
from ccqnet.dsp.resample import resample
from ccqnet.dsp.suspects import (
    Floats,
    Survey,
    Suspect,
    coincidence,
    find_defect,
    find_suspects,
    is_running,
    survey,
    without_family,
)
from ccqnet.edge_runtime.judges.diagnosis.finding import PLACES, Evidence, Finding, Spectrum
from ccqnet.edge_runtime.judges.diagnosis.network import strike_probabilities

MIN_TURNS = 16
MIN_SAMPLES = 1024
# Samples a second, for each strike a second, below which no band is wide enough to show two harmonics.
RATE_PER_STRIKE_HZ = 8

# The network's probability that names a defect: the higher its lines stand, the less the network must add.
SURE = 0.8
DOUBTFUL = 0.5  # with loud lines; also what rules out health with any line
POSSIBLE = 0.25  # with towering lines at every harmonic
TOWERING_DB = 25.0
# A second series that is this much weaker than the first is a footnote, not a conflict.
CLEAR_LEAD_DB = 6.0
# Lines, and peaks of the envelope, that rule out a healthy finding wherever they come from.
LOUD_DB = 20.0
SPIKY = 8.0

_STRANGER_LEAD_DB = 2.0
_NEAR_MISS = 0.05
_MAX_RATE_HZ = 32_000.0
_SUFFICIENT_RATE_HZ = 12_000.0
_RINGING_RATE_HZ = 3_000.0
_MAX_CLIPPED = 0.01


class _Case(NamedTuple):
    suspect: Suspect
    probability: float

    @property
    def suggestive(self) -> bool:
        towering = self.suspect.strength_db > TOWERING_DB and self.suspect.present.all()
        return self.suspect.is_series and self.probability >= (POSSIBLE if towering else DOUBTFUL)

    @property
    def convincing(self) -> bool:
        # A ball's defect, a belt or a fan can swell the noise at about the cage's rate, but not sharply.
        enough = self.suspect.defect != "cage" or self.suspect.present.all()
        loud = self.suspect.strength_db > LOUD_DB and self.suspect.defect != "cage"
        return self.suggestive and bool(enough) and (loud or self.probability >= SURE)


def needed_rate_hz(orders: Orders, rpm: float) -> float:
    return RATE_PER_STRIKE_HZ * max(orders.values()) * rpm / 60


def diagnose_stretch(
    samples: Samples, rate_hz: float, orders: Orders, rpm: float, turns: Floats | None, sample_budget: int
) -> Finding:
    """The finding for finite samples [n] or [axes, n] without a gap."""
    findings = [
        _diagnose_axis(axis, rate_hz, orders, rpm, turns, sample_budget) for axis in np.atleast_2d(samples)
    ]
    return max(findings, key=lambda f: (bool(f.damaged), f.strikes, f.confidence))


def _diagnose_axis(
    samples: Samples, rate_hz: float, orders: Orders, rpm: float, turns: Floats | None, sample_budget: int
) -> Finding:
    """The finding for finite samples without a gap. `turns` is the shaft's angle, from a tachometer.

    A long stretch is resampled towards `sample_budget` samples, which bounds the time that this takes.
    """
    low, high = samples.min(), samples.max()
    if low == high:
        return _undecided("the signal is flat; check the sensor")
    clipped = np.count_nonzero((samples == low) | (samples == high)) > _MAX_CLIPPED * len(samples)
    affordable_hz = min(_MAX_RATE_HZ, max(_SUFFICIENT_RATE_HZ, sample_budget * rate_hz / len(samples)))
    working_hz = min(rate_hz, max(affordable_hz, 2 * needed_rate_hz(orders, rpm)))
    samples = resample(samples / max(-low, high), rate_hz, working_hz)
    count = fast_length(len(samples))
    if turns is not None:
        kept = np.linspace(1 - count / len(samples), 1, len(turns))
        turns = np.interp(kept, np.linspace(0, 1, len(turns)), turns)
        rpm = float(turns[-1] - turns[0]) * 60 * working_hz / count
    found = survey(samples[-count:], working_hz, rpm, orders, turns)
    *cases, anywhere = _cases(found, find_suspects(found, orders))

    finding, shown = (
        _locate(found, orders, cases, anywhere)
        or _doubt(found, orders, cases, anywhere)
        or _healthy(found, orders, cases)
    )
    if finding.finding == "healthy" and clipped:
        finding = _undecided("the signal is clipped, which hides strikes; widen the sensor's range")
    elif finding.finding == "healthy" and rate_hz < _RINGING_RATE_HZ:
        finding = _undecided(f"no lines, but {rate_hz:g} samples/s is too few to hear a bearing ring")
    envelopes = found.envelopes
    return msgspec.structs.replace(
        finding,
        rpm=60 * found.shaft_hz,
        speed_confirmed=found.speed_confirmed,
        evidence={
            name: _evidence(found, case, orders[name]) for name, case in zip(orders, cases, strict=True)
        },
        spectrum=Spectrum(
            np.arange(found.ratios.shape[1], dtype=np.float32) / envelopes.duration_s,
            10 * np.log10(envelopes.ratios[shown.band] + 1e-3),
            envelopes.bands[shown.band],
        ),
    )


def _cases(found: Survey, suspects: list[Suspect]) -> list[_Case]:
    return list(map(_Case, suspects, strike_probabilities(found, suspects)))


def _strength(case: _Case) -> float:
    return case.suspect.strength_db


def _apart(a: float, b: float) -> float:
    return abs(a / b - 1)


def _locate(
    found: Survey, orders: Orders, cases: list[_Case], anywhere: _Case
) -> tuple[Finding, Suspect] | None:
    """The finding, and the suspect that it rests on, if something surely strikes at a defect's rate."""
    convincing = sorted((case for case in cases if case.convincing), key=_strength, reverse=True)
    stranger = anywhere.suggestive and not (
        found.speed_confirmed and coincidence(found, anywhere.suspect.order)
    )
    # Every other defect also beats at the cage's rate, so the cage is named only when it is alone.
    if any(case.suspect.defect != "cage" and case.suggestive for case in [*cases, anywhere]):
        convincing = [case for case in convincing if case.suspect.defect != "cage"]
    if convincing and stranger and _strength(anywhere) > _strength(convincing[0]) + _STRANGER_LEAD_DB:
        # Its harmonics and sidebands may be all that the defects' suspects have.
        convincing = _survivors(found, orders, anywhere, convincing)
    if not convincing:
        return None

    (suspect, probability), *rest = convincing
    assert suspect.defect is not None
    twins = [
        f"the {_place(case.suspect)}" for case in rest if _apart(case.suspect.order, suspect.order) < 0.005
    ]
    if twin := twins[0] if twins else coincidence(found, suspect.order):
        return _ambiguous(found, suspect, twin), suspect
    sentence = f"{_place(suspect)}: {_lines(found, suspect)}"
    for rival in _survivors(found, orders, convincing[0], rest)[:1]:
        sentence += f"; also {_place(rival.suspect)}: {_lines(found, rival.suspect)}"
        if _strength(rival) > suspect.strength_db - CLEAR_LEAD_DB:
            return _undecided(f"signs of two defects; {sentence}", strikes=True), suspect
    if not found.speed_confirmed:
        sentence += " (at the stated speed, which the spectrum does not confirm)"
    return Finding(
        finding=suspect.defect, damaged=True, confidence=probability, sentence=sentence, strikes=True
    ), suspect


def _survivors(found: Survey, orders: Orders, leader: _Case, others: list[_Case]) -> list[_Case]:
    """Those of `others` that still convince without the leader's harmonics and sidebands."""
    if not others:
        return []
    rest = without_family(found, leader.suspect)
    suspects = [find_defect(rest, name, orders[name]) for case in others if (name := case.suspect.defect)]
    return sorted((case for case in _cases(rest, suspects) if case.convincing), key=_strength, reverse=True)


def _doubt(
    found: Survey, orders: Orders, cases: list[_Case], anywhere: _Case
) -> tuple[Finding, Suspect] | None:
    """With no defect to name, whatever still speaks against a healthy bearing."""
    whole = replace(found, ratios=found.envelopes.ratios)
    for suspect in (find_defect(whole, name, order) for name, order in orders.items() if name != "cage"):
        twin = suspect.is_series and coincidence(found, suspect.order)
        if twin and (case := _cases(whole, [suspect])[0]).suggestive:
            return _ambiguous(found, suspect, twin, strikes=case.convincing), suspect

    spiky = found.envelopes.spikiness.max() > SPIKY
    stranger = anywhere.suspect
    miss = min(_apart(stranger.order, order) for order in orders.values())
    # Sound machines have faint rhythms of their own, and an inverter ticks six times in each cycle of its
    # supply, which runs a little ahead of the shaft.
    inverter = any(0 < stranger.order / (6 * pole_pairs) - 1 < 0.04 for pole_pairs in (1, 2, 3))
    loud = spiky or (stranger.strength_db > LOUD_DB and not inverter)
    if anywhere.suggestive and miss > found.tolerance and (loud or miss < _NEAR_MISS):
        reason = (
            f"strikes at {_lines(found, stranger)}, that fit no defect of this bearing "
            f"({stranger.order:.2f} a turn); check the bearing's type, the speed and the sample rate"
        )
        return _undecided(reason, strikes=bool(loud) and anywhere.convincing), stranger

    for suspect, probability in sorted(cases, key=lambda case: -case.probability):
        if (probability >= DOUBTFUL and suspect.present.any()) or (
            suspect.is_series and suspect.strength_db > LOUD_DB
        ):
            return _undecided(
                f"signs of the {_place(suspect)}, but no clear strikes: {_lines(found, suspect)}"
            ), suspect
    strongest = max(cases, key=_strength).suspect
    if len(faint := _faint(cases)) > 1:
        return _undecided(f"lines that fit the {_listed(faint, 'and')}, but no clear strikes"), strongest
    if spiky:
        return _undecided("repeated impacts at no defect's rate; look for wear, dirt or looseness"), strongest
    if not is_running(found):
        return _undecided("no sign of a turning shaft; check the speed, and that the machine runs"), strongest
    return None


def _healthy(found: Survey, orders: Orders, cases: list[_Case]) -> tuple[Finding, Suspect]:
    places = [f"{order * found.shaft_hz:.1f} Hz ({PLACES[name]})" for name, order in orders.items()]
    sentence = f"healthy: no strikes at {_listed(places, 'or')}"
    for place in _faint(cases):
        sentence += f"; faint lines of the {place}, as sound bearings often have"
    confidence = 1 - min(DOUBTFUL, max(case.probability for case in cases))
    return Finding(finding="healthy", damaged=False, confidence=confidence, sentence=sentence), max(
        cases, key=_strength
    ).suspect


def _faint(cases: list[_Case]) -> list[str]:
    return [_place(c.suspect) for c in cases if c.suspect.is_series and c.suspect.present.sum() >= 3]


def _listed(words: list[str], conjunction: str) -> str:
    return f"{', '.join(words[:-1])} {conjunction} {words[-1]}" if len(words) > 1 else words[0]


def _undecided(reason: str, *, strikes: bool = False) -> Finding:
    return Finding(finding="undecided", confidence=0.0, sentence=f"undecided: {reason}", strikes=strikes)


def _ambiguous(found: Survey, suspect: Suspect, twin: str, *, strikes: bool = True) -> Finding:
    reason = f"strikes at {_lines(found, suspect)}, that fit both the {_place(suspect)} and {twin}"
    return _undecided(reason, strikes=strikes)


def _place(suspect: Suspect) -> str:
    assert suspect.defect is not None
    return PLACES[suspect.defect]


def _lines(found: Survey, suspect: Suspect) -> str:
    count = int(suspect.present[1:].sum())
    harmonics = f" and {count} harmonic{'s' if count > 1 else ''}" if count else ""
    hz = suspect.order * found.shaft_hz
    return f"{hz:.1f} Hz{harmonics}, {suspect.levels_db.max():.0f} dB above the floor"


def _evidence(found: Survey, case: _Case, order: float) -> Evidence:
    return Evidence(
        expected_hz=order * found.shaft_hz,
        found_hz=case.suspect.order * found.shaft_hz,
        harmonics=tuple((np.flatnonzero(case.suspect.present) + 1).tolist()),
        level_db=float(case.suspect.levels_db.max()),
        probability=case.probability,
    )
