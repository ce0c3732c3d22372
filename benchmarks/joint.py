"""Ten traits in one model."""

from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from benchmarks.figures import Figures, Section, Target, at_most
from benchmarks.problems import run_stook

TRAITS = 10
SITES = 50
GENOTYPES = 60
ENTRIES = 30
REPLICATES = 2
PLANS = {"Unstructured": "[joint]", "Two factors": "[joint]\nfactors = 2"}


def correlated_traits(
    traits: int, sites: int, genotypes: int, entries: int, seed: int
) -> tuple[pa.Table, np.ndarray]:
    """Return a series in complete blocks, and its genotypes' true effects, genotypes × traits.

    Every effect is correlated between traits through two factors. The units run from 1 to 1,000.
    """
    rng = np.random.default_rng(seed)

    def effects(count: int, sd: float) -> np.ndarray:
        loadings = rng.normal(0, 0.55, (2, traits))
        return sd * (rng.normal(size=(count, 2)) @ loadings + rng.normal(0, 0.6, (count, traits)))

    site, rep, entry = np.indices((sites, REPLICATES, entries)).reshape(3, -1)
    grown = np.array([rng.permutation(genotypes)[:entries] for _ in range(sites)])
    genotype = grown[site, entry]
    true_effects = effects(genotypes, 1.0)
    values = 20 + true_effects[genotype] + effects(sites, 2.0)[site]
    values += effects(sites * entries, 0.5)[site * entries + entry]
    values += effects(sites * REPLICATES, 0.4)[site * REPLICATES + rep] + effects(len(site), 0.8)
    values[rng.random(values.shape) < 0.02] = np.nan

    units = np.geomspace(1, 1000, traits)
    columns = {
        "site": [f"S{code:02}" for code in site],
        "rep": [f"R{code}" for code in rep],
        "genotype": [f"G{code:03}" for code in genotype],
    }
    for trait, column in enumerate((values * units).T):
        columns[f"trait{trait + 1}"] = pa.array(column, from_pandas=True)
    return pa.table(columns), true_effects * units


def ten_traits(scratch: Path) -> Figures:
    """Ten traits over 50 trials."""
    plots, true_effects = correlated_traits(TRAITS, SITES, GENOTYPES, ENTRIES, seed=1)
    arrow_csv.write_csv(plots, scratch / "plots.csv")
    truth = np.corrcoef(true_effects.T)

    rows = []
    targets = []
    for name, plan in PLANS.items():
        run = run_stook(scratch / "plots.csv", scratch, plan)
        (fit, *_) = (row for row in run.rows("fits") if row["stage"] == "joint")
        errors = [
            float(row["correlation"]) - truth[_number(row["trait"]), _number(row["other_trait"])]
            for row in run.rows("trait_correlations")
            if row["term"] == "genotype"
        ]
        worst = float(np.abs(errors).max())
        apart = sum(row["reason"] == "traits_apart" for row in run.rows("notes"))
        usage = run.usage
        rows.append(
            [name, round(usage.cpu), round(usage.peak_gb, 2), fit["iterations"], f"{worst:.2f}"]
        )
        has_converged = fit["converged"].lower() == "true" and not apart
        outcome = "yes" if has_converged else "no"
        targets.append(Target(f"{name}: every fit converges", outcome, has_converged))
        targets.append(at_most(f"{name}: worst error of a correlation", worst, 0.3))
    return Figures(rows, targets)


def _number(trait: str) -> int:
    return int(trait.removeprefix("trait")) - 1


TEN_TRAITS = Section(
    "Traits together",
    f"""
    `[joint]` on {TRAITS} traits over {SITES} trials, each with {ENTRIES} of {GENOTYPES} genotypes
    in {REPLICATES} replicates and 2% of the values missing. The run includes each trait's own
    analysis. Errors are from the correlations of these genotypes' true effects.
    """,
    ["Matrices", "CPU s", "GB", "Iterations", "Worst error of a correlation"],
    [ten_traits],
)
