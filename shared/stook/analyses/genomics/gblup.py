"""Genomic prediction (GBLUP).

The model is y = μ + g + r + e, with var(g) = G = ΣθₖKₖ, var(r) = σ²ᵣI and var(e) = Ω. V is their
sum, P is REML's projection, and m is the vector of 1/n, so that m′y is the plain mean.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stook._arrays import Floats, Ints
from stook.analyses.genomics.contrasts import Contrasts
from stook.analyses.genomics.variances import ADDITIVE, Problem, Response, Variances, fit_variances
from stook.model.kinship import Kinship
from stook.model.model import RESIDUAL

_ROWS_AT_ONCE = 500
"""Bounds the memory that the errors of many candidates take."""


@dataclass(frozen=True)
class Predictions:
    """For each of the relationships' labels, of which the phenotyped come first."""

    estimate: Floats
    """μ + g."""
    se: Floats
    reliability: Floats
    """1 − var(ĝ − g) ÷ var(g); 0 where g has no variance."""
    breeding_value: Floats
    """μ and the additive part of g."""
    total: Floats
    """μ + g + r. Without weights r cannot be told from error, and this is NaN."""


class Gblup:
    """The fitted model. Only the contrasts' part of V is inverted, so K may be singular."""

    def __init__(self, response: Response, matrices: Mapping[str, Floats]) -> None:
        self._response = response
        self._contrasts = Contrasts(len(response.y))
        self._problem = Problem.of(response, matrices, self._contrasts)
        self.variances: Variances = fit_variances(self._problem)
        self.py = self._contrasts.back(self.variances.state.py)
        self._vm = self._covariance_with_mean(matrices)
        self.mean = float(response.y.mean() - self._vm @ self.py)
        """μ̂ = m′(y − VPy)."""

    def estimate(self, columns: Mapping[str, Floats]) -> Floats:
        """Return μ̂ + ĝ for genotypes that have these relationships with the data."""
        by_term = {term: matrix @ self.py for term, matrix in columns.items()}
        return self.mean + self._weighted_sum(by_term)

    def predict(self, kinships: Mapping[str, Kinship]) -> Predictions:
        """Return the predictions and their errors."""
        genetic_variance = self._weighted_sum(
            {term: kinship.diagonal for term, kinship in kinships.items()}
        )
        explained, error_variance = self._prediction_variances(kinships, genetic_variance)
        reliability = explained / np.where(genetic_variance > 0, genetic_variance, np.inf)
        estimate = self.estimate({term: kinship.columns for term, kinship in kinships.items()})
        if self._response.omega is None:
            total = np.full(len(estimate), np.nan)
        else:
            candidates = len(estimate) - len(self.py)
            total = estimate + np.pad(self.variances[RESIDUAL] * self.py, (0, candidates))
        return Predictions(
            estimate=estimate,
            se=np.sqrt(np.maximum(error_variance, 0)),
            reliability=np.clip(reliability, 0, 1),
            breeding_value=self.estimate({ADDITIVE: kinships[ADDITIVE].columns}),
            total=total,
        )

    def _prediction_variances(
        self, kinships: Mapping[str, Kinship], genetic_variance: Floats
    ) -> tuple[Floats, Floats]:
        """Return the variance of each ĝᵢ, and the error variance of each μ̂ + ĝᵢ.

        With c = cov(y, gᵢ), the first is c′Pc. The second is
        Gᵢᵢ − 2m′c + m′Vm − (c − Vm)′P(c − Vm), of which the cross terms are 2(m′VPc − m′c).
        """
        factor = self._problem.covariance.factor(self.variances.state.theta)
        vm_contrasts = self._contrasts.of(self._vm)
        solved_vm = factor.solve(vm_contrasts)
        count = len(genetic_variance)
        explained = np.empty(count)
        cross_terms = np.empty(count)
        for start in range(0, count, _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            columns = {term: kinship.columns[rows] for term, kinship in kinships.items()}
            c = self._weighted_sum(columns).T
            c_contrasts = self._contrasts.of(c)
            explained[rows] = factor.quadratic_forms(c_contrasts)
            cross_terms[rows] = 2 * (solved_vm @ c_contrasts - c.mean(axis=0))
        other_terms = genetic_variance - explained + np.mean(self._vm) - vm_contrasts @ solved_vm
        return explained, cross_terms + other_terms

    def _covariance_with_mean(self, matrices: Mapping[str, Floats]) -> Floats:
        """Return Vm, the covariance of the data with their plain mean."""
        row_means = {term: matrix.mean(axis=1) for term, matrix in matrices.items()}
        genetic = self._weighted_sum(row_means)
        residual = self.variances[RESIDUAL] / len(genetic)
        omega = self._response.omega
        if omega is None:
            return genetic + residual
        of_errors = omega.mean(axis=1) if omega.ndim == 2 else omega / len(omega)
        return genetic + (residual + of_errors)

    def _weighted_sum(self, by_term: Mapping[str, Floats]) -> Floats:
        """Return the sum of the arrays, each multiplied by its term's variance θₖ."""
        return np.sum([self.variances[term] * values for term, values in by_term.items()], axis=0)


def predict_held_out(
    response: Response, matrices: Mapping[str, Floats], kept: Ints, held: Ints
) -> tuple[Floats, Gblup]:
    """Fit the model to the `response` of the genotypes `kept`, and predict those `held` out."""
    fitted = Gblup(response, _submatrices(matrices, kept, kept))
    return fitted.estimate(_submatrices(matrices, held, kept)), fitted


def _submatrices(matrices: Mapping[str, Floats], rows: Ints, columns: Ints) -> dict[str, Floats]:
    return {term: matrix[np.ix_(rows, columns)] for term, matrix in matrices.items()}
