"""One thread that reads many ports in turn. With a thread for each, waking them is most of the cost.

Linux only. Opening can block, so a port that fails is mended on a thread of its own.
"""

import ctypes
import errno
import itertools
import os
import select
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Protocol

from ccqnet.edge_runtime.sources.pacing import DRIVER_BUFFER_BYTES, SHORTEST_S, period_s

# A port that needs more keeps a thread of its own.
FASTEST_BYTES_PER_S = 200_000
_TTY_READ_BYTES = 4095  # all that Linux gives in one call
_MOST_BYTES = 40_000  # from one port in one sweep
# A port that floods is held to this, and rests at least this many times as long as its bytes took to decode.
_FLOOD_BYTES_PER_S = 2 * FASTEST_BYTES_PER_S
_FLOOD_REST = 20
_LATE = 1.15  # times the period: a sweep that is so late makes no port a fast one
# Many ports are swept in groups that take turns, so that no window waits until all others are judged.
# Each turn finds the processor's caches cold, so the groups are large.
_GROUP_PORTS, _MOST_GROUPS = 128, 4


class Guest(Protocol):
    """A source whose port is swept. Its methods are called on the sweeping thread, and must not block."""

    wake: threading.Event
    is_full: Callable[[float], bool]
    weight: float  # in the pace of the sweeps, where a plain source has 1

    def swept(self, data: bytes, now: float, is_flood: bool) -> bool:
        """Take what has arrived, which may be nothing. Return whether to stay."""

    def dismissed(self, error: Exception | None) -> None:
        """The port is no longer read, because of this error of its own or of `swept`."""


@dataclass(slots=True, eq=False)
class _Seat:
    descriptor: int
    guest: Guest
    data: bytes = b""
    read_at: float = field(default_factory=time.monotonic)
    rests_until: float = 0.0
    is_fast: bool = True  # its driver's buffer may not last from one sweep to the next
    error: Exception | None = None


class Sweeper:
    """Its thread runs for as long as it has guests."""

    def __init__(self) -> None:
        self._lock, self._nudged = threading.Lock(), threading.Event()
        self._seats: list[_Seat] = []

    def add(self, descriptor: int, guest: Guest) -> None:
        """The descriptor does not block, and stays open until the guest is dismissed."""
        with self._lock:
            if not self._seats:
                threading.Thread(target=self._run, name="ports", daemon=True).start()
            self._seats = [*self._seats, _Seat(descriptor, guest)]

    def nudge(self) -> None:
        """Sweep now."""
        self._nudged.set()

    def _run(self) -> None:
        read = _reader()
        seats: list[_Seat] = []
        for turn in itertools.count():
            with self._lock:
                if seats is not self._seats:
                    seats = self._seats
                    count = min(-(-len(seats) // _GROUP_PORTS), _MOST_GROUPS)
                    groups = [_Ports(seats[first::count], read) for first in range(count)]
                    extra = sum(seat.guest.weight - 1 for seat in seats)
            due = groups if self._nudged.is_set() else [groups[turn % count]]
            self._nudged.clear()
            pause_s = period_s(extra)
            next_sweep = time.monotonic() + pause_s / count
            leaving = {seat for ports in due for seat in self._sweep(ports, pause_s)}
            with self._lock:
                if leaving:
                    self._seats = [seat for seat in self._seats if seat not in leaving]
                is_last = not self._seats
            for seat in leaving:
                with suppress(RuntimeError):  # no thread is left for it, and the daemon reports its silence
                    seat.guest.dismissed(seat.error)
            if is_last:
                return
            fast = _Ports([seat for seat in seats if seat.is_fast and seat not in leaving], read)
            fast.fetch()
            while fast.seats and next_sweep - time.monotonic() > SHORTEST_S:
                if self._nudged.wait(SHORTEST_S):
                    break
                fast.fetch()
            self._nudged.wait(next_sweep - time.monotonic())

    def _sweep(self, ports: "_Ports", pause_s: float) -> set[_Seat]:
        leaving = set()
        fetched_at = now = ports.fetch()
        # A sweep that comes late finds more in every port.
        passed_s, ports.swept_at = max(now - ports.swept_at, pause_s), now
        flood_bytes = min(_FLOOD_BYTES_PER_S * passed_s, _MOST_BYTES)
        fast_bytes = DRIVER_BUFFER_BYTES * min(passed_s / pause_s, _LATE)
        for seat in ports.seats:
            data, seat.data, began = seat.data, b"", now
            is_flood = len(data) >= flood_bytes
            try:
                if not seat.guest.swept(data, seat.read_at if data else now, is_flood) or seat.error:
                    leaving.add(seat)
            except Exception as error:  # one port's fault must not end the reading of all
                seat.error = error
                leaving.add(seat)
            now = time.monotonic()
            if data:
                seat.is_fast = len(data) > fast_bytes
            if seat.guest.is_full(now):
                seat.rests_until = now + 2 * pause_s
            elif is_flood:
                rest_s = max(len(data) / _FLOOD_BYTES_PER_S - pause_s, _FLOOD_REST * (now - began))
                seat.rests_until = now + min(rest_s, 1.0)
            if now - fetched_at > pause_s:  # decoding is slow, and the drivers' buffers must not run over
                fetched_at = now = ports.fetch()
        for wake in {seat.guest.wake for seat in ports.seats}:
            wake.set()  # only now, so that the daemon judges all channels in one batch
        return leaving


class _Ports:
    def __init__(self, seats: Sequence[_Seat], read: Callable[[int], bytes]) -> None:
        self.seats, self._read, self.swept_at = seats, read, 0.0
        self._by_descriptor = {seat.descriptor: seat for seat in seats}
        self._poll = select.poll()  # select() ends at descriptor 1023
        for seat in seats:
            self._poll.register(seat.descriptor, select.POLLIN)

    def fetch(self) -> float:
        """Move what has arrived to the seats. Returns the time."""
        now = time.monotonic()
        for descriptor, _ in self._poll.poll(0):
            seat = self._by_descriptor[descriptor]
            if seat.rests_until > now or len(seat.data) >= _MOST_BYTES:
                continue
            try:
                if not (part := self._read(descriptor)):
                    raise EOFError
                seat.data += part
                while len(part) == _TTY_READ_BYTES and len(seat.data) < _MOST_BYTES:
                    seat.data += (part := self._read(descriptor))
            except BlockingIOError:
                pass
            except (OSError, EOFError) as error:
                seat.error = error
            seat.read_at = now = time.monotonic()
        return now


def _reader() -> Callable[[int], bytes]:
    """As `os.read`, but it keeps the GIL: to win that back from a busy thread takes 5 ms, for each port."""
    c_read = ctypes.PyDLL(None, use_errno=True).read
    c_read.restype = ctypes.c_ssize_t
    buffer, size = ctypes.create_string_buffer(_TTY_READ_BYTES), ctypes.c_size_t(_TTY_READ_BYTES)
    view = memoryview(buffer)

    def read(descriptor: int) -> bytes:
        if (count := c_read(descriptor, buffer, size)) < 0:
            code = errno.EAGAIN if ctypes.get_errno() == errno.EINTR else ctypes.get_errno()
            raise OSError(code, os.strerror(code))
        return view[:count].tobytes()

    return read


SWEEPER = Sweeper()
