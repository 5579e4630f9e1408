import json

import numpy as np
import pytest
import soundfile

from ccqnet.readers import write_recording
from ccqnet.simulation import SimulatedBearing
from tests.edge_runtime.judges.diagnosis.signals import with_tachometer
from tests.support import ccqnet, refusal


@pytest.fixture(scope="module")
def outer(tmp_path_factory):
    path = tmp_path_factory.mktemp("diagnose") / "$outer^{$.wav"
    write_recording(path, SimulatedBearing().read(36000, "outer"), 12000, "g")
    return path


@pytest.mark.parametrize(
    "bearing",
    [
        ("--bearing", "6205"),
        ("--orders", "inner=5.41,outer=3.58"),
        ("--geometry", "9"),
        ("--geometry", "balls=9, ball_diameter = 0.3126, pitch_diameter=1.537"),
    ],
)
def test_the_bearing_may_be_given_in_several_ways(outer, bearing):
    answer = json.loads(ccqnet("diagnose", outer, "--rpm", 1750, *bearing, "--json").stdout)
    assert answer["finding"] == "outer"
    assert answer["rpm"] == pytest.approx(1797, abs=3)
    assert answer["evidence"]["outer"]["found_hz"] == pytest.approx(107.4, abs=0.3)


def test_the_plot_marks_lines_and_sidebands(outer, tmp_path):
    result = ccqnet("diagnose", outer, "--rpm", 1797, "--bearing", "6205", "--plot", tmp_path / "lines.svg")
    assert result.stdout.startswith("outer race: 107.")
    picture = (tmp_path / "lines.svg").read_text(encoding="utf-8")
    assert "Hz and harmonics" in picture and "shaft sidebands" in picture and "cage sidebands" in picture


def test_the_speed_may_come_from_a_channel_of_the_file(tmp_path):
    path = tmp_path / "run_up.wav"
    soundfile.write(
        path, np.stack(with_tachometer(np.linspace(1200, 1500, 40), "inner", 4), 1), 12000, "FLOAT"
    )
    result = ccqnet(
        "diagnose", path, "--channel", 0, "--tachometer", 1, "--pulses-per-turn", 4, "--bearing", 6205
    )
    assert result.stdout.startswith("inner race"), result.stderr


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        (["--bearing", "9999"], "6205"),
        (["--orders", "inner=5,41"], "a point for decimals"),
        (["--bearing", "6205", "--plot", "lines.txt"], ".png"),
        (["--bearing", "6204"], "balls=9"),
        (["--geometry", "balls=9,ball_diameter=8"], "pitch_diameter"),
    ],
)
def test_bad_input_gets_one_message(outer, options, advice):
    assert advice in refusal(ccqnet("diagnose", outer, "--rpm", 1797, *options))


@pytest.mark.parametrize("defect", ["outer", None])
def test_the_speed_alone_gives_a_finding_and_a_plot(defect, tmp_path):
    write_recording(tmp_path / "rig.wav", SimulatedBearing().read(24000, defect), 12000, "g")
    result = ccqnet("diagnose", tmp_path / "rig.wav", "--rpm", 1797, "--json", "--plot", tmp_path / "a.svg")
    assert json.loads(result.stdout)["damaged"] is bool(defect)
    assert "shaft harmonics" in (tmp_path / "a.svg").read_text(encoding="utf-8")
