"""What a caller asks the engine to fit: y = Xβ + ΣZu + e, where var(e) may hold known blocks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from stook._arrays import Bools, Floats, Ints
from stook.model.structures.relationship import Relationship
from stook.model.terms import UNITS_TERM, Term

RESIDUAL = "residual"

Inference = Literal["satterthwaite", "kenward-roger"]
"""How intervals allow for the estimation of the variance parameters."""


class Key(NamedTuple):
    """The name of a variance parameter."""

    term: str
    """The term's name as `variances.csv` shows it, or `residual`."""
    parameter: str = "variance"
    scope: str | None = None


@dataclass(frozen=True)
class RandomTerm:
    """A random or residual term, and where and how strongly it acts."""

    term: Term = UNITS_TERM
    rows: Bools | None = None
    """The rows that it acts on; default: all."""
    scale: Floats | None = None
    """For each row of the data, what its effect is multiplied by."""
    scope: str | None = None
    """Tells apart terms that are written alike, such as each trial's own `rep`."""


@dataclass(frozen=True)
class Known:
    """The known error covariance of some rows: a matrix, or a vector of variances."""

    rows: Ints
    covariance: Floats

    @property
    def variances(self) -> Floats:
        return self.covariance if self.covariance.ndim == 1 else self.covariance.diagonal()


@dataclass(frozen=True)
class Model:
    """A mixed model. An intercept is implied.

    Each row needs a `residual` term or a `known` error, and may have both. A row that lacks a level
    or a position of a random or residual term has an independent effect of that term to itself. In
    a fixed term, a missing label is one more level.
    """

    fixed: Sequence[Term] = ()
    random: Sequence[RandomTerm] = ()
    residual: Sequence[RandomTerm] = (RandomTerm(UNITS_TERM),)
    known: Sequence[Known] = ()
    hold: Mapping[Key, float] = field(default_factory=dict)
    """Parameters that are not estimated. Here and in `start`, an unknown key has no effect."""
    start: Mapping[Key, float] = field(default_factory=dict)
    relationships: Mapping[str, Relationship] = field(default_factory=dict)
    """By the function that uses each: `kin`, `dom` or `epi`."""
