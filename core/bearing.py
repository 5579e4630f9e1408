"""Bearing kinematics: how often a defect is struck in one turn of the shaft."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, get_args

from ccqnet.errors import ConfigError

Defect = Literal["inner", "outer", "ball", "cage"]
DEFECTS: tuple[Defect, ...] = get_args(Defect)
# Strikes per shaft turn. A ball defect strikes both races, so its order is twice the ball's spin.
Orders = dict[Defect, float]
MIN_ORDER, MAX_ORDER = 0.2, 100.0
RACES: tuple[Defect, ...] = ("inner", "outer")
# As a bearing's type, this asks for a diagnosis by the strikes' pattern alone.
UNKNOWN = "unknown"

# With n rolling elements, the races' orders lie this far above and below n / 2. The usual figure holds for
# small ball bearings; a contact angle lowers it, and a full set of rollers raises it.
_LEAST_OFFSET, _USUAL_OFFSET, _MOST_OFFSET = 0.65, 0.92, 1.35


def _check_count(balls: int) -> None:
    if not 3 <= balls <= 100:
        raise ConfigError(f"a bearing cannot have {balls} balls; give the count in one row, 3 to 100")


class EstimatedOrders(Orders):
    """The races' orders of a bearing of which only the count of rolling elements is known."""

    def __init__(self, count: int) -> None:
        _check_count(count)
        super().__init__({"inner": count / 2 + _USUAL_OFFSET, "outer": count / 2 - _USUAL_OFFSET})
        self.count = count


def race_orders(race: Defect, count: int) -> tuple[float, float]:
    """The lowest and the highest order that a race has in bearings of `count` rolling elements."""
    if race == "inner":
        return count / 2 + _LEAST_OFFSET, count / 2 + _MOST_OFFSET
    return max(0.3 * count, count / 2 - _MOST_OFFSET), max(0.35 * count, count / 2 - _LEAST_OFFSET)


def _usual_count(race: Defect, order: float) -> float:
    return 2 * (order - _USUAL_OFFSET if race == "inner" else order + _USUAL_OFFSET)


def counts_that_fit(race: Defect, order: float) -> list[int]:
    """The counts of rolling elements that could give a race this order, the likeliest first."""
    usual = _usual_count(race, order)
    spans = {count: race_orders(race, count) for count in range(max(5, int(usual) - 1), int(usual) + 3)}
    return sorted(
        (n for n, (low, high) in spans.items() if low <= order <= high), key=lambda n: abs(n - usual)
    )


def race_misfit(race: Defect, order: float) -> float:
    """How far `order` lies from that race's in the nearest usual ball bearing: 0 to 0.25."""
    usual = _usual_count(race, order)
    return abs(usual - round(usual)) / 2


@dataclass(frozen=True)
class Geometry:
    """A bearing whose inner ring turns with the shaft. The two diameters share any one unit."""

    balls: int  # or rollers, in one row
    ball_diameter: float
    pitch_diameter: float
    contact_angle_deg: float = 0.0

    def __post_init__(self) -> None:
        _check_count(self.balls)
        if not 0 <= self.contact_angle_deg <= 90:
            raise ConfigError(f"the contact angle is {self.contact_angle_deg:g}; give degrees from 0 to 90")
        room = self.pitch_diameter * math.sin(math.pi / self.balls)
        if not 0 < 0.1 * room <= self.ball_diameter <= 1.02 * room < math.inf:
            raise ConfigError(
                f"{self.balls} balls of {self.ball_diameter:g} do not suit a pitch circle of "
                f"{self.pitch_diameter:g}; give both diameters, in the same unit"
            )

    @property
    def orders(self) -> Orders:
        ratio = self.ball_diameter / self.pitch_diameter * math.cos(math.radians(self.contact_angle_deg))
        return {
            "inner": self.balls * (1 + ratio) / 2,
            "outer": self.balls * (1 - ratio) / 2,
            "ball": self.pitch_diameter / self.ball_diameter * (1 - ratio**2),
            "cage": (1 - ratio) / 2,
        }


# docs/diagnosis.md gives each entry's source. Where a maker publishes orders and no diameters, the pitch
# diameter is the unit.
CATALOGUE = {
    "6203": Geometry(8, 0.2656, 1.122),
    "6205": Geometry(9, 7.94, 39.04),
    "6206": Geometry(9, 0.2071, 1),
    "6306": Geometry(8, 0.2365, 1),
    "ER-16K": Geometry(9, 7.94, 38.52),
    "UER204": Geometry(8, 7.92, 34.55),
    "ZA-2115": Geometry(16, 0.331, 2.815, 15.17),
}


def find_bearing(name: str) -> Geometry:
    """The catalogue's entry for a name as a label shows it: "6205", "SKF 6205-2RS" or "er16k"."""
    for key, geometry in CATALOGUE.items():
        # A maker may come before, and codes for seals and clearance after. "W6205" is another type.
        if re.search(rf"(^|\s|SKF|NSK|NTN|FAG){key.replace('-', '[- ]?')}(?!\d)", name.upper()):
            return geometry
    raise ConfigError(
        f"the bearing {name!r} is not in the catalogue ({', '.join(CATALOGUE)}); "
        "give its geometry, its defect orders from the maker's data sheet, or only its count of rolling "
        f"elements (the geometry balls=9); or give the bearing as {UNKNOWN!r}, and the speed alone will serve"
    )


def checked_orders(given: Mapping[str, float]) -> Orders:
    """A user's defect orders. Any of the four may be left out, and is then not looked for."""
    if not given or any(name not in DEFECTS for name in given):
        raise ConfigError(
            f"orders are given for {', '.join(map(repr, given)) or 'nothing'}; name one or more of "
            "inner (BPFI), outer (BPFO), ball (twice BSF) and cage (FTF)"
        )
    for name, order in given.items():
        low, high = (MIN_ORDER, 1.0) if name == "cage" else (1.0, MAX_ORDER)
        if not low <= order <= high:
            raise ConfigError(
                f"the {name} order is {order:g}; give strikes per turn (not Hz), {low:g} to {high:g}"
            )
    if given.get("inner", math.inf) < given.get("outer", 0):
        raise ConfigError("the inner order is below the outer, which no bearing has; swap them")
    return {name: float(given[name]) for name in DEFECTS if name in given}
