"""The part of the methods statement that is about single trials."""

from collections import Counter
from collections.abc import Iterator

from stook._notes import listing
from stook.analyses.plan import description
from stook.analyses.publication.report.wording import model_in_words
from stook.analyses.subject_results import SubjectResults
from stook.analyses.trial.tables import PLOTS, TRIALS
from stook.report.rows import Rows
from stook.report.wording import counted

_SELECTIONS = {
    "aic": "row and column effects and autoregressive errors",
    "aic-wide": (
        "row and column effects, and autoregressive, distance-based and linear-variance errors"
    ),
}
_TRENDS = {
    "spline": "tensor-product P-splines",
    "polynomial": "a polynomial surface",
    "smooth": "smoothing with second differences",
    "first-difference": "first differences",
}
"""Any other trend is a neighbour method, and is named after its author."""
_VARIANCE_FUNCTIONS = {"power": "a power", "exponential": "an exponential"}
_FAMILIES = {"poisson": "Poisson", "binomial": "binomial"}
_UNUSUAL_ANALYSES = {
    "deregressed": "varieties were first fitted as random, and their means then de-regressed",
    "values": (
        "the size of the error was unknown, so the values were carried forward without a covariance"
    ),
    "given": "the means and their standard errors were taken as given",
}
"""By the column `analysis` of the trials."""
_LEFT_OUT = {
    "missing": "had no value",
    "excluded": "{were} marked to be excluded",
    "covariate": "lacked a covariate",
    "outlier": "{were} removed as outlying",
}


def stage1_sentences(results: SubjectResults) -> Iterator[str]:
    """Yield how the trials were analysed, and what was left out."""
    trials = results.used_trials
    formula = description(results.plan, results.trait).formula
    if formula is not None:
        yield f"On each plot, {results.trait} was calculated as {formula}."
    if trials.having("model"):
        yield from _model_sentences(results)
        yield from _option_sentences(results)
    analyses = Counter(trials.texts("analysis"))
    for analysis, words in _UNUSUAL_ANALYSES.items():
        if analyses[analysis]:
            yield f"{_in_trials(analyses[analysis], len(trials))} {words}."
    overridden = [trial for trial in trials.levels("trial") if trial in results.plan.stage1.trials]
    if overridden:
        noun = "trial" if len(overridden) == 1 else "trials"
        yield f"These settings were changed for {noun} {listing(overridden)}."
    unconverged = trials.where(converged=False)
    if unconverged:
        yield f"{_in_trials(len(unconverged), len(trials))} the fit did not converge."
    yield from _excluded_trials(results)
    yield from _left_out_plots(results[PLOTS])


def _model_sentences(results: SubjectResults) -> Iterator[str]:
    trials = results.used_trials
    if len(trials) > 1:
        yield "In the first stage each trial was analysed on its own."
    model_text, count = Counter(trials.having("model").texts("model")).most_common(1)[0]
    model = results.models[model_text]
    which = "The model"
    if count < len(trials):
        which = f"The commonest model ({count} of {len(trials)} trials)"
    if model.neighbour_method:
        # A neighbour method gives the means, and a mixed model only their covariance.
        which += ", which gave the covariance of the means,"
    yield f"{which} had {model_in_words(model)}."


def _option_sentences(results: SubjectResults) -> Iterator[str]:
    options = results.plan.stage1
    if options.select != "none":
        candidates = _SELECTIONS[options.select]
        yield f"Each model was chosen by AIC, from the design with and without {candidates}."
    if options.trend != "none":
        method = _TRENDS.get(options.trend, f"the neighbour method of {options.trend.capitalize()}")
        yield f"Trend in the field was fitted by {method}."
    if options.variance in _VARIANCE_FUNCTIONS:
        kind = _VARIANCE_FUNCTIONS[options.variance]
        yield f"The error variance was {kind} function of the mean."
    if options.family != "gaussian":
        yield (
            f"The model was a generalised linear mixed model for {_FAMILIES[options.family]} data, "
            f"with a {results.scale} link."
        )
    power = results.used_trials.first("box_cox_lambda")
    if options.transform != "none":
        given = "" if power is None else f", with λ = {power:g}"
        yield f"The values were transformed to the {results.scale} scale{given}."
    elif power is not None:
        yield (
            "All trials were given the same Box–Cox transformation, "
            f"with λ = {power:.2f} by maximum likelihood."
        )
    if results.scale:
        yield "Means that were transformed back are called medians."


def _excluded_trials(results: SubjectResults) -> Iterator[str]:
    limit = results.plan.stage1.max_cv
    if limit is not None:
        yield f"A trial was accepted only with a coefficient of variation of at most {limit:g}%."
    options = results.plan.stage1
    if options.min_mean is not None:
        under = ", under some treatment," if results.treatments else ""
        yield f"A trial was accepted only if its mean{under} was at least {options.min_mean:g}."
    if options.min_range is not None:
        yield f"A trial was accepted only if its means spanned at least {options.min_range:g}."
    excluded = results[TRIALS].where(status="excluded").levels("trial")
    if excluded:
        total = counted(len(results[TRIALS]), "trial")
        yield f"Of {total}, {len(excluded)} {_were(len(excluded))} excluded: {listing(excluded)}."
    for trial in excluded:
        reason = options.for_trial(trial).exclude
        if reason is not None:
            yield f"Trial {trial} was rejected: {reason.rstrip('.')}."


def _left_out_plots(plots: Rows) -> Iterator[str]:
    parts = []
    for reason, words in _LEFT_OUT.items():
        count = int(plots.equals("left_out", reason).sum())
        if count:
            parts.append(f"{count:,} {words.format(were=_were(count))}")
    kept = len(plots.where(outlier=True, left_out=None))
    if kept:
        parts.append(f"{kept:,} {_were(kept)} flagged as outlying, but kept")
    if parts:
        yield f"Of {counted(len(plots), 'plot')}, {listing(parts)}."


def _in_trials(count: int, total: int) -> str:
    if total == 1:
        return "In this trial"
    if count == total:
        return "In every trial"
    return f"In {counted(count, 'trial')}"


def _were(count: int) -> str:
    return "was" if count == 1 else "were"
