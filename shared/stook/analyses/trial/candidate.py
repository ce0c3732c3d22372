"""Trying one model on a trial. A failure is recorded, and never raised."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stook._errors import FitError
from stook.analyses.trial.effects import is_error
from stook.analyses.trial.journal import ZERO_ERROR, Failure, Tried
from stook.analyses.trial.problem import Problem
from stook.analyses.trial.terms import GENOTYPE, Terms
from stook.model.model import Key
from stook.model.statement import Statement
from stook.model.structures.base import VARIANCE
from stook.reml.far_starts import at_best_scale, far_correlations
from stook.reml.fitted import Fitted
from stook.reml.optimiser import TOLERANCE

_MOST_PLOTS_FOR_FURTHER_STARTS = 1200
"""A larger trial's fits are dear, so it has further starts only if the first fails."""
_SAME_OPTIMUM = 1e-5
"""Two starts whose −2LL are this near have found the same optimum, and the earlier is kept."""
_OF_FURTHER_STARTS = 1e-3
"""The tolerance to which a further start is taken, before it is known to have found more."""
_AIC_TIE = 1e-3
"""A later, and so less simple, model must lower AIC by more than this."""
_LARGE_START = 2.0
_SMALL_START = 0.05
"""Starting variances, as multiples of each parameter's unit."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model that was tried, with its fit unless none could be made."""

    problem: Problem
    terms: Terms
    fitted: Fitted | None
    tried: Tried

    @property
    def failure(self) -> Failure | None:
        return self.tried.failure

    @property
    def error_is_zero(self) -> bool:
        return self.failure is not None and self.failure.error_is_zero

    @property
    def minus2ll(self) -> float:
        """Infinite for one that cannot win."""
        summary = self.tried.summary
        return np.inf if self.failure or summary is None else summary.minus2ll

    @property
    def aic(self) -> float:
        """Infinite for one that cannot win."""
        summary = self.tried.summary
        return np.inf if self.failure or summary is None else summary.aic

    def improves_on(self, simpler: "Candidate") -> bool:
        """Return whether its AIC is clearly the lower."""
        return self.aic < simpler.aic - _AIC_TIE

    def failed(self, why: str) -> "Candidate":
        """Return the candidate as one that did not converge."""
        return replace(self, tried=replace(self.tried, failure=Failure(why)))


def fit_from(
    problem: Problem,
    terms: Terms,
    start: Mapping[Key, float] | None = None,
    tolerance: float = TOLERANCE,
) -> Candidate:
    """Fit a model from one start, by default the engine's own."""
    statement = Statement.of(problem.stated_model(terms, problem.deregress), problem.weighting)
    fit = partial(
        problem.fit, terms, start or {}, random_genotypes=problem.deregress, tolerance=tolerance
    )
    return _attempt(problem, terms, statement, fit)


def _again_from(earlier: Candidate, start: Mapping[Key, float], tolerance: float) -> Candidate:
    assert earlier.fitted is not None
    fit = partial(earlier.problem.refit, earlier.fitted, start, tolerance)
    return _attempt(earlier.problem, earlier.terms, earlier.tried.model, fit)


def _attempt(
    problem: Problem, terms: Terms, statement: Statement, fit: Callable[[], Fitted]
) -> Candidate:
    try:
        fitted = fit()
    except FitError as error:
        why = ZERO_ERROR if error.reason == "EXACT_FIT" else Failure.of(error)
        return Candidate(problem, terms, None, Tried(statement, why))

    failure = None
    # In a GLMM, a residual variance of zero only means that there is no overdispersion.
    if problem.sampling_variance is None and _error_variances_are_zero(fitted):
        failure = ZERO_ERROR
    elif fitted.optimum.failure:
        failure = Failure(fitted.optimum.failure)
    parameters = fitted.parameter_count + len(problem.weighting_parameters)
    summary = replace(fitted.summary, parameters=parameters)
    return Candidate(problem, terms, fitted, Tried(statement, failure, summary))


def _error_variances_are_zero(fitted: Fitted) -> bool:
    parameters = fitted.design.parameters
    of_errors = np.array([is_error(key.term) for key in parameters.keys])
    variances = of_errors & parameters.is_variance
    return bool(variances.any() and fitted.at_zero[variances].all())


def best_fit(problem: Problem, terms: Terms, tolerance: float = TOLERANCE) -> Candidate:
    """Return the best fit from several starts, as a spatial likelihood may have several optima."""
    best = fit_from(problem, terms, tolerance=tolerance)
    if best.fitted is None:
        return best
    if len(problem.y) > _MOST_PLOTS_FOR_FURTHER_STARTS and not best.failure:
        return best
    for start in _further_starts(best.fitted):
        other = _again_from(best, start, max(tolerance, _OF_FURTHER_STARTS))
        if other.minus2ll < best.minus2ll - _SAME_OPTIMUM:
            other = finished(other, tolerance)
        if other.minus2ll < best.minus2ll - _SAME_OPTIMUM:
            best = other
    return best


def finished(rough: Candidate, tolerance: float = TOLERANCE) -> Candidate:
    """Return a fit that was stopped early, continued to a finer tolerance."""
    assert rough.fitted is not None
    fine = _again_from(rough, rough.fitted.values, tolerance)
    if fine.tried.summary is None:
        return fine
    iterations = rough.fitted.optimum.iterations + fine.tried.summary.iterations
    summary = replace(fine.tried.summary, iterations=iterations)
    return replace(fine, tried=replace(fine.tried, summary=summary))


def _further_starts(fitted: Fitted) -> Iterator[dict[Key, float]]:
    """Yield starts at which the correlation reaches far and the blocks explain little."""
    parameters = fitted.design.parameters
    for start in far_correlations(fitted.design):
        for key, unit in zip(parameters.keys, parameters.unit.tolist(), strict=True):
            if key.parameter == VARIANCE:
                is_large = is_error(key.term) or key.term == GENOTYPE
                start[key] = unit * (_LARGE_START if is_large else _SMALL_START)
        yield at_best_scale(fitted, start)
