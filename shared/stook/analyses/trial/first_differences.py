"""The Ω of first differences. Their own model has no error of single plots, and understates it."""

from dataclasses import replace

from stook.analyses.trial.candidate import Candidate, best_fit
from stook.analyses.trial.effects import covariance_times
from stook.analyses.trial.fixed_genotypes import functions_of_fixed_genotypes
from stook.analyses.trial.journal import Journal
from stook.analyses.trial.means import MeanFunctions, Means
from stook.analyses.trial.uncertainty import Uncertainty
from stook.model.model import Inference
from stook.model.terms import UNITS_TERM


def with_plot_errors(
    chosen: Candidate, inference: Inference, journal: Journal
) -> Uncertainty | None:
    """Fit first differences again with an independent error on each plot, which they ignore."""
    if UNITS_TERM in chosen.terms.random or not chosen.problem.is_replicated:
        return None
    wider = best_fit(chosen.problem, chosen.terms.with_random(UNITS_TERM))
    journal.fits.append(wider.tried)
    if wider.fitted is None or wider.failure:
        clause = (
            "its Ω may be too small, as no error of single plots could be fitted beside the trend"
        )
        journal.note("warning", "model_failed", clause)
        return None
    return Uncertainty(functions_of_fixed_genotypes(wider), wider.fitted, inference)


def means_under(wider: Uncertainty, functions: MeanFunctions) -> Means:
    """Return the means Ly of one model, with Ω = LVL′ for the covariance V of a wider one."""
    fitted = wider.functions.fitted
    weights = functions.weights()
    products = covariance_times(fitted, lambda name: True, weights)
    for known in fitted.design.known:
        products += weights * known.variances
    omega = products @ weights.T
    return replace(functions.means, omega=0.5 * (omega + omega.T))
