"""A trial's model in terms, and the terms that a spline or a differenced series brings with it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import combinations

from stook.analyses.treatment import TREATMENT_TERM
from stook.model.terms import COVARIATES, UNITS, UNITS_TERM, Piece, Term

GENOTYPE = "genotype"
GENOTYPE_TERM = Term.of(GENOTYPE)
GENOTYPE_BY_TREATMENT = GENOTYPE_TERM.cross(TREATMENT_TERM)
REP_TERM = Term.of("rep")


@dataclass(frozen=True)
class Terms:
    """All of the model but `genotype`, which is fixed in some fits and random in others."""

    fixed: tuple[Term, ...] = ()
    random: tuple[Term, ...] = ()
    residual: Term = UNITS_TERM
    surface: tuple[Term, ...] = ()
    """Fixed terms of the field's trend. The means are given for their average over the plots."""
    genetic: tuple[Term, ...] = ()
    """Further random terms of the genotypes alone, such as `kin(genotype)` or their family."""
    grouping: tuple[Term, ...] = ()
    """Fixed terms that only group genotypes, and that fixed genotypes absorb."""

    @property
    def has_correlated_errors(self) -> bool:
        return is_spatial(self.residual)

    @property
    def has_related_genotypes(self) -> bool:
        """Whether the genotypes have a covariance structure, such as a kinship."""
        return any(is_of_genotypes(term) for term in self.genetic)

    def is_genetic(self, name: str) -> bool:
        """Return whether the random term that a fit calls `name` is part of the genetic values."""
        if name in map(str, self.random):
            return False
        return name in map(str, (GENOTYPE_TERM, GENOTYPE_BY_TREATMENT, *self.genetic))

    def with_random(self, *terms: Term) -> "Terms":
        """Return the model with those of these random terms that it lacks."""
        return replace(self, random=distinct([*self.random, *terms]))

    def with_surface(self, *terms: Term) -> "Terms":
        """Return the model with those of these terms of the trend that are not yet fixed terms."""
        fixed = {term.identity for term in self.fixed}
        surface = distinct([*self.surface, *terms])
        return replace(self, surface=tuple(term for term in surface if term.identity not in fixed))

    def without_nugget(self) -> "Terms":
        """Return the model without the random term `units`."""
        return replace(self, random=tuple(term for term in self.random if term != UNITS_TERM))

    def without_spatial(self) -> "Terms":
        """Return the model without its correlations, splines, nugget and fixed surface."""
        random = tuple(term for term in self.without_nugget().random if not is_spatial(term))
        residual = UNITS_TERM if self.has_correlated_errors else self.residual
        return replace(self, random=random, residual=residual, surface=())


def is_spatial(term: Term) -> bool:
    """Return whether a term has a structure over positions."""
    return any(piece.kind.on_positions for piece in term.pieces)


def is_on_numbers(piece: Piece) -> bool:
    """Return whether a piece reads its columns as numbers: as positions, or as a covariate."""
    return piece.kind.on_positions or piece.wrapper in COVARIATES


def is_integrated(term: Term) -> bool:
    """Return whether only the differences of a term's effects are stationary."""
    return any(piece.kind.has_random_level or piece.differences for piece in term.pieces)


def is_of_factors(term: Term) -> bool:
    """Return whether a term is made of plain factors of the data, which `units` is not."""
    return term.is_plain and UNITS not in term.bare_factors


def is_of_genotypes(term: Term) -> bool:
    """Return whether a term is made of the genotypes alone, as `kin(genotype)` is."""
    return len(term.pieces) == 1 and term.pieces[0].columns == (GENOTYPE,)


def distinct(terms: Iterable[Term]) -> tuple[Term, ...]:
    """Return the terms without repeats, whatever the order of their factors."""
    first: dict[frozenset[Piece], Term] = {}
    for term in terms:
        first.setdefault(term.identity, term)
    return tuple(first.values())


def completed(terms: Terms) -> Terms:
    """Return the model with terms for what its structures say nothing about.

    The level of each line of plots under `lv` becomes a random term. The straight lines under a
    spline, and the polynomials that an ARIMA's differences remove, become fixed terms.
    """
    levels = []
    polynomials = []
    for term in (*terms.random, terms.residual):
        for piece in term.pieces:
            groups = Term.of(*(name for name in term.columns if name not in piece.columns))
            if piece.kind.has_random_level and groups.pieces:
                levels.append(groups)
            elif piece.kind.is_surface or piece.differences:
                polynomials += _unpenalised_terms(piece, groups)
    return terms.with_random(*levels).with_surface(*polynomials)


def _unpenalised_terms(piece: Piece, groups: Term) -> list[Term]:
    """Return the level, the straight lines and their products, for each of the `groups`."""
    lines = [Piece("lin", (name,)) for name in piece.columns]
    if piece.differences == 1:
        # First differences remove only the level.
        lines = []
    terms = []
    for size in range(len(lines) + 1):
        terms += [groups.cross(Term(product)) for product in combinations(lines, size)]
    # The term without factors is the intercept, which every model has.
    return [term for term in terms if term.pieces]
