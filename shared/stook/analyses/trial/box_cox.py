"""One Box–Cox power λ for a series, by maximum likelihood.

Each trial gives its −2LL, Jacobian included, on a grid of λ. That takes each trial's error
variance as free, and so ignores the best evidence: how the variances follow the trials' means. A
further term charges for their differing. The sum is interpolated.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, digamma, polygamma

from stook._arrays import Floats, Ints
from stook._errors import FitError
from stook.analyses.trial.candidate import fit_from
from stook.analyses.trial.effects import error_variances
from stook.analyses.trial.given import holds_means
from stook.analyses.trial.journal import Journal
from stook.analyses.trial.left_out import plots_to_fit, reasons_left_out
from stook.analyses.trial.plots import Trial, sample_of
from stook.analyses.trial.scale import Scale
from stook.analyses.trial.setting import setting_of
from stook.model.model import Key
from stook.reml.fitted import Fitted
from stook.reml.likelihood import LOG_2PI

POWERS = np.linspace(-3, 5, 33)
_UNTRANSFORMED = int(np.searchsorted(POWERS, 1.0))
"""The index of λ = 1."""
_SPREADS = 400
"""How many values of τ are tried."""


@dataclass(frozen=True)
class Power:
    """The best λ, and the likelihood-ratio test of λ = 1."""

    value: float
    minus2ll: float
    likelihood_ratio: float
    p: float
    at_edge: bool
    """Whether the likelihood was still rising where the search ends."""


@dataclass(frozen=True)
class Profile:
    """A trial's fits at each of `POWERS`, NaN where it has none."""

    minus2ll: Floats
    log_variance: Floats
    """Of the errors of (y^λ − 1)/λ, which is one scale for all trials."""
    df: int
    """Those of the errors."""


def profile(trial: Trial) -> Profile | None:
    """Return the fits of the trial's first model.

    The values must be positive. A trial that says nothing of λ gives None.
    """
    journal = Journal(trial.label, np.arange(trial.frame.size))
    try:
        journal.plots = plots_to_fit(reasons_left_out(trial, journal))
        sample = sample_of(trial, journal.plots, journal)
    except FitError:
        return None
    if holds_means(sample) or not sample.is_replicated:
        return None
    setting = setting_of(trial, sample, journal)
    # With the trial's own geometric mean as the centre, the Jacobian is 1.
    centre = float(np.exp(np.log(sample.observed).mean()))

    minus2ll = np.full(len(POWERS), np.nan)
    log_variance = np.full(len(POWERS), np.nan)
    df = 0
    upwards = range(_UNTRANSFORMED, len(POWERS))
    downwards = range(_UNTRANSFORMED, -1, -1)
    for indices in (upwards, downwards):
        # Each fit starts from the one beside it.
        start: dict[Key, float] = {}
        for index in indices:
            y = Scale("box-cox", float(POWERS[index]), centre).transformed(sample.observed)
            candidate = fit_from(replace(setting.problem, y=y), setting.terms, start)
            if candidate.fitted is not None and not candidate.failure:
                minus2ll[index] = _unrestricted_minus2ll(candidate.fitted)
                log_variance[index] = np.log(error_variances(candidate.fitted).mean())
                df = candidate.fitted.residual_df
                start = candidate.fitted.values
    if np.isnan(minus2ll[_UNTRANSFORMED]):
        return None
    return Profile(minus2ll, log_variance + 2 * (POWERS - 1) * np.log(centre), df)


def series_profile(profiles: Sequence[Profile]) -> Floats:
    """Return the series' −2LL at each of `POWERS`."""
    df = np.array([one.df for one in profiles], float)
    by_power = np.transpose([one.log_variance for one in profiles])
    between_trials = [_cost_of_differing(log_variances, df) for log_variances in by_power]
    return np.sum([one.minus2ll for one in profiles], axis=0) + between_trials


def _cost_of_differing(log_variances: Floats, df: Floats) -> float:
    """Return what −2LL gains if the trials' log variances are normal about one mean, and not free.

    Their variance τ² is estimated. At zero the trials share one error variance; where they differ
    whatever λ is, they say less of it.
    """
    if np.isnan(log_variances).any():
        return np.nan
    # The mean and the variance of the log of a mean square over its expectation.
    unbiased = log_variances - (digamma(df / 2) - np.log(df / 2))
    sampling = polygamma(1, df / 2)

    spreads = np.linspace(0, np.ptp(unbiased), _SPREADS)
    weights = 1 / (sampling + spreads[:, None] ** 2)
    centres = (weights @ unbiased) / weights.sum(axis=1)
    squares = weights * (unbiased - centres[:, None]) ** 2
    return float((squares - np.log(weights * sampling)).sum(axis=1).min())


def _unrestricted_minus2ll(fitted: Fitted) -> float:
    """Return log|V| + r′V⁻¹r + n·log 2π, at REML's variance ratios and the best scale for them.

    That is exact with a single variance. With blocks beside fixed genotypes, ML's own ratios are
    badly biased.
    """
    size = len(fitted.design.y)
    rank = fitted.design.fixed.rank
    sum_of_squares = float(fitted.design.y @ fitted.state.py)
    # REML's −2LL is log|V| + log|X′V⁻¹X| + r′V⁻¹r + (n − rank X)·log 2π.
    both_determinants = fitted.minus2ll - sum_of_squares - (size - rank) * LOG_2PI
    fixed_covariance = fitted.state.solve(np.eye(fitted.likelihood.width, rank))[:rank]
    log_determinant = both_determinants + np.linalg.slogdet(fixed_covariance)[1]
    return float(log_determinant + size * (np.log(sum_of_squares / size) + 1 + LOG_2PI))


def best_power(minus2ll: Floats) -> Power:
    """Return the minimum of a profile over `POWERS`."""
    lowest = int(np.nanargmin(minus2ll))
    near = np.arange(max(lowest - 2, 0), min(lowest + 3, len(POWERS)))
    near = near[~np.isnan(minus2ll[near])]
    at_edge = not near[0] < lowest < near[-1]
    if at_edge:
        power = float(POWERS[lowest])
        least = float(minus2ll[lowest])
    else:
        power, least = _interpolated_minimum(minus2ll, lowest, near)
    ratio = max(float(minus2ll[_UNTRANSFORMED]) - least, 0.0)
    return Power(power, least, ratio, float(chdtrc(1, ratio)), at_edge)


def _interpolated_minimum(minus2ll: Floats, lowest: int, near: Ints) -> tuple[float, float]:
    """Return λ, to three decimals, and −2LL there, from the polynomial through `near` points."""
    curve = np.polynomial.Polynomial.fit(POWERS[near], minus2ll[near], len(near) - 1)
    powers = np.round(np.linspace(POWERS[lowest - 1], POWERS[lowest + 1], 501), 3)
    values = curve(powers)
    return float(powers[np.argmin(values)]), float(values.min())
