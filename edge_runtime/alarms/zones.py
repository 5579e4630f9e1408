"""The `vibration_limit` alarm: a bearing's worst axis has stayed in zone C or D of ISO 20816."""

from typing import NamedTuple

from msgspec.structs import replace

from ccqnet.edge_runtime.alarms.alarm import Cause
from ccqnet.edge_runtime.alarms.bearing import BearingAlarms
from ccqnet.edge_runtime.alarms.delay import Delay
from ccqnet.edge_runtime.alarms.settings import ZONE_C, ZONE_D

# Longer than a knock, or a run-up's passage through a resonance.
ON_DELAY_S = 3.0
# A zone is left below this share of its limit.
HYSTERESIS = 0.9
_ADVICE = {
    ZONE_C: "That is unfit for running in the long term; find the cause.",
    ZONE_D: "That can damage the machine; reduce the vibration, or stop it.",
}


class _Zone(NamedTuple):
    label: str
    limit_mm_s: float
    delay: Delay


class ZoneAlarm:
    def __init__(self, bearing: BearingAlarms, c_mm_s: float, d_mm_s: float) -> None:
        self._bearing, settings, record = bearing, bearing.settings, bearing.limit.record

        def zone(axis: str, label: str, limit_mm_s: float) -> _Zone:
            on = axis in record.held_by and label in (ZONE_C, record.cause.label)
            delay = Delay(ON_DELAY_S, settings.off_delay_s, settings.chatter_delay_s, on=on)
            return _Zone(label, limit_mm_s, delay)

        self._zones = {
            axis: (zone(axis, ZONE_D, d_mm_s), zone(axis, ZONE_C, c_mm_s)) for axis in bearing.axes
        }
        self._velocities = dict.fromkeys(bearing.axes, 0.0)

    def weigh(self, axis: str, mm_s: float, step_s: float, span_s: float, at_s: float, utc: float) -> None:
        """Take a velocity that was measured over the `span_s` up to `at_s`, and so shows a knock as long."""
        self._velocities[axis], switched = mm_s, False
        for _, limit, delay in self._zones[axis]:
            delay.on_s = max(ON_DELAY_S, self._bearing.settings.on_delay_s or 0) + span_s - step_s
            switched |= delay.update(step_s, present=mm_s >= limit, absent=mm_s < HYSTERESIS * limit)
        if not switched:
            return
        alarm, cause = self._bearing.limit, self._cause()
        record = alarm.record
        if cause and (not record.raised or cause.label != record.cause.label):
            cause = replace(cause, recording=self._bearing.save_signal(cause.kind, at_s))
            if record.raised:
                alarm.change(cause, utc)
        if cause and any(zone.delay.on for zone in self._zones[axis]):
            alarm.hold(axis, cause, utc)
        else:
            alarm.release(axis, f"The velocity is back under zone C, at {mm_s:.1f} mm/s.", utc)

    def _cause(self) -> Cause | None:
        standing = [
            (zone.limit_mm_s, self._velocities[axis], zone.label, axis)
            for axis, zones in self._zones.items()
            for zone in zones
            if zone.delay.on
        ]
        if not standing:
            return None
        limit, mm_s, label, axis = max(standing)
        facts = (
            f"The velocity is {mm_s:.1f} mm/s: zone {label[-1].upper()} of ISO 20816, from {limit:g} mm/s."
        )
        return Cause(
            kind="vibration_limit",
            severity=self._bearing.settings.severity_of("vibration_limit", label),
            label=label,
            message=f"{facts} {_ADVICE[label]}{self._bearing.heard_on(axis)}",
        )
