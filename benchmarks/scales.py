"""Series on another scale than the data's: counts beside glmer, and the choice of a Box–Cox λ."""

from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv
from scipy.special import expit, inv_boxcox
from threadpoolctl import threadpool_limits

import stook
from benchmarks.figures import Figures, Section, between
from benchmarks.harness import measure, r_script

GENOTYPES = 12
SITES = 8
REPLICATES = 3
PLANTS = 30
COUNT_RUNS = 60
POWER_RUNS = 30
TRUE_EFFECTS = np.linspace(-1, 1, GENOTYPES)
BINOMIAL = {"traits": ["cases"], "stage1": {"family": "binomial", "total": "plants"}}


def _layout() -> tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, list[str]]]:
    """Return each plot's site, replicate and genotype, as codes and as columns of labels."""
    site, rep, genotype = np.indices((SITES, REPLICATES, GENOTYPES)).reshape(3, -1)
    labels = {
        "site": [f"S{code}" for code in site],
        "rep": [f"R{code}" for code in rep],
        "genotype": [f"G{code:02}" for code in genotype],
    }
    return site, rep, genotype, labels


def diseased_plants(incidence: float, seed: int) -> pa.Table:
    """Return a series of binomial counts, whose genotypes have the `TRUE_EFFECTS` on the logit."""
    rng = np.random.default_rng(seed)
    site, rep, genotype, labels = _layout()
    logit = np.log(incidence / (1 - incidence)) + TRUE_EFFECTS[genotype]
    logit += rng.normal(0, 0.4, SITES)[site]
    logit += rng.normal(0, 0.15, (SITES, REPLICATES))[site, rep]
    logit += rng.normal(0, 0.2, (SITES, GENOTYPES))[site, genotype]
    cases = rng.binomial(PLANTS, expit(logit))
    return pa.table({**labels, "plants": np.full(len(cases), PLANTS), "cases": cases})


def slope_on_truth(estimates: np.ndarray) -> float:
    """Return how large the estimated differences are, as a share of the true ones."""
    return float(estimates @ TRUE_EFFECTS / (TRUE_EFFECTS @ TRUE_EFFECTS))


def counts(scratch: Path) -> Figures:
    """A binomial series beside glmer."""
    rows = []
    targets = []
    for incidence in (0.03, 0.3):
        every = [diseased_plants(incidence, seed) for seed in range(COUNT_RUNS)]
        with threadpool_limits(1):
            own = np.mean([slope_on_truth(_estimates(plots)) for plots in every])

        files = [scratch / f"{seed}.csv" for seed in range(COUNT_RUNS)]
        for plots, file in zip(every, files, strict=True):
            arrow_csv.write_csv(plots, file)
        printed = measure([*r_script("binomial_glmer.R"), *files]).output
        of_peer = np.array(printed.split(), float).reshape(COUNT_RUNS, GENOTYPES)
        peer = np.mean([slope_on_truth(estimates) for estimates in of_peer])

        rows.append([f"{incidence:.0%}", f"{own:.3f}", f"{peer:.3f}"])
        targets.append(between(f"{incidence:.0%}: over the truth", own, 0.96, 1.04))
        targets.append(between(f"{incidence:.0%}: over glmer's", own / peer, 0.96, 1.04))
    return Figures(rows, targets)


def _estimates(plots: pa.Table) -> np.ndarray:
    means = stook.analyse(plots, BINOMIAL, workers=1, tables_only=True).arrow("means")
    return means.sort_by("genotype")["estimate"].to_numpy()


def on_a_power_scale(power: float, seed: int, spread: float = 0.0) -> pa.Table:
    """Return a series that is additive after Box–Cox, at sites that yield from 3 to 12.

    `spread` is the SD of the logs of the trials' error SDs.
    """
    rng = np.random.default_rng(seed)
    site, _, genotype, labels = _layout()
    levels = np.geomspace(3, 12, SITES)
    site_means = np.log(levels) if power == 0 else (levels**power - 1) / power
    error_sd = 0.05 * 6**power
    errors = rng.normal(0, error_sd, len(site)) * rng.lognormal(0, spread, SITES)[site]
    z = site_means[site] + rng.normal(0, error_sd, GENOTYPES)[genotype] + errors
    return pa.table({**labels, "yield": inv_boxcox(z, power)})


def chosen_power(plots: pa.Table) -> float:
    results = stook.analyse(plots, {"stage1": {"variance": "box-cox"}}, workers=1, tables_only=True)
    return results.arrow("trials")["box_cox_lambda"][0].as_py()


def box_cox(scratch: Path) -> Figures:
    """The Box–Cox λ of a series."""
    rows = []
    targets = []
    for power, spread in ((0.0, 0.0), (1.0, 0.0), (1.0, 0.2)):
        with threadpool_limits(1):
            found = [
                chosen_power(on_a_power_scale(power, seed, spread)) for seed in range(POWER_RUNS)
            ]
        errors = "equal" if spread == 0 else "SDs differ by 20%"
        figures = {"mean": np.mean(found), "least": min(found), "most": max(found)}
        rows.append([f"{power:g}", errors, *(f"{value:.2f}" for value in figures.values())])
        furthest = max(figures.values(), key=lambda value: abs(value - power))
        aim = f"λ = {power:g}, {errors}: the furthest"
        targets.append(between(aim, furthest, power - 0.5, power + 0.5))
    return Figures(rows, targets)


COUNTS = Section(
    "A series of counts",
    f"""
    {COUNT_RUNS} series of {GENOTYPES} genotypes at {SITES} sites, with {REPLICATES} plots of
    {PLANTS} plants. The figure is the slope of the estimated logits on the true ones: 1 if
    differences have their true size. glmer fits all the plots at once, by Laplace's method.
    """,
    ["Incidence", "Stook", "glmer"],
    [counts],
)
BOX_COX = Section(
    "Box–Cox over a series",
    f"""
    The λ chosen in {POWER_RUNS} series of {GENOTYPES} genotypes at {SITES} sites, which yield from
    3 to 12 with a CV of about 5%.
    """,
    ["True λ", "Trials' errors", "Mean", "Least", "Most"],
    [box_cox],
)
