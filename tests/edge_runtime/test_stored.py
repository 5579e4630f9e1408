"""Samples of what releases have stored. They were made from simulated signals, and are never made again."""

import shutil

import pytest

from ccqnet.edge_runtime import classify
from ccqnet.edge_runtime.health import HealthStore
from ccqnet.edge_runtime.judges.baseline import BaselineSettings
from ccqnet.edge_runtime.judges.baseline.axes import Axis
from tests.edge_runtime.assessing import RATE, rig, shares, verdicts
from tests.support import ROOT

STORED = ROOT / "tests/stored"


@pytest.mark.parametrize(("defect", "label"), [(None, "healthy"), ("inner", "unknown")])
def test_a_baseline_of_format_2_judges_between_its_speeds(defect, label):
    found = classify(rig(2, defect, rpm=1500), RATE, baseline=STORED / "baseline-2.json", rpm=1500, unit="g")
    assert shares(found, "label") == {label: 1}


@pytest.mark.parametrize(("position", "label"), [(0, "unknown"), (1, "healthy")])
def test_a_baseline_of_several_axes_keeps_them_apart(position, label):
    settings = BaselineSettings(baseline=STORED / "baseline-axes-1.json"), Axis(position=position, count=2)
    assert shares(verdicts(8 * rig(1), *settings, unit="g"), "label") == {label: 1}


def test_a_life_of_format_1_opens_whole(tmp_path):
    shutil.copytree(STORED / "life-1", tmp_path, dirs_exist_ok=True)
    history = HealthStore(tmp_path).tracker("pump", ["x"]).history()
    assert (history.health.stage, history.health.finding, history.health.running_s) == (
        "failing",
        "outer",
        3600,
    )
    stages = [change.stage for change in history.changes]
    assert stages == ["learning", "normal", "watch", "damaged", "damaged", "failing"]
    assert len(history.points["x"]) == 60 and set(history.kept) == {("new", "x"), ("damaged", "x")}
