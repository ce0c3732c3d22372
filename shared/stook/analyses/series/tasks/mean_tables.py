"""The tables of a variety list: means and comparisons, by place and by treatment."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import isfinite, nan
from typing import Any

import numpy as np
import pyarrow as pa

from stook._arrays import Bools, Floats
from stook.analyses.series.data import (
    GENOTYPE,
    SITE,
    TRIAL,
    YEAR,
    ZONE,
    Series,
    distinct_counts,
    rows_in,
)
from stook.analyses.series.listing import Listing, has_own_columns
from stook.analyses.series.sets import controls_means
from stook.analyses.series.tables import (
    COMPARISONS,
    LEVEL_MEANS,
    MEANS,
    MEANS_COVARIANCE,
    TREATMENT_COMPARISONS,
    TREATMENT_MEANS,
)
from stook.analyses.series.tasks.list_options import ListOptions
from stook.analyses.series.treatment_lists import TreatmentListing
from stook.analyses.series.variety_list import VarietyList
from stook.analyses.traits.classes import classes
from stook.analyses.trial.scale import Scale
from stook.pipeline.tables import COUNT, Published, matrix_column


@dataclass(frozen=True)
class MeanTables:
    """Turns listings into tables. Their genotypes are codes among the labels of the series."""

    series: Series
    is_control: Bools
    scale: Scale
    options: ListOptions
    converged: bool

    @cached_property
    def _labels(self) -> pa.Array:
        return pa.array(self.series.frame.factor(GENOTYPE).labels)

    def of(self, varieties: VarietyList) -> Published:
        """Return all the tables."""
        lists = Published.joined(map(self._tables_of_place, varieties.listings))
        parts = [lists, *map(self._tables_of_treatment, varieties.by_treatment)]
        if varieties.covariance is not None:
            rows = lists[MEANS].slice(0, len(varieties.covariance)).select([GENOTYPE, ZONE, SITE])
            rows = rows.append_column("covariance", matrix_column(varieties.covariance))
            parts.append(MEANS_COVARIANCE.from_arrow(rows))
        return Published.joined(parts)

    def medians(self, estimate: Floats) -> Floats | None:
        """Return transformed means on the scale of the data, where they are medians."""
        return None if self.scale.name == "original" else self.scale.back(estimate)

    def percent(self, estimate: Floats, controls_mean: Floats) -> Floats:
        """Return the percent of the controls' mean, on the scale of the data."""
        base = self.scale.back(controls_mean)
        return 100 * self.scale.back(estimate) / np.where(base > 0, base, nan)

    def _tables_of_place(self, means: Listing) -> Published:
        size = len(means.estimate)
        place = {name: means.place[name] for name in means.factors}
        kind = "BLUP" if means.is_random else "BLUE"
        if not has_own_columns(means.factors):
            return LEVEL_MEANS.from_columns(
                size,
                term=":".join(place),
                level=":".join(place.values()),
                kind=kind,
                **self._common_columns(means, place),
            )

        # As lists, `zone` and `site` are columns even where empty, for `means_covariance` to take.
        rows = MEANS.from_columns(
            size,
            zone=[means.place.get(ZONE)] * size,
            site=[means.place.get(SITE)] * size,
            kind=kind,
            is_control=self.is_control[means.genotypes],
            converged=self.converged,
            set=means.sets,
            **self._compared_columns(means, place),
        )
        comparison = {"site": means.place.get(SITE), **self._comparison(means)}
        return Published.joined([rows, COMPARISONS.from_rows([comparison])])

    def _tables_of_treatment(self, listing: TreatmentListing) -> Published:
        means = listing.means
        columns = self._compared_columns(means, listing.place)
        if listing.response is not None:
            columns["response"] = listing.response.estimate
            columns["response_se"] = listing.response.se
        rows = TREATMENT_MEANS.from_columns(
            len(means.estimate), zone=means.place.get(ZONE), treatment=listing.treatment, **columns
        )
        comparison = {"treatment": listing.treatment, **self._comparison(means)}
        return Published.joined([rows, TREATMENT_COMPARISONS.from_rows([comparison])])

    def _common_columns(self, means: Listing, place: Mapping[str, str]) -> dict[str, Any]:
        """Return the columns that every table of means has."""
        frame = self.series.frame
        return {
            "genotype": self._labels.take(means.genotypes),
            "estimate": means.estimate,
            "se": means.se,
            "rank": _whole_numbers(means.rank),
            "trials": distinct_counts(frame, TRIAL, rows_in(frame, place))[means.genotypes],
            "median": self.medians(means.estimate),
        }

    def _compared_columns(self, means: Listing, place: Mapping[str, str]) -> dict[str, Any]:
        """Return the columns that `means` and `treatment_means` both have."""
        frame = self.series.frame
        columns = self._common_columns(means, place)
        percent = self.percent(means.estimate, self._controls_mean(means))
        columns["percent_of_controls"] = percent
        if means.comparison is not None:
            columns["letters"] = means.comparison.letters
            columns["controls_sed"] = means.comparison.controls_sed
            columns["beats_controls"] = means.comparison.beats_controls
        if YEAR in frame:
            columns["years"] = distinct_counts(frame, YEAR, rows_in(frame, place))[means.genotypes]
        if self.options.classes is not None:
            is_of_mean = self.options.classes_of == "mean"
            values = self.scale.back(means.estimate) if is_of_mean else percent
            columns["class"] = _whole_numbers(classes(values, self.options.classes))
        return columns

    def _controls_mean(self, means: Listing) -> Floats:
        return controls_means(means.estimate, self.is_control[means.genotypes], means.sets)

    def _comparison(self, means: Listing) -> dict[str, Any]:
        is_counted = self.is_control[means.genotypes] & np.isfinite(means.estimate)
        # Controls in several sets have no common mean.
        are_in_one_set = len(np.unique(means.sets[is_counted])) == 1
        base = float(self._controls_mean(means)[is_counted][0]) if are_in_one_set else nan
        row: dict[str, Any] = {
            "zone": means.place.get(ZONE),
            "alpha": self.options.alpha,
            "controls": int(is_counted.sum()),
            "controls_mean": base,
        }
        if means.comparison is None:
            return row

        pairs = means.comparison.pairs
        with_controls = means.comparison.with_controls
        least_sed, most_sed = means.comparison.sed_range
        to_percent = 100 / base if base > 0 and self.scale.name == "original" else nan
        return row | {
            "sed": pairs.sed,
            "sed_min": least_sed,
            "sed_max": most_sed,
            "df": _finite_or_nan(pairs.df),
            "lsd": pairs.lsd,
            "lsd_percent": pairs.lsd * to_percent,
            "controls_sed": with_controls.sed,
            "controls_df": _finite_or_nan(with_controls.df),
            "controls_lsd": with_controls.lsd,
            "controls_lsd_percent": with_controls.lsd * to_percent,
        }


def _whole_numbers(values: Floats) -> pa.Array:
    return pa.array(np.nan_to_num(values).astype(np.int64), COUNT, mask=np.isnan(values))


def _finite_or_nan(df: float) -> float:
    return df if isfinite(df) else nan
