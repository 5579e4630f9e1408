"""The monitoring daemon: sources, pipeline, health, alarms, journal, sinks."""

import logging
import threading
import time
from collections import deque
from contextlib import ExitStack
from pathlib import Path

from ccqnet.bearing import Defect
from ccqnet.block import Block, Samples
from ccqnet.edge_runtime.alarms.alarm import clear_orphans
from ccqnet.edge_runtime.alarms.bearing import Renewal
from ccqnet.edge_runtime.alarms.panel import Panel
from ccqnet.edge_runtime.alarms.saved_signals import SignalStore
from ccqnet.edge_runtime.common.chores import Chores
from ccqnet.edge_runtime.common.events import Event, Notice, rfc3339
from ccqnet.edge_runtime.common.notices import Throttle
from ccqnet.edge_runtime.common.settings import Settings
from ccqnet.edge_runtime.common.status import AlarmStatus, ChannelStatus
from ccqnet.edge_runtime.daemon.bearing import HISTORY_S, MonitoredBearing
from ccqnet.edge_runtime.daemon.channel import MonitoredChannel
from ccqnet.edge_runtime.daemon.config import Config, SourceConfig
from ccqnet.edge_runtime.daemon.loading import build_assessor, load_classifiers
from ccqnet.edge_runtime.daemon.renewals import Renewals, renew
from ccqnet.edge_runtime.daemon.request_thread import RequestThread
from ccqnet.edge_runtime.daemon.systemd import Systemd
from ccqnet.edge_runtime.daemon.troubles import DELAY_S as TROUBLE_DELAY_S
from ccqnet.edge_runtime.daemon.troubles import ClockWatch, Troubles
from ccqnet.edge_runtime.health import HealthStore, History
from ccqnet.edge_runtime.health.life import Change
from ccqnet.edge_runtime.health.trends import Trends
from ccqnet.edge_runtime.journal.file import claim
from ccqnet.edge_runtime.journal.journal import RECENT_EVENTS, Journal
from ccqnet.edge_runtime.judges.baseline.judge import BaselineJudge
from ccqnet.edge_runtime.judges.classifier import Classifier
from ccqnet.edge_runtime.judges.contract import pick
from ccqnet.edge_runtime.judges.diagnosis import DiagnosisSettings
from ccqnet.edge_runtime.pipeline.assessment import Assessor
from ccqnet.edge_runtime.pipeline.pipeline import Pipeline
from ccqnet.edge_runtime.sinks import sink_class
from ccqnet.edge_runtime.sinks.base import Sink, SinkContext
from ccqnet.edge_runtime.sinks.delivery import Delivery, drain_deliveries, finish_deliveries, open_deliveries
from ccqnet.edge_runtime.sources import source_class
from ccqnet.edge_runtime.sources.acquisition import Acquisition
from ccqnet.edge_runtime.windows.vibration import MachineClass
from ccqnet.errors import RecordingError

log = logging.getLogger(__name__)

# The pace of everything that signal does not drive: timers, statuses, the watchdog, requests.
TICK_S = 0.2
# Live sources wake the loop one by one. A shortest time for a turn lets their blocks gather into one batch.
_TURN_S_PER_SOURCE, _MOST_TURN_S = 0.0005, 0.025
# After a stall, a turn leaves the remaining sources to the next: memory stays small, and timers run on.
_TURN_SAMPLES = 2**20
# Live signal that has waited this long is dropped, and reported as an overload.
_LONGEST_LAG_S = 5.0
# A diagnosed channel costs more for each run of windows, and its findings take seconds anyway.
_DIAGNOSED_WEIGHT = 1.6
_VELOCITIES_TOGETHER = 12
_STALLED_S = 10.0
_STARTING_S = 60.0


