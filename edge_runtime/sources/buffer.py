"""The bounded buffer between a source's thread and the daemon's."""

import threading
from collections import deque
from dataclasses import replace

import numpy as np

from ccqnet.block import Block
from ccqnet.edge_runtime.common.events import Notice

LONGEST_WAIT_S = 30.0
_MOST_SAMPLES = 8_000_000  # 32 MB, which shortens the wait for fast sources of many channels
_ROOM_S = 30.0
_FILE_SAMPLES = 65536
_MOST_NOTICES = 1000
_MERGED_SAMPLES = 32768


class BlockBuffer:
    """A live source's blocks are dropped once they have waited too long, and only then.

    There is room for at least twice that much signal. Only a sender that is ahead of the clock can fill it,
    and such a sender can wait.
    """

    def __init__(self, *, live: bool, channels: int, longest_wait_s: float = LONGEST_WAIT_S) -> None:
        self._live, self._channels, self._longest_wait_s = live, channels, longest_wait_s
        self._lock = threading.Lock()
        self._entries: deque[tuple[float, list[Block | Notice]]] = deque()
        self._kept_notices: deque[Notice] = deque(maxlen=_MOST_NOTICES)
        self._samples = 0
        self._room = _FILE_SAMPLES
        self._wait_s, self._rate_hz = longest_wait_s, 0.0
        self._broken: set[int] = set()  # channels whose next block follows dropped ones
        self._unreported = 0
        self.dropped_samples = 0
        self.drained = threading.Event()

    @property
    def is_empty(self) -> bool:
        return not self._entries and not self._kept_notices and not self._unreported

    def is_full(self, now: float) -> bool:
        if self._samples < self._room:
            return False
        with self._lock:
            self.drained.clear()
            self._drop_stale(now)
            return self._samples >= self._room

    def put(self, items: list[Block | Notice], now: float, due: float = 0.0) -> None:
        """Samples that come before they are `due` in real time begin to wait only then."""
        with self._lock:
            self._entries.append((due if due > now else now, items))
            for item in items:
                if isinstance(item, Block):
                    self._samples += len(item.samples)
                    if item.rate_hz != self._rate_hz and self._live:
                        self._rate_hz = item.rate_hz
                        per_second = item.rate_hz * self._channels
                        self._wait_s = min(self._longest_wait_s, _MOST_SAMPLES / 2 / per_second)
                        self._room = int(min(max(2 * self._wait_s, _ROOM_S) * per_second, _MOST_SAMPLES))
            if now - self._entries[0][0] > self._wait_s:
                self._drop_stale(now)

    def _drop_stale(self, now: float) -> None:
        while self._live and self._entries and now - self._entries[0][0] > self._wait_s:
            for item in self._entries.popleft()[1]:
                if isinstance(item, Notice):
                    self._kept_notices.append(item)
                    continue
                self._samples -= len(item.samples)
                self._broken.add(item.channel)
                if item.channel == 0:
                    self._unreported += len(item.samples)
                    self.dropped_samples += len(item.samples)

    def take(self) -> list[Block | Notice]:
        if self.is_empty:
            return []
        with self._lock:
            if len(self._entries) == 1 and not (
                self._kept_notices or self._broken or self._samples >= self._room
            ):
                self._samples, only = 0, self._entries.pop()[1]
                return _merged(only) if len(only) > self._channels else only
            items: list[Block | Notice] = [*self._kept_notices]
            if self._unreported:
                message = (
                    f"{self._unreported} samples were dropped because the daemon fell behind; "
                    "watch fewer channels, raise the hop or use a faster computer"
                )
                items.append(Notice(kind="overload", message=message, lost_samples=self._unreported))
            for _, entry in self._entries:
                items += entry
            for position, item in enumerate(items if self._broken else ()):
                if isinstance(item, Block) and item.channel in self._broken:
                    self._broken.remove(item.channel)
                    items[position] = replace(item, gap=True)
            self._entries.clear()
            self._kept_notices.clear()
            was_full = self._samples >= self._room
            self._samples = self._unreported = 0
            if was_full:
                self.drained.set()
        return _merged(items) if len(items) > self._channels else items


def _merged(items: list[Block | Notice]) -> list[Block | Notice]:
    """Join blocks that continue each other: all later stages pay more by the block than by the sample."""
    order: list[list[Block] | Notice] = []
    growing: dict[int, list[Block]] = {}
    for item in items:
        if isinstance(item, Notice):
            order.append(item)
            growing.clear()
        elif (group := growing.get(item.channel)) and _continues(group[0], item):
            group.append(item)
        else:
            growing[item.channel] = [item]
            order.append(growing[item.channel])
    return [entry if isinstance(entry, Notice) else _joined(entry) for entry in order]


def _continues(first: Block, block: Block) -> bool:
    alike = (block.unit, block.full_scale) == (first.unit, first.full_scale)
    return alike and not block.gap and block.first_index - first.first_index < _MERGED_SAMPLES


def _joined(group: list[Block]) -> Block:
    if len(group) == 1:
        return group[0]
    return replace(group[0], samples=np.concatenate([block.samples for block in group]))
