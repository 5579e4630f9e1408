"""What one axis measured when the bearing was new, at one speed, and how far a reading has risen over it."""

import math
from operator import sub
from statistics import median

import msgspec

from ccqnet.bearing import DEFECTS
from ccqnet.edge_runtime.health.reading import Lines, Reading

LEARNING_READINGS = 10
# A reading this far below every normal is a machine at rest.
STOPPED_DB = 15.0
# Within this share of a speed, a sound bearing's level moves by about 1 dB.
_SAME_SPEED = 0.07
# The bands below 500 Hz belong to the shaft.
_SHAFT_BANDS = 4
# A run-in makes a bearing quieter. More than this is a lighter load.
_RUN_IN_DB = 6.0
_WITH_FAINT_LINES_DB = 1.0
_KNOCK_DB = 6.0
_MOST_STANDSTILLS = 100


class Rise(msgspec.Struct, frozen=True, array_like=True):
    """A reading over its normal, in dB."""

    level: float  # of the RMS
    # The median over the bands. Damage lifts the whole spectrum; a tone or a dry spell lifts only a part.
    broad: float
    # The median over the upper half of the bands, over their level once run in. High frequencies do not
    # travel, so this is the bearing under the sensor and not its neighbour.
    high: float
    uneven: float  # between the bands that rose most and least: nil for more gain
    impulsiveness: float
    other_cause: bool = False


class Normal(msgspec.Struct, kw_only=True):
    rpm: float | None
    unit: str | None
    band_count: int
    new: Reading | None = None  # None while it is being learnt
    run_in_db: list[float] = []  # each band's lowest steady level
    gathered: list[Reading] = []
    gathered_s: float = 0.0
    standstills: int = 0

    def suits(self, reading: Reading) -> bool:
        """A reading whose speed is not known may be of any speed that has been learnt."""
        if (self.unit, self.band_count) != (reading.unit, len(reading.bands_db)):
            return False
        if reading.rpm is None:
            return self.rpm is None or self.new is not None
        return self.rpm is not None and abs(math.log(reading.rpm / self.rpm)) <= _SAME_SPEED

    def learn(self, reading: Reading, seconds: float, learn_s: float) -> None:
        self.gathered.append(reading)
        self.gathered_s += seconds
        # What is far quieter than three readings without knocks was a standstill, unless it is the rule.
        steady_db = sorted(each.level_db for each in self.gathered if each.impulsiveness_db < _KNOCK_DB)
        if len(steady_db) >= 3 and self.standstills < _MOST_STANDSTILLS:
            kept = [each for each in self.gathered if each.level_db >= steady_db[-3] - STOPPED_DB]
            self.standstills += len(self.gathered) - len(kept)
            self.gathered, self.gathered_s = kept, self.gathered_s * len(kept) / len(self.gathered)
        if len(self.gathered) >= LEARNING_READINGS and self.gathered_s >= learn_s:
            self.new = _typical(self.gathered)
            self.run_in_db, self.gathered = self.new.bands_db, []

    def run_in(self, reading: Reading) -> None:
        assert self.new
        self.gathered.append(reading)
        if len(self.gathered) >= LEARNING_READINGS:
            steady = _typical(self.gathered).bands_db
            self.run_in_db = [
                max(min(now, lowest), new - _RUN_IN_DB)
                for now, lowest, new in zip(steady, self.run_in_db, self.new.bands_db, strict=True)
            ]
            self.gathered = []

    def band_rises_db(self, reading: Reading) -> list[float]:
        assert self.new
        return list(map(sub, reading.bands_db, self.new.bands_db))

    def lines(self, reading: Reading) -> Lines:
        """Some sound bearings show faint lines, so a diagnosis alone cannot trust them.

        The past can: they count if they were not there when new, and have come with a rise in level.
        """
        if reading.lines or not (self.new and reading.suspect) or reading.other_cause:
            return reading.lines
        louder = reading.level_db >= self.new.level_db + _WITH_FAINT_LINES_DB
        return reading.suspect if louder and reading.suspect not in self.new.series else ""

    def distance_db(self, reading: Reading) -> float:
        return sum(map(abs, self.band_rises_db(reading)))

    def rise(self, reading: Reading) -> Rise:
        assert self.new
        half = self.band_count // 2
        rises = sorted(self.band_rises_db(reading)[min(_SHAFT_BANDS, half) :])
        high = map(sub, reading.bands_db[half:], self.run_in_db[half:])
        tenth = len(rises) // 10
        return Rise(
            level=round(reading.level_db - self.new.level_db, 2),
            broad=round(median(rises), 2),
            high=round(median(high), 2),
            uneven=round(rises[-1 - tenth] - rises[tenth], 2),
            impulsiveness=round(reading.impulsiveness_db - self.new.impulsiveness_db, 2),
            other_cause=reading.other_cause,
        )


def _typical(readings: list[Reading]) -> Reading:
    return Reading(
        level_db=median(each.level_db for each in readings),
        bands_db=[round(median(band), 2) for band in zip(*(each.bands_db for each in readings), strict=True)],
        impulsiveness_db=median(each.impulsiveness_db for each in readings),
        series=tuple(
            name for name in DEFECTS if 4 * sum(name in each.series for each in readings) > len(readings)
        ),
        noise=2 * sum(each.noise for each in readings) > len(readings),
    )
