import os
import re
import socket
import subprocess
from contextlib import ExitStack, suppress
from urllib.parse import quote

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from ccqnet.datasets.labelled import read_dataset
from ccqnet.edge_runtime.daemon import loop as daemon_module
from ccqnet.edge_runtime.daemon.config import load_config
from ccqnet.edge_runtime.page import server
from ccqnet.errors import ConfigError
from ccqnet.readers import read_recording
from tests.edge_runtime.monitoring import logged, monitoring, replay
from tests.edge_runtime.page.served import TOKEN, Client, served_config, values
from tests.support import CCQNET, ROOT, ccqnet, refusal, running, wait_for

NAME = 'Süd/1 "a" #&=\\'


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rig")
    config, client = served_config(folder, "inner", name=NAME)
    with monitoring(config) as client.daemon:
        client.folder = folder
        client.channel("Bearing fault")
        yield client


@pytest.fixture
def saved(rig):
    return wait_for(lambda: rig.get("/api/recordings").json())[0]


def samples_of(client):
    families = text_string_to_metric_families(client.get("/metrics").body.decode())
    return {(s.name, *sorted(s.labels.values())): s.value for family in families for s in family.samples}


def test_metrics_tell_the_condition_the_alarm_and_the_level(rig):
    wait_for(lambda: ("ccqnet_rms", NAME, "g") in samples_of(rig))
    samples = samples_of(rig)
    assert samples["ccqnet_turning",] == 1
    assert samples["ccqnet_condition", NAME, "bearing_fault"] == 1
    assert samples["ccqnet_condition", NAME, "healthy"] == 0
    assert samples["ccqnet_alarm", NAME, "bearing_fault"] == 1
    assert samples["ccqnet_verdicts_total", NAME] > 0
    assert samples["ccqnet_sink_fault", "jsonl"] == 0


def test_every_metric_is_documented(rig):
    manual = (ROOT / "docs" / "page.md").read_text(encoding="utf-8")
    lines = rig.get("/metrics").body.decode().splitlines()
    names = [line.split()[2] for line in lines if line.startswith("# TYPE ccqnet_")]
    assert len(names) > 20
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_a_stuck_main_loop_fails_the_health_check_and_is_never_healthy(tmp_path, monkeypatch):
    config, client = served_config(tmp_path, None)
    with monitoring(config) as daemon:
        client.channel("Healthy")
        assert client.get("/healthz")[:2] == (200, b"ok\n")
        monkeypatch.setattr(daemon_module, "_STALLED_S", 0.3)
        with daemon.controls.lock:
            wait_for(lambda: client.get("/healthz").status == 503)
            state, samples = client.get("/api/state").json(), samples_of(client)
    assert not state["turning"]
    assert state["channels"][0]["title"] == "No signal"
    assert samples["ccqnet_turning",] == samples["ccqnet_condition", "healthy", "rig1"] == 0
    assert ("ccqnet_rms", "g", "rig1") not in samples


def test_the_envelope_spectrum_peaks_on_the_line_of_the_defect(rig):
    def peak_and_line():
        envelope = rig.get(f"/api/signal?channel={quote(NAME, '')}").json()["envelope"]
        hz = np.arange(len(values(envelope))) * envelope["step"]
        peak = hz[np.where((hz > 140) & (hz < 185), values(envelope), 0).argmax()]
        return [peak, *(line["hz"] for line in envelope["lines"] if line["defect"] == "inner")]

    # A 6205's inner race strikes 5.415 times a turn.
    wait_for(lambda: peak_and_line() == pytest.approx([5.415 * 1797 / 60] * 2, abs=2))


def test_shelving_and_acknowledging_are_logged_with_who_did_it(rig):
    order = {"channel": NAME, "user": "Ana"}
    assert rig.post("/api/shelve", order | {"duration_s": 60}).status == 200
    channel = rig.channel("Bearing fault")
    assert (channel["level"], channel["detail"]) == ("shelved", "inner race, shelved")
    assert rig.post("/api/shelve", order | {"duration_s": 0}).status == 200
    assert rig.post("/api/acknowledge", order).status == 200
    acts = wait_for(lambda: len(found := [e for e in logged(rig.folder) if e["user"]]) == 3 and found)
    assert [event["event"] for event in acts] == ["shelved", "unshelved", "acknowledged"]
    assert {event["user"] for event in acts} == {"Ana (page, 127.0.0.1)"}


