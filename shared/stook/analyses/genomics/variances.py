"""REML for the variances of the genomic model, on its error contrasts z.

They have the covariance V = Ω + ΣθₖGₖ and no fixed effects, so P = V⁻¹. Relationship matrices are
dense, so V is factored as it stands: the mixed-model equations would be no smaller.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from stook._arrays import Floats
from stook._errors import FitError
from stook.analyses.genomics.banded import BandedCovariance
from stook.analyses.genomics.contrasts import Contrasts
from stook.analyses.genomics.covariance import Covariance, DenseCovariance, DiagonalCovariance
from stook.model.model import Key
from stook.reml.estimates import Estimate
from stook.reml.likelihood import LOG_2PI, Derivatives
from stook.reml.optimiser import Optimum, maximise
from stook.reml.parameters import Parameters
from stook.reml.summary import FitSummary

ADDITIVE = "kin(genotype)"
FEWEST_CONTRASTS = 3
_MAX_ITERATIONS = 200
_SEVERAL_STARTS_BELOW = 150
"""With fewer contrasts the likelihood may have several peaks, and a fit costs little."""
_SAME_OPTIMUM = 1e-6
"""Of fits whose −2LL are this close, the first is kept."""
_BANDED_FROM = 400
"""With fewer contrasts, the dense iterations take no longer than a reduction to a band."""

_Form = TypeVar("_Form", bound=Covariance, covariant=True)


@dataclass(frozen=True)
class Response:
    """Genotype means, and what is known of their errors."""

    y: Floats
    omega: Floats | None
    """A matrix, or a vector of independent errors' variances. None for no weights."""
    residual: bool
    """Whether there is an independent variance to estimate. Without weights there always is."""


@dataclass(frozen=True)
class Problem(Generic[_Form]):
    """The error contrasts z, and their covariance."""

    z: Floats
    covariance: _Form
    constant: float
    """The part of −2LL that does not depend on θ."""

    @staticmethod
    def of(
        response: Response, matrices: Mapping[str, Floats], contrasts: Contrasts
    ) -> "Problem[DenseCovariance]":
        """Return the problem in error contrasts, or refuse data that cannot support it."""
        if contrasts.size < FEWEST_CONTRASTS:
            message = f"{len(response.y)} genotypes are too few for the model."
            raise FitError(message, "TOO_FEW_GENOTYPES")
        z = contrasts.of(response.y - response.y.mean())
        if z @ z <= 1e-22 * (response.y @ response.y):
            raise FitError("The genotype means do not vary.", "NO_VARIATION")
        relationships = {term: contrasts.covariance(matrix) for term, matrix in matrices.items()}
        for term, matrix in relationships.items():
            if np.trace(matrix) <= 1e-6 * np.trace(matrices[term]):
                message = f"The relationships of {term} leave nothing to estimate."
                raise FitError(message, "NO_RELATIONSHIP")
        omega = response.omega
        if omega is not None:
            omega = contrasts.covariance(omega if omega.ndim == 2 else np.diag(omega))
        covariance = DenseCovariance(relationships, response.residual or omega is None, omega)
        return Problem(z, covariance, contrasts.log_determinant + len(z) * LOG_2PI)


class State:
    """The likelihood at one θ."""

    def __init__(self, problem: Problem[Covariance], theta: Floats) -> None:
        self._covariance = problem.covariance
        self._factor = problem.covariance.factor(theta)
        self.theta = theta
        self.py = self._factor.solve(problem.z)
        self.minus2ll = self._factor.log_determinant + float(problem.z @ self.py) + problem.constant

    def derivatives(self) -> Derivatives:
        """Return the gradient and the average information of −2LL."""
        return self._derivatives

    @cached_property
    def _derivatives(self) -> Derivatives:
        """Nothing else needs the matrices, so they are let go."""
        working = self._covariance.times(self.py)
        quadratic = self.py @ working
        average_information = working.T @ self._factor.solve(working)
        traces = self._factor.traces()
        del self._covariance, self._factor
        return Derivatives(traces - quadratic, average_information, quadratic)


