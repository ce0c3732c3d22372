"""The fixed effects as people read them: coefficients against a reference level, and Wald tests.

The engine codes every level by an indicator, and centres covariates. Each quantity here is an
estimable function of those effects, found by projecting X on the columns that define it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import fdtrc

from stook._arrays import Floats, Ints
from stook._linear import require_memory, row_products
from stook.model.frame import Frame
from stook.model.terms import INTERCEPT_TERM, Term
from stook.reml.fixed_terms import FixedTerm, covariate_powers
from stook.reml.intervals import Intervals
from stook.reml.predict import predict
from stook.reml.target import COLUMN, FIXED, Entries, Target

INTERCEPT = "intercept"
_ALIASED = 1e-9
"""A column is aliased if the earlier ones leave less than this share of its length."""
_AS_GOOD_AS_INFINITE = 1e10
"""The F distribution's function needs finite degrees of freedom."""


@dataclass(frozen=True)
class Coefficients:
    """A target with a row for each coefficient that is not aliased with earlier ones."""

    terms: list[str]
    levels: list[str | None]
    target: Target


@dataclass(frozen=True)
class WaldTest:
    """The F test of one term. `f` is NaN if the other terms leave it no degrees of freedom."""

    term: str
    f: float
    df: int
    denominator_df: float
    p: float


@dataclass(frozen=True)
class _Columns:
    """A term's columns, in the order in which they are kept if they are not aliased."""

    term: Term
    levels: list[str | None]
    values: Floats


class FixedEffects:
    """The coefficients and tests of a fit's fixed terms.

    X and each term's own columns are first reduced, by a QR decomposition, to as many rows as there
    are columns. That keeps all their products.
    """

    def __init__(self, intervals: Intervals, terms: Sequence[Term]) -> None:
        fitted = intervals.fitted
        self._intervals = intervals
        self._fitted = fitted
        fixed = fitted.design.fixed
        what = f"The table of {fixed.width} fixed effects"
        require_memory(6.0 * fixed.size * (fixed.width + 1), what)
        coded = {one.term.identity: one for one in fixed.terms}
        distinct = {term.identity: term for term in terms}
        main_effects_first = sorted(distinct.values(), key=lambda term: len(term.pieces))
        blocks = [_Columns(INTERCEPT_TERM, [None], np.ones((fixed.size, 1)))]
        for term in main_effects_first:
            blocks.append(_readable_columns(coded[term.identity], fitted.design.frame))

        x = np.hstack([_dense_columns(one, one.values) for one in fixed.terms])
        reduced = np.linalg.qr(np.hstack([x, *(block.values for block in blocks)]), mode="r")
        widths = [fixed.width, *(len(block.levels) for block in blocks)]
        self._x, *parts = np.split(reduced, np.cumsum(widths)[:-1], axis=1)
        self._blocks = [
            _Columns(block.term, block.levels, part)
            for block, part in zip(blocks, parts, strict=True)
        ]

    def coefficients(self) -> Coefficients:
        """Return the intercept, each level's difference from its factor's first, and the slopes."""
        columns = np.hstack([block.values for block in self._blocks])
        basis, kept = _independent(columns)
        functions = solve_triangular(basis.T @ columns[:, kept], basis.T @ self._x)
        terms = [str(block.term) or INTERCEPT for block in self._blocks for _ in block.levels]
        levels = [level for block in self._blocks for level in block.levels]
        kept_terms = [terms[index] for index in kept]
        kept_levels = [levels[index] for index in kept]
        return Coefficients(kept_terms, kept_levels, _target(functions))

    def tests(self) -> list[WaldTest]:
        """Test each term given all others but those that contain it (type II)."""
        return [self._test(block) for block in self._blocks[1:]]

    def _test(self, tested: _Columns) -> WaldTest:
        name = str(tested.term)
        contrasts = self._contrasts(tested)
        df = len(contrasts)
        if not df:
            return WaldTest(name, np.nan, 0, np.nan, np.nan)
        # Rotated to be independent, the contrasts give F as the mean of their t².
        variances, directions = np.linalg.eigh(self._covariance(contrasts))
        independent = _target(directions.T @ contrasts)
        estimates = predict(self._fitted, independent, covariance=False).estimate
        if self._intervals.inference == "kenward-roger":
            sensitivity = self._intervals.sensitivity(independent)
            f, denominator_df = sensitivity.f_test(estimates, np.diag(variances))
        else:
            f = float(np.mean(estimates**2 / variances))
            denominator_df = _denominator_df(self._intervals.df(independent, variances))
        p = float(fdtrc(df, min(denominator_df, _AS_GOOD_AS_INFINITE), f))
        return WaldTest(name, f, df, denominator_df, p)

    def _contrasts(self, tested: _Columns) -> Floats:
        """Return the functions of β that a term's test sets to zero, one in each row."""
        identity = tested.term.identity
        containing = [block for block in self._blocks if identity < block.term.identity]
        given = [block for block in self._blocks if not identity <= block.term.identity]
        in_order = [*given, tested, *containing]
        basis, kept = _independent(np.hstack([block.values for block in in_order]))
        first = sum(len(block.levels) for block in given)
        functions = basis[:, kept >= first].T @ self._x
        df = int(np.count_nonzero((kept >= first) & (kept < first + len(tested.levels))))
        if df in (0, len(functions)):
            return functions[:df]
        # Made uncorrelated with the containing terms, they are those of the model without them.
        covariance = self._covariance(functions)
        regression = np.linalg.solve(covariance[df:, df:], covariance[df:, :df])
        return functions[:df] - regression.T @ functions[df:]

    def _covariance(self, functions: Floats) -> Floats:
        covariance = predict(self._fitted, _target(functions)).covariance
        assert covariance is not None
        return covariance


