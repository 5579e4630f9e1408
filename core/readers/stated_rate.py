"""The sample rate that a file states, in a variable, an attribute or a line above its table."""

import re
from collections.abc import Iterable, Sequence

from ccqnet.readers.channel import MAX_RATE_HZ, NO_RATE, Rate
from ccqnet.readers.names import hertz_in, seconds_in, words_of
from ccqnet.readers.numbers import is_ambiguous, parse_number

_RATE = (
    r"(?:sampl(?:e|es|ing)?|samp|scan|data|acquisition|acq) ?(?:rate|frequency|freq)"
    r"|samples ?per ?sec(?:ond)?"
    r"|sampl(?:ed|ing) at|f ?s|f ?samp(?:le|ling)?|sr|s ?rate|s ?freq|odr|abtast(?:rate|frequenz)|messrate"
    r"|fréquence d ?échantillonnage|frecuencia de muestreo|采样(?:频)?率|サンプリング周波数"
)
_STEP = (
    r"(?:sampl(?:e|ing)|time) ?(?:interval|period|step|increment)|sampl(?:e|ing) ?time|d ?t|delta ?[tx]"
    r"|(?:x|wf)? ?increment|[xt] ?inc|t ?interval|abtastintervall"
)
# These name other things too: a "rate" may be the shaft's, an "interval" that between snapshots.
_VAGUE_RATE, _VAGUE_STEP = "rate", "interval|t ?s"
_KEY = re.compile(
    rf"(?:(?P<rate>{_RATE})|(?P<step>{_STEP})|(?P<vague_rate>{_VAGUE_RATE})|(?P<vague_step>{_VAGUE_STEP}))"
    r"(?: (?:in )?(?P<unit>k ?hz|m ?hz|hz|s|sec|seconds|ms|us|μs|ns|k?sps))?"
)
_STATEMENT = re.compile(
    r"(?P<key>[^\W\d][\w '’.-]{0,60}?)\s*(?:[(\[](?P<key_unit>[^()\[\]]{1,12})[)\]])?"
    r"(?P<between>[\s:=：,;|\"]+)(?P<number>\+?\d(?:[\d.,]|[ \xa0\u202f'](?=\d{3}\b))*(?:[eE][+-]?\d+)?)"
    r"(?P<gap>[\s,;\"(\[]*)(?P<unit>[^\W\d]+(?:/[^\W\d]+)?)?"
)
_FIGURE = r"(?<![\w.,])(?P<number>\d+(?:[.,]\d+)?)\s*"
# A figure whose unit, or the words after it, make it the sample rate.
_FIGURE_FIRST = re.compile(
    rf"{_FIGURE}(?:(?P<kilo>k)?(?:sps|sa?/s(?:ec)?|samples ?(?:/|per) ?s(?:ec(?:ond)?)?)\b"
    rf"|(?P<unit>k?hz)\s+(?:{_RATE}|sampling)\b(?![\s:=]*\d))",
    re.IGNORECASE,
)
_MENTION = re.compile(
    r"\d[\s,;]*k?(?:hz|sps)\b|\b(?:k?hz|sps|rate|freq|frequency|interval|period)\b\W{1,6}\d", re.IGNORECASE
)
# After the number, these show that it is no sample rate ("FS: 16 g" is a full scale), or only part of one.
_NOT_A_RATE = re.compile(r"\s*(?:(?:g|dps|baud|bd|[km]?bps|[km]?bits?/s)\b|[/x×*]\s*\d)", re.IGNORECASE)
_NOT_THE_SIGNALS = frozenset(("max", "maximum", "min", "minimum", "tach", "tacho", "tachometer"))
# A bare number is taken as hertz, and bare times as seconds, only from here up. In kilohertz or milliseconds
# the rate would then be above 200 kHz, which no vibration recorder runs at.
LEAST_UNLABELLED_HZ = 200.0


def round_rate(hz: float, tolerance: float) -> float:
    """The round rate that `hz` stands for, if there is one within `tolerance`, a fraction."""
    for digits in (-2, 0):
        if abs(round(hz, digits) - hz) <= min(tolerance, 1e-3) * hz:
            return round(hz, digits)
    return hz


def rate_from_step(step_s: float) -> Rate:
    if not 1 / MAX_RATE_HZ <= step_s <= MAX_RATE_HZ:
        return NO_RATE
    hz = round_rate(1 / step_s, 2e-7)  # a step may have been stored in single precision
    if hz.is_integer():
        return Rate(hz)
    digits, exponent = f"{step_s:.9e}".split("e")
    last_place = 10.0 ** (int(exponent) - len(digits.rstrip("0")) + 2)
    return Rate(hz, min(0.5 * last_place / step_s, 0.05))


def mentions_rate(line: str) -> bool:
    """Whether a line has a figure that may be the sample rate, whatever it calls it."""
    return bool(_MENTION.search(line[:1000]))


