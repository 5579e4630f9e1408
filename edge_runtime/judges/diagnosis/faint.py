"""Findings where no series is sure by itself: irregular damage, doubt, and health."""

from ccqnet.bearing import RACES
from ccqnet.dsp.survey import is_running
from ccqnet.dsp.suspects import Suspect, contrast_db
from ccqnet.edge_runtime.judges.diagnosis.finding import PLACES, Finding
from ccqnet.edge_runtime.judges.diagnosis.inquiry import LEAST_ORDER, Answer, Inquiry, is_drive
from ccqnet.edge_runtime.judges.diagnosis.odds import DOUBTFUL, NO_SIGN, ONE_SIGN, VERY_SURE
from ccqnet.edge_runtime.judges.diagnosis.wording import (
    described,
    lines_of,
    listed,
    named,
    place_of,
    undecided,
    unplaced,
)

# The probability of sharp strikes that is too much for health, and counts beside a second sign.
_HEARD = 0.3
_FAINT_DEPTH = 0.075
_LOUD_TONES = 0.25  # of the vibration's RMS


def irregular(inquiry: Inquiry) -> Answer | None:
    """A ball turns its defect away, and a rough race loses the rhythm. Both leave only faint lines.

    Those count beside a second sign: hard impacts, or a swelling at the cage's rate.
    """
    found, spiky, swelling = inquiry.found, inquiry.spiky, inquiry.swelling
    if not (spiky or swelling):
        return None
    sign = "hard impacts" if spiky else "noise that swells once in each turn of the cage"
    for case in sorted(inquiry.cases, key=lambda case: -case.suspect.high.depth):
        suspect, present = case.suspect, case.suspect.high.present
        deep = suspect.high.depth > _FAINT_DEPTH
        lines = present[0] and (present[1:].any() or suspect.smeared) and (deep or present.all())
        borrowed = inquiry.stranger.is_sure() and inquiry.outshone(case)
        if suspect.defect == "cage" or not lines or borrowed or not (spiky or case.strikes > _HEARD):
            continue
        contrast = contrast_db(found, suspect)
        ball = suspect.defect == "ball" and contrast > (3 if suspect.smeared else 8)
        # On a slow shaft, strikes are too brief to move the envelope's mean, however hard they are.
        brief = case.strikes >= DOUBTFUL and present.all() and contrast > 5
        if ball or (spiky and (case.sharp >= DOUBTFUL or brief)):
            return named(found, suspect, f"{described(found, suspect)}, with {sign}", ONE_SIGN), suspect
        if contrast > 5 and deep:
            return unplaced(f"{sign}, and faint lines of the {described(found, suspect)}", ONE_SIGN), suspect
    if not (spiky and swelling):
        return None
    suspect = swelling.suspect
    if swelling.sharp >= _HEARD and inquiry.is_cage_alone(swelling):
        return named(found, suspect, f"{described(found, suspect)}, with {sign}", ONE_SIGN), suspect
    why = f"hard impacts that swell once in each turn of the cage: {lines_of(found, suspect)}"
    return unplaced(why, ONE_SIGN), suspect


def doubt(inquiry: Inquiry) -> Answer | None:
    """With no damage to report, whatever still speaks against a healthy bearing."""
    found, stranger = inquiry.found, inquiry.stranger.suspect
    for case in sorted(inquiry.cases, key=lambda case: -case.probability):
        suspect, direct = case.suspect, case.suspect.direct
        heard = suspect.is_series and case.sharp >= _HEARD
        merged = suspect.defect in RACES and direct.present.sum() >= 3 and direct.depth > _LOUD_TONES
        if (
            case.probability >= DOUBTFUL
            or heard
            or (merged and found.speed_is_firm)
            or case is inquiry.swelling
        ):
            why = f"signs of the {place_of(suspect)}, but no clear strikes: {lines_of(found, suspect)}"
            return undecided(why), suspect
    bar = DOUBTFUL if inquiry.near_miss else VERY_SURE
    if inquiry.stranger.probability >= bar and not is_drive(stranger.order):
        why = f"faint strikes at {lines_of(found, stranger)}, {stranger.order:.2f} a turn"
    elif len(races := [suspect for suspect in _faint(inquiry) if suspect.defect in RACES]) > 1:
        return undecided("lines that fit the inner race and the outer race, but no clear strikes"), races[0]
    elif inquiry.spiky:
        why = "repeated impacts at no defect's rate; look for wear, dirt or looseness"
    elif not is_running(found):
        why = "no sign of a turning shaft; check the speed, and that the machine runs"
    else:
        return None
    return undecided(why), stranger


def _faint(inquiry: Inquiry) -> list[Suspect]:
    suspects = (case.suspect for case in inquiry.cases)
    return [suspect for suspect in suspects if suspect.high.present[0] and suspect.high.present.sum() >= 3]


def healthy(inquiry: Inquiry) -> Answer:
    shaft_hz, cases = inquiry.found.shaft_hz, inquiry.cases or [inquiry.stranger]
    sentence = (
        f"healthy: no bearing strikes from {LEAST_ORDER:.0f} to {inquiry.highest_order:.0f} times a turn"
    )
    if inquiry.exact:
        rates = [f"{order * shaft_hz:.1f} Hz ({PLACES[name]})" for name, order in inquiry.orders.items()]
        sentence = f"healthy: no strikes at {listed(rates, 'or')}"
    for suspect in _faint(inquiry):
        sentence += f"; faint lines of the {place_of(suspect)}, as sound bearings often have"
    confidence = max(DOUBTFUL, min(NO_SIGN, 1 - max(case.probability for case in cases)))
    finding = Finding(finding="healthy", damaged=False, confidence=confidence, sentence=sentence)
    return finding, max(cases, key=lambda case: case.strength_db).suspect
