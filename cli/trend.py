"""`ccqnet trend`: a bearing's life, snapshot by snapshot."""

import argparse
import logging
import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ccqnet.cli import options
from ccqnet.printable import printable

if TYPE_CHECKING:
    from ccqnet.edge_runtime.offline.life_follower import TrendRow

log = logging.getLogger(__name__)

_PROGRESS_S = 10.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "life",
        metavar="LIFE",
        help="a folder with a recording for each snapshot, a pattern such as 'rig/x_*.wav', "
        "or an .npz with `snapshots` (one a row) and `rate_hz`",
    )
    parser.add_argument(
        "--interval",
        metavar="TIME",
        help="between snapshots, such as 10s, 10m, 1h or 1d (default: from the times in the files' names)",
    )
    parser.add_argument(
        "--rpm", type=options.positive, help="the shaft's speed; with it, defect lines are looked for"
    )
    options.add_bearing_options(parser)
    parser.add_argument(
        "--format",
        choices=["summary", "jsonl"],
        default="summary",
        help="the changes of stage (the default), or a line of JSON for each snapshot",
    )
    options.add_report_options(parser)
    options.add_recording_options(parser, units=True)


def run(arguments: argparse.Namespace) -> None:
    from ccqnet.datasets.lives import read_life
    from ccqnet.edge_runtime.offline.life_follower import LifeFollower
    from ccqnet.edge_runtime.offline.reports import write_trend_report

    request = options.report_request(arguments)
    follower = LifeFollower(
        read_life(Path(arguments.life), **options.recording_options(arguments)),
        arguments.interval,
        arguments.rpm,
        {key: getattr(arguments, key) for key in ("bearing", "geometry", "orders")},
    )
    rows = _with_progress(follower.rows())
    (_write_lines if arguments.format == "jsonl" else _write_summary)(rows)
    if caveat := follower.caveat():
        log.info("%s", caveat)
    if request:
        write_trend_report(request, follower)
        log.info("The report: %s", request.path)


def _with_progress(rows: Iterable["TrendRow"]) -> Iterator["TrendRow"]:
    said_at = time.monotonic()
    for row in rows:
        yield row
        if time.monotonic() - said_at >= _PROGRESS_S:
            said_at = time.monotonic()
            log.info("at snapshot %d", row.index)


def _write_lines(rows: Iterable["TrendRow"]) -> None:
    from msgspec.json import encode

    for row in rows:
        sys.stdout.buffer.write(encode(row) + b"\n")


def _write_summary(rows: Iterable["TrendRow"]) -> None:
    from ccqnet.edge_runtime.health.words import ACTIONS, place, span

    last, left_out = None, Counter[str]()
    for row in rows:
        if last is None:
            print(f"snapshot  {'time' if row.time else 'running time':19}  stage")
        if last is None or (row.stage, row.finding) != (last.stage, last.finding):
            when = row.time.replace("T", " ") if row.time else span(row.running_s)
            print(f"{row.index:8}  {when:19}  {row.stage}{place(row.finding)}: {row.reason}", flush=True)
        if last is None or row.since_index != last.since_index:
            began_s = row.running_s
        left_out[row.quality] += row.quality != "ok"
        last = row
    assert last
    print(
        f"\nAfter {last.index + 1} snapshots and {span(last.running_s)} of running: {last.stage}"
        f"{place(last.finding)}, since snapshot {last.since_index} ({span(last.running_s - began_s)} ago)."
    )
    print(printable(f"Why: {last.reason}{last.growth and '; '}{last.growth}."))
    print(ACTIONS[last.stage])
    if +left_out:
        print(f"Left out: {', '.join(f'{n} {why}'.replace('_', ' ') for why, n in (+left_out).items())}.")
