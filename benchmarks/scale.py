"""Whole analyses of large series, beside the fastest free routes."""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.figures import Figures, Row, Section, Target, at_least, at_most
from benchmarks.harness import STOOK, Usage, best_of, measure, public, r_script
from benchmarks.problems import NATIONAL, Run, longest_fit, run_stook, simulated
from benchmarks.trial import selection
from stook.simulation.settings import Settings

# The peer's random terms, and the ROLE=HEADER pairs by which it reads a file.
SITE_TERMS = ["site", "genotype:site"]
YEAR_TERMS = [*SITE_TERMS, "year", "site:year", "genotype:year", "genotype:site:year"]
SIMULATED_ROLES = ["genotype=genotype", "site=site", "rep=rep", "block=block", "y=yield"]
PUBLIC_ROLES = ["genotype=gen", "site=loc", "year=year", "y=yield"]

SMITH_PLAN = '[stage2]\nweights = "smith"'
COMPANY = Settings(sites=217, entries=300, reps=2, block_size=15, pool=4300)


def _stook(plots: Path, scratch: Path, plan: str = "", repeats: int = 1) -> Run:
    return run_stook(plots, scratch, plan, "--trait", "yield", repeats=repeats)


def _glmmtmb(plots: Path, scratch: Path, roles: list[str], terms: list[str]) -> Usage:
    return measure([*r_script("diagonal.R"), plots, scratch / "peer.csv", *roles, "--", *terms])


def _stook_cells(run: Run) -> Row:
    return [round(run.usage.cpu, 2), round(run.usage.peak_gb, 2), run.minus2ll]


def _peer_cells(usage: Usage) -> Row:
    if usage.stopped:
        outcome = f"stopped after {usage.wall / 60:.0f} minutes"
    else:
        outcome = f"{float(usage.output):.2f}"
    return [round(usage.cpu, 1), round(usage.peak_gb, 2), outcome]


def two_stage(scratch: Path) -> Figures:
    """Two-stage analysis against lme4 and glmmTMB."""
    problems = [
        ("500 trials", simulated(scratch, NATIONAL), [*SIMULATED_ROLES, "year=year"], 10),
        ("Californian wheat", public("george_wheat.csv"), [*PUBLIC_ROLES, "block=block"], 3),
        ("Texan maize", public("barrero_maize.csv"), [*PUBLIC_ROLES, "rep=rep", "trial=env"], 2),
    ]
    rows = []
    targets = []
    peak_gb = {}
    for name, plots, roles, wanted_ratio in problems:
        full = _stook(plots, scratch, repeats=3)
        rows.append([name, "Stook", *_stook_cells(full)])
        peer = best_of(2, partial(_glmmtmb, plots, scratch, roles, YEAR_TERMS))
        smith = _stook(plots, scratch, SMITH_PLAN)
        rows.append(["", "Stook, diagonal", *_stook_cells(smith)])
        rows.append(["", "glmmTMB", *_peer_cells(peer)])
        ratio = peer.cpu / full.usage.cpu
        targets.append(at_least(f"{name}, times faster with full Ω", ratio, wanted_ratio))
        peak_gb[name] = full.usage.peak_gb
    targets.append(at_most("500 trials, GB", peak_gb["500 trials"], 2))
    return Figures(rows, targets)


def metafor(scratch: Path) -> Figures:
    """The whole Ω against metafor."""
    plots = simulated(scratch, Settings(sites=20, entries=60))
    run = _stook(plots, scratch, repeats=3)
    peer = measure([*r_script("full_omega.R"), plots, *SIMULATED_ROLES], limit=600)
    return Figures(
        [
            ["20 sites × 60 entries", "Stook", *_stook_cells(run)],
            ["", "metafor", *_peer_cells(peer)],
        ]
    )


def company(scratch: Path) -> Figures:
    """A breeding company's year."""
    plots = simulated(scratch, COMPANY)
    run = _stook(plots, scratch)
    fit, _ = longest_fit(plots, {}, "--rate")
    peer = _glmmtmb(plots, scratch, SIMULATED_ROLES, SITE_TERMS)
    rate = fit.flops / fit.seconds
    rows = [["A company's year", "Stook", *_stook_cells(run)], ["", "glmmTMB", *_peer_cells(peer)]]
    faster = "A company's year, times faster"
    if peer.stopped:
        faster += " (the peer was stopped)"
    targets = [
        at_most("A company's year, GB", run.usage.peak_gb, 8),
        at_least(faster, peer.cpu / run.usage.cpu, 1),
        at_least("Share of the matrix-multiply rate", rate / fit.multiply_rate, 0.333),
    ]
    remark = (
        f"The company's stage 2 took {fit.seconds:.1f} s at {rate / 1e9:.1f} GFLOP/s, counting "
        "only dense factorisations, inverses and products; a 2,500 × 2,500 product ran at "
        f"{fit.multiply_rate / 1e9:.1f}."
    )
    return Figures(rows, targets, remark)


