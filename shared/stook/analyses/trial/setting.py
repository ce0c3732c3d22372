"""The plan's options as they apply to one trial."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from stook._notes import listing
from stook.analyses.trial.adapt import trial_terms
from stook.analyses.trial.design import randomisation_terms
from stook.analyses.trial.glmm import Counts
from stook.analyses.trial.journal import Journal
from stook.analyses.trial.neighbours import NEIGHBOUR_METHODS
from stook.analyses.trial.options import PlannedTerms, TrialOptions
from stook.analyses.trial.plots import Sample, Trial
from stook.analyses.trial.problem import Problem
from stook.analyses.trial.terms import GENOTYPE_TERM, Terms, is_of_genotypes
from stook.model.structures.relationship import Relationship
from stook.model.terms import UNITS_TERM


@dataclass(frozen=True, eq=False)
class Setting:
    """The data to fit, the first model to try, and the options that the trial can follow."""

    problem: Problem
    terms: Terms
    options: TrialOptions
    counts: Counts | None

    def design_only(self) -> "Setting":
        """Return the setting with no terms but those of the randomisation."""
        terms = Terms(random=tuple(randomisation_terms(self.problem.frame)))
        options = self.options.model_copy(update={"trend": "none", "residual": None})
        return replace(self, terms=terms, options=options)


def setting_of(trial: Trial, sample: Sample, journal: Journal) -> Setting:
    """Return what is to be fitted, with a note for each option that cannot apply."""
    options = trial.options
    if _is_mostly_unreplicated(sample):
        options = _without_methods_that_need_replication(options, journal)
    terms, may_be_spatial = trial_terms(sample, trial.planned, options, journal)
    if not may_be_spatial:
        options = options.model_copy(update={"trend": "none", "select": "none"})
    if not sample.is_replicated and UNITS_TERM in terms.random:
        journal.term_dropped(UNITS_TERM, "no genotype is replicated")
        terms = terms.without_nugget()

    deregress = _deregresses(sample, terms, trial.planned, options)
    if not deregress:
        for term in (*terms.grouping, *terms.genetic):
            clause = f"the term {term} only groups genotypes, and their means include it"
            journal.note("info", "aliased_term", clause)
    relationships = {
        name: _over_genotypes(name, relationship, sample, journal)
        for name, relationship in trial.relationships.items()
    }
    problem = Problem(
        sample.frame, sample.y, sample.entries, sample.is_replicated, deregress, relationships
    )
    if sample.counts is None:
        return Setting(problem, terms, options, None)
    counts = _with_finite_means(sample.counts, sample, journal)
    return Setting(counts.working_problem(problem, counts.empirical_link), terms, options, counts)


def asks_for_random_genotypes(options: TrialOptions, planned: PlannedTerms) -> bool:
    """Return whether the plan has the variances estimated with random genotypes."""
    if options.genotypes == "deregressed":
        return True
    return any(is_of_genotypes(term) for term in planned.random or ())


def _is_mostly_unreplicated(sample: Sample) -> bool:
    """Return whether at least half of the tested genotypes have one plot."""
    replication = sample.replication[sample.tested]
    return 2 * int(np.count_nonzero(replication == 1)) >= len(replication)


def _without_methods_that_need_replication(options: TrialOptions, journal: Journal) -> TrialOptions:
    if options.trend in NEIGHBOUR_METHODS:
        clause = f"the {options.trend} method is not used, as it needs replicated genotypes"
        journal.note("warning", "trend_not_used", clause)
        options = options.model_copy(update={"trend": "none"})
    if options.variance_functions:
        clause = "its variance is taken as constant, as too few genotypes are replicated"
        journal.note("warning", "variance_not_used", clause)
        options = options.model_copy(update={"variance": "constant"})
    return options


def _deregresses(
    sample: Sample, terms: Terms, planned: PlannedTerms, options: TrialOptions
) -> bool:
    """Return whether the variances are to be estimated with random genotypes.

    Under `auto` they are where fixed genotypes would leave few plots to estimate them from.
    """
    if asks_for_random_genotypes(options, planned):
        return True
    if options.genotypes != "auto" or GENOTYPE_TERM in planned.fixed:
        return False
    if not sample.is_replicated:
        return True
    chooses_errors = options.select != "none" or options.trend == "arima"
    has_several_parameters = bool(terms.random) or terms.residual != UNITS_TERM or chooses_errors
    return has_several_parameters and _is_mostly_unreplicated(sample)


def _over_genotypes(
    name: str, relationship: Relationship, sample: Sample, journal: Journal
) -> Relationship:
    """Return a matrix over the trial's genotypes, with those that it lacks as unrelated to any."""
    row_of = {label: row for row, label in enumerate(relationship.labels)}
    known = [label for label in sample.genotype.labels if label in row_of]
    absent = [label for label in sample.genotype.labels if label not in row_of]
    if absent:
        clause = (
            f"{name}(genotype) takes the genotypes that it lacks as unrelated: {listing(absent)}"
        )
        journal.note("info", "no_relationship", clause)
    rows = np.array([row_of[label] for label in known], np.intp)
    among_known = relationship.matrix[np.ix_(rows, rows)]
    among_absent = np.eye(len(absent)) * relationship.matrix.diagonal().mean()
    return Relationship((*known, *absent), block_diag(among_known, among_absent))


def _with_finite_means(counts: Counts, sample: Sample, journal: Journal) -> Counts:
    entry = sample.entries.of_plot
    adjusted, is_adjusted = counts.with_finite_means(entry)
    if is_adjusted.any():
        names = listing(sample.entry_names(np.unique(entry[is_adjusted])))
        clause = f"half a case is added to or taken from {names}, for a finite mean"
        journal.note("info", "extreme_counts", clause)
    return adjusted
