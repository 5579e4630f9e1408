"""Where each class's defect is, by its name and by its lines."""

from collections.abc import Iterable, Sequence

import numpy as np

from ccqnet.bearing import Defect, Orders
from ccqnet.block import Samples
from ccqnet.dsp.order_lines import DEPTH, columns_of
from ccqnet.readers.names import words_of
from ccqnet.training.tracked.stretches import Stretch

# Lines are clear from this score, which noise does not reach, and this depth, which ripple seldom does.
_CLEAR_SCORE = 2.5
_CLEAR_DEPTH = 3.9
SOUND_DEPTH = 3.75  # what the faint strikes of a sound bearing may reach
_WORDS: dict[Defect, set[str]] = {
    "inner": {"inner", "innerrace", "ir", "irf", "if", "i", "bpfi", "innen", "innenring"},
    "outer": {"outer", "outerrace", "or", "orf", "o", "bpfo", "aussen", "aussenring"},
    "ball": {"ball", "balls", "roller", "rolling", "b", "bf", "bsf", "kugel"},
    "cage": {"cage", "ftf", "käfig"},
}
_ONLY_WITH_LINES = 2  # letters: so short a word may mean anything, and the lines must bear it out


def clarity(reading: Samples, suspect: str, depth: float = _CLEAR_DEPTH) -> float:
    """The best score of a suspect among the bands in which its lines are clear, or 0."""
    columns = reading[:, columns_of(suspect)]
    clear = (columns[:, 0] > _CLEAR_SCORE) & (columns[:, DEPTH] > depth)
    return float(columns[clear, 0].max(initial=0))


def share_clear(stretches: Iterable[Stretch], suspect: str) -> float:
    return float(np.mean([clarity(stretch.reading, suspect) > 0 for stretch in stretches]))


def _named(label: str, stretches: Sequence[Stretch], orders: Orders) -> list[Defect]:
    return [
        defect
        for defect in orders
        if (words := _WORDS[defect].intersection(words_of(label)))
        and (max(map(len, words)) > _ONLY_WITH_LINES or share_clear(stretches, defect) > 0.25)
    ]


def _shown(stretches: Sequence[Stretch], orders: Orders) -> Defect | None:
    """The defect whose lines are the clearest in most stretches."""
    scores = np.array([[clarity(stretch.reading, defect) for defect in orders] for stretch in stretches])
    wins = np.bincount(scores.argmax(1), scores.max(1) > 0, len(orders))
    return list(orders)[wins.argmax()] if wins.max() > 0.6 * len(stretches) else None


def place_classes(
    labels: Sequence[str], healthy: int | None, by_class: Sequence[Sequence[Stretch]], orders: Orders
) -> list[Defect | None]:
    """None for healthy, for a class of several defects, and for one that is no defect of the bearing."""
    named = [[] if n == healthy else _named(label, by_class[n], orders) for n, label in enumerate(labels)]
    places = [defects[0] if len(defects) == 1 else None for defects in named]
    taken = set(places)
    for index, defects in enumerate(named):
        if index != healthy and not defects and (shown := _shown(by_class[index], orders)) not in taken:
            places[index] = shown
    return places
