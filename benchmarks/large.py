"""Where a series' time goes, and the largest series, fields and sets of traits."""

import json
import sys
from dataclasses import dataclass
from pathlib import Path

from benchmarks.figures import Figures, Section, Target, at_least, at_most
from benchmarks.harness import ROOT, Unavailable, measure
from benchmarks.problems import NATIONAL, Run, longest_fit, run_stook, simulated
from benchmarks.workloads import CHOICE, field
from stook._cores import usable_cores
from stook.simulation.settings import Settings


@dataclass(frozen=True)
class Times:
    """Seconds, by the kind of task."""

    start_up: float
    cpu: dict[str, float]
    wall: dict[str, float]
    searching: dict[str, float]
    """The part of `cpu` that went on REML's iterations."""


def _timed_run(
    plots: Path, out: Path, *options: object, one_core: bool = True
) -> tuple[Run, Times]:
    record = out.with_suffix(".json")
    command = [sys.executable, "-m", "benchmarks._task_times", record]
    command += ["run", plots, "--out", out, "--tables-only", *options]
    if one_core:
        command += ["--workers", 1]
    usage = measure(command, one_core=one_core, folder=ROOT)
    return Run(usage, out), Times(**json.loads(record.read_text()))


def profile(scratch: Path) -> Figures:
    """Where the time of many small trials goes."""
    (scratch / "plan.toml").write_text(CHOICE.plan)
    plain = _parts(simulated(scratch / "plain", NATIONAL))
    chosen = _parts(CHOICE.plots(scratch / "choice"), "--plan", scratch / "plan.toml")
    return Figures([[part, round(plain[part], 2), round(chosen[part], 2)] for part in plain])


def _parts(plots: Path, *options: object) -> dict[str, float]:
    """Return the CPU seconds of each part of the quickest of three runs."""
    runs = [_timed_run(plots, plots.with_name("results"), *options) for _ in range(3)]
    run, times = min(runs, key=lambda pair: pair[0].usage.cpu)
    rest = {task: times.cpu[task] - seconds for task, seconds in times.searching.items()}
    parts = {
        "Starting Python and importing": times.start_up,
        "Stage 1: REML's iterations": times.searching["fit_trial"],
        "Stage 1: designs, means, Ω, residuals, variograms and their rows": rest["fit_trial"],
        "Stage 2: REML's iterations": times.searching["stage2"],
        "Stage 2: its design, the list and the diagnosis": rest["stage2"],
    }
    parts["Reading, planning, gathering and writing"] = run.usage.cpu - sum(parts.values())
    return parts


PROFILE = Section(
    "Where the time of small trials goes",
    """
    Seconds, in the best of three runs. In a plain run no part is large: a trial takes a few
    milliseconds, spent in Python between calls on tiny matrices. Model choice fits each of a
    trial's eight spatial models from two starts, as the second sometimes finds a better optimum.
    """,
    ["Part", "500 trials", '`select = "aic"`, 40 trials'],
    [profile],
)


def two_cores(scratch: Path) -> Figures:
    """One stage 2 on two cores."""
    if usable_cores() != 2:
        raise Unavailable("exactly two cores, as from `taskset --cpu-list 0,1`")
    plots = simulated(scratch, Settings(sites=100, years=10, entries=120, reps=2))
    alone, on_one = _timed_run(plots, scratch / "one")
    shared, on_two = _timed_run(plots, scratch / "two", one_core=False)
    is_same = all(alone.rows(table) == shared.rows(table) for table in ("means", "fits", "notes"))
    targets = [
        at_least("Stage 2 on two cores, times faster", _stage2(on_one) / _stage2(on_two), 1.5),
        Target("The same digits on two cores", str(is_same), is_same),
    ]
    name = "1,000 trials, 120,000 means"
    return Figures([_row(name, 1, alone, on_one), _row("", 2, shared, on_two)], targets)


def largest(scratch: Path) -> Figures:
    """A series of 300,000 means."""
    plots = simulated(scratch, Settings(sites=250, years=10, entries=120, reps=2))
    run, times = _timed_run(plots, scratch / "results")
    return Figures([_row("2,500 trials, 300,000 means", 1, run, times)])


def _stage2(times: Times) -> float:
    return times.wall["stage2"]


def _row(name: str, cores: int, run: Run, times: Times) -> list[object]:
    usage = run.usage
    seconds = [round(value) for value in (_stage2(times), usage.wall, usage.cpu)]
    return [name, cores, *seconds, round(usage.peak_gb, 2), run.minus2ll]


LARGE_SERIES = Section(
    "A large series",
    """
    Ten years of 120 entries in two replicates, a third of them replaced yearly, with the full Ω and
    tables only. The run on two cores has no `--workers`, and stays in one process.
    """,
    ["Series", "Cores", "Stage 2, wall s", "All, wall s", "CPU s", "GB", "−2LL"],
    [two_cores, largest],
)


def longer_field(scratch: Path) -> Figures:
    """Ten times the plots."""
    plan = {"stage1": {"residual": "ar1(row):ar1(column)", "random": ["units"]}}
    rows = []
    seconds = []
    for length in (105, 1050):
        plots = field(scratch, rows=length, columns=50, genotypes=250, holes=0.048)
        fit, usage = longest_fit(plots, plan)
        assert fit.converged
        seconds.append(fit.seconds)
        name = f"AR1×AR1 and a nugget, {length:,} × 50 plots, 250 genotypes"
        rows.append([name, round(fit.seconds, 1), round(usage.cpu, 1), round(usage.peak_gb, 2)])
    target = at_most("The fit's time for ten times the plots", seconds[1] / seconds[0], 15)
    return Figures(rows, [target])


def more_traits(scratch: Path) -> Figures:
    """Four times the traits."""
    rows = []
    peaks = []
    for traits in (15, 60):
        settings = Settings(sites=2, entries=600, reps=2, block_size=20, traits=traits)
        usage = run_stook(simulated(scratch / str(traits), settings), scratch).usage
        peaks.append(usage.peak_gb)
        name = f"2 trials of 600 genotypes, {traits} traits"
        rows.append([name, "", round(usage.cpu, 1), round(usage.peak_gb, 2)])
    return Figures(rows, [at_most("Memory for four times the traits", peaks[1] / peaks[0], 1.25)])


WIDER = Section(
    "Growth with plots and traits",
    "Simulated data, in one process and with tables only. The fields lack 5% of their plots.",
    ["Work", "Longest fit, s", "Seconds", "GB"],
    [longer_field, more_traits],
)
