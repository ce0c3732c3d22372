"""`stook.fit`: the engine for a table in hand."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pyarrow as pa

from stook._arrays import Bools
from stook._errors import InputError, suggestion
from stook._tabular import as_table
from stook.api.fit_covariances import known_blocks, relationship_of
from stook.api.fit_result import Fit, FitData
from stook.model.frame import Factor, Frame
from stook.model.model import RESIDUAL, Inference, Key, Model, RandomTerm
from stook.model.terms import UNITS_TERM, Term, parse_term
from stook.reml.engine import fit_model
from stook.reml.fitted import Fitted

if TYPE_CHECKING:
    import pandas as pd

_MOST_LISTED = 20
"""Parameters that a message offers in place of one that is not in the model."""


def fit(
    frame: Any,
    response: str,
    fixed: Sequence[str] = (),
    random: Sequence[str] = (),
    residual: str | None = None,
    *,
    hold: Mapping[str | tuple[str, str], float] | None = None,
    known: Any = None,
    kinship: "pd.DataFrame | None" = None,
    inference: Inference = "satterthwaite",
) -> Fit:
    """Fit a linear mixed model by REML.

    Rows without a response, or without a value that a fixed term needs, are dropped and counted.

    Args:
        frame: A DataFrame or an Arrow table.
        response: The column to analyse.
        fixed: The fixed terms. A bare column is a factor; `lin(x)` is a slope.
        random: The random terms.
        residual: The errors' term. By default they are independent with one variance or, with
            `known`, there are no further errors.
        hold: Values that are not estimated, by term (its variance) or by (term, parameter).
        known: The errors' known covariance: a list of square blocks that follow the rows, a list
            of (row positions, block) pairs, or a variance for each row.
        kinship: A square DataFrame with the levels on both sides, for `kin(f)`.
        inference: "satterthwaite", or "kenward-roger", which also adjusts the standard errors and
            the F tests.

    Raises:
        InputError: A column, term or matrix is wrong.
        FitError: The data cannot support the model.
    """
    if inference not in get_args(Inference):
        message = f"inference must be 'satterthwaite' or 'kenward-roger', not {inference!r}."
        raise InputError(message, "BAD_USAGE")

    fixed_terms = _parsed(fixed)
    random_terms = _parsed(random)
    residual_terms = _residual_terms(residual, has_known=known is not None)
    columns = _columns_of([*fixed_terms, *random_terms, *residual_terms])
    data = _selected(as_table(frame), [response, *columns])
    kept = ~np.isnan(data.numbers(response))
    for name in _columns_of(fixed_terms):
        kept &= data.factor(name).codes >= 0

    held = {_key(name): value for name, value in (hold or {}).items()}
    relationships = {} if kinship is None else {"kin": relationship_of(kinship)}
    if relationships and not _related_factors([*random_terms, *residual_terms]):
        raise InputError("A kinship is given, but no term uses kin(…).", "BAD_USAGE")
    model = Model(
        fixed_terms,
        [RandomTerm(term) for term in random_terms],
        [RandomTerm(term) for term in residual_terms],
        known_blocks(known, kept),
        held,
        relationships=relationships,
    )
    rows = _kept_rows(data, kept, random_terms)
    fitted = fit_model(rows, rows.numbers(response), model)
    _require_parameters(fitted, held)
    index = frame.index if hasattr(frame, "index") else range(len(kept))
    return Fit(
        fitted, FitData(response, data.numbers(response), kept, index, fixed_terms, inference)
    )


def _parsed(texts: Sequence[str]) -> list[Term]:
    if isinstance(texts, str):
        texts = [texts]
    return [parse_term(text) for text in texts]


def _residual_terms(residual: str | None, has_known: bool) -> list[Term]:
    if residual is not None:
        return [parse_term(residual)]
    return [] if has_known else [UNITS_TERM]


def _columns_of(terms: Sequence[Term]) -> list[str]:
    return [name for term in terms for name in term.columns]


def _related_factors(terms: Sequence[Term]) -> list[str]:
    """Return the factors that stand in a `kin(f)`."""
    pieces = [piece for term in terms for piece in term.pieces]
    return [piece.columns[0] for piece in pieces if piece.wrapper == "kin"]


def _selected(table: pa.Table, names: Sequence[str]) -> Frame:
    """Return the named columns, each of which the table must have once."""
    for name in names:
        count = table.column_names.count(name)
        if count == 1:
            continue
        if count:
            message = f"The column '{name}' is in the data twice."
        else:
            hint = suggestion(name, table.column_names)
            message = f"The column '{name}' is not in the data.{hint}"
        raise InputError(message, "NO_SUCH_COLUMN", column=name)
    return Frame.from_arrow(table.select(list(dict.fromkeys(names))))


def _kept_rows(data: Frame, kept: Bools, random: Sequence[Term]) -> Frame:
    """Return the rows to fit. A related level keeps its label, as it can still be predicted."""
    related = {}
    for name in _related_factors(random):
        factor = data.factor(name)
        related[name] = Factor(factor.codes[kept], factor.labels)
    return data.take(kept).adding(related)


def _require_parameters(fitted: Fitted, held: Mapping[Key, float]) -> None:
    """Refuse a held value that the model has no parameter for."""
    for key in held:
        if key not in fitted.values:
            shown = list(fitted.values)[:_MOST_LISTED]
            choices = "; ".join(f"({one.term!r}, {one.parameter!r})" for one in shown)
            message = f"The model has no {key.parameter} of '{key.term}' to hold."
            raise InputError(f"{message} It has: {choices}.", "BAD_HOLD")


def _key(name: str | tuple[str, str]) -> Key:
    term, parameter = (name, "variance") if isinstance(name, str) else name
    return Key(term if term == RESIDUAL else str(parse_term(term)), parameter)
