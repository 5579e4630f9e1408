"""Finds the command, runs it, and turns bad input into one message and exit status 2."""

import argparse
import importlib
import io
import logging
import os
import sys
from collections.abc import Sequence

from ccqnet.cli.priority import give_way
from ccqnet.errors import CcqnetError
from ccqnet.printable import printable

# Each command is the module of its name, with `add_arguments(parser)` and `run(arguments)`. Only the
# chosen one is imported, and it imports anything heavy inside `run`, so that --help answers at once.
COMMANDS = {
    "demo": "watch a simulated bearing's whole life, from virtual sensor to alarm and report",
    "init": "write a commented, working config",
    "check": "validate a config, open its sources and sinks, and show rate and level",
    "run": "run the monitoring daemon",
    "alarms": "list, acknowledge and shelve the daemon's alarms",
    "record": "capture a source to a file, for training or a baseline",
    "simulate": "play a virtual sensor on a pty or a TCP port",
    "info": "show what a recording holds",
    "classify": "give a verdict for each window of a recording",
    "baseline": "learn a rig's normal from healthy recordings",
    "diagnose": "locate a bearing defect with no training data",
    "trend": "follow a bearing through its life, from stored snapshots",
    "train": "train CCQNet on a data set",
    "export": "turn a training run into one verified ONNX model",
    "evaluate": "score a model on every window of a data set",
    "explain": "draw what a trained network has learnt",
    "reproduce": "rerun the paper's experiments and write its tables",
    "data": "download a public data set",
}
_TRAINING = ("train", "explain", "reproduce")


class _WarningFormat(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        prefix = "" if record.levelno <= logging.INFO else f"{record.levelname.lower()}: "
        return prefix + printable(record.getMessage())


def build_parser(chosen: Sequence[str] = tuple(COMMANDS)) -> argparse.ArgumentParser:
    """The parser, with the arguments of the `chosen` commands filled in."""
    parser = argparse.ArgumentParser(
        prog="ccqnet",
        description="Bearing-fault monitoring. Start with: ccqnet demo",
        epilog="For a command's options: ccqnet COMMAND --help",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(name, help=summary, description=description, allow_abbrev=False)
        if name in chosen:
            module = importlib.import_module(f"ccqnet.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def _log_to_stderr() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_WarningFormat())
    log = logging.getLogger("ccqnet")
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)


def main(argv: Sequence[str] | None = None) -> int:
    # Before numpy loads. Its products here are small, and OpenBLAS's extra threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if argv is None:  # the process is the command's own
        argv = sys.argv[1:]
        if argv and argv[0] in _TRAINING:
            give_way()
    argv = list(argv)
    parser = build_parser(argv[:1])
    arguments = parser.parse_args(argv)
    if arguments.version:
        from importlib.metadata import version

        print(f"ccqnet {version('ccqnet')}")
        return 0
    if "run" not in arguments:
        parser.print_help(sys.stderr)
        return 2
    _log_to_stderr()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a Windows pipe or the C locale cannot hold every name
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = arguments.run(arguments) or 0
        sys.stdout.flush()
        return status
    except CcqnetError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader (say `head`) has what it wanted. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        print(f"error: {printable(where + (error.strerror or str(error)))}", file=sys.stderr)
        return 2
