"""Stage 1: the cost of spatial fits, model choice on two workers, and each method's coverage."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv
from scipy.special import stdtrit

import stook
from benchmarks.figures import Figures, Section, Target, at_least, at_most
from benchmarks.harness import least_seconds, measure, public, r_script
from benchmarks.problems import ar1_root, run_stook
from stook.analyses.expand import expand
from stook.api.plan_file import load_plan
from stook.pipeline.codec import from_bundle
from stook.pipeline.execute import run_in_process
from stook.pipeline.store import Store, open_store
from stook.pipeline.tables import Output
from stook.pipeline.task import Task
from stook.simulation.network import simulate_network
from stook.simulation.settings import Settings

AR1 = "ar1(row):ar1(column)"
SELECTED = Settings(sites=100, years=5, entries=24, reps=3, field_sd=0.5, missing=0.02)
P_REP_ROWS = 60
P_REP_COLUMNS = 50
P_REP_GENOTYPES = 2400

SIMULATED_FIELDS = 100
FIELD_ROWS = 9
FIELD_COLUMNS = 12
FIELD_GENOTYPES = 36
TREND_SD = 1.5
BASELINE = "complete blocks"
NEIGHBOURS = ("papadakis", "bartlett", "wilkinson", "schwarzbach")
TRENDS = ("spline", "polynomial", "smooth", "first-difference", "arima", *NEIGHBOURS)
METHODS = {
    BASELINE: {},
    "AR1×AR1": {"residual": AR1},
    "AR1×AR1 with a nugget": {"residual": AR1, "random": ["rep", "units"]},
    '`select = "aic"`': {"select": "aic"},
    **{name: {"trend": name} for name in TRENDS},
}
INFERENCES = ("satterthwaite", "kenward-roger")


def _stage1_tasks(
    plots: pa.Table, options: dict, store: Store, inference: str = INFERENCES[0]
) -> list[Task]:
    plan = load_plan({"traits": ["yield"], "stage1": options, "inference": inference})
    job = expand([plots], plan, {}, store, tables_only=True)
    return [task for task in job.tasks if task.stage == "stage1"]


def _tables(store: Store, task: Task) -> Mapping[str, pa.Table]:
    return from_bundle(Output, store.get(task.key)).published.tables


def _ar1_surface(rng: np.random.Generator, rows: int, columns: int, rho: float) -> np.ndarray:
    """Draw an AR1×AR1 field of variance 1, row by row."""
    noise = rng.normal(size=(rows, columns))
    return (ar1_root(rows, rho) @ noise @ ar1_root(columns, rho).T).ravel()


def autoregressive(scratch: Path) -> Figures:
    """AR1×AR1 beside nlme."""
    path = public("stroup_nin.csv")
    plots = arrow_csv.read_csv(path)

    def fit() -> stook.Fit:
        return stook.fit(plots, "yield", ["gen"], residual="ar1(row):ar1(col)")

    seconds = least_seconds(10, fit)
    peer = measure([*r_script("trial_gls.R"), path])
    peer_seconds, peer_minus2ll = map(float, peer.output.split())
    problem = "Nebraska nursery, AR1×AR1: 224 plots, 56 fixed genotypes, one start"
    rows = [
        [problem, "`stook.fit`", round(seconds, 3), "", "", f"{fit().minus2ll:.2f}"],
        ["", "nlme", round(peer_seconds, 3), "", "", f"{peer_minus2ll:.2f}"],
    ]
    return Figures(rows, [at_least("Times faster than nlme", peer_seconds / seconds, 5)])


def partly_replicated(scratch: Path) -> Figures:
    """A p-rep trial of 3,000 plots."""
    rng = np.random.default_rng(1)
    row, column = np.indices((P_REP_ROWS, P_REP_COLUMNS)).reshape(2, -1)
    genotype = rng.permutation(len(row)) % P_REP_GENOTYPES
    true_values = rng.normal(10, 1, P_REP_GENOTYPES)
    plots = {
        "genotype": [f"G{code:04}" for code in genotype],
        "row": row + 1,
        "column": column + 1,
        "yield": true_values[genotype] + _ar1_surface(rng, P_REP_ROWS, P_REP_COLUMNS, 0.6),
    }
    arrow_csv.write_csv(pa.table(plots), scratch / "plots.csv")
    run = run_stook(scratch / "plots.csv", scratch, f'[stage1]\nresidual = "{AR1}"')
    usage = run.usage
    problem = (
        "P-rep, AR1×AR1: 60 × 50 plots, 2,400 random genotypes, 600 twice; "
        "de-regression, full Ω, diagnostics"
    )
    estimates = ", ".join(f"{float(line['estimate']):.2f}" for line in run.rows("variances"))
    return Figures(
        [[problem, "Stook", "", round(usage.cpu, 1), round(usage.peak_gb, 2), ""]],
        [at_most("P-rep, GB", usage.peak_gb, 2)],
        f"The p-rep trial's two variances of 1 and two ρ of 0.6 were estimated as {estimates}.",
    )


def selection(scratch: Path) -> Figures:
    """Model choice over 500 trials, on one and two workers."""
    plots = simulate_network(SELECTED).plots
    rows = []
    seconds = {}
    for workers, name in {1: "One worker", 2: "Two workers"}.items():
        seconds[workers], trials = _choose_models(plots, workers, scratch / str(workers))
        failed = sum(tables["trials"]["status"][0].as_py() != "ok" for tables in trials)
        converged = np.concatenate([tables["fits"]["converged"].to_numpy() for tables in trials])
        outcome = (
            f"{failed} not `ok`; {np.sum(~converged)} of {len(converged):,} candidates passed over"
        )
        rows.append([name, round(seconds[workers], 1), len(trials), outcome])
    targets = [
        at_least("Times faster on two workers", seconds[1] / seconds[2], 1.6),
        Target("Failed trials: none", str(failed), not failed),
    ]
    return Figures(rows, targets)


def _choose_models(
    plots: pa.Table, workers: int, folder: Path
) -> tuple[float, list[Mapping[str, pa.Table]]]:
    """Return the wall time of stage 1 on actors that have fitted a few trials, and its tables."""
    from stook_services.workers.local import ActorPool

    options = {"select": "aic"}
    warm_up_store = open_store(str(folder / "warm"))
    store = open_store(str(folder / "store"))
    tasks = _stage1_tasks(plots, options, store)
    with ActorPool(workers=workers) as pool:
        pool.warm()
        warm_up = _stage1_tasks(plots, options, warm_up_store)[:12]
        pool.run(warm_up, warm_up_store, lambda task: None)
        start = time.monotonic()
        pool.run(tasks, store, lambda task: None)
        seconds = time.monotonic() - start
    return seconds, [_tables(store, task) for task in tasks]


@dataclass(frozen=True)
class _Precision:
    """The mean squared error of differences, and the share of intervals that hold the truth."""

    mse: float
    coverage: float


def coverage(scratch: Path) -> Figures:
    """Precision and coverage of the field methods."""
    rows = []
    targets = []
    baseline = {sd: _precision(scratch, {}, sd, INFERENCES[0]).mse for sd in (TREND_SD, 0.0)}
    for name, options in METHODS.items():
        relative_mse = []
        percents = {inference: [] for inference in INFERENCES}
        for trend_sd, block_mse in baseline.items():
            for inference in INFERENCES:
                precision = _precision(scratch, options, trend_sd, inference)
                percents[inference].append(100 * precision.coverage)
            relative_mse.append(round(precision.mse / block_mse, 2))

        shown = [f"{percent:.1f}" for both in percents.values() for percent in both]
        rows.append([name, *relative_mse, *shown])
        targets.append(_coverage_target(name, options, *percents.values()))
        if name in NEIGHBOURS:
            targets.append(at_most(f"{name}: MSE with a trend", relative_mse[0], 1))
    return Figures(rows, targets)


def _coverage_target(name: str, options: dict, plain: list[float], adjusted: list[float]) -> Target:
    """Return one target for all four figures. A method that has the note may fall short."""
    plots = _simulated_fields(0.0)[0].slice(0, FIELD_ROWS * FIELD_COLUMNS)

    def has_note(inference: str) -> bool:
        plan = {"traits": ["yield"], "stage1": options, "inference": inference}
        notes = stook.analyse(plots, plan, workers=1, tables_only=True).arrow("notes")
        return "narrow_intervals" in notes["reason"].to_pylist()

    is_met = True
    measured = []
    for inference, percents in zip(INFERENCES, (plain, adjusted), strict=True):
        holds = all(93 <= percent <= 97 for percent in percents)
        is_noted = not holds and has_note(inference)
        is_met &= holds or is_noted
        figures = ", ".join(f"{percent:.1f}" for percent in percents)
        measured.append(f"{figures}: short, with the note" if is_noted else figures)
    return Target(f"{name}: 93–97%, or a note", "; ".join(measured), is_met)


def _simulated_fields(trend_sd: float) -> tuple[pa.Table, np.ndarray]:
    """Return the plots of trials in three complete blocks, and the genotypes' true values."""
    rng = np.random.default_rng(2)
    plot = np.arange(FIELD_ROWS * FIELD_COLUMNS)
    true_values = rng.normal(10, 1, FIELD_GENOTYPES)
    fields = []
    for trial in range(SIMULATED_FIELDS):
        genotype = np.concatenate([rng.permutation(FIELD_GENOTYPES) for _ in range(3)])
        trend = trend_sd * _ar1_surface(rng, FIELD_ROWS, FIELD_COLUMNS, 0.85)
        field = {
            "site": np.full(len(plot), trial),
            "rep": plot // FIELD_GENOTYPES,
            "row": plot // FIELD_COLUMNS,
            "column": plot % FIELD_COLUMNS,
            "genotype": genotype,
            "yield": true_values[genotype] + trend + rng.normal(0, 0.5, len(plot)),
        }
        fields.append(pa.table(field))
    return pa.concat_tables(fields), true_values


