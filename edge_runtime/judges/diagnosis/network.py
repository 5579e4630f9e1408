"""The bundled network, which tells whether something strikes once in each period of an envelope."""

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from ccqnet.dsp.suspects import Survey, Suspect, strike_windows

if TYPE_CHECKING:
    from ccqnet.edge_runtime.judges.model.classifier import Classifier

_WINDOWS_PER_SUSPECT = 4


@cache
def shared_network() -> "Classifier":
    """One session serves every channel."""
    from ccqnet.edge_runtime.judges.model.classifier import BUNDLED_FOLDER, Classifier

    return Classifier(BUNDLED_FOLDER / "diagnosis.onnx")


def strike_probabilities(found: Survey, suspects: Sequence[Suspect]) -> list[float]:
    network = shared_network()
    windows = [strike_windows(found, suspect, _WINDOWS_PER_SUSPECT) for suspect in suspects]
    answers = network.predict(np.concatenate(windows))[0][:, network.card.labels.index("strikes")]
    # No answer is neither a yes nor a no.
    answers = np.nan_to_num(answers, nan=0.5)
    return [float(part.mean()) for part in np.split(answers, np.cumsum([len(w) for w in windows])[:-1])]
