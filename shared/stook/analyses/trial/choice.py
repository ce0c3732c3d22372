"""Finding a trial's model: the one asked for, improved as asked, or else a simpler one."""

from dataclasses import replace

from stook.analyses.trial.candidate import Candidate, best_fit
from stook.analyses.trial.field import Field
from stook.analyses.trial.glmm import with_counts
from stook.analyses.trial.identifiable import identifiable
from stook.analyses.trial.journal import Journal
from stook.analyses.trial.neighbours import NEIGHBOUR_METHODS
from stook.analyses.trial.selection import select_by_aic
from stook.analyses.trial.setting import Setting
from stook.analyses.trial.terms import Terms
from stook.analyses.trial.trends import with_arima, with_polynomial
from stook.analyses.trial.variance_function import with_variance_function
from stook.model.terms import UNITS_TERM, Term


def choose_model(setting: Setting, field: Field | None, journal: Journal) -> Candidate:
    """Return the model whose results are used. It has failed only if every simpler one has too."""
    options = setting.options
    first = _first_that_fits(setting, journal)
    if options.variance_functions and not first.error_is_zero:
        first = _under_variance_function(first, setting, journal)

    best = first
    if field is not None:
        if options.trend == "polynomial":
            best = with_polynomial(best, field, journal)
        if options.trend == "arima":
            best = with_arima(best, field, journal)
        if options.select != "none":
            best = select_by_aic(best, field, journal, wide=options.select == "aic-wide")
        elif options.trend in NEIGHBOUR_METHODS and options.residual is None:
            best = _model_for_omega(best, field, journal)
    if best is not first and best.problem.weighting:
        best = _with_own_weights(best, setting, journal)

    # If only the correlation tells errors from genotypes, it has to be there.
    rests_on_correlation = (
        not setting.problem.is_replicated
        and best.terms.has_correlated_errors
        and not best.terms.has_related_genotypes
    )
    if rests_on_correlation and options.select == "none":
        independent = best_fit(best.problem, replace(best.terms, residual=UNITS_TERM))
        journal.fits.append(independent.tried)
        if not best.improves_on(independent):
            return independent
    return best


def _first_that_fits(setting: Setting, journal: Journal) -> Candidate:
    """Fit the model asked for; failing that, its non-spatial part; failing that, the design's."""
    failed: list[Candidate] = []
    terms: Terms | None = setting.terms
    while terms is not None:
        candidate = best_fit(setting.problem, terms)
        if setting.counts is not None:
            candidate = with_counts(candidate, setting.counts)
        journal.fits.append(candidate.tried)
        if not candidate.failure:
            break
        failed.append(candidate)
        terms = _simpler_untried(setting, failed)
    else:
        # All have failed. One that has estimates can still give means.
        with_estimates = [other for other in failed if other.fitted is not None]
        candidate = (with_estimates or failed)[-1]

    if failed and candidate is not failed[0]:
        clause = f"a simpler model is fitted, since the one asked for failed: {failed[0].failure}"
        journal.note("warning", "model_failed", clause)
    return candidate


def _simpler_untried(setting: Setting, failed: list[Candidate]) -> Terms | None:
    tried = [candidate.terms for candidate in failed]
    non_spatial = identifiable(tried[-1].without_spatial(), setting.problem.frame)
    for terms in (non_spatial, setting.design_only().terms):
        if terms not in tried:
            return terms
    return None


def _under_variance_function(constant: Candidate, setting: Setting, journal: Journal) -> Candidate:
    """Return the model under the plan's variance function, or as it is if that fails.

    Under `auto`, it is that of the least AIC.
    """
    weighted = []
    if constant.failure is None:
        functions = setting.options.variance_functions
        weighted = [with_variance_function(constant, function) for function in functions]
        journal.fits += [candidate.tried for candidate in weighted]

    best = min(weighted, key=lambda candidate: candidate.aic, default=constant)
    if setting.options.variance == "auto":
        return best if best.improves_on(constant) else constant
    if best.failure is None:
        return best
    clause = (
        f"its variance is taken as constant, since the variance function failed: {best.failure}"
    )
    journal.note("warning", "variance_not_used", clause)
    return constant


def _with_own_weights(best: Candidate, setting: Setting, journal: Journal) -> Candidate:
    """Estimate the weights again, for a model that was chosen under those of the first model."""
    if setting.counts is not None:
        reweighted = with_counts(best, setting.counts)
    else:
        reweighted = with_variance_function(best, best.problem.weighting["variance"])
    journal.fits.append(reweighted.tried)
    if not reweighted.failure:
        return reweighted
    clause = f"its weights are those of its first model, as {reweighted.failure}"
    journal.note("warning", "weights_held", clause)
    return best


def _model_for_omega(non_spatial: Candidate, field: Field, journal: Journal) -> Candidate:
    """Return the model that gives a neighbour method its Ω: AR1×AR1 with a nugget, or less."""
    residual = field.term(*(Term.wrapped("ar1", axis) for axis in field.positions))
    correlated = replace(non_spatial.terms, residual=residual)
    for terms in (correlated.with_random(UNITS_TERM), correlated):
        candidate = best_fit(non_spatial.problem, terms)
        journal.fits.append(candidate.tried)
        if not candidate.failure:
            return candidate
    clause = "its Ω takes the errors as independent, since no spatial model could be fitted"
    journal.note("warning", "model_failed", clause)
    return non_spatial
