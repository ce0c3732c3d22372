"""The table of means by year, each in percent of its year's controls."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa

from stook._arrays import Bools, Floats
from stook._notes import Note, listing
from stook.analyses.series.data import GENOTYPE, YEAR, ZONE, Series, levels, rows_in
from stook.analyses.series.listing import Listing
from stook.analyses.series.tables import YEAR_MEANS
from stook.analyses.series.tasks.list_options import ListOptions, are_among
from stook.analyses.series.tasks.mean_tables import MeanTables
from stook.analyses.series.variety_list import VarietyList
from stook.analyses.series.years import year_means
from stook.pipeline.tables import Published


def year_tables(tables: MeanTables, varieties: VarietyList) -> Published:
    """Return `year_means`, if there are several years."""
    series = tables.series
    if levels(series.frame, YEAR) < 2:
        return Published()

    first = varieties.listings[0]
    coarse = [means for means in varieties.listings if means.factors in ((), (ZONE,))]
    expected = _on_rows(series, [(means.place, means) for means in coarse])
    if varieties.by_treatment:
        # Each mean then stands for the genotype's over all treatments, even where one is missing.
        under_treatment = _on_rows(series, [(of.place, of.means) for of in varieties.by_treatment])
        series = replace(series, y=series.y - (under_treatment - expected))

    # A year's controls are no yardstick for genotypes that nothing connects with them.
    is_connected = first.sets.max() == 1
    is_control = _controls_by_year(series, tables.options) & is_connected
    by_year = year_means(series, expected, _by_genotype(series, first), is_control)
    rows = YEAR_MEANS.from_columns(
        len(by_year.estimate),
        genotype=pa.array(series.frame.factor(GENOTYPE).labels).take(by_year.genotype),
        year=pa.array(series.frame.factor(YEAR).labels).take(by_year.year),
        estimate=by_year.estimate,
        trials=by_year.trials,
        percent_of_controls=tables.percent(by_year.estimate, by_year.controls_mean),
        median=tables.medians(by_year.estimate),
    )
    return Published.joined([rows, Published(notes=_absent_controls(series, tables.options))])


def _on_rows(series: Series, listings: Iterable[tuple[Mapping[str, str], Listing]]) -> Floats:
    """Return each row's prediction, from the last of the listings in whose place it lies."""
    genotype = series.frame.factor(GENOTYPE).codes
    predicted = np.full(len(genotype), np.nan)
    for place, means in listings:
        rows = rows_in(series.frame, place)
        predicted[rows] = _by_genotype(series, means)[genotype[rows]]
    return predicted


def _by_genotype(series: Series, means: Listing) -> Floats:
    """Return the estimates over all the series' genotypes; NaN for one that is not listed."""
    estimate = np.full(levels(series.frame, GENOTYPE), np.nan)
    estimate[means.genotypes] = means.estimate
    return estimate


def _controls_by_year(series: Series, options: ListOptions) -> Bools:
    """Return years × genotypes."""
    years = series.frame.factor(YEAR).labels
    by_year = [options.controls_by_year.get(year, options.controls) for year in years]
    return np.array([are_among(series, controls) for controls in by_year])


def _absent_controls(series: Series, options: ListOptions) -> list[Note]:
    genotype = series.frame.factor(GENOTYPE)
    notes = []
    for year, controls in options.controls_by_year.items():
        grown = genotype.take(rows_in(series.frame, {YEAR: year})).labels
        absent = [name for name in controls if name not in grown]
        if grown and absent:
            message = (
                f"These controls of {year} have no data in that year: {listing(absent)}. "
                "Its percents rest on the others, if there are any."
            )
            notes.append(Note("warning", "control_missing", message))
    return notes
