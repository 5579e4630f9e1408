"""The keys of the opcua sink."""

from pathlib import Path

from ccqnet.edge_runtime.common.settings import Settings
from ccqnet.edge_runtime.sinks.base import SinkSettings
from ccqnet.edge_runtime.sinks.network import parse_listen
from ccqnet.edge_runtime.sinks.writes import Write


class OpcuaUser(Settings, frozen=True, kw_only=True):
    name: str
    password_env: str | None = None
    password_file: Path | None = None
    allow_write: tuple[Write, ...] = ()

    def __post_init__(self) -> None:
        if not self.name or not self.name.isprintable():
            raise ValueError("a user's name must be printable text")
        if (self.password_env is None) == (self.password_file is None):
            raise ValueError(f"give user {self.name!r} either password_env or password_file")


class OpcuaSettings(SinkSettings, frozen=True, kw_only=True):
    listen: str = "127.0.0.1:4840"
    # By default, only while `listen` is a loopback address.
    allow_unencrypted: bool | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    users: tuple[OpcuaUser, ...] = ()

    def __post_init__(self) -> None:
        parse_listen(self.listen)
        if (self.cert_file is None) != (self.key_file is None):
            raise ValueError("give both cert_file and key_file, or neither")
        if len({user.name for user in self.users}) < len(self.users):
            raise ValueError("two users have the same name; rename one")
