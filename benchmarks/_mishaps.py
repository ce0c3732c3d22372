"""Things that go wrong with real files, done to a simulated network's plots."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy

Rng = np.random.Generator


@dataclass(frozen=True)
class Spoilt:
    """The plots after a mishap, and the words that a warning about it must have."""

    plots: pd.DataFrame
    named: tuple[str, ...]


@dataclass(frozen=True)
class Mishap:
    """A way to spoil sound plots."""

    spoil: Callable[[pd.DataFrame, Rng], Spoilt]
    reasons: tuple[str, ...]
    """The kinds of warning, or of refusal, that count as catching it."""


def _random_trial(plots: pd.DataFrame, rng: Rng) -> tuple[str, pd.Series]:
    """Return the label of a trial drawn at random, and which plots are in it."""
    labels = plots.site + " " + plots.year.astype(str) if "year" in plots else plots.site
    label = str(rng.choice(labels.unique()))
    return label, labels == label


def _by_trial(plots: pd.DataFrame) -> DataFrameGroupBy:
    return plots.groupby([name for name in ("site", "year") if name in plots])


def _with_yields(plots: pd.DataFrame, rows: pd.Series | list, values: object) -> pd.DataFrame:
    changed = plots.copy()
    changed.loc[rows, "yield"] = values
    return changed


def _trial_times(factor: float) -> Callable[[pd.DataFrame, Rng], Spoilt]:
    def spoil(plots: pd.DataFrame, rng: Rng) -> Spoilt:
        label, rows = _random_trial(plots, rng)
        return Spoilt(_with_yields(plots, rows, plots["yield"][rows] * factor), (label,))

    return spoil


def _plot_times(factor: float) -> Callable[[pd.DataFrame, Rng], Spoilt]:
    def spoil(plots: pd.DataFrame, rng: Rng) -> Spoilt:
        label, rows = _random_trial(plots, rng)
        plot = rng.choice(plots.index[rows & plots["yield"].notna()])
        changed = _with_yields(plots, [plot], plots["yield"][plot] * factor)
        return Spoilt(changed, (label, plots.genotype[plot]))

    return spoil


def _entry_times(factor: float) -> Callable[[pd.DataFrame, Rng], Spoilt]:
    def spoil(plots: pd.DataFrame, rng: Rng) -> Spoilt:
        label, rows = _random_trial(plots, rng)
        genotype = str(rng.choice(plots.genotype[rows].unique()))
        rows = rows & (plots.genotype == genotype)
        return Spoilt(_with_yields(plots, rows, plots["yield"][rows] * factor), (label, genotype))

    return spoil


def _labels_shuffled(plots: pd.DataFrame, rng: Rng) -> Spoilt:
    label, rows = _random_trial(plots, rng)
    names = plots.genotype[rows].unique()
    wrong_name = dict(zip(names, rng.permutation(names), strict=True))
    changed = plots.copy()
    changed.loc[rows, "genotype"] = plots.genotype[rows].map(wrong_name)
    return Spoilt(changed, (label,))


def _noisy_trial(plots: pd.DataFrame, rng: Rng) -> Spoilt:
    label, rows = _random_trial(plots, rng)
    noisy = plots["yield"][rows] + rng.normal(0, 3, rows.sum())
    return Spoilt(_with_yields(plots, rows, noisy), (label,))


def _one_degree(plots: pd.DataFrame, rng: Rng) -> Spoilt:
    """Cut a trial down to one replicate, and a second plot of two genotypes."""
    label, rows = _random_trial(plots, rng)
    repeated = plots.genotype[rows].unique()[:2]
    is_second_plot = plots.genotype.isin(repeated) & (plots.rep == 2)
    kept = plots[~rows | (plots.rep == 1) | is_second_plot]
    return Spoilt(kept.drop(columns="block", errors="ignore"), (label,))


def _field_trend(plots: pd.DataFrame, rng: Rng) -> Spoilt:
    """Add an AR1×AR1 surface with SD 1.5 and ρ = 0.8 to every trial."""
    changed = plots.copy()
    for _, field in _by_trial(plots):
        row = field.row.to_numpy()
        column = field.column.to_numpy()
        distance = np.abs(row[:, None] - row) + np.abs(column[:, None] - column)
        root = 1.5 * np.linalg.cholesky(0.8**distance)
        changed.loc[field.index, "yield"] += root @ rng.normal(size=len(field))
    return Spoilt(changed, ('select = "aic"',))


def _second_factor(plots: pd.DataFrame, rng: Rng) -> Spoilt:
    """Repeat every plot with a spray, under a header that does not name a treatment."""
    unsprayed = plots.assign(spray="none")
    sprayed = plots.assign(spray="full", row=plots.row + plots.row.max())
    sprayed["yield"] += 1 + rng.normal(0, 0.5, len(plots))
    return Spoilt(pd.concat([unsprayed, sprayed], ignore_index=True), ("spray",))


def _uneven_factor(plots: pd.DataFrame, rng: Rng) -> Spoilt:
    is_late = rng.random(len(plots)) < 0.3
    changed = plots.assign(drilling=np.where(is_late, "late", "early"))
    changed.loc[is_late, "yield"] -= 0.75
    return Spoilt(changed, ("drilling",))


def _unknown_site(plots: pd.DataFrame, rng: Rng) -> Spoilt:
    """Give the sites a header that Stook does not know, and repeat a check in every replicate."""
    check = plots[plots.genotype == plots.genotype.iloc[0]].copy()
    check["yield"] += rng.normal(0, 0.5, len(check))
    changed = pd.concat([plots, check], ignore_index=True)
    changed = changed.drop(columns=["row", "column", "block"], errors="ignore")
    return Spoilt(changed.rename(columns={"site": "Farm"}), ("Farm",))


def _entry_numbers(plots: pd.DataFrame, rng: Rng) -> Spoilt:
    """Number each trial's entries afresh, and put their names under a less usual header."""

    def numbered(genotype: pd.Series) -> pd.Series:
        names = genotype.unique()
        numbers = 1 + rng.permutation(len(names))
        return genotype.map(dict(zip(names, numbers, strict=True)))

    entry = _by_trial(plots).genotype.transform(numbered)
    return Spoilt(plots.assign(Entry=entry).rename(columns={"genotype": "Cross"}), ("Cross",))


