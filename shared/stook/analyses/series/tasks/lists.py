"""From the last fit of a series to the tables and notes of its variety list."""

from math import inf

import numpy as np

from stook._arrays import Ints
from stook._notes import Note, listing
from stook.analyses.diagnosis.scope import no_genetic_variance, selection_bias, these_sites_only
from stook.analyses.series.data import GENOTYPE, Series, recoded
from stook.analyses.series.fit import SeriesFit
from stook.analyses.series.tasks.inputs import FittedTrials
from stook.analyses.series.tasks.list_notes import list_notes, treatment_notes
from stook.analyses.series.tasks.list_options import ListOptions
from stook.analyses.series.tasks.mean_tables import MeanTables
from stook.analyses.series.tasks.out_of_range import out_of_range
from stook.analyses.series.tasks.year_tables import year_tables
from stook.analyses.series.variety_list import single_trial_list, variety_list
from stook.model.frame import Factor
from stook.pipeline.tables import Published


def list_tables(
    options: ListOptions,
    trials: FittedTrials,
    series: Series,
    fit: SeriesFit | None,
    data_converged: bool = True,
) -> Published:
    """Return the variety list of a fit or, without one, of the only trial.

    `data_converged` is False if the fit's data come from an earlier one that did not converge.
    """
    comparer = options.comparer(series, fit)
    if fit is None:
        varieties = single_trial_list(series, overall_df(trials), comparer)
        converged = trials.fits[0].converged
    else:
        varieties = variety_list(fit, codes_in_series(fit, series), comparer)
        converged = data_converged and fit.fitted.converged

    labels = series.frame.factor(GENOTYPE).labels
    notes = list_notes(varieties, labels, comparer.is_control, trials.scale)
    notes += no_genetic_variance(varieties.listings[0])
    if fit is not None:
        notes += these_sites_only(fit)
        notes += selection_bias(series, fit)
    notes += treatment_notes(series, options.reference)
    absent = sorted(set(options.controls).difference(labels))
    if absent:
        message = (
            "These controls have no data here, and no part in the controls' mean: "
            f"{listing(absent)}."
        )
        notes.append(Note("warning", "control_missing", message))

    means = MeanTables(series, comparer.is_control, trials.scale, options, converged)
    tables = Published.joined([means.of(varieties), year_tables(means, varieties)])
    notes += out_of_range(tables, trials, options)
    return Published.joined([tables, Published(notes=notes)])


def overall_df(trials: FittedTrials) -> float:
    """Return the degrees of freedom of a lone trial's list. Errors that are given have no limit."""
    return trials.fits[0].overall_df or inf


def codes_in_series(fit: SeriesFit, series: Series) -> Ints:
    """Return the place of each of the fit's genotypes among the series'."""
    labels = fit.fitted.design.frame.factor(GENOTYPE).labels
    return recoded(Factor(np.arange(len(labels)), labels), series.frame.factor(GENOTYPE))
