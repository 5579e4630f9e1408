"""An analyst questions a verdict in real Chromium, on a bearing of two axes whose inner race is damaged."""

import itertools
import math
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from ccqnet.cli.main import main
from ccqnet.readers import write_recording
from tests.edge_runtime.monitoring import LOG, RATE_HZ, bearing_signal, logged, monitoring, write_config
from tests.edge_runtime.page.served import LIVE, Client
from tests.support import wait_for

SHAFT_HZ = 1797 / 60
INNER_HZ = 5.415 * SHAFT_HZ
TONE_HZ, TONE_G = 70, 0.2  # RMS, on the first axis alone


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder, client = tmp_path_factory.mktemp("analyst"), Client()

    def axes(signal):
        tone = TONE_G * 2**0.5 * np.sin(2 * np.pi * TONE_HZ * np.arange(len(signal)) / RATE_HZ)
        return np.stack([signal + tone, signal], axis=1).astype(np.float32)

    for axis, healthy in enumerate(axes(bearing_signal((None, 4))).T):
        write_recording(folder / "new.wav", healthy, RATE_HZ, "g")
        assert main(["baseline", str(folder / "new.wav"), "--out", str(folder / f"pump.{axis}.json")]) == 0
    source = f'{LIVE}\nchannels = [0, 1]\none_bearing = true\nbaseline = "{{channel}}.json"'
    tables = f"{LOG}[recordings]\nafter_s = 0\n{client.table}"
    signal = axes(bearing_signal((None, 0.5), ("inner", 120)))
    with monitoring(write_config(folder, signal, top="", source=source, rest=tables, name="pump")):
        client.channel("Bearing fault")
        wait_for(lambda: client.get("/api/signal?channel=pump.0").json()["fine"]["step"] < 0.4)
        client.folder = folder
        yield client


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def shown(page, chart):
    return tuple(float(page.get_attribute(chart, f"data-{end}")) for end in ("from", "to"))


def spot(page, chart, hz):
    page.locator(chart).scroll_into_view_if_needed()
    box, (low, high) = page.locator(f"{chart} .field").bounding_box(), shown(page, chart)
    return box["x"] + box["width"] * (hz - low) / (high - low), box["y"] + box["height"] / 2


def drag(page, chart, start_hz, stop_hz):
    start, stop = spot(page, chart, start_hz), spot(page, chart, stop_hz)
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*stop)
    page.mouse.up()


def marked_hz(page, chart, selector, attribute="x1"):
    width, (low, high) = float(page.get_attribute(f"{chart} .field", "width")), shown(page, chart)
    pixels = page.locator(f"{chart} {selector}").evaluate_all(
        f"all => all.map(n => n.getAttribute('{attribute}'))"
    )
    return sorted(low + (high - low) * float(x) / width for x in pixels)


def reading(page, hz):
    page.mouse.move(*spot(page, "#spectrum", hz))
    level, *_, place = re.findall(r"-?\d[\d.]*", page.text_content("#spectrum text.read"))
    return float(level), float(place)


def test_the_charts_zoom_pan_pause_and_read_true_in_every_unit(page, rig):
    page.goto(f"{rig.url}#/channel/pump.0")
    press(page, "Pause")
    drag(page, "#spectrum", 10, 610)
    assert shown(page, "#spectrum") == pytest.approx((10, 610), abs=10)
    page.keyboard.down("Shift")
    drag(page, "#spectrum", 400, 200)
    page.keyboard.up("Shift")
    assert shown(page, "#spectrum") == pytest.approx((210, 810), abs=12)
    page.keyboard.press("0")
    assert shown(page, "#spectrum") == (0, 6000)
    for _ in range(5):
        page.locator(".panel", has=page.locator("#spectrum")).get_by_label("Zoom in").click()
    assert shown(page, "#spectrum") == (0, 187.5)

    # Between two lines, a Hann window reads up to 1.4 dB low.
    assert reading(page, TONE_HZ) == pytest.approx((20 * math.log10(TONE_G) - 0.7, TONE_HZ), abs=0.8)
    for name in ("Linear", "Velocity", "Orders"):
        press(page, name)
    velocity, order = reading(page, TONE_HZ)
    assert velocity == pytest.approx(0.92 * TONE_G * 9806.65 / (2 * math.pi * TONE_HZ), rel=0.09)
    assert order == pytest.approx(TONE_HZ / SHAFT_HZ, rel=0.01)

    curve = page.locator("#waveform .curve")
    held, clock = curve.get_attribute("d"), page.inner_text(".clock")
    expect(page.locator(".clock")).not_to_have_text(clock)
    assert curve.get_attribute("d") == held
    press(page, "Resume")
    expect(curve).not_to_have_attribute("d", held)

    press(page, "pump.1")
    assert reading(page, TONE_HZ)[0] < velocity / 10


