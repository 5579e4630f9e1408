"""What the words of a printed line say about each of its numbers: its label, its unit, and its axis."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ccqnet.readers import names
from ccqnet.readers.lines import tokens

AXES = ("x", "y", "z")
_SEPARATOR = re.compile(r"[,;\t|\n]")
_NAMING = re.compile(r"""["']?\s*[:=]""")
_OTHER_UNITS = frozenset(("c", "f", "°", "°/s", "deg/s", "rad/s", "rad", "ut", "μt", "gauss", "hpa", "mdps"))
_COUNTERS = frozenset(("n", "i", "no", "nr", "cnt", "counter", "sample", "tick", "ticks", "frame", "packet"))
_ACCELERATION = re.compile(r"a|ac|acc\w*|xl|vib\w*|lin\w*|beschl\w*")
_NOT_ACCELERATION = re.compile(r"g|gy|gyr\w*|m|mag\w*|rot\w*|turn|ang\w*|orient\w*|euler|q|quat\w*|w")
_JOINED_AXIS = re.compile(
    r"(a|ac|acc|accel|g|gy|gyr|gyro|m|mag|raw|vib)([xyz])|([xyz])(a|acc\w*|axis|norm|out|raw|val\w*|g)"
)


@dataclass(frozen=True)
class Field:
    """One number of a line."""

    label: str = ""
    unit: str | None = None
    # The word before several numbers, as in `acc: 1, 2, 3`.
    group: str = ""
    # Which part of a time of day this is, if any: "hour", "minute", "second" or "thousandths".
    stamp: str = ""
    counts: bool = False  # the line shows that it is a time or a counter
    headed: bool = False  # the label is from a line above, which may have been a banner


def _words(label: str) -> list[str]:
    """With `accx` as two."""
    words: list[str] = []
    for word in names.words_of(label):
        match = _JOINED_AXIS.fullmatch(word)
        words += filter(None, match.groups()) if match else [word]
    return words


def axis_of(label: str) -> str | None:
    axes = [word for word in _words(label) if word in AXES]
    return axes[0] if len(axes) == 1 else None


def likeness(field: Field) -> int:
    """1 for an acceleration, -1 for what is surely something else, such as a gyroscope's rate, else 0."""
    name = field.label or field.group
    words = [word for word in _words(name) if word not in AXES]
    if names.is_acceleration(field.unit) or any(map(_ACCELERATION.fullmatch, words)):
        return 1
    if words == ["g"] and _words(name)[-1] == "g":  # "x g" is in g, and "g x" is a gyroscope's
        return 1
    other = names.is_beside_signal(name, field.unit) or (field.unit or "").lower() in _OTHER_UNITS
    return -1 if other or any(map(_NOT_ACCELERATION.fullmatch, words)) else 0


def names_a_count(label: str) -> bool:
    key = names.key_of(label)
    timed = (
        names.is_time(label)
        or 0 < (names.seconds_in(label) or 0) <= 1
        or key in ("t", "ts", "tms", "tus", "uptime")
    )
    return bool(timed or names.is_index(label) or key in _COUNTERS)


def _is_unit(word: str) -> bool:
    return word != "a" and word != "n" and (names.is_unit(word) or word.lower() in _OTHER_UNITS)


def _split(text: str, words: list[tuple[int, int]], start: int, last: bool) -> tuple[str | None, list[str]]:
    """The words after the number that ends at `start`, as its unit and the next number's label."""
    found = [text[begin:end] for begin, end in words]
    if not words or _SEPARATOR.search(text, start, words[0][0]) or not _is_unit(found[0]):
        return None, found
    if len(words) == 1 and not last and _NAMING.match(text, words[0][1]) and words[0][0] > start:
        # In "1 ms: 2" this is a label, unless no number before it has one.
        return (None, found) if re.search(r"[^\W\d]", text[:start]) else (found[0], [])
    return found[0], found[1:]


