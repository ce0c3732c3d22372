"""Series with treatments, and fits at given variances."""

from dataclasses import replace

import numpy as np

from stook.analyses.series import fit as series_fit
from stook.model.model import Key
from stook.reml.engine import fit_model
from tests.networks import network
from tests.oracle import indicators, same


def split_plots(**settings):
    """Return small trials with the treatments on main plots, without the plots that were lost."""
    usual = {"entries": 6, "block_size": 0, "treatments": 2, "missing": 0.04}
    plots = network(**(usual | settings)).dropna().drop(columns=["row", "column"])
    return plots.reset_index(drop=True)


def in_separate_trials(plots):
    """Return the plots with each treatment of a site and year as a trial of its own."""
    parts = [plots[name].astype(str) for name in ("site", "year", "treatment") if name in plots]
    return plots.assign(trial=parts[0].str.cat(parts[1:], sep="-"))


def hold_variances(monkeypatch, results):
    """Have every later fit of a series keep the variances that these results found."""
    rows = results.variances
    scopes = rows.trial.astype(object).where(rows.trial.notna(), None)
    values = {}
    for term, scope, estimate in zip(rows.term, scopes, rows.estimate, strict=True):
        values[Key(term, scope=scope)] = estimate
        values[Key(term.replace("genotype", "_sown"), scope=scope)] = estimate

    def held(frame, y, model):
        return fit_model(frame, y, replace(model, hold=values))

    monkeypatch.setattr(series_fit, "fit_model", held)


def covariance_of(rows, variances):
    """Return Σ σ²ZZ′ over some terms, given by their names."""
    return sum(
        variance * same(*(rows[name] for name in term.split(":")))
        for term, variance in variances.items()
    )


def cell_indicators(rows):
    return indicators(rows.genotype, rows.treatment)


def by_treatment(results):
    means = results.treatment_means
    return means[means.zone.isna()].set_index(["genotype", "treatment"]).sort_index()


def omega_of(results):
    """Return the covariance of all the rows of `trial_means`."""
    omega = np.zeros((len(results.omega), len(results.omega)))
    for rows in results.omega.groupby("trial").indices.values():
        omega[np.ix_(rows, rows)] = np.stack(results.omega.covariance.iloc[rows])
    return omega
