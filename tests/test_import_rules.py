"""The top-level folders are the architecture. docs/architecture.md has the same table."""

import ast
from functools import cache
from graphlib import TopologicalSorter

import pytest

from tests.support import ROOT

MAY_IMPORT = {
    "core": set(),
    "training": {"core", "torch", "onnx"},
    "export": {"core", "training", "torch", "onnx"},
    "firmware_bridge": {"core"},
    "edge_runtime": {"core", "firmware_bridge"},
    "cli": {"core", "training", "export", "firmware_bridge", "edge_runtime"},
}


# Within the core and the runtime, a folder imports only those before it. "" holds the loose files.
LAYERS = {
    "core": ["", "readers", "dsp", "datasets"],
    "edge_runtime": [
        "models", "common", "sources", "windows", "judges", "pipeline", "health", "report", "alarms",
        "journal", "sinks", "page", "daemon", "offline",
    ],
}  # fmt: skip


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(["ccqnet", *parts[parts[0] == "core" :]]).removesuffix(".__init__")


FILES = {module_name(path): path for folder in MAY_IMPORT for path in (ROOT / folder).rglob("*.py")}
# These two only name the public API, which they load on first use.
FACADES = {"ccqnet", "ccqnet.edge_runtime"}


@cache
def imported_names(path):
    """Wherever the import stands: in a function, or for the type checker alone."""
    names = set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path}: a relative import hides which part it reaches"
            names |= {f"{node.module}.{alias.name}" for alias in node.names}
    return names


def imported_modules(module):
    own = {name if name in FILES else name.rpartition(".")[0] for name in imported_names(FILES[module])}
    return set() if module in FACADES else (own & FILES.keys()) - {module}


def imported_parts(path):
    for top, second, *_ in ((name + ".").split(".") for name in imported_names(path)):
        if top == "ccqnet":
            yield second if second in MAY_IMPORT else "core"
        elif top in ("torch", "onnx"):
            yield top


def folders_of(module):
    return (*FILES[module].relative_to(ROOT).parent.parts, "", "")


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_what_it_may(folder):
    files = list((ROOT / folder).rglob("*.py"))
    broken = {
        (path.relative_to(ROOT).as_posix(), part)
        for path in files
        for part in imported_parts(path)
        if part not in {folder, *MAY_IMPORT[folder]}
    }
    assert files and not broken


@pytest.mark.parametrize("top", LAYERS)
def test_no_import_goes_upwards(top):
    modules = [module for module in FILES.keys() - FACADES if folders_of(module)[0] == top]
    rank = {module: LAYERS[top].index(folders_of(module)[1]) for module in modules}
    assert not {(a, b) for a in modules for b in imported_modules(a) if rank.get(b, 0) > rank[a]}


def test_no_import_goes_in_a_circle():
    ordered = TopologicalSorter({module: imported_modules(module) for module in FILES}).static_order()
    assert set(ordered) == set(FILES)


def test_a_judge_knows_no_other_judge():
    judge = {module: folders_of(module)[2] for module in FILES if folders_of(module)[1] == "judges"}
    assert len(set(judge.values())) > 3
    assert not {(a, b) for a in judge for b in imported_modules(a) if judge.get(b, "") not in ("", judge[a])}
