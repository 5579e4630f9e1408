"""`ccqnet alarms`: list, acknowledge, shelve and renew, whether or not the daemon runs."""

from __future__ import annotations

import argparse
import getpass
import json
import logging
import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ccqnet.cli.options import count
from ccqnet.edge_runtime.common.events import ALARM_KINDS, Event
from ccqnet.errors import CcqnetError
from ccqnet.printable import printable

if TYPE_CHECKING:
    from ccqnet.edge_runtime.alarms.alarm import AlarmRecord
    from ccqnet.edge_runtime.daemon.config import Config
    from ccqnet.edge_runtime.daemon.requests import Action

log = logging.getLogger(__name__)

# By option, the request that it makes. A shelf of no time takes an alarm off it.
_ACTIONS: dict[str, Action] = {
    "acknowledge": "acknowledge",
    "shelve": "shelve",
    "unshelve": "shelve",
    "replaced": "replace_bearing",
    "learn_normal": "learn_normal",
}
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


def _duration(text: str) -> float:
    found = re.fullmatch(r"(\d+(?:\.\d+)?) ?(s|m|min|h|d)", text.strip().lower())
    if not found or not float(found[1]):
        raise argparse.ArgumentTypeError(f"{text!r} is not a length of time, such as 90s, 30m, 8h or 2d")
    return float(found[1]) * _SECONDS[found[2][0]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="the daemon's config")
    action = parser.add_mutually_exclusive_group()
    action.add_argument("--acknowledge", metavar="CHANNEL", help="acknowledge a channel's alarms")
    action.add_argument("--shelve", metavar="CHANNEL", help="silence a channel's alarms; needs --for")
    action.add_argument("--unshelve", metavar="CHANNEL", help="take a channel's alarms off the shelf")
    action.add_argument(
        "--replaced", metavar="CHANNEL", help="the bearing is new: clear its alarm, and learn its normal anew"
    )
    action.add_argument(
        "--learn-normal", metavar="CHANNEL", help="clear the alarm, and learn what now runs as normal too"
    )
    action.add_argument(
        "--events", type=count, metavar="N", help="list the latest N events in place of alarms"
    )
    parser.add_argument(
        "--for",
        dest="duration_s",
        type=_duration,
        metavar="TIME",
        help="how long to shelve, such as 30m, 8h or 2d",
    )
    parser.add_argument(
        "--kind",
        choices=list(ALARM_KINDS),
        metavar="KIND",
        help="act on one alarm only: %(choices)s",
    )
    parser.add_argument("--user", metavar="NAME", help="who acts, for the journal (default: your login)")
    parser.add_argument("--reason", default="", metavar="TEXT", help="why, for the journal")
    parser.add_argument("--json", action="store_true", help="print the list as JSON")


def run(arguments: argparse.Namespace) -> None:
    from ccqnet.edge_runtime.daemon.config import load_config
    from ccqnet.edge_runtime.journal.file import JournalError, JournalFile, is_claimed

    if (arguments.shelve is None) != (arguments.duration_s is None):
        raise CcqnetError("--shelve and --for go together, as in: --shelve rig1 --for 8h")
    option = next((name for name in _ACTIONS if getattr(arguments, name) is not None), None)
    if arguments.reason and option is None:
        raise CcqnetError("--reason goes with an action, as in: --acknowledge rig1 --reason TEXT")
    if arguments.kind and option in ("replaced", "learn_normal"):
        raise CcqnetError("--kind picks an alarm to acknowledge or shelve; leave it out")
    config = load_config(arguments.config)
    journal = JournalFile(config.state_dir)
    if not journal.path.exists():
        raise CcqnetError(
            f"{journal.path}: there is no journal yet; start with: ccqnet run {arguments.config}"
        )
    journal.check()
    if arguments.events:
        _print_events(journal.latest(min(arguments.events, config.journal.max_events)), arguments.json)
        return
    if option:
        _act(config, _ACTIONS[option], getattr(arguments, option), arguments)
    with suppress(JournalError):  # who may only read the folder cannot tell
        if not is_claimed(config.state_dir):
            log.warning("no daemon is running, so nothing is monitored; these are the alarms as it left them")
    names = {"", *config.channels, *(name for source in config.sources for name in source.bearings)}
    _print_alarms([each for each in journal.alarms().values() if each.channel in names], arguments.json)


def _act(config: Config, action: Action, channel: str, arguments: argparse.Namespace) -> None:
    from ccqnet.edge_runtime.common.status import check_reason
    from ccqnet.edge_runtime.daemon.requests import Request, ask
    from ccqnet.edge_runtime.daemon.stored_alarms import stored_alarms
    from ccqnet.edge_runtime.journal.file import is_claimed

    request = Request(
        action=action,
        channel=printable(channel),
        user=printable(arguments.user or _login()),
        kind=arguments.kind,
        duration_s=min(arguments.duration_s or 0.0, 1e15),
        reason=check_reason(arguments.reason),
    )
    if is_claimed(config.state_dir):
        ask(config.state_dir, request)
    else:
        with stored_alarms(config) as controls:
            request.apply(controls)


def _login() -> str:
    try:
        return getpass.getuser()
    except (OSError, KeyError, ImportError) as error:
        raise CcqnetError("your login has no name; say who you are with --user NAME") from error


def _print_events(events: list[Event], as_json: bool) -> None:
    import msgspec

    from ccqnet.edge_runtime.sinks.console import describe

    for line in [json.dumps(msgspec.to_builtins(events), indent=2)] if as_json else map(describe, events):
        print(line)


def _print_alarms(records: list[AlarmRecord], as_json: bool) -> None:
    import msgspec

    from ccqnet.edge_runtime.alarms.channel import urgency

    standing = [(record.channel, record.status()) for record in records if record.state != "normal"]
    standing.sort(key=lambda each: urgency(each[1]), reverse=True)
    if as_json:
        print(
            json.dumps([{"channel": name} | msgspec.to_builtins(alarm) for name, alarm in standing], indent=2)
        )
        return
    if not standing:
        print("No alarms.")
    for name, alarm in standing:
        if alarm.shelved_until and not alarm.active:  # its message is of an earlier time, if it has one
            print(f"{name}: {alarm.kind} is shelved until {alarm.shelved_until}; its cause is not there now")
            continue
        state = (
            f"shelved until {alarm.shelved_until}" if alarm.shelved_until else alarm.state.replace("_", ", ")
        )
        latched = ", latched" if not alarm.active and alarm.state == "unacknowledged" else ""
        print(f"{name or 'daemon'}: {alarm.kind} ({alarm.severity}) since {alarm.since}, {state}{latched}")
        for detail in filter(None, (alarm.message, alarm.recording)):
            print(f"    {printable(detail)}")