def fields_of(text: str) -> list[Field]:
    """One for each number of a line, or of the lines that make up one sample."""
    numbers = []
    gaps: list[list[tuple[int, int]]] = [[]]
    for token in tokens(text):
        if token.kind == "word":
            gaps[-1].append((token.start, token.end))
        elif token.kind != "date":
            numbers.append(token)
            gaps.append([])
    labels = [[text[start:end] for start, end in gaps[0]]]
    units = []
    for index, number in enumerate(numbers):
        unit, words = _split(text, gaps[index + 1], number.end, index == len(numbers) - 1)
        units.append(unit)
        labels.append(words)
    if len(labels[-1]) == 1 and axis_of(labels[-1][0]) and len(labels) > 2:  # 1.1 X, 2.2 Y
        labels = labels[1:]
    fields = []
    for number, words, unit in zip(numbers, labels, units, strict=False):
        if len(words) > 1 and names.is_acceleration(words[-1]):  # X (g): 1.1
            words, unit = words[:-1], unit or words[-1]
        label = " ".join(words).encode(errors="surrogateescape").decode(errors="replace")
        stamp = "" if number.kind == "number" else number.kind
        # As in PLX-DAQ's "DATA,TIME,1,2,3", a cell of its own may stand for a value that is not sent.
        own = not text[: number.start].rstrip().endswith(",")
        counts = bool(stamp or names.seconds_in(unit) or text[: number.start].endswith("#"))
        fields.append(
            Field("" if stamp else label, unit, stamp=stamp, counts=counts or (own and names_a_count(label)))
        )
    return _with_shared_words(_with_groups(fields))


def _with_groups(fields: list[Field]) -> list[Field]:
    """A label before several bare numbers belongs to them all."""
    starts = [index for index, field in enumerate(fields) if field.label or field.stamp]
    for start, end in zip(starts, [*starts[1:], len(fields)], strict=False):
        if end - start == 1 or fields[start].counts:
            continue
        words = fields[start].label.replace("/", " ").split()
        if words[-1].lower() == "xyz":
            words[-1:] = words[-1]
        group, own = words[: start - end], words[start - end :]
        one_each = len(own) == end - start and sum(map(bool, map(axis_of, own))) > 1  # x,y,z: 1,2,3
        if not one_each and axis_of(fields[start].label):
            continue
        for index in range(start, end):
            if one_each:
                label = " ".join([*group, own[index - start]])
                fields[index] = replace(fields[index], label=label, counts=names_a_count(own[index - start]))
            else:
                fields[index] = replace(fields[index], label="", group=" ".join(words))
    return fields


def _with_shared_words(fields: list[Field]) -> list[Field]:
    """In `Accel X: 1, Y: 2, Z: 3 m/s^2`, the first word and the unit are those of all three."""
    for index in range(len(fields) - 1):
        *prefix, axis = fields[index].label.split() or [""]
        following = fields[index + 1]
        if prefix and axis.lower() in AXES and following.label.lower() in AXES[1:]:
            fields[index + 1] = replace(following, label=" ".join([*prefix, following.label]))
    for index in range(len(fields) - 1, 0, -1):
        field, before = fields[index], fields[index - 1]
        in_turn = (axis_of(before.label), axis_of(field.label)) in (("x", "y"), ("y", "z"))
        if in_turn and not before.unit:
            fields[index - 1] = replace(before, unit=field.unit)
    return fields


def with_headings(fields: Sequence[Field], line: str) -> list[Field] | None:
    """The fields as a line such as `time,x,y,z` names them, or None if it does not fit them."""
    line = re.sub(r"^[\s#;%/]*(?:\w+:\s*(?=\w))?", "", line).strip("[]() \t,;")
    separated = re.search(r"[,;\t|]", line)
    cells = re.split(r"\s*[,;\t|]\s*", line) if separated else re.findall(r"\S+(?:\s+[(\[]\S*[)\]])?", line)
    cells = [cell.strip("\"' ") for cell in cells]
    if not all(
        re.search(r"[^\W\d]", cell) and not re.search(r"(?<!\S)[-+]?\d+\.\d|[:=]", cell) for cell in cells
    ):
        return None
    if not separated and not any(axis_of(cell) or names_a_count(cell) for cell in cells):
        return None  # a banner of as many words as there are numbers
    if names.is_heading_keyword(cells[0]):
        cells = cells[1:]
    values = [index for index, field in enumerate(fields) if not field.stamp]
    # A terminal's time stamp has no heading, and the device's own has one or two.
    if len(values) < len(fields):
        while len(cells) > len(values) and names.may_be_time(cells[0]):
            cells = cells[1:]
    if len(cells) != len(values) or any(fields[index].label for index in values):
        return None
    named = list(fields)
    for index, cell in zip(values, cells, strict=True):
        label, unit = names.split_unit(cell)
        counts = fields[index].counts or names_a_count(label) or bool(names.seconds_in(unit))
        named[index] = Field(label, fields[index].unit or unit, counts=counts, headed=True)
    return named
