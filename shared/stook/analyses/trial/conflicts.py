"""The combinations of stage 1's options that have no meaning."""

from collections.abc import Iterator

from stook.analyses.trial.neighbours import NEIGHBOUR_METHODS
from stook.analyses.trial.options import PlannedTerms, TrialOptions, planned_terms
from stook.analyses.trial.setting import asks_for_random_genotypes
from stook.analyses.trial.terms import GENOTYPE_TERM, is_of_factors, is_of_genotypes
from stook.analyses.trial.variance_function import VARIANCE_FUNCTIONS
from stook.model.structures.arima import MOST_DIFFERENCES
from stook.model.terms import COVARIATES, UNITS, Piece


def conflicts(options: TrialOptions) -> Iterator[str]:
    """Yield a sentence for each, saying what to change."""
    planned = planned_terms(options)
    yield from _over_the_residual(options)
    yield from _over_the_distribution(options, planned)
    yield from _misplaced_terms(planned)
    yield from _over_the_genotypes(options, planned)


def _over_the_residual(options: TrialOptions) -> Iterator[str]:
    if options.residual and options.select != "none":
        yield (
            "select chooses the residual, so give one or the other "
            '(select = "none" turns it off for one trial).'
        )
    if options.trend == "first-difference" and (options.residual or options.select != "none"):
        yield (
            'trend = "first-difference" is itself the residual, '
            "so it goes with neither residual nor select."
        )


def _over_the_distribution(options: TrialOptions, planned: PlannedTerms) -> Iterator[str]:
    total = planned.total
    if (options.family == "binomial") != (total is not None):
        yield 'family = "binomial" and total, the column of the totals, go together.'
    if total is not None and not (is_of_factors(total) and len(total.pieces) == 1):
        yield f"total must be the name of a column, not {total}."
    if options.variance in VARIANCE_FUNCTIONS and asks_for_random_genotypes(options, planned):
        yield (
            f'variance = "{options.variance}" needs fixed genotypes, '
            "as its weights are made of their means."
        )
    if options.transform != "none" and options.variance == "box-cox":
        yield 'variance = "box-cox" chooses the transformation, so leave out transform.'
    if options.family == "gaussian":
        return
    family = f'family = "{options.family}"'
    if options.transform != "none":
        yield f"{family} has its own scale, so leave out transform."
    if options.variance != "constant":
        yield f"{family} sets the variance, so leave out variance."
    if options.trend in NEIGHBOUR_METHODS:
        yield (
            f'trend = "{options.trend}" adjusts measurements; '
            f'with {family} use "spline" or a residual.'
        )
    if options.max_cv is not None:
        yield f"max_cv does not apply to {family}, which has no CV."


def _misplaced_terms(planned: PlannedTerms) -> Iterator[str]:
    for term in planned.fixed:
        if not all(_can_be_fixed(piece) for piece in term.pieces):
            yield f"{term} cannot be a fixed term: use factors, lin(x) and poly(x, k)."
    for term in planned.random_and_residual:
        if any(piece.wrapper in COVARIATES for piece in term.pieces):
            yield f"{term} can only be a fixed term."
        if any(piece.differences > MOST_DIFFERENCES for piece in term.pieces):
            yield f"{term} is past the limit of {MOST_DIFFERENCES} differences."


def _can_be_fixed(piece: Piece) -> bool:
    return (piece.is_bare or piece.wrapper in COVARIATES) and UNITS not in piece.columns


def _over_the_genotypes(options: TrialOptions, planned: PlannedTerms) -> Iterator[str]:
    among_fixed_terms = GENOTYPE_TERM in planned.fixed
    if among_fixed_terms or options.genotypes == "fixed":
        for term in filter(is_of_genotypes, planned.random or ()):
            yield f"the random term {term} needs random genotypes, but the plan makes them fixed."
    if among_fixed_terms and options.genotypes == "deregressed":
        yield 'genotypes = "deregressed" fits them as random first, so leave genotype out of fixed.'