def _readable_columns(coded: FixedTerm, frame: Frame) -> _Columns:
    """Return a term's columns with their names, and with its covariates not centred."""
    values: Floats = np.ones((frame.size, 1))
    power_names: list[tuple[str, ...]] = [()]
    for piece in coded.term.pieces:
        if piece.is_bare:
            continue
        values = row_products(values, covariate_powers(piece, frame, centred=False)[:-1])
        if piece.orders:
            powers = [f"power {k}" for k in range(1, piece.orders[0] + 1)]
            power_names = [(*earlier, power) for earlier in power_names for power in powers]
    labels = [frame.factor(name).labels for name in coded.factors]
    names = []
    for level in range(coded.levels):
        cell = [of_factor[key[level]] for of_factor, key in zip(labels, coded.keys, strict=True)]
        names += [":".join([*cell, *power]) or None for power in power_names]
    # A factor's first level is its reference. Cells with one come last, to be the aliased ones.
    references = np.zeros(coded.levels, int)
    for key in coded.keys:
        references += key == key.min()
    order = np.argsort(np.repeat(references, len(power_names)), kind="stable")
    columns = _dense_columns(coded, values)[:, order]
    return _Columns(coded.term, [names[index] for index in order], columns)


def _dense_columns(term: FixedTerm, values: Floats) -> Floats:
    """Return a term's dense columns, from each row's values at its own level."""
    columns = np.zeros((len(values), term.width))
    np.put_along_axis(columns, term.columns(term.level) - term.first, values, axis=1)
    return columns


def _independent(columns: Floats) -> tuple[Floats, Ints]:
    """Return an orthonormal basis by Gram–Schmidt, and which columns add to those before them."""
    basis = np.zeros((columns.shape[1], columns.shape[0]))
    kept: list[int] = []
    for index, column in enumerate(columns.T):
        known = basis[: len(kept)]
        rest = column - (known @ column) @ known
        # The second pass removes what the first lost to rounding.
        rest -= (known @ rest) @ known
        if np.linalg.norm(rest) > _ALIASED * np.linalg.norm(column):
            basis[len(kept)] = rest / np.linalg.norm(rest)
            kept.append(index)
    return basis[: len(kept)].T, np.array(kept, np.intp)


def _target(functions: Floats) -> Target:
    """Return the target Kβ for a dense K."""
    row, column = np.nonzero(functions)
    entries = Entries(row, functions[row, column], {COLUMN: column})
    return Target(np.ones(len(functions), bool), {FIXED: entries})


def _denominator_df(of_contrasts: Floats) -> float:
    """Return the ν that gives F the mean of its independent t² (Fai and Cornelius 1996).

    `of_contrasts` has the degrees of freedom of each t. With 2 or fewer, that mean is infinite.
    """
    if not (of_contrasts > 2).all():
        return float(of_contrasts.min())
    excess = float(np.mean(2 / (of_contrasts - 2)))
    return 2 + 2 / excess if excess else np.inf
