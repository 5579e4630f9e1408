"""The OPC UA address space: an object for each channel, and a variable for each of its tags."""

# asyncua declares types of its own for the plain numbers and strings that it takes.
# mypy: disable-error-code="arg-type"

from collections.abc import Collection, Sequence
from datetime import datetime, timezone

from asyncua import Server, ua

from ccqnet.edge_runtime.common.published import PUBLISHED
from ccqnet.edge_runtime.common.tags import MAP_VERSION, TAGS, ChangeTracker, Snapshot, Value
from ccqnet.edge_runtime.common.verdict import UNJUDGED
from ccqnet.edge_runtime.sinks.network import path_segment
from ccqnet.edge_runtime.sinks.writes import AT_REST, WRITABLE_TAGS, Write

NAMESPACE_URI, NAMESPACE = "urn:ccqnet", 2
INTERVAL_S = 1.0
VARIANTS = {
    bool: ua.VariantType.Boolean,
    int: ua.VariantType.Int64,
    float: ua.VariantType.Float,
    str: ua.VariantType.String,
}
# What they last said stands, but nothing confirms it while there is no verdict.
JUDGEMENTS = ("condition", "bearing_alarm", "unknown_alarm", "vibration_alarm")
# A change in one of these can change the status code of a tag whose value stays the same.
CAUSES = {"valid", "condition", "health", "connected", "quality"}
Codes = ua.StatusCodes


def node_id(*path: str) -> ua.NodeId:
    return ua.NodeId("/".join(map(path_segment, path)), NAMESPACE)


def status_code(tag: str, values: dict[str, Value], stale: bool) -> int:
    if values[tag] is None or (tag == "condition" and values[tag] == "no_verdict"):
        if values["valid"] or values["quality"] in ("ok", "stopped", *UNJUDGED):
            return Codes.BadNoData
        if values["health"] == "function_check":
            return Codes.BadWaitingForInitialData
        return Codes.BadSensorFailure if values["connected"] else Codes.BadNoCommunication
    unconfirmed = tag in JUDGEMENTS and not values["valid"] and values["condition"] != "stopped"
    unconfirmed |= stale and PUBLISHED[tag].of == "alarms"
    return Codes.UncertainLastUsableValue if unconfirmed else Codes.Good


class _Reading(ua.DataValue):
    def __deepcopy__(self, _: object) -> "_Reading":
        """It never changes, and asyncua's copy for each subscriber would be most of the server's work."""
        return self


class Nodes:
    def __init__(self, server: Server, channels: Sequence[str], writes: Collection[Write]) -> None:
        self._server = server
        tags = [*TAGS, *(tag for tag, write in WRITABLE_TAGS.items() if write in writes)]
        self._ids = {
            channel: {tag: node_id("channels", channel, tag) for tag in tags} for channel in channels
        }
        self.writable = {
            ids[tag]: (channel, tag)
            for channel, ids in self._ids.items()
            for tag in WRITABLE_TAGS
            if tag in ids
        }
        self._tracker = ChangeTracker(INTERVAL_S)
        self._stale = False
        self._shown: dict[str, dict[str, tuple[Value, int]]] = {channel: {} for channel in channels}

    async def create(self) -> None:
        await self._server.register_namespace(NAMESPACE_URI)
        root = await self._server.nodes.objects.add_folder(node_id("ccqnet"), _name("ccqnet"))
        folder = await root.add_folder(node_id("channels"), _name("channels"))
        variables = [
            _variable(root.nodeid, node_id("map_version"), "map_version", MAP_VERSION),
            _variable(root.nodeid, node_id("heartbeat"), "heartbeat", 0),
        ]
        for channel, ids in self._ids.items():
            node = await folder.add_object(node_id("channels", channel), _name(channel))
            await node.set_event_notifier([ua.EventNotifier.SubscribeToEvents])
            await self._server.nodes.server.add_reference(node, ua.ObjectIds.HasNotifier)
            for tag, own in ids.items():
                variables.append(
                    _variable(node.nodeid, own, tag, AT_REST[tag] if tag in AT_REST else TAGS[tag]())
                )
        for result in await self._server.iserver.isession.add_nodes(variables):
            result.StatusCode.check()

    async def update(self, snapshot: Snapshot) -> None:
        heartbeat, updates = self._tracker.take(snapshot)
        now = datetime.now(timezone.utc)
        turned, self._stale = snapshot.stale != self._stale, snapshot.stale
        if heartbeat is not None or turned:
            code = Codes.UncertainLastUsableValue if snapshot.stale else Codes.Good
            await self.show(node_id("heartbeat"), snapshot.heartbeat, code, now)
        for update in updates:
            ids, shown = self._ids[update.status.channel], self._shown[update.status.channel]
            for tag in TAGS if turned or CAUSES & update.changed.keys() else update.changed:
                reading = (update.values[tag], status_code(tag, update.values, snapshot.stale))
                if shown.get(tag) != reading:
                    shown[tag] = reading
                    await self.show(ids[tag], *reading, now)

    async def show(self, node: ua.NodeId, value: Value, code: int, time: datetime) -> None:
        variant = ua.Variant() if value is None else ua.Variant(value, VARIANTS[type(value)])
        reading = _Reading(variant, ua.StatusCode(code), time, ServerTimestamp=time)
        await self._server.write_attribute_value(node, reading)


def _name(text: str) -> ua.QualifiedName:
    return ua.QualifiedName(text, NAMESPACE)


def _variable(parent: ua.NodeId, own: ua.NodeId, tag: str, value: Value) -> ua.AddNodesItem:
    variant = VARIANTS[type(value)]
    access = ua.AccessLevel.CurrentRead.mask | (
        ua.AccessLevel.CurrentWrite.mask if tag in WRITABLE_TAGS else 0
    )
    return ua.AddNodesItem(
        ParentNodeId=parent,
        ReferenceTypeId=ua.NodeId(ua.ObjectIds.HasComponent),
        RequestedNewNodeId=own,
        BrowseName=_name(tag),
        NodeClass=ua.NodeClass.Variable,
        TypeDefinition=ua.NodeId(ua.ObjectIds.BaseDataVariableType),
        NodeAttributes=ua.VariableAttributes(
            DisplayName=ua.LocalizedText(tag),
            Value=ua.Variant(value, variant),
            DataType=ua.NodeId(variant.value),
            ValueRank=ua.ValueRank.Scalar,
            AccessLevel=access,
            UserAccessLevel=access,
        ),
    )
