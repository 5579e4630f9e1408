"""Acting on alarms while no daemon runs. The sinks get the events when it next starts."""

from collections.abc import Iterator
from contextlib import contextmanager

from ccqnet.edge_runtime.alarms.bearing import BearingAlarms, Renewal
from ccqnet.edge_runtime.alarms.channel import ChannelAlarms
from ccqnet.edge_runtime.alarms.panel import Panel
from ccqnet.edge_runtime.daemon.config import Config
from ccqnet.edge_runtime.daemon.renewals import mark_baselines, renew
from ccqnet.edge_runtime.health import HealthStore
from ccqnet.edge_runtime.journal.file import JournalError, claim
from ccqnet.edge_runtime.journal.journal import Journal


@contextmanager
def stored_alarms(config: Config) -> Iterator[Panel]:
    with claim(config.state_dir, wait_s=1.0):
        journal = Journal(config.journal, config.state_dir)
        lives = HealthStore(config.state_dir)
        stored, commit = journal.stored_alarms, journal.append
        bearings = {
            name: BearingAlarms(name, axes, source.alarms, stored, commit)
            for source in config.sources
            for name, axes in source.bearings.items()
        }
        channels = {
            axis: ChannelAlarms(axis, bearing.settings, stored, commit, bearing=bearing)
            for bearing in bearings.values()
            for axis in bearing.axes
        }

        def carry_out(renewal: Renewal) -> None:
            bearing = bearings[renewal.bearing]
            tracker = lives.tracker(bearing.name, bearing.axes)
            mark_baselines(config, renewal)
            renew(renewal, bearing, tracker)

        try:
            yield Panel(channels, {}, carry_out)
        finally:
            lives.close()
            trouble = journal.close() or lives.trouble
        if trouble:
            raise JournalError(trouble)
