"""The banded solver for a partly replicated field, where most random genotypes have one plot.

The effect of a level with one row is one more independent error. Taken so, V is the same, and the
border keeps only the replicated levels, which makes the search many times quicker. The equations
for all the levels are set up only when a prediction asks for them.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from stook._arrays import Bools, Floats, Matrix
from stook.model.codes import compact
from stook.reml.banded import BandedLikelihood, BandedState
from stook.reml.design import Design
from stook.reml.effect import Effect
from stook.reml.likelihood import Derivatives, Likelihood

_FEWEST_SINGLES = 100


def banded_likelihood(design: Design) -> Likelihood:
    """Return the banded solver, with the singles apart if there are enough of them to pay."""
    whole = BandedLikelihood(design)
    effects = []
    origins = []
    for index, (effect, origin) in enumerate(zip(design.effects, design.origins, strict=True)):
        is_single = np.bincount(effect.at.group)[effect.at.group] == 1
        parts = [effect]
        if index in whole.offsets and not effect.parts and is_single.sum() >= _FEWEST_SINGLES:
            parts = [_on_rows(effect, is_single), _on_rows(effect, ~is_single)]
        effects += parts
        origins += [origin] * len(parts)
    if len(effects) == len(design.effects):
        return whole
    apart = replace(design, effects=tuple(effects), origins=tuple(origins))
    return _SinglesApart(whole, BandedLikelihood(apart))


def _on_rows(effect: Effect, chosen: Bools) -> Effect:
    at = effect.at.take(np.flatnonzero(chosen))
    group, groups = compact(at.group)
    return replace(effect, rows=effect.rows[chosen], at=replace(at, group=group), groups=groups)


class _SinglesApart(Likelihood):
    def __init__(self, whole: BandedLikelihood, apart: BandedLikelihood) -> None:
        super().__init__(whole.design, list(whole.offsets))
        self._whole = whole
        self._apart = apart

    def __call__(self, theta: Floats) -> "SinglesState":
        return SinglesState(self._whole, self._apart(theta))


class SinglesState:
    """What depends on V alone comes from the quick equations, and the rest from the `whole`."""

    def __init__(self, likelihood: BandedLikelihood, quick: BandedState) -> None:
        self._likelihood = likelihood
        self._quick = quick
        self.theta = quick.theta
        self.minus2ll = quick.minus2ll
        self.py = quick.py

    @cached_property
    def whole(self) -> BandedState:
        return self._likelihood(self.theta)

    def derivatives(self) -> Derivatives:
        return self._quick.derivatives()

    def p_diagonal(self) -> Floats:
        return self._quick.p_diagonal()

    @property
    def solution(self) -> Floats:
        return self.whole.solution

    def solve(self, right: Floats) -> Floats:
        return self.whole.solve(right)

    def cross(self, columns: Matrix) -> tuple[Floats, Matrix]:
        return self.whole.cross(columns)

    def weighted_rows(self, data: Floats, coefficients: Floats) -> Floats:
        return self.whole.weighted_rows(data, coefficients)
