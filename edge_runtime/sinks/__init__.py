"""Sinks, by the `type` that a config gives them."""

from ccqnet.edge_runtime.common.backends import find_backend
from ccqnet.edge_runtime.sinks.base import Sink

SINKS = {
    "jsonl": "ccqnet.edge_runtime.sinks.jsonl:JsonlSink",
    "csv": "ccqnet.edge_runtime.sinks.csv:CsvSink",
    "syslog": "ccqnet.edge_runtime.sinks.syslog:SyslogSink",
    "modbus": "ccqnet.edge_runtime.sinks.modbus:ModbusSink",
    "opcua": "ccqnet.edge_runtime.sinks.opcua:OpcuaSink",
    "mqtt": "ccqnet.edge_runtime.sinks.mqtt:MqttSink",
}


def sink_class(name: str) -> type[Sink]:
    backend: type[Sink] = find_backend(name, SINKS, "ccqnet.sinks")
    return backend
