"""What the daemon keeps of one channel: how its signal comes, its alarms and its status."""

import math
import time

from msgspec.structs import replace

from ccqnet.bearing import Defect
from ccqnet.block import Block
from ccqnet.card import WINDOW
from ccqnet.edge_runtime.alarms.channel import ChannelAlarms
from ccqnet.edge_runtime.common.events import Notice, sentence
from ccqnet.edge_runtime.common.notices import Throttle
from ccqnet.edge_runtime.common.status import ChannelStatus, Vibration
from ccqnet.edge_runtime.daemon.bearing import MonitoredBearing
from ccqnet.edge_runtime.daemon.config import SourceConfig
from ccqnet.edge_runtime.journal.journal import Journal
from ccqnet.edge_runtime.judges.baseline import BaselineSettings
from ccqnet.edge_runtime.judges.classifier import Classifier
from ccqnet.edge_runtime.judges.contract import pick
from ccqnet.edge_runtime.judges.diagnosis import DiagnosisSettings
from ccqnet.edge_runtime.pipeline.verdicts import Verdicts
from ccqnet.edge_runtime.sources.acquisition import Acquisition
from ccqnet.edge_runtime.sources.base import DeviceSettings
from ccqnet.edge_runtime.windows.shaft import Shaft
from ccqnet.edge_runtime.windows.vibration import measure_vibration, velocity_band

# A verdict older than this, and than two hops, says nothing about the present.
STALE_S = 2.0
_VIBRATION_S = 1.0
# This much signal, and two windows of it, must give a verdict.
_STARVED_S = 5.0
# A source reports its own silence after its timeout. If it has not this much later, its driver hangs.
_HUNG_S = 10.0
_LONGEST_STEP_S = 1.0
# A file at full speed comes seconds at a time. Its stages must still come one by one, each at its own time.
_PART_S = 0.5
_FORGET_EVERY_S = 0.4


