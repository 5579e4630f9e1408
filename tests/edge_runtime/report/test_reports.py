import re
from html.parser import HTMLParser

import numpy as np
import pytest

from ccqnet.block import Block
from ccqnet.cli.main import main
from ccqnet.dsp.spectrum import amplitude_spectrum
from ccqnet.edge_runtime import trend
from ccqnet.edge_runtime.common.events import Event, rfc3339
from ccqnet.edge_runtime.report import bearing_report
from ccqnet.edge_runtime.report.chart import Chart, Scale
from ccqnet.readers import write_recording
from ccqnet.simulation import SimulatedBearing
from tests.edge_runtime.health.lives import NEW, RATE_HZ, reading, snapshots, stages, tracker

HOSTILE = '<script>alert("x")</script> & <img src=x>'


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.attributes, self.text = [], set(), ""
        self.feed(markup)
        assert not {"script", "img", "link"} & set(self.tags)
        assert not {"src", "href"} & self.attributes
        assert not re.search(r"\b(nan|inf|None)\b|url\(", markup)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.text += data + "\n"


def test_a_lifes_report_tells_the_manager_first_and_then_the_analyst(tmp_path):
    path = tmp_path / "r.html"
    options = {"unit": "g", "report": path, "machine": HOSTILE, "machine_class": "large-rigid"}
    rows = trend(snapshots(44, samples=8192), RATE_HZ, interval="1d", rpm=1797, bearing="6205", **options)
    top, _, rest = Page(path.read_text("utf-8")).text.partition("\nTrend\n")
    for said in (
        HOSTILE,
        "Failing, outer race",
        "Replace the bearing now",
        f"snapshot {rows[-1].since_index},",
    ):
        assert said in top
    for shown in ("Waterfall", "Spectrum", "when found damaged", "when new", "large-rigid", "cannot show"):
        assert shown in rest
    assert "medium-rigid" not in rest
    assert re.search(r"\n10[678]\.\d Hz\n2×", rest)  # 3.585 strikes in each of 29.95 turns a second


@pytest.mark.parametrize(
    ("defect", "headline"), [("inner", "Damaged, inner race"), (None, "No defect found")]
)
def test_a_diagnosis_has_a_report(tmp_path, defect, headline):
    write_recording(tmp_path / "a.wav", SimulatedBearing().read(3 * RATE_HZ, defect), RATE_HZ, "g")
    words = [
        "diagnose",
        tmp_path / "a.wav",
        "--rpm",
        1797,
        "--bearing",
        6205,
        "--report",
        tmp_path / "r.html",
    ]
    assert main(list(map(str, words))) == 0
    page = Page((tmp_path / "r.html").read_text("utf-8"))
    assert headline in page.text and "mm/s" in page.text and page.tags.count("svg") == 3


def test_a_report_never_overwrites_a_recording(tmp_path, capsys):
    assert main(["trend", str(tmp_path), "--report", str(tmp_path / "life.npz")]) == 2
    assert "give a name such as report.html" in capsys.readouterr().err


@pytest.mark.parametrize("count", [0, 1, 12, 60])
@pytest.mark.parametrize("samples", [None, np.zeros(5000), np.full(5000, np.nan), np.arange(300) % 7])
def test_a_daemons_bearing_has_a_report_at_any_age_and_with_any_signal(count, samples):
    bearing = tracker()
    stages(bearing, (NEW + [reading(0.5 * n) for n in range(40)])[:count])
    alarm = Event(
        time=rfc3339(1e9 + 2000),
        channel="x",
        event="raised",
        kind="bearing_fault",
        severity="high",
        message=HOSTILE,
    )
    signal = None if samples is None else Block(samples.astype(np.float32), RATE_HZ, 0, unit=HOSTILE)
    markup = bearing_report(bearing.history(), {"x": signal}, alarms=[alarm], settings={HOSTILE: HOSTILE})
    text = Page(markup).text
    assert bearing.health.stage.capitalize() in text and text.count(HOSTILE) >= 3
    assert ("with an alarm" in text) == (count < 60) and "No action is needed" not in text
    assert ("\nalarm\n" in text) == (count > 0)


def test_a_chart_puts_a_line_where_its_axes_say():
    chart = Chart(Scale("x", 0, 10), Scale("y", 1, 100, log=True), 200)
    chart.line([5], [10])
    svg = chart.svg("")
    x, y = map(float, re.search(r'd="M([\d.]+),([\d.]+)h0', svg).groups())
    assert f"M{x:.1f},166v4" in svg  # the tick at 5
    assert y == (20 + 166) / 2


def test_a_sine_reads_as_its_rms():
    sine = 3 * np.sin(2 * np.pi * 100 / 1024 * np.arange(3000)) + 9
    spectrum = amplitude_spectrum([sine[:1500], sine[1600:]], 1024)
    assert (spectrum.argmax(), spectrum.max()) == (100, pytest.approx(3 / np.sqrt(2)))
