"""The fitted covariances between a factor's levels, and factor-analytic loadings and scores."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stook._arrays import Floats
from stook.model.codes import representatives
from stook.model.frame import Factor
from stook.model.structures.loadings import Loadings
from stook.reml.effect import Effect, kronecker_times
from stook.reml.fitted import Fitted
from stook.reml.random_part import Origin


@dataclass(frozen=True)
class LevelCovariance:
    """The matrix of a `cs`, `csh`, `us`, `unr` or `fa` term."""

    term: str
    factor: str
    labels: tuple[str, ...]
    matrix: Floats


@dataclass(frozen=True)
class Factors:
    """A factor-analytic term on its principal axes."""

    term: str
    factor: str
    labels: tuple[str, ...]
    loadings: Floats
    """Levels × k."""
    subjects: dict[str, Factor]
    """The term's other factors, on each row of `scores`."""
    scores: Floats
    """BLUPs, as subjects × k."""


def level_covariances(fitted: Fitted, theta: Floats | None = None) -> list[LevelCovariance]:
    """Return each term's matrix, summed over its summands, at the estimates or at another θ."""
    by_factor: dict[tuple[str, str], LevelCovariance] = {}
    if theta is None:
        theta = np.where(fitted.at_zero, 0.0, fitted.theta)
    for effect, origin in zip(fitted.design.effects, fitted.design.origins, strict=True):
        if origin.source.scope is not None:
            continue
        for share in _shares(effect, origin, theta):
            key = share.term, share.factor
            if key in by_factor:
                share = replace(share, matrix=share.matrix + by_factor[key].matrix)
            by_factor[key] = share
    return list(by_factor.values())


def _shares(effect: Effect, origin: Origin, theta: Floats) -> Iterator[LevelCovariance]:
    """Yield what one effect adds to the matrix of each of its tabulated factors."""
    of_parts = iter(effect.matrices(theta))
    for name, summand in origin.wrapped:
        by_level = summand.structure is None
        matrix = np.ones((summand.size, summand.size)) if by_level else next(of_parts)
        if not summand.tabulated:
            continue
        if origin.variances is not None:
            variances = theta[origin.variances]
            matrix = matrix * (variances if by_level else variances.mean())
        if summand.independent:
            matrix = np.diag(matrix.diagonal())
        yield LevelCovariance(origin.name, name, summand.labels or (), matrix)


def factor_scores(fitted: Fitted) -> list[Factors]:
    """Return each factor-analytic term's rotated loadings, and the scores that go with them."""
    terms = []
    for effect, origin in zip(fitted.design.effects, fitted.design.origins, strict=True):
        if any(summand.labels is None for summand in origin.summands):
            continue
        for k, part in enumerate(effect.parts):
            if isinstance(part.structure, Loadings) and part.structure.shown_as == "loading":
                loadings = part.structure.rotated(fitted.theta[part.parameters])
                terms.append(_factors(fitted, effect, origin, k, loadings))
    return terms


def _factors(fitted: Fitted, effect: Effect, origin: Origin, k: int, loadings: Floats) -> Factors:
    """Return the scores of part k. They are the BLUPs GZ′Py with Λ′ in place of that part's G."""
    matrices = effect.matrices(fitted.theta)
    matrices[k] = loadings
    z_p_y = effect.gathered(effect.at, fitted.state.py[effect.rows])
    scores = np.moveaxis(kronecker_times(z_p_y, matrices), k + 1, -1)

    # A subject is a group of the effect, with a level of each of its other parts.
    group, *levels = np.indices(scores.shape[:-1]).reshape(scores.ndim - 1, -1)
    rows = effect.rows[representatives(effect.at.group, effect.groups)[group]]
    frame = fitted.design.frame
    subjects = {}
    for name in origin.bare:
        if name in frame:
            factor = frame.factor(name)
            subjects[name] = Factor(factor.codes[rows], factor.labels)
    parts = [(name, one.labels or ()) for name, one in origin.wrapped if one.structure is not None]
    loaded, loaded_labels = parts.pop(k)
    for (name, labels), level in zip(parts, levels, strict=True):
        subjects[name] = Factor(level, labels)
    scores = scores.reshape(len(group), -1)
    return Factors(origin.name, loaded, loaded_labels, loadings, subjects, scores)
