"""A snapshot, or some seconds of a stream, summed up in a few numbers."""

from typing import Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from ccqnet.bearing import DEFECTS, Defect
from ccqnet.dsp.bands import mean_level_db
from ccqnet.edge_runtime.judges.diagnosis import Finding
from ccqnet.edge_runtime.windows.measures import BANDS, BIAS, IMPULSIVENESS_DB, LEVEL_DB, PEAK, RISE_DB, RMS

# What the diagnosis saw: a defect's lines, strikes of a bearing that it could not place, or neither.
Lines = Defect | Literal["unplaced", ""]

# Up to 12 kHz. Beyond that most accelerometers give only their own noise.
_MOST_BANDS = 31
_NOISE_CREST_DB = 11.3  # of plain noise, in a window
_SERIES, _SUSPECT = 4, 1 / 3  # harmonics, and the probability of damage


class Reading(msgspec.Struct, frozen=True, kw_only=True):
    level_db: float  # of the RMS
    bands_db: list[float]
    impulsiveness_db: float  # over that of plain noise
    noise: bool = False  # it sounds like a sensor's own noise
    unit: str | None = None
    rpm: float | None = None
    lines: Lines = ""
    # The defects at whose rates there is a series of harmonics, and the one that may well be damage.
    series: tuple[Defect, ...] = ()
    suspect: Defect | None = None
    other_cause: bool = False  # a fault of the shaft, or poor lubrication, explains its level


def lines_of(finding: Finding | None) -> Lines:
    if finding is None:
        return ""
    for defect in DEFECTS:
        if finding.finding == defect:
            return defect
    return "unplaced" if finding.damaged else ""


def with_finding(reading: Reading, finding: Finding | None) -> Reading:
    if finding is None:
        return reading
    odds = {
        name: each.probability for name, each in finding.evidence.items() if len(each.harmonics) >= _SERIES
    }
    likeliest = max(odds, key=odds.__getitem__, default=None)
    suspect = likeliest if likeliest and odds[likeliest] >= _SUSPECT else None
    return msgspec.structs.replace(reading, lines=lines_of(finding), series=tuple(odds), suspect=suspect)


def summarise(
    measures: NDArray[np.floating],
    *,
    unit: str | None = None,
    rpm: float | None = None,
    other_cause: bool = False,
) -> Reading | None:
    """From the measures of windows, [k, measures]. None if no window's are finite.

    Levels are means of power, so that they do not depend on how the signal was cut, and a slow shaft's
    rare strikes count. A knock counts too: it is the rules that wait for several readings.
    """
    measures = measures[np.isfinite(measures[:, LEVEL_DB : BANDS + 1]).all(axis=1)]
    if not len(measures):
        return None
    levels = mean_level_db(measures[:, LEVEL_DB : BANDS + _MOST_BANDS]).round(2).tolist()
    # The kurtosis of the differences hears high ringing, and the crest factor low ringing.
    crest = np.maximum((measures[:, PEAK] - np.abs(measures[:, BIAS])) / measures[:, RMS], 1)
    impulsiveness = np.maximum(measures[:, IMPULSIVENESS_DB], 20 * np.log10(crest) - _NOISE_CREST_DB)
    return Reading(
        level_db=levels[0],
        bands_db=levels[BANDS - LEVEL_DB :] or levels[:1],
        impulsiveness_db=round(max(0.0, float(impulsiveness.sum()) / len(measures)), 2),
        noise=2 * int(np.count_nonzero(measures[:, RISE_DB] < 0)) > len(measures),
        unit=unit,
        rpm=rpm,
        other_cause=other_cause,
    )
