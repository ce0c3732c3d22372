"""One trial's fixed effects, as columns of the single-stage model."""

from collections.abc import Iterable, Sequence

import numpy as np

from stook._arrays import Bools, Floats, Ints
from stook.analyses.series.data import GENOTYPE
from stook.analyses.treatment import within_treatments
from stook.model.codes import representatives
from stook.model.frame import Frame
from stook.model.model import RESIDUAL, Key, Model
from stook.model.terms import Term
from stook.reml.design import build_design
from stook.reml.fixed import FixedPart
from stook.reml.grid import means_grid
from stook.reml.target import COLUMN, FIXED


def fixed_columns(plots: Frame, fixed: Sequence[Term], is_filler: Bools) -> Floats:
    """Return the centred columns of a trial's fixed terms, then an indicator for each filler."""
    entry = within_treatments(plots, GENOTYPE)
    fillers = entry[:, None] == np.unique(entry[is_filler])
    return np.hstack([_centred_columns(plots, _within_genotypes(plots, fixed)), fillers])


def stacked_covariates(parts: Iterable[tuple[Ints, Floats]], size: int) -> dict[str, Floats]:
    """Return covariates of which the k-th holds each part's k-th column, in that part's rows.

    A part is a trial or a trait. Crossed with that factor, the covariates give all the columns.
    """
    covariates: list[Floats] = []
    for rows, columns in parts:
        for index, values in enumerate(columns.T):
            if index == len(covariates):
                covariates.append(np.zeros(size))
            covariates[index][rows] = values
    return {f"_x{index}": covariate for index, covariate in enumerate(covariates)}


def _within_genotypes(plots: Frame, fixed: Sequence[Term]) -> list[Term]:
    """Return the terms that vary between the plots of a genotype. Genotypes absorb the others."""
    entry = within_treatments(plots, GENOTYPE)
    first_plot = representatives(entry, int(entry.max()) + 1)[entry]
    varying = []
    for term in fixed:
        matrix = _design_matrix(FixedPart([term], plots))
        if not np.array_equal(matrix, matrix[first_plot]):
            varying.append(term)
    return varying


def _centred_columns(plots: Frame, terms: Sequence[Term]) -> Floats:
    """Return X − 1k′, without its zero columns.

    X is the terms' design matrix, and k the row of it at which stage 1's means hold them. So a
    prediction with these columns at zero is on the footing of those means.
    """
    if not terms:
        return np.zeros((plots.size, 0))
    design = build_design(plots, np.zeros(plots.size), Model(terms, hold={Key(RESIDUAL): 1.0}))
    of_mean = means_grid(design, []).target.entries[FIXED]
    k = np.bincount(of_mean.codes[COLUMN], of_mean.value, design.fixed.width)
    centred = _design_matrix(design.fixed) - k
    return centred[:, np.abs(centred).max(axis=0) > 0]


def _design_matrix(fixed: FixedPart) -> Floats:
    matrix = np.zeros((fixed.size, fixed.width))
    rows = np.arange(fixed.size)[:, None]
    for term in fixed.terms:
        matrix[rows, term.columns(term.level)] = term.values
    return matrix
