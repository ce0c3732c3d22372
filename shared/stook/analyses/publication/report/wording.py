"""Stages, model terms and models in a breeder's words."""

from collections.abc import Sequence

from stook._errors import InputError
from stook._notes import listing
from stook.model.statement import Statement
from stook.model.terms import AUTO, Piece, Term, parse_term
from stook.report.wording import plural_of

MINUS_2LL = "−2\N{NO-BREAK SPACE}log\N{NO-BREAK SPACE}L"
STAGES = {
    "1": "Stage 1",
    "2": "Stage 2",
    "3": "Stage 3",
    "single": "Single-stage fit",
    "genomic": "Genomic model",
    "gwas": "Association scan, without a marker",
    "trend": "Trend",
    "stability": "Stability",
}
_ROLES = ("genotype", "trial", "site", "year", "zone", "rep", "block", "row", "column", "treatment")
"""The factors whose names are known to be nouns. A user's column may be called anything."""
_NOUNS = {"genotype": "variety", "rep": "replicate", "units": "plot (a nugget)"}
_MOST_TERMS = 100
"""More than any model has: a statement of methods names every term."""
_SHARED_VARIANCES = {
    "one variance": "one variance",
    "one variance for the trials without Ω": "one variance for the trials whose error was unknown",
}
_MEANINGS = {
    "residual": "What the model leaves unexplained",
    "kin(genotype)": "Additive genetic differences, from the relationships",
    "dom(genotype)": "Dominance",
    "epi(genotype)": "Epistasis",
}
_WEIGHTINGS = {
    "full": (
        "with the whole covariance matrix of their errors taken as known "
        "(fully efficient weighting)"
    ),
    "smith": "weighted by the diagonal of the inverse of their covariance matrix (Smith's weights)",
    "avvar": "weighted by the inverse of half the mean variance of a difference",
    "inverse-variance": "weighted by the inverse of their variances",
    "none": "without weights",
}


def stage_name(stage: str) -> str:
    """Return what a stage of `fits` is called. One that is not listed stands for itself."""
    return STAGES.get(stage, stage)


def levels_in_words(factor: str) -> str:
    """Return what the levels of a factor are called, such as "varieties" or "levels of soil"."""
    return plural_of(_noun(factor)) if factor in _ROLES else f"levels of {factor}"


def factors_of(term: str) -> list[str]:
    """Return the factors of a model term, without their covariance structures."""
    try:
        pieces = parse_term(term).pieces
    except InputError:
        # The results also list words that are no term, and these stand for themselves.
        return [term]
    return [piece.columns[0] for piece in pieces]


def is_genetic(term: str) -> bool:
    """Return whether a model term involves the genotypes."""
    return "genotype" in factors_of(term)


def meaning(term: str) -> str:
    """Return what the variance of a term measures."""
    if term in _MEANINGS:
        return _MEANINGS[term]
    others = [factor for factor in factors_of(term) if factor != "genotype"]
    if not others:
        return "Lasting differences between varieties"
    if len(others) == 1:
        levels = levels_in_words(others[0])
        if is_genetic(term):
            return f"Varieties' response to {levels}"
        return f"Differences between {levels}"
    combinations = "–".join(map(_noun, others)) + " combinations"
    if is_genetic(term):
        return f"Varieties' response to particular {combinations}"
    return f"Particular {combinations}"


def weighting_in_words(model: Statement) -> str:
    """Return how a model weighted its means, to follow "the means were analysed"."""
    return _WEIGHTINGS[model.weights or "none"]


def model_in_words(model: Statement) -> str:
    """Return "fixed effects for variety, and random effects for replicate", or the like."""
    phrases = []
    if model.fixed:
        phrases.append(f"fixed effects for {_terms_in_words(model.fixed)}")
    if model.random:
        phrases.append(f"random effects for {_terms_in_words(model.random)}")
    if model.shared_variance is not None:
        phrases.append(f"errors with {_SHARED_VARIANCES[model.shared_variance]}")
    elif model.residual:
        phrases.append(f"errors with the structure {model.structures}")
    return ", and ".join(phrases) or "an intercept alone"


def _noun(factor: str) -> str:
    return _NOUNS.get(factor, factor)


def _terms_in_words(terms: Sequence[Term]) -> str:
    return listing(map(_term_in_words, terms), _MOST_TERMS)


def _term_in_words(term: Term) -> str:
    first, *others = term.pieces
    if others and first == Piece(None, ("rep",)):
        return f"{_term_in_words(Term(tuple(others)))} within replicate"
    return " × ".join(map(_piece_in_words, term.pieces))


def _piece_in_words(piece: Piece) -> str:
    noun = _noun(piece.columns[0])
    if piece.wrapper is None:
        return noun
    if piece.kind.words is None:
        return str(piece)
    if not piece.kind.has_factors:
        return f"{noun} ({piece.kind.words})"
    order = "auto" if piece.orders[0] == AUTO else piece.orders[0]
    return f"{noun} ({piece.kind.words}, order {order})"
