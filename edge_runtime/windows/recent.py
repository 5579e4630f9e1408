"""A channel's latest raw signal, for those who look at it only now and then."""

import numpy as np

from ccqnet.block import Block, Samples
from ccqnet.edge_runtime.windows.buffer import Unbroken
from ccqnet.edge_runtime.windows.windows import Windows


class Recent:
    """It holds `keep_s` before the latest run. A run costs next to nothing until the signal is read."""

    def __init__(self, keep_s: float) -> None:
        self.keep_s = keep_s
        self.breaks = 0  # counts gaps as they come, and samples that are not finite as they are read
        self._signal = Unbroken()
        self._waiting: list[Samples] = []
        self._rate_hz, self._first, self._end, self._gap = 0.0, 0, 0, False

    def hear(self, windows: Windows) -> None:
        broken = windows.after_gap or windows.fresh_index != self._end or windows.rate_hz != self._rate_hz
        if broken:
            self._waiting, self._first, self._gap = [], windows.fresh_index, True
            self._rate_hz, self.breaks = windows.rate_hz, self.breaks + 1
        elif self._end - self._first > self.keep_s * self._rate_hz:
            self.signal()
        self._waiting.append(fresh := windows.fresh)
        self._end = windows.fresh_index + len(fresh)

    def signal(self) -> Unbroken:
        if waiting := self._waiting:
            block = Block(np.concatenate(waiting), self._rate_hz, self._first, self._gap)
            if not self._signal.add(block, self.keep_s + len(waiting[-1]) / self._rate_hz) and not self._gap:
                self.breaks += 1
            self._waiting, self._first, self._gap = [], self._end, False
        return self._signal
