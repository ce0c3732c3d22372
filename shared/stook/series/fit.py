"""Fitting a series: stage 2, stage 3 or the single stage."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from stook._notes import Note, listing
from stook.reml.engine import fit_model
from stook.reml.fitted import Fitted
from stook.reml.frame import Frame
from stook.reml.model import Known, Model, RandomTerm
from stook.reml.structures.relationship import Relationship
from stook.reml.terms import UNITS, parse_term
from stook.series.data import Series
from stook.series.options import SeriesOptions
from stook.series.single_stage import Fields, plot_model
from stook.series.terms import RELATIONSHIPS, Terms, choose_terms
from stook.series.weights import error_covariance


@dataclass(frozen=True)
class SeriesFit:
    """A fit, with the model in words."""

    fitted: Fitted
    terms: Terms
    statement: str
    """The whole model, as `fits.csv` gives it."""
    most_df: float
    """All the degrees of freedom that the data hold. No comparison has more, though known errors count as exact."""
    names: Mapping[str, str]
    """How the plan writes a term, where the engine has it otherwise."""
    notes: tuple[Note, ...]


def fit_means(series: Series, options: SeriesOptions, relationships: Mapping[str, Relationship]) -> SeriesFit:
    """Fit means whose errors are known, and never rescaled. The means without an Ω share one error variance."""
    weights = options.weights if series.omegas else "none"
    terms = choose_terms(series.frame, options, unweighted=weights == "none")
    related, notes = _completed(relationships, series.frame, terms)
    model = Model(terms.fixed, terms.random, [terms.residual] if terms.residual else [], relationships=related)
    words = {"weights": weights}
    if weights == "none":
        if options.weights != weights:
            message = "No trial has information on its errors, so the means are combined without weights."
            notes.append(Note("info", "no_weights", message))
    else:
        known = [Known(block.rows, error_covariance(block.covariance, weights)) for block in series.omegas]
        unknown = ~series.has_omega
        model = replace(model, known=known, residual=[RandomTerm(UNITS, unknown)] if unknown.any() else [])
        words["residual"] = "one variance for the trials without Ω" if unknown.any() else ""
    fitted = fit_model(series.frame, series.y, model)
    most_df = inf if weights == "none" else fitted.residual_df + series.error_df
    return SeriesFit(fitted, terms, _statement(terms, words), most_df, {}, (*terms.notes, *notes))


def fit_plots(
    series: Series, fields: Fields, options: SeriesOptions, relationships: Mapping[str, Relationship]
) -> SeriesFit:
    """Fit the series' terms and each trial's own at once."""
    terms = choose_terms(series.frame, options, unweighted=False)
    related, notes = _completed(relationships, series.frame, terms)
    plots = plot_model(series, fields)
    own = plots.model
    model = replace(own, fixed=[*terms.fixed, *own.fixed], random=[*terms.random, *own.random], relationships=related)
    fitted = fit_model(plots.frame, plots.y, model)
    models = fields.models.values()
    residuals = dict.fromkeys("independent" if m.residual == UNITS else m.residual for m in models)
    words = {
        "fixed within trials": " + ".join(dict.fromkeys(text for m in models for text in m.fixed)),
        "random within trials": " + ".join(dict.fromkeys(text for m in models for text in m.random)),
        "residual": " or ".join(residuals),
        "pooled over trials": " + ".join(fields.pooled) or "nothing",
    }
    most_df = fitted.residual_df + (series.error_df if own.known else 0)
    return SeriesFit(
        fitted, terms, _statement(terms, words), most_df, plots.names, (*terms.notes, *plots.notes, *notes)
    )


def _statement(terms: Terms, more: Mapping[str, str]) -> str:
    residual = "one variance" if terms.residual == UNITS else terms.residual
    parts = {"fixed": " + ".join(terms.fixed) or "intercept", "random": " + ".join(terms.random), "residual": residual}
    return "; ".join(f"{name}: {text}" for name, text in {**parts, **more}.items() if text)


def _completed(
    relationships: Mapping[str, Relationship], frame: Frame, terms: Terms
) -> tuple[dict[str, Relationship], list[Note]]:
    """Return the relationships that the terms use, with each level that one lacks as unrelated to all others."""
    completed: dict[str, Relationship] = {}
    notes = []
    pieces = (piece for text in terms.random for piece in parse_term(text).pieces)
    for piece in dict.fromkeys(pieces):
        if piece.wrapper not in RELATIONSHIPS or piece.wrapper not in relationships:
            continue
        given = completed.get(piece.wrapper, relationships[piece.wrapper])
        labels = set(given.labels)
        if absent := [label for label in frame.factor(piece.columns[0]).labels if label not in labels]:
            matrix = np.diag(np.full(len(labels) + len(absent), given.matrix.diagonal().mean()))
            matrix[: len(labels), : len(labels)] = given.matrix
            given = Relationship((*given.labels, *absent), matrix)
            message = (
                f"{piece} has no relationships for {len(absent)} of its levels: {listing(absent)}. "
                "Each is taken as unrelated to all others, with the mean variance."
            )
            notes.append(Note("warning", "unrelated_genotypes", message))
        completed[piece.wrapper] = given
    return completed, notes