def rate_in_lines(lines: Sequence[str], separator: str | None, marks: str, stated: Rate) -> Rate:
    """`stated`, with what these lines add. Where none surely states a rate, one that may is quoted."""
    rate = rate_among((pair for line in lines for pair in statements(line, separator)), marks)
    if rate.hz and stated.hz:
        return _agreed({f"{stated.hz:g} Hz": stated, f"{rate.hz:g} Hz": rate})
    if stated.hz or rate != NO_RATE:
        return stated if stated.hz else rate
    if stated == NO_RATE and (line := next(filter(mentions_rate, lines), None)):
        return Rate(doubt=f"states no sample rate, unless {line.strip()[:100]!r} does")
    return stated


def names_rate(name: str) -> bool:
    return bool(_KEY.fullmatch(" ".join(words_of(name))))


def with_unit(value: float | str, unit: str | None) -> float | str:
    """A value for `rate_among`, where the file keeps its unit apart from it."""
    if not (hertz_in(unit) or seconds_in(unit)):
        return value
    return f"{value} {unit}"


def rate_among(pairs: Iterable[tuple[str, float | str]], marks: str = ".") -> Rate:
    """The rate that named values state. A value may be text, such as "25.6 kHz"."""
    plain: dict[str, Rate] = {}
    doubtful: dict[str, Rate] = {}
    vague: dict[str, Rate] = {}
    for name, value in pairs:
        if not (key := _KEY.fullmatch(" ".join(words_of(name)))):
            continue
        number, unit = _number_and_unit(value, marks) if isinstance(value, str) else (value, None)
        unit = unit or (key["unit"] or "").replace(" ", "")
        if number is None or not 0 < number <= MAX_RATE_HZ:
            continue
        is_rate = key["rate"] or key["vague_rate"]
        if factor := hertz_in(unit):
            rate = Rate(round(number * factor, 9))
        elif factor := seconds_in(unit):
            rate = rate_from_step(number * factor)
        else:
            rate = Rate(float(number)) if is_rate else rate_from_step(number)
        if not rate.hz:
            continue
        if key["vague_rate"] or key["vague_step"] or "time" in (key["step"] or "")[-4:]:
            if rate.hz >= LEAST_UNLABELLED_HZ or (is_rate and factor):
                vague[f"{name} = {value}"] = rate
        elif isinstance(value, str) and rate.hz < LEAST_UNLABELLED_HZ and is_ambiguous(value.split()[0]):
            doubtful[name] = Rate(doubt=f"states {name} = {value}, which is {number:g} or {number * 1000:g}")
        elif not factor and rate.hz < LEAST_UNLABELLED_HZ:
            units = "Hz or kHz" if is_rate else "s, ms or µs"
            doubtful[name] = Rate(doubt=f"states {name} = {number:g} with no unit, which may be {units}")
        else:
            plain[f"{name} = {value}"] = rate
    return _agreed(plain or doubtful or vague)


def _number_and_unit(text: str, marks: str) -> tuple[float | None, str | None]:
    match = re.fullmatch(r"(.*\d\.?)\s*(\D*)", text.strip()[:80])
    if not match:
        return None, None
    unit = "kHz" if match[2] in ("k", "K") else match[2]
    # 25,600 kHz is 25.6 kHz in any locale.
    return parse_number(match[1], ".," if (hertz_in(unit) or 1) > 1 else marks), unit or None


def _agreed(rates: dict[str, Rate]) -> Rate:
    best = min(rates.values(), key=lambda rate: (rate.hz is None, rate.tolerance), default=NO_RATE)
    if best.hz and any(r.hz and abs(r.hz / best.hz - 1) > r.tolerance + 1e-3 for r in rates.values()):
        return Rate(doubt=f"states sample rates that disagree ({', '.join(list(rates)[:4])})")
    return best


def statements(line: str, separator: str | None) -> list[tuple[str, float | str]]:
    """The rates and steps in a line of prose or of cells, such as `# Sample rate: 12 kHz`."""
    pairs: list[tuple[str, float | str]] = []
    line, position = line[:1000], 0
    line = re.sub(r"(?i)\b(rate|frequency|interval|period|odr) (?:is|was|of|set to)\b", r"\1", line)
    while match := _STATEMENT.search(line, position):
        position = match.end("number")
        number, unit = match["number"].rstrip(",."), match["unit"]
        if separator == "," and match["between"].strip(" \t:").endswith(","):
            number = number.partition(",")[0]
        if unit in ("k", "K") and not match["gap"]:
            unit = "kHz"
        if not (hertz_in(unit) or seconds_in(unit)):
            unit = match["key_unit"]
        words = words_of(match["key"])
        rest = line[position:].partition(separator or "\n")[0]  # of the same cell
        if _NOT_A_RATE.match(rest) or not _NOT_THE_SIGNALS.isdisjoint(words):
            continue
        # "Accelerometer sample rate" is a sample rate; "baud rate" is not a "rate".
        for start in range(len(words)):
            key = _KEY.fullmatch(" ".join(words[start:]))
            if key and (start == 0 or key["rate"]):
                pairs.append((key.group(), f"{number} {unit or ''}".strip()))
                break
    figure = None if pairs else _FIGURE_FIRST.search(line)
    if figure and _NOT_THE_SIGNALS.isdisjoint(words_of(line)):
        pairs.append(("sample rate", f"{figure['number']} {figure['unit'] or (figure['kilo'] or '') + 'Hz'}"))
    return pairs
