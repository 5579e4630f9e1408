"""OPC UA events: one for each event of the journal, and for each alarm a condition to acknowledge."""

# asyncua declares types of its own for the plain numbers and strings that it takes.
# mypy: disable-error-code="arg-type"

import secrets
from collections.abc import Mapping, Sequence
from datetime import datetime, timezone
from typing import Any

from asyncua import Server, ua
from asyncua.common import events as ua_events

from ccqnet.edge_runtime.common.events import KINDS, Event, Kind
from ccqnet.edge_runtime.common.status import AlarmStatus, ChannelStatus
from ccqnet.edge_runtime.sinks.opcua_filter import field_name
from ccqnet.edge_runtime.sinks.opcua_nodes import NAMESPACE, node_id

Ids, Types = ua.ObjectIds, ua.VariantType
SERVER = ua.NodeId(Ids.Server)
EVENT_TYPE = node_id("EventType")
ALARM_TYPE = ua.NodeId(Ids.AlarmConditionType)
REFRESH_TYPES = [ua.NodeId(Ids.RefreshStartEventType), ua.NodeId(Ids.RefreshEndEventType)]
# For each type that a client may filter by, those of ours that descend from it.
SUBTYPES = {
    ua.NodeId(Ids.BaseEventType): [EVENT_TYPE, ALARM_TYPE],
    ua.NodeId(Ids.ConditionType): [ALARM_TYPE],
    ua.NodeId(Ids.AcknowledgeableConditionType): [ALARM_TYPE],
}
SEVERITIES = {"info": 100, "low": 300, "medium": 500, "high": 700, "critical": 900}
EVENT_FIELDS = {
    **dict.fromkeys(("id", "channel", "event", "kind", "label", "model", "user", "recording"), Types.String),
    **dict.fromkeys(("reason", "stage"), Types.String),
    "confidence": Types.Double,
}
# All that a filter can name.
FIELDS = {
    *EVENT_FIELDS,
    *("EventId", "EventType", "SourceNode", "SourceName", "Message", "Severity", "Time", "ReceiveTime"),
    *(f"{state}State{part}" for state in ("Enabled", "Active", "Acked") for part in ("", "/Id")),
    *("NodeId", "BranchId", "ConditionName", "ConditionClassId", "ConditionClassName", "Quality"),
    *("SuppressedOrShelved", "Retain"),
}


class Notification(ua_events.Event):
    """asyncua's takes any of its attributes for a field, and one odd name would fail it for all clients."""

    def __init__(self) -> None:
        super().__init__()
        self.fields: dict[str, Any] = {}

    def add_property(self, name: str, val: Any, datatype: ua.VariantType) -> None:
        assert name in FIELDS
        super().add_property(name, val, datatype)
        self.fields[name] = val

    def to_event_fields(self, select_clauses: list[ua.SimpleAttributeOperand]) -> list[ua.Variant]:
        return [
            ua.Variant()
            if self.fields.get(name) is None
            else ua.Variant(self.fields[name], self.data_types[name])
            for name in map(field_name, select_clauses)
        ]