class Daemon:
    """Making one loads the models and claims the state folder; `run` does the rest, once.

    Every other method may be called from any thread.
    """

    def __init__(self, config: Config) -> None:
        self.config = config
        self.channels, self.saved_after_s = config.channels, config.recordings.after_s
        self._wake = threading.Event()
        self._pipeline = Pipeline(config.hop)
        self._recordings = SignalStore(config.recordings, config.state_dir)
        self._channels: dict[str, MonitoredChannel] = {}
        self._bearings: dict[str, MonitoredBearing] = {}
        self._assessors: dict[str, Assessor] = {}
        self._lives, self._renewals = HealthStore(config.state_dir), Renewals(config)
        self.trends = Trends(config.state_dir, config.channels, watched=config.page is not None)
        self._unsaved_lives: str | None = None
        # Each source that has not ended, with its channels in the order of `Block.channel`.
        self._sources: dict[Acquisition, list[MonitoredChannel]] = {}
        self._throttle, self._clock, self._systemd = Throttle(), ClockWatch(), Systemd()
        self._unserved: deque[Acquisition] = deque()
        self._chores = Chores()
        self._stopping = False
        self._made_at = time.monotonic()
        self._ticked_at: float | None = None

        classifiers = load_classifiers(config)
        with ExitStack() as held:
            held.enter_context(claim(config.state_dir, wait_s=1.0))
            self._journal = Journal(config.journal, config.state_dir)
            held.callback(self._close_journal)
            held.callback(self._lives.close)
            for source in config.sources:
                self._add_source(source, classifiers[source.settings.name])
            self.controls = Panel(
                {name: channel.alarms for name, channel in self._channels.items()},
                {name: c.shaft.set_speed for name, c in self._channels.items() if c.takes_speed},
                self._renewals.ask,
            )
            self.sink_context = SinkContext(config.channels, self.controls, config.state_dir, self.statuses)
            self._deliveries = [
                Delivery(sink_class(sink.type)(sink, self.sink_context), self._journal, self.statuses)
                for sink in config.sinks
            ]
            self._troubles = Troubles(self._journal, self._deliveries)
            self._requests = RequestThread(config, self._channels.values(), self.controls, self._journal)
            self._held = held.pop_all()

    def _add_source(self, source: SourceConfig, classifier: Classifier | None) -> None:
        backend = source_class(source.settings.type)(source.settings)
        weight = _DIAGNOSED_WEIGHT if pick(source.assessment, DiagnosisSettings).enabled else 1.0
        acquisition = Acquisition(backend, self._wake, buffer_s=_LONGEST_LAG_S, weight=weight)
        chores = self._chores if backend.live else None
        bearing_of: dict[str, MonitoredBearing] = {}
        for name, axes in source.bearings.items():
            bearing = MonitoredBearing(name, axes, source, self._journal, self._recordings, self._lives)
            self._bearings[name] = bearing
            bearing_of |= dict.fromkeys(axes, bearing)
        for name in source.channels.values():
            self._assessors[name] = assessor = build_assessor(self.config, source, name, classifier, chores)
            self._channels[name] = channel = MonitoredChannel(
                name,
                source,
                acquisition,
                assessor.shaft,
                self._journal,
                bearing_of[name],
                self._throttle,
                self.config.hop,
            )
            channel.use(classifier)
            self._sources.setdefault(acquisition, []).append(channel)
            self._pipeline.add(assessor)

    def attach(self, sink: Sink) -> None:
        """Before `run`: add a sink that needs only the events of this run, such as a screen."""
        self._deliveries.append(Delivery(sink, self._journal, self.statuses, durable=False))

    def run(self) -> None:
        """Monitor until `stop` is called or every source has ended."""
        with self._held as held:
            self._start(held)
            live = all(acquisition.source.live for acquisition in self._sources)
            shortest_turn_s = (
                min(_TURN_S_PER_SOURCE * (len(self._sources) - 1), _MOST_TURN_S) if live else 0.0
            )
            while self._sources and not self._stopping:
                self._wake.wait(TICK_S)
                self._wake.clear()
                began = time.monotonic()
                self._turn()
                self._chores.work(self._wake.is_set)
                if self._unserved:
                    self._wake.set()
                elif (left_s := began + shortest_turn_s - time.monotonic()) > 0:
                    time.sleep(left_s)
            self._stop_sources()
            self._unserved = deque(self._sources)
            self._turn()
            while self._unserved:
                self._turn()

    def _turn(self) -> None:
        self._chores.begin_turn()

        # Sources to pipeline.
        notices: list[tuple[MonitoredChannel, Notice]] = []
        ended, room = [], _TURN_SAMPLES
        self._unserved = self._unserved or deque(self._sources)
        while self._unserved and room > 0:
            acquisition = self._unserved.popleft()
            channels = self._sources[acquisition]
            for item in acquisition.drain():
                if isinstance(item, Notice):
                    notices += [(channel, item) for channel in channels]
                elif item.channel < len(channels):
                    self._feed(channels[item.channel], item)
                    room -= len(item.samples)
                else:
                    for channel in channels:
                        channel.shaft.feed_tachometer(item)
            if acquisition.finished:
                ended.append(acquisition)
                for channel in channels:
                    self._pipeline.finish(channel.name)

        # Windows, signal checks and judges, for all channels at once.
        verdicts = self._pipeline.step()

        # Health and alarms. Their events go to the journal, whose thread commits them and wakes the sinks.
        now = time.monotonic()
        with self.controls.lock:
            for latest in verdicts:
                channel = self._channels[latest.channel]
                channel.weigh(latest, now)
                if not channel.acquisition.is_swept:
                    channel.acquisition.wake_at_s = self._pipeline.next_end_s(channel.name)
            for channel, notice in notices:
                channel.note(notice)
            self._requests.apply_reload(self._pipeline)
            self._renewals.apply(self._renew)
            if ended or self._stopping or now - (self._ticked_at or 0.0) >= TICK_S:
                self._tick(now)
        for acquisition in ended:
            self._end_source(acquisition)

    def _feed(self, channel: MonitoredChannel, block: Block) -> None:
        channel.receive(block)
        try:
            self._pipeline.feed(channel.name, block)
        except RecordingError as error:
            # At the start this is a mistake in the config. Later, one sensor must not end the watch on all.
            starting = not channel.verdict_count and time.monotonic() - self._made_at < _STARTING_S
            if starting or not channel.acquisition.source.live:
                raise
            channel.refusal = f"{error}."

    def _renew(self, renewal: Renewal) -> None:
        bearing = self._bearings[renewal.bearing]
        renew(renewal, bearing.alarms, bearing.tracker)
        self._lives.tick()
        for axis in bearing.alarms.axes:
            self._assessors[axis].renew(keep=renewal.keeps_normal)

    def _tick(self, now: float) -> None:
        step_s, self._ticked_at = now - (self._ticked_at or now), now
        for channel in self._channels.values():
            channel.tick(now, step_s)
            for notice in self._pipeline.take_notices(channel.name):
                channel.note(notice)
        self._lives.tick()
        self._own_notices(now)
        self._troubles.update(step_s)
        for delivery in self._deliveries:
            delivery.offer_status()
        self._systemd.feed_watchdog(now)

    def _own_notices(self, now: float, *, last: bool = False) -> None:
        notices = self._clock.take_notices() + self._recordings.take_notices()
        if (trouble := self._lives.trouble) and not self._unsaved_lives:
            notices.append(Notice(kind="storage_fault", message=trouble))
        self._unsaved_lives = trouble
        for notice in notices:
            self._journal.append(self._throttle.add("", notice, now))
        if held_back := self._throttle.due(now, everything=last):
            self._journal.append(held_back)

    def _end_source(self, acquisition: Acquisition) -> None:
        channels = self._sources.pop(acquisition)
        for channel in channels:
            channel.bearing.save_captures()
        if acquisition.error:
            raise acquisition.error
        if not self._stopping and not channels[0].verdict_count:
            raise RecordingError(
                f"{acquisition.source.settings.name}: the recording is shorter than one window, or gaps "
                f"break every window, in its {channels[0].history.end_s:.3g} s; give a longer one"
            )

    def _start(self, held: ExitStack) -> None:
        """Everything that is started here is stopped by `held`, in the opposite order."""
        self._log_start()
        watched = {key for channel in self._channels.values() for key in channel.watched_alarms()}
        clear_orphans(self._journal.stored_alarms.values(), watched, self._journal.append)
        # A main loop that is stuck may hold the lock that statuses need.
        self.trends.start(lambda: self._unhurried_statuses() if self.turning else ())
        held.callback(self.trends.stop)
        if self.config.page is not None:
            from ccqnet.edge_runtime.page.serving import serve_page

            held.enter_context(serve_page(self, self.config.page, self.config.state_dir))
        held.callback(finish_deliveries, self._deliveries, lambda: self._stopping)
        self._journal.wait_until_saved()  # a new sink's cursor
        open_deliveries(self._deliveries)
        self._recordings.start()
        held.callback(self._flush)
        held.callback(self._stop_sources)
        for acquisition in self._sources:
            acquisition.start()
        self._requests.start()
        held.callback(self._requests.stop)
        held.callback(self._systemd.notify, "STOPPING=1")
        self._systemd.notify("READY=1")
        names = list(self._channels)
        log.info(f"monitoring {', '.join(names) if len(names) <= 8 else f'{len(names)} channels'}")

    def _log_start(self) -> None:
        for classifier in {channel.classifier for channel in self._channels.values()}:
            if classifier and (caveat := classifier.caveat()):
                log.warning(caveat)
        for status in self.statuses():
            for alarm in status.alarms:
                if alarm.active and status.channel in (alarm.channel, status.axes[0]):
                    log.info(
                        f"{alarm.channel}: {alarm.kind} stands since {alarm.since}, and is not raised again"
                    )

    def _stop_sources(self) -> None:
        for wait in (False, True):
            for acquisition in self._sources:
                acquisition.stop(wait=wait)

    def _flush(self) -> None:
        """Save and deliver what is left, and tell the sinks that work of any that does not."""
        with self.controls.lock:
            for bearing in self._bearings.values():
                bearing.save_captures()
        self._recordings.close(_STALLED_S)
        self._own_notices(time.monotonic(), last=True)
        self._journal.wait_until_saved()
        drain_deliveries(self._deliveries, lambda: self._stopping)
        if self._journal.trouble or any(self.backlogs().values()):
            with self.controls.lock:
                self._troubles.update(TROUBLE_DELAY_S)

    def _close_journal(self) -> None:
        if trouble := self._journal.close():
            log.warning(f"the latest events are not in the journal: {trouble}")

    def stop(self) -> None:
        """Takes no lock, so a signal handler may call it."""
        self._stopping = True

    def reload(self) -> None:
        """Read the config's models again. A "model" event tells the outcome. Safe in a signal handler."""
        self._requests.reload_wanted = True

    @property
    def turning(self) -> bool:
        """Whether the main loop has gone round lately."""
        return self._ticked_at is not None and time.monotonic() - self._ticked_at < _STALLED_S

    def statuses(self) -> tuple[ChannelStatus, ...]:
        """In the order of the config. Built on the caller's thread, so they cost nothing unless asked for."""
        now, stamp = time.monotonic(), rfc3339(time.time())
        vibrations = {channel: channel.vibration(now) for channel in self._channels.values()}
        with self.controls.lock:
            return tuple(channel.status(now, stamp, vibration) for channel, vibration in vibrations.items())

    def _unhurried_statuses(self) -> tuple[ChannelStatus, ...]:
        """The velocities of a whole hall at once would hold up its verdicts."""
        for number, channel in enumerate(self._channels.values(), 1):
            if not self._stopping:
                channel.vibration(time.monotonic())
                if number % _VELOCITIES_TOGETHER == 0:
                    time.sleep(_VELOCITIES_TOGETHER * min(0.002, 0.4 / len(self._channels)))
        return self.statuses()

    def troubles(self) -> tuple[AlarmStatus, ...]:
        """The daemon's own standing faults: of its sinks and its disk."""
        with self.controls.lock:
            return self._troubles.statuses()

    def backlogs(self) -> dict[str, int]:
        """By sink, how many events it has yet to take."""
        return {delivery.name: delivery.backlog for delivery in self._deliveries if delivery.durable}

    def signal(self, channel: str, seconds: float = HISTORY_S) -> Block | None:
        """A copy of the latest raw signal, with no gap in it. None before the first sample."""
        return self._channels[channel].history.latest(seconds)

    def defect_hz(self, channel: str) -> dict[Defect, float]:
        """Where the bearing's defects would strike. Empty unless the bearing and its speed are known."""
        return self._channels[channel].defect_hz()

    def baseline_bands(self, channel: str, bands_db: Samples) -> tuple[list[float], list[float]] | None:
        """The edges and levels of the baseline's bands, in its state that is most like these levels."""
        judge = self._assessors[channel].judges.get("baseline")
        return judge.nearest_bands(bands_db) if isinstance(judge, BaselineJudge) else None

    def settings(self, channel: str) -> tuple[MachineClass | None, tuple[Settings, ...]]:
        """What the channel is judged by."""
        source = self._channels[channel].source
        return source.machine_class, (*source.assessment, source.alarms)

    def axes(self, name: str) -> tuple[str, ...]:
        """The channels of that bearing, or of that channel's. Empty for a name that is neither."""
        bearing = self._channels[name].bearing if name in self._channels else self._bearings.get(name)
        return bearing.alarms.axes if bearing else ()

    def history(self, channel: str) -> History:
        """Its bearing's present life."""
        return self._channels[channel].bearing.tracker.history()

    def changes(self, channel: str) -> list[Change]:
        """Of its bearing's stage, and the renewals, through all lives."""
        return list(self._channels[channel].bearing.tracker.life.changes)

    def recent_events(self, count: int = RECENT_EVENTS) -> list[Event]:
        """Oldest first, with those of earlier runs."""
        return self._journal.recent(count)

    def recordings(self) -> list[Path]:
        """The saved signals of alarms, newest first. An event's `recording` is one of these paths."""
        return self._recordings.saved()
