import msgspec
import numpy as np
import pytest

from ccqnet.dsp.bands import band_edges_hz
from ccqnet.edge_runtime.page.plots import plot_bands, plot_signal, present_bands_db
from ccqnet.edge_runtime.page.readings import Cache
from ccqnet.simulation import SimulatedBearing
from tests.edge_runtime.page.served import values


@pytest.mark.parametrize("curve", ["spectrum", "fine"])
def test_a_sine_reads_as_its_rms_at_its_frequency(curve):
    samples = (9.81 + 2 * np.sin(2 * np.pi * 750 * np.arange(48000) / 12000)).astype(np.float32)
    spectrum = plot_signal(samples, 12000, "g", {}, 0.2)[curve]
    assert np.argmax(values(spectrum)) * spectrum["step"] == 750
    assert 10 ** (values(spectrum).max() / 20) == pytest.approx(2 / 2**0.5, rel=1e-3)


def test_the_bands_of_white_noise_have_its_density():
    samples = np.random.default_rng(0).normal(0, 0.5, 48000).astype(np.float32)
    bands = plot_bands(band_edges_hz(12000), present_bands_db(samples, 12000))
    assert [level for _, level in bands] == pytest.approx([10 * np.log10(0.25 / 6000)] * len(bands), abs=1)


def test_the_lines_of_a_rising_speed_are_as_sharp_as_a_steady_ones():
    def shaft_line_db(rpms, moves):
        bearing, parts = SimulatedBearing(), []
        for bearing.rpm in rpms:
            parts.append(bearing.read(480, "outer"))
        plots = plot_signal(np.concatenate(parts), 12000, "g", {}, 0.2, rpms[-1], moves)
        line = round(2 * plots["rpm"] / 60 / plots["fine"]["step"])
        return values(plots["fine"])[line - 1 : line + 2].max()

    steady_db, rising = shaft_line_db([1800] * 100, False), np.linspace(1700, 1900, 100)
    assert shaft_line_db(rising, True) == pytest.approx(steady_db, abs=2)
    assert shaft_line_db(rising, False) < steady_db - 5


def test_a_long_waveform_keeps_a_knock_of_one_sample():
    samples = np.zeros(1_000_000, np.float32)
    samples[600_001] = -7
    waveform = plot_signal(samples, 100_000, "g", {}, 10)["waveform"]
    assert len(values(waveform)) <= 2**17
    assert values(waveform).min() == -7
    assert np.argmin(values(waveform)) * waveform["step"] == pytest.approx(6, abs=0.01)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rate_hz", [200, 12000, 2e6])
@pytest.mark.parametrize("count", [1, 255, 256, 5000])
@pytest.mark.parametrize("scale", [0, 1e-40, 1, 3e38, np.nan, np.inf])
def test_any_signal_can_be_drawn(scale, count, rate_hz):
    samples = (scale * np.random.default_rng(0).uniform(-1, 1, count)).astype(np.float32)
    plots = msgspec.json.decode(
        msgspec.json.encode(plot_signal(samples, rate_hz, None, {"inner": 160.0}, 0.2, 1770, True))
    )
    assert plots["waveform"]["counts"]
    assert ("spectrum" in plots) == (count >= 256 and 0 < scale < np.inf)


def test_an_answer_is_worked_out_once_while_it_is_kept():
    kept, spent = Cache(3600), Cache(0)
    assert [kept.get("a", lambda: 1), kept.get("a", lambda: 2), kept.get("b", lambda: 3)] == [1, 1, 3]
    assert [spent.get("a", lambda: 1), spent.get("a", lambda: 2)] == [1, 2]
