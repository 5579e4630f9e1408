import re

import pytest

from ccqnet.edge_runtime.daemon.config import load_config
from tests.edge_runtime.monitoring import replay, told
from tests.support import ccqnet, refusal


def test_the_config_works_with_no_sensor(tmp_path):
    assert "ccqnet run ccqnet.toml" in ccqnet("init", cwd=tmp_path).stdout
    config = tmp_path / "ccqnet.toml"
    checked = ccqnet("check", config, "--seconds", 0.5)
    assert checked.returncode == 0, checked.stderr
    assert "page: http://127.0.0.1:" in checked.stdout
    config.write_text(re.sub(r"(realtime|repeat) = true", "", config.read_text()))
    replay(config)
    assert told(tmp_path) == [("raised", "bearing_fault")]


@pytest.mark.parametrize("port", [None, "/dev/ttyACM0", r"\\.\COM10"])
def test_every_commented_key_is_a_real_one(tmp_path, port):
    config = tmp_path / "new folder" / "rig.toml"
    assert ccqnet("init", config, *(["--port", port] if port else [])).returncode == 0
    config.write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", config.read_text()))
    loaded = load_config(config)
    assert getattr(loaded.sources[0].settings, "port", None) == port
    assert loaded.sources[0].alarms.latch


def test_an_existing_config_is_left_as_it_is(tmp_path):
    (tmp_path / "ccqnet.toml").write_text("mine")
    assert "is there already" in refusal(ccqnet("init", tmp_path))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_second_config_in_a_folder_shares_no_state_with_the_first(tmp_path):
    for name in ("first.toml", "second.toml"):
        assert ccqnet("init", tmp_path / name, "--port", "COM3").returncode == 0
    first, second = load_config(tmp_path / "first.toml"), load_config(tmp_path / "second.toml")
    assert (first.state_dir.name, second.state_dir.name) == ("state", "second-state")
    assert first.sinks[0].path != second.sinks[0].path
