"""Stability measures, AMMI, GGE and trend."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from stook.analyses.stability.axes import CellError, axis_tests
from stook.analyses.stability.bilinear import ammi
from stook.analyses.stability.empty_cells import completed, least_remaining_ss
from stook.analyses.stability.two_way import Table, additive
from tests.networks import network
from tests.oracle import Dense, indicators, same
from tests.series.analyses import analyse, as_means, note

PEERS = Path(__file__).parents[1] / "peers"


def truth(rng, axes, shape=(14, 9)):
    main = np.add.outer(rng.normal(10, 1, shape[0]), rng.normal(0, 2, shape[1]))
    return main + rng.normal(0, 1, (shape[0], axes)) @ rng.normal(0, 1, (axes, shape[1]))


def interaction(table):
    return table - table.mean(axis=0) - table.mean(axis=1)[:, None] + table.mean()


def wide(table, **names):
    return table.pivot(**names).to_numpy()


def test_measures_equal_their_closed_forms():
    table = truth(np.random.default_rng(0), 3, (6, 9))
    found = analyse(as_means(table), stability={}).stability.pivot(
        index="genotype", columns="measure", values="value"
    )
    wricke = (interaction(table) ** 2).sum(axis=1)
    slopes, squares = np.polyfit(table.mean(axis=0), table.T, 1, full=True)[:2]
    np.testing.assert_allclose(found.wricke, wricke)
    np.testing.assert_allclose(found.shukla, (6 * 5 * wricke - wricke.sum()) / (5 * 4 * 8))
    np.testing.assert_allclose(found.finlay_wilkinson, slopes[0])
    np.testing.assert_allclose(found.deviation_mean_square, squares / 7)
    row, column = np.indices(table.shape).reshape(2, -1)
    dense = Dense(table.ravel(), indicators(row), lambda t: t[6] * same(column) + np.diag(t[row]))
    best = dense.maximise([*found.shukla_reml + 0.1, 3], [(1e-6, None)] * 7)
    np.testing.assert_allclose(found.shukla_reml, best.x[:6], rtol=5e-3, atol=1e-4)


def test_ammi_and_gge_equal_the_decomposition():
    rng = np.random.default_rng(1)
    table = truth(rng, 2) + rng.normal(0, 0.3, (14, 9))
    results = analyse(as_means(table, se=0.3), stability={})
    for name, centred in (("ammi", interaction(table)), ("gge", table - table.mean(axis=0))):
        axes, scores = (
            results.axes.query(f"analysis == '{name}' and axis > 0"),
            results.scores.query(f"analysis == '{name}'"),
        )
        np.testing.assert_allclose(axes.sum_of_squares, np.linalg.svd(centred)[1][: len(axes)] ** 2)
        left, right = (
            wide(scores[scores.kind == k], index="level", columns="axis", values="score")
            for k in ("genotype", "trial")
        )
        np.testing.assert_allclose(left @ right.T, centred, atol=1e-9)
    axes = results.axes.query("analysis == 'ammi'").set_index("axis")
    f = axes.sum_of_squares[1:] / (22 - 2 * np.arange(1, 9)) / 0.09
    np.testing.assert_allclose(axes.f[1:], f)
    np.testing.assert_allclose(axes.p[3], stats.chi2.sf(f[3] * 16, 16), rtol=1e-4)
    assert list(axes.index[axes.chosen]) == [2]
    u, s, v = np.linalg.svd(interaction(table), full_matrices=False)
    g, e = table.mean(axis=1) - table.mean(), table.mean(axis=0) - table.mean()
    main = table.mean() + np.add.outer(
        g * (1 - 0.09 / (9 * g.var(ddof=1))), e * (1 - 0.09 / (14 * e.var(ddof=1)))
    )
    cells = {
        name: wide(results.ammi_means, index="genotype", columns="trial", values=name)
        for name in ("estimate", "shrunken")
    }
    np.testing.assert_allclose(
        cells["shrunken"], main + (u[:, :8] * s[:8] * np.maximum(1 - 1 / f.to_numpy(), 0)) @ v[:8]
    )
    np.testing.assert_allclose(cells["estimate"], table - (u[:, 2:] * s[2:]) @ v[2:])


@pytest.mark.parametrize("axes", [0, 1, 2])
def test_cross_validation_finds_the_true_axes(axes):
    rng = np.random.default_rng(axes)
    table = truth(rng, axes)
    reps = [
        as_means(table + rng.normal(0, 0.6, table.shape) + rng.normal(0, 3, 9)).assign(rep=rep)
        for rep in range(3)
    ]
    found = analyse(
        pd.concat(reps, ignore_index=True), stability={"select": "cross-validation"}
    ).axes
    chosen = found.query("analysis == 'ammi' and chosen").squeeze()
    assert chosen.axis == axes
    assert 0.55 < chosen.rmspd < 0.75


def test_the_mse_of_the_model_is_that_of_its_fitted_values_about_the_truth():
    """With two replicates fitted, AMMI without axes errs by the interaction and σ² ÷ 2 ÷ trials."""
    rng = np.random.default_rng(5)
    table = truth(rng, 1, (600, 8))
    reps = [
        as_means(table + rng.normal(0, 1, table.shape) + rng.normal(0, 3, 8)).assign(rep=rep)
        for rep in range(3)
    ]
    plots = pd.concat(reps, ignore_index=True)
    axes = analyse(plots, stability={"select": "cross-validation"}).axes.query("analysis == 'ammi'")
    mse = axes.set_index("axis").mse_model
    assert mse[0] == pytest.approx((interaction(table) ** 2).sum() / (599 * 8) + 1 / 16, abs=0.06)
    # With every axis, the fitted values are the means of two plots.
    assert mse.iloc[-1] == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("empty", [0, 0.2])
def test_the_tests_keep_their_level(empty):
    rng, counts = np.random.default_rng(3), []
    for _ in range(100):
        values = truth(rng, 1) + rng.normal(0, 0.3, (14, 9))
        row, column = np.nonzero(rng.random(values.shape) >= empty)
        table = Table(row, column, values[row, column])
        fit = additive(table)
        remaining = (
            least_remaining_ss(table, fit, 2)
            if empty
            else ammi(table, completed(table)).remaining_ss
        )
        counts.append(
            axis_tests(table, remaining, fit.residual_df, CellError(0.09, np.inf), 1).chosen(0.05)
        )
    assert min(counts) == 1
    assert np.mean(np.array(counts) > 1) <= 0.11


@pytest.mark.parametrize("axes", [0, 2])
def test_means_without_errors_are_tested_by_the_bootstrap(axes):
    rng = np.random.default_rng(4)
    results = analyse(as_means(truth(rng, axes) + rng.normal(0, 0.3, (14, 9))), stability={})
    assert results.axes.query("analysis == 'ammi' and chosen").axis.item() == axes
    assert results.ammi_means.shrunken.isna().all()


def test_empty_cells_are_predicted():
    rng = np.random.default_rng(5)
    table = truth(rng, 2, (20, 12))
    empty = rng.random(table.shape) < 0.2
    results = analyse(
        as_means(np.where(empty, np.nan, table + rng.normal(0, 0.1, table.shape)), 0.1),
        stability={"axes": 2},
    )
    error = wide(results.ammi_means, index="genotype", columns="trial", values="estimate") - table
    assert error[empty].std() < 0.3 * interaction(table)[empty].std()
    assert note(results, "empty_cells")


@pytest.mark.parametrize("shape", [(2, 2), (2, 5), (5, 2), (3, 3)])
def test_the_smallest_tables_work(shape):
    table = np.random.default_rng(6).normal(10, 1, shape)
    results = analyse(as_means(table, se=0.3), stability={"axes": 5})
    np.testing.assert_allclose(results.ammi_means.estimate, table.ravel())
    assert note(results, "fewer_axes")


def test_an_additive_table_has_no_axes():
    results = analyse(as_means(truth(np.random.default_rng(7), 0), se=0.3), stability={})
    assert list(results.axes.query("analysis == 'ammi'").axis) == [0]
    np.testing.assert_allclose(results.stability.query("measure == 'finlay_wilkinson'").value, 1)


def test_one_trial_gets_a_warning():
    assert "two trials" in note(analyse(network(sites=1), stability={}), "no_stability")


def test_trend_agrees_with_lmertest():
    trend = analyse(PEERS / "series_plots.csv", stage2={"weights": "none"}, trend={}).trend
    peer = pd.read_csv(PEERS / "series_figures.csv").query("case == 'trend'")
    assert list(trend.component) == list(peer.name)
    np.testing.assert_allclose(
        trend[["slope", "se", "df"]], peer[["estimate", "se", "df"]], rtol=5e-3
    )


def test_trend_separates_breeding_from_husbandry():
    plots = network(
        years=10,
        sites=2,
        gain=0.3,
        genotype_sd=0.1,
        environment_sd=0.1,
        interaction_sd=0.1,
        error_sd=0.2,
    )
    plots["yield"] -= 0.2 * (plots.year - 2021)
    plots["released"] = plots.groupby("genotype").year.transform("min")
    plots["year"] = plots.year.map(lambda year: f"{year}/{year % 100 + 1}")
    results = analyse(plots, traits=["yield"], trend={})
    assert results.trend.se.max() < 0.04
    assert ((results.trend.slope - [0.3, -0.2, 0.1]).abs() < 3 * results.trend.se).all()
    named = analyse(plots, traits=["yield"], trend={"first_year": "released"})
    np.testing.assert_allclose(named.trend.slope, results.trend.slope)
    assert (results.trend_points.estimate - results.trend_points.line_value).abs().max() < 0.4


def test_trend_needs_varieties_that_come_and_go():
    assert "same first year" in note(
        analyse(network(years=3, sites=2, replaced=0), trend={}), "no_trend"
    )
