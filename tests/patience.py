"""Stretches the product's own time limits, so that none runs out because the machine stalls.

Every test has them stretched, and a test of a limit sets its own. As a script, this is the ccqnet command.
"""

import importlib
import sys

# For every wait that only ends a test which has already failed.
PATIENCE_S = 120

LIMITS = {
    "edge_runtime.daemon.channel": ["STALE_S"],
    "edge_runtime.daemon.loop": ["_LONGEST_LAG_S", "_STALLED_S"],
    "edge_runtime.daemon.renewals": ["_TIMEOUT_S"],
    "edge_runtime.sinks.delivery": ["HUNG_S", "_OPEN_S", "_GRACE_S"],
    "edge_runtime.journal.journal": ["_STALLED_S"],
    "edge_runtime.journal.file": ["_BUSY_S"],
    "edge_runtime.page.server": ["_RECEIVE_S"],
    "edge_runtime.health.trends": ["_STOP_S"],
    "edge_runtime.sinks.mqtt": ["STOP_WAIT_S"],
    "edge_runtime.sinks.mqtt_connection": ["KEEPALIVE_S", "TIMEOUT_S"],
    "edge_runtime.sinks.server_thread": ["STOP_WAIT_S"],
    "edge_runtime.sinks.syslog": ["TIMEOUT_S"],
    "edge_runtime.sources.links": ["_CONNECT_S"],
    "edge_runtime.sources.mcc172": ["_SYNCHRONISING_S"],
    "firmware_bridge.virtual_sensor": ["_BACKLOG_S"],
}


def stretch_limits():
    for path, names in LIMITS.items():
        module = importlib.import_module(f"ccqnet.{path}")
        for name in names:
            assert hasattr(module, name), f"{path} no longer has {name}; correct LIMITS"
            setattr(module, name, PATIENCE_S)


if __name__ == "__main__":
    from ccqnet.cli.main import main

    stretch_limits()
    sys.exit(main())
