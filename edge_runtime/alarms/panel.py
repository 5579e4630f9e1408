"""What operators may do to alarms and bearings, from any thread."""

import threading
from collections.abc import Callable, Mapping

from ccqnet.edge_runtime.alarms.alarm import Alarm
from ccqnet.edge_runtime.alarms.bearing import Renewal
from ccqnet.edge_runtime.alarms.channel import ChannelAlarms
from ccqnet.edge_runtime.common.events import ALARM_KINDS, Kind
from ccqnet.edge_runtime.common.settings import nearest
from ccqnet.edge_runtime.common.status import check_reason
from ccqnet.errors import CcqnetError

MAX_SHELF_DAYS = 30
_MAX_USER = 128


class Panel:
    """The daemon's `Controls`. Whoever else touches the alarms holds `lock` too."""

    def __init__(
        self,
        channels: Mapping[str, ChannelAlarms],
        speed_inputs: Mapping[str, Callable[[float], None]],
        renew: Callable[[Renewal], None] = lambda renewal: None,
    ) -> None:
        self.lock = threading.Lock()
        self._speed_inputs, self._renew = speed_inputs, renew
        # A bearing's name stands for all its axes.
        bearings = {channel.bearing for channel in channels.values()}
        self._named = {bearing.name: [channels[axis] for axis in bearing.axes] for bearing in bearings}
        self._named |= {name: [channel] for name, channel in channels.items()}

    def acknowledge(self, channel: str, user: str, kind: Kind | None = None, reason: str = "") -> None:
        user, reason = _checked(user), check_reason(reason)
        with self.lock:
            for alarm in self._alarms(channel, kind):
                alarm.acknowledge(user, reason)

    def shelve(
        self, channel: str, user: str, duration_s: float, kind: Kind | None = None, reason: str = ""
    ) -> None:
        user, reason = _checked(user), check_reason(reason)
        if not 0 <= duration_s <= MAX_SHELF_DAYS * 86400:
            raise CcqnetError(
                f"{channel}: cannot shelve for {duration_s:g} s; the most is {MAX_SHELF_DAYS} days"
            )
        with self.lock:
            alarms = self._alarms(channel, kind)
            if duration_s == 0:
                for alarm in alarms:
                    if alarm.shelved:
                        alarm.unshelve(user, reason)
                return
            chosen = [alarm for alarm in alarms if kind or alarm.record.state != "normal"]
            if not chosen:
                raise CcqnetError(f"{channel}: has no alarm to shelve; name a kind to shelve it in advance")
            for alarm in chosen:
                alarm.shelve(user, duration_s, reason)

    def replace_bearing(self, channel: str, user: str, reason: str = "") -> None:
        self._ask_renewal(channel, "bearing_replaced", user, reason)

    def learn_normal(self, channel: str, user: str, reason: str = "") -> None:
        self._ask_renewal(channel, "normal_added", user, reason)

    def _ask_renewal(self, channel: str, kind: Kind, user: str, reason: str) -> None:
        self._renew(
            Renewal(self._channels(channel)[0].bearing.name, kind, _checked(user), check_reason(reason))
        )

    def set_speed(self, channel: str, rpm: float) -> None:
        for axis in self._channels(channel)[0].bearing.axes:  # they are on one shaft
            if axis not in self._speed_inputs:
                raise CcqnetError(f"{channel}: has no use for a speed; give its source a bearing")
            self._speed_inputs[axis](rpm)

    def _channels(self, name: str) -> list[ChannelAlarms]:
        if name not in self._named:
            raise CcqnetError(f"there is no channel '{name}'; {nearest(name, self._named)}")
        return self._named[name]

    def _alarms(self, name: str, kind: Kind | None) -> list[Alarm]:
        alarms = dict.fromkeys(alarm for each in self._channels(name) for alarm in each.alarms.values())
        if kind is not None and kind not in ALARM_KINDS:
            raise CcqnetError(f"'{kind}' is no kind of alarm; {nearest(kind, ALARM_KINDS)}")
        return [alarm for alarm in alarms if kind is None or alarm.record.name == ALARM_KINDS[kind].alarm]


def _checked(user: str) -> str:
    name = "".join(c if c.isprintable() else " " for c in user[:_MAX_USER]).strip()
    if not name:
        raise CcqnetError("the journal records who acts on an alarm; give a user's name")
    return name
