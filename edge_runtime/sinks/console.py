"""Events for a person to read, on standard output."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress

from ccqnet.edge_runtime.common.events import Event
from ccqnet.edge_runtime.sinks.base import Sink
from ccqnet.printable import printable


def describe(event: Event) -> str:
    subject = f"{event.channel}: " if event.channel else ""
    return printable(f"{event.time}  {subject}{event.kind} {event.event} ({event.severity}). {event.message}")


class ConsoleSink(Sink):
    def deliver(self, events: Sequence[Event]) -> None:
        text = "".join(describe(event) + os.linesep for event in events)
        with suppress(OSError):  # a reader that has gone is no reason to stop monitoring
            data = text.encode(sys.stdout.encoding, "backslashreplace")
            # Past the buffer: to block in it, on a pipe that nobody reads, would keep the process alive.
            output = getattr(sys.stdout.buffer, "raw", sys.stdout.buffer)
            while data:
                data = data[output.write(data) or len(data) :]
