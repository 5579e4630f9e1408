"""A fine spectrum of a channel's last turns, now and then. A window is too short for the shaft's lines."""

import math

from ccqnet.dsp.orders import Floats, cell_powers
from ccqnet.edge_runtime.windows.recent import Recent

_TURNS, _LEAST_TURNS = 16, 5
_SHORTEST_S, LONGEST_S = 0.5, 8.0
_LEAST_S = 0.2
_UNKNOWN_SPEED_S = 2.0


def frame_s(rpm: float) -> float:
    return min(max(_TURNS * 60 / rpm, _SHORTEST_S), LONGEST_S) if rpm > 0 else _UNKNOWN_SPEED_S


class SpectrumListener:
    def __init__(self, recent: Recent) -> None:
        self._recent = recent
        self._since_s = self.last_s = -math.inf

    def start_at(self, time_s: float) -> None:
        """What came before is not to be used."""
        self._since_s, self.last_s = time_s, -math.inf

    def spectrum(self, end_s: float, rpm: float, every_s: float) -> tuple[float, Floats] | None:
        """The length and the `cell_powers` of the frame up to `end_s`, unless the last was too short ago."""
        least_s = max(_LEAST_TURNS * 60 / rpm, _LEAST_S) if rpm > 0 else _SHORTEST_S
        if end_s < self.last_s + every_s or end_s < self._since_s + least_s:
            return None
        signal = self._recent.signal()
        start_s = max(end_s - frame_s(rpm), self._since_s, signal.end_s - signal.duration_s)
        if min(end_s, signal.end_s) - start_s < least_s:
            return None
        self.last_s = end_s
        return end_s - start_s, cell_powers(signal.between(start_s, end_s), signal.rate_hz)
