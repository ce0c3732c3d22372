"""What a factor-analytic term says of the places and the genotypes."""

import numpy as np

from stook._arrays import Floats


def variance_explained(loadings: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Return the percent that each axis explains of each level's variance, and of their sum.

    `loadings` is levels × axes, and so is the first result. The second is over the axes.
    """
    squares = loadings**2
    with np.errstate(divide="ignore", invalid="ignore"):
        by_level = 100 * squares / variances[:, None]
        overall = 100 * squares.sum(axis=0) / variances.sum()
    return by_level, overall


def fast(loadings: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """Return Smith and Cullis's overall performance and stability of each genotype.

    With rotated loadings Λ and scores f, performance is λ̄₁f₁. Stability is the root mean square
    over the levels of Σₖ₌₂ λₖfₖ: the deviation of the common effects from the regression on the
    first factor, so that 0 is the most stable.
    """
    performance = scores[:, 0] * loadings[:, 0].mean()
    deviations = scores[:, 1:] @ loadings[:, 1:].T
    stability = np.sqrt((deviations**2).mean(axis=1))
    return performance, stability


def responsiveness(loadings: Floats, scores: Floats) -> dict[int, Floats]:
    """Return, for each later factor, how much better a genotype does on its positive side.

    That is its score times the mean positive loading less the mean negative one (Smith and Cullis
    2018). A factor whose loadings have one sign has no sides. Factors are numbered from 1.
    """
    by_factor = {}
    for k, column in enumerate(loadings.T):
        if k and column.min() < 0 < column.max():
            by_factor[k + 1] = (column[column > 0].mean() - column[column < 0].mean()) * scores[
                :, k
            ]
    return by_factor


def interaction_classes(loadings: Floats) -> list[str]:
    """Return each level's class: the signs of its rotated loadings (Smith et al. 2021).

    Within a class, no factor turns the order of the genotypes round.
    """
    return ["".join(np.where(row < 0, "n", "p")) for row in loadings]


def within_class(loadings: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """Return each genotype's performance and stability, given the loadings of one class's levels.

    They are the mean of its common effects over those levels, and their root mean square deviation.
    """
    effects = scores @ loadings.T
    return effects.mean(axis=1), effects.std(axis=1)
