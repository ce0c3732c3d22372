"""An agency's dear workloads, beside the first release."""

import compileall
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from benchmarks.figures import Figures, Section, Target, at_least, at_most
from benchmarks.harness import ROOT, STOOK, Unavailable, measure, peer, public
from benchmarks.problems import Run, ar1_root, simulated
from stook.simulation.settings import Settings

RELEASE = "9ce7446"
AR1 = 'residual = "ar1(row):ar1(column)"'
_NEAR_TIE = 0.1
"""Two models whose AICs are this close may change places."""


@dataclass(frozen=True)
class Workload:
    name: str
    plots: Callable[[Path], Path]
    """Writes the file in a folder."""
    plan: str
    times_faster: float
    most_gb: float | None = None
    repeats: int = 1
    """Each side takes its best of so many runs, made in turn."""


def field(folder: Path, rows: int, columns: int, genotypes: int, holes: float = 0.0) -> Path:
    """Write one field with AR1×AR1 and independent errors, and a share of its plots missing."""
    rng = np.random.default_rng(1)
    row, column = np.indices((rows, columns)).reshape(2, -1)
    genotype = rng.permutation(len(row)) % genotypes
    surface = ar1_root(rows, 0.7) @ rng.normal(size=(rows, columns)) @ ar1_root(columns, 0.5).T
    values = rng.normal(10, 1, genotypes)[genotype] + surface.ravel() + rng.normal(0, 0.5, len(row))
    plots = {
        "genotype": [f"G{code:04}" for code in genotype],
        "row": row + 1,
        "column": column + 1,
        "yield": values,
    }
    arrow_csv.write_csv(pa.table(plots).filter(rng.random(len(row)) >= holes), folder / "plots.csv")
    return folder / "plots.csv"


def _large_field(folder: Path) -> Path:
    return field(folder, rows=105, columns=50, genotypes=250, holes=0.048)


CHOICE = Workload(
    '`select = "aic"`, 40 trials of 180 plots',
    lambda folder: simulated(folder, Settings(sites=40, entries=60, reps=3, field_sd=0.5)),
    '[stage1]\nselect = "aic"',
    times_faster=4,
    repeats=3,
)
LARGE_FIELD = Workload(
    "AR1×AR1, 5,000 plots with holes, 250 genotypes", _large_field, f"[stage1]\n{AR1}", 10, 1
)
WITH_NUGGET = Workload(
    "the same with a nugget", _large_field, f'[stage1]\n{AR1}\nrandom = ["units"]', 10, 1
)
MANY_TRAITS = Workload(
    "A Breedbase download, 63 traits", lambda _: public("exports/breedbase.csv"), "", 2, 1
)
MANY_GENOTYPES = Workload(
    "5,000 genotypes × 2 replicates",
    lambda folder: simulated(folder, Settings(sites=1, entries=5000, reps=2, block_size=0)),
    "",
    times_faster=2,
)
P_REP = Workload(
    "P-rep, AR1×AR1, 3,000 plots, 2,400 genotypes",
    lambda folder: field(folder, rows=60, columns=50, genotypes=2400),
    f"[stage1]\n{AR1}",
    times_faster=2,
)


def _release_in(scratch: Path) -> dict[str, str]:
    """Unpack the release, and return the environment in which the command runs it."""
    command = [peer("git"), "archive", RELEASE, "shared", "services"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        raise Unavailable(f"the commit {RELEASE}")
    subprocess.run([peer("tar"), "-x"], input=archive.stdout, cwd=scratch, check=True)
    compileall.compile_dir(scratch, quiet=1)
    return {"PYTHONPATH": f"{scratch / 'shared'}:{scratch / 'services'}"}


def _beside_release(workload: Workload, scratch: Path) -> tuple[Figures, Run, Run]:
    plots = workload.plots(scratch)
    (scratch / "plan.toml").write_text(workload.plan)

    def run(out: str, environment: dict[str, str]) -> Run:
        command = [*STOOK, "run", plots, "--plan", scratch / "plan.toml", "--out", scratch / out]
        command += ["--workers", 1, "--tables-only"]
        return Run(measure(command, environment=environment), scratch / out)

    release = _release_in(scratch)
    in_turn = [(run("then", release), run("now", {})) for _ in range(workload.repeats)]
    then, now = (min(side, key=lambda one: one.usage.cpu) for side in zip(*in_turn, strict=True))
    ratio = then.usage.cpu / now.usage.cpu
    targets = [at_least(f"{workload.name}: times faster", ratio, workload.times_faster)]
    if workload.most_gb is not None:
        targets.append(at_most(f"{workload.name}: GB", now.usage.peak_gb, workload.most_gb))
    figures = [
        round(value, digits)
        for one in (then, now)
        for value, digits in ((one.usage.cpu, 1), (one.usage.peak_gb, 2))
    ]
    return Figures([[workload.name, *figures]], targets), then, now


def model_choice(scratch: Path) -> Figures:
    """Model choice."""
    figures, then, now = _beside_release(CHOICE, scratch)

    def winners(run: Run) -> dict[str, float]:
        chosen = [
            row for row in run.rows("fits") if row["stage"] == "1" and row["chosen"] == "true"
        ]
        return {row["trial"]: float(row["aic"]) for row in chosen}

    earlier = winners(then)
    worse = sum(aic > earlier[trial] + _NEAR_TIE for trial, aic in winners(now).items())
    target = Target(f"Winners whose AIC is worse by over {_NEAR_TIE}: none", str(worse), not worse)
    return Figures(figures.rows, [*figures.targets, target])


def large_field(scratch: Path) -> Figures:
    """A large field."""
    return _beside_release(LARGE_FIELD, scratch)[0]


def with_nugget(scratch: Path) -> Figures:
    """A large field with a nugget."""
    return _beside_release(WITH_NUGGET, scratch)[0]


def many_traits(scratch: Path) -> Figures:
    """Many traits."""
    return _beside_release(MANY_TRAITS, scratch)[0]


def many_genotypes(scratch: Path) -> Figures:
    """Many genotypes."""
    return _beside_release(MANY_GENOTYPES, scratch)[0]


def p_rep(scratch: Path) -> Figures:
    """A large p-rep trial."""
    return _beside_release(P_REP, scratch)[0]


WORKLOADS = Section(
    "Dear workloads",
    f"""
    The whole command with `--workers 1 --tables-only`, beside the first release (commit {RELEASE})
    in the same run. Model choice takes the best of three runs on each side.
    """,
    ["Work", "Release, CPU s", "GB", "Now, CPU s", "GB"],
    [model_choice, large_field, with_nugget, many_traits, many_genotypes, p_rep],
)
