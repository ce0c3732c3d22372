"""The means that a rule judges: overall, or in its zone and under its treatment."""

from dataclasses import dataclass

import numpy as np

from stook._arrays import Bools, Floats, Ints
from stook.analyses.decisions.options import Rule
from stook.analyses.series.comparisons import DegreesOfFreedom
from stook.analyses.series.data import ZONE, levels, rows_in
from stook.analyses.series.fit import SeriesFit
from stook.analyses.series.listing import MOST_COVARIANCE_ROWS, constant_df, satterthwaite_df
from stook.analyses.series.lone_trial import trial_means
from stook.analyses.series.targets import Group, groups
from stook.analyses.series.tasks.lists import codes_in_series, overall_df
from stook.analyses.series.tasks.refit import Refitted
from stook.analyses.treatment import TREATMENT
from stook.reml.predict import Prediction, data_weights, predict


@dataclass(frozen=True)
class PlaceMeans:
    """Arrays over `genotypes`, which are codes among the series'."""

    place: dict[str, str]
    """The levels that narrow the series. One that all its rows have is not among them."""
    rows: Bools
    genotypes: Ints
    means: Prediction
    df: DegreesOfFreedom

    def weights(self, fit: SeriesFit) -> Floats:
        """Return the weights of a fit's rows in these means."""
        group = _group_at(fit, self.place)
        assert group is not None
        return data_weights(fit.fitted, group.target)


def means_for(rule: Rule, refitted: Refitted) -> PlaceMeans | None:
    """Return the means, or None if the trait has none in the rule's zone or under its treatment."""
    series = refitted.series
    asked = {ZONE: rule.zone, TREATMENT: rule.treatment}
    named = {name: level for name, level in asked.items() if level is not None}
    for name, level in named.items():
        if level not in series.frame.factor(name).labels:
            return None
    place = {name: level for name, level in named.items() if levels(series.frame, name) > 1}
    rows = rows_in(series.frame, place)

    fit = refitted.last
    if fit is None:
        means = trial_means(series, place.get(TREATMENT))
        df = series.error_df if place else overall_df(refitted.trials)
        return PlaceMeans(place, rows, np.arange(len(means.estimate)), means, constant_df(df))

    group = _group_at(fit, place)
    if group is None:
        return None
    means = predict(fit.fitted, group.target, covariance=len(group.target) <= MOST_COVARIANCE_ROWS)
    genotypes = codes_in_series(fit, series)[group.genotypes]
    return PlaceMeans(place, rows, genotypes, means, satterthwaite_df(fit, group.target))


def _group_at(fit: SeriesFit, place: dict[str, str]) -> Group | None:
    if any(name not in fit.fitted.design.frame for name in place):
        return None
    matching = [one for one in groups(fit, tuple(place)) if place.items() <= one.place.items()]
    return matching[0] if matching else None
