"""GBLUP with its validation, and the scan, on a small panel and on the largest that is allowed."""

import json
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.figures import Figures, Row, Section
from benchmarks.harness import ROOT, Usage, measure, multiply_rate
from benchmarks.peers.gemma import read_fam, write_panel

_SMALL = 1000
_LARGE = 10_000
_MARKERS = 10_000
_FURTHER_VARIANCE = 2.0
"""Leaves the markers a quarter of the variance. At a half, REML would start at its optimum."""
_BLOCK_SIZE = 20
_REPLICATED_SHARE = 0.7

_VALIDATED = '[prediction]\n[cv]\nscheme = "k-fold"\n'
_SCAN = "[gwas]\n"
_STEPS = {
    "relationships": ("sum_shard", "relate"),
    "principal components": ("find_components",),
    "GBLUP": ("gblup", "rival_gblup"),
    "folds": ("fit_fold",),
    "model without a marker": ("fit_null_model",),
    "markers' tests": ("scan_shard",),
}
"""The kinds of task in each step."""


@dataclass(frozen=True)
class _Panel:
    bed: Path
    plots: Path


@dataclass(frozen=True)
class _Profile:
    """A run, with the CPU seconds and the floating-point operations of each of its steps."""

    usage: Usage
    seconds: Counter[str]
    operations: Counter[str]

    @property
    def other_seconds(self) -> float:
        return self.usage.cpu - self.seconds.total()


def unweighted(folder: Path) -> Figures:
    """GBLUP and the scan on 1,000 and 10,000 genotypes without weights."""
    plans = {"Unweighted GBLUP, 5 × 3 folds": _VALIDATED, "Unweighted scan": _SCAN}
    return _figures(folder, plans, replicated=False)


def weighted(folder: Path) -> Figures:
    """GBLUP and the scan on 1,000 and 10,000 genotypes with a dense Ω."""
    plans = {"Weighted GBLUP, 1 × 3 folds": _VALIDATED + "repeats = 1\n", "Weighted scan": _SCAN}
    return _figures(folder, plans, replicated=True)


def _figures(folder: Path, plans: dict[str, str], *, replicated: bool) -> Figures:
    small = _write(folder / "small", _SMALL, replicated)
    large = _write(folder / "large", _LARGE, replicated)
    rate = multiply_rate()
    rows = []
    for name, plan in plans.items():
        rows += _rows(name, _profile(small, plan), _profile(large, plan), rate)
    which = "weighted" if replicated else "unweighted"
    return Figures(rows, remark=f"Before the {which} runs the rate was {rate / 1e9:.0f} GFLOP/s.")


def _write(folder: Path, genotypes: int, replicated: bool) -> _Panel:
    """Write the markers, and one value for each genotype or a trial in incomplete blocks."""
    folder.mkdir()
    bed, _, values = write_panel(folder, genotypes, _MARKERS)
    names = np.array(read_fam(bed))
    rng = np.random.default_rng(2)
    values = values + rng.normal(0, _FURTHER_VARIANCE**0.5, genotypes)
    if replicated:
        twice = rng.permutation(genotypes)[: int(_REPLICATED_SHARE * genotypes)]
        genotype = np.concatenate([np.arange(genotypes), twice])
        block = np.arange(len(genotype)) // _BLOCK_SIZE
        errors = rng.normal(size=block[-1] + 1)[block] + rng.normal(size=len(block))
        plots = zip(names[genotype], block, values[genotype] + errors, strict=True)
        lines = ["genotype,block,yield", *(f"{name},B{b},{y:.4f}" for name, b, y in plots)]
    else:
        means = zip(names, values, strict=True)
        lines = ["genotype,yield", *(f"{name},{y:.4f}" for name, y in means)]
    (folder / "plots.csv").write_text("\n".join(lines) + "\n")
    return _Panel(bed, folder / "plots.csv")


def _profile(panel: _Panel, plan: str) -> _Profile:
    folder = panel.plots.parent
    (folder / "plan.toml").write_text(f'[markers]\nfile = "{panel.bed.as_posix()}"\n{plan}')
    command = [sys.executable, "-m", "benchmarks._genomic_steps", folder / "tasks.json"]
    command += ["run", panel.plots, "--plan", folder / "plan.toml", "--out", folder / "results"]
    usage = measure([*command, "--workers", 1, "--tables-only"], limit=3600, folder=ROOT)
    by_task = json.loads((folder / "tasks.json").read_text())
    return _Profile(usage, _by_step(by_task["seconds"]), _by_step(by_task["operations"]))


def _by_step(by_task: dict[str, float]) -> Counter[str]:
    totals = Counter[str]()
    for step, tasks in _STEPS.items():
        for task in by_task.keys() & tasks:
            totals[step] += by_task[task]
    return totals


def _rows(name: str, small: _Profile, large: _Profile, rate: float) -> list[Row]:
    """Return a row for the whole process, one for each step, and one for the rest."""
    whole = [
        f"{small.usage.cpu:.1f} ({small.usage.peak_gb:.2f})",
        f"{large.usage.cpu:.0f} ({large.usage.peak_gb:.1f})",
        f"{large.operations.total() / rate:.0f}",
    ]
    rows: list[Row] = [[name, "all", *whole]]
    for step, seconds in large.seconds.items():
        operations = large.operations[step]
        arithmetic = f"{operations / rate:.0f}" if operations else ""
        rows.append(["", step, f"{small.seconds[step]:.1f}", f"{seconds:.0f}", arithmetic])
    rows.append(["", "the rest", f"{small.other_seconds:.1f}", f"{large.other_seconds:.0f}", ""])
    return rows


PANELS = Section(
    "Large panels",
    f"""
    The whole command with `--workers 1 --tables-only`, on {_MARKERS:,} simulated markers in 20
    families. Unweighted, each genotype has one value. Weighted, {_REPLICATED_SHARE:.0%} have a
    second plot, in blocks of {_BLOCK_SIZE}, so that Ω is dense. The validation compares the three
    weightings, which are one fit if there are no weights. Each repeat takes as long as the first.

    "Arithmetic" is the time that the [factorisations and products](genomics.md#time-and-memory)
    at {_LARGE:,} genotypes would take at the rate of a large matrix product. "The rest" is
    start-up, reading, stage 1, storing the tasks' results and writing the tables.
    """,
    ["Analysis", "Step", f"{_SMALL:,}: seconds (GB)", f"{_LARGE:,}: seconds (GB)", "Arithmetic"],
    [unweighted, weighted],
)
