"""The trends that are terms of the model: P-splines, differenced series and polynomials."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtr

from stook.analyses.trial.candidate import Candidate, best_fit
from stook.analyses.trial.field import Field
from stook.analyses.trial.journal import Journal
from stook.analyses.trial.terms import Terms, completed
from stook.model.terms import UNITS_TERM, Term
from stook.reml.grid import coefficients_grid
from stook.reml.predict import predict

_HIGHEST_DEGREE = 4
_ERROR_DF_PER_COEFFICIENT = 3
"""The powers of the first surface take no more than a third of the error's degrees of freedom."""
_SIGNIFICANCE_LEVEL = 0.05
_ARIMA_ORDERS = (((1, 0, 0), (2, 0, 0)), ((0, 1, 0), (1, 1, 0)), ((0, 2, 0),))
"""By their differences. A moving average in these could not be told from the independent errors."""


def with_trend(terms: Terms, field: Field, trend: str) -> Terms:
    """Return the model with the random part of a trend; `terms.completed` adds the fixed part."""
    if trend == "spline":
        return terms.with_random(field.term(Term.wrapped("spl", *field.positions)))
    if trend == "smooth":
        return terms.with_random(_series(field, (0, 2, 0)))
    if trend == "first-difference":
        return replace(terms, residual=_series(field, (0, 1, 0)))
    if trend in ("polynomial", "arima") and field.within:
        return replace(terms, surface=(Term.of(field.within),))
    return terms


def _series(field: Field, orders: tuple[int, int, int]) -> Term:
    """Return ARIMA(p, d, q) along each of the field's longer lines of plots."""
    axis = field.long_axis
    return field.lines_along(axis).cross(Term.wrapped("arima", axis, orders=orders))


def with_arima(flat: Candidate, field: Field, journal: Journal) -> Candidate:
    """Return the model with the ARIMA trend, beside independent errors, that AIC prefers, if any.

    Restricted likelihoods compare only under the same fixed terms. So the best model with d
    differences challenges the best with fewer, when both have the fixed terms that d of them need.
    """

    def tried(terms: Terms) -> Candidate:
        candidate = best_fit(flat.problem, terms)
        journal.fits.append(candidate.tried)
        return candidate

    # As a nugget, the independent errors may be zero. Without replication the genotypes are they.
    noisy = flat.terms.with_random(UNITS_TERM) if flat.problem.is_replicated else flat.terms
    best = flat
    for of_one_degree in _ARIMA_ORDERS:
        models = [completed(replace(noisy, residual=_series(field, one))) for one in of_one_degree]
        with_their_fixed_terms = best.terms.with_surface(*models[0].surface)
        to_beat = best if with_their_fixed_terms == best.terms else tried(with_their_fixed_terms)
        if to_beat.failure and to_beat is not best:
            break
        for candidate in map(tried, models):
            if candidate.improves_on(to_beat):
                best = to_beat = candidate
    return best


@dataclass(frozen=True)
class _Polynomial:
    """One term of a surface: the powers of one axis, or the product of two straight lines."""

    axes: tuple[str, ...]
    power: int
    """The highest of each axis."""

    @property
    def degree(self) -> int:
        return self.power * len(self.axes)

    def term(self, field: Field) -> Term:
        if self.power == 1:
            return field.term(*(Term.wrapped("lin", axis) for axis in self.axes))
        return field.term(Term.wrapped("poly", *self.axes, orders=(self.power,)))


def with_polynomial(flat: Candidate, field: Field, journal: Journal) -> Candidate:
    """Return the model with the polynomial surface that backward elimination leaves.

    Each step drops the least significant of the highest terms, by its Wald test. If the fit has
    failed, it drops the term of the highest degree.
    """
    surface = _fullest_surface(flat, field)
    while surface:
        terms = flat.terms.with_surface(*(part.term(field) for part in surface))
        candidate = best_fit(flat.problem, terms)
        journal.fits.append(candidate.tried)
        droppable = _droppable(surface)
        if candidate.failure:
            weakest = max(droppable, key=lambda part: part.degree)
        else:
            p_values = {part: _p_value(candidate, part, field) for part in droppable}
            weakest = max(p_values, key=p_values.__getitem__)
            if p_values[weakest] < _SIGNIFICANCE_LEVEL:
                return candidate
        if weakest.power > 1:
            surface[surface.index(weakest)] = replace(weakest, power=weakest.power - 1)
        else:
            surface.remove(weakest)
    return flat


def _fullest_surface(flat: Candidate, field: Field) -> list[_Polynomial]:
    """Return the highest powers that the positions and the error's degrees of freedom allow.

    In two dimensions, the product of the two straight lines comes with them.
    """
    error_df = 0 if flat.fitted is None else flat.fitted.residual_df
    curves = field.parts * len(field.positions)
    affordable = error_df // (_ERROR_DF_PER_COEFFICIENT * curves)
    if not affordable:
        return []
    surface = []
    for axis in field.positions:
        # A curve through every position would be no smoother than a factor.
        supported = max(field.count(axis) - 2, 1)
        surface.append(_Polynomial((axis,), min(_HIGHEST_DEGREE, supported, affordable)))
    if len(surface) == 2:
        surface.append(_Polynomial(tuple(field.positions), 1))
    return surface


def _droppable(surface: list[_Polynomial]) -> list[_Polynomial]:
    """Return the terms that may be tested. A straight line stays as long as the product does."""
    has_product = any(len(part.axes) == 2 for part in surface)
    if has_product:
        return [part for part in surface if part.degree > 1]
    return list(surface)


def _p_value(candidate: Candidate, part: _Polynomial, field: Field) -> float:
    """Return the p-value of a term's highest power.

    With a surface for each replicate it is the least of theirs, adjusted by Bonferroni's rule.
    """
    fitted = candidate.fitted
    assert fitted is not None
    term = candidate.problem.with_filled_positions(part.term(field))
    coefficients = predict(fitted, coefficients_grid(fitted.design, term).target, covariance=False)
    t = np.nan_to_num(coefficients.estimate / coefficients.se)
    t_of_highest = t[part.power - 1 :: part.power]
    least_p = 2 * stdtr(fitted.residual_df, -np.abs(t_of_highest).max())
    return float(least_p * len(t_of_highest))
