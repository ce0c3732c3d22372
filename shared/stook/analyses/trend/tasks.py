"""Genetic and non-genetic trend over years: one task for each series."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isnan, nan

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.special import stdtr, stdtrit

from stook._errors import FitError, InputError, suggestion
from stook._notes import Note
from stook.analyses.series.options import Weights
from stook.analyses.series.over_treatments import over_treatments
from stook.analyses.series.tasks.fit_tables import fit_tables
from stook.analyses.series.tasks.inputs import FittedTrials, put_further_columns
from stook.analyses.series.tasks.stages import SeriesTasks
from stook.analyses.subjects import Subject
from stook.analyses.trend.regression import COMPONENTS, trend, year_number
from stook.analyses.trend.tables import TREND, TREND_POINTS
from stook.analyses.trial.tasks.records import TrialFit
from stook.model.terms import parse_term
from stook.pipeline.graph import Graph
from stook.pipeline.stored import Stored
from stook.pipeline.tables import Output, Published
from stook.pipeline.task import method
from stook.readers.plots import FILE, LINE


@dataclass(frozen=True)
class FitTrend:
    trials: Sequence[Stored[TrialFit]]
    first_year: str | None
    """The column with each genotype's first year. By default that is its first in the data."""
    columns: Stored[pa.Table] | None
    weights: Weights
    alpha: float


def add_tasks(graph: Graph, series: SeriesTasks) -> None:
    """Add the trend, with the weights of stage 2."""
    subject = series.subject
    plan = series.plan
    assert plan.trend is not None
    first_year = _column_named(plan.trend.first_year)
    names = ["year"] if first_year is None else ["year", first_year]
    for name in names:
        _check_years(subject, name)
    columns = put_further_columns(graph, subject, names)
    request = FitTrend(series.trials, first_year, columns, plan.stage2.weights, plan.alpha)
    graph.publish(graph.add(fit_trend, request, 4e-5 * len(subject.table)), subject.labels)
    if first_year is None and (plan.years or plan.last_years):
        message = (
            "For the trend, a genotype's first year is its first among the years that the plan "
            "keeps, which makes older ones seem newer. Name a column in `first_year` to avoid that."
        )
        graph.publish_notes([Note("warning", "first_year_cut", message)], subject.labels)


def _column_named(text: str | None) -> str | None:
    if text is None:
        return None
    term = parse_term(text)
    if len(term.columns) != 1 or term.pieces[0].wrapper is not None:
        message = "In [trend], `first_year` must name one column."
        raise InputError(message, "BAD_PLAN", key="trend.first_year")
    return term.columns[0]


def _check_years(subject: Subject, name: str) -> None:
    if name not in subject.table.column_names:
        hint = suggestion(name, subject.table.column_names)
        message = f"[trend] needs the column '{name}', which the data lack.{hint}"
        raise InputError(message, "NO_SUCH_COLUMN", column=name)
    plots = subject.measured()
    labels = plots[name].cast("string").fill_null("")
    for label in pc.unique(labels).to_pylist():
        if isnan(year_number(label)):
            plot = plots.filter(pc.equal(labels, label)).slice(0, 1).to_pylist()[0]
            message = (
                f"{plot[FILE]}, line {plot[LINE]}: "
                f"[trend] needs a year in column '{name}', not '{label}'."
            )
            raise InputError(message, "NOT_A_NUMBER", line=plot[LINE], column=name, value=label)


@method("series", version=3)
def fit_trend(request: FitTrend) -> Output:
    """Return the slopes with their intervals, and the genotypes and years around the lines."""
    trials = FittedTrials.load(request.trials)
    try:
        averaged = over_treatments(trials.series(request.columns))
        fitted = trend(averaged.series, request.weights, request.first_year)
    except FitError as error:
        note = Note("warning", "no_trend", f"There is no trend. {error.message}")
        return Output(Published(notes=[note]))
    half_width = -stdtrit(fitted.df, request.alpha / 2) * fitted.se
    mean = trials.scale.back(np.array(fitted.mean))
    a_year_later = trials.scale.back(fitted.mean + fitted.slope)
    slopes = TREND.from_columns(
        len(COMPONENTS),
        component=COMPONENTS,
        slope=fitted.slope,
        se=fitted.se,
        df=np.where(np.isfinite(fitted.df), fitted.df, nan),
        lower=fitted.slope - half_width,
        upper=fitted.slope + half_width,
        p=2 * stdtr(fitted.df, -np.abs(fitted.slope) / fitted.se),
        percent_per_year=100 * (a_year_later / np.where(mean > 0, mean, nan) - 1),
    )
    parts = [fit_tables(fitted.fit, "trend"), slopes, Published(notes=averaged.notes("trend"))]
    # The last component is the sum of the others, and has no points.
    for component, points in zip(COMPONENTS, fitted.points, strict=False):
        rows = TREND_POINTS.from_columns(
            len(points.time),
            component=component,
            level=points.labels,
            time=points.time,
            estimate=points.estimate,
            line_value=points.line,
        )
        parts.append(rows)
    return Output(Published.joined(parts))
