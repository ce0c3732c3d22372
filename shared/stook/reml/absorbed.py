"""The solver for independent errors and a few hundred random effects, as in most single trials.

It is absorption in Henderson's mixed-model equations (see `likelihood`): the equations of the
leading fixed term D, usually the genotypes, are diagonal and are eliminated once. What is left is

    (ΛAΛ/σ² + diag(0, I))·v̂ = Λb/σ²,  with A = T′T and b = T′y.

T holds the other columns of W at unit variance, and it and y are deviations from the means of D's
levels. Λ is diagonal: 1 for a fixed column, and the standard deviation for a random one. Only Λ and
σ² depend on θ, so an iteration factors one small dense matrix.
"""

import numpy as np

from stook._arrays import Floats, Ints, Matrix
from stook._linear import cholesky, dense, diagonal_view, inverse, row_dots, solve
from stook.model.codes import totals
from stook.reml.design import Design
from stook.reml.effect import Effect, standard_deviations
from stook.reml.likelihood import LOG_2PI, Derivatives, Likelihood

_MOST_COLUMNS = 600
_MOST_ENTRIES = 4_000_000
"""Of T. Past either limit the nested solver is the quicker."""


def can_absorb(design: Design) -> bool:
    """Return whether this solver fits the design, and is the quicker one."""
    residuals = [effect for effect in design.effects if effect.is_residual]
    if design.known or len(residuals) != 1 or residuals[0].parts or design.origins[-1].wrapped:
        return False
    if any(effect.has_correlations for effect in design.effects):
        return False
    columns = design.fixed.rank - design.fixed.lead.width
    columns += sum(effect.width for effect in design.effects[:-1])
    if columns > min(_MOST_COLUMNS, design.size + 100):
        return False
    return columns * design.size <= _MOST_ENTRIES


def _variance_of_rows(effect: Effect) -> Ints:
    assert effect.at.variance is not None
    return effect.at.variance


class AbsorbedLikelihood(Likelihood):
    """All that does not depend on θ. Rows are multiplied by `weight`, so that R = σ²I."""

    def __init__(self, design: Design) -> None:
        *random, residual = design.effects
        super().__init__(design)
        self.in_border = list(range(len(random)))
        self.levels = design.fixed.lead.width
        """The number of D's levels."""
        self.level = design.fixed.lead.level
        self.fixed_columns = design.fixed.rank - self.levels
        """How many of T's columns, the first, are fixed."""
        self.error_index = residual.variance_index
        """The position of σ² in θ."""
        self.weight = 1 / residual.at.weight
        self.replication = np.bincount(self.level, self.weight**2)
        """The diagonal of D′D: without weights, the number of rows at each level."""

        columns, self.variance_of_column = self._other_columns()
        means = self.level_sums(columns * self.weight[:, None]) / self.replication[:, None]
        self.t_means = means[:, :-1]
        self.y_means = means[:, -1]
        columns -= means[self.level]
        columns *= self.weight[:, None]
        self.t = np.ascontiguousarray(columns[:, :-1])
        self.y = columns[:, -1].copy()
        gram = columns.T @ columns
        self.a = gram[:-1, :-1].copy()
        self.b = gram[-1, :-1]

        column = np.arange(len(self.b))
        self.prior = (column >= self.fixed_columns).astype(np.float64)
        """The diagonal of diag(0, I)."""
        self.membership = np.zeros((len(column), len(design.parameters.keys)))
        """T's columns × θ: 1 where a random column has that variance."""
        self.membership[column, self.variance_of_column] = self.prior
        self.constant = (
            (self.size - design.fixed.rank) * LOG_2PI
            + np.log(self.replication).sum()
            - 2 * np.log(self.weight).sum()
        )

    def __call__(self, theta: Floats) -> "AbsorbedState":
        return AbsorbedState(self, theta)

    def level_sums(self, columns: Floats) -> Floats:
        """Return D′·columns for weighted rows."""
        width = columns.shape[1]
        cells = self.level[:, None] * width + np.arange(width)
        sums = totals(cells.ravel(), (columns * self.weight[:, None]).ravel(), self.levels * width)
        return sums.reshape(self.levels, width)

    def _other_columns(self) -> tuple[Floats, Ints]:
        """Return W without D and then y, and the position in θ of each random column's variance."""
        design = self.design
        width = self.width - self.levels
        columns = np.zeros((self.size, width + 1))
        if self.fixed_columns:
            rows, in_x, values = design.fixed.entries(np.arange(self.size))
            other = in_x >= self.levels
            columns[rows[other], in_x[other] - self.levels] = values[other]
        variance_of_column = np.zeros(width, np.intp)
        for index, offset in self.offsets.items():
            effect = design.effects[index]
            in_t = effect.root_columns(effect.at) + (offset - self.levels)
            values = effect.unit_root_values(len(design.parameters.keys))
            columns[effect.rows[:, None], in_t] = values
            variance_of_column[in_t] = _variance_of_rows(effect)[:, None]
        columns[:, -1] = design.y
        return columns, variance_of_column


