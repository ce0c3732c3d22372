"""At equal variances, two or three stages with the full Ω give exactly the single-stage answer."""

from dataclasses import replace

import numpy as np
import pytest

from stook.analyses.series import fit as series_fit
from stook.analyses.series.data import Series
from stook.analyses.series.listing import Comparer
from stook.analyses.series.options import SeriesOptions, from_plan
from stook.analyses.series.single_stage import Fields, TrialModel
from stook.analyses.series.third_stage import predictions_as_data
from stook.analyses.series.variety_list import variety_list
from stook.model.frame import Factor, Frame
from stook.model.model import Key, Known
from stook.model.terms import parse_term
from stook.reml.engine import fit_model
from tests.oracle import Dense, indicators, same

TERMS = [
    "genotype",
    "genotype:zone",
    "site",
    "year",
    "site:year",
    "zone:year",
    "genotype:site",
    "genotype:year",
]
TERMS += ["genotype:site:year", "genotype:zone:year"]


def random_series(seed):
    """Return an unbalanced series as plots and as exact stage-1 means, and all its variances."""
    rng = np.random.default_rng(seed)
    held = {Key(term): rng.uniform(0.05, 1) for term in TERMS}
    places = [(site, year) for site in range(4) for year in range(1 + seed % 2)]
    plots, means, omegas, models = [], [], [], {}
    for site, year in places:
        label, entries = (
            f"T{site}{year}",
            np.union1d([0], rng.choice(9, rng.integers(5, 9), replace=False)),
        )
        genotype = np.concatenate(
            [rng.permutation(entries) for _ in range(3)] + [[99, 99]] * (site == 1)
        )
        rep, block = np.arange(len(genotype)) // len(entries) % 3, np.arange(len(genotype)) // 3
        kept = (rng.random(len(rep)) < 0.85) | (rep == 0)
        genotype, rep, block = genotype[kept], rep[kept], block[kept]
        y, x, position = (
            rng.normal(10, 1, len(rep)),
            rng.normal(3, 1, len(rep)),
            np.flatnonzero(kept),
        )
        own = {
            Key(term, scope=label): rng.uniform(0.05, 1)
            for term in ("rep", "rep:block", "residual")
        }
        reps, blocks, errors = own.values()
        fixed_reps, rho = site == 2, 0.4 * (site == 3)
        v = blocks * same(rep, block) + errors * rho ** np.abs(position[:, None] - position)
        v += 0 if fixed_reps else reps * same(rep)
        design, k = indicators(genotype), np.eye(len(set(genotype)))[: len(entries)]
        if fixed_reps:
            design = np.column_stack([design, indicators(rep), x])
            k = np.column_stack([k, np.full((len(k), 3), 1 / 3), np.full(len(k), x.mean())])
        estimate, omega = Dense(y, design, lambda _, v=v: v).predict(None, k)
        held |= own | {Key("residual", "rho[column]", label): rho}
        models[label] = TrialModel(
            from_plan(["rep", "lin(x)"] if fixed_reps else []),
            from_plan(["rep:block"] if fixed_reps else ["rep", "rep:block"]),
            parse_term("ar1(column)" if rho else "units"),
        )
        omegas.append(Known(len(means) + np.arange(len(entries)), omega))
        zone = site % 2 * (seed % 4 > 1)
        means += [
            (label, g, site, year, zone, value) for g, value in zip(entries, estimate, strict=True)
        ]
        plots += zip([label] * len(y), genotype, rep, block, position, x, y, strict=True)
    series = Series(*_framed(means, "trial genotype site year zone"), tuple(omegas))
    return (
        series,
        Fields(*_framed(plots, "trial genotype rep block column x"), models, (), {}),
        held,
    )


def _framed(rows, names):
    *columns, y = zip(*rows, strict=True)
    factors = {
        name: Factor.of([str(v) for v in own])
        for name, own in zip(names.split(), columns, strict=True)
    }
    return Frame(factors, len(y)), np.array(y)


def hold(monkeypatch, values):
    monkeypatch.setattr(
        series_fit,
        "fit_model",
        lambda frame, y, model: fit_model(frame, y, replace(model, hold=values)),
    )


def listed(fit):
    count = len(fit.fitted.design.frame.factor("genotype").labels)
    comparer = Comparer(np.zeros(count, bool), np.ones(count, int), 0.05)
    varieties = variety_list(fit, np.arange(count), comparer)
    return np.concatenate([means.estimate for means in varieties.listings]), varieties.covariance


@pytest.mark.parametrize("genotypes", ["fixed", "random"])
@pytest.mark.parametrize("seed", range(8))
def test_two_stages_equal_one(seed, genotypes, monkeypatch):
    series, fields, held = random_series(seed)
    hold(monkeypatch, held)
    options = SeriesOptions(genotypes=genotypes)
    two, one = (
        series_fit.fit_means(series, options, {}),
        series_fit.fit_plots(series, fields, options, {}),
    )
    for first, second in zip(listed(two), listed(one), strict=True):
        np.testing.assert_allclose(first, second, rtol=1e-7, atol=1e-9)
    smith = series_fit.fit_means(series, SeriesOptions(genotypes=genotypes, weights="smith"), {})
    assert np.nanmax(np.abs(listed(smith)[0] - listed(one)[0])) > 1e-3


@pytest.mark.parametrize("seed", [2, 3, 6, 7])
def test_three_stages_equal_two(seed, monkeypatch):
    series, _, held = random_series(seed)
    hold(monkeypatch, held)
    cells = predictions_as_data(
        series_fit.fit_means(series, SeriesOptions(genotypes="fixed"), {}), series
    )
    three, two = (series_fit.fit_means(data, SeriesOptions(), {}) for data in (cells, series))
    assert three.terms.random == from_plan(["genotype", "genotype:zone"])
    for first, second in zip(listed(three), listed(two), strict=True):
        np.testing.assert_allclose(first, second, rtol=1e-7, atol=1e-9)
