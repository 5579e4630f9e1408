"""Costly work that can wait for the time between two turns of the daemon's loop."""

import time
from collections import deque
from collections.abc import Callable

# Well above a turn of a hall that keeps up, and well below the lag at which signal is dropped.
_PRESSED_S = 0.25


class Chores:
    """First come, first served. It belongs to the loop's thread."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._waiting: deque[tuple[float, Callable[[], None]]] = deque()
        self._turn_began = clock()

    def begin_turn(self) -> None:
        self._turn_began = self._clock()

    @property
    def is_pressed(self) -> bool:
        """Whether the core runs short, so that even work which is wanted now must queue."""
        since = min(self._turn_began, self._waiting[0][0]) if self._waiting else self._turn_began
        return self._clock() - since > _PRESSED_S

    def add(self, chore: Callable[[], None]) -> None:
        self._waiting.append((self._clock(), chore))

    def work(self, is_called_away: Callable[[], bool]) -> None:
        """One at least, so that none waits for ever."""
        while self._waiting:
            self._waiting.popleft()[1]()
            if is_called_away():
                return
