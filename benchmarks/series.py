"""The series against known truth: Verbyla's p-rep simulation."""

import shutil
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks._verbyla import LINES, METHODS, TABLE_6, p_rep_errors
from benchmarks.figures import Figures, Section, at_least, at_most

P_REP_RUNS = 20


def p_rep(scratch: Path) -> Figures:
    """Partially replicated trials: Verbyla's simulation."""
    cells = {name: [] for name in METHODS}
    targets = []
    converged = []
    for share, published in TABLE_6.items():
        errors, is_converged = _p_rep_runs(share, scratch / "store")
        converged += is_converged
        for index, name in enumerate(METHODS):
            cells[name].append(_mean_and_sd(errors[:, index].mean(), errors[:, index].std(ddof=1)))
            cells[name].append(_mean_and_sd(*published[index]))
        single, full, _, diagonal, _ = errors.mean(axis=0)
        two_stage_loss = f"{share:.0%}: de-regression with full Ω above single-stage, in %"
        diagonal_loss = f"{share:.0%}: diagonal weights above full Ω, in %"
        targets.append(at_most(two_stage_loss, 100 * (full / single - 1), 2))
        targets.append(at_least(diagonal_loss, 100 * (diagonal / full - 1), 10))
    rows = [[name, *cells[name]] for name in METHODS]
    return Figures(rows, targets, f"{sum(converged)} of {len(converged)} analyses converged.")


def _p_rep_runs(share: float, store: Path) -> tuple[np.ndarray, list[bool]]:
    """Return the sums of squared errors, runs × methods, and whether each analysis converged."""
    errors = []
    converged = []
    for seed in range(P_REP_RUNS):
        # The covariance of the predictions is not used here, and would take a third of the time.
        no_covariance = patch("stook.analyses.series.variety_list.MOST_COVARIANCE_ROWS", 0)
        with threadpool_limits(1), no_covariance:
            run_errors, run_converged = p_rep_errors(share, seed, store)
        shutil.rmtree(store)
        errors.append(run_errors)
        converged += run_converged
        progress = f"{share:.0%}, run {seed + 1}: {np.round(run_errors, 1)}"
        print(progress, file=sys.stderr, flush=True)
    return np.array(errors), converged


def _mean_and_sd(mean: float, sd: float) -> str:
    return f"{mean:.1f} ({sd:.1f})"


P_REP = Section(
    "Partially replicated trials",
    f"""
    Verbyla's (2023) simulation: {LINES} lines at 4 sites with his variances, random blocks, rows
    and columns, FA(1) over sites, and AR1×AR1 errors (as there, not fitted with fixed genotypes at
    10%). Lines stand at random within blocks, where he optimises the layout; diagonal weights are
    Smith's. The figure is the 1,920 predicted effects' sum of squared errors: mean (SD) of
    {P_REP_RUNS} runs. The methods rank as in his Table 6, but every figure is lower for an unknown
    reason, so compare within a column.
    """,
    ["Method", "10% replicated", "Verbyla", "20%", "Verbyla", "50%", "Verbyla"],
    [p_rep],
)