class _Likelihood:
    """The problem as the optimiser takes it.

    A variance's usual size is the one at which its term alone explains what Ω leaves of z′z.
    """

    def __init__(self, problem: Problem[Covariance]) -> None:
        self._problem = problem
        self.size = len(problem.z)
        total = float(problem.z @ problem.z)
        of_terms, of_errors = problem.covariance.traces()
        unexplained = max(total - of_errors, 0.1 * total)
        keys = tuple(map(Key, problem.covariance.terms))
        self.parameters = Parameters.of_variances(keys, unexplained / of_terms)

    def __call__(self, theta: Floats) -> State:
        return State(self._problem, theta)

    def absorbs(self, variance: int) -> bool:
        """`Problem.of` has refused any term that the fixed effects span."""
        return False


@dataclass(frozen=True)
class Variances:
    """The optimum, and the term of each variance."""

    optimum: Optimum[State]
    terms: tuple[str, ...]

    @property
    def state(self) -> State:
        return self.optimum.state

    @property
    def failure(self) -> str | None:
        """Why the fit did not converge."""
        return self.optimum.failure

    @property
    def summary(self) -> FitSummary:
        not_zero = int((self.state.theta > 0).sum())
        return FitSummary(self.state.minus2ll, not_zero, self.optimum.iterations, self.failure)

    def __getitem__(self, term: str) -> float:
        """Return a term's variance, which is 0 if the model lacks the term."""
        return float(self.state.theta[self.terms.index(term)]) if term in self.terms else 0.0

    def estimates(self) -> list[Estimate]:
        """Return the variances with their standard errors.

        One at zero has no standard error, nor has any if the data cannot separate them.
        """
        theta = self.state.theta
        free = theta > 0
        errors = np.full(len(theta), np.nan)
        information = self.optimum.derivatives.average_information[np.ix_(free, free)]
        scale = np.sqrt(np.maximum(information.diagonal(), 1e-300))
        scaled = information / scale / scale[:, None]
        if free.any() and np.linalg.eigvalsh(scaled)[0] > 1e-8:
            errors[free] = np.sqrt(2 * np.linalg.inv(scaled).diagonal()) / scale
        rows = zip(self.terms, theta.tolist(), errors.tolist(), strict=True)
        return [Estimate(Key(term), value, se, at_bound=value == 0) for term, value, se in rows]


def fit_variances(problem: Problem[Covariance]) -> Variances:
    """Return the best optimum that the starts lead to, preferring those that converged."""
    likelihood = _Likelihood(_quickest_form(problem))
    optima = []
    for shares in _starting_shares(problem):
        start = likelihood.parameters.unit * shares
        try:
            optima.append(maximise(likelihood, start, max_iterations=_MAX_ITERATIONS))
        except FitError:
            message = "The covariance matrix of the genotype means is singular."
            raise FitError(message, "SINGULAR") from None
    converged = [optimum for optimum in optima if optimum.failure is None]
    candidates = converged or optima
    least = min(optimum.state.minus2ll for optimum in candidates)
    best = next(one for one in candidates if one.state.minus2ll < least + _SAME_OPTIMUM)
    return Variances(best, problem.covariance.terms)


def _quickest_form(problem: Problem[Covariance]) -> Problem[Covariance]:
    """Return the problem with V as a band, if it is large and V = σ²ₐK + σ²ᵣI."""
    covariance = problem.covariance
    if not isinstance(covariance, DenseCovariance) or covariance.size < _BANDED_FROM:
        return problem
    if covariance.omega is not None or len(covariance.relationships) > 1:
        return problem
    return Problem(problem.z, BandedCovariance(covariance), problem.constant)


def _starting_shares(problem: Problem[Covariance]) -> list[Floats]:
    """Return each term's share of the variance at each start. The first start has equal shares.

    Few genotypes can give a likelihood with several peaks. There, and wherever it is cheap, each
    term also starts with nearly all of the variance, and all with nearly none.
    """
    count = len(problem.covariance.terms)
    starts = [np.full(count, 1 / count)]
    if len(problem.z) < _SEVERAL_STARTS_BELOW or isinstance(problem.covariance, DiagonalCovariance):
        starts.extend(0.01 + np.eye(count))
        starts.append(np.full(count, 0.01))
    return starts
