"""Installed outside the checkout, with the edge dependencies alone, the demo runs."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, program, unavailable


def call(*command, **options):
    result = subprocess.run([str(part) for part in command], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """A repository of the files as they are now. Building in the checkout would disturb its own install."""
    git, copy = program("git"), tmp_path_factory.mktemp("sources")
    ignored = shutil.ignore_patterns(".*", "build", "dist", "*.egg-info", "__pycache__", "tests", "runs")
    shutil.copytree(ROOT, copy, ignore=ignored, dirs_exist_ok=True)
    identity = "-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"
    for arguments in (["init"], ["add", "."], [*identity, "commit", "-m", "Copy"]):
        call(git, *arguments, cwd=copy)
    return copy


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("edge")
    call(sys.executable, "-m", "venv", folder)
    return folder / ("Scripts" if sys.platform == "win32" else "bin")


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_demo_runs_without_torch(sources, environment, origin, tmp_path):
    pip = environment / "pip"
    if origin == "wheel":
        call(sys.executable, "-m", "build", "--outdir", tmp_path, sources)
        (requirement,) = tmp_path.glob("*.whl")
    else:
        requirement = f"git+{sources.as_uri()}"
    call(pip, "uninstall", "--yes", "ccqnet")
    # The releases that the other tests run on, and not whichever came out today.
    pins = call(sys.executable, "-m", "pip", "list", "--format=freeze", "--exclude=ccqnet")
    (tmp_path / "pins.txt").write_text(pins)
    call(pip, "install", "--no-compile", "--constraint", tmp_path / "pins.txt", requirement)

    installed = call(pip, "show", "--files", "ccqnet").replace("\\", "/")
    files = {line.strip() for line in installed.partition("Files:")[2].splitlines() if line.strip()}
    assert {name.split("/")[0].split("-")[0] for name in files} == {"ccqnet", ".."}
    for folder in ("core", "training", "export", "firmware_bridge", "edge_runtime", "cli"):
        for path in (sources / folder).rglob("*.py"):
            assert Path("ccqnet", *path.relative_to(sources).parts[folder == "core" :]).as_posix() in files
    assert "torch" not in call(pip, "list")

    output = call(environment / "ccqnet", "demo", "--seconds", 4, cwd=tmp_path)
    assert "SIMULATED" in output and "ALERT bearing_fault" in output
    log = Path(re.search(r"The alert log: +(.+)", output)[1])
    raised = [
        event for line in log.read_text().splitlines() if (event := json.loads(line))["event"] == "raised"
    ]
    assert [(event["kind"], event["label"]) for event in raised] == [("bearing_fault", "inner")]
    assert "<svg" in Path(output.splitlines()[-1].partition(": ")[2]).read_text("utf-8")
    shutil.rmtree(log.parent)

    refused = subprocess.run(
        [environment / "ccqnet", "export", "run", "--out", "m.onnx"], capture_output=True, text=True
    )
    assert refused.returncode == 2 and "pip install '.[train]'" in refused.stderr


def test_the_oldest_supported_onnxruntime_gives_the_same_answers(tmp_path):
    if sys.version_info >= (3, 12):
        unavailable("onnxruntime 1.16 has no build for this Python")
    call(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-compile",
        "--no-deps",
        "--target",
        tmp_path,
        "onnxruntime==1.16.3",
        "numpy==1.24.4",
    )
    script = (
        "import onnxruntime\n"
        "from ccqnet.edge_runtime import classify\n"
        "from ccqnet.simulation import SimulatedBearing\n"
        "samples = SimulatedBearing().read(12000, 'inner')\n"
        "streamed, windowed = (classify(samples, 12000, model='demo', hop=hop) for hop in (512, 1000))\n"
        "print(onnxruntime.__version__, [verdict.novelty for verdict in streamed + windowed])"
    )
    old, new = (
        call(sys.executable, "-c", script, env=os.environ | {"PYTHONPATH": path}).split(" ", 1)
        for path in (str(tmp_path), "")
    )
    assert old[0] == "1.16.3" != new[0]
    assert json.loads(old[1]) == pytest.approx(json.loads(new[1]), rel=1e-2)