def test_a_labelled_signal_outlives_the_quota_and_can_be_labelled_anew(rig, saved):
    original = read_recording(rig.folder / "state" / "recordings" / saved["name"])
    assert saved["channel"] == NAME
    for label in ("outer", "=inner, größer"):
        order = {"name": saved["name"], "label": label, "start_s": 0.5, "stop_s": 1.5}
        assert rig.post("/api/label", order).status == 200
    (entry,) = read_dataset(rig.folder / "state" / "dataset")
    assert entry.label == rig.get("/api/recordings").json()[0]["label"] == "=inner, größer"
    assert entry.path.parent == rig.folder / "state" / "dataset"
    copy = entry.read()
    assert (copy.rate_hz, copy.unit) == (12000, "g")
    np.testing.assert_array_equal(copy.samples, original.samples[6000:18000])


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"label": " "}, "1 to 64"),
        ({"label": "two\nlines"}, "one line"),
        ({"label": "Unknown"}, "no class may be named"),
        ({"start_s": 1e300}, "too short"),
        ({"start_s": "soon"}, "cannot be read"),
        ({"name": "../journal.sqlite"}, "not saved"),
    ],
)
def test_a_bad_label_is_refused_with_its_cause(rig, saved, change, said):
    answer = rig.post("/api/label", {"name": saved["name"], "label": "a", "start_s": 0, "stop_s": 1} | change)
    assert answer.status in (400, 404)
    assert said in answer.body.decode()


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/api/signal?channel=nobody", 404),
        ("/api/trend?span=ever", 400),
        ("/api/recording.wav?name=../../ccqnet.toml", 404),
        ("/../routes.py", 404),
        ("/api/acknowledge", 404),
    ],
)
def test_only_what_the_page_offers_is_served(rig, path, status):
    assert rig.get(path).status == status


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://other.test"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Host": "rebound.test", "Origin": "http://rebound.test", "Sec-Fetch-Site": "same-origin"}, 403),
        ({"Host": "127.0.0.1.rebound.test"}, 403),
        ({"Content-Type": "text/plain"}, 415),
    ],
)
def test_a_request_on_behalf_of_another_site_is_refused(rig, headers, status):
    order = {"channel": NAME, "kind": "link_lost", "duration_s": 60}
    assert rig.post("/api/shelve", order, headers).status == status
    assert "link_lost" not in [alarm.kind for alarm in rig.daemon.statuses()[0].alarms]


def test_the_page_may_load_nothing_from_elsewhere_and_may_not_be_framed(rig):
    policy = rig.get("/").headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy


def test_a_request_that_is_too_large_or_unfinished_is_ended(rig, monkeypatch):
    assert rig.get("/api/label", {"Content-Length": "5000"}, "POST").status == 413
    monkeypatch.setattr(server, "_RECEIVE_S", 0.2)
    with socket.create_connection(("127.0.0.1", rig.port), 60) as connection, suppress(ConnectionError):
        connection.sendall(b"GET /healthz HTTP/1.0\r\n")
        assert connection.recv(100) == b""


def test_clients_that_say_nothing_hold_up_neither_the_page_nor_the_signal(rig):
    with ExitStack() as held:
        for _ in range(server.MAX_CONNECTIONS + 10):
            held.enter_context(socket.create_connection(("127.0.0.1", rig.port), 60))
        before = rig.daemon.statuses()[0].verdict_count
        assert rig.get("/healthz").status == 200
        wait_for(lambda: rig.daemon.statuses()[0].verdict_count > before + 5)


def test_a_token_guards_all_data_and_admits_any_host_name(tmp_path):
    (tmp_path / "token.txt").write_text(f"{TOKEN} \r\n", encoding="utf-16")
    config, client = served_config(tmp_path, None, page='token_file = "token.txt"')
    with monitoring(config):
        for path in ("/metrics", "/api/state", "/api/events", "/api/recordings"):
            assert client.get(path).status == 401
            assert client.get(path, {"Authorization": f"Bearer {TOKEN}é"}).status == 401
            assert client.get(path, {"Authorization": f"Bearer {TOKEN}", "Host": "rig.test"}).status == 200
        assert client.post("/api/acknowledge", {"channel": "rig1"}).status == 401
        assert client.get("/healthz").status == client.get("/").status == 200


def test_any_address_but_loopback_needs_a_token(tmp_path):
    config, _ = served_config(tmp_path, None)
    config.write_text(config.read_text().replace("127.0.0.1", "0.0.0.0"))
    with pytest.raises(ConfigError, match=r"\[page\].*needs a token"):
        load_config(config)


def test_a_weak_token_is_refused_and_not_repeated(tmp_path, monkeypatch):
    monkeypatch.setenv("PAGE_TOKEN", "sesame")
    config, _ = served_config(tmp_path, None, page='token_env = "PAGE_TOKEN"')
    with pytest.raises(ConfigError, match="16 or more") as refused:
        replay(config)
    assert "sesame" not in str(refused.value)


def test_check_finds_the_port_in_use(tmp_path):
    config, client = served_config(tmp_path, None)
    with socket.create_server(("127.0.0.1", client.port)):
        assert "[page]: cannot listen" in refusal(ccqnet("check", config, "--seconds", 0.3))


def test_the_demo_serves_the_page_at_the_address_that_it_prints(tmp_path):
    options = {"stdout": subprocess.PIPE, "text": True, "env": os.environ | {"TMPDIR": str(tmp_path)}}
    with running([*CCQNET, "demo", "--seconds", 300], **options) as demo:
        port = next(found for line in demo.stdout if (found := re.search(r"http://127.0.0.1:(\d+)/", line)))[
            1
        ]
        next(line for line in demo.stdout if "latest window" in line)
        # Its bearing fails within a minute, however slow this test is.
        assert Client(int(port)).channel("Healthy", "Bearing fault")["name"] == "simulated rig"
