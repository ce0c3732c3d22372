"""Stage 2's predictions as the data of stage 3."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from stook._arrays import Floats, Ints
from stook._errors import FitError
from stook._linear import NotPositiveDefinite, cholesky
from stook.analyses.series.data import GENOTYPE, PLACES, TRIAL, Series, crossed
from stook.analyses.series.fit import SeriesFit
from stook.analyses.series.targets import Group, groups
from stook.analyses.treatment import TREATMENT, TREATMENT_ROLE, treatment_factors
from stook.model.codes import determines, match, representatives, rows_by_code
from stook.model.frame import Factor, Frame
from stook.model.model import Known
from stook.model.terms import Term
from stook.reml.engine import fit_model
from stook.reml.predict import predict
from stook.reml.target import stacked

_LEAST_PIVOT = 1e-11
"""A prediction with less than this share of its variance left by the others is their function."""


def predictions_as_data(fit: SeriesFit, series: Series) -> Series:
    """Return the estimable predictions, with their joint covariance as Ω.

    They have the predicted factors, and the other columns of `series` that those determine.
    """
    factors = (*fit.terms.predict, *treatment_factors(series.frame))
    places = groups(fit, factors)
    prediction = predict(fit.fitted, stacked([group.target for group in places]))
    assert prediction.covariance is not None
    estimable = np.flatnonzero(np.isfinite(prediction.estimate))
    covariance = prediction.covariance[np.ix_(estimable, estimable)]
    if prediction.is_random.any() or not _is_positive_definite(covariance):
        wanted = ":".join([GENOTYPE, *factors])
        message = f"Stage 3 needs an estimate of its own for each {wanted}. Make that term fixed."
        raise FitError(message, "NOT_BLUES")

    predicted = _predicted_factors(series.frame, places, factors, estimable)
    columns = predicted | _determined_factors(series.frame, predicted)
    if treatment_factors(series.frame):
        columns[TREATMENT_ROLE] = columns[TREATMENT]
    all_rows = np.arange(len(estimable))
    # Taking every row drops the labels that none has.
    frame = Frame(columns, len(estimable)).take(all_rows)
    omega = Known(all_rows, covariance)
    return Series(frame, prediction.estimate[estimable], (omega,), fit.most_df)


def for_weights(series: Series, weights: str) -> Series:
    """Return the data as a weighting needs them.

    `avvar` takes its differences within each place: one between places would add the variance of
    the sites.
    """
    if weights != "avvar":
        return series
    omega = series.omegas[0].covariance
    places = [name for name in PLACES if name in series.frame]
    by_place = rows_by_code(*crossed(series.frame, places))
    omegas = tuple(Known(rows, omega[np.ix_(rows, rows)]) for rows in by_place)
    return replace(series, omegas=omegas)


def as_one_fit(second: SeriesFit, third: SeriesFit) -> SeriesFit | None:
    """Return the fit of stage 2's data that two stages amount to, at their variances.

    Stage 3's terms take the place of the fixed cells. There is no such fit unless stage 3 has their
    whole covariance, or if a number of factors was left to the data.
    """
    if third.statement.weights != "full" or second.fitted.attempts or third.fitted.attempts:
        return None
    of_cells = set(third.fitted.design.frame.columns)

    def beside_cells(terms: Sequence[Term]) -> list[Term]:
        return [term for term in terms if not set(term.columns) <= of_cells]

    model = replace(
        second.model,
        fixed=[*third.model.fixed, *beside_cells(second.model.fixed)],
        random=[*third.model.random, *second.model.random],
        hold=second.fitted.values | third.fitted.values,
        start={},
        relationships={**second.model.relationships, **third.model.relationships},
    )
    design = second.fitted.design
    fitted = fit_model(design.frame, design.y + design.centre, model)
    return replace(third, fitted=fitted, model=model)


def _predicted_factors(
    frame: Frame, places: Sequence[Group], names: Sequence[str], estimable: Ints
) -> dict[str, Factor]:
    """Return the genotype and place of each estimable prediction, in the labels of `frame`."""
    genotypes = np.concatenate([group.genotypes for group in places])
    factors = {GENOTYPE: Factor(genotypes[estimable], frame.factor(GENOTYPE).labels)}
    sizes = [len(group.genotypes) for group in places]
    for name in names:
        labels = frame.factor(name).labels
        codes = np.repeat([labels.index(group.place[name]) for group in places], sizes)
        factors[name] = Factor(codes[estimable], labels)
    return factors


def _determined_factors(frame: Frame, predicted: Mapping[str, Factor]) -> dict[str, Factor]:
    """Return the other columns of `frame` that have one value for each prediction.

    There are none if some prediction is for a cell without data.
    """
    cell, cells = crossed(frame, predicted)
    first = representatives(cell, cells)
    observed = [frame.factor(name).codes[first] for name in predicted]
    asked = [factor.codes for factor in predicted.values()]
    cell_of_prediction = match(observed, cells, asked, len(predicted[GENOTYPE].codes))
    if (cell_of_prediction < 0).any():
        return {}
    rows = first[cell_of_prediction]
    determined = {}
    for name in sorted(frame.columns.keys() - {*predicted, TRIAL}):
        factor = frame.factor(name)
        if determines(cell, factor.codes):
            determined[name] = Factor(factor.codes[rows], factor.labels)
    return determined


def _is_positive_definite(covariance: Floats) -> bool:
    try:
        factor, _ = cholesky(covariance.copy())
    except NotPositiveDefinite:
        return False
    pivots = factor.diagonal() ** 2
    return len(pivots) > 0 and bool((pivots > _LEAST_PIVOT * covariance.diagonal()).all())
