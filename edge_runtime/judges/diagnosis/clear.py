"""Findings where something surely strikes: at a defect's rate, at another, or in step with the machine."""

from dataclasses import replace

from ccqnet.bearing import RACES, counts_that_fit
from ccqnet.dsp.survey import is_whole
from ccqnet.dsp.suspects import contrast_db, without_family
from ccqnet.edge_runtime.judges.diagnosis import pattern
from ccqnet.edge_runtime.judges.diagnosis.finding import PLACES
from ccqnet.edge_runtime.judges.diagnosis.inquiry import Answer, Inquiry, is_drive, same_rate
from ccqnet.edge_runtime.judges.diagnosis.odds import ONE_SIGN, VERY_SURE, Case
from ccqnet.edge_runtime.judges.diagnosis.wording import (
    counts_of,
    described,
    lines_of,
    listed,
    named,
    place_of,
    undecided,
    unplaced,
)

# A second series that is this much weaker than the first is a footnote, not a conflict.
_CLEAR_LEAD_DB = 6.0


def at_a_defect(inquiry: Inquiry) -> Answer | None:
    found, stranger = inquiry.found, inquiry.stranger
    sure = [case for case in inquiry.cases if _convinces(inquiry, case)]
    # One defect's sidebands can stand as high at another's rate, but not as clear of their neighbours.
    sure.sort(key=lambda case: -case.strength_db - min(10, contrast_db(found, case.suspect)) / 2)
    # A stronger series' harmonics and sidebands may be all that the defects' series have.
    if sure and stranger.suspect.is_series and inquiry.outshone(sure[0]):
        # Without the shaft's own line, there is no telling where the sidebands are.
        sure = _survivors(inquiry, stranger, sure) if found.speed_is_firm else []
    if sure and inquiry.locked:
        locked = inquiry.locked[0]
        if locked.strength_db > sure[0].strength_db and not same_rate(locked, sure[0]):
            sure = _survivors(inquiry, locked, sure)
    if not sure:
        return None

    leader, suspect = sure[0], sure[0].suspect
    if len(twins := [case.suspect for case in inquiry.cases if same_rate(case, leader)]) > 1:
        if (likeliest := pattern.likeliest(found, twins, inquiry.orders)) is None:
            both = listed([f"the {place_of(twin)}" for twin in twins], "and")
            why = f"strikes at {lines_of(found, suspect)}, that fit both {both}"
            return unplaced(why, leader.probability), suspect
        suspect = likeliest
    sentence = described(found, suspect)
    for rival in _survivors(inquiry, leader, [case for case in sure if not same_rate(case, leader)])[:1]:
        sentence += f"; also {described(found, rival.suspect)}"
        if rival.strength_db > suspect.strength_db - _CLEAR_LEAD_DB:
            return unplaced(sentence, leader.probability, "damaged in two places"), suspect
    return named(found, suspect, sentence, leader.probability), suspect


def _convinces(inquiry: Inquiry, case: Case) -> bool:
    if case.is_sure() and case.suspect.defect == "ball":
        # A ball passes in and out of the load. A steady, unmodulated series may be a motor's or a pump's.
        return case.probability > 0.9 or pattern.has_cage_sidebands(inquiry.found, case.suspect)
    return case.is_sure() and (case.suspect.defect != "cage" or inquiry.is_cage_alone(case))


def _survivors(inquiry: Inquiry, leader: Case, others: list[Case]) -> list[Case]:
    """Those of `others` that still convince without the leader's harmonics and sidebands."""
    rest = without_family(inquiry.found, leader.suspect)
    cases = [inquiry.case_in(rest, defect) for case in others if (defect := case.suspect.defect)]
    return sorted((case for case in cases if _convinces(inquiry, case)), key=lambda case: -case.strength_db)


def at_another_rate(inquiry: Inquiry) -> Answer | None:
    found, case = inquiry.found, inquiry.stranger
    suspect, order = case.suspect, case.suspect.order
    own = any(same_rate(case, other) and not inquiry.outshone(other) for other in inquiry.cases)
    if own or not case.is_sure(VERY_SURE) or (is_drive(order) and not inquiry.near_miss):
        return None
    strikes = f"strikes at {lines_of(found, suspect)}, {order:.2f} a turn"
    if is_drive(order) or (not found.speed_confirmed and is_whole(order, 0.01)):
        twin = "the motor's drive" if is_drive(order) else "the shaft"
        return undecided(f"{strikes}, that may come from {twin}", strikes=True), suspect
    if not inquiry.orders:
        return _by_pattern(inquiry, strikes)
    why = f"{strikes}, that fit no defect of this bearing; check its type, the speed and the sample rate"
    # Far from its rates, they may as well be another bearing's or another machine's.
    return unplaced(why, ONE_SIGN) if inquiry.near_miss else undecided(why, strikes=True), suspect


def _by_pattern(inquiry: Inquiry, strikes: str) -> Answer:
    """For a bearing that is not known. What is placed becomes the inquiry's cases."""
    found, case = inquiry.found, inquiry.stranger
    order = case.suspect.order
    if (placed := pattern.place(found, case.suspect)) is None:
        fits = [f"the {PLACES[r]} of {counts_of(r, order)}" for r in RACES if counts_that_fit(r, order)]
        why = f"{strikes}, that fit {listed([*fits, 'a ball'], 'or')}; give the bearing's type"
        return unplaced(why, case.probability), case.suspect
    race, twice_shown = placed
    suspect = replace(case.suspect, defect=race)
    inquiry.cases = [case._replace(suspect=suspect)]
    sentence = f"{described(found, suspect)}; {order:.2f} a turn fits {counts_of(race, order)}"
    second = inquiry.best_in(without_family(found, suspect))
    # The two races' orders add up to the count of rolling elements.
    total = order + second.suspect.order
    if second.is_sure() and any(abs(total - count) < 0.04 for count in counts_that_fit(race, order)):
        other = replace(second.suspect, defect="outer" if race == "inner" else "inner")
        inquiry.cases.append(second._replace(suspect=other))
        sentence += f"; also {described(found, other)}"
    return named(found, suspect, sentence, case.probability if twice_shown else ONE_SIGN), suspect


def with_the_machine(inquiry: Inquiry) -> Answer | None:
    if inquiry.locked is None:
        return None
    (suspect, *_), twin = inquiry.locked
    place = f"the {place_of(suspect)}" if suspect.defect else "a race"
    why = f"strikes at {lines_of(inquiry.found, suspect)}, that fit both {place} and {twin}"
    return undecided(why, strikes=True), suspect
