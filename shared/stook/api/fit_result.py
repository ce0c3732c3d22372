"""`stook.Fit`: a fitted model, with DataFrames for results."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from stook._arrays import Bools, Floats, Ints
from stook._errors import InputError, suggestion
from stook._notes import sentence
from stook.model.model import RESIDUAL, Inference
from stook.model.terms import Term, parse_term
from stook.reml.coefficients import FixedEffects
from stook.reml.estimates import boundaries, estimates
from stook.reml.fitted import Fitted
from stook.reml.grid import Grid, effects_grid, means_grid
from stook.reml.intervals import Intervals
from stook.reml.rows import fixed_values, random_values
from stook.reml.target import Target, combined, some_rows

MOST_COMPARED = 200
"""Levels, which make 19,900 pairs."""
_MOST_SHOWN = 40
"""Rows of each table in a summary."""


@dataclass(frozen=True)
class FitData:
    """What `fit` was given. Arrays are over all the table's rows."""

    response: str
    values: Floats
    is_fitted: Bools
    index: Any
    fixed: Sequence[Term]
    inference: Inference = "satterthwaite"


class Fit:
    """A fitted linear mixed model. Its errors and degrees of freedom are by `fit`'s `inference`.

    Attributes:
        minus2ll: −2 × the restricted log-likelihood.
        aic: That, plus twice the number of variance parameters that are not zero.
        converged: Whether the search reached an optimum.
        iterations: How many steps it took.
        rows_dropped: Rows without a response, or without a value that a fixed term needs.
        message: Why it did not converge, or which estimate is singular.
    """

    def __init__(self, fitted: Fitted, data: FitData) -> None:
        self._fitted = fitted
        self._data = data
        self._intervals = Intervals(fitted, data.inference)
        summary = fitted.summary
        self.minus2ll: float = summary.minus2ll
        self.aic: float = summary.aic
        self.converged: bool = summary.converged
        self.iterations: int = summary.iterations
        self.rows_dropped: int = int((~data.is_fitted).sum())
        sentences = [sentence(clause) for clause in boundaries(fitted)]
        if not summary.converged:
            sentences.insert(0, f"The fit did not converge: {summary.failure}.")
        self.message: str = " ".join(sentences) or "Converged."

    @property
    def variances(self) -> pd.DataFrame:
        """The variance parameters: term, parameter, estimate, se, at_bound."""
        rows = [
            (row.key.term, row.key.parameter, row.value, row.se, row.at_bound)
            for row in estimates(self._fitted)
        ]
        return pd.DataFrame(rows, columns=["term", "parameter", "estimate", "se", "at_bound"])

    @property
    def coefficients(self) -> pd.DataFrame:
        """The fixed effects: term, level, estimate, se, df, p.

        A level's coefficient is its difference from the factor's first level. Those that are
        aliased with earlier ones are left out.
        """
        coefficients = self._fixed_effects.coefficients()
        names = pd.DataFrame({"term": coefficients.terms, "level": coefficients.levels})
        return names.join(self._t_tests(coefficients.target))

    @property
    def tests(self) -> pd.DataFrame:
        """A Wald test of each fixed term: term, f, df, denominator_df, p.

        A term is tested given all the others, but for interactions that contain it.
        """
        rows = [asdict(test) for test in self._fixed_effects.tests()]
        return pd.DataFrame(rows, columns=["term", "f", "df", "denominator_df", "p"])

    @property
    def fitted(self) -> pd.Series:
        """The fixed and random effects of each row, on the table's index. A dropped row has NaN."""
        terms = {origin.name for origin in self._fitted.design.origins} - {RESIDUAL}
        on_fitted_rows = fixed_values(self._fitted) + random_values(self._fitted, terms)
        values = np.full(len(self._data.values), np.nan)
        values[self._data.is_fitted] = on_fitted_rows
        return pd.Series(values, self._data.index, name="fitted")

    @property
    def residuals(self) -> pd.Series:
        """The response less `fitted`."""
        return (self._data.values - self.fitted).rename("residual")

    def predict(self, term: str) -> pd.DataFrame:
        """Return the means of a factor: its levels, estimate, se, kind and estimable.

        Args:
            term: A factor of the model, or several joined by `:`.
        """
        grid = self._means(term)
        result = self._intervals.predict(grid.target, covariance=False)
        values = {
            "estimate": result.estimate,
            "se": result.se,
            "kind": np.where(result.is_random, "BLUP", "BLUE"),
            "estimable": ~np.isnan(result.estimate),
        }
        return pd.concat([_levels(grid), pd.DataFrame(values)], axis=1)

    def covariance(self, term: str) -> Floats:
        """Return the covariance of the errors of `predict(term)`, in the order of its rows.

        Args:
            term: As for `predict`.
        """
        covariance = self._intervals.predict(self._means(term).target).covariance
        assert covariance is not None
        return covariance

    def effects(self, term: str) -> pd.DataFrame:
        """Return the BLUPs of a random term: its levels, estimate, and se of prediction.

        Args:
            term: One of the model's random terms.
        """
        design = self._fitted.design
        random = [origin.source.term for origin in design.origins if origin.name != RESIDUAL]
        by_identity = {one.identity: one for one in random}
        wanted = by_identity.get(parse_term(term).identity)
        if wanted is None:
            hint = suggestion(term, map(str, random))
            message = f"'{term}' is not a random term of the model.{hint}"
            raise InputError(message, "BAD_PREDICTION", term=term)
        grid = effects_grid(design, wanted)
        result = self._intervals.predict(grid.target, covariance=False)
        values = pd.DataFrame({"estimate": result.estimate, "se": result.se})
        return pd.concat([_levels(grid), values], axis=1)

    def compare(self, term: str, alpha: float = 0.05) -> pd.DataFrame:
        """Compare each pair of `predict(term)`.

        The columns are level_1, level_2, difference, sed, df, lower, upper and p. The difference is
        the first less the second. There is no correction for the number of pairs.

        Args:
            term: As for `predict`, with at most 200 levels.
            alpha: One less the level of the intervals.
        """
        if not 0 < alpha < 1:
            raise InputError(f"alpha must be between 0 and 1, not {alpha}.", "BAD_USAGE")
        grid = self._means(term)
        size = len(grid.target)
        if not 2 <= size <= MOST_COMPARED:
            message = f"compare takes from 2 to {MOST_COMPARED} levels, and '{term}' has {size:,}."
            raise InputError(f"{message} Use predict and covariance.", "LIMIT_EXCEEDED", term=term)
        first, second = np.triu_indices(size, 1)
        tests = self._t_tests(_differences(grid.target, first, second))
        margin = -stdtrit(tests["df"], alpha / 2) * tests["se"]
        labels = _levels(grid).agg(":".join, axis=1).to_numpy()
        columns = {
            "level_1": labels[first],
            "level_2": labels[second],
            "difference": tests["estimate"],
            "sed": tests["se"],
            "df": tests["df"],
            "lower": tests["estimate"] - margin,
            "upper": tests["estimate"] + margin,
            "p": tests["p"],
        }
        return pd.DataFrame(columns)

    def summary(self) -> str:
        """Return the likelihood, variances, tests and coefficients as text."""
        tables = [
            f"{title}\n{table.to_string(index=False, max_rows=_MOST_SHOWN, na_rep='')}"
            for title, table in self._tables().items()
        ]
        return "\n\n".join([self._heading(), *tables])

    def _repr_html_(self) -> str:
        tables = [
            f"<h4>{title}</h4>\n{table.to_html(index=False, max_rows=_MOST_SHOWN, na_rep='')}"
            for title, table in self._tables().items()
        ]
        return "\n".join([f"<p>{escape(self._heading())}</p>", *tables])

    def __repr__(self) -> str:
        return f"<stook.Fit −2LL {self.minus2ll:.4f}, AIC {self.aic:.4f}. {self.message}>"

    def _heading(self) -> str:
        rows = f"{self._fitted.design.size:,} rows ({self.rows_dropped:,} dropped)"
        likelihood = f"−2LL {self.minus2ll:.4f}, AIC {self.aic:.4f}"
        return f"REML fit of {self._data.response} to {rows}: {likelihood}. {self.message}"

    def _tables(self) -> dict[str, pd.DataFrame]:
        coefficients = self.coefficients.fillna({"level": ""})
        tables = {
            "Variances": self.variances,
            "Wald tests": self.tests,
            "Coefficients": coefficients,
        }
        return {title: table for title, table in tables.items() if len(table)}

    @cached_property
    def _fixed_effects(self) -> FixedEffects:
        return FixedEffects(self._intervals, self._data.fixed)

    def _means(self, text: str) -> Grid:
        term = parse_term(text)
        design = self._fitted.design
        used = [
            *(name for fixed in design.fixed.terms for name in fixed.factors),
            *(name for origin in design.origins for name in origin.term.columns),
        ]
        for piece in term.pieces:
            if not piece.is_bare or piece.columns[0] not in used:
                message = f"'{piece}' is not a factor of the model.{suggestion(str(piece), used)}"
                raise InputError(message, "BAD_PREDICTION", term=text)
        return means_grid(design, term.columns)

    def _t_tests(self, target: Target) -> pd.DataFrame:
        """Return each row's estimate, se and df, and the p of a t test against zero."""
        result = self._intervals.predict(target, covariance=False)
        has_error = result.variance > 0
        testable = np.flatnonzero(has_error)
        df = np.full(len(target), np.nan)
        if len(testable):
            df[testable] = self._intervals.df(
                some_rows(target, testable), result.variance[testable]
            )
        t = result.estimate / np.where(has_error, result.se, np.nan)
        p = 2 * stdtr(df, -np.abs(t))
        return pd.DataFrame({"estimate": result.estimate, "se": result.se, "df": df, "p": p})


def _differences(target: Target, first: Ints, second: Ints) -> Target:
    """Return each row `first` of a target less its row `second`."""
    count = len(first)
    pair = np.tile(np.arange(count), 2)
    signs = np.repeat([1.0, -1.0], count)
    return combined(target, count, pair, np.append(first, second), signs)


def _levels(grid: Grid) -> pd.DataFrame:
    """Return the labels of each row of a grid."""
    cells = grid.cells.items()
    labels = {name: np.array(factor.labels, object)[factor.codes] for name, factor in cells}
    return pd.DataFrame(labels)
