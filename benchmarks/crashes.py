"""Kills a busy daemon at random moments, then compares its file logs with its journal.

python -m benchmarks.crashes [--kills 100] [--channels 2]
"""

import argparse
import csv
import json
import random
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import closing
from itertools import pairwise
from pathlib import Path

import numpy as np

from ccqnet.readers import write_recording
from ccqnet.simulation import SimulatedBearing

CONFIG = """
model = "demo"
alarms = {{ on_delay_s = 0, off_delay_s = 0, chatter_delay_s = 0 }}
recordings = {{ before_s = 0.2, after_s = 0, quota_mb = 0.1 }}
journal = {{ max_events = 10_000_000 }}
source = [{sources}]
sink = [
    {{ type = "jsonl", path = "log.jsonl", max_mb = {log_mb}, backups = 1000 }},
    {{ type = "csv", path = "log.csv", max_mb = {log_mb}, backups = 1000 }},
]
"""


def config_text(channels: int, *, repeat: bool) -> str:
    """Two channels replay as fast as they can, and a hall in real time."""
    keys = f'type = "file", path = "fitful.wav", repeat = {repeat}, realtime = {channels > 2}'.lower()
    sources = ", ".join(f'{{ name = "{number}", {keys} }}' for number in range(channels))
    return CONFIG.format(sources=sources, log_mb=0.025 * channels)


def journal(folder: Path) -> list[dict]:
    with closing(sqlite3.connect(folder / "state" / "journal.sqlite")) as database:
        return [json.loads(text) for (text,) in database.execute("SELECT json FROM events ORDER BY sequence")]


def log_files(folder: Path, name: str) -> list[Path]:
    """Oldest first."""
    return sorted(folder.glob(f"{name}*"), key=lambda path: -int(path.name.removeprefix(name)[1:] or 0))


def logged_ids(folder: Path) -> tuple[dict[str, list[str]], int]:
    """The ids in each log, and the count of lines that are not whole."""
    ids: dict[str, list[str]] = {"log.jsonl": [], "log.csv": []}
    torn = 0
    for name, found in ids.items():
        for path in log_files(folder, name):
            *lines, rest = path.read_text("utf-8-sig").split("\n")
            torn += bool(rest)
            if name == "log.csv":
                rows = list(csv.reader(lines))
                torn += sum(len(row) != len(rows[0]) for row in rows)
                found += [row[1] for row in rows[1:]]
            else:
                found += [json.loads(line)["id"] for line in lines]
    return ids, torn


def crash(folder: Path, kills: int, seed: int = 0, channels: int = 2) -> dict[str, int]:
    bearing, chance = SimulatedBearing(), random.Random(seed)
    signal = np.concatenate([bearing.read(4096, defect) for defect in [None, "outer"] * 8])
    write_recording(folder / "fitful.wav", signal, 12000, "g")
    config = folder / "ccqnet.toml"
    command = [sys.executable, "-m", "ccqnet.cli", "run", str(config)]
    config.write_text(config_text(channels, repeat=True))
    committed: set[str] = set()
    early = torn_at_kill = 0
    for kill in range(kills):
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        ) as daemon:
            # The bundled model's caveat comes just before the sinks open; some kills fall from there on.
            awaited = "bundled" if kill % 4 == 3 else "monitoring"
            if not any(awaited in line for line in daemon.stderr):
                raise RuntimeError("the daemon did not start")
            time.sleep(chance.uniform(0, 0.03 if awaited == "bundled" else 0.4 + channels / 500))
            daemon.kill()
        committed.update(event["id"] for event in journal(folder))
        ids, torn = logged_ids(folder)
        torn_at_kill += torn
        early += sum(each not in committed for found in ids.values() for each in found)

    config.write_text(config_text(channels, repeat=False))
    subprocess.run(command, check=True, capture_output=True)
    events, (ids, torn) = journal(folder), logged_ids(folder)
    expected = [event["id"] for event in events]
    changes = defaultdict(list)
    for e in events:
        if e["event"] in ("raised", "cleared") and e["kind"] in ("bearing_fault", "unknown_condition"):
            changes[e["channel"]].append(e["event"])
    return {
        "kills": kills,
        "events": len(events),
        "lost": sum(len((committed | set(expected)) - set(found)) for found in ids.values()),
        "duplicated": sum(len(found) - len(set(found)) for found in ids.values()),
        "logs out of order": sum(found != expected for found in ids.values()),
        "logged before committed": early,
        "raised or cleared twice": sum(a == b for each in changes.values() for a, b in pairwise(each)),
        "torn lines": torn,
        "torn lines mended at the restart": torn_at_kill,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--channels", type=int, default=2)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name, count in crash(Path(folder), arguments.kills, arguments.seed, arguments.channels).items():
            print(f"{name:34}{count:8}")


if __name__ == "__main__":
    main()
