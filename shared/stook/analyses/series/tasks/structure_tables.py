"""The tables of a fit's covariance structures: correlations, loadings, scores, FAST, classes."""

import numpy as np
import pyarrow as pa

from stook._arrays import Floats
from stook._notes import Note, listing
from stook.analyses.publication.tables import CORRELATIONS
from stook.analyses.series.data import GENOTYPE
from stook.analyses.series.factors import (
    fast,
    interaction_classes,
    responsiveness,
    variance_explained,
    within_class,
)
from stook.analyses.series.tables import CLASS_PERFORMANCE, INTERACTION_CLASSES, LOADINGS
from stook.analyses.stability.tables import AXES, SCORES, STABILITY
from stook.pipeline.tables import Published
from stook.reml.between import Factors, LevelCovariance, factor_scores, level_covariances
from stook.reml.fitted import Fitted


def structure_tables(fitted: Fitted, stage: str) -> Published:
    """Return the tables of every term that has a covariance matrix between a factor's levels."""
    parts = []
    variances = {}
    for covariance in level_covariances(fitted):
        parts.append(_correlations(covariance, stage))
        variances[covariance.term, covariance.factor] = covariance.matrix.diagonal()
    of_genotypes = []
    for factors in factor_scores(fitted):
        level_variances = variances.get((factors.term, factors.factor))
        if level_variances is None:
            continue
        parts.append(_loadings_and_axes(factors, level_variances))
        if len(factors.subjects) == 1:
            parts.append(_scores(factors))
        if list(factors.subjects) == [GENOTYPE]:
            of_genotypes.append(factors)
            parts.append(_class_tables(factors))
    if of_genotypes:
        parts.append(_fast_measures(of_genotypes[0]))
    return Published.joined(parts)


def _correlations(covariance: LevelCovariance, stage: str) -> Published:
    matrix = covariance.matrix
    deviations = np.sqrt(matrix.diagonal())
    with np.errstate(divide="ignore", invalid="ignore"):
        correlation = np.clip(matrix / np.outer(deviations, deviations), -1, 1)
    labels = pa.array(covariance.labels)
    first, second = np.indices(matrix.shape).reshape(2, -1)
    return CORRELATIONS.from_columns(
        matrix.size,
        stage=stage,
        term=covariance.term,
        level_1=labels.take(first),
        level_2=labels.take(second),
        covariance=matrix.ravel(),
        correlation=correlation.ravel(),
    )


def _loadings_and_axes(factors: Factors, level_variances: Floats) -> Published:
    by_level, overall = variance_explained(factors.loadings, level_variances)
    level, axis = np.indices(factors.loadings.shape).reshape(2, -1)
    loadings = LOADINGS.from_columns(
        len(level),
        term=factors.term,
        level=pa.array(factors.labels).take(level),
        axis=axis + 1,
        loading=factors.loadings.ravel(),
        percent_explained=by_level.ravel(),
    )
    count = len(overall)
    numbers = np.arange(1, count + 1)
    axes = AXES.from_columns(
        count,
        analysis=factors.term,
        axis=numbers,
        percent_explained=overall,
        chosen=numbers == count,
    )
    return Published.joined([loadings, axes])


def _scores(factors: Factors) -> Published:
    """Return the scores of a term that has one other factor, usually genotype."""
    (name,) = factors.subjects
    subject = factors.subjects[name]
    row, axis = np.indices(factors.scores.shape).reshape(2, -1)
    codes = subject.codes[row]
    return SCORES.from_columns(
        len(row),
        analysis=factors.term,
        kind=name,
        level=pa.array(subject.labels).take(pa.array(codes, mask=codes < 0)),
        axis=axis + 1,
        score=factors.scores.ravel(),
    )


def _class_tables(factors: Factors) -> Published:
    """Return the levels' interaction classes, and the genotypes in each."""
    classes = interaction_classes(factors.loadings)
    of_levels = {"term": factors.term, "level": factors.labels, "class": classes}
    parts = [INTERACTION_CLASSES.from_columns(len(classes), **of_levels)]
    genotype = factors.subjects[GENOTYPE]
    for name in sorted(set(classes), reverse=True):
        loadings = factors.loadings[np.array(classes) == name]
        performance, stability = within_class(loadings, factors.scores)
        columns = {
            "term": factors.term,
            "genotype": pa.array(genotype.labels).take(genotype.codes),
            "class": name,
            "performance": performance,
            "stability": stability if len(loadings) > 1 else None,
        }
        parts.append(CLASS_PERFORMANCE.from_columns(len(performance), **columns))
    return Published.joined(parts)


def _fast_measures(factors: Factors) -> Published:
    """Return the genotypes' overall performance and, given a second factor, their stability."""
    genotype = factors.subjects[GENOTYPE]
    labels = pa.array(genotype.labels).take(genotype.codes)
    performance, stability = fast(factors.loadings, factors.scores)
    measures = {"fast_performance": performance}
    if factors.loadings.shape[1] > 1:
        measures["fast_stability"] = stability
    for factor, values in responsiveness(factors.loadings, factors.scores).items():
        measures[f"fast_responsiveness_{factor}"] = values
    parts = [
        STABILITY.from_columns(len(values), genotype=labels, measure=name, value=values)
        for name, values in measures.items()
    ]
    negative = [factors.labels[level] for level in np.flatnonzero(factors.loadings[:, 0] < 0)]
    if negative:
        message = (
            f"The first factor of {factors.term} has a negative loading at {listing(negative)}, "
            "so FAST's overall performance does not speak for those."
        )
        parts.append(Published(notes=[Note("info", "negative_loadings", message)]))
    return Published.joined(parts)
