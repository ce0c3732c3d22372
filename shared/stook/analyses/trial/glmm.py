"""Counts and proportions: a GLMM by restricted pseudo-likelihood (PQL).

With η the linear predictor and μ the mean, each round fits the working response
z = η + (y − μ) ÷ w. Its sampling variance 1 ÷ w is known: w = μ for Poisson counts, and
w = μ(1 − μ/n) for y out of n. The model's residual is a plot effect on the link scale, which takes
up overdispersion, and is zero if there is none.

A negative binomial count has the variance μ + φμ², so z has 1/μ + φ. That is the same working
model, with φ as the residual variance, but η then leaves out the plot effect.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from stook._arrays import Bools, Floats, Ints
from stook.analyses.trial.candidate import Candidate, fit_from
from stook.analyses.trial.effects import covariance_times, is_error
from stook.analyses.trial.problem import Problem
from stook.reml.fitted import Fitted

_MOST_ROUNDS = 100
_SETTLED = 1e-6
"""The rounds end when no plot's η would move by this much."""
_LONGEST_STEP = 2.0
"""The most that a plot's η moves in a round, since the linearisation holds only nearby."""
_UNDAMPED_ROUNDS = 4
_STALLED = 0.95
"""After those rounds, a step longer than this share of the last one halves the later steps."""
_SHORTEST_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Counts:
    """Poisson counts, or binomial ones if they have totals."""

    y: Floats
    total: Floats | None
    is_negative_binomial: bool = False

    @staticmethod
    def joined(parts: Sequence["Counts"]) -> "Counts":
        totals = [part.total for part in parts if part.total is not None]
        total = np.concatenate(totals) if totals else None
        return replace(parts[0], y=np.concatenate([part.y for part in parts]), total=total)

    def split(self, sizes: Sequence[int]) -> list["Counts"]:
        """Return the parts that were `joined`."""
        parts = np.split(np.arange(len(self.y)), np.cumsum(sizes)[:-1])
        return [
            replace(self, y=self.y[rows], total=None if self.total is None else self.total[rows])
            for rows in parts
        ]

    @property
    def impossible(self) -> Bools:
        """Which plots do not hold a count."""
        not_a_count = (self.y < 0) | (self.y != np.round(self.y))
        if self.total is None:
            return not_a_count
        return not_a_count | (self.y > self.total) | (self.total != np.round(self.total))

    @property
    def observed(self) -> Floats:
        """The counts, or the proportions."""
        return self.y if self.total is None else self.y / self.total

    @property
    def empirical_link(self) -> Floats:
        """Each plot's log or logit, with a half added so that it is finite."""
        if self.total is None:
            return np.log(self.y + 0.5)
        return np.log((self.y + 0.5) / (self.total - self.y + 0.5))

    def with_finite_means(self, genotype: Ints) -> tuple["Counts", Bools]:
        """Return counts that give no genotype an infinite mean, and which plots were changed.

        The plots of a genotype without cases share half a case. Those of a genotype with nothing
        but cases lose as much.
        """
        has_no_cases = (np.bincount(genotype, self.y) == 0)[genotype]
        if self.total is None:
            added = np.where(has_no_cases, 0.5 / np.bincount(genotype)[genotype], 0.0)
            return replace(self, y=self.y + added), has_no_cases
        has_only_cases = (np.bincount(genotype, self.total - self.y) == 0)[genotype]
        share = self.total / (np.bincount(genotype, self.total)[genotype] + 1)
        added = np.where(has_no_cases, 0.5 * share, 0.0)
        taken = np.where(has_only_cases, 0.5 * share, 0.0)
        return Counts(self.y + added - taken, self.total), has_no_cases | has_only_cases

    def linear_predictor(self, problem: Problem, fitted: Fitted, weighted: Floats) -> Floats:
        """Return the working response less the BLUP of its error, given V⁻¹(z − Xβ)."""
        assert problem.sampling_variance is not None
        eta = problem.y - problem.sampling_variance * weighted
        if self.is_negative_binomial:
            eta -= covariance_times(fitted, is_error, weighted[None])[0]
        return eta

    def working_problem(self, problem: Problem, eta: Floats) -> Problem:
        """Return the linear problem around the linear predictor η."""
        if self.total is None:
            family = "negative-binomial" if self.is_negative_binomial else "poisson"
            mean = np.exp(eta)
            weight = mean
        else:
            family = "binomial"
            mean = self.total * expit(eta)
            weight = mean * expit(-eta)
        return replace(
            problem,
            y=eta + (self.y - mean) / weight,
            sampling_variance=1 / weight,
            weighting={"family": family},
        )


class Steps:
    """Moves η from round to round, with shorter steps if they stop shrinking."""

    def __init__(self, eta: Floats) -> None:
        self.eta = eta
        self.last_move = np.inf
        """How far the latest fit's η was, on some plot, from the one that it was linearised at."""
        self._rounds = 0
        self._share = 1.0

    def move_towards(self, fitted_eta: Floats) -> None:
        step = fitted_eta - self.eta
        move = float(np.abs(step).max())
        if self._rounds >= _UNDAMPED_ROUNDS and move > _STALLED * self.last_move:
            self._share = max(self._share / 2, _SHORTEST_SHARE)
        self._rounds += 1
        self.last_move = move
        self.eta = self.eta + self._share * np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)


def with_counts(first: Candidate, counts: Counts) -> Candidate:
    """Refit the model of `first`, a fit to some working response, until η has settled."""
    current = first
    steps = Steps(counts.empirical_link)
    for rounds_done in range(_MOST_ROUNDS):
        fitted = current.fitted
        if fitted is None or current.failure:
            return current
        steps.move_towards(counts.linear_predictor(current.problem, fitted, fitted.state.py))
        if steps.last_move < _SETTLED and rounds_done > 0:
            return current
        problem = counts.working_problem(current.problem, steps.eta)
        current = fit_from(problem, current.terms, fitted.values)
    return current.failed(f"its linear predictor was still changing after {_MOST_ROUNDS} rounds")
