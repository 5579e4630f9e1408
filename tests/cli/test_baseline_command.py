import json

import numpy as np
import pytest

from ccqnet.edge_runtime.offline.classification import classify
from ccqnet.edge_runtime.offline.learning import learn_baseline
from ccqnet.readers import read_recording, write_recording
from tests.edge_runtime.assessing import RATE, noise, rig, shares
from tests.support import ccqnet, refusal, shared


@pytest.fixture
def folder(tmp_path):
    write_recording(tmp_path / "healthy.wav", rig(6), RATE, "g")
    write_recording(tmp_path / "failing.wav", np.concatenate([rig(7, seed=1), rig(3, "inner")]), RATE, "g")
    return tmp_path


def test_a_baseline_of_more_states_is_kept_when_it_is_replaced(folder, caplog):
    write_recording(folder / "loud.wav", 4 * rig(6, seed=2), RATE, "g")
    out = folder / "b.json"
    learn_baseline(folder / "healthy.wav", out)
    assert "2 states" in learn_baseline([folder / "healthy.wav", folder / "loud.wav"], out)
    assert "kept" not in caplog.text
    richer = out.read_bytes()
    learn_baseline(folder / "healthy.wav", out)
    assert "had 2 states of running and now has 1" in caplog.text and "b.before-1.json" in caplog.text
    assert (folder / "b.before-1.json").read_bytes() == richer != out.read_bytes()


def events(folder, keys):
    (folder / "rig.toml").write_text(
        f'[[source]]\nname = "rig"\ntype = "file"\npath = "failing.wav"\n{keys}\n'
        '[[sink]]\ntype = "jsonl"\npath = "alerts.jsonl"\n'
    )
    result = ccqnet("run", folder / "rig.toml")
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in (folder / "alerts.jsonl").read_text().splitlines()]


@pytest.mark.parametrize(
    ("model", "role", "kind"),
    [("cwru", "foreign", "unknown_condition"), ("demo", "at home", "bearing_fault")],
)
def test_only_a_model_at_home_names_the_daemon_s_one_alarm(folder, model, role, kind):
    result = ccqnet("baseline", "healthy.wav", "--model", model, "--out", "b.json", cwd=folder)
    assert role in result.stdout
    (alarm,) = [
        e for e in events(folder, f'baseline = "b.json"\nmodel = "{model}"') if e["event"] == "raised"
    ]
    assert alarm["kind"] == kind
    assert "Hz rose by" in alarm["message"]


def test_the_daemon_learns_at_its_first_start_and_says_so(folder):
    found = events(folder, "baseline_learn_s = 5")
    assert [event["kind"] for event in found] == ["baseline", "baseline", "unknown_condition"]
    assert "5 s of running in 1 state" in found[1]["message"]


def test_snapshots_shorter_than_the_model_s_window_still_serve(folder):
    np.savez(folder / "shots.npz", snapshots=rig(6, rate=25600).reshape(-1, 2560), rate_hz=25600)
    assert ccqnet("baseline", "shots.npz", "--model", "cwru", "--out", "b.json", cwd=folder).returncode == 0
    result = ccqnet("classify", "shots.npz", "--baseline", "b.json", "--format", "jsonl", cwd=folder)
    assert {json.loads(line)["label"] for line in result.stdout.splitlines()} == {"healthy"}


def test_it_neither_overwrites_a_recording_nor_mixes_rates(folder):
    write_recording(folder / "fast.wav", rig(3, rate=20000), 20000, "g")
    assert "one of the inputs" in refusal(
        ccqnet("baseline", "healthy.wav", "--out", "./healthy.wav", cwd=folder)
    )
    assert "left as it is" in refusal(ccqnet("baseline", "--out", "fast.wav", "healthy.wav", cwd=folder))
    message = refusal(ccqnet("baseline", "healthy.wav", "fast.wav", "--out", "b.json", cwd=folder))
    assert "fast.wav: the signal changes from 12000 Hz in g to 20000 Hz" in message
    assert not (folder / "b.json").exists()


@pytest.mark.parametrize("model", ["cwru", "demo"])
def test_no_noise_reads_as_healthy_or_as_a_named_fault(model):
    white = noise(2)
    for samples in (1e-4 * white, white, np.diff(white), np.cumsum(white), np.round(white) + 2048):
        assert set(shares(classify(samples, RATE, model=model), "label")) <= {None, "unknown"}


@pytest.mark.parametrize("name", ["hit_sm/900rpm/IR2.wav", "uestc/1200rpm/B.wav"])
def test_the_sharpest_real_impacts_give_a_finite_verdict_that_is_not_healthy(name):
    for verdict in classify(read_recording(shared(name)), model="cwru"):
        assert verdict.condition != "healthy"
        assert np.isfinite([verdict.confidence, *verdict.probabilities]).all()


@pytest.mark.parametrize(
    ("rate", "keys"),
    [
        (RATE, 'model = "demo"'),
        (RATE, 'bearing = "6205"\nrpm = 1797'),
        (3200, "baseline_learn_s = 8\nstopped_below = 0.01"),
    ],
)
def test_a_single_knock_raises_no_alarm(folder, rate, keys):
    since = np.arange(14 * rate) / rate - 11
    knock = 20 * (since > 0) * np.exp(-100 * abs(since)) * np.sin(2 * np.pi * 900 * since)
    write_recording(folder / "failing.wav", np.float32(rig(14, rate=rate) + knock), rate, "g")
    assert [event for event in events(folder, keys) if event["event"] == "raised"] == []
