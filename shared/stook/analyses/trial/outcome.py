"""From a trial's plots to its means, Ω and diagnostics."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from stook._errors import FitError
from stook._notes import listing
from stook.analyses.trial.candidate import Candidate
from stook.analyses.trial.choice import choose_model
from stook.analyses.trial.error_df import ErrorDf, error_degrees_of_freedom
from stook.analyses.trial.field import Field
from stook.analyses.trial.first_differences import means_under, with_plot_errors
from stook.analyses.trial.fixed_genotypes import functions_of_fixed_genotypes
from stook.analyses.trial.given import arithmetic_means, given_means, holds_means
from stook.analyses.trial.heritability import Heritability, heritability
from stook.analyses.trial.journal import Journal
from stook.analyses.trial.means import Means
from stook.analyses.trial.neighbours import NEIGHBOUR_METHODS, adjust_by_neighbours
from stook.analyses.trial.plots import Sample, Trial
from stook.analyses.trial.residuals import (
    OutlierTest,
    Residuals,
    outlier_test,
    residuals_of,
)
from stook.analyses.trial.setting import Setting, setting_of
from stook.analyses.trial.uncertainty import Uncertainty
from stook.model.terms import UNITS_TERM
from stook.reml.estimates import Estimate, estimates
from stook.reml.fitted import Fitted
from stook.reml.intervals import affords_own_df

_FEW_DEGREES = 4.5
"""An Ω that rests on about four degrees of freedom, or fewer, is said to be uncertain."""
_MOST_GENOTYPES_NAMED = 30


class MeansKind(StrEnum):
    """How a trial's means were made: the values of the column `analysis` in `trials.csv`."""

    FIXED = "fixed"
    """By a fit with fixed genotypes."""
    DEREGRESSED = "deregressed"
    """The same, at the variances of a fit with random genotypes."""
    VALUES = "values"
    """Without any estimate of their error."""
    GIVEN = "given"
    """The data were means with standard errors."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """One analysis of some of a trial's plots."""

    sample: Sample
    kind: MeansKind
    means: Means
    """Of the estimable entries, without fillers."""
    chosen: Candidate | None = None
    parameters: tuple[Estimate, ...] = ()
    residuals: Residuals | None = None
    outlier_test: OutlierTest | None = None
    error_df: ErrorDf = field(default_factory=ErrorDf)
    heritability: Heritability = field(default_factory=Heritability)
    neighbour_method: str | None = None
    """The one that made the means, if one did."""
    mean_df: Mapping[str, float] = field(default_factory=dict)
    """The degrees of freedom of each genotype's own mean, if the trial wants them."""

    @property
    def has_outliers(self) -> bool:
        return self.outlier_test is not None and bool(self.outlier_test.is_outlier.any())


def outcome_of(trial: Trial, sample: Sample, journal: Journal) -> Outcome:
    """Analyse the plots, or raise a `FitError` that says why they cannot be."""
    if holds_means(sample):
        means = given_means(trial, sample, journal)
        return Outcome(sample, MeansKind.GIVEN, means.only(sample.tested))
    if "se" in sample.frame:
        clause = "its se column is not used, as it has counts or no positive se"
        journal.note("info", "se_not_used", clause)

    setting = setting_of(trial, sample, journal)
    # Without replication, there is a model only if the plan gives one and genotypes are random.
    asks_for_model = not setting.options.plain or setting.options.select != "none"
    if not sample.is_replicated and not (asks_for_model and setting.problem.deregress):
        return _values_without_error(sample, None, journal)

    outcome = _modelled(trial, setting, sample, journal)
    if not len(outcome.means.estimate):
        clause = "its fixed terms leave no mean estimable, so its design alone is fitted"
        journal.note("warning", "aliased_term", clause)
        outcome = _modelled(trial, setting.design_only(), sample, journal)
    if len(outcome.means.estimate) < np.count_nonzero(sample.tested):
        missing = np.setdiff1d(np.flatnonzero(sample.tested), outcome.means.entries)
        names = listing(sample.entry_names(missing), _MOST_GENOTYPES_NAMED)
        clause = f"its fixed terms leave the means of {names} not estimable"
        journal.note("warning", "not_estimable", clause)
    return outcome


def _values_without_error(sample: Sample, chosen: Candidate | None, journal: Journal) -> Outcome:
    """Return the values as they are, or less the trend of a model whose errors hold genotypes."""
    if chosen is None or chosen.fitted is None or chosen.failure:
        outcome = Outcome(sample, MeansKind.VALUES, arithmetic_means(sample), chosen)
        values = "values"
    else:
        residuals = residuals_of(chosen)
        means = arithmetic_means(sample, residuals.trend)
        parameters = tuple(estimates(chosen.fitted))
        outcome = Outcome(sample, MeansKind.VALUES, means, chosen, parameters, residuals)
        values = "values, less the fitted trend,"
    why = "its replicates are identical" if sample.is_replicated else "no genotype is replicated"
    clause = f"{why}, so its {values} go forward without an estimate of their error"
    journal.note("warning", "no_error_estimate", clause)
    return replace(outcome, means=outcome.means.only(sample.tested))


