"""Choosing a trial's model by AIC: first its rows and columns, then how its errors correlate."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace

from stook.analyses.trial.candidate import Candidate, best_fit, finished
from stook.analyses.trial.field import Field
from stook.analyses.trial.identifiable import identifiable
from stook.analyses.trial.journal import Journal
from stook.analyses.trial.terms import REP_TERM, Terms
from stook.model.frame import Frame
from stook.model.terms import INTERCEPT_TERM, UNITS_TERM, Term

_DISTANCE_MODELS = ("exp", "gau", "sph")
_TOLERANCE = 1e-7
"""Of the candidates' −2LL. It is far within a tie, and only the winner is taken further."""


def select_by_aic(baseline: Candidate, field: Field, journal: Journal, *, wide: bool) -> Candidate:
    """Return the best of the baseline and its extensions, all of which have its fixed terms.

    A `wide` search adds the correlations by distance and the linear variance model.
    """
    problem = baseline.problem
    frame = problem.frame
    seen = {_identity(baseline.terms)}

    def best_of(best: Candidate, models: Iterable[Terms]) -> Candidate:
        for model in models:
            terms = identifiable(model, frame)
            if _identity(terms) in seen:
                continue
            seen.add(_identity(terms))
            candidate = best_fit(problem, terms, _TOLERANCE)
            journal.fits.append(candidate.tried)
            if candidate.improves_on(best):
                best = candidate
        return best

    blocked = best_of(baseline, _post_blocked(baseline.terms, field, frame))

    residuals = list(_autoregressive_residuals(field, frame))
    if wide:
        residuals += _wider_residuals(field, frame)
    models = [replace(blocked.terms, residual=residual) for residual in residuals]
    # Without replication the genotypes are the nugget.
    if problem.is_replicated:
        models += [model.with_random(UNITS_TERM) for model in models]
    if wide:
        models += _linear_variance_models(blocked.terms, field)
    winner = best_of(blocked, models)
    if winner is baseline:
        return winner
    exact = finished(winner)
    if exact.failure:
        return winner
    journal.fits[:] = [exact.tried if fit is winner.tried else fit for fit in journal.fits]
    return exact


def _identity(terms: Terms) -> Hashable:
    """Return a value that is equal for models that differ only in their order."""
    random = frozenset(term.identity for term in terms.random)
    return random, terms.residual.identity


def _replicates(frame: Frame) -> Term:
    """Return `rep`, or the term without factors if the trial has no replicates."""
    if "rep" in frame and len(frame.factor("rep").labels) > 1:
        return REP_TERM
    return INTERCEPT_TERM


def _positive_ar1(axis: str) -> Term:
    return Term.wrapped("ar1", axis, min="0")


def _post_blocked(terms: Terms, field: Field, frame: Frame) -> Iterator[Terms]:
    """Yield the model with random rows, with random columns, and with both."""
    with_rows = terms
    if "row" in field.positions:
        with_rows = terms.with_random(field.term(Term.of("row")))
    yield with_rows
    if "column" in field.positions:
        whole_columns = field.term(Term.of("column"))
        columns_in_replicates = field.term(_replicates(frame), Term.of("column"))
        for model in (terms, with_rows):
            yield model.with_random(whole_columns)
            yield model.with_random(columns_in_replicates)


def _autoregressive_residuals(field: Field, frame: Frame) -> Iterator[Term]:
    """Yield AR1 along each axis, AR1 over the rows within each replicate, and AR1×AR1."""
    for axis in reversed(field.positions):
        yield field.term(field.lines_along(axis), _positive_ar1(axis))
    if "row" in field.positions:
        yield field.term(_replicates(frame), field.lines_along("row"), _positive_ar1("row"))
    yield field.term(*map(_positive_ar1, field.positions))


def _wider_residuals(field: Field, frame: Frame) -> Iterator[Term]:
    """Yield AR1×AR1 within each replicate, and the correlations by distance."""
    replicates = _replicates(frame)
    axes = tuple(field.positions)
    yield field.term(replicates, *map(_positive_ar1, axes))
    for name in _DISTANCE_MODELS:
        if "block" in frame:
            yield field.term(replicates, Term.of("block"), Term.wrapped(name, *axes))
        for axis in reversed(axes):
            yield field.term(field.lines_along(axis), Term.wrapped(name, axis))
    if len(axes) == 2:
        for name in _DISTANCE_MODELS:
            anisotropic = Term.wrapped(name, *axes, anisotropic="true")
            yield field.term(anisotropic)
            yield field.term(replicates, anisotropic)


def _linear_variance_models(terms: Terms, field: Field) -> Iterator[Terms]:
    """Yield the model with `lv` along each axis, and a random level for each line of plots."""
    for axis in field.positions:
        lines = field.lines_along(axis)
        with_levels = terms.with_random(lines) if lines.pieces else terms
        yield with_levels.with_random(lines.cross(Term.wrapped("lv", axis)))
