"""What a series' fit predicts: each genotype overall, by zone, and wherever the plan asks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stook._arrays import Ints
from stook.analyses.series.data import GENOTYPE, PLACES, SITE, ZONE, crossed, levels
from stook.analyses.series.fit import SeriesFit
from stook.analyses.series.genotype_terms import carries_genotypes, fixes_genotypes, is_main_effect
from stook.analyses.series.single_stage import OWNER
from stook.analyses.treatment import treatment_factors
from stook.model.codes import combine, determines, rows_by_code
from stook.model.terms import COVARIATES, Term
from stook.reml.grid import means_grid
from stook.reml.target import Target, combined


@dataclass(frozen=True)
class Group:
    """The genotypes in one place, which are compared with one another."""

    factors: tuple[str, ...]
    """Empty for the overall means."""
    place: dict[str, str]
    """The level of each of `factors`, and of the places that those lie in."""
    genotypes: Ints
    target: Target


def layers(fit: SeriesFit) -> list[tuple[str, ...]]:
    """Return the factors of each set of predictions, from the coarsest to the finest."""
    asked = fit.terms.predict
    coarse_to_fine: list[tuple[str, ...]] = [()]
    if not asked:
        return coarse_to_fine
    is_zoned = levels(fit.fitted.design.frame, ZONE) > 1
    if is_zoned and ZONE in (*asked, *_enclosing_places(fit, asked)):
        coarse_to_fine.append((ZONE,))
    if set(asked) == {ZONE, SITE} and ZONE in _enclosing_places(fit, [SITE]):
        asked = (SITE,)
    if asked not in coarse_to_fine:
        coarse_to_fine.append(asked)
    return coarse_to_fine


def groups(fit: SeriesFit, factors: tuple[str, ...]) -> list[Group]:
    """Return the predictions at each level of some factors, even of genotypes not grown there.

    A site's prediction includes the effects of its zone. One that is not for a treatment is the
    equal mean over them.
    """
    treatment = treatment_factors(fit.fitted.design.frame)
    asked = [name for name in factors if name not in treatment]
    places = _with_enclosing_places(fit, asked) if asked else []
    places += [name for name in factors if name in treatment]
    averaged = dict.fromkeys([*averaged_over(fit), *treatment])
    over = [name for name in averaged if name not in places]
    grid = means_grid(fit.fitted.design, [*places, GENOTYPE], over, without=[OWNER])
    place_codes, count = combine([grid.cells[name].codes for name in places], len(grid.target))
    by_place = []
    for rows in rows_by_code(place_codes, count):
        place = {}
        for name in places:
            factor = grid.cells[name]
            place[name] = factor.labels[factor.codes[rows[0]]]
        target = _some_rows(grid.target, rows) if count > 1 else grid.target
        by_place.append(Group(factors, place, grid.cells[GENOTYPE].codes[rows], target))
    return by_place


def averaged_over(fit: SeriesFit) -> list[str]:
    """Return the factors over whose levels a genotype's prediction is an equal average.

    There are none if genotype has a main effect. Otherwise the genotypes' effects are in a term
    with other factors, such as the sites of `fa(site, 2):genotype`.
    """
    with_genotype = [term for term in fit.terms.random if GENOTYPE in term.columns]
    has_main_effect = fixes_genotypes(fit.terms.fixed) or any(map(is_main_effect, with_genotype))
    if has_main_effect or not with_genotype:
        return []

    def level_count(term: Term) -> int:
        _, count = crossed(fit.fitted.design.frame, term.columns)
        return count

    carriers = [term for term in with_genotype if carries_genotypes(term)]
    coarsest = min(carriers or with_genotype, key=level_count)
    factors = [
        piece.columns[0]
        for piece in coarsest.pieces
        if piece.wrapper not in COVARIATES and GENOTYPE not in piece.columns
    ]
    return _with_enclosing_places(fit, factors)


def _with_enclosing_places(fit: SeriesFit, factors: Sequence[str]) -> list[str]:
    """Return some factors and the places that they lie in. A zone lies in none."""
    if list(factors) == [ZONE]:
        return [ZONE]
    return [*factors, *_enclosing_places(fit, factors)]


def _enclosing_places(fit: SeriesFit, factors: Sequence[str]) -> list[str]:
    """Return the other places that some factors determine: the zone, and any that the terms use."""
    frame = fit.fitted.design.frame
    used = {ZONE}
    for term in fit.terms.random:
        used.update(term.columns)
    others = [name for name in PLACES if name in frame and name in used and name not in factors]
    codes, _ = crossed(frame, factors)
    return [name for name in others if determines(codes, frame.factor(name).codes)]


def _some_rows(target: Target, rows: Ints) -> Target:
    return combined(target, len(rows), np.arange(len(rows)), rows, np.ones(len(rows)))
