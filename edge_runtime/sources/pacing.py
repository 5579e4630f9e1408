"""How often a source wakes to collect what has arrived. Waking is most of what reading costs."""

import time

DRIVER_BUFFER_BYTES = 3500  # a tty holds 4 kB for certain, so come back before this much has piled up
SHORTEST_S = 0.016  # a sample waits half of this on average
_LONGEST_S = 0.09
_WAKES_PER_S = 800  # of all sources together, as far as the longest pause allows
# Past 180 sources a core runs short. A tty's buffer lasts little longer than this at 12 kHz.
_HALL_S_PER_SOURCE, _LONGEST_IN_HALL_S = 0.0005, 0.14

_open: set["Pacer"] = set()


def period_s(extra: float = 0.0) -> float:
    """`extra` counts as so many more sources."""
    longest_s = min(max(_LONGEST_S, len(_open) * _HALL_S_PER_SOURCE), _LONGEST_IN_HALL_S)
    return min(max(SHORTEST_S, (len(_open) + extra) / _WAKES_PER_S), longest_s)


class Pacer:
    def __init__(self) -> None:
        self._woke = 0.0

    def join(self) -> None:
        _open.add(self)

    def leave(self) -> None:
        _open.discard(self)

    def hurry(self) -> None:
        """Skip the next pause."""
        self._woke = 0.0

    @property
    def is_prompt(self) -> bool:
        """Whether there are few enough sources to wake for each arrival."""
        return period_s() == SHORTEST_S

    def pause(self, at_most_s: float = _LONGEST_S) -> None:
        left_s = self._woke + min(period_s(), at_most_s) - time.perf_counter()
        if left_s > 0:
            time.sleep(left_s)
        self._woke = time.perf_counter()