def test_what_the_alarm_says_is_marked_and_a_cursor_finds_it_too(page, rig):
    page.goto(f"{rig.url}#/channel/pump.1")
    press(page, "Pause")
    assert marked_hz(page, "#envelope", "line.strong") == pytest.approx(INNER_HZ * np.arange(1, 6), rel=0.01)
    low_hz = float(re.search(r"(\d+) to \d+ Hz rose", page.inner_text(".legend"))[1])
    assert marked_hz(page, "#spectrum", ".shade.told", "x") == pytest.approx([low_hz])
    expect(page.locator("#spectrum .area.normal")).to_be_visible()
    bands = rig.get("/api/signal?channel=pump.1").json()["baseline"]
    rises_db = {
        hz: now - normal for (hz, now), (_, normal) in zip(bands["now"], bands["normal"], strict=True)
    }
    assert max(rise for hz, rise in rises_db.items() if hz > low_hz) > 8
    assert rises_db[100] == pytest.approx(0, abs=5)  # the shaft's own lines

    page.mouse.click(*spot(page, "#envelope", INNER_HZ + 2))
    expect(page.locator("b.cursor")).to_contain_text(re.compile(r"Cursor 16[123]\.\d+ Hz = 5\.4\d+× shaft"))
    assert marked_hz(page, "#envelope", "line.family") == pytest.approx(INNER_HZ * np.arange(2, 6), rel=0.01)
    press(page, "Sidebands")
    sides = INNER_HZ + SHAFT_HZ * np.array([-4, -3, -2, -1, 1, 2, 3, 4])
    assert marked_hz(page, "#envelope", "line.family") == pytest.approx(sides, abs=2)
    page.mouse.click(*spot(page, "#envelope", INNER_HZ + 2 * SHAFT_HZ))
    expect(page.locator("b.cursor")).to_contain_text(re.compile(r"sidebands (59|60)\.\d+ Hz"))


def test_on_a_phone_nothing_lies_off_the_screen_or_on_a_label(page, rig):
    page.set_viewport_size({"width": 390, "height": 800})
    edges = "all => all.map(n => n.getBoundingClientRect()).map(r => [r.left, r.top, r.right, r.bottom])"
    for place, last in (("alarms", "td a"), ("channel/pump", "#envelope text.strong")):
        page.goto(f"{rig.url}#/{place}")
        page.wait_for_selector(last)
        page.wait_for_selector(".listing td")
        boxes = page.locator("main :is(td, td a, button, input, p, text)").evaluate_all(edges)
        assert [box for box in boxes if box[0] < 0 or box[2] > 390] == []
    labels = page.locator("#envelope text.upright").evaluate_all(edges)
    assert len(labels) >= 7
    for one, other in itertools.combinations(labels, 2):
        assert min(one[2], other[2]) <= max(one[0], other[0]) or abs(one[1] - other[1]) > 12


def test_the_report_button_saves_the_bearings_report(page, rig):
    page.goto(rig.url)
    with page.expect_download() as download:
        press(page, "Report")
    assert re.fullmatch(r"pump [\d-]+\.html", download.value.suggested_filename)
    report = download.value.path().read_text("utf-8")
    assert all(words in report for words in ("pump.1", "inner race", "bearing_fault", "rpm = 1797"))


def test_the_axes_share_an_alarm_and_a_trend_which_shows_the_replacement(page, rig):
    page.goto(rig.url)
    expect(page.locator(".alarm")).to_have_count(1)
    expect(page.locator("#trend-rms .curve")).to_have_count(2)
    expect(page.locator("#trend-rpm")).to_contain_text("Shaft speed (rpm)")
    for name, kind in (
        ("Learn this as normal too…", "normal_added"),
        ("Bearing replaced…", "bearing_replaced"),
    ):
        press(page, name)
        page.locator(".confirm").get_by_label("Reason").fill("=work order 7")
        press(page, "Confirm")
        event = wait_for(lambda kind=kind: next((e for e in logged(rig.folder) if e["kind"] == kind), None))
        assert (event["channel"], event["reason"]) == ("pump", "=work order 7")
    expect(page.locator("#trend-rms")).to_contain_text("replaced")
    expect(page.locator("#trend-rms line.strong").first).to_be_attached()
    expect(page.locator("#trend-rms .shade.learning").last).to_be_attached()
    expect(page.locator(".life")).to_contain_text("bearing no. 2")
