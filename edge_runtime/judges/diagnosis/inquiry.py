"""The series of lines in one stretch, each weighed: one for each defect, and the best at any rate."""

from functools import cached_property

from ccqnet.bearing import RACES, Defect, EstimatedOrders, Orders, race_orders
from ccqnet.dsp.survey import USUAL_ORDER, Survey, coincidence
from ccqnet.dsp.suspects import Suspect, contrast_db, find_any, find_fundamental, find_suspect, span
from ccqnet.edge_runtime.judges.diagnosis.finding import Finding
from ccqnet.edge_runtime.judges.diagnosis.odds import DOUBTFUL, Case, Odds

# Six rolling elements strike more than twice a turn. Anything slower is a belt, a coupling or another shaft.
LEAST_ORDER = 2.1

# Peaks of the envelope, against those of noise, that no sound bearing makes.
_SPIKY = 8.0
_NEAR_MISS = 0.07
_STRANGER_LEAD_DB = 2.0

Answer = tuple[Finding, Suspect]  # and the series whose spectrum shows it best


def same_rate(a: Case, b: Case, within: float = 0.01) -> bool:
    return abs(a.suspect.order / b.suspect.order - 1) < within


def is_drive(order: float) -> bool:
    """An inverter pulses two and six times in each cycle of its supply, which runs ahead of the shaft."""
    return any(0 < order / pulses - 1 < 0.04 for pulses in (2, 4, 6, 12, 18))


class Inquiry:
    def __init__(self, found: Survey, orders: Orders, odds: Odds) -> None:
        self.found, self.orders, self._odds = found, orders, odds
        self.exact = bool(orders) and not isinstance(orders, EstimatedOrders)
        self._spans = {defect: span(found, order) for defect, order in orders.items()}
        if isinstance(orders, EstimatedOrders):
            self._spans = {race: race_orders(race, orders.count) for race in RACES}
        self.highest_order = 2 * max(3.0, max(orders.values(), default=USUAL_ORDER))
        self.spiky = found.envelopes.spikiness > _SPIKY
        self.cases = [self.case_in(found, defect) for defect in self._spans]
        # A rival to the defects' series, or all there is to go by.
        self.stranger = self.best_in(found)

    def case_in(self, found: Survey, defect: Defect) -> Case:
        return self._odds.weigh(found, find_suspect(found, defect, *self._spans[defect]))

    def best_in(self, found: Survey) -> Case:
        return self._odds.weigh(found, find_fundamental(found, LEAST_ORDER, self.highest_order))

    def outshone(self, case: Case) -> bool:
        """Whether a clearly stronger series lies at another rate."""
        stronger = self.stranger.strength_db > case.strength_db + _STRANGER_LEAD_DB
        return stronger and not same_rate(self.stranger, case, 0.003)

    @property
    def near_miss(self) -> bool:
        """Whether the stranger could be a defect, were the geometry or the speed a little off."""
        misses = (abs(self.stranger.suspect.order / order - 1) for order in self.orders.values())
        return not self.exact or min(misses) < _NEAR_MISS

    def is_cage_alone(self, cage: Case) -> bool:
        """Every other defect beats at the cage's rate too, and a ball's swells the noise, but not sharply."""
        others = (case for case in self.cases if case is not cage)
        alone = not any(case.suspect.is_series and case.strikes >= DOUBTFUL for case in others)
        return alone and bool(cage.suspect.high.present.all())

    @cached_property
    def swelling(self) -> Case | None:
        """Noise that swells once in each turn of the cage: something rough rides round with it."""
        for case in self.cases:
            suspect, high = case.suspect, case.suspect.high
            if suspect.defect == "cage" and suspect.is_series and high.strength_db > 12 and high.depth > 0.13:
                return case if contrast_db(self.found, suspect) > 5 else None
        return None

    @cached_property
    def locked(self) -> tuple[Case, str] | None:
        """Sure strikes at what may be a race's rate, but in step with the shaft or the mains; and which."""
        found, series = self.found, []
        races = {defect: ends for defect, ends in self._spans.items() if defect in RACES}
        for defect, (low, high) in races.items() or [(None, (LEAST_ORDER, self.highest_order))]:
            suspect, expected = find_any(found, defect, low, high), (low + high) / 2 if defect else None
            twin = suspect.is_series and coincidence(found, suspect.order, expected)
            # Tones at the shaft's harmonics are usual. Strikes there are not.
            if twin and (case := self._odds.weigh(found, suspect)).is_sure() and case.strikes >= DOUBTFUL:
                series.append((case, twin))
        return max(series, key=lambda each: each[0].strength_db, default=None)
