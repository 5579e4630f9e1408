"""Timestamps, in any country's spelling, as seconds of the day.

A rate and its gaps need only differences of time, so the date, whose order of day and month no file
states, is never read.
"""

import re
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ccqnet.readers.columns import EMPTY
from ccqnet.readers.timing import Floats

WIDTH = 64  # bytes of a timestamp that are looked at
DAY_S = 86400.0
_STAMP = re.compile(
    r"(?:(?:[A-Z]{3,9}, )?[^:;,|\t]{0,30}\d[^:;,|\t]{0,12}?(?:, \d{4})?(?:[ T_-]|, ))?"  # the date
    r"(?P<major>\d{1,2}):(?P<minor>\d\d|\d(?=:))(?::(?P<second>\d\d?))?"
    r"(?:[.,:_](?P<fraction>\d+))?\s*(?P<half>[AP]\.?M\.?)?\s*(?:Z|UTC|GMT|[A-Z]{2,4}T)?\s*"
    r"(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
    # The zone's name, which the width may have cut, and the year that C and Java print last.
    r"(?:\s*(?:[\[(][A-Z][^\])]*[\])]?|[A-Z]+/[\w/+-]*|UTC|(?-i:[A-Z]{3,5})))?(?: (?:19|20)\d\d)?",
    re.ASCII | re.IGNORECASE,
)
# A time of day without colons, as in the names of files: 09-30-00.5 or 093000.5 after a date, or 09h30m00.5s.
_NO_COLONS = re.compile(
    r"(?:(?P<date>\d{8}|\d{1,4}[-./_]\d\d?[-./_]\d{1,4})[ T_-](?=\d\d[-._]?\d\d[-._]?\d\d)"
    r"|(?=\d\d?h)|(?=\d\d[-.]\d\d[-.]\d\d[.,]\d))"
    r"([0-2]?\d)[-._h]? ?([0-5]\d)[-._m]? ?([0-6]\d)(?:[-.,_](\d+))?s?(?P<zone>Z|[+-]\d\d:?\d\d)?"
)


@lru_cache(maxsize=4096)
def parse_stamp(text: str) -> float | None:
    text = text.strip()[:WIDTH]
    if text.startswith("[") and text.endswith("]"):
        text = text[1:-1]
    text = re.sub(r"(?<=:\d\d:\d\d) (?=\d{3}$)", ".", text)
    if plain := _NO_COLONS.fullmatch(text):
        text = f"{plain[2]}:{plain[3]}:{plain[4]}.{plain[5] or 0}{plain['zone'] or ''}"
    if ":" not in text or not (match := _STAMP.fullmatch(text)):
        return None
    major, minor, fraction = int(match["major"]), int(match["minor"]), float(f"0.{match['fraction'] or 0}")
    if match["fraction"] and not match["second"]:
        return major * 60 + minor + fraction  # a spreadsheet's mm:ss.0
    if match["half"]:
        major = major % 12 + 12 * (match["half"][0] in "Pp")
    offset = int(match["hours"] or 0) * 60 + int(match["minutes"] or 0)
    minutes = major * 60 + minor - (-offset if match["sign"] == "-" else offset)
    return minutes * 60 % DAY_S + int(match["second"] or 0) + fraction


def parse_stamps(stamps: NDArray[np.bytes_]) -> Floats:
    """`parse_stamp` for a column [n], called once for each minute in it. ValueError if one fails."""
    cells = np.ascontiguousarray(stamps).view(np.uint8).reshape(len(stamps), -1)
    colon = (cells == ord(":")).argmax(axis=1)
    seconds = np.zeros(len(cells))
    for place in np.flatnonzero(np.bincount(colon)):
        rows = np.flatnonzero(colon == place)
        if not 0 < place < WIDTH - 16:
            raise ValueError("not a timestamp")
        start = place + (4 if (cells[rows, place + 3] == ord(":")).all() else 1)
        tail = cells[rows, start : start + 12]
        digits = tail - np.uint8(ord("0"))
        marked = np.isin(tail[:, 2], list(b".,:_"))
        if (digits[:, :2] > 9).any() or (
            start == place + 1 and not (marked & (tail[:, 2] != ord(":"))).all()
        ):
            raise ValueError("not a timestamp with seconds")
        in_fraction = np.logical_and.accumulate(digits[:, 3:] <= 9, axis=1) & marked[:, None]
        nanoseconds = (digits[:, 3:] * in_fraction) @ 10 ** np.arange(8, -1, -1)
        seconds[rows] = digits[:, 0] * 10.0 + digits[:, 1] + nanoseconds / 1e9
        tail[:, :2] = ord("0")
        tail[:, 3:][in_fraction] = ord("0")
        cells[rows, start : start + 12] = tail
    minutes = cells.view(stamps.dtype).ravel()
    changes = np.flatnonzero(np.concatenate(([True], minutes[1:] != minutes[:-1])))
    bases = [parse_stamp(minute.decode("latin-1")) for minute in minutes[changes]]
    if None in bases:
        raise ValueError("not a timestamp")
    return seconds + np.repeat(np.array(bases), np.diff(changes, append=len(minutes)))


def past_midnight(seconds: Floats, before: float | None) -> Floats:
    """Times of day that keep rising through midnight, continuing from the time `before`."""
    known = seconds != EMPTY
    if known.any():
        times = seconds[known]
        days = np.round(np.diff(times, prepend=times[0] if before is None else before) / DAY_S)
        seconds[known] = times - DAY_S * np.cumsum(days)
    return seconds