def _modelled(trial: Trial, setting: Setting, sample: Sample, journal: Journal) -> Outcome:
    """Choose a model, and return all that it can say."""
    chosen = choose_model(setting, sample.field, journal)
    problem = chosen.problem
    if not problem.separates_genotypes_from_errors(chosen.terms):
        return _values_without_error(sample, chosen, journal)
    if chosen.fitted is None:
        if chosen.error_is_zero or not sample.is_replicated:
            return _values_without_error(sample, chosen, journal)
        raise FitError(str(chosen.failure), "NOT_FITTED")

    functions = functions_of_fixed_genotypes(chosen)
    fixed = functions.fitted
    means = functions.means.only(sample.tested)
    parameters = (*estimates(chosen.fitted), *problem.weighting_parameters)
    if chosen.error_is_zero:
        clause = f"{chosen.failure}, so its means go forward without an estimate of their error"
        journal.note("warning", "no_error_estimate", clause)
        return Outcome(sample, MeansKind.VALUES, replace(means, omega=None), chosen, parameters)

    _note_doubts(chosen, journal)
    _note_aliased_terms(fixed, journal)
    uncertainty = Uncertainty(functions, chosen.fitted, trial.inference)
    other_means = None
    if _is_first_difference(setting, chosen):
        wider = with_plot_errors(chosen, trial.inference, journal)
        if wider is not None:
            uncertainty = wider
            other_means = means_under(wider, functions)

    error_df = error_degrees_of_freedom(uncertainty, sample)
    if error_df.overall < _FEW_DEGREES:
        clause = f"its Ω is uncertain, as it rests on {error_df.overall:.1f} degrees of freedom"
        journal.note("info", "few_degrees", clause)

    neighbour_method = None
    if setting.options.trend in NEIGHBOUR_METHODS and sample.field is not None:
        adjusted = _neighbour_means(setting, chosen, fixed, sample.field, journal)
        if adjusted is not None:
            neighbour_method = setting.options.trend
            other_means, coefficients = adjusted
            parameters += coefficients

    if other_means is not None:
        means = other_means.only(sample.tested)
    at_estimates = means
    if trial.inference == "kenward-roger":
        if other_means is None:
            means = uncertainty.means().only(sample.tested)
        else:
            clause = f"Kenward–Roger does not adjust the Ω of the {setting.options.trend} method"
            journal.note("info", "omega_not_adjusted", clause)
    return Outcome(
        sample,
        MeansKind.DEREGRESSED if problem.deregress else MeansKind.FIXED,
        means,
        chosen,
        parameters,
        residuals=residuals_of(chosen),
        outlier_test=outlier_test(fixed),
        error_df=error_df,
        heritability=heritability(chosen, fixed, at_estimates, sample.tested, journal),
        neighbour_method=neighbour_method,
        mean_df=_mean_df(uncertainty, sample) if trial.wants_mean_df else {},
    )


def _mean_df(uncertainty: Uncertainty, sample: Sample) -> dict[str, float]:
    if not affords_own_df(len(sample.y), len(sample.tested), uncertainty.inference):
        return {}
    by_code = uncertainty.genotype_df(sample.entries)
    return {sample.genotype.labels[code]: df for code, df in by_code.items()}


def _is_first_difference(setting: Setting, chosen: Candidate) -> bool:
    return setting.options.trend == "first-difference" and chosen.terms.has_correlated_errors


def _neighbour_means(
    setting: Setting, chosen: Candidate, spatial: Fitted, field: Field, journal: Journal
) -> tuple[Means, tuple[Estimate, ...]] | None:
    """Return the means of the plan's neighbour method and its coefficients, or None if it fails."""
    method = setting.options.trend
    terms = replace(setting.terms.without_spatial(), residual=UNITS_TERM)
    try:
        non_spatial = chosen.problem.fit(terms, {}, random_genotypes=False)
        adjustment = adjust_by_neighbours(method, non_spatial, terms, field, chosen.problem.entries)
        return adjustment.means(spatial), adjustment.coefficients
    except FitError as error:
        clause = (
            f"the {method} method failed, so the means are its spatial model's: {error.message}"
        )
        journal.note("warning", "trend_not_used", clause)
        return None


def _note_doubts(chosen: Candidate, journal: Journal) -> None:
    if chosen.failure:
        clause = f"its fit did not converge, as {chosen.failure}. Its means and Ω are doubtful"
        journal.note("warning", "not_converged", clause)
    elif not chosen.problem.is_replicated:
        source = "kinship" if chosen.terms.has_related_genotypes else "correlation of its plots"
        clause = f"no genotype is replicated, so its error is known only from the {source}"
        journal.note("warning", "not_replicated", clause)


def _note_aliased_terms(fitted: Fitted, journal: Journal) -> None:
    keys = fitted.design.parameters.keys
    absorbed = [keys[index].term for index in np.flatnonzero(fitted.optimum.inert)]
    for name in dict.fromkeys(absorbed):
        clause = f"the fixed terms absorb {name}, so its variance is shown as zero"
        journal.note("info", "aliased_term", clause)
    fixed = fitted.design.fixed
    for term in fixed.terms[1:]:
        is_aliased = fixed.position[term.first : term.first + term.width] < 0
        if is_aliased.all():
            clause = f"the fixed term {term.term} adds nothing to the other fixed terms"
            journal.note("info", "aliased_term", clause)
