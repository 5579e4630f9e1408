"""Events as a table, for historians and spreadsheets."""

import codecs
import csv
import io
import re

from ccqnet.edge_runtime.common.events import EVENT_SCHEMA, Event
from ccqnet.edge_runtime.sinks.log_file import LogFileSink
from ccqnet.printable import printable

# Fixed, so that a field added to events does not shift the columns of a log that is being appended to.
COLUMNS = (
    *("schema", "id", "sequence", "time", "channel", "event", "kind", "severity"),
    *("label", "confidence", "model", "message", "user", "recording"),
)
# Where a spreadsheet would see a formula: in some languages it starts a cell at every semicolon.
_FORMULA = re.compile(r'(?:^|(?<=;))(?=[\s"]*[=+\-@])')


class CsvSink(LogFileSink):
    # Without the byte-order mark, Excel takes UTF-8 for the local code page.
    header = codecs.BOM_UTF8 + ",".join(COLUMNS).encode() + b"\r\n"
    line_start = f'{EVENT_SCHEMA},"'.encode()

    def recognises(self, start: bytes) -> bool:
        first_line = start.removeprefix(codecs.BOM_UTF8).partition(b"\n")[0].strip(b"\r\0")
        return self.header.startswith(start) or ",".join(COLUMNS).encode() == first_line

    def line(self, event: Event) -> bytes:
        values = (getattr(event, column) for column in COLUMNS)
        row = io.StringIO()
        csv.writer(row, quoting=csv.QUOTE_NONNUMERIC).writerow(
            _FORMULA.sub("'", printable(value)) if isinstance(value, str) else value for value in values
        )
        return row.getvalue().encode()
