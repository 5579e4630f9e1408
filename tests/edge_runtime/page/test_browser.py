"""The page in real Chromium."""

import http.server
import json
import re
import threading
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from ccqnet.datasets.labelled import read_dataset
from ccqnet.readers import write_recording
from tests.edge_runtime.monitoring import bearing_signal, logged, monitoring
from tests.edge_runtime.page.served import TOKEN, served_config
from tests.support import wait_for

SIZES = {
    "desktop": (1440, 900),
    "laptop": (1366, 768),
    "tablet": (768, 1024),
    "tablet on its side": (1024, 768),
}
MARKUP = "<img src=x onerror=alert(1)>/#%"


def resize(page, size):
    page.set_viewport_size(dict(zip(("width", "height"), SIZES[size], strict=True)))
    page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")


def shows_no_health(page):
    return "healthy" not in (page.inner_text("body") + page.title()).lower()


def test_an_operator_sees_a_fault_and_its_reasons_and_deals_with_it(page, tmp_path):
    config, client = served_config(tmp_path, "inner", name=MARKUP)
    with monitoring(config):
        page.goto(client.url)
        expect(page.locator("h1")).to_have_text(f"{MARKUP} · Bearing fault: inner race")
        page.locator(".alarm h3 a").click()
        for size in SIZES:
            resize(page, size)
            expect(page.locator("#waveform")).to_contain_text("Time (ms)")
            expect(page.locator("#spectrum")).to_contain_text("RMS (dB re 1 g)")
            expect(page.locator("#envelope")).to_contain_text("inner race 16")
            expect(page.locator("#trend-rms")).to_contain_text("Vibration RMS (g)")
            expect(page.locator("progress")).to_have_count(4)
        page.locator("#envelope").hover()
        expect(page.locator("#envelope text.read")).to_have_text(re.compile(r"dB at [\d.]+ Hz"))

        page.locator("nav").get_by_text("Alarms").click()
        page.get_by_label("Your name").fill("Ana")
        page.get_by_label("Reason").fill(MARKUP)
        page.get_by_role("button", name="Acknowledge").click()
        expect(page.locator(".alarm b")).to_have_text("Acknowledged")
        page.get_by_label("Reason").fill("parts come on Friday")
        page.get_by_role("button", name="Shelve…").dblclick()
        page.get_by_role("button", name="8 hours").click()
        expect(page.locator(".alarm b")).to_contain_text("Shelved until")
        expect(page.locator("h1")).to_contain_text("Bearing fault")

        page.get_by_text("View and label").first.click()
        with page.expect_download() as download:
            page.get_by_role("button", name="Download").click()
        original = tmp_path / "state" / "recordings" / download.value.suggested_filename
        assert download.value.path().read_bytes() == original.read_bytes()
        box = page.locator("#waveform").bounding_box()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 100)
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"] - 2, box["y"] + 100)
        page.mouse.up()
        start_s, stop_s = (float(page.get_by_label(name).input_value()) for name in ("From (s)", "To (s)"))
        assert start_s / stop_s == pytest.approx(0.5, abs=0.05)
        page.get_by_label("What it really was").fill("inner")
        page.get_by_role("button", name="Add to the data set").click()
        expect(page.get_by_text("In the data set as “inner”")).to_be_visible()
    (entry,) = read_dataset(tmp_path / "state" / "dataset")
    assert len(entry.read().samples) / 12000 == pytest.approx(stop_s - start_s, abs=0.01)
    acts = [(e["event"], e["reason"]) for e in logged(tmp_path) if "Ana" in (e["user"] or "")]
    assert acts == [("acknowledged", MARKUP), ("shelved", "parts come on Friday")]


def test_healthy_goes_when_the_daemon_hangs_or_ends_and_comes_back_by_itself(timed_page, tmp_path):
    page, (config, client) = timed_page, served_config(tmp_path, None)
    with monitoring(config) as daemon:
        page.goto(client.url)
        expect(page.locator("h1")).to_contain_text("Healthy")
        with daemon.controls.lock:  # its requests are taken, and never answered
            expect(page.locator(".banner")).to_have_attribute("data-level", "blind")
            assert shows_no_health(page)
        expect(page.locator("h1")).to_contain_text("Healthy")
    expect(page.locator("h1")).to_have_text("No contact with the daemon")
    assert shows_no_health(page)
    assert page.locator("#waveform").count() == 0
    with monitoring(config):
        expect(page.locator("h1")).to_contain_text("Healthy")


def test_a_hundred_channels_fit_one_screen_with_the_worst_first(page, tmp_path):
    write_recording(tmp_path / "outer.wav", bearing_signal(("outer", 30)), 12000, "g")
    source = '[[source]]\nname = "motor {}"\ntype = "file"\npath = "{}.wav"\nrealtime = true\nrepeat = true\n'
    others = "".join(source.format(n, "outer" if n == 77 else "rig") for n in range(2, 101))
    config, client = served_config(tmp_path, None, rest=others)
    with monitoring(config):
        page.goto(client.url)
        expect(page.locator("h1")).to_have_text("1 of 100 bearings in alarm")
        expect(page.locator(".tile").first).to_contain_text("motor 77Bearing faultouter race")
        expect(page.locator(".tile")).to_have_count(100)
        expect(page.locator(".tile[data-level=normal]")).to_have_count(99)
        for size in SIZES:
            resize(page, size)
            assert page.evaluate("document.documentElement.scrollHeight - innerHeight") == 0, size
        colours = page.locator(".tile").evaluate_all(
            "all => all.map(t => getComputedStyle(t).backgroundColor)"
        )
        saturations = [max(rgb := [int(c) for c in re.findall(r"\d+", each)]) - min(rgb) for each in colours]
        assert saturations[0] > 100
        assert max(saturations[1:]) < 10
    expect(page.locator(".tile", has_text="No data")).to_have_count(100)
    expect(page.locator(".tile").first).to_contain_text("last known: bearing fault")
    assert shows_no_health(page)


def test_the_token_is_asked_for_once(page, tmp_path, monkeypatch):
    monkeypatch.setenv("PAGE_TOKEN", TOKEN)
    config, client = served_config(tmp_path, None, page='token_env = "PAGE_TOKEN"')
    with monitoring(config):
        page.goto(client.url)
        for typed, shown in [("wrong", "That token is not accepted"), (TOKEN, "rig1")]:
            page.get_by_label("Token").fill(typed)
            page.get_by_role("button", name="Open").click()
            expect(page.locator("body")).to_contain_text(shown)
        page.reload()
        expect(page.locator("h1")).to_contain_text("rig1")


@contextmanager
def another_site():
    class Blank(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Blank) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def test_another_site_cannot_make_the_browser_acknowledge(page, tmp_path):
    config, client = served_config(tmp_path, "inner")
    send = """([url, body]) => Promise.allSettled([
        fetch(url, { method: "POST", body, mode: "no-cors" }),
        fetch(url, { method: "POST", body, headers: { "Content-Type": "application/json" } }),
    ]).then((outcomes) => outcomes.map(({ status }) => status))"""
    order = [f"{client.url}api/acknowledge", json.dumps({"channel": "rig1"})]
    with monitoring(config) as daemon, another_site() as elsewhere:
        client.channel("Bearing fault")
        page.goto(elsewhere)
        page.evaluate(send, order)
        assert daemon.statuses()[0].alarms[0].state == "unacknowledged"
        page.goto(client.url)
        page.evaluate(send, order)
        wait_for(lambda: daemon.statuses()[0].alarms[0].state == "acknowledged")
