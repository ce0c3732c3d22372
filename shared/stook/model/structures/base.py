"""What a covariance structure is: an immutable value that the solver knows by a few methods."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stook._arrays import Floats, Ints
from stook.model.frame import Frame

if TYPE_CHECKING:
    from stook.model.structures.relationship import Relationship

VARIANCE = "variance"
"""The name of the parameter that scales a term whose structures have no variances of their own."""
TINY = 1e-20
"""Stands for a standard deviation of zero, relative to a usual one. It leaves the likelihood as it
is to the last digit, while the gradient, which is found by dividing by it, keeps its precision."""
FAR_CORRELATION = 0.8
"""Where a correlation starts when a fit is tried again with one that reaches far."""


@dataclass(frozen=True)
class Parameter:
    """One parameter. Within a term, parameters of the same name are the same parameter."""

    name: str
    start: float
    lower: float = -np.inf
    upper: float = np.inf
    power: int = 0
    """The power of the response's unit that it carries: 0 for a correlation, 1 for a loading and 2
    for a variance. The other fields are for a term whose variance is about 1."""
    max_step: float = np.inf
    """The most that one iteration may change it by."""
    is_correlation: bool = False
    """Whether users see it as a correlation, and so are told if it ends on a bound."""
    far_start: float | None = None
    """A further start at which the correlation reaches far, where another optimum may lie."""
    is_log_range: bool = False
    """Whether its further starts are its start plus each of `Kind.further_extents`."""

    @property
    def is_variance(self) -> bool:
        return self.power == 2


class Structure(ABC):
    """A positive semi-definite q × q matrix G(θ) over the levels of a factor.

    Only `parameters`, `matrix` and `derivatives` are required; the rest have defaults built on
    them. Below, f is −2LL, and the `adjoint` is the symmetric matrix ∂f/∂G.
    """

    scaled = False
    """Whether G carries variances of its own. If not, the term gets a `variance`."""

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]:
        """The entries of θ."""

    @abstractmethod
    def matrix(self, theta: Floats) -> Floats:
        """Return G."""

    @abstractmethod
    def derivatives(self, theta: Floats) -> Iterable[Floats]:
        """Return ∂G/∂θₖ for each k."""

    @property
    def lag_codes(self) -> Ints | None:
        """Levels × levels: a code for each lag, if an entry of G depends on nothing else."""
        return None

    def moved(self, theta: Floats, step: Floats) -> Floats:
        """Return G after a small step in θ, taken straight in the parameters that users see.

        Second derivatives depend on the parameters, and Kenward and Roger's are by those.
        """
        return self.matrix(theta + step)

    def rank(self, levels: int) -> int:
        """Return the number of columns of `root`."""
        return levels

    def root(self, theta: Floats) -> Floats:
        """Return L with LL′ = G. If G has parameters, L's columns are orthogonal and not zero."""
        values, vectors = np.linalg.eigh(self.matrix(theta))
        return vectors * above_zero(np.sqrt(np.maximum(values, 0)))

    def gradient(self, theta: Floats, adjoint: Floats) -> Floats:
        """Return ∂f/∂θ, by the chain rule."""
        return np.array([np.vdot(adjoint, derivative) for derivative in self.derivatives(theta)])

    def curvature(self, theta: Floats, adjoint: Floats) -> Floats | None:
        """Return a positive semi-definite part of ⟨∂f/∂G, ∂²G/∂θ∂θ′⟩, if the search needs it.

        The average information leaves out this part of the Hessian.
        """
        return None

    def symmetries(self, theta: Floats) -> Iterable[Floats]:
        """Return directions in θ along which G does not change."""
        return ()

    def products(self, theta: Floats, vectors: Floats, index: Ints, level: Ints) -> Floats:
        """Return (vectors · ∂G/∂θₖ)[index, level], in a column for each k."""
        columns = [(vectors @ derivative)[index, level] for derivative in self.derivatives(theta)]
        return np.column_stack(columns)

    def report(self, theta: Floats) -> Mapping[str, float] | None:
        """Return what users are shown in place of θ, if that differs from it."""
        return None

    def reported_correlations(self) -> Collection[str]:
        """Return the names in `report` that are correlations."""
        return {parameter.name for parameter in self.parameters if parameter.is_correlation}

    def deficiency(self, theta: Floats, usual_variance: float) -> int:
        """Return how many dimensions G has lost on a boundary that no bound on θ marks."""
        return 0

    def redundancy(self, theta: Floats, usual_variance: float) -> int:
        """Return how many entries of θ do not count as parameters."""
        return 0


@dataclass(frozen=True)
class Summand:
    """One independent part of a wrapped factor's covariance. Most structures have just one."""

    level: Ints
    """Each row's level, or −1 if it has none."""
    size: int
    structure: Structure | None = None
    """None stands for a variance for each level."""
    independent: bool = False
    """Whether effects of different levels are independent, so that only G's diagonal counts."""
    variance: str = VARIANCE
    """The name of the variance that multiplies this summand, or of each level's."""
    labels: tuple[str, ...] | None = None
    """The factor's labels, if level k is its label k. Only then can the term be predicted."""
    tabulated: bool = False
    """Whether the covariances between the levels are a result of the analysis."""


@dataclass(frozen=True)
class Context:
    """What a structure is built from."""

    frame: Frame
    """The term's rows."""
    relationships: Mapping[str, "Relationship"]


def above_zero(deviations: Floats) -> Floats:
    """Return standard deviations with zero replaced by a value that is as good as zero."""
    largest = max(float(deviations.max()), 1e-40)
    return np.maximum(deviations, TINY * largest)


def correlation_parameter(name: str, start: float, lower: float, upper: float) -> Parameter:
    """Return the ρ between the levels of the factor `name`."""
    return Parameter(
        f"rho[{name}]",
        start,
        lower,
        upper,
        max_step=0.4,
        is_correlation=True,
        far_start=FAR_CORRELATION,
    )