class AbsorbedState:
    """The equations at one θ. `_scale` is Λ's diagonal, and `_v` solves the reduced equations."""

    def __init__(self, likelihood: AbsorbedLikelihood, theta: Floats) -> None:
        self._model = likelihood
        self.theta = theta
        error_variance = float(theta[likelihood.error_index])
        deviations = standard_deviations(theta, likelihood.parameters.unit)
        scale = deviations[likelihood.variance_of_column]
        scale[: likelihood.fixed_columns] = 1.0
        self._error_variance = error_variance
        self._scale = scale

        self._gram = likelihood.a * (scale[:, None] * (scale / error_variance))
        reduced = self._gram.copy()
        diagonal_view(reduced)[:] += likelihood.prior
        self._cholesky_factor, log_determinant = cholesky(reduced)
        self._v = solve(self._cholesky_factor, scale * likelihood.b / error_variance)
        self._residual = likelihood.y - likelihood.t @ (scale * self._v)

        penalty = (self._v * self._v) @ likelihood.prior
        y_p_y = self._residual @ self._residual / error_variance + penalty
        log_errors = (likelihood.size - likelihood.levels) * np.log(error_variance)
        self.minus2ll = float(likelihood.constant + log_errors + log_determinant + y_p_y)

    @property
    def py(self) -> Floats:
        return self._residual * self._model.weight / self._error_variance

    @property
    def solution(self) -> Floats:
        by_level = self._model.y_means - self._model.t_means @ (self._scale * self._v)
        return np.concatenate([by_level, self._v])

    def derivatives(self) -> Derivatives:
        model = self._model
        error_variance = self._error_variance
        covariance = inverse(self._cholesky_factor)
        # A column's effective dimension is its share of the trace of the hat matrix.
        dimensions = row_dots(covariance, self._gram)
        trace = (dimensions / self._scale**2) @ model.membership
        trace[model.error_index] = (model.size - model.levels - dimensions.sum()) / error_variance

        # The working variates VₖPy.
        working = model.t @ (model.membership * (self._v / self._scale)[:, None])
        working[:, model.error_index] = self._residual / error_variance
        quadratic = self._residual @ working / error_variance
        cross = (model.t.T @ working) * (self._scale / error_variance)[:, None]
        information = working.T @ working / error_variance - cross.T @ covariance @ cross
        return Derivatives(trace - quadratic, information, quadratic)

    def solve(self, right: Floats) -> Floats:
        model = self._model
        for_d = right[: model.levels]
        for_t = right[model.levels :]
        means = model.t_means * self._scale
        rest = solve(self._cholesky_factor, for_t - means.T @ for_d)
        mean_variances = self._error_variance / model.replication
        return np.vstack([for_d * mean_variances[:, None] - means @ rest, rest])

    def cross(self, columns: Matrix) -> tuple[Floats, Matrix]:
        model = self._model
        weighted = dense(columns) * model.weight[:, None]
        with_d = model.level_sums(weighted)
        with_t = (model.t.T @ weighted + model.t_means.T @ with_d) * self._scale[:, None]
        gram = weighted.T @ weighted / self._error_variance
        return gram, np.vstack([with_d, with_t]) / self._error_variance

    def weighted_rows(self, data: Floats, coefficients: Floats) -> Floats:
        model = self._model
        weight = model.weight[:, None]
        of_t = coefficients[model.levels :] * self._scale[:, None]
        by_level = coefficients[: model.levels] + model.t_means @ of_t
        rows = (data + by_level[model.level]) * weight + model.t @ of_t
        return rows * weight / self._error_variance

    def error_precisions(self) -> None:
        return None

    def p_diagonal(self) -> Floats:
        model = self._model
        scaled = model.t * self._scale
        covariance = inverse(self._cholesky_factor)
        leverage_of_t = row_dots(scaled @ covariance, scaled) / self._error_variance
        leverage_of_d = model.weight**2 / model.replication[model.level]
        return (1 - leverage_of_d - leverage_of_t) * model.weight**2 / self._error_variance
