"""What a channel's verdicts do to the alarm of its sensor, and to those of its bearing."""

import math
import time
from collections.abc import Callable

from msgspec.structs import replace

from ccqnet.card import UNKNOWN
from ccqnet.edge_runtime.alarms.alarm import SEVERITY_RANK, Alarm, Cause, Commit, is_worse
from ccqnet.edge_runtime.alarms.bearing import BearingAlarms, SaveSignal, SharedAlarm, Stored, restore
from ccqnet.edge_runtime.alarms.delay import Delay
from ccqnet.edge_runtime.alarms.evidence import NO_SIGNAL, UNPLACED, Tally, machine_message, names_a_cause
from ccqnet.edge_runtime.alarms.settings import AlarmSettings
from ccqnet.edge_runtime.common.events import Kind, Notice, sentence
from ccqnet.edge_runtime.common.stage import Stage
from ccqnet.edge_runtime.common.status import AlarmStatus, DeviceHealth, MachineCondition
from ccqnet.edge_runtime.common.verdict import UNJUDGED, Verdict
from ccqnet.edge_runtime.pipeline.verdicts import Verdicts

LINK_OFF_DELAY_S = 1.0
# A standing alarm is looked at again after this much more evidence, and takes a label with this
# share of it. Unless that label is worse, it changes at most once in `_RELABEL_S`.
_REVIEW_S, _REVIEW_SHARE, _RELABEL_S = 2.0, 0.8, 600.0
# An unknown condition is looked at sooner: the diagnosis often has a name for it a moment later.
_NAMING_S = 1.0
# A machine that turns again is said to, once it has for this long.
_RESTART_S = 1.0


