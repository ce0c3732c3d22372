"""Genetic and non-genetic trend, as two regressions fitted together (Piepho et al. 2014).

A slope on a variety's first year compares varieties within trials, and so is gain by breeding. A
slope on the calendar year follows the same varieties through time, and so holds husbandry, climate
and their ageing.
"""

import re
from dataclasses import dataclass, replace

import numpy as np

from stook._arrays import Floats
from stook._errors import FitError
from stook.analyses.series.data import GENOTYPE, SITE, TRIAL, YEAR, ZONE, Series, levels
from stook.analyses.series.fit import SeriesFit, fit_means
from stook.analyses.series.genotype_terms import GENOTYPE_TERM
from stook.analyses.series.options import SeriesOptions, Weights, for_plan
from stook.analyses.series.terms import ZONE_TERM
from stook.model.codes import group_means, representatives
from stook.model.frame import Factor
from stook.model.model import Inference
from stook.model.terms import Term
from stook.reml.grid import coefficients_grid, means_grid
from stook.reml.intervals import Intervals
from stook.reml.predict import estimate_only
from stook.reml.rows import random_values
from stook.reml.target import Target, combined, stacked

COMPONENTS = ("genetic", "non-genetic", "total")
_FIRST_YEAR = "first_year"
_CALENDAR_YEAR = "calendar_year"
_SLOPES = (Term.wrapped("lin", _FIRST_YEAR), Term.wrapped("lin", _CALENDAR_YEAR))
_YEAR_TERMS = (Term.of(YEAR), Term.of(SITE, YEAR), Term.of(ZONE, YEAR), Term.of(TRIAL))
"""A year's effect is shrunk, often to nothing, so it is shown with the effects of its trials."""
_LEAST_YEARS = 3
"""A line through two years leaves nothing to estimate its error from."""


@dataclass(frozen=True)
class Points:
    """The genotypes or the years, around their line."""

    labels: tuple[str, ...]
    time: Floats
    estimate: Floats
    line: Floats


@dataclass(frozen=True)
class Trend:
    """`slope`, `se` and `df` are over `COMPONENTS`."""

    fit: SeriesFit
    slope: Floats
    se: Floats
    df: Floats
    mean: float
    """At the data's mean first year and mean calendar year."""
    points: tuple[Points, Points]
    """The genotypes, and the years."""


def year_number(label: str) -> float:
    """Return the year that a label starts with, as in 2021/22; NaN if it has none."""
    digits = re.match(r"[0-9]{1,4}(?![0-9])", label)
    return float(digits[0]) if digits else np.nan


def trend(series: Series, weights: Weights, first_year: str | None, inference: Inference) -> Trend:
    """Fit the default model with random genotypes and both slopes.

    A genotype's first year is that in the column `first_year`, or else that of its first trial.
    """
    frame = series.frame
    if levels(frame, YEAR) < _LEAST_YEARS:
        raise FitError(f"It needs at least {_LEAST_YEARS} years.", "NO_DATA")
    calendar_years = _year_numbers(series, YEAR)
    first_years = _first_years(series, first_year or YEAR)
    if not np.ptp(first_years):
        raise FitError("All genotypes have the same first year.", "NO_DATA")
    with_years = frame.adding({_FIRST_YEAR: first_years, _CALENDAR_YEAR: calendar_years})
    fixed = (ZONE_TERM, *_SLOPES) if levels(frame, ZONE) > 1 else _SLOPES
    options = SeriesOptions(weights=weights, genotypes="random", fixed=for_plan(fixed))
    fit = fit_means(replace(series, frame=with_years), options, {})

    target = _slopes_and_their_sum(fit)
    intervals = Intervals(fit.fitted, inference)
    slopes = intervals.predict(target)
    if np.isnan(slopes.estimate).any():
        message = "No genotype is in more than one year, so the two trends cannot be told apart."
        raise FitError(message, "NO_DATA")
    df = np.fmin(intervals.df(target, slopes.variance), fit.most_df)
    mean = float(estimate_only(fit.fitted, means_grid(fit.fitted.design, []).target)[0])

    genetic, non_genetic, _ = slopes.estimate
    genotype_effects = _effects(fit, (GENOTYPE_TERM,))
    genotypes = _points(frame.factor(GENOTYPE), first_years, genotype_effects, mean, genetic)
    year_effects = _effects(fit, _YEAR_TERMS)
    years = _points(frame.factor(YEAR), calendar_years, year_effects, mean, non_genetic)
    return Trend(fit, slopes.estimate, slopes.se, np.maximum(df, 1.0), mean, (genotypes, years))


def _year_numbers(series: Series, name: str) -> Floats:
    """Return the year that a column gives on each row."""
    factor = series.frame.factor(name)
    # A missing label has the code −1, and so picks the last entry.
    years = np.array([*map(year_number, factor.labels), np.nan])[factor.codes]
    if np.isnan(years).any():
        raise FitError(f"Some plots have no year in '{name}'.", "NOT_A_NUMBER")
    return years


def _first_years(series: Series, name: str) -> Floats:
    """Return, on each row, the earliest year that a column gives for the row's genotype."""
    genotype = series.frame.factor(GENOTYPE)
    earliest = np.full(len(genotype.labels), np.inf)
    np.minimum.at(earliest, genotype.codes, _year_numbers(series, name))
    return earliest[genotype.codes]


def _slopes_and_their_sum(fit: SeriesFit) -> Target:
    slopes = stacked([coefficients_grid(fit.fitted.design, term).target for term in _SLOPES])
    component, slope = np.nonzero([[1, 0], [0, 1], [1, 1]])
    return combined(slopes, len(COMPONENTS), component, slope, np.ones(len(slope)))


def _effects(fit: SeriesFit, terms: tuple[Term, ...]) -> Floats:
    """Return, on each row, the sum of the BLUPs of those of the terms that the model has."""
    return random_values(fit.fitted, [str(term) for term in terms])


def _points(factor: Factor, time: Floats, effects: Floats, mean: float, slope: float) -> Points:
    """Return each level on its line, plus its mean effect. `time` and `effects` are by row."""
    level_time = time[representatives(factor.codes, len(factor.labels))]
    line = mean + slope * (level_time - time.mean())
    return Points(factor.labels, level_time, line + group_means(factor.codes, effects), line)
