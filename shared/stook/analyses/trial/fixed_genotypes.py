"""From the model that was chosen to its means, which always have fixed genotypes."""

from dataclasses import replace

from stook.analyses.trial.candidate import Candidate
from stook.analyses.trial.means import MeanFunctions, mean_functions
from stook.analyses.trial.residuals import fixed_trend


def functions_of_fixed_genotypes(chosen: Candidate) -> MeanFunctions:
    """Return the means of the chosen model with fixed genotypes, at its estimated variances."""
    assert chosen.fitted is not None
    problem = chosen.problem
    terms = chosen.terms
    if not problem.deregress:
        return mean_functions(chosen.fitted, terms, problem.entries)
    if not problem.is_replicated:
        # A fixed genotype for each plot would absorb the fixed trend, so that of the random fit
        # is taken as known.
        problem = replace(problem, y=problem.y - fixed_trend(chosen))
        terms = replace(terms, fixed=(), surface=())
    fixed = problem.fit(terms, chosen.fitted.values, random_genotypes=False, hold=True)
    return mean_functions(fixed, terms, problem.entries)
