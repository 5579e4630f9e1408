import csv
import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from benchmarks.crashes import crash
from ccqnet.edge_runtime.journal.file import JournalFile
from tests.edge_runtime.monitoring import LOG, bearing_signal, logged, replay, told, write_config
from tests.support import PATIENT_CCQNET, ccqnet, refusal, running, wait_for

ENDLESS = "repeat = true\nrealtime = true"
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals and limits")


@contextmanager
def started(config, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with running([*PATIENT_CCQNET, "run", config], **pipes | options) as process:
        assert any(line.startswith("monitoring") for line in process.stderr)
        yield process


def test_a_replay_prints_and_logs_its_alarm_and_ends_by_itself(tmp_path):
    name = 'Prüf "A"=1/#2'
    sinks = LOG + '[[sink]]\ntype = "csv"\npath = "logs/alerts.csv"'
    config = write_config(tmp_path, bearing_signal(("inner", 3)), name=name, rest=sinks)
    result = ccqnet(
        "run", config, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1", "PYTHONUTF8": "1"}, encoding="utf-8"
    )
    assert result.returncode == 0
    assert "'demo' is good only for its own rig" in result.stderr
    assert f"{name}: bearing_fault raised (high)" in result.stdout
    assert not {"scipy", "torch"} & {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    with (tmp_path / "logs" / "alerts.csv").open(encoding="utf-8-sig") as table:
        assert [row["channel"] for row in (*csv.DictReader(table), *logged(tmp_path))] == [name, name]


def test_a_missing_port_is_one_message(tmp_path):
    config = tmp_path / "ccqnet.toml"
    config.write_text(
        f"model = 'demo'\n[[source]]\nname = 'rig1'\ntype = 'serial'\nport = '{tmp_path / 'tty'}'"
    )
    assert "rig1" in refusal(ccqnet("run", config))


def test_commands_reach_the_running_daemon_and_a_second_one_is_refused(tmp_path):
    config = write_config(tmp_path, bearing_signal(("outer", 20)), source=ENDLESS)
    with started(config) as process:
        assert "raised" in process.stdout.readline()
        assert "another ccqnet daemon" in refusal(ccqnet("run", config))
        result = ccqnet("alarms", config, "--acknowledge", "rig1", "--user", "ada", "--json")
        assert [(alarm["channel"], alarm["state"]) for alarm in json.loads(result.stdout)] == [
            ("rig1", "acknowledged")
        ]
        config.write_text(config.read_text().replace("demo", "absent.onnx"))
        assert "old models keep running" in refusal(ccqnet("run", config, "--reload"))
    assert [(e["event"], e["user"]) for e in logged(tmp_path)] == [
        ("raised", None),
        ("acknowledged", "ada"),
        ("noted", None),
    ]


def test_alarms_can_be_shelved_while_no_daemon_runs(tmp_path):
    config = write_config(tmp_path, bearing_signal(("outer", 2)))
    replay(config)
    result = ccqnet("alarms", config, "--shelve", "rig1", "--for", "8h")
    assert "shelved until" in result.stdout
    assert "no daemon is running" in result.stderr
    assert "no daemon is running" in refusal(ccqnet("run", config, "--reload"))
    assert replay(config).statuses()[0].alarms[0].state == "shelved"
    assert [change for change, _ in told(tmp_path)] == ["raised", "shelved"]


@linux
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_signals_reload_and_end_it_cleanly_and_systemd_is_told(tmp_path, name):
    config = write_config(tmp_path, bearing_signal(("outer", 20)), source=ENDLESS)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")  # the kernel picks an abstract name
        systemd.settimeout(60)
        environment = os.environ | {"NOTIFY_SOCKET": "@" + systemd.getsockname()[1:].decode()}
        with started(config, env=environment) as process:
            assert [systemd.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
            process.send_signal(signal.SIGHUP)
            wait_for(lambda: {("noted", "model"), ("raised", "bearing_fault")} <= set(told(tmp_path)))
            process.send_signal(getattr(signal, name))
            assert b"STOPPING=1" in iter(lambda: systemd.recv(99), None)
            assert process.wait(60) == 0
            assert "Traceback" not in process.stderr.read()
    assert [
        Path(event["recording"]).stat().st_size > 40_000 for event in logged(tmp_path) if event["recording"]
    ] == [True]


@linux
def test_with_no_room_for_the_journal_events_still_go_out_and_are_stored_later(tmp_path):
    import resource

    top = 'model = "demo"\nalarms = {on_delay_s = 0.2, off_delay_s = 0.2, chatter_delay_s = 0}'
    config = write_config(tmp_path, bearing_signal((None, 0.8), ("outer", 0.8)), top=top, source=ENDLESS)
    with started(config) as process:

        def printed(words):
            return any(words in line for line in process.stdout)

        free = resource.prlimit(process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (0, free[1]))  # every write to a file now fails
        assert printed("held in memory only")
        assert printed(" rig1: ")  # so short a delay may raise it as an unknown condition
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, free)
        assert printed("'journal' is gone")
        wait_for(lambda: ("cleared", "storage_fault") in told(tmp_path))
    stored = JournalFile(tmp_path / "state").after(0, 10_000)
    assert [event.sequence for event in stored] == list(range(1, len(stored) + 1))
    assert [event.id for event in stored] == [event["id"] for event in logged(tmp_path)]


def test_kills_lose_tear_and_repeat_nothing(tmp_path):
    counts = crash(tmp_path, kills=4)
    del counts["torn lines mended at the restart"]
    assert (counts.pop("kills"), counts.pop("events") >= 30) == (4, True)
    assert counts == dict.fromkeys(counts, 0)