def _precision(scratch: Path, options: dict, trend_sd: float, inference: str) -> _Precision:
    plots, true_values = _simulated_fields(trend_sd)
    store = open_store(str(scratch / "store"))
    tasks = _stage1_tasks(plots, options, store, inference)
    run_in_process(tasks, store, lambda task: None)
    first, second = np.triu_indices(FIELD_GENOTYPES, 1)
    squared_errors = []
    is_covered = []
    for task in tasks:
        tables = _tables(store, task)
        errors = tables["trial_means"]["estimate"].to_numpy() - true_values
        pair_errors = errors[first] - errors[second]
        omega = np.array(tables["omega"]["covariance"].to_pylist())
        sed = np.sqrt(omega[first, first] + omega[second, second] - 2 * omega[first, second])
        t = stdtrit(tables["trials"]["error_df"][0].as_py(), 0.975)
        squared_errors.append(pair_errors**2)
        is_covered.append(np.abs(pair_errors) < t * sed)
    return _Precision(float(np.mean(squared_errors)), float(np.mean(is_covered)))


FIELD_METHODS = Section(
    "Field methods",
    f"""
    {SIMULATED_FIELDS} simulated trials of 36 genotypes in 3 complete blocks on 9 × 12 plots, with
    error SD 0.5; the trend is AR1×AR1 with SD 1.5 and ρ = 0.85. For differences between genotypes:
    the MSE relative to the block analysis, and the coverage of 95% intervals from Ω and `error_df`
    (standard error about 0.4%).
    """,
    [
        "Method",
        "MSE, trend",
        "No trend",
        "Coverage, trend",
        "No trend",
        "Kenward–Roger, trend",
        "No trend",
    ],
    [coverage],
)
