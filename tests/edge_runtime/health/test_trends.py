import shutil
import sqlite3
from contextlib import closing

import pytest

from ccqnet.edge_runtime.common.status import ChannelStatus, Vibration
from ccqnet.edge_runtime.health.trend_file import FILE_NAME, SLOTS, TrendFile
from ccqnet.edge_runtime.health.trends import SPANS, Trends
from ccqnet.errors import CcqnetError
from tests.edge_runtime.monitoring import monitoring
from tests.edge_runtime.page.served import served_config
from tests.support import ROOT, wait_for

MIDNIGHT = 20_000 * 86400


def level(rms, unit="g", channel="rig1", valid=True):
    vibration = Vibration(unit=unit, rms=rms, peak=3 * rms, crest_factor=3.0, kurtosis=3.0)
    return [ChannelStatus(channel=channel, time="", health="ok", valid=valid, vibration=vibration)]


def rms_points(trends, span, now):
    return trends.read("rig1", SPANS[span], now)["measures"]["rms"]["points"]


def test_a_step_has_the_mean_and_the_highest_of_saved_and_unsaved_readings(tmp_path):
    trends = Trends(tmp_path, ["rig1"])
    for second, rms in [(0, 1.0), (2, 6.0), (4, 2.0), (10, 4.0)]:
        trends.save()
        trends.add(level(rms), MIDNIGHT + second)
    trends.add(level(99.0, valid=False), MIDNIGHT + 12)
    trends.add(level(50.0, channel="rig2"), MIDNIGHT + 12)
    assert rms_points(trends, "hour", MIDNIGHT + 20) == [(MIDNIGHT, 3, 6), (MIDNIGHT + 10, 4, 4)]
    assert rms_points(trends, "year", MIDNIGHT + 20) == [(MIDNIGHT, 3.25, 6)]


def test_readings_in_an_earlier_unit_are_not_mixed_in(tmp_path):
    trends = Trends(tmp_path, ["rig1"])
    for second, unit in [(0, "V"), (10, "V"), (12, "g")]:
        trends.save()
        trends.add(level(1.0 if unit == "g" else 50.0, unit), MIDNIGHT + second)
    assert rms_points(trends, "hour", MIDNIGHT + 20) == [(MIDNIGHT + 10, 1, 1)]


def test_the_file_stays_bounded_whatever_the_clock_does(tmp_path):
    trends, step_s = Trends(tmp_path, ["rig1"]), 86402
    for start in (MIDNIGHT, 0, 2 * MIDNIGHT):
        for day in range(2 * SLOTS):
            trends.add(level(1.0), start + day * step_s)
        trends.save()
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as database:
        (rows,) = database.execute("SELECT count(*) FROM points WHERE measure = 'rms'").fetchone()
    assert rows <= len(SPANS) * SLOTS
    assert len(rms_points(trends, "year", 2 * MIDNIGHT + (2 * SLOTS - 1) * step_s)) == 365


def test_only_a_removed_channel_loses_its_old_trends(tmp_path):
    trends, file = Trends(tmp_path, ["rig1"]), TrendFile(tmp_path)
    trends.add(level(1.0) + level(1.0, channel="gone"), MIDNIGHT)
    trends.save()
    file.drop_expired(MIDNIGHT + 2 * 86400, ["rig1"])
    assert file.read("rig1", 10) and file.read("gone", 86400)
    assert not file.read("gone", 10)


def test_trends_survive_a_restart(tmp_path):
    config, client = served_config(tmp_path, None)

    def points():
        measures = client.get("/api/trend?channel=rig1&span=minutes").json()["measures"]
        return measures.get("rms", {}).get("points")

    with monitoring(config):
        first = wait_for(points)[0]
    with monitoring(config):
        assert points()[0] == first


def test_trends_of_format_1_open_whole(tmp_path):
    shutil.copy(ROOT / "tests" / "stored" / "trends-1.sqlite", tmp_path / FILE_NAME)
    for span in SPANS.values():
        measures = Trends(tmp_path, ["rig1"]).read("rig1", span, MIDNIGHT + 60)["measures"]
        units = {name: measure["unit"] for name, measure in measures.items()}
        assert units == {"rms": "g", "velocity": "mm/s", "kurtosis": "", "evidence": "%"}
        assert len(measures["rms"]["points"]) == max(1, 20 // span.step_s)
        assert max(highest for _, _, highest in measures["evidence"]["points"]) == 100


@pytest.mark.parametrize(("damage", "said"), [("newer", "upgrade ccqnet"), ("garbled", "is damaged")])
def test_a_file_that_cannot_be_used_is_named_and_left_alone(tmp_path, damage, said):
    path, trends = tmp_path / FILE_NAME, Trends(tmp_path, ["rig1"])
    trends.save()
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 2")
    if damage == "garbled":
        path.write_bytes(b"not a database" * 100)
    before = path.read_bytes()
    trends.add(level(1.0), MIDNIGHT)
    trends.save()
    assert said in trends.trouble
    assert path.read_bytes() == before
    with pytest.raises(CcqnetError, match=said):
        trends.read("rig1", SPANS["hour"], MIDNIGHT)
