"""What operators may do to alarms, from any thread."""

import threading
from collections.abc import Callable, Mapping

from ccqnet.edge_runtime.alarms.alarm import Alarm
from ccqnet.edge_runtime.alarms.channel import ChannelAlarms
from ccqnet.edge_runtime.common.events import ALARM_KINDS, Kind
from ccqnet.edge_runtime.common.settings import nearest
from ccqnet.errors import CcqnetError

MAX_SHELF_DAYS = 30
_MAX_USER = 128


class Panel:
    """The daemon's `Controls`. Whoever else touches the alarms holds `lock` too."""

    def __init__(
        self, channels: Mapping[str, ChannelAlarms], speed_inputs: Mapping[str, Callable[[float], None]]
    ) -> None:
        self.lock = threading.Lock()
        self._channels, self._speed_inputs = channels, speed_inputs

    def acknowledge(self, channel: str, user: str, kind: Kind | None = None) -> None:
        user = _checked(user)
        with self.lock:
            for alarm in self._alarms(channel, kind):
                alarm.acknowledge(user)

    def shelve(self, channel: str, user: str, duration_s: float, kind: Kind | None = None) -> None:
        user = _checked(user)
        if not 0 <= duration_s <= MAX_SHELF_DAYS * 86400:
            raise CcqnetError(
                f"{channel}: cannot shelve for {duration_s:g} s; the most is {MAX_SHELF_DAYS} days"
            )
        with self.lock:
            alarms = self._alarms(channel, kind)
            if duration_s == 0:
                for alarm in alarms:
                    if alarm.shelved:
                        alarm.unshelve(user)
                return
            chosen = [alarm for alarm in alarms if kind or alarm.record.state != "normal"]
            if not chosen:
                raise CcqnetError(f"{channel}: has no alarm to shelve; name a kind to shelve it in advance")
            for alarm in chosen:
                alarm.shelve(user, duration_s)

    def set_speed(self, channel: str, rpm: float) -> None:
        self._alarms(channel, None)
        if channel not in self._speed_inputs:
            raise CcqnetError(f"{channel}: has no use for a speed; give its source a bearing")
        self._speed_inputs[channel](rpm)

    def _alarms(self, channel: str, kind: Kind | None) -> list[Alarm]:
        if channel not in self._channels:
            raise CcqnetError(f"there is no channel '{channel}'; {nearest(channel, self._channels)}")
        alarms = self._channels[channel].alarms
        if kind is None:
            return list(alarms.values())
        if kind not in ALARM_KINDS:
            raise CcqnetError(f"'{kind}' is no kind of alarm; {nearest(kind, ALARM_KINDS)}")
        return [alarms[ALARM_KINDS[kind].alarm]]


def _checked(user: str) -> str:
    name = "".join(c if c.isprintable() else " " for c in user[:_MAX_USER]).strip()
    if not name:
        raise CcqnetError("the journal records who acts on an alarm; give a user's name")
    return name
