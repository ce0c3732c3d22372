"""Drawing the markers, and the effects that add up to a plot's value."""

import math
from dataclasses import dataclass

import numpy as np

from stook._arrays import Floats, Ints
from stook.simulation.design import FieldPlan
from stook.simulation.settings import Settings

_MEAN = 10.0
_RESPONSE = 1.0
"""The mean difference between the last treatment and the first."""
_FOUNDERS = 8
"""So few that the genotypes are related."""
_MARKERS_IN_A_SEGMENT = 20
"""So many neighbours are inherited together, which puts them in linkage disequilibrium."""
_MOST_CAUSAL_MARKERS = 50
_FIELD_CORRELATION = 0.8
"""Between neighbouring rows, and between neighbouring columns."""
_SD_OF_LOG_ERROR_SD = 0.25
"""The standard deviation, between trials, of the logarithm of the errors' standard deviation."""


@dataclass(frozen=True)
class TrueValues:
    """What an analysis of one trait should find."""

    by_zone: Floats
    """Genotypes × zones: the mean over all possible sites and years."""
    marker_effects: Floats
    by_treatment: Floats
    """Genotypes × treatments: what each adds to that mean. A genotype's sum to zero."""


def draw_dosages(settings: Settings, rng: np.random.Generator) -> Ints:
    """Return genotypes × markers. Each of two haplotypes is a mosaic of the founders' segments."""
    markers = np.arange(settings.markers)
    uniform = rng.random((_FOUNDERS, settings.markers))
    allele_frequencies = rng.uniform(0.2, 0.8, settings.markers)
    founder_has_allele = uniform < allele_frequencies

    segment_count = settings.markers // _MARKERS_IN_A_SEGMENT + 1
    founder_by_segment = rng.integers(0, _FOUNDERS, (2, settings.genotypes, segment_count), np.int8)
    founder_by_marker = founder_by_segment[:, :, markers // _MARKERS_IN_A_SEGMENT]
    haplotypes = founder_has_allele[founder_by_marker, markers]
    return haplotypes.sum(axis=0, dtype=np.int8)


def draw_true_values(settings: Settings, dosages: Ints, rng: np.random.Generator) -> TrueValues:
    """Return one trait's genotype means in each zone, and its marker effects."""
    genotype_effects = rng.normal(0, settings.genotype_sd, settings.genotypes)
    marker_effects = np.zeros(settings.markers)
    if settings.markers:
        # The markers' sum takes the place of the independent effects.
        causal_count = min(_MOST_CAUSAL_MARKERS, math.ceil(settings.markers / 10))
        causal = rng.choice(settings.markers, causal_count, replace=False)
        causal_dosages = dosages[:, causal]
        marker_effects[causal] = rng.laplace(size=causal_count)
        unscaled_sd = (causal_dosages @ marker_effects[causal]).std()
        marker_effects *= settings.genotype_sd / (unscaled_sd or 1.0)
        genotype_effects = (causal_dosages - causal_dosages.mean(axis=0)) @ marker_effects[causal]
    genotype_effects += settings.gain * _year_of_entry(settings)

    by_zone = np.zeros((settings.genotypes, settings.zones))
    if settings.zones > 1:
        by_zone += rng.normal(0, settings.interaction_sd, by_zone.shape)
        by_zone += rng.normal(0, settings.environment_sd / 2, settings.zones)
    by_zone += _MEAN + genotype_effects[:, None]
    return TrueValues(by_zone, marker_effects, _draw_treatment_effects(settings, rng))


def _draw_treatment_effects(settings: Settings, rng: np.random.Generator) -> Floats:
    effects = np.zeros((settings.genotypes, settings.treatments))
    if settings.treatments > 1:
        effects += np.linspace(0, _RESPONSE, settings.treatments)
        effects += rng.normal(0, settings.interaction_sd, effects.shape)
    return effects - effects.mean(axis=1)[:, None]


def draw_deviations(settings: Settings, plan: FieldPlan, rng: np.random.Generator) -> Floats:
    """Return how far each plot lies from the true value of its genotype in its zone."""

    def effect(sd: float, *factors: Ints) -> Floats:
        """Draw a normal effect for each combination of the factors' levels, and give it by plot."""
        combination = np.ravel_multi_index(factors, [factor.max() + 1 for factor in factors])
        levels, level_of_plot = np.unique(combination, return_inverse=True)
        return rng.normal(0, sd, len(levels))[level_of_plot]

    total = effect(settings.environment_sd, plan.site)
    total += effect(settings.interaction_sd, plan.site, plan.genotype)
    if settings.years > 1:
        year = effect(settings.environment_sd / 2, plan.year)
        site_year = effect(settings.environment_sd, plan.site, plan.year)
        total += year + site_year
        genotype_year = effect(settings.interaction_sd, plan.year, plan.genotype)
        genotype_site_year = effect(settings.interaction_sd, plan.site, plan.year, plan.genotype)
        total += genotype_year + genotype_site_year
    total += effect(settings.block_sd, plan.site, plan.year, plan.rep)
    if settings.block_size:
        total += effect(settings.block_sd, plan.site, plan.year, plan.row)
    if settings.treatments > 1:
        trial = (plan.site, plan.year)
        total += effect(settings.environment_sd / 4, *trial, plan.treatment)
        total += effect(settings.interaction_sd / 2, *trial, plan.treatment, plan.genotype)
        total += effect(settings.block_sd, *trial, plan.rep, plan.treatment)
    errors = rng.normal(0, settings.error_sd, len(total))
    total += errors * np.exp(effect(_SD_OF_LOG_ERROR_SD, plan.site, plan.year))
    if settings.field_sd:
        total += _draw_field_trend(settings.field_sd, plan, rng)
    return total


def _year_of_entry(settings: Settings) -> Ints:
    """Return the year in which each genotype is first on test, counted from 0."""
    years = np.zeros(settings.genotypes, int)
    if settings.turnover:
        newcomers = np.arange(settings.genotypes - settings.on_test)
        years[settings.on_test :] = 1 + newcomers // settings.turnover
    return years


def _draw_field_trend(sd: float, plan: FieldPlan, rng: np.random.Generator) -> Floats:
    """Return a stationary AR1×AR1 trend in each trial, by plot.

    White noise e becomes x[i] = ρ x[i − 1] + √(1 − ρ²) e[i], over the rows and then the columns.
    """
    coordinates = (plan.year, plan.site, plan.row, plan.column)
    trend = rng.normal(0, sd, [coordinate.max() + 1 for coordinate in coordinates])
    innovation_scale = np.sqrt(1 - _FIELD_CORRELATION**2)
    for axis in (2, 3):
        x = np.moveaxis(trend, axis, 0)  # a view, so that `trend` itself is changed
        for i in range(1, len(x)):
            x[i] = _FIELD_CORRELATION * x[i - 1] + innovation_scale * x[i]
    return trend[coordinates]
