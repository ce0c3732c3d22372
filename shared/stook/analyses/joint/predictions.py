"""The genotypes' effects on every trait, and an index of them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stook._arrays import Floats
from stook._errors import FitError
from stook.analyses.joint.covariances import by_term, genetic_covariance, own_kinships
from stook.analyses.joint.second_stage import TRAIT, JointFit
from stook.analyses.series.data import GENOTYPE
from stook.reml.grid import means_grid
from stook.reml.predict import estimate_only, predict
from stook.reml.target import COLUMN, FIXED, Entries, Target, some_rows

_ROWS_AT_ONCE = 600
"""Only each genotype's own covariances are wanted, so they are found a few genotypes at a time."""
_WORST_CONDITION = 1e6


@dataclass(frozen=True)
class Effects:
    """Arrays over genotypes × traits, in the traits' own units."""

    effect: Floats
    """The BLUP."""
    estimate: Floats
    """With the trait's mean over its trials."""
    errors: Floats
    """The covariance of each genotype's prediction errors, × traits again."""
    genetic: Floats
    """That of its true effects."""

    @property
    def se(self) -> Floats:
        return np.sqrt(np.einsum("gii->gi", self.errors))

    @property
    def reliability(self) -> Floats:
        variances = np.einsum("gii->gi", self.genetic)
        unexplained = self.se**2 / np.where(variances > 0, variances, np.nan)
        return np.clip(1 - unexplained, 0, 1)

    @property
    def of_blups(self) -> Floats:
        """Var(û): G less the mean covariance of the prediction errors."""
        return (self.genetic - self.errors).mean(axis=0)


@dataclass(frozen=True)
class Index:
    weights: Floats
    """Over the traits, as is `response`."""
    response: Floats
    """The gain in each trait from one standard deviation of the index."""
    value: Floats
    """Over the genotypes, as is `se`."""
    se: Floats


def effects_of(fit: JointFit) -> Effects:
    """Return the predictions, also in the traits that a genotype lacks."""
    count = len(fit.traits)
    grid = means_grid(fit.fitted.design, [GENOTYPE, TRAIT])
    if len(grid.target) < count * len(fit.frame.factor(GENOTYPE).labels):
        raise FitError("No genotype has more than one of the traits.", "NO_DATA")
    none = np.zeros(0, np.intp)
    no_fixed_part = {FIXED: Entries(none, np.zeros(0), {COLUMN: none})}
    target = Target(grid.target.defined, {**grid.target.entries, **no_fixed_part})

    errors = []
    step = _ROWS_AT_ONCE // count * count
    for start in range(0, len(target), step):
        rows = np.arange(start, min(start + step, len(target)))
        covariance = predict(fit.fitted, some_rows(target, rows)).covariance
        assert covariance is not None
        by_genotype = covariance.reshape(-1, count, len(rows) // count, count)
        errors.append(np.einsum("gigj->gij", by_genotype))

    matrices = by_term(fit)
    return Effects(
        effect=estimate_only(fit.fitted, target).reshape(-1, count) * fit.units,
        estimate=estimate_only(fit.fitted, grid.target).reshape(-1, count) * fit.units,
        errors=np.concatenate(errors) * np.outer(fit.units, fit.units),
        genetic=np.array([genetic_covariance(matrices, own) for own in own_kinships(fit)]),
    )


def weights_for_gains(effects: Effects, gains: Mapping[int, float]) -> Floats:
    """Return Var(û)⁻¹d for the desired gains d in some traits. The others get no weight."""
    traits = list(gains)
    covariance = effects.of_blups[np.ix_(traits, traits)]
    deviations = np.sqrt(np.maximum(covariance.diagonal(), 0))
    can_move = deviations > 1e-4 * effects.se[:, traits].mean(axis=0)
    if not can_move.all() or (
        np.linalg.cond(covariance / np.outer(deviations, deviations)) > _WORST_CONDITION
    ):
        message = (
            "Selection cannot move these traits apart, as a genetic variance is zero or a "
            "correlation is 1. Name fewer traits in `gains`, or give `weights`."
        )
        raise FitError(message, "SINGULAR")
    weights = np.zeros(effects.effect.shape[1])
    weights[traits] = np.linalg.solve(covariance, list(gains.values()))
    return weights


def index_of(effects: Effects, weights: Floats) -> Index:
    with_index = effects.of_blups @ weights
    variance = float(weights @ with_index)
    response = with_index / np.sqrt(variance) if variance > 0 else np.full(len(weights), np.nan)
    se = np.sqrt(np.maximum(effects.errors @ weights @ weights, 0))
    return Index(weights, response, effects.effect @ weights, se)
