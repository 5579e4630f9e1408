"""The OPC UA server: asyncua with its open defaults shut, and sessions that know who is writing."""

# asyncua declares types of its own for the plain numbers and strings that it takes.
# mypy: disable-error-code="arg-type"

import asyncio
import logging
import secrets
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from datetime import datetime, timezone
from importlib.metadata import version
from typing import Any

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from asyncua.server.monitored_item_service import MonitoredItemService

from ccqnet.edge_runtime.common.events import Event, Kind
from ccqnet.edge_runtime.common.status import MAX_REASON
from ccqnet.edge_runtime.common.tags import LatestStatuses
from ccqnet.edge_runtime.sinks.base import SinkContext
from ccqnet.edge_runtime.sinks.network import host_name, parse_listen
from ccqnet.edge_runtime.sinks.opcua_alarms import Alarms
from ccqnet.edge_runtime.sinks.opcua_items import create_item, modify_item
from ccqnet.edge_runtime.sinks.opcua_nodes import Nodes
from ccqnet.edge_runtime.sinks.opcua_security import Gate, load_identity, own_identity
from ccqnet.edge_runtime.sinks.opcua_settings import OpcuaSettings
from ccqnet.edge_runtime.sinks.writes import NotAllowed, Writer
from ccqnet.errors import CcqnetError

log = logging.getLogger(__name__)

TURN_S = 0.1
MAX_CONNECTIONS = 100
MAX_REQUEST_BYTES = 4 << 20
ENCRYPTED = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]
ACKNOWLEDGE = ua.NodeId(ua.ObjectIds.AcknowledgeableConditionType_Acknowledge)
REFRESH = ua.NodeId(ua.ObjectIds.ConditionType_ConditionRefresh)
Codes = ua.StatusCodes


class OpcuaServer:
    def __init__(
        self,
        settings: OpcuaSettings,
        context: SinkContext,
        passwords: Mapping[str, str],
        latest: LatestStatuses,
    ) -> None:
        self._context, self._latest = context, latest
        self._address = address = parse_listen(settings.listen)
        self._unencrypted = (
            address.is_loopback if settings.allow_unencrypted is None else settings.allow_unencrypted
        )
        folder = context.state_dir / "opcua"
        if settings.cert_file and settings.key_file:
            self._identity = load_identity(settings.cert_file, settings.key_file)
        else:
            self._identity = own_identity(folder, address.host)
        self._gate = Gate(folder, passwords, self._unencrypted)
        self._writers: dict[str | None, Writer] = {
            user.name: Writer(context.controls, user.allow_write, f"{user.name} ({settings.name or 'opcua'})")
            for user in settings.users
        }

    def describe(self) -> str:
        security = "with or without encryption" if self._unencrypted else "encrypted only"
        who = "named users" if self._writers else "anonymous, read-only"
        return (
            f"opc.tcp://{self._address}, {security}, {who}; its certificate is {self._identity.path}, "
            f"and clients' go in {self._gate.trusted}"
        )

    @asynccontextmanager
    async def serve(self) -> AsyncIterator[None]:
        server = await self._configured_server()
        writes = {write for writer in self._writers.values() for write in writer.allowed}
        self._nodes, self._alarms = Nodes(server, self._context.channels, writes), Alarms(server)
        await self._nodes.create()
        await self._alarms.create()
        await self._nodes.update(self._latest.get())
        async with server:
            following = asyncio.create_task(self._follow())
            yield
            following.cancel()

    async def announce(self, events: Sequence[Event]) -> None:
        await self._alarms.announce(events)

    async def write(self, user: str | None, request: ua.WriteValue) -> ua.StatusCode:
        if request.AttributeId != ua.AttributeIds.Value or request.NodeId not in self._nodes.writable:
            return ua.StatusCode(Codes.BadNotWritable)
        channel, tag = self._nodes.writable[request.NodeId]
        value = request.Value.Value and request.Value.Value.Value
        code = await self._control(user, channel, tag, value)
        if code == Codes.Good and tag == "set_rpm":
            await self._nodes.show(request.NodeId, float(value), code, datetime.now(timezone.utc))
        return ua.StatusCode(code)

    async def call(self, session: InternalSession, request: ua.CallMethodRequest) -> int:
        if request.MethodId not in (ACKNOWLEDGE, REFRESH):
            return Codes.BadNotSupported
        if not request.InputArguments:
            return Codes.BadArgumentsMissing
        argument = request.InputArguments[0].Value
        if request.MethodId == REFRESH:
            subscriptions = session.subscription_service.subscriptions
            if not isinstance(argument, int) or argument not in subscriptions:
                return Codes.BadSubscriptionIdInvalid
            await self._alarms.refresh(argument, self._context.channels)
            return Codes.Good
        try:
            channel, kind = self._alarms.find(request.ObjectId, argument)
        except ua.UaStatusCodeError as error:
            return int(error.code)
        comment = getattr(request.InputArguments[-1].Value, "Text", None) or ""
        return await self._control(
            session.user.name, channel, "acknowledge", True, kind, comment[:MAX_REASON]
        )

    async def _control(
        self,
        user: str | None,
        channel: str,
        tag: str,
        value: object,
        kind: Kind | None = None,
        reason: str = "",
    ) -> int:
        if user not in self._writers:
            return Codes.BadUserAccessDenied
        try:
            await asyncio.to_thread(self._writers[user].write, channel, tag, value, kind, reason)
        except CcqnetError as error:
            return Codes.BadUserAccessDenied if isinstance(error, NotAllowed) else Codes.BadOutOfRange
        return Codes.Good

    async def _follow(self) -> None:
        while True:
            snapshot = self._latest.get()
            try:
                await self._nodes.update(snapshot)
                await self._alarms.update(snapshot.statuses)
            except Exception:  # were this task to end, the tags would stay good for ever
                log.exception("opcua: the tags could not be updated")
                await asyncio.sleep(10)
            await asyncio.sleep(TURN_S)

    async def _configured_server(self) -> Server:
        inner = _InternalServer(self)
        inner.set_user_manager(self._gate)
        inner.allow_remote_admin = False
        inner.max_connections = MAX_CONNECTIONS
        inner.certificate, inner.private_key = self._identity.certificate, self._identity.key
        server = Server(inner)
        server.limits.max_message_size = MAX_REQUEST_BYTES
        server.application_type = ua.ApplicationType.Server
        server.product_uri = "urn:ccqnet"
        server.set_server_name(f"ccqnet@{host_name()}")
        await server.init()
        await server.set_application_uri(self._identity.uri)
        now = datetime.now(timezone.utc)
        await server.set_build_info(server.product_uri, "ccqnet", "ccqnet", version("ccqnet"), "0", now)
        server.set_endpoint(f"opc.tcp://{self._address}")
        server.set_security_policy(ENCRYPTED + [ua.SecurityPolicyType.NoSecurity] * self._unencrypted)
        server.set_identity_tokens([ua.UserNameIdentityToken if self._writers else ua.AnonymousIdentityToken])
        return server


