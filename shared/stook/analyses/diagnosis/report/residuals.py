"""How each trial's means sit in the series: their residuals, and their agreement with the rest."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stook._arrays import Bools, Floats
from stook.analyses.publication.tables import NOTES
from stook.analyses.subject_results import SubjectResults
from stook.analyses.trial.tables import TRIAL_MEANS
from stook.report.blocks import Axis, Block, Chart, Layer, Text
from stook.report.rows import Rows

_MOST_POINTS = 4000
_MOST_NAMED_TRIALS = 12
"""More names than this would run into each other on the axis."""
_MOST_WRITTEN = 8


@dataclass(frozen=True)
class _Points:
    x: Floats
    y: Floats
    labels: list[str]

    def layer(self, is_included: Bools) -> Layer:
        rows = np.flatnonzero(is_included)
        return Layer("points", self.x[rows], self.y[rows], [self.labels[row] for row in rows])


def residual_blocks(results: SubjectResults) -> Iterator[Block]:
    """Yield the two figures. Results that were stored without residuals have neither."""
    if "studentised" not in results[TRIAL_MEANS].table.column_names:
        return
    means = results[TRIAL_MEANS].having("studentised")
    if not means:
        return
    yield Text("Residuals of the trials' means", "heading")
    yield _residual_chart(means, results.used_trials.texts("trial"))
    # A `by` column of this name has taken the place of the trials' own.
    if "agreement" not in results.plan.by:
        yield from _agreement_chart(results)


def _residual_chart(means: Rows, trials: list[str]) -> Chart:
    residuals = means.numbers("studentised")
    names = zip(*(means.texts(name) for name in ("genotype", "trial", "treatment")), strict=True)
    points = _Points(
        x=means.index_in("trial", trials) + 1.0,
        y=residuals,
        labels=[
            f"{genotype} in {trial}, {treatment}" if treatment else f"{genotype} in {trial}"
            for genotype, trial, treatment in names
        ],
    )
    is_drawn = np.zeros(len(means), bool)
    is_drawn[_furthest_from_zero(residuals, _MOST_POINTS)] = True
    caption = (
        "Each point is a variety's mean in a trial, in standard errors from what all the other "
        "means predict. Few should lie beyond ±3."
    )
    if not is_drawn.all():
        caption += f" Of {len(means):,} means, the {_MOST_POINTS:,} furthest from zero are drawn."
    return Chart(
        "Each mean against the series",
        caption,
        x=_trials_axis(trials),
        y=Axis("Residual"),
        layers=_layers(points, is_drawn, means.equals("outlier", True), "Means", "Outliers"),
        wide=True,
    )


def _agreement_chart(results: SubjectResults) -> Iterator[Chart]:
    trials = results.used_trials.texts("trial")
    correlations = results.used_trials.numbers("agreement")
    is_known = np.isfinite(correlations)
    if not is_known.any():
        return
    points = _Points(np.arange(1.0, len(trials) + 1), correlations, trials)
    disagrees = np.isin(trials, results[NOTES].where(reason="trial_disagrees").texts("trial"))
    yield Chart(
        "Each trial against the rest",
        "The correlation of a trial's means with what the other trials predict. One near zero, "
        "where the others are high, may have its labels mixed up.",
        x=_trials_axis(trials),
        y=Axis("Agreement"),
        layers=_layers(points, is_known, disagrees, "Trials", "Disagrees"),
        wide=True,
    )


def _layers(
    points: _Points, is_drawn: Bools, is_marked: Bools, usual_name: str, marked_name: str
) -> list[Layer]:
    """Return the usual points, and any that are marked. Only with both is there a legend."""
    usual = points.layer(is_drawn & ~is_marked)
    if not is_marked.any():
        return [usual]
    marked = points.layer(is_marked)
    written = _furthest_from_zero(marked.y, _MOST_WRITTEN)
    return [
        replace(usual, name=usual_name),
        replace(marked, name=marked_name, colour="orange", written=written),
    ]


def _furthest_from_zero(values: Floats, most: int) -> list[int]:
    return np.argsort(-np.abs(values), kind="stable")[:most].tolist()


def _trials_axis(trials: list[str]) -> Axis:
    if len(trials) > _MOST_NAMED_TRIALS:
        return Axis("Trial, in the order of the table of trials")
    return Axis("Trial", list(range(1, len(trials) + 1)), trials)
