"""The manual's links lead somewhere, and its examples work."""

import re
import shlex
import shutil
import subprocess
import sys

import pytest

from ccqnet.cli.main import COMMANDS, build_parser
from ccqnet.edge_runtime.daemon.config import load_config
from ccqnet.edge_runtime.judges.classifier import find_model
from ccqnet.readers import write_recording
from ccqnet.simulation import SimulatedBearing
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def examples(language):
    return [
        pytest.param(text, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, (kind, text) in enumerate(FENCED.findall(page.read_text("utf-8")))
        if kind == language
    ]


def prose(page):
    return FENCED.sub("", page.read_text("utf-8"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.+)", prose(target), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}, path


def test_the_readme_lists_every_page_and_the_manual_every_command():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in prose(PAGES[0])] == []
    assert [name for name in COMMANDS if f"`{name}" not in prose(ROOT / "docs/commands.md")] == []


@pytest.mark.parametrize("text", examples("toml"))
def test_every_config_loads(text, tmp_path):
    if "[[source]]" not in text:  # a table to add to the config of scada.md
        text = FENCED.search((ROOT / "docs/scada.md").read_text("utf-8"))[2] + text
    (tmp_path / "ccqnet.toml").write_text(text, "utf-8")
    assert load_config(tmp_path / "ccqnet.toml").channels


def test_every_command_line_parses():
    parser = build_parser()
    lines = [
        line
        for page in PAGES
        for line in re.findall(
            r"^(?: {4}|\.venv/bin/)?ccqnet (\w+ [^|>&\n]*)", page.read_text("utf-8"), re.MULTILINE
        )
        if line.split()[0] in COMMANDS
    ]
    assert len(lines) > 25
    for line in lines:
        assert parser.parse_args(shlex.split(line.rstrip("\\ "), comments=True)).run


@pytest.mark.parametrize("text", examples("python"))
def test_every_script_runs(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bearing = SimulatedBearing()
    write_recording(tmp_path / "your.wav", bearing.read(24000, "outer"), 12000, "g")
    for defect in (None, "outer"):
        write_recording(
            tmp_path / "my-rig" / (defect or "healthy") / "a.wav", bearing.read(36000, defect), 12000, "g"
        )
    shutil.copy(find_model("demo"), tmp_path / "my-rig.onnx")
    if "train(" in text:  # the same code on a budget that a test can afford
        from ccqnet.training.default_recipe import find_recipe

        for name, steps in (("paper", 3), ("default", 30)):
            monkeypatch.setattr(type(find_recipe(name)), "step_count", lambda *_, steps=steps: steps)
    exec(text, {"__name__": "example"})


@pytest.mark.parametrize("command", COMMANDS)
def test_help_loads_nothing_heavy(command):
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['torch', 'onnxruntime', 'scipy', 'matplotlib']))\n"
        "from ccqnet.cli.main import main; main([sys.argv[1], '--help'])"
    )
    result = subprocess.run([sys.executable, "-c", script, command], capture_output=True, text=True)
    assert result.stdout.startswith(f"usage: ccqnet {command}"), result.stderr
