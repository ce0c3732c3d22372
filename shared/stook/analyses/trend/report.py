"""The trend's part of the report: the slopes, and the varieties and years around their lines."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stook.analyses.publication.report.variances import convergence_alert
from stook.analyses.subject_results import SubjectResults
from stook.analyses.trend.tables import TREND, TREND_POINTS
from stook.report.blocks import Axis, Block, Chart, Column, Layer, Room, Table, Text, filled, number
from stook.report.rows import Rows

_MOST_TICKS = 12
"""More years than this would run into each other on the axis."""


@dataclass(frozen=True)
class _Figure:
    title: str
    time_axis: str
    caption: str


_FIGURES = {
    "genetic": _Figure(
        "Genetic trend",
        "First year in trial",
        "Each point is a variety. The slope is the gain from newer varieties.",
    ),
    "non-genetic": _Figure(
        "Non-genetic trend",
        "Year",
        "Each point is a year. The slope is the change from husbandry, weather and the ageing of "
        "varieties.",
    ),
}


def blocks(results: SubjectResults, room: Room) -> Iterator[Block]:
    """Yield the table of slopes, and a figure for each of the two trends."""
    if not results[TREND]:
        return
    yield Text("Trend over years", "heading")
    yield from convergence_alert(results, "trend")
    yield _slopes_table(results)
    for component, points in results[TREND_POINTS].groups("component").items():
        yield _chart(_FIGURES[component], points.sorted_by("time"))


def methods(results: SubjectResults) -> Iterator[str]:
    """Yield how the trends were estimated."""
    if results[TREND]:
        yield (
            "Genetic and non-genetic trend were separated by regressing on each variety's first "
            "year in trial and on the calendar year together."
        )


def _slopes_table(results: SubjectResults) -> Table:
    slopes = results[TREND]
    # A year's change is small beside a difference between varieties.
    decimals = results.error_decimals + 1
    columns = filled(
        Column("Trend", [name.capitalize() for name in slopes.texts("component")]),
        number("Change a year", slopes, "slope", decimals),
        number("SE", slopes, "se", decimals),
        number("Lower limit", slopes, "lower", decimals),
        number("Upper limit", slopes, "upper", decimals),
        number("% a year", slopes, "percent_per_year", 2),
        number("p", slopes, "p", "p"),
    )
    return Table("", columns, notes=[f"The limits are those of a {results.confidence} interval."])


def _chart(figure: _Figure, points: Rows) -> Chart:
    time = points.numbers("time")
    years = np.unique(time)
    step = 1 + len(years) // _MOST_TICKS
    ticks = years[::step].tolist()
    return Chart(
        figure.title,
        figure.caption,
        x=Axis(figure.time_axis, ticks, [f"{year:g}" for year in ticks]),
        y=Axis("Mean"),
        layers=[
            Layer("points", time, points.numbers("estimate"), points.texts("level")),
            Layer("line", time, points.numbers("line_value"), colour="black"),
        ],
    )
