"""Waits out the step that an IEPE input makes when it is switched on, which decays over seconds."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# After this long the signal passes as it is, and the signal checks say what is wrong with it.
LONGEST_S = 8.0
_PIECE_S, _PIECES = 0.1, 5
# Over those pieces the bias may move by this share of the vibration's RMS.
_DRIFT = 0.75
_AT_THE_LIMIT = 0.95


class Settling:
    """Holds the first samples [n, inputs], and leaves out those from before the bias came to rest."""

    def __init__(self, rate_hz: float, limit: float) -> None:
        self.is_done = False
        self.left_out = 0
        self._piece, self._longest = max(2, round(_PIECE_S * rate_hz)), LONGEST_S * rate_hz
        self._limit = limit
        self._held: NDArray[Any] | None = None

    def push(self, values: NDArray[Any]) -> NDArray[Any]:
        """Nothing, until `is_done`; then all that was held."""
        held = values.copy() if self._held is None else np.concatenate([self._held, values])
        span = _PIECES * self._piece
        while len(held) >= span:
            if self.left_out + span >= self._longest or self._rests(held[:span]):
                self.is_done, self._held = True, None
                return held
            held, self.left_out = held[self._piece :], self.left_out + self._piece
        self._held = held
        return held[:0]

    def _rests(self, values: NDArray[Any]) -> bool:
        pieces = values.reshape(_PIECES, self._piece, -1)
        biases, rms = pieces.mean(axis=1), np.median(pieces.std(axis=1), axis=0)
        steps = np.diff(biases, axis=0)
        # A decay turns round once at most. A slow shaft swings the bias to and fro for good.
        swings = (steps[1:] * steps[:-1] < 0).sum(axis=0) > 1
        drifts = np.where(swings, np.ptp(biases, axis=0) > 10 * rms, np.ptp(biases, axis=0) > _DRIFT * rms)
        return not (drifts | (np.abs(biases[0]) >= _AT_THE_LIMIT * self._limit)).any()
