"""Acting on alarms while no daemon runs. The sinks get the events when it next starts."""

from collections.abc import Iterator
from contextlib import contextmanager

from ccqnet.edge_runtime.alarms.channel import ChannelAlarms
from ccqnet.edge_runtime.alarms.panel import Panel
from ccqnet.edge_runtime.daemon.config import Config
from ccqnet.edge_runtime.journal.file import JournalError, claim
from ccqnet.edge_runtime.journal.journal import Journal


@contextmanager
def stored_alarms(config: Config) -> Iterator[Panel]:
    with claim(config.state_dir, wait_s=1.0):
        journal = Journal(config.journal, config.state_dir)
        channels = {
            name: ChannelAlarms(name, source.alarms, journal.stored_alarms, journal.append)
            for source in config.sources
            for name in source.channels.values()
        }
        try:
            yield Panel(channels, {})
        finally:
            trouble = journal.close()
        if trouble:
            raise JournalError(trouble)
