"""A data set made ready for training: resampled, split, and cut into windows."""

import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ccqnet.card import RATE_HZ, UNKNOWN, WINDOW
from ccqnet.datasets.labelled import Entry, find_healthy_label, read_dataset
from ccqnet.errors import ConfigError, RecordingError
from ccqnet.training.data_review import review
from ccqnet.training.loading import store_recordings
from ccqnet.training.signals import SignalStore, Span, WindowSet, place_windows
from ccqnet.training.splits import SPLITS, StoredRecording, name_some, split_recordings
from ccqnet.units import conversion_factor

HEALTHY_WINDOWS = 500  # the paper's protocol
SCORED_WINDOWS = 250  # of each class, for validation and for test
_MOST_SCORED_WINDOWS = 25000  # over all classes
MAX_CLASSES = 1000


@dataclass(frozen=True)
class Data:
    labels: tuple[str, ...]
    healthy: int | None  # index into labels
    rate_hz: float  # the model's
    train: WindowSet
    validation: WindowSet
    test: WindowSet
    mean: float  # of the training windows
    deviation: float
    recordings: tuple[StoredRecording, ...]
    spans: dict[str, list[Span]]  # by split
    warnings: tuple[str, ...]


def _order_labels(entries: Sequence[Entry], healthy: str | None) -> tuple[tuple[str, ...], int | None]:
    """The healthy label comes first, and the rest keep the data set's order."""
    labels = list(dict.fromkeys(entry.label for entry in entries))
    if len(labels) < 2:
        raise RecordingError(
            f"the data set has only the class {labels[0]!r}, and training needs two or more; "
            "with healthy recordings alone, use `ccqnet baseline`"
        )
    if len(labels) > MAX_CLASSES:
        raise RecordingError(
            f"the data set has {len(labels)} labels, over {MAX_CLASSES}; check its label column"
        )
    for label in labels:
        if any(unicodedata.category(character) in ("Cc", "Cs") for character in label):
            raise RecordingError(f"the label {label!r} has a control character or is not UTF-8; rename it")
    if UNKNOWN in (label.casefold() for label in labels):
        raise RecordingError(f"the label {UNKNOWN!r} is kept for windows that resemble no class; rename it")
    if healthy is not None and healthy not in labels:
        raise ConfigError(
            f"--healthy {healthy}: is no label of the data set; choose from {', '.join(labels)}"
        )
    healthy = healthy or find_healthy_label(labels)
    if healthy is None:
        return tuple(labels), None
    return (healthy, *(label for label in labels if label != healthy)), 0


def _level(windows: WindowSet) -> tuple[float, float]:
    step = max(1, len(windows) // 2000)
    samples = windows[::step].windows().double()
    return float(samples.mean()), float(samples.std()) or 1.0


def _training_windows(
    store: SignalStore, spans: list[Span], classes: int, imbalance: float | None, seed: int
) -> WindowSet:
    if imbalance is None:
        lengths = np.bincount([s.class_index for s in spans], [s.length for s in spans])
        counts = np.ceil(lengths / WINDOW).astype(int)
        return place_windows(store, spans, [(np.arange(n) + 0.5) / n for n in counts])
    rng = np.random.default_rng([seed, 1])
    wanted = [HEALTHY_WINDOWS, *[round(HEALTHY_WINDOWS / imbalance)] * (classes - 1)]
    drawn = place_windows(store, spans, [rng.random(n) for n in wanted])
    # Each window is its own span, so that no augmentation can reach the signal around it.
    return WindowSet(store, drawn.starts, drawn.starts, drawn.starts + WINDOW, drawn.classes)


def _refuse_contradictions(recordings: Sequence[StoredRecording]) -> None:
    seen: dict[str, Entry] = {}
    for recording in recordings:
        entry, first = recording.entry, seen.setdefault(recording.sha256, recording.entry)
        if first.label != entry.label:
            raise RecordingError(
                f"{entry.path} ({entry.label}) has the same samples as {first.path} ({first.label}); "
                "correct the label or the channel of one"
            )


def _warnings(
    recordings: Sequence[StoredRecording], spans: dict[str, list[Span]], healthy: str | None, rate_hz: float
) -> Iterator[str]:
    yield from review(recordings)
    trained = {recordings[span.recording].sha256 for span in spans["train"]}
    tested = (recordings[index] for index in sorted({span.recording for span in spans["test"]}))
    if shared := [recording.name for recording in tested if recording.sha256 in trained]:
        yield (
            f"train and test share a recording ({name_some(shared)}), so the scores flatter the model; "
            "to learn how it does on another bearing, use the bearing or split column"
        )
    if healthy is None:
        yield "no class is healthy, so the model can be scored but cannot monitor; see --healthy LABEL"
    faults = dict.fromkeys(r.entry.label for r in recordings if healthy not in (None, r.entry.label))
    if sound := [repr(label) for label in faults if find_healthy_label([label])]:
        yield (
            f"only {healthy!r} is healthy, so {name_some(sound)} will raise alarms; "
            "give all healthy recordings one label"
        )
    first, *others = [r for r in recordings if r.unit] or recordings[:1]
    if odd := next(
        (r for r in others if r.unit != first.unit and not conversion_factor(r.unit, first.unit)), None
    ):
        yield (
            f"{first.name} is in {first.unit} and {odd.name} in {odd.unit}, so the model may learn the "
            "sensor and not the fault; for volts, fill in the data set's sensitivity_mv_per_g column"
        )
    slowest = min(recordings, key=lambda recording: recording.rate_hz)
    if slowest.rate_hz == rate_hz < RATE_HZ:
        yield f"the model works at {rate_hz:g} Hz; the slowest file is {slowest.name}"


def load_data(
    dataset: Path | str | Sequence[Entry],
    *,
    imbalance: float | None = None,
    seed: int = 0,
    healthy: str | None = None,
    rate_hz: float = RATE_HZ,
    least_turns: float = 0,
) -> Data:
    """Validation and test windows are evenly spaced, and so the same for every seed."""
    if imbalance is not None and not 1 <= imbalance <= HEALTHY_WINDOWS:
        raise ConfigError(
            f"--imbalance {imbalance:g}: must be from 1 to {HEALTHY_WINDOWS} (one window a fault)"
        )
    entries = read_dataset(Path(dataset)) if isinstance(dataset, Path | str) else dataset
    labels, healthy_index = _order_labels(entries, healthy)
    if imbalance is not None and healthy_index is None:
        raise ConfigError(
            f"--imbalance needs a healthy class; name one of {', '.join(labels)} with --healthy LABEL"
        )
    store, recordings, rate_hz = store_recordings(entries, labels, rate_hz, least_turns=least_turns)
    _refuse_contradictions(recordings)
    spans = split_recordings(recordings, rate_hz)
    train = _training_windows(store, spans["train"], len(labels), imbalance, seed)
    evenly = [np.linspace(0, 1, min(SCORED_WINDOWS, _MOST_SCORED_WINDOWS // len(labels)))] * len(labels)
    validation, test = (place_windows(store, spans[name], evenly) for name in SPLITS[1:])
    mean, deviation = _level(train)
    return Data(
        labels=labels,
        healthy=healthy_index,
        rate_hz=rate_hz,
        train=train,
        validation=validation,
        test=test,
        mean=mean,
        deviation=deviation,
        recordings=recordings,
        spans=spans,
        warnings=tuple(_warnings(recordings, spans, None if healthy_index is None else labels[0], rate_hz)),
    )
