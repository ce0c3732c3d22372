"""The banded solver for a partly replicated field, where most random genotypes have one plot.

The effect of a level with one row is one more independent error. Taken so, V is the same, and the
border keeps only the replicated levels, which makes the search many times quicker.
"""

from dataclasses import replace

import numpy as np

from stook._arrays import Bools
from stook.model.codes import compact
from stook.reml.banded import BandedLikelihood
from stook.reml.design import Design
from stook.reml.effect import Effect
from stook.reml.likelihood import Likelihood
from stook.reml.shortcut import WithShortcut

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
    return WithShortcut(design, BandedLikelihood(apart), lambda: whole)


def _on_rows(effect: Effect, chosen: Bools) -> Effect:
    at = effect.at.take(np.flatnonzero(chosen))
    group, groups = compact(at.group)
    return replace(effect, rows=effect.rows[chosen], at=replace(at, group=group), groups=groups)
