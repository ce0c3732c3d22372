"""Fitting a series: stage 2, stage 3 or the single stage."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain
from math import inf

import numpy as np

from stook._notes import Note
from stook.analyses.series.data import Series
from stook.analyses.series.options import SeriesOptions
from stook.analyses.series.single_stage import Fields, plot_model
from stook.analyses.series.terms import Terms, choose_terms
from stook.analyses.series.weights import error_covariance
from stook.analyses.treatment import treatment_of
from stook.model.model import Known, Model, RandomTerm
from stook.model.statement import Statement, as_sum
from stook.model.structures.relationship import Relationship
from stook.model.terms import UNITS_TERM, Term
from stook.reml.engine import fit_model
from stook.reml.fitted import Fitted


@dataclass(frozen=True)
class SeriesFit:
    """A fit of a series, with the model that it came from."""

    fitted: Fitted
    model: Model
    terms: Terms
    statement: Statement
    most_df: float
    """All the degrees of freedom that the data hold.

    No comparison has more, though the fit takes known errors as exact.
    """
    notes: tuple[Note, ...]
    has_relationships: bool
    """Whether a relationship matrix links the genotypes."""
    names: Mapping[Term, Term] = field(default_factory=dict)
    """How the plan writes a term, where the engine has it otherwise."""


def fit_means(
    series: Series, options: SeriesOptions, relationships: Mapping[str, Relationship]
) -> SeriesFit:
    """Fit means whose errors are known, and never rescaled.

    The means without an Ω share one error variance, as all do if the plan wants no weights.
    """
    if options.weights == "none" or not series.omegas:
        return _fit_unweighted(series, options, relationships)
    terms = choose_terms(series.frame, options, unweighted=False)
    statement = replace(_statement(terms), weights=options.weights)
    known = [
        Known(omega.rows, error_covariance(omega.covariance, options.weights))
        for omega in _weighted_together(series, options.weights)
    ]
    residual = []
    lacks_omega = ~series.has_omega
    if lacks_omega.any():
        residual.append(RandomTerm(UNITS_TERM, lacks_omega))
        statement = replace(statement, shared_variance="one variance for the trials without Ω")
    model = Model(terms.fixed, _random(terms), residual, known, relationships=relationships)
    fitted = fit_model(series.frame, series.y, model)
    most_df = fitted.residual_df + series.error_df
    return SeriesFit(fitted, model, terms, statement, most_df, terms.notes, bool(relationships))


def _weighted_together(series: Series, weights: str) -> Iterator[Known]:
    """Yield each Ω. `avvar` takes its differences within a treatment, whose main plots cancel."""
    treatment = treatment_of(series.frame)
    if weights != "avvar" or treatment is None:
        yield from series.omegas
        return
    for omega in series.omegas:
        codes = treatment.codes[omega.rows]
        for code in np.unique(codes):
            part = np.flatnonzero(codes == code)
            yield Known(omega.rows[part], omega.covariance[np.ix_(part, part)])


def _fit_unweighted(
    series: Series, options: SeriesOptions, relationships: Mapping[str, Relationship]
) -> SeriesFit:
    terms = choose_terms(series.frame, options, unweighted=True)
    assert terms.residual is not None
    notes = list(terms.notes)
    if options.weights != "none":
        message = (
            "No trial has information on its errors, so the means are combined without weights."
        )
        notes.append(Note("info", "no_weights", message))
    statement = replace(_statement(terms), weights="none")
    if terms.residual == UNITS_TERM:
        statement = replace(statement, shared_variance="one variance")
    else:
        statement = replace(statement, residual=(terms.residual,))
    residual = [RandomTerm(terms.residual)]
    model = Model(terms.fixed, _random(terms), residual, relationships=relationships)
    fitted = fit_model(series.frame, series.y, model)
    return SeriesFit(fitted, model, terms, statement, inf, tuple(notes), bool(relationships))


def fit_plots(
    series: Series,
    fields: Fields,
    options: SeriesOptions,
    relationships: Mapping[str, Relationship],
) -> SeriesFit:
    """Fit the series' terms and those of each trial at once: the single-stage analysis."""
    terms = choose_terms(series.frame, options, unweighted=False)
    plots = plot_model(series, fields)
    model = replace(
        plots.model,
        fixed=[*terms.fixed, *plots.model.fixed],
        random=[*_random(terms), *plots.model.random],
        relationships=relationships,
    )
    fitted = fit_model(plots.frame, plots.y, model)
    most_df: float = fitted.residual_df
    if model.known:
        most_df += series.error_df
    statement = _single_stage_statement(terms, fields)
    notes = (*terms.notes, *plots.notes)
    return SeriesFit(
        fitted, model, terms, statement, most_df, notes, bool(relationships), plots.names
    )


def _random(terms: Terms) -> list[RandomTerm]:
    return [RandomTerm(term) for term in terms.random]


def _statement(terms: Terms) -> Statement:
    return Statement(terms.fixed or (Term.of("intercept"),), terms.random)


def _single_stage_statement(terms: Terms, fields: Fields) -> Statement:
    models = fields.models.values()
    residuals = tuple(dict.fromkeys(model.residual for model in models))
    remarks = {
        "fixed within trials": as_sum(chain.from_iterable(model.fixed for model in models)),
        "random within trials": as_sum(chain.from_iterable(model.random for model in models)),
        "pooled over trials": " + ".join(map(str, fields.pooled)) or "nothing",
    }
    return replace(_statement(terms), residual=residuals, remarks=remarks)
