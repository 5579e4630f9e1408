"""Keeps one source read, whatever happens before or behind it.

It has a thread of its own, except while its port is swept along with many others.
"""

import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from ccqnet.block import Block
from ccqnet.edge_runtime.common.events import Notice
from ccqnet.edge_runtime.common.status import LinkHealth
from ccqnet.edge_runtime.sources.base import DeviceSettings, Source, Sweepable
from ccqnet.edge_runtime.sources.buffer import LONGEST_WAIT_S, BlockBuffer
from ccqnet.edge_runtime.sources.clock import SampleClock
from ccqnet.edge_runtime.sources.pacing import DRIVER_BUFFER_BYTES
from ccqnet.edge_runtime.sources.sweep import FASTEST_BYTES_PER_S, SWEEPER
from ccqnet.edge_runtime.sources.true_rate import TrueRate
from ccqnet.errors import CcqnetError, SourceError

log = logging.getLogger(__name__)

_FIRST_RETRY_S = 0.1
_LONGEST_RETRY_S = 2.0
# A silent port is left open at first: opening it again can reset the board, and loses what is on its way.
_TIMEOUTS_BEFORE_REOPENING = 5


@dataclass(slots=True)
class _Position:
    """Where a channel's last block ended."""

    rate_hz: float
    end: int
    shift: int = 0  # our index less the source's
    arrived: float = 0.0
    reopened: bool = False
    interrupted: bool = False


