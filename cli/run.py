"""`ccqnet run`: the daemon."""

import argparse
import gc
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ccqnet.cli.signals import STOP_SIGNALS, on_signals, stop_on_signals
from ccqnet.errors import CcqnetError
from ccqnet.printable import printable

log = logging.getLogger(__name__)

_YOUNG_OBJECTS = 10_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "It prints each event, and runs until Ctrl-C, or until its sources are files that have ended."
    )
    parser.add_argument("config", type=Path, metavar="CONFIG", help="a TOML file; `ccqnet init` writes one")
    parser.add_argument(
        "--reload",
        action="store_true",
        help="tell the daemon that runs this config to take up its models again, as SIGHUP does",
    )


def run(arguments: argparse.Namespace) -> None:
    if arguments.reload:
        _ask_to_reload(arguments.config)
    else:
        _monitor(arguments.config)


@contextmanager
def _rare_collections() -> Iterator[None]:
    """A hall's turn holds thousands of objects for a moment, and each full collection would stall it."""
    thresholds = gc.get_threshold()
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        gc.unfreeze()


def _monitor(path: Path) -> None:
    if sys.stdout is None:  # as under pythonw, or as a Windows service
        sys.stdout = Path(os.devnull).open("w")  # noqa: SIM115
    # Until there is a daemon to stop, there is nothing to finish either.
    on_signals(STOP_SIGNALS, lambda: sys.exit(0))
    on_signals(["SIGHUP"], lambda: None)

    from ccqnet.edge_runtime.daemon.config import load_config
    from ccqnet.edge_runtime.daemon.loop import Daemon
    from ccqnet.edge_runtime.sinks.base import SinkSettings
    from ccqnet.edge_runtime.sinks.console import ConsoleSink

    config = load_config(path)
    daemon = Daemon(config)
    stop_on_signals(daemon.stop)
    on_signals(["SIGHUP"], daemon.reload)
    daemon.attach(ConsoleSink(SinkSettings(type="console"), daemon.sink_context))
    with _rare_collections():
        daemon.run()
    statuses = daemon.statuses()
    verdicts = sum(status.verdict_count for status in statuses)
    standing = len({alarm for status in statuses for alarm in status.alarms if alarm.active})
    log.info(f"ended after {verdicts} verdicts, with {standing} active alarm{'' if standing == 1 else 's'}")


def _ask_to_reload(path: Path) -> None:
    from ccqnet.edge_runtime.daemon.config import load_config
    from ccqnet.edge_runtime.daemon.requests import Request, ask
    from ccqnet.edge_runtime.journal.file import is_claimed

    state_dir = load_config(path).state_dir
    if not is_claimed(state_dir):
        raise CcqnetError(f"{path}: no daemon is running it; start one with: ccqnet run {path}")
    print(printable(ask(state_dir, Request(action="reload"))))