class ChannelAlarms:
    def __init__(
        self,
        channel: str,
        settings: AlarmSettings,
        stored: Stored,
        commit: Commit,
        save_signal: SaveSignal = lambda kind, at_s: None,
        note: Callable[[Notice], None] = lambda notice: None,
        bearing: BearingAlarms | None = None,
    ) -> None:
        self.bearing = bearing = bearing or BearingAlarms(
            channel, [channel], settings, stored, commit, save_signal
        )
        self.model: str | None = None
        self.labels: tuple[str, ...] = ()  # of the model
        self._latest: Verdict | Verdicts | None = None
        self._calm_below = min(settings.clear_below, settings.raise_above)
        self._channel, self._settings, self._save_signal, self._note = channel, settings, save_signal, note
        self._machine, self._link = bearing.machine, bearing.link
        self._sensor = Alarm(restore(channel, "sensor_fault", settings, stored), commit)
        alarms = (self._machine, bearing.limit, self._sensor, self._link)
        self.alarms: dict[str, Alarm] = {alarm.record.name: alarm for alarm in alarms}
        on_s, off_s, chatter_s = settings.on_delay_for(0.0), settings.off_delay_s, settings.chatter_delay_s
        self._abnormal = Delay(on_s, off_s, chatter_s, on=channel in self._machine.record.held_by)
        self._unsound = Delay(on_s, off_s, chatter_s, on=self._sensor.record.active)
        link_off_s = min(off_s, LINK_OFF_DELAY_S)
        self._unlinked = Delay(0, link_off_s, chatter_s, on=channel in self._link.record.held_by)
        self._stopped = Delay(on_s, _RESTART_S)
        self._tally = Tally()
        self._end_s = self._healthy_at_s = -math.inf
        self._relabelled_at_s = {self._machine: -math.inf, self._sensor: -math.inf}
        self._window_s = self._same_quality_s = 0.0
        self._link_down = False
        bearing.on_renewal.append(self._forget_machine)

    def _forget_machine(self) -> None:
        self._abnormal = Delay(
            self._abnormal.on_s, self._settings.off_delay_s, self._settings.chatter_delay_s
        )
        self._tally, self._relabelled_at_s[self._machine] = Tally(), -math.inf

    @property
    def latest(self) -> Verdict | None:
        if isinstance(self._latest, Verdicts):
            self._latest = self._latest.last()
        return self._latest

    @latest.setter
    def latest(self, verdict: Verdict) -> None:
        self._latest = verdict

    def let_go(self) -> None:
        """Of the batch that the latest verdict would be made from, which holds many channels' signal."""
        self._latest = self.latest

    def weigh_run(self, verdicts: Verdicts) -> Verdict | None:
        """Take a run of verdicts, and return the last. While all is well, none is made or returned."""
        abnormal, unsound, stopped, windows = self._abnormal, self._unsound, self._stopped, verdicts.windows
        if (
            (abnormal.on or abnormal.present_s or self._tally.total_s)
            or (unsound.on or unsound.present_s or stopped.on or stopped.present_s)
            or abs(windows.duration_s - self._window_s) > 0.001
            or not verdicts.are_healthy(self._calm_below)
        ):
            for verdict in verdicts:
                self.weigh(verdict)
            return verdict
        starts_s = windows.start_s
        end_s = starts_s[-1] + windows.duration_s
        step_s = min(end_s - max(self._end_s, starts_s[0]), len(starts_s) * windows.duration_s)
        if step_s > 0:
            abnormal.now_s += step_s
            unsound.now_s += step_s
            stopped.now_s += step_s
        self._end_s = self._healthy_at_s = end_s
        self._latest = verdicts
        return None

    def weigh(self, verdict: Verdict) -> None:
        """Take the next verdict. Time passes by the signal that it adds, so a gap counts for nothing."""
        if abs(verdict.end_s - verdict.start_s - self._window_s) > 0.001:
            self._window_s = verdict.end_s - verdict.start_s
            for delay in (self._abnormal, self._unsound, self._stopped):
                delay.on_s = self._settings.on_delay_for(self._window_s)
        step_s = max(0.0, verdict.end_s - max(self._end_s, verdict.start_s))
        latest = self._latest
        same = isinstance(latest, Verdict) and latest.quality == verdict.quality
        self._same_quality_s = self._same_quality_s + step_s if same else 0.0
        self._end_s, self._latest = verdict.end_s, verdict
        sound, stopped = verdict.quality == "ok", verdict.quality == "stopped"
        if self._stopped.update(step_s, present=stopped, absent=sound or verdict.quality in UNJUDGED):
            self._note_motion(verdict)
        if stopped:
            return
        self._weigh_sensor(verdict, step_s, unsound=not sound and verdict.quality not in UNJUDGED)
        if sound:
            self._weigh_machine(verdict, step_s)

    def _weigh_sensor(self, verdict: Verdict, step_s: float, *, unsound: bool) -> None:
        switched = self._unsound.update(step_s, present=unsound, absent=not unsound)
        if switched and not unsound:
            self._sensor.deactivate("The signal is sound again.", _utc(verdict))
        elif switched:
            self._activate(self._sensor, self._unsound, self._sensor_cause(verdict), _utc(verdict))
        elif unsound and self._unsound.on and self._same_quality_s >= _REVIEW_S:
            self._relabel(self._sensor, self._sensor_cause(verdict), verdict)

    def _weigh_machine(self, verdict: Verdict, step_s: float) -> None:
        evidence = verdict.fault_evidence + verdict.unknown_evidence
        present = evidence >= self._settings.raise_above
        # Only positive evidence of health clears: an undecided diagnosis does not.
        healthy = verdict.condition == "healthy"
        absent = healthy and evidence < self._settings.clear_below
        if present:
            self._tally.add(verdict, step_s, self.labels)
        elif healthy:
            self._healthy_at_s = verdict.end_s
        if self._abnormal.update(step_s, present=present, absent=absent):
            if present:
                self._activate(self._machine, self._abnormal, self._machine_cause(), _utc(verdict))
            else:
                self._machine.release(self._channel, "The vibration is back to normal.", _utc(verdict))
        elif self._abnormal.on and self._tally.total_s >= (_REVIEW_S if self._is_named else _NAMING_S):
            self._review(verdict)
        elif self._abnormal.on or self._abnormal.present_s or not self._tally.total_s:
            return
        self._tally = Tally()

    @property
    def _is_named(self) -> bool:
        return self._machine.record.cause.kind == "bearing_fault"

    def _review(self, verdict: Verdict) -> None:
        new = self._machine_cause()
        agreed = self._tally.share(new.label) if self._is_named else 1 - self._tally.share(UNKNOWN)
        record = self._machine.record
        # Axes may disagree on the place. That of the one which heard the fault first stands.
        first = next(holder for holder in record.held_by if holder in self.bearing.axes) == self._channel
        may_rename = not self._is_named or record.cause.label == UNPLACED or (first and new.label != UNPLACED)
        if new.kind == "bearing_fault" and agreed >= _REVIEW_SHARE and may_rename:
            self._relabel(self._machine, new, verdict)
        elif not self._is_named and self._tally.cause() and not names_a_cause(record.cause.message):
            recording = self._save_signal(new.kind, self._end_s)
            self._machine.change(
                replace(new, severity=record.cause.severity, recording=recording), _utc(verdict)
            )

    def _relabel(self, alarm: Alarm, new: Cause, verdict: Verdict) -> None:
        old = alarm.record.cause
        due = verdict.end_s >= self._relabelled_at_s[alarm] + _RELABEL_S
        if (due or is_worse(new, old) or old.label == UNPLACED) and new.label != old.label:
            self._relabelled_at_s[alarm] = verdict.end_s
            severity = max(old.severity, new.severity, key=SEVERITY_RANK.__getitem__)
            recording = self._save_signal(new.kind, self._end_s)
            alarm.change(replace(new, severity=severity, recording=recording), _utc(verdict))

    def _note_motion(self, verdict: Verdict) -> None:
        message = "The machine turns again."
        if self._stopped.on:
            message = f"The machine has stopped, so it is not judged. {sentence(verdict.evidence)}".strip()
            # A run-down must not be added to the next run-up.
            self._abnormal.present_s, self._tally = 0.0, Tally()
        self._note(Notice(kind="machine_stopped", message=message, utc=_utc(verdict)))

    def starve(self, message: str) -> None:
        """The link is up, yet no verdict comes."""
        if not self._link_down and self._unsound.update(self._unsound.on_s, present=True, absent=False):
            cause = self._cause("sensor_fault", NO_SIGNAL, message)
            self._activate(self._sensor, self._unsound, cause, time.time())

    def lose_link(self, message: str) -> None:
        self._link_down = True
        if self._unlinked.update(0.0, present=True, absent=False):
            self._activate(self._link, self._unlinked, self._cause("link_lost", None, message), time.time())

    def regain_link(self) -> None:
        self._link_down = False

    def tick(self, now: float, step_s: float) -> None:
        """Pass time on the monotonic clock, for the link and the shelf, which run on without a signal."""
        # After a restart the link is not back until something has come through it.
        linked = not self._link_down and self._latest is not None
        if self._unlinked.update(step_s, present=self._link_down, absent=linked):
            self._link.release(self._channel, "The link is back.", time.time())
        for alarm in self.alarms.values():
            if alarm.shelved:
                alarm.expire(now)

    def _cause(self, kind: Kind, label: str | None, message: str, stage: Stage | None = None) -> Cause:
        severity = self._settings.severity_of(kind, label, stage)
        return Cause(
            kind=kind, severity=severity, label=label, message=message, model=self.model, stage=stage
        )

    def _sensor_cause(self, verdict: Verdict) -> Cause:
        message = sentence(verdict.evidence) or f"The signal is {verdict.quality}; check the sensor."
        return self._cause("sensor_fault", verdict.quality, message)

    def _machine_cause(self) -> Cause:
        label, latest = self._tally.label(), self._tally.latest()
        kind: Kind = "unknown_condition" if label == UNKNOWN else "bearing_fault"
        stage = self.bearing.stage
        message = machine_message(label, latest, stage) + self.bearing.heard_on(self._channel)
        return replace(self._cause(kind, label, message, stage), confidence=round(latest.confidence, 4))

    def _activate(self, alarm: Alarm, delay: Delay, cause: Cause, utc: float) -> None:
        if delay.chattering:
            quiet_s = self._settings.chatter_delay_s
            held = f"It keeps coming back, so this alarm stays until it has been away for {quiet_s:g} s."
            cause = replace(cause, message=f"{sentence(cause.message)} {held}")
        if not alarm.record.raised and self.latest is not None:
            cause = replace(cause, recording=self._save_signal(cause.kind, self._end_s))
        if isinstance(alarm, SharedAlarm):
            alarm.hold(self._channel, cause, utc)
        else:
            alarm.activate(cause, utc)

    def condition(self, fresh: bool) -> MachineCondition:
        """`fresh` says whether the latest verdict is recent."""
        if self._machine.record.raised:
            return "bearing_fault" if self._is_named else "unknown_condition"
        if self.latest is None or not fresh or self._link_down:
            return "no_verdict"
        if self._stopped.on and self.latest.quality == "stopped":
            return "stopped"
        if self.latest.quality in ("run_up", "coast_down"):
            return self.latest.quality
        lately_healthy = self._end_s - self._healthy_at_s <= self._abnormal.on_s
        return "healthy" if self.valid(fresh) and lately_healthy else "no_verdict"

    def valid(self, fresh: bool) -> bool:
        sound = self.latest is not None and self.latest.quality == "ok"
        lately_unsound = self._unsound.on and self._unsound.present_s > 0
        return fresh and sound and not self._link_down and not lately_unsound

    def health(self, fresh: bool) -> DeviceHealth:
        if self._link_down or (self.latest is not None and not fresh):
            return "failure"
        if self._unsound.on:
            label = self._sensor.record.cause.label
            if label == "drifting" or self._unsound.present_s == 0 < self._unsound.on_s:
                return "maintenance_required"
            return "out_of_specification" if label in ("clipped", "overflow") else "failure"
        if self.latest is None or self.latest.quality == "learning":
            return "function_check"
        return "maintenance_required" if self._unlinked.chattering else "ok"

    def statuses(self) -> tuple[AlarmStatus, ...]:
        standing = [alarm.record.status() for alarm in self.alarms.values() if alarm.record.state != "normal"]
        return tuple(sorted(standing, key=urgency, reverse=True))


def urgency(alarm: AlarmStatus) -> tuple[bool, bool, int]:
    return alarm.state != "shelved", alarm.state != "returned_unacknowledged", SEVERITY_RANK[alarm.severity]


def _utc(verdict: Verdict) -> float:
    return time.time() if verdict.end_utc is None else verdict.end_utc
