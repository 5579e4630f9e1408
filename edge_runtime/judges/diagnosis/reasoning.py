"""Asks in turn: does something strike, where, and if nothing does, is there ground to say healthy?"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from ccqnet.bearing import RACES, Defect, EstimatedOrders, Orders, counts_that_fit, race_orders
from ccqnet.dsp.survey import USUAL_ORDER, Survey, at_stated_speed, coincidence, is_running, is_whole
from ccqnet.dsp.suspects import (
    Suspect,
    contrast_db,
    find_any,
    find_fundamental,
    find_suspect,
    span,
    without_family,
)
from ccqnet.edge_runtime.judges.diagnosis import pattern, wording
from ccqnet.edge_runtime.judges.diagnosis.finding import PLACES, Finding
from ccqnet.edge_runtime.judges.diagnosis.odds import Case, Odds
from ccqnet.edge_runtime.judges.diagnosis.wording import counts_of, lines_of, listed, place_of, undecided

# The probability of damage that rules out health, that names a defect at one of the bearing's own rates,
# and that it takes at any other rate, where chance has many more places to try.
DOUBTFUL, SURE, VERY_SURE = 0.5, 0.6, 0.75
# A second series that is this much weaker than the first is a footnote, not a conflict.
CLEAR_LEAD_DB = 6.0
# Peaks of the envelope, against those of noise, that no sound bearing makes.
SPIKY = 8.0

# The confidence of a finding that rests on one sign where two would be wanted, and the most for `healthy`,
# since some defects make no regular strikes.
_ONE_SIGN, _NO_SIGN = 0.75, 0.85
_UNHEARD = 0.08  # more that it takes without sharp strikes, since sound bearings have tones too
_HEARD = 0.3  # rules out health too, where it rests on sharp strikes
_NEAR_MISS = 0.07
_FAINT_DEPTH = 0.075  # the least that counts beside a second sign
_STRANGER_LEAD_DB = 2.0
# Six rolling elements strike more than twice a turn. Anything slower is a belt, a coupling or another shaft.
_LEAST_ORDER = 2.1

Answer = tuple[Finding, Suspect]


class Reasoning(NamedTuple):
    finding: Finding
    found: Survey  # at the speed that the finding rests on
    cases: list[Case]
    shown: Suspect  # whose spectrum shows it best


def reason(found: Survey, orders: Orders, odds: Odds) -> Reasoning:
    inquiry = _Inquiry(found, orders, odds)
    answer = inquiry.at_a_defect()
    if (
        answer is None
        and orders
        and _sure(inquiry.stranger)
        and abs(found.turns / found.stated_turns - 1) > 0.005
    ):
        # Another shaft's lines may have passed for this shaft's.
        again = _Inquiry(at_stated_speed(found), orders, odds)
        if (second := again.at_a_defect()) and second[1].defect in RACES:
            # Whole multiples of either speed are the shaft's, or the pulses of its drive.
            strikes = second[1].order * found.stated_turns
            if not any(is_whole(strikes / turns, 0.005) for turns in (found.turns, found.stated_turns)):
                inquiry, answer = again, second
    for question in (inquiry.elsewhere, inquiry.with_the_machine, inquiry.irregular, inquiry.doubt):
        answer = answer or question()
    answer = answer or inquiry.healthy()
    return Reasoning(answer[0], inquiry.found, inquiry.cases, answer[1])


def _strength(case: Case) -> float:
    return case.suspect.strength_db


def _sure(case: Case, bar: float = SURE) -> bool:
    return case.suspect.is_series and (case.sharp >= bar or case.probability >= bar + _UNHEARD)


def _same_rate(a: Case, b: Case, within: float = 0.01) -> bool:
    return abs(a.suspect.order / b.suspect.order - 1) < within


def _is_drive(order: float) -> bool:
    """An inverter pulses two and six times in each cycle of its supply, which runs ahead of the shaft."""
    return any(0 < order / pulses - 1 < 0.04 for pulses in (2, 4, 6, 12, 18))


class _Inquiry:
    def __init__(self, found: Survey, orders: Orders, odds: Odds) -> None:
        self.found, self.orders, self.odds = found, orders, odds
        self.spans = {defect: span(found, order) for defect, order in orders.items()}
        if isinstance(orders, EstimatedOrders):
            self.spans = {race: race_orders(race, orders.count) for race in RACES}
        self.cases = [self._case(found, defect) for defect in self.spans]
        self.highest = 2 * max(3.0, max(orders.values(), default=USUAL_ORDER))
        # The best series at any rate: a rival to the defects', or all there is to go by.
        self.stranger = odds.weigh(found, find_fundamental(found, _LEAST_ORDER, self.highest))
        self.spiky = found.envelopes.spikiness > SPIKY

    def _case(self, found: Survey, defect: Defect) -> Case:
        return self.odds.weigh(found, find_suspect(found, defect, *self.spans[defect]))

    def _outshone(self, case: Case) -> bool:
        """Whether a clearly stronger series lies at another rate."""
        stronger = _strength(self.stranger) > _strength(case) + _STRANGER_LEAD_DB
        return stronger and not _same_rate(self.stranger, case, 0.003)

    def _near_miss(self) -> bool:
        """Whether the strongest series could be a defect's, were the geometry or the speed a little off."""
        misses = [abs(self.stranger.suspect.order / order - 1) for order in self.orders.values()]
        return not misses or isinstance(self.orders, EstimatedOrders) or min(misses) < _NEAR_MISS

    def at_a_defect(self) -> Answer | None:
        """Something surely strikes at one of this bearing's rates."""
        found, stranger = self.found, self.stranger
        sure = list(filter(self._convinces, self.cases))
        # One defect's sidebands can stand as high at another's rate, but not as clear of their neighbours.
        sure.sort(key=lambda case: -_strength(case) - min(10, contrast_db(found, case.suspect)) / 2)
        if sure and stranger.suspect.is_series and self._outshone(sure[0]):
            # Its harmonics and sidebands may be all that the defects' suspects have.
            # Without the shaft's own line, there is no telling which those are.
            sure = self._survivors(stranger, sure) if found.speed_is_firm else []
        for locked, _ in self.locked if sure else ():
            if _strength(locked) > _strength(sure[0]) and not _same_rate(locked, sure[0]):
                sure = self._survivors(locked, sure)
                break
        if not sure:
            return None
        leader, *rest = sure
        suspect = leader.suspect
        if len(twins := [case for case in self.cases if _same_rate(case, leader)]) > 1:
            likeliest = pattern.likeliest(found, [twin.suspect for twin in twins], self.orders)
            if likeliest is None:
                both = listed([f"the {place_of(twin.suspect)}" for twin in twins], "and")
                why = f"strikes at {lines_of(found, suspect)}, that fit both {both}"
                return wording.unplaced(why, leader.probability), suspect
            suspect, rest = likeliest, [case for case in rest if not _same_rate(case, leader)]
        sentence = f"{place_of(suspect)}: {lines_of(found, suspect)}"
        for rival in self._survivors(leader, rest)[:1]:
            sentence += f"; also {place_of(rival.suspect)}: {lines_of(found, rival.suspect)}"
            if _strength(rival) > suspect.strength_db - CLEAR_LEAD_DB:
                return wording.unplaced(sentence, leader.probability, "damaged in two places"), suspect
        return wording.named(found, suspect, sentence, leader.probability), suspect

    def _convinces(self, case: Case) -> bool:
        suspect = case.suspect
        if _sure(case) and suspect.defect == "ball":
            # A ball passes in and out of the load. A steady, unmodulated series may be a motor's or a pump's.
            return case.probability > 0.9 or pattern.has_cage_sidebands(self.found, suspect)
        return _sure(case) and (suspect.defect != "cage" or self._cage_alone(case))

    def _cage_alone(self, cage: Case) -> bool:
        """Every other defect beats at the cage's rate too, and a ball's swells the noise, but not sharply."""
        others = (case for case in self.cases if case is not cage)
        alone = not any(case.suspect.is_series and case.strikes >= DOUBTFUL for case in others)
        return alone and bool(cage.suspect.high.present.all())

    def _survivors(self, leader: Case, others: list[Case]) -> list[Case]:
        """Those of `others` that still convince without the leader's harmonics and sidebands."""
        rest = without_family(self.found, leader.suspect)
        cases = [self._case(rest, defect) for case in others if (defect := case.suspect.defect)]
        return sorted(filter(self._convinces, cases), key=_strength, reverse=True)

    def elsewhere(self) -> Answer | None:
        """Something surely strikes, at a rate that is not the shaft's nor a known one of the bearing's."""
        found, case = self.found, self.stranger
        suspect, order = case.suspect, case.suspect.order
        if not _sure(case, VERY_SURE) or any(
            _same_rate(case, own) and not self._outshone(own) for own in self.cases
        ):
            return None
        strikes = f"strikes at {lines_of(found, suspect)}, {order:.2f} a turn"
        if _is_drive(order) or (not found.speed_confirmed and is_whole(order, 0.01)):
            twin = "the motor's drive" if _is_drive(order) else "the shaft"
            return undecided(f"{strikes}, that may come from {twin}", strikes=True), suspect
        if self.orders:
            why = f"{strikes}, that fit no defect of this bearing; "
            why += "check the bearing's type, the speed and the sample rate"
            # Far from its rates, they may as well be another bearing's or another machine's.
            return wording.unplaced(why, _ONE_SIGN) if self._near_miss() else undecided(
                why, strikes=True
            ), suspect
        if (placed := pattern.place(found, suspect)) is None:
            fits = [f"the {PLACES[r]} of {counts_of(r, order)}" for r in RACES if counts_that_fit(r, order)]
            why = f"{strikes}, that fit {listed([*fits, 'a ball'], 'or')}; give the bearing's type"
            return wording.unplaced(why, case.probability), suspect
        race, twice_shown = placed
        suspect = replace(suspect, defect=race)
        self.cases = [case._replace(suspect=suspect)]
        sentence = (
            f"{PLACES[race]}: {lines_of(found, suspect)}; {order:.2f} a turn fits {counts_of(race, order)}"
        )
        rest = without_family(found, suspect)
        second = self.odds.weigh(rest, find_fundamental(rest, _LEAST_ORDER, self.highest))
        # The two races' orders add up to the count of rolling elements.
        if _sure(second) and any(
            abs(order + second.suspect.order - n) < 0.04 for n in counts_that_fit(race, order)
        ):
            other = replace(second.suspect, defect="outer" if race == "inner" else "inner")
            self.cases.append(second._replace(suspect=other))
            sentence += f"; also {place_of(other)}: {lines_of(found, other)}"
        return wording.named(
            found, suspect, sentence, case.probability if twice_shown else _ONE_SIGN
        ), suspect

    def _swelling(self) -> Case | None:
        """Noise that swells once in each turn of the cage: something rough rides round with it."""
        for case in self.cases:
            high = case.suspect.high
            if case.suspect.defect == "cage" and case.suspect.is_series and high.strength_db > 12:
                return case if high.depth > 0.13 and contrast_db(self.found, case.suspect) > 5 else None
        return None

    def irregular(self) -> Answer | None:
        """A ball turns its defect away, and a rough race loses the rhythm. Both leave only faint lines,
        which count beside a second sign: hard impacts, or a swelling at the cage's rate."""
        found, swelling = self.found, self._swelling()
        if not (self.spiky or swelling):
            return None
        sign = "hard impacts" if self.spiky else "noise that swells once in each turn of the cage"
        for case in sorted(self.cases, key=lambda case: -case.suspect.high.depth):
            suspect, high = case.suspect, case.suspect.high
            lines = (
                high.present[0]
                and (high.present[1:].any() or suspect.smeared)
                and (high.depth > _FAINT_DEPTH or high.present.all())
            )
            if suspect.defect == "cage" or not lines or not (self.spiky or case.strikes > 0.3):
                continue
            if _sure(self.stranger) and self._outshone(case):
                continue
            contrast = contrast_db(found, suspect)
            ball = suspect.defect == "ball" and contrast > (3 if suspect.smeared else 8)
            # On a slow shaft, strikes are too brief to move the envelope's mean, however hard they are.
            heard = case.sharp >= DOUBTFUL or (
                case.strikes >= DOUBTFUL and high.present.all() and contrast > 5
            )
            if ball or (self.spiky and heard):
                sentence = f"{place_of(suspect)}: {lines_of(found, suspect)}, with {sign}"
                return wording.named(found, suspect, sentence, _ONE_SIGN), suspect
            if contrast > 5 and high.depth > _FAINT_DEPTH:
                why = f"{sign}, and faint lines of the {place_of(suspect)}: {lines_of(found, suspect)}"
                return wording.unplaced(why, _ONE_SIGN), suspect
        if self.spiky and swelling and swelling.sharp >= _HEARD and self._cage_alone(swelling):
            sentence = f"cage: {lines_of(found, swelling.suspect)}, with {sign}"
            return wording.named(found, swelling.suspect, sentence, _ONE_SIGN), swelling.suspect
        if self.spiky and swelling:
            why = (
                f"hard impacts that swell once in each turn of the cage: {lines_of(found, swelling.suspect)}"
            )
            return wording.unplaced(why, _ONE_SIGN), swelling.suspect
        return None

    @cached_property
    def locked(self) -> list[tuple[Case, str]]:
        """Sure strikes in step with the shaft or the mains, at what may be a race's rate too, and which."""
        found, series = self.found, []
        races = {defect: ends for defect, ends in self.spans.items() if defect in RACES}
        for defect, (low, high) in races.items() or [(None, (_LEAST_ORDER, self.highest))]:
            suspect = find_any(found, defect, low, high)
            twin = suspect.is_series and coincidence(
                found, suspect.order, (low + high) / 2 if defect else None
            )
            # Tones at the shaft's harmonics are usual. Strikes there are not.
            if twin and _sure(case := self.odds.weigh(found, suspect)) and case.strikes >= DOUBTFUL:
                series.append((case, twin))
        return sorted(series, key=lambda each: -_strength(each[0]))

    def with_the_machine(self) -> Answer | None:
        if not self.locked:
            return None
        (suspect, *_), twin = self.locked[0]
        place = f"the {place_of(suspect)}" if suspect.defect else "a race"
        why = f"strikes at {lines_of(self.found, suspect)}, that fit both {place} and {twin}"
        return undecided(why, strikes=True), suspect

    def doubt(self) -> Answer | None:
        """With no damage to report, whatever still speaks against a healthy bearing."""
        found, stranger = self.found, self.stranger.suspect
        for case in sorted(self.cases, key=lambda case: -case.probability):
            heard = case.suspect.is_series and case.sharp >= _HEARD
            if case.probability >= DOUBTFUL or heard or case is self._swelling():
                why = f"signs of the {place_of(case.suspect)}, but no clear strikes"
                return undecided(f"{why}: {lines_of(found, case.suspect)}"), case.suspect
        if self.stranger.probability >= (DOUBTFUL if self._near_miss() else VERY_SURE) and not _is_drive(
            stranger.order
        ):
            return undecided(
                f"faint strikes at {lines_of(found, stranger)}, {stranger.order:.2f} a turn"
            ), stranger
        if len(faint := [suspect for suspect in self._faint() if suspect.defect in RACES]) > 1:
            why = f"lines that fit the {listed(list(map(place_of, faint)), 'and')}, but no clear strikes"
            return undecided(why), faint[0]
        if self.spiky:
            return undecided(
                "repeated impacts at no defect's rate; look for wear, dirt or looseness"
            ), stranger
        if not is_running(found):
            return undecided(
                "no sign of a turning shaft; check the speed, and that the machine runs"
            ), stranger
        return None

    def _faint(self) -> list[Suspect]:
        suspects = (case.suspect for case in self.cases)
        return [
            suspect for suspect in suspects if suspect.high.present[0] and suspect.high.present.sum() >= 3
        ]

    def healthy(self) -> Answer:
        found, cases = self.found, self.cases or [self.stranger]
        if self.orders and not isinstance(self.orders, EstimatedOrders):
            rates = [
                f"{order * found.shaft_hz:.1f} Hz ({PLACES[name]})" for name, order in self.orders.items()
            ]
            sentence = f"healthy: no strikes at {listed(rates, 'or')}"
        else:
            sentence = (
                f"healthy: no bearing strikes from {_LEAST_ORDER:.0f} to {self.highest:.0f} times a turn"
            )
        for suspect in self._faint():
            sentence += f"; faint lines of the {place_of(suspect)}, as sound bearings often have"
        confidence = max(0.5, min(_NO_SIGN, 1 - max(case.probability for case in cases)))
        finding = Finding(finding="healthy", damaged=False, confidence=confidence, sentence=sentence)
        return finding, max(cases, key=_strength).suspect