class Alarms:
    def __init__(self, server: Server) -> None:
        self._server = server
        self._subscriptions = server.iserver.subscription_service
        self._seen: dict[str, tuple[AlarmStatus, ...]] = {}
        self._first_axes: dict[str, str] = {}  # by bearing: the channel that its alarms come from
        # The alarms that are not normal, with their last notification, by condition id.
        self._standing: dict[ua.NodeId, tuple[str, Kind, Any]] = {}

    async def create(self) -> None:
        await self._server.nodes.server.set_event_notifier([ua.EventNotifier.SubscribeToEvents])
        base = self._server.get_node(Ids.BaseEventType)
        kind = await base.add_object_type(EVENT_TYPE, ua.QualifiedName("CcqnetEventType", NAMESPACE))
        for field, variant in EVENT_FIELDS.items():
            name, empty = ua.QualifiedName(field, NAMESPACE), ua.get_default_value(variant)
            await kind.add_property(node_id("EventType", field), name, empty, variant)

    async def announce(self, events: Sequence[Event]) -> None:
        for event in events:
            note = _notification(EVENT_TYPE, event.channel, event.message, SEVERITIES[event.severity])
            if event.channel in self._first_axes:
                note.SourceNode = node_id("channels", self._first_axes[event.channel])
            note.add_property("EventId", event.id.encode(), Types.ByteString)
            time = datetime.fromisoformat(event.time.replace("Z", "+00:00"))
            note.add_property("Time", time, Types.DateTime)
            for field, variant in EVENT_FIELDS.items():
                note.add_property(field, getattr(event, field), variant)
            await self._send(note)

    async def update(self, statuses: Mapping[str, ChannelStatus]) -> None:
        for channel, status in statuses.items():
            alarms = status.alarms
            if self._first_axes.setdefault(status.bearing or channel, channel) != channel:
                alarms = tuple(alarm for alarm in alarms if alarm.channel == channel)
            before = self._seen.get(channel, ())
            if alarms == before:
                continue
            self._seen[channel] = alarms
            names = set(map(_name, alarms))
            for alarm in before:
                if _name(alarm) not in names:
                    await self._change(channel, alarm, retain=False)
            for alarm in alarms:
                if alarm not in before:
                    await self._change(channel, alarm, retain=True)

    def find(self, condition: ua.NodeId, event_id: object) -> tuple[str, Kind]:
        """The channel and kind of the alarm that a client acknowledges, if it saw its present state."""
        if condition not in self._standing:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadEventIdUnknown)
        channel, kind, note = self._standing[condition]
        if getattr(note, "AckedState/Id"):
            raise ua.UaStatusCodeError(ua.StatusCodes.BadConditionBranchAlreadyAcked)
        if event_id != note.EventId:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadEventIdUnknown)
        return channel, kind

    async def refresh(self, subscription: int, channels: Sequence[str]) -> None:
        """Tell a client that has just come of every standing alarm."""
        start, end = (_notification(kind, "", "", 1) for kind in REFRESH_TYPES)
        everywhere = [node_id("channels", channel) for channel in channels]
        await self._send(start, subscription, everywhere)
        for _, _, note in list(self._standing.values()):
            await self._send(note, subscription)
        await self._send(end, subscription, everywhere)

    async def _change(self, channel: str, alarm: AlarmStatus, retain: bool) -> None:
        message = alarm.message if retain else f"Back to normal: {alarm.message}"
        note = _notification(ALARM_TYPE, channel, message, SEVERITIES[alarm.severity])
        condition = node_id("channels", channel, "alarms", _name(alarm))
        shelved = retain and alarm.state == "shelved"
        active = retain and (alarm.active or alarm.state in ("unacknowledged", "acknowledged"))
        acked = not (retain and alarm.state.endswith("unacknowledged"))
        for state, on, words in (
            ("EnabledState", True, ("Disabled", "Enabled")),
            ("ActiveState", active, ("Inactive", "Active")),
            ("AckedState", acked, ("Unacknowledged", "Acknowledged")),
        ):
            note.add_property(state, ua.LocalizedText(words[on]), Types.LocalizedText)
            note.add_property(f"{state}/Id", on, Types.Boolean)
        note.add_property("NodeId", condition, Types.NodeId)
        note.add_property("BranchId", ua.NodeId(), Types.NodeId)
        note.add_property("ConditionName", _name(alarm), Types.String)
        note.add_property("ConditionClassId", ua.NodeId(Ids.MaintenanceConditionClassType), Types.NodeId)
        note.add_property("ConditionClassName", ua.LocalizedText("Maintenance"), Types.LocalizedText)
        note.add_property("Quality", ua.StatusCode(), Types.StatusCode)
        note.add_property("SuppressedOrShelved", shelved, Types.Boolean)
        note.add_property("Retain", retain, Types.Boolean)
        if retain:
            self._standing[condition] = (channel, alarm.kind, note)
        else:
            self._standing.pop(condition, None)
        await self._send(note)

    async def _send(self, note: Any, subscription: int | None = None, also: Sequence[ua.NodeId] = ()) -> None:
        # asyncua does not pass an event up from its source to the Server object.
        for notifier in dict.fromkeys([note.SourceNode, SERVER, *also]):
            note.emitting_node = notifier
            await self._subscriptions.trigger_event(note, subscription)


def _name(alarm: AlarmStatus) -> str:
    return KINDS[alarm.kind].alarm


def _notification(kind: ua.NodeId, channel: str, message: str, severity: int) -> Any:
    note = Notification()
    note.add_property("EventId", secrets.token_bytes(16), Types.ByteString)
    note.add_property("EventType", kind, Types.NodeId)
    note.add_property("SourceNode", node_id("channels", channel) if channel else SERVER, Types.NodeId)
    note.add_property("SourceName", channel or "ccqnet", Types.String)
    note.add_property("Message", ua.LocalizedText(message), Types.LocalizedText)
    note.add_property("Severity", severity, Types.UInt16)
    for field in ("Time", "ReceiveTime"):
        note.add_property(field, datetime.now(timezone.utc), Types.DateTime)
    return note