TWO_STAGES = Section(
    "Two-stage series",
    """
    Stook carries the full Ω and, with `--tables-only`, still gives heritabilities, residuals,
    comparisons and the means' covariance. The peers give means, after lme4 for each trial: glmmTMB
    with Smith's diagonal weights, metafor with the full Ω, which only a small problem allows. The
    first three problems take the best of three runs for Stook's full Ω and of two for glmmTMB.

    "500 trials" are simulated: 100 sites × 5 years × 60 entries × 3 replicates in α-blocks, a third
    of the entries replaced yearly. The company has 217 sites × 300 of 4,300 genotypes × 2
    replicates in blocks of 15.
    """,
    ["Problem", "Route", "Seconds", "GB", "−2LL"],
    [two_stage, metafor, company],
)


def growth(scratch: Path) -> Figures:
    """Growth with sites and with years."""
    rows = []

    def run_size(sites: int, years: int, repeats: int) -> Usage:
        settings = replace(NATIONAL, sites=sites, years=years)
        plots = simulated(scratch / f"{sites}x{years}", settings)
        run = _stook(plots, scratch, repeats=repeats)
        rows.append([f"{sites} × {years}", *_stook_cells(run)])
        return run.usage

    few_sites = run_size(100, 5, repeats=2)
    many_sites = run_size(1000, 5, repeats=1)
    few_years = run_size(10, 5, repeats=3)
    many_years = run_size(10, 50, repeats=1)
    targets = [
        at_most("Time for ten times the sites", many_sites.cpu / few_sites.cpu, 12),
        at_most("5,000 trials, GB", many_sites.peak_gb, 4),
        at_most("Time for ten times the years", many_years.cpu / few_years.cpu, 25),
    ]
    return Figures(rows, targets)


GROWTH = Section(
    "Growth with sites and years",
    "The same simulated trials at four sizes, run in turn with the full Ω.",
    ["Sites × years", "Seconds", "GB", "−2LL"],
    [growth],
)


def one_more_trial(scratch: Path) -> Figures:
    """Adding a trial with a warm store."""
    network = simulated(scratch, replace(NATIONAL, sites=101))
    header, *lines = network.read_text().splitlines(keepends=True)
    season = [line for line in lines if "S101," not in line]
    new_trial = [line for line in lines if "S101,2025" in line]
    rows = []

    def run_lines(name: str, body: list[str]) -> tuple[float, int, int]:
        """Return a run's CPU seconds, and the trials and tasks that were not in the store."""
        plots = scratch / "season.csv"
        plots.write_text("".join([header, *body]))
        run = run_stook(plots, scratch, '[stage1]\nselect = "aic"', "--store", scratch / "store")
        trials = run.tasks["stage1"]["computed"]
        tasks = sum(stage["computed"] for stage in run.tasks.values())
        rows.append([name, round(run.usage.cpu, 1), trials, f"{tasks} tasks run"])
        return run.usage.cpu, trials, tasks

    first_seconds, _, _ = run_lines("An empty store", season)
    _, _, tasks_repeated = run_lines("The same again", season)
    rerun_seconds, trials_refitted, _ = run_lines("One more trial", new_trial + season)
    targets = [
        Target("One more trial refits one", str(trials_refitted), trials_refitted == 1),
        Target("An unchanged rerun runs no task", str(tasks_repeated), tasks_repeated == 0),
        at_most("The rerun's share of the first run's time", rerun_seconds / first_seconds, 0.2),
    ]
    return Figures(rows, targets)


MODEL_CHOICE = Section(
    "Model choice, the store and workers",
    """
    `select = "aic"` on the 500 trials with one `--store`; the new trial goes at the top of the
    file. The workers are warm Ray actors, timed by the wall on stage 1 of α-designs of 72 plots,
    with a trend and 2% missing.
    """,
    ["Run", "Seconds", "Trials fitted", "Outcome"],
    [one_more_trial, selection],
)

_LIBRARIES = (
    "scipy.linalg, scipy.sparse, scipy.special, pyarrow.compute, pyarrow.csv, pydantic.main"
)


def start_up(scratch: Path) -> Figures:
    """Start-up."""
    run = [*STOOK, "run", simulated(scratch, Settings(sites=4, entries=22))]
    importing = [sys.executable, "-c", f"import {_LIBRARIES}"]
    commands = {
        "Python alone": [sys.executable, "-c", "pass"],
        "`stook --help`": [*STOOK, "--help"],
        "Importing NumPy, SciPy's linear algebra, Arrow and pydantic": importing,
        "Four trials, `--tables-only`": [*run, "--out", scratch / "a", "--tables-only"],
        "Four trials, with report and workbook": [*run, "--out", scratch / "b"],
    }
    rows = []
    for name, command in commands.items():
        usage = best_of(5, partial(measure, command))
        rows.append([name, round(usage.cpu, 2)])
    return Figures(rows)


START_UP = Section(
    "Start-up",
    "Best of five. A test holds these commands to the libraries that they need.",
    ["Command", "Seconds"],
    [start_up],
)