_OF_A_VALUE = ("far_values", "zero_values", "outlying_plot", "outlying_mean")
_OF_A_COLUMN = ("column_splits_plots", "UNKNOWN_COLUMN_SEPARATES_PLOTS")
MISHAPS = {
    "A trial in another unit (×10)": Mishap(_trial_times(10), ("other_scale",)),
    "A failed crop (×0.15)": Mishap(_trial_times(0.15), ("other_scale",)),
    "A slipped decimal mark (×10)": Mishap(_plot_times(10), _OF_A_VALUE),
    "A slipped decimal mark (×0.1)": Mishap(_plot_times(0.1), _OF_A_VALUE),
    "A zero for one lost plot": Mishap(_plot_times(0), _OF_A_VALUE),
    "Zeros for a genotype's plots in a trial": Mishap(_entry_times(0), _OF_A_VALUE),
    "A genotype 40% low in one trial": Mishap(_entry_times(0.6), _OF_A_VALUE),
    "A trial's labels shuffled": Mishap(_labels_shuffled, ("trial_disagrees",)),
    "A trial with six times the error": Mishap(_noisy_trial, ("extreme_cv",)),
    "An error on one degree of freedom": Mishap(
        _one_degree, ("few_error_degrees", "no_error_estimate")
    ),
    "A field trend of three times the error": Mishap(_field_trend, ("field_trend",)),
    "A second factor, by design": Mishap(_second_factor, _OF_A_COLUMN),
    "A second factor on 30% of plots at random": Mishap(_uneven_factor, _OF_A_COLUMN),
    "An unknown site header, with a repeated check": Mishap(_unknown_site, _OF_A_COLUMN),
    "Entry numbers reused": Mishap(_entry_numbers, ("AMBIGUOUS_COLUMN",)),
}
