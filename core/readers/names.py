"""What the name of a column or a variable says about it."""

import re
import unicodedata

from ccqnet.units import canonical_unit, conversion_factor


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_SECONDS = {
    spelling: seconds
    for seconds, spellings in {
        1.0: "s sec secs second seconds sek sekunden seg 秒 с",
        1e-3: "ms msec msecs millis millisec millisecond milliseconds мс",
        1e-6: "us μs usec μsec micros microsec microsecond microseconds мкс",
        1e-9: "ns nsec nanos nanosecond nanoseconds",
        60.0: "min mins minute minutes",
        3600.0: "h hr hour hours",
    }.items()
    for spelling in spellings.split()
}
_HERTZ = {"hz": 1.0, "khz": 1e3, "kilohertz": 1e3, "mhz": 1e6, "ghz": 1e9, "cpm": 1 / 60} | {
    prefix + per_second: factor
    for prefix, factor in (("", 1.0), ("k", 1e3), ("m", 1e6), ("g", 1e9))
    for per_second in ("s/s", "s/sec", "sa/s", "sa/sec", "sps", "samples/s", "samples/sec")
}
_OTHER_UNITS = _words(
    "n newton newtons kn nm pa kpa mpa bar a ma db % - mm um μm count counts lsb adc dps deg"
)
_SLOW_UNITS = _words("°c °f degc degf k rpm 1/min u/min %")
_TIME = _words(
    "time times timestamp timestamps datetime elapsed epoch utc zeit zeitstempel uhrzeit temps tiempo tempo "
    "tijd tid czas čas aika idő zaman время 时间 時間 時刻 시간"
)
_TIME_ALONE = _words("t ts tt tvec tout x xaxis xvalue date")
_INDEX = _words("index idx sequence seq samplenumber sampleno sampleindex samplenr row rownumber unnamed0")
_FREQUENCY = _words(
    "f freq freqs frequency frequencies frequenz fréquence frecuencia order orders 频率 周波数"
)
_SPECTRUM = _words("fft psd spectrum spectra spektrum")
_BESIDE_SIGNAL = _words(
    "rpm speed drehzahl tacho tach tachometer temp temperature temperatur humidity load torque label labels "
    "class target status state flag marker trigger battery id year month day hour minute"
)
_HEADING_KEYWORDS = _words(
    "header headers heading headings columns columnnames cols fields format legend names labels channels "
    "channelname channelnames signalname titles"
)
_WHOSE = _words("motor shaft ambient oil rotation rotational sensor device fault c f hz")


def _fold(text: str) -> str:
    # Â is what is left of µ or ² when UTF-8 has been through a Western code page.
    return unicodedata.normalize("NFKC", text).replace("Â", "").casefold().strip()


def words_of(name: str) -> list[str]:
    """The words of `accelX_raw` or `Accel X (raw)`, in lower case."""
    return re.findall(r"[^\W\d_]+|\d+", _fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def key_of(name: str) -> str:
    """A name with its case, spaces and punctuation taken out."""
    return "".join(words_of(name))


def seconds_in(unit: str | None) -> float | None:
    return _SECONDS.get(_fold(unit or "").strip("()[]. "))


def hertz_in(unit: str | None) -> float | None:
    return _HERTZ.get(_fold(unit or "").strip("()[]. "))


def is_acceleration(unit: str | None) -> bool:
    return conversion_factor(unit, "g") is not None


def is_heading_keyword(cell: str) -> bool:
    """Whether this says that the rest of its line names the columns."""
    return key_of(cell) in _HEADING_KEYWORDS


def is_unit(text: str) -> bool:
    known = canonical_unit(text) or seconds_in(text) or hertz_in(text)
    return bool(known) or _fold(text) in _OTHER_UNITS or _fold(text) in _SLOW_UNITS


def split_unit(heading: str) -> tuple[str, str | None]:
    """The name and the unit in `Accel (g)`, `t [ms]`, `Zeit in s`, `a / g` or `accel_g`."""
    heading = " ".join(heading[:200].split())
    if match := re.fullmatch(r"(.*?)[\s_]*[(\[（]\s*([^()\[\]]{1,24}?)\s*[)\]）]", heading):
        name, unit = match.groups()
        # In "Accel (H)" and "Level (min)", the brackets hold no unit of time.
        slow = (seconds_in(unit) or 0) > 1
        if is_time(name) or (not slow and is_unit(unit.removeprefix("in "))) or (slow and may_be_time(name)):
            return name or unit, unit.removeprefix("in ")
    if canonical_unit(heading) or (seconds_in(heading) and len(heading) > 1):
        return heading, heading
    for match in re.finditer(r"\s+in\s+|\s*[/,]\s*|[\s_.-]|(?<=[a-z])(?=[A-Z])", heading):
        name, unit = heading[: match.start()], heading[match.end() :]
        # A lone V or G is as often "vertical" or the seventh channel, unless a slash or "in" marks it a unit.
        lone = unit in ("v", "V", "G") and match.group().strip() not in ("/", "in") and not _says_unit(name)
        timed = seconds_in(unit) and (is_time(name) or key_of(name) in _TIME_ALONE)
        if name and ((canonical_unit(unit) and not lone) or timed or hertz_in(unit)):
            return heading, unit
    return heading, None


def _says_unit(name: str) -> bool:
    return any(word.startswith(("volt", "spannung")) for word in words_of(name))


def is_time(name: str) -> bool:
    """Whether the name speaks of time. So does `X097_DE_time`, so the values have the last word."""
    return key_of(name) in _TIME or not _TIME.isdisjoint(words_of(name))


def is_only_time(name: str) -> bool:
    words = [word for word in words_of(name) if word not in _SECONDS and word != "in"]
    return "".join(words) in _TIME


def may_be_time(name: str) -> bool:
    return is_time(name) or key_of(name) in _TIME_ALONE


def is_index(name: str) -> bool:
    return key_of(name) in _INDEX


def is_frequency(name: str, unit: str | None) -> bool:
    words = words_of(name)
    named = key_of(name) in _FREQUENCY or any(len(word) > 1 and word in _FREQUENCY for word in words)
    return bool(hertz_in(unit or name)) or (named and not seconds_in(unit))


def is_spectrum(name: str) -> bool:
    return not _SPECTRUM.isdisjoint(words_of(name))


def is_beside_signal(name: str, unit: str | None) -> bool:
    """Whether this is a speed, a temperature, a label or the like, logged beside the vibration."""
    if canonical_unit(unit):
        return False
    words = [word for word in words_of(name.rpartition("/")[2]) if not word.isdecimal()]
    # Only in full: "high speed" and "no load" may well name vibration.
    named = not _BESIDE_SIGNAL.isdisjoint(words) and all(w in _BESIDE_SIGNAL or w in _WHOSE for w in words)
    return named or _fold(unit or "") in _SLOW_UNITS
