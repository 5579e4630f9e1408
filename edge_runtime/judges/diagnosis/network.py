"""The bundled network, which tells whether something strikes once in each period of an envelope."""

from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from ccqnet.dsp.survey import Survey
from ccqnet.dsp.suspects import Suspect, strike_windows

if TYPE_CHECKING:
    from ccqnet.edge_runtime.judges.classifier import Classifier

_WINDOWS = 4


@cache
def shared_network() -> "Classifier":
    """One session serves every channel."""
    from ccqnet.edge_runtime.judges.classifier import BUNDLED_FOLDER, Classifier

    return Classifier(BUNDLED_FOLDER / "diagnosis.onnx")


def strike_probability(network: "Classifier", found: Survey, suspect: Suspect) -> float:
    """0 where no high band has a line, which the network has not learnt to read."""
    if not suspect.high.present.any():
        return 0.0
    windows = strike_windows(found, suspect, suspect.high.view, _WINDOWS)
    answers = network.predict(windows)[0][:, network.card.labels.index("strikes")]
    # No answer is neither a yes nor a no.
    return float(np.nan_to_num(answers, nan=0.5).mean())
