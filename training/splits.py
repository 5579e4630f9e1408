"""Which signal trains, which validates and which tests. No sample is on two sides.

A recording goes where its `split` column says; failing that, where its `bearing` goes; failing that, it is
cut by time among the splits that its class still lacks.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ccqnet.card import WINDOW
from ccqnet.datasets.labelled import Entry
from ccqnet.errors import RecordingError
from ccqnet.training.signals import Span

SPLITS = ("train", "validation", "test")
_HELD_OUT_BEARINGS = 4  # one in this many tests, and one validates


@dataclass(frozen=True)
class StoredRecording:
    entry: Entry
    name: str  # its path from the data set's folder
    rate_hz: float  # of the file
    unit: str | None
    sha256: str  # of its samples
    spans: tuple[Span, ...]  # each at least `shortest` long
    shortest: int = WINDOW  # samples that the model needs for one answer
    silent_s: float = 0.0  # for which it holds one value


def name_some(names: Sequence[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def _cut(spans: Sequence[Span], parts: int, shortest: int) -> list[list[Span]]:
    """Cut spans, taken end to end, into equal parts. Pieces shorter than `shortest` are dropped."""
    total, passed = sum(span.length for span in spans), 0
    result: list[list[Span]] = [[] for _ in range(parts)]
    for span in spans:
        for part, pieces in enumerate(result):
            start = max(0, total * part // parts - passed)
            stop = min(span.length, total * (part + 1) // parts - passed)
            if stop - start >= shortest:
                pieces.append(replace(span, start=span.start + start, stop=span.start + stop))
        passed += span.length
    return result


def _by_time(recordings: Sequence[StoredRecording], names: Sequence[str]) -> dict[str, list[Span]]:
    """Each recording in equal parts, in time order. Clips too short for that are dealt out whole."""
    result: dict[str, list[Span]] = {name: [] for name in names}
    clips: list[Span] = []
    for recording in recordings:
        parts = _cut(recording.spans, len(names), recording.shortest)
        if all(parts):
            for name, pieces in zip(names, parts, strict=True):
                result[name] += pieces
        else:
            clips += recording.spans
    for position, clip in enumerate(clips):
        result[names[position * len(names) // len(clips)]].append(clip)
    return result


def _marked_bearings(entries: Sequence[Entry]) -> dict[str, str]:
    sides: dict[str, str] = {}
    for entry in entries:
        if entry.bearing and entry.split and sides.setdefault(entry.bearing, entry.split) != entry.split:
            raise RecordingError(
                f"{entry.path}: is marked {entry.split}, but another file of bearing {entry.bearing!r} is "
                f"marked {sides[entry.bearing]}; keep each bearing on one side"
            )
    return sides


def _place_bearings(entries: Sequence[Entry]) -> dict[str, str]:
    """Hold out the last bearings of each class. A bearing may be in several classes, if it ran to failure."""
    sides = _marked_bearings(entries)
    bearings: dict[str, dict[str, None]] = defaultdict(dict)  # by label, in the data set's order
    labels_of: dict[str, set[str]] = defaultdict(set)
    for entry in entries:
        if entry.bearing:
            bearings[entry.label][entry.bearing] = None
            labels_of[entry.bearing].add(entry.label)
    marked = {(entry.label, entry.split) for entry in entries}
    trains_anyway = {e.label for e in entries if not e.bearing and e.split in (None, "train")}

    def trains_without(label: str, bearing: str) -> bool:
        others = (other for other in bearings[label] if other != bearing)
        return label in trains_anyway or any(sides.get(other, "train") == "train" for other in others)

    for split in ("test", "validation"):
        for label, own in sorted(bearings.items(), key=lambda item: len(item[1])):
            wanted = 0 if (label, split) in marked else max(1, len(own) // _HELD_OUT_BEARINGS)
            wanted -= sum(sides.get(bearing) == split for bearing in own)
            for bearing in reversed(own):
                if (
                    wanted > 0
                    and bearing not in sides
                    and all(trains_without(c, bearing) for c in labels_of[bearing])
                ):
                    sides[bearing] = split
                    wanted -= 1
    return dict.fromkeys(labels_of, "train") | sides


def _cannot_split(recordings: Sequence[StoredRecording], lacking: str, rate_hz: float) -> RecordingError:
    entries = [recording.entry for recording in recordings]
    subject = f"class {entries[0].label!r} ({name_some([str(entry.path) for entry in entries])})"
    if lacking != "validation" and all(entry.split for entry in entries):
        return RecordingError(
            f"{subject} has no {lacking} recording; mark one in the split column, or leave a file's split "
            "empty to have it cut by time"
        )
    if lacking != "validation" and all(entry.split or entry.bearing for entry in entries):
        return RecordingError(
            f"{subject} has no bearing left for {lacking}; record another bearing, or leave this class's "
            "bearing column empty to have it cut by time"
        )
    shortest = recordings[0].shortest
    part = "a window" if shortest == WINDOW else f"{shortest / rate_hz:.2f} s"
    return RecordingError(
        f"{subject} is too short to split: train, validation and test each need {part} of their own; "
        f"record at least {3 * shortest / rate_hz + 0.005:.2f} s without a gap, and better 10 s or more"
    )


def _split_class(
    recordings: Sequence[StoredRecording], bearing_sides: dict[str, str], rate_hz: float
) -> dict[str, list[Span]]:
    by_side: dict[str | None, list[StoredRecording]] = defaultdict(list)
    for recording in recordings:
        by_side[recording.entry.split or bearing_sides.get(recording.entry.bearing or "")].append(recording)
    spans = {name: [span for recording in by_side[name] for span in recording.spans] for name in SPLITS}
    lacking = [name for name in SPLITS[1:] if not spans[name]]
    if by_side[None]:
        for name, pieces in _by_time(by_side[None], ["train", *lacking]).items():
            spans[name] += pieces
    elif "validation" in lacking:
        # Test recordings must not choose the checkpoint, so training gives up its last third.
        parts = _by_time(by_side["train"], ["first", "second", "validation"])
        spans["train"], spans["validation"] = parts["first"] + parts["second"], parts["validation"]
    elif lacking:
        spans |= _by_time(by_side["validation"], ["validation", "test"])
    for name in ("train", "test", "validation"):
        if not spans[name]:
            raise _cannot_split(recordings, name, rate_hz)
    return spans


def split_recordings(recordings: Sequence[StoredRecording], rate_hz: float) -> dict[str, list[Span]]:
    bearing_sides = _place_bearings([recording.entry for recording in recordings])
    by_label = defaultdict(list)
    for recording in recordings:
        by_label[recording.entry.label].append(recording)
    classes = [_split_class(own, bearing_sides, rate_hz) for own in by_label.values()]
    return {name: [span for spans in classes for span in spans[name]] for name in SPLITS}
