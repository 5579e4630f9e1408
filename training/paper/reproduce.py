"""Runs cells of the paper's tables. Each finished cell leaves a result, and a killed one goes on."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec
import torch

from ccqnet.card import RATE_HZ
from ccqnet.datasets.labelled import Entry, find_healthy_label
from ccqnet.errors import ConfigError, ModelError
from ccqnet.files import check_writable, write_atomically
from ccqnet.training.data import Data, load_data
from ccqnet.training.distributed import Worker, join_workers
from ccqnet.training.loop import build_network, fit
from ccqnet.training.paper.cells import CELLS, Cell
from ccqnet.training.paper.results import RESULT_FILE, Conditions, Result, read_result
from ccqnet.training.paper.tables import render_tables
from ccqnet.training.progress import ProgressFile, fingerprint
from ccqnet.training.run import train
from ccqnet.training.scoring import logits_of, score_split

log = logging.getLogger(__name__)

TABLES_FILE = "tables.md"


@dataclass(frozen=True, kw_only=True)
class Plan:
    out: Path
    cells: Sequence[str]  # names of cells, or of whole tables
    stand_in: bool = False  # the data set stands in for the paper's second one
    healthy_as_12khz: bool = False
    seeds: int = 1
    steps: int | None = None  # replaces every cell's budget
    device: str = "auto"
    precision: str = "auto"


def choose_cells(names: Sequence[str]) -> list[Cell]:
    chosen: dict[str, Cell] = {}
    for name in names:
        matches = {cell.name: cell for cell in CELLS.values() if name in ("all", cell.name, cell.table)}
        if not matches:
            raise ConfigError(
                f"--cells {name}: is no cell; choose from all, full, baselines, ablations, {', '.join(CELLS)}"
            )
        chosen |= matches
    return list(chosen.values())


def _run_small(cell: Cell, data: Data, seed: int, folder: Path, worker: Worker) -> dict[str, Any]:
    with torch.random.fork_rng([]):
        torch.manual_seed(seed)
        network = cell.network(build_network(cell.stages[0].recipe, data, seed), data)
    histories, files = [], []
    for index, stage in enumerate(cell.stages):
        identity = fingerprint({"recipe": stage.recipe.describe(), "seed": seed, "bf16": worker.bf16}, data)
        files.append(ProgressFile(folder / f"stage-{index}.safetensors", identity))
        recipe = replace(stage.recipe, name=cell.name)
        histories.append(
            fit(network, recipe, data, seed, objective=stage.objective, worker=worker, progress=files[-1])
        )
    return {
        "test": score_split(logits_of(network, data.test), data.test, data),
        "steps": sum(history.step for history in histories),
        "cpu_seconds": sum(history.cpu_seconds for history in histories),
        "parameters": sum(parameter.numel() for parameter in network.parameters()),
    }


def _run_cell(
    cell: Cell, entries: list[Entry], seed: int, plan: Plan, worker: Worker, conditions: Conditions
) -> None:
    folder = plan.out / ("second" if plan.stand_in else "cwru") / cell.name / f"seed-{seed}"
    if plan.steps:
        stages = tuple(replace(s, recipe=replace(s.recipe, steps=plan.steps)) for s in cell.stages)
        cell = replace(cell, stages=stages)
    for path in folder.parent.glob(f"*/{RESULT_FILE}"):
        if read_result(path).conditions != conditions:
            raise ModelError(
                f"{folder.parent}: holds a result for other data or options; choose another --out, "
                "or delete that folder"
            )
    if (folder / RESULT_FILE).exists():
        return
    if cell.table == "full":
        metrics = train(
            entries,
            folder,
            recipe=cell.stages[0].recipe,
            imbalance=cell.imbalance,
            seed=seed,
            device=plan.device,
            precision=plan.precision,
            name=cell.name,
        )
    else:
        data = load_data(entries, imbalance=cell.imbalance, seed=seed)
        metrics = _run_small(cell, data, seed, folder, worker)
    result = Result(
        conditions=conditions,
        scores=tuple(metrics["test"][key] for key in ("accuracy", "macro_f1", "mcc")),
        **{key: metrics[key] for key in ("steps", "cpu_seconds", "parameters")},
    )
    write_atomically(folder / RESULT_FILE, msgspec.json.encode(result))
    for path in folder.glob("stage-*.safetensors"):
        path.unlink()
    log.info("%s, seed %d: test accuracy %.2f %%", cell.name, seed, 100 * result.scores[0])


def reproduce(entries: list[Entry], plan: Plan) -> str:
    """Run what is still missing of the plan, and return the tables of everything in its folder."""
    cells = choose_cells(plan.cells)
    healthy = find_healthy_label(list(dict.fromkeys(entry.label for entry in entries)))
    if healthy is None:
        raise ConfigError("the paper's protocol needs a healthy class; label it 'healthy' in the data set")
    if plan.healthy_as_12khz:
        entries = [replace(e, rate_hz=RATE_HZ) if e.label == healthy else e for e in entries]
    check_writable(plan.out)
    with join_workers(plan.device, plan.precision) as worker:
        if worker.count > 1:
            raise ConfigError("reproduce runs in one process; start several, each with its own --cells")
        precision = "bf16" if worker.bf16 else "fp32"
        conditions = Conditions(
            fingerprint({}, load_data(entries)), plan.healthy_as_12khz, precision, plan.steps
        )
        for seed in range(plan.seeds):
            for cell in cells:
                _run_cell(cell, entries, seed, plan, worker, conditions)
                write_atomically(plan.out / TABLES_FILE, render_tables(plan.out))
    return render_tables(plan.out)