class _InternalServer(InternalServer):
    def __init__(self, owner: OpcuaServer) -> None:
        super().__init__()
        self._owner = owner

    def create_session(self, name: str, *_: Any, **__: Any) -> InternalSession:
        return _Session(self, self._owner, name)

    def register_server(self, *_: Any, **__: Any) -> None:
        """This is no discovery server. asyncua would let anyone register, without a session."""
        raise ua.UaStatusCodeError(Codes.BadServiceUnsupported)


class _Session(InternalSession):
    def __init__(self, inner: InternalServer, owner: OpcuaServer, name: str) -> None:
        super().__init__(inner, inner.aspace, inner.subscription_service, name, external=True)
        self._owner = owner
        # asyncua counts its tokens up, and whoever names a session's token can take that session over.
        inner.unregister_external_session(self)
        self.auth_token = ua.ByteStringNodeId(secrets.token_bytes(32))
        inner.register_external_session(self)

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        return [await self._owner.write(self.user.name, request) for request in params.NodesToWrite]

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        return [
            ua.CallMethodResult(ua.StatusCode(await self._owner.call(self, request))) for request in params
        ]

    async def create_monitored_items(self, params: ua.CreateMonitoredItemsParameters) -> list[Any]:
        service = self._items_of(params.SubscriptionId)
        return [await create_item(service, request) for request in params.ItemsToCreate]

    async def modify_monitored_items(self, params: ua.ModifyMonitoredItemsParameters) -> list[Any]:
        service = self._items_of(params.SubscriptionId)
        return [modify_item(service, request) for request in params.ItemsToModify]

    def _items_of(self, subscription: int) -> MonitoredItemService:
        if subscription not in self.subscription_service.subscriptions:
            raise ServiceError(Codes.BadSubscriptionIdInvalid)
        return self.subscription_service.subscriptions[subscription].monitored_item_srv
