"""How often a source wakes to collect what has arrived. Waking is most of what reading costs."""

import time

DRIVER_BUFFER_BYTES = 3500  # a tty holds 4 kB for certain, so come back before this much has piled up
SHORTEST_S = 0.016  # a sample waits half of this on average
_LONGEST_S = 0.1
_WAKES_PER_S = 800  # of all sources together, as far as the longest pause allows

_open: set["Pacer"] = set()


def period_s() -> float:
    return min(max(SHORTEST_S, len(_open) / _WAKES_PER_S), _LONGEST_S)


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
