"""What a user should know of a data set before a model learns it: its classes, and signs of a mistake."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ccqnet.block import Block
from ccqnet.datasets.labelled import Entry, find_healthy_label
from ccqnet.readers.names import key_of, words_of
from ccqnet.training.splits import StoredRecording, name_some

_LISTED = 40
_SILENT_SAMPLES, _SILENT_S = 512, 0.05  # the least that is no chance in a quiet, coarse signal
_CONDITIONS = {
    "inner": r"inner\w*|ir|irf|if|bpfi|innen\w*|内圈",
    "outer": r"outer\w*|or|orf|bpfo|au(ss|ß)en\w*|外圈",
    "ball": r"ball\w*|roller\w*|rolling|bf|bsf|滚动体",
    "cage": r"cage\w*|ftf",
    "unbalance": r"(un|im)balance\w*",
    "misalignment": r"misalign\w*",
    "looseness": r"loose\w*",
    "combined": r"comb\w*|compound",
}
_LETTERS = {"i": "inner", "o": "outer", "b": "ball", "h": "healthy"}
# A speed, a load, a run or a date: what varies within a class.
_CIRCUMSTANCE = re.compile(
    r"(\d|rpm|hz|hp|nm|kw|speed|load|run|day|test|trial|session|take|rep|set|sensor|ch|channel|de|fe)+"
)
_OPERATION = re.compile(r"\d+(rpm|hz|hp|nm|kw)|(rpm|speed|load)\d+")


class SilenceMeter:
    """Adds up the time for which a recording holds one value, as padding and dropouts do."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._last, self._run = np.nan, 0

    def through(self, blocks: Iterable[Block]) -> Iterator[Block]:
        for block in blocks:
            self._push(block)
            yield block

    def _push(self, block: Block) -> None:
        if not len(samples := block.samples):
            return
        least = max(_SILENT_SAMPLES, _SILENT_S * block.rate_hz)
        starts = np.flatnonzero(samples[1:] != samples[:-1]) + 1
        lengths = np.diff(starts, prepend=0, append=len(samples))
        before = self._run if samples[0] == self._last and not block.gap else 0
        lengths[0] += before
        self.seconds += (int(lengths[lengths >= least].sum()) - (before >= least) * before) / block.rate_hz
        self._last, self._run = samples[-1], int(lengths[-1])


def _subfolders(entry: Entry) -> tuple[str, ...]:
    """The folders between the one that names the entry's class and its file."""
    folders = entry.path.parent.parts
    homes = [index for index, name in enumerate(folders) if key_of(name) == key_of(entry.label)]
    return folders[homes[-1] + 1 :] if homes else ()


def _condition(name: str) -> str | None:
    if find_healthy_label([name]):
        return "healthy"
    words = [word for word in words_of(name) if not word.isdecimal()]
    found = [key for key, pattern in _CONDITIONS.items() if any(re.fullmatch(pattern, w) for w in words)]
    return "+".join(found) or _LETTERS.get("".join(words))


def _by_label(recordings: Sequence[StoredRecording]) -> dict[str, list[StoredRecording]]:
    classes = defaultdict(list)
    for recording in recordings:
        classes[recording.entry.label].append(recording)
    return classes


def list_classes(recordings: Sequence[StoredRecording], labels: Sequence[str], rate_hz: float) -> list[str]:
    """A line for each class: its recordings, their length, and the subfolders that they are in."""
    classes, lines = _by_label(recordings), [f"{len(labels)} classes:"]
    for label in labels[:_LISTED]:
        own = classes[label]
        seconds = sum(span.length for recording in own for span in recording.spans) / rate_hz
        folders = list(dict.fromkeys(name for each in own for name in _subfolders(each.entry)[:1]))
        lines.append(
            f"  {label}: {len(own)} recording{'s' * (len(own) > 1)}, {seconds:.1f} s"
            + (f", from {name_some(folders)}" if folders else "")
        )
    return lines + [f"  and {len(labels) - _LISTED} more"] * (len(labels) > _LISTED)


def _mixed_classes(classes: dict[str, list[StoredRecording]]) -> Iterator[str]:
    """For each class that seems to hold several, its name and theirs."""
    folders = {
        label: list(dict.fromkeys(name for each in own for name in _subfolders(each.entry)))
        for label, own in classes.items()
    }
    no_conditions = not any(map(_condition, classes))
    for label, own in classes.items():
        named = {condition: name for name in folders[label] if (condition := _condition(name))}
        files = {condition: r.entry.path.name for r in own if (condition := _condition(r.entry.path.stem))}
        # The same subfolders in every class are speeds or runs, unless the classes themselves are those.
        everywhere = [
            name
            for name in folders[label]
            if all(name in others for others in folders.values())
            and not _CIRCUMSTANCE.fullmatch(key_of(name))
        ]
        if len(named) > 1:
            yield f"{label!r} holds {name_some(list(named.values()))}"
        elif no_conditions and len(everywhere) > 1:
            yield f"{label!r} holds {name_some(everywhere)}"
        elif no_conditions and len(files) > 1 and "healthy" in files:
            yield f"{label!r} holds {name_some(list(files.values()))}"


def review(recordings: Sequence[StoredRecording]) -> Iterator[str]:
    classes = _by_label(recordings)
    fix = "give each condition a folder directly in the data set's, or list files and labels in a dataset.csv"
    if mixed := list(_mixed_classes(classes)):
        yield f"subfolders or files look like classes, and are learnt as one ({'; '.join(mixed[:3])}); {fix}"
    elif all(_OPERATION.fullmatch(key_of(label)) for label in classes):
        yield f"the classes {name_some(list(classes))} look like speeds or loads, not conditions; {fix}"
    if silent := [f"{r.name} for {r.silent_s:.2f} s" for r in recordings if r.silent_s]:
        yield (
            f"there is digital silence, one value held, in {name_some(silent)}, so the model may learn "
            "silence as that class; cut it out, or leave the file out"
        )
