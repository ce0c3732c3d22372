"""`stook.fit`: the engine for a table in hand, with DataFrames for results."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from stook._arrays import Bools, Floats
from stook._errors import InputError, suggestion
from stook._tabular import as_table
from stook.reml.engine import fit_model
from stook.reml.estimates import boundaries, estimates
from stook.reml.fitted import Fitted
from stook.reml.frame import Factor, Frame
from stook.reml.grid import means_grid
from stook.reml.model import RESIDUAL, Key, Known, Model
from stook.reml.predict import predict
from stook.reml.structures.relationship import Relationship
from stook.reml.terms import UNITS, parse_term

if TYPE_CHECKING:
    import pandas as pd


class Fit:
    """A fitted linear mixed model."""

    def __init__(self, fitted: Fitted, rows_dropped: int) -> None:
        self._fitted = fitted
        self.minus2ll: float = fitted.minus2ll
        self.aic: float = fitted.aic
        self.converged: bool = fitted.converged
        self.iterations: int = fitted.optimum.iterations
        self.rows_dropped: int = rows_dropped
        failure = [f"The fit did not converge: {fitted.optimum.failure}."] if not fitted.converged else []
        self.message: str = " ".join([*failure, *boundaries(fitted)]) or "Converged."

    @property
    def variances(self) -> "pd.DataFrame":
        """The variance parameters: term, parameter, estimate, se, at_bound."""
        import pandas as pd

        rows = [(e.key.term, e.key.parameter, e.value, e.se, e.at_bound) for e in estimates(self._fitted)]
        return pd.DataFrame(rows, columns=["term", "parameter", "estimate", "se", "at_bound"])

    def predict(self, term: str) -> "pd.DataFrame":
        """Return the means of a factor, or of several joined by `:`: their levels, estimate, se and kind."""
        return self._predicted(term, covariance=False)[0]

    def covariance(self, term: str) -> Floats:
        """Return the covariance of the errors of `predict(term)`, in the order of its rows."""
        return self._predicted(term, covariance=True)[1]

    def _predicted(self, text: str, covariance: bool) -> tuple["pd.DataFrame", Any]:
        import pandas as pd

        term, design = parse_term(text), self._fitted.design
        used = [
            *(f for t in design.fixed.terms for f in t.factors),
            *(c for o in design.origins for c in o.term.columns),
        ]
        for piece in term.pieces:
            if piece.wrapper is not None or piece.columns[0] not in used:
                message = f"'{piece}' is not a factor of the model.{suggestion(str(piece), used)}"
                raise InputError(message, "BAD_PREDICTION", term=text)
        grid = means_grid(design, term.columns)
        result = predict(self._fitted, grid.target, covariance)
        levels = pd.DataFrame({name: np.array(f.labels, object)[f.codes] for name, f in grid.cells.items()})
        values = {"estimate": result.estimate, "se": result.se, "kind": np.where(result.is_random, "BLUP", "BLUE")}
        values["estimable"] = ~np.isnan(result.estimate)
        return pd.concat([levels, pd.DataFrame(values)], axis=1), result.covariance

    def __repr__(self) -> str:
        return f"<stook.Fit −2LL {self.minus2ll:.4f}, AIC {self.aic:.4f}. {self.message}>"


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
) -> Fit:
    """Fit a linear mixed model to a DataFrame or an Arrow table by REML.

    `residual` defaults to independent errors with one variance or, with `known`, to nothing more.
    `hold` maps a term, or a (term, parameter) pair, to a value that is not estimated. `known` is the errors'
    known covariance: a list of square blocks that follow the rows, or of (row positions, block) pairs, or
    a variance for each row. `kinship` is a labelled square DataFrame for `kin(f)`. Rows without a response,
    or without a value that a fixed term needs, are dropped and counted.
    """
    fixed, random = _terms(fixed), _terms(random)
    residuals = _terms([residual] if residual is not None else [] if known is not None else [UNITS])
    table = as_table(frame)
    names = dict.fromkeys([response, *(c for text in (*fixed, *random, *residuals) for c in parse_term(text).columns)])
    for name in names:
        if table.column_names.count(name) != 1:
            cause = "is in the data twice." if name in table.column_names else "is not in the data."
            hint = "" if name in table.column_names else suggestion(name, table.column_names)
            raise InputError(f"The column '{name}' {cause}{hint}", "NO_SUCH_COLUMN", column=name)
    data = Frame.from_arrow(table.select(list(names)))
    kept = ~np.isnan(data.numbers(response))
    for name in {column for text in fixed for column in parse_term(text).columns}:
        kept &= data.factor(name).codes >= 0
    held = {_key(name): value for name, value in (hold or {}).items()}
    relationships = {} if kinship is None else {"kin": _relationship(kinship)}
    if relationships and not any(p.wrapper == "kin" for t in (*random, *residuals) for p in parse_term(t).pieces):
        raise InputError("A kinship is given, but no term uses kin(…).", "BAD_USAGE")
    model = Model(fixed, random, residuals, _known(known, kept), held, relationships=relationships)
    rows = data.take(kept)
    # A related level without a response can still be predicted.
    related = {c for t in random for p in parse_term(t).pieces if p.wrapper == "kin" for c in p.columns}
    rows = rows.adding({name: Factor(data.factor(name).codes[kept], data.factor(name).labels) for name in related})
    fitted = fit_model(rows, rows.numbers(response), model)
    for key in held.keys() - fitted.values.keys():
        choices = "; ".join(f"({k.term!r}, {k.parameter!r})" for k in list(fitted.values)[:20])
        raise InputError(f"The model has no {key.parameter} of '{key.term}' to hold. It has: {choices}.", "BAD_HOLD")
    return Fit(fitted, int((~kept).sum()))


def _terms(texts: Sequence[str]) -> list[str]:
    return [str(parse_term(text)) for text in ([texts] if isinstance(texts, str) else texts)]


def _key(name: str | tuple[str, str]) -> Key:
    term, parameter = (name, "variance") if isinstance(name, str) else name
    return Key(term if term == RESIDUAL else str(parse_term(term)), parameter)


def _covariance_matrix(values: Any, what: str) -> Floats:
    matrix = np.atleast_2d(np.asarray(values, np.float64))
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size or not np.isfinite(matrix).all():
        raise InputError(f"{what} must be a square matrix of numbers.", "BAD_COVARIANCE")
    size = np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > 1e-8 * size or np.linalg.eigvalsh(matrix)[0] < -1e-8 * size * len(matrix):
        raise InputError(f"{what} must be symmetric and positive semi-definite.", "BAD_COVARIANCE")
    return (matrix + matrix.T) / 2


def _relationship(kinship: "pd.DataFrame") -> Relationship:
    if not hasattr(kinship, "columns") or list(kinship.index) != list(kinship.columns):
        raise InputError("The kinship must be a DataFrame with the same labels on both sides.", "BAD_COVARIANCE")
    return Relationship(tuple(map(str, kinship.columns)), _covariance_matrix(kinship, "The kinship"))


def _known(known: Any, kept: Bools) -> list[Known]:
    """Return the known blocks over the rows that are kept."""
    if known is None:
        return []
    items = [known] if isinstance(known, np.ndarray) and known.ndim == 2 else list(known)
    position = np.cumsum(kept) - 1
    if all(np.isscalar(item) for item in items):
        variances = np.asarray(items, np.float64)
        if len(variances) != len(kept) or not (np.isfinite(variances[kept]) & (variances[kept] >= 0)).all():
            raise InputError(f"Give a known variance of 0 or more for each of the {len(kept)} rows.", "BAD_COVARIANCE")
        return [Known(position[kept], variances[kept])]
    blocks, start = [], 0
    for number, item in enumerate(items, 1):
        paired = isinstance(item, tuple) and len(item) == 2 and np.ndim(item[1]) == 2
        matrix = _covariance_matrix(item[1] if paired else item, f"Known block {number}")
        rows = np.asarray(item[0], np.intp) if paired else np.arange(start, start + len(matrix))
        if rows.shape != (len(matrix),):
            raise InputError(f"Known block {number} does not have one row position for each row.", "BAD_COVARIANCE")
        blocks.append(Known(rows, matrix))
        start += len(rows)
    if not np.array_equal(np.sort(np.concatenate([block.rows for block in blocks])), np.arange(len(kept))):
        raise InputError(f"The known blocks must cover each of the {len(kept)} rows once.", "BAD_COVARIANCE")
    parts = [(block, kept[block.rows]) for block in blocks]
    return [Known(position[b.rows[own]], b.covariance[np.ix_(own, own)]) for b, own in parts if own.any()]
