"""Events as JSON, one a line."""

import json

import msgspec

from ccqnet.edge_runtime.common.events import Event
from ccqnet.edge_runtime.sinks.log_file import LogFileSink


class JsonlSink(LogFileSink):
    line_start = b'{"schema":'

    def line(self, event: Event) -> bytes:
        # ASCII, with escapes for the rest: no reader's code page or idea of a line end can change it.
        return json.dumps(msgspec.to_builtins(event), separators=(",", ":")).encode() + b"\n"