class Acquisition:
    """`wake` is set when there is something to drain, and when the source has ended."""

    def __init__(
        self, source: Source, wake: threading.Event, *, buffer_s: float = LONGEST_WAIT_S, weight: float = 1.0
    ) -> None:
        """Among many ports, a greater `weight` makes the sweeps rarer."""
        self.source, self.weight = source, weight
        self.error: CcqnetError | None = None  # what ended the source for good, such as a damaged recording
        # The channel's time at which its next window ends. Live samples before it wake nobody.
        self.wake_at_s = 0.0
        source.missing_s = self._missing_s
        settings = source.settings
        self._wait = isinstance(settings, DeviceSettings) and settings.wait
        self._timeout_s = settings.timeout_s if isinstance(settings, DeviceSettings) else math.inf
        self.wake = wake
        channels = len(settings.channel_names())
        self._buffer = BlockBuffer(live=source.live, channels=channels, longest_wait_s=buffer_s)
        self.is_full: Callable[[float], bool] = self._buffer.is_full
        self._clock = SampleClock()
        self._positions: dict[int, _Position] = {}
        checks_rate = source.could_sample_at(1.0)
        self._true_rate = TrueRate(source.could_sample_at, source.explain_rate) if checks_rate else None
        self._stopping, self._left = threading.Event(), threading.Event()
        self._swept: Sweepable | None = None
        self._heard = 0.0
        self._is_started = self._is_open = self._ended = self._rate_is_off = False
        self._trouble: str | None = None  # why the link is down
        self._retry_s = _FIRST_RETRY_S
        self._lost_samples = self._reconnects = 0

    def start(self) -> None:
        try:
            self._open()
        except CcqnetError as error:
            if not (self._wait and isinstance(error, SourceError)):
                raise type(error)(f"{self.source.settings.name}: {error}") from error
            self._link_down(str(error).replace(", or set wait = true", "") + "; waiting for it")
        self._is_started = True
        if self._is_open and (port := self.source.sweepable()):
            self._join_sweep(port)
        else:
            self._start_thread(None)

    def _join_sweep(self, port: Sweepable) -> None:
        self._swept, self._heard = port, time.monotonic()
        SWEEPER.add(port.descriptor, self)

    def _start_thread(self, failure: Exception | None) -> None:
        name = f"source {self.source.settings.name}"
        threading.Thread(target=self._run, args=(failure,), name=name, daemon=True).start()

    def stop(self, *, wait: bool = True) -> None:
        """To stop many at once, call each without `wait` first. What is buffered can still be drained."""
        self._stopping.set()
        self._buffer.drained.set()
        if wait and self._is_started:
            if self._swept:
                SWEEPER.nudge()
            self._left.wait(5)

    def drain(self) -> list[Block | Notice]:
        return self._buffer.take()

    @property
    def is_swept(self) -> bool:
        """Then it has no use for `wake_at_s`."""
        return self._swept is not None

    @property
    def finished(self) -> bool:
        """The source has ended, and all that it gave has been drained."""
        return self._ended and self._buffer.is_empty

    @property
    def _meter(self) -> SampleClock:
        return self._true_rate.clock if self._true_rate else self._clock

    def health(self) -> LinkHealth:
        position, speed = self._positions.get(0), self._meter.speed
        return LinkHealth(
            connected=self._is_open and self._trouble is None,
            rate_hz=position.rate_hz if position else None,
            measured_rate_hz=position.rate_hz * speed if position and speed else None,
            lost_samples=self._lost_samples,
            dropped_samples=self._buffer.dropped_samples,
            damaged_frames=self.source.damaged_frames,
            reconnects=self._reconnects,
        )

    def _run(self, failure: Exception | None) -> None:
        port = None
        try:
            while not self._stopping.is_set():
                try:
                    if failure:
                        raise failure
                    if not self._is_open:
                        self._open()
                    port = self._read_on()
                    return
                except Exception as error:
                    failure = None
                    self._close()
                    if not self._survive(error):
                        return
                self._stopping.wait(self._retry_s)
                self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)
        finally:
            if port:
                self._join_sweep(port)
            else:
                self._end()

    def _end(self) -> None:
        self._close()
        self._ended = True
        self._left.set()
        self.wake.set()

    def _open(self) -> None:
        try:
            self.source.open()
        except BaseException:
            self._close()
            raise
        self._is_open = True
        for position in self._positions.values():
            position.reopened = True

    def _close(self) -> None:
        self._release_held()
        self._is_open = False
        with suppress(Exception):  # a device that is gone often fails to close too
            self.source.close()

    def _survive(self, error: Exception) -> bool:
        """Report a failure, and say whether opening the source again could mend it."""
        message = str(error) if isinstance(error, CcqnetError) else f"the source failed ({error!r})"
        self._link_down(message)
        if self.source.live and (isinstance(error, SourceError) or not isinstance(error, CcqnetError)):
            return True
        self.error = SourceError(f"{self.source.settings.name}: {message}")
        return False

    def _read_on(self) -> Sweepable | None:
        """Return at the end of the source, when told to stop, or with a port that is better swept."""
        self._heard = now = time.monotonic()
        while not self._stopping.is_set():
            if port := self.source.sweepable():
                return port
            if self._buffer.is_full(now):
                self._buffer.drained.wait(0.2)
                self._heard = now = time.monotonic()
                continue
            items = self.source.read()
            if items is None:
                break
            now = time.monotonic()
            self._take(items, now)
        return None

    def swept(self, data: bytes, now: float, is_flood: bool) -> bool:
        port = self._swept
        assert port is not None
        if is_flood and self._true_rate:
            self._true_rate.held_up()
        if data or not self._buffer.is_full(now):
            self._take(port.decode(data), now)
        else:
            self._heard = now
        is_too_fast = len(data) > DRIVER_BUFFER_BYTES and port.bytes_per_s > FASTEST_BYTES_PER_S
        return not is_too_fast and not self._stopping.is_set()

    def dismissed(self, error: Exception | None) -> None:
        port, self._swept = self._swept, None
        if self._stopping.is_set():  # hundreds stop at once, and a thread for each would take seconds
            self._end()
        else:
            self._start_thread(port.lost(error) if port and isinstance(error, OSError | EOFError) else error)

    def _take(self, items: list[Block | Notice], now: float) -> None:
        """The outcome of a read."""
        if self._true_rate:
            for passed, arrived in self._true_rate.check(items, now):
                self._deliver(passed, arrived, now)
        elif items:
            self._deliver(items, now, now)
        for item in items:
            if isinstance(item, Block) and len(item.samples):
                self._heard = now
                return
        if self.source.is_settling:
            self._heard = now
        elif now - self._heard > self._timeout_s and self._trouble is None:
            self._release_held()
            self._link_down(f"no samples for {self._timeout_s:g} s: {self.source.explain_silence()}")
        elif now - self._heard > self._timeout_s * _TIMEOUTS_BEFORE_REOPENING:
            raise SourceError(f"no samples: {self.source.explain_silence()}")

    def _release_held(self) -> None:
        if self._true_rate:
            for items, arrived in self._true_rate.restart():
                self._deliver(items, arrived, time.monotonic())

    def _deliver(self, items: list[Block | Notice], arrived: float, now: float) -> None:
        ready: list[Block | Notice] = []
        any_samples = False
        for item in items:
            if isinstance(item, Notice):
                if item.kind == "data_gap" and item.lost_samples is None:
                    self._clock.interrupt()
                ready.append(item)
            elif len(item.samples):
                ready.append(self._place(item, arrived))
                any_samples = True
        if any_samples and self._trouble is not None:
            self._trouble, self._retry_s = None, _FIRST_RETRY_S
            ready.insert(0, Notice(kind="link_lost", event="cleared", message="samples are arriving again"))
        if any_samples and self._meter.is_off != self._rate_is_off:
            self._rate_is_off = not self._rate_is_off
            ready += [self._rate_warning()] if self._rate_is_off else []
        self._put(ready, now)

    def _place(self, block: Block, now: float) -> Block:
        """Give a block its place in the channel's unbroken count, and its time."""
        count, rate_hz = len(block.samples), block.rate_hz
        position, clock = self._positions.get(block.channel), self._clock
        if position is None:
            position = self._positions[block.channel] = _Position(rate_hz, block.first_index)
        index, gap = block.first_index + position.shift, block.gap
        if index != position.end or rate_hz != position.rate_hz or position.reopened or position.interrupted:
            index, gap = self._resume(block, position, now), True
            clock = self._clock
        position.end, position.arrived = index + count, now
        if self.source.live:
            if block.channel == 0 or clock.anchor is None:
                (clock.follow if self._true_rate else clock.observe)(position.end / rate_hz, now)
        elif clock.anchor is None:
            clock.anchor = now
        start_utc = time.time() - time.monotonic() + (clock.anchor or 0.0) + index / rate_hz
        return Block(
            block.samples, rate_hz, index, gap, block.unit, block.full_scale, block.channel, start_utc
        )

    def _resume(self, block: Block, position: _Position, now: float) -> int:
        """The index of a block that does not continue the last one."""
        count, rate_hz, index = len(block.samples), block.rate_hz, block.first_index + position.shift
        new_rate = rate_hz != position.rate_hz
        # A source whose own count ran on through the outage knows its cost. Otherwise the clock tells.
        if new_rate or index < position.end or (position.reopened and not block.first_index):
            position.end = max(position.end, math.ceil(position.end * rate_hz / position.rate_hz))
            index = position.end + max(0, round((now - position.arrived) * rate_hz) - count)
            position.shift, position.interrupted = index - block.first_index, True
        if block.channel == 0:
            self._lost_samples += 0 if new_rate and not position.reopened else index - position.end
            self._reconnects += position.reopened
            if new_rate:
                self._clock = SampleClock()
            elif position.interrupted:
                self._clock.interrupt()
        position.rate_hz, position.reopened, position.interrupted = rate_hz, False, False
        return index

    def _rate_warning(self) -> Notice:
        stated_hz, speed = self._positions[0].rate_hz, self._meter.speed or 1.0
        return Notice(
            kind="source_warning",
            message=f"the measured sample rate is {stated_hz * speed:.0f} Hz, {abs(speed - 1):.1%} "
            f"{'above' if speed > 1 else 'below'} the stated {stated_hz:g} Hz: "
            f"{self.source.explain_rate(stated_hz * speed)}",
        )

    def _link_down(self, message: str) -> None:
        if self._trouble is None:
            self._put([Notice(kind="link_lost", event="raised", message=message)], time.monotonic())
        elif message != self._trouble and self._retry_s == _LONGEST_RETRY_S:
            log.warning("%s: %s", self.source.settings.name, message)
        else:
            return
        self._trouble = message
        for position in self._positions.values():
            position.interrupted = True

    def _put(self, items: list[Block | Notice], now: float) -> None:
        self._buffer.put(items, now, self._clock.due)
        if not self._swept and not self.wake.is_set() and any(map(self._is_urgent, items)):
            self.wake.set()

    def _missing_s(self) -> float:
        position = self._positions.get(0)
        return self.wake_at_s - position.end / position.rate_hz if position else 0.0

    def _is_urgent(self, item: Block | Notice) -> bool:
        if isinstance(item, Notice) or not self.source.live:
            return True
        return (item.first_index + len(item.samples) + 0.5) / item.rate_hz >= self.wake_at_s