class MonitoredChannel:
    def __init__(
        self,
        name: str,
        source: SourceConfig,
        acquisition: Acquisition,
        shaft: Shaft,
        journal: Journal,
        bearing: MonitoredBearing,
        throttle: Throttle,
        hop: int,
    ) -> None:
        self.name, self.source, self.acquisition, self.shaft = name, source, acquisition, shaft
        diagnosis = pick(source.assessment, DiagnosisSettings)
        self.takes_speed = diagnosis.enabled or pick(source.assessment, BaselineSettings).enabled
        self._orders = diagnosis.defect_orders()
        self.classifier: Classifier | None = None
        self.bearing, self.history, self._axis = (
            bearing,
            bearing.signals[name],
            bearing.alarms.axes.index(name),
        )
        self.alarms = ChannelAlarms(
            name,
            source.alarms,
            journal.stored_alarms,
            journal.append,
            bearing.capture,
            self.note,
            bearing.alarms,
        )
        self.verdict_count = 0
        self.refusal: str | None = None  # why the pipeline takes none of its blocks
        self._journal, self._throttle = journal, throttle
        self._judged_at = self._measured_at = -math.inf  # on the monotonic clock
        self._forgot_s = -math.inf
        self._unjudged_s = self._silent_s = self._rate_hz = 0.0
        self._hop, self._stale_s, self._starved_s = hop, STALE_S, _STARVED_S
        self._hung_s = (
            source.settings.timeout_s + _HUNG_S if isinstance(source.settings, DeviceSettings) else math.inf
        )
        self._vibration: Vibration | None = None

    def use(self, classifier: Classifier | None) -> None:
        self.classifier, self._rate_hz = classifier, 0.0
        self.alarms.model = classifier.name if classifier else None
        self.alarms.labels = classifier.card.labels if classifier else ()
        if self.alarms.latest:  # its probabilities go with the old model's labels
            self.alarms.latest = replace(self.alarms.latest, probabilities=())

    def watched_alarms(self) -> list[tuple[str, str]]:
        """The channel and name of each alarm that this run can clear."""
        idle = None if self.source.machine_class else self.alarms.bearing.limit
        return [
            (each.record.channel, each.record.name)
            for each in self.alarms.alarms.values()
            if each is not idle
        ]

    def receive(self, block: Block) -> None:
        self.history.append(block)
        if self._silent_s > self._hung_s:
            self.alarms.regain_link()
        self._silent_s = 0.0
        if block.rate_hz != self._rate_hz:
            self._rate_hz, card = block.rate_hz, self.classifier.card if self.classifier else None
            window, rate_hz = (card.window, card.rate_hz) if card else (WINDOW, block.rate_hz)
            self._stale_s = max(STALE_S, 2 * self._hop / rate_hz)
            self._starved_s = max(_STARVED_S, 2 * window / rate_hz)
        self._unjudged_s += len(block.samples) / block.rate_hz
        for capture in self.bearing.captures:
            capture.axes[self._axis].append(block)

    def weigh(self, verdicts: Verdicts, now: float) -> None:
        # Not up to the end: another axis may yet raise an alarm within these windows.
        starts_s = verdicts.windows.start_s
        if abs(starts_s[0] - self._forgot_s) >= _FORGET_EVERY_S:
            self._forgot_s = starts_s[0]
            self.history.forget_before(starts_s[0])
        for part in verdicts.parts(_PART_S) if starts_s[-1] - starts_s[0] > 2 * _PART_S else (verdicts,):
            self.bearing.observe(part, self.alarms.weigh_run(part), self.shaft, self.alarms.model)
        self.verdict_count += len(starts_s)
        self._judged_at, self._unjudged_s, self.refusal = now, 0.0, None
        if self.bearing.captures:
            self.bearing.save_captures(until_s=self.history.end_s)

    def note(self, notice: Notice) -> None:
        live, latest = self.acquisition.source.live, self.alarms.latest
        if notice.kind != "link_lost":
            if notice.utc is None and not live and latest:  # a file at full speed is ahead of the clock
                notice = replace(notice, utc=latest.end_utc)
            self._journal.append(self._throttle.add(self.name, notice, time.monotonic()))
        elif notice.event == "cleared":
            self.alarms.regain_link()
        elif live:
            self.alarms.lose_link(sentence(f"The link is lost: {notice.message}"))

    def tick(self, now: float, step_s: float) -> None:
        self._silent_s += min(step_s, _LONGEST_STEP_S)  # a pause of the whole process is not the driver's
        if self._silent_s > self._hung_s and not self.acquisition.finished:
            self.alarms.lose_link(
                "The link is lost: the driver does not answer. Replug the device, or restart the daemon."
            )
        self.alarms.tick(now, step_s)
        if self._unjudged_s > self._starved_s:
            self.alarms.starve(self.refusal or "Samples arrive, but gaps break every window. Check the link.")
            self.history.forget_before(self.history.end_s)
        if not self._is_fresh(now):
            self.alarms.let_go()
            if self.bearing.captures:
                self.bearing.save_captures()

    def _is_fresh(self, now: float) -> bool:
        return now - self._judged_at <= self._stale_s

    def vibration(self, now: float) -> Vibration | None:
        """Worked out on the caller's thread, and once a second at most."""
        if not self._is_fresh(now):
            return None
        rpm = self.shaft.rpm
        if now - self._measured_at >= _VIBRATION_S and (
            block := self.history.latest(velocity_band(rpm).span_s)
        ):
            self._measured_at = now
            self._vibration = measure_vibration(
                block.samples, block.rate_hz, block.unit, self.source.machine_class, rpm
            )
        return self._vibration

    def defect_hz(self) -> dict[Defect, float]:
        rpm = self.shaft.rpm
        return {name: order * rpm / 60 for name, order in self._orders.items()} if rpm else {}

    def status(self, now: float, stamp: str, vibration: Vibration | None) -> ChannelStatus:
        alarms = self.alarms
        fresh = self._is_fresh(now)
        return ChannelStatus(
            channel=self.name,
            time=stamp,
            model=alarms.model,
            labels=alarms.labels,
            condition=alarms.condition(fresh),
            health="function_check" if not fresh and self.acquisition.finished else alarms.health(fresh),
            valid=alarms.valid(fresh),
            verdict=alarms.latest,
            verdict_count=self.verdict_count,
            vibration=vibration,
            rpm=self.shaft.rpm,
            speed_source=self.shaft.source,
            link=self.acquisition.health(),
            alarms=alarms.statuses(),
            bearing=self.bearing.name,
            axes=alarms.bearing.axes,
            life=self.bearing.health,
        )
