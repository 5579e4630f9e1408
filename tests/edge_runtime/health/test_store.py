import json

import numpy as np
import pytest

from ccqnet.block import Block
from ccqnet.edge_runtime.health import HealthStore
from ccqnet.edge_runtime.health.store import KEPT_LIVES
from ccqnet.errors import CcqnetError
from tests.edge_runtime.health.lives import NEW, reading, stages, tracker
from tests.support import wait_for

LIFE = NEW + [reading(0.5 * n, lines="outer" if n > 15 else "") for n in range(40)]
SAMPLES = np.sin(np.arange(5000), dtype=np.float32)


def opened(folder, name="pump/1"):
    store = HealthStore(folder)
    return store, store.tracker(name, ["x"], lambda _: Block(SAMPLES, 12000, 0), learn_s=0)


def test_restarts_change_nothing(tmp_path):
    seen = []
    for start in range(0, len(LIFE), 7):
        store, bearing = opened(tmp_path)
        seen += stages(bearing, LIFE[start : start + 7])
        store.close()
    unbroken = tracker()
    assert seen == stages(unbroken, LIFE)
    history = opened(tmp_path)[1].history()
    assert (history.health, history.points) == (unbroken.health, unbroken.history().points)
    for moment in ("new", "damaged"):
        assert history.kept[moment, "x"].blocks()[0].samples == pytest.approx(SAMPLES, abs=1e-3)


def test_a_change_of_stage_is_on_disk_without_a_close(tmp_path):
    store, bearing = opened(tmp_path)
    stages(bearing, LIFE, seconds=0.01)
    store.tick()
    wait_for(
        lambda: [path for path in tmp_path.glob("health/*/life-1.json") if "failing" in path.read_text()]
    )
    assert opened(tmp_path)[1].health == bearing.health
    store.close()


def test_a_replaced_bearing_begins_anew_and_the_last_lives_are_kept(tmp_path):
    store, bearing = opened(tmp_path)
    stages(bearing, LIFE)
    bearing.replace(2e9)
    store.close()
    assert json.loads(next(tmp_path.glob("health/*/life-1.json")).read_text())["health"]["stage"] == "failing"
    store, bearing = opened(tmp_path)
    history = bearing.history()
    assert (history.health.stage, history.health.life, history.points, history.kept) == (
        "learning",
        2,
        {},
        {},
    )
    assert [change.stage for change in history.changes][-2:] == ["failing", "learning"]
    for _ in range(KEPT_LIVES + 2):
        bearing.replace(2e9)
    store.close()
    assert len(list(tmp_path.glob("health/*/*"))) == KEPT_LIVES + 1


def test_names_that_a_file_system_would_confuse_stay_apart(tmp_path):
    for name in ("Pump", "pump", "../pump", "CON"):
        store, bearing = opened(tmp_path, name)
        assert bearing.health.running_s == 0
        stages(bearing, NEW)
        store.close()
    assert len(list(tmp_path.glob("health/*/life-1.json"))) == 4


def test_a_life_of_a_later_format_is_refused_and_a_damaged_one_is_left_behind(tmp_path):
    store, bearing = opened(tmp_path)
    stages(bearing, NEW)
    store.close()
    (path,) = tmp_path.glob("health/*/life-1.json")
    path.write_text('{"format": 2}')
    with pytest.raises(CcqnetError, match="upgrade ccqnet"):
        opened(tmp_path)
    path.write_text("{")
    store, bearing = opened(tmp_path)
    assert stages(bearing, NEW)[-1] == "normal"
    store.close()
    assert path.read_text() == "{"
    assert bearing.history().changes[0].reason == "its stored history is damaged"


def test_a_disk_that_fails_is_told_of_and_tried_again(tmp_path):
    store, bearing = opened(tmp_path)
    (tmp_path / "health").write_text("in the way")
    stages(bearing, LIFE)
    store.tick()
    assert "history is not saved" in wait_for(lambda: store.trouble)
    (tmp_path / "health").unlink()
    store.close()
    assert opened(tmp_path)[1].health.stage == "failing"
