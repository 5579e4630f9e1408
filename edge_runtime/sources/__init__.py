"""Sources, by the `type` that a config gives them."""

from ccqnet.edge_runtime.common.backends import find_backend
from ccqnet.edge_runtime.sources.base import Source

SOURCES = {
    "serial": "ccqnet.edge_runtime.sources.serial:SerialSource",
    "nidaq": "ccqnet.edge_runtime.sources.nidaq:NidaqSource",
    "mcc172": "ccqnet.edge_runtime.sources.mcc172:Mcc172Source",
    "audio": "ccqnet.edge_runtime.sources.audio:AudioSource",
    "file": "ccqnet.edge_runtime.sources.file:FileSource",
}


def source_class(name: str) -> type[Source]:
    backend: type[Source] = find_backend(name, SOURCES, "ccqnet.sources")
    return backend
