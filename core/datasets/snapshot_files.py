"""Finds the snapshots in a folder, and puts them in order by the times or the numbers in their names."""

import logging
import re
from collections import defaultdict
from contextlib import suppress
from datetime import datetime, timedelta, timezone
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from ccqnet.datasets.labelled import NOT_RECORDINGS, named_as_recording
from ccqnet.errors import RecordingError
from ccqnet.readers.names import is_beside_signal, words_of

log = logging.getLogger(__name__)

_CLOCK = (
    r"(?:(?:\D{1,4})?(?P<hour>\d\d?)(?P<mark>[-_.:h ]?)(?P<minute>\d\d)(?:[-_.:m ]?(?P<second>\d\d))?"
    r"(?:\.\d{1,6})?\s?(?P<half>[AaPp][Mm])?(?P<zone>\+\d\d[:_]?\d\d)?)?(?!\d)"
)
_YEAR = r"(?P<year>(?:19|20)\d\d)"
_YEAR_FIRST = re.compile(rf"(?<!\d){_YEAR}(?:[-_./ ](\d\d?)[-_./ ](\d\d?)(?!\d)|(\d\d)(\d\d)){_CLOCK}")
_YEAR_LAST = re.compile(rf"(?<!\d)(\d\d?)[-_. ](\d\d?)[-_. ]{_YEAR}(?!\d){_CLOCK}")
_UNIX_TIME = re.compile(r"(?<!\d)(1\d{9})(\d{3})?(?!\d)")


class SnapshotFile(NamedTuple):
    path: Path
    name: str  # within the folder
    # As Unix time. A name seldom gives its zone, and is then read as UTC.
    utc: float | None


def _moment(match: re.Match[str], month: str, day: str) -> float | None:
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "pm")
    zone = re.sub(r"\D", "", match["zone"] or "0000")
    with suppress(ValueError):
        offset = timezone(timedelta(hours=int(zone[:2]), minutes=int(zone[2:])))
        return datetime(int(match["year"]), int(month), int(day), hour, minute, second, 0, offset).timestamp()
    return None


def _year_first(name: str) -> float | None:
    """The last date in the name, so that a file's counts before its folder's."""
    for match in reversed(list(_YEAR_FIRST.finditer(name))):
        if (utc := _moment(match, match[2] or match[4], match[3] or match[5])) is not None:
            return utc
    return None


def _times(names: list[str], origin: str) -> list[float | None]:
    """Of the first way to read a time that fits every name."""

    def year_last(month: int, day: int) -> list[float | None]:
        return [match and _moment(match, match[month], match[day]) for match in map(_YEAR_LAST.search, names)]

    day_first, month_first = year_last(2, 1), year_last(1, 2)
    if None not in day_first + month_first and day_first != month_first:
        # Of two readings, the wrong one spreads days over months.
        spans = [max(times) - min(times) for times in (day_first, month_first)]  # type: ignore[type-var,operator]
        if spans[1] < spans[0] and not all(re.search(r"\d\.\d\d?\.\d{4}", name) for name in names):
            day_first = month_first
        first = "day" if day_first is not month_first else "month"
        log.warning(
            "%s: the dates in the names could be read two ways; read with the %s first", origin, first
        )
    unix = [match and int(match[1]) + int(match[2] or 0) / 1000 for match in map(_UNIX_TIME.search, names)]
    for times in (day_first, month_first, list(map(_year_first, names)), unix):
        if None not in times:
            return times
    return [None] * len(names)


def _numbers(name: str) -> tuple[int, ...]:
    return tuple(int(digits[:30]) for digits in re.findall(r"\d+", name))


def _bare(name: str) -> str:
    """Without a suffix such as .csv. That of 2003.10.22.12.06.24 is part of its time."""
    return re.sub(r"\.[A-Za-z]\w*$", "", name)


def _one_series(names: list[str], origin: str) -> list[str]:
    """Leaves out temperatures and the like, and refuses the files of several sensors."""
    series = defaultdict(list)
    for name in names:
        series[re.sub(r"\d+", "*", name).casefold()].append(name)
    beside = [key for key in series if is_beside_signal(" ".join(words_of(_bare(Path(key).name))), None)]
    if len(beside) < len(series):
        for key in beside:
            log.info("%s: left out %d files named %s", origin, len(series.pop(key)), key)
    seen: dict[tuple[int, ...], str] = {}
    kept = [name for group in series.values() for name in group]
    for name in kept:
        numbers = _numbers(_bare(name))
        if numbers and (twin := seen.setdefault(numbers, name)) != name:
            raise _mixed(origin, twin, name)
    if unnumbered := [name for name in kept if not _numbers(_bare(name))]:
        if not seen and len(kept) > 1:
            raise RecordingError(
                f"{origin}: the files' names hold no number or time, so their order is not known; "
                "name them like 0001.wav or 2025-03-01T14-00-00.wav"
            )
        if seen:
            log.warning(
                "%s: left out %s, with no number or time in the name", origin, ", ".join(unnumbered[:3])
            )
            return list(seen.values())
    return kept


def _mixed(origin: str, one: str, other: str) -> RecordingError:
    return RecordingError(
        f"{origin}: {one} and {other} seem to be of the same moment; keep each sensor in its own folder, "
        "or choose them with a pattern in quotes, such as 'folder/x_*.wav'"
    )


def _refuse_sensors_by_number(names: list[str], origin: str) -> None:
    """Such as ch1_001, ch1_002, ch2_001, ch2_002, which in order would be two lives end to end."""
    firsts: dict[tuple[int, ...], str] = {}
    twins = []
    for name in names:
        numbers = _numbers(_bare(name))
        sensor = re.search(r"(?i)(?<![a-z])(ch|channel|sensor|axis|bearing|b|acc)[-_ ]?\d+(?=\D+\d)", name)
        if sensor:
            numbers = _numbers(_bare(name).replace(sensor[0], "", 1))
        if firsts.setdefault(numbers, name) != name:
            twins.append((firsts[numbers], name))
    if twins:
        raise _mixed(origin, *twins[0])


def snapshot_files(folder_or_pattern: Path) -> list[SnapshotFile]:
    """Oldest first."""
    origin = str(folder_or_pattern)
    if folder_or_pattern.is_dir():
        folder, paths = folder_or_pattern, list(folder_or_pattern.rglob("*"))
    else:
        folder = next(parent for parent in folder_or_pattern.parents if not re.search(r"[*?[]", str(parent)))
        paths = list(folder.glob(str(folder_or_pattern.relative_to(folder))))
    inside = [path.relative_to(folder) for path in paths if path.is_file() and named_as_recording(path)]
    names = [path.as_posix() for path in inside if not any(map(NOT_RECORDINGS.fullmatch, path.parts))]
    if not names:
        raise RecordingError(f"{origin}: holds no recordings; give a folder with one file for each snapshot")
    names = _one_series(sorted(names), origin)
    _refuse_sensors_by_number(names, origin)
    names.sort(key=lambda name: _numbers(_bare(name)))
    times = _times(list(map(_bare, names)), origin)
    files = [SnapshotFile(folder / name, name, utc) for name, utc in zip(names, times, strict=True)]
    files.sort(key=lambda file: file.utc or 0.0)
    if any(one.utc == other.utc for one, other in pairwise(files)):  # such as a date and then a count
        return [file._replace(utc=None) for file in files]
    return files
