"""Trends, selection and scales.

Each is tested against its definition, against the truth, and under changes that mean nothing.
"""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from tests.oracle import indicators
from tests.trial.support import analysed, field, note, omega, partly_replicated, reasons, variances

NEIGHBOURS = ["papadakis", "bartlett", "wilkinson", "schwarzbach"]
TRENDS = ["spline", "polynomial", "smooth", "first-difference", "arima", *NEIGHBOURS]


def averaging(plots, axis, other):
    near = (np.abs(np.subtract.outer(*[plots[axis].to_numpy()] * 2)) == 1) & np.equal.outer(
        *[plots[other].to_numpy()] * 2
    )
    return near / near.sum(axis=1)[:, None]


def by_hand(method, plots, y, beta=None):
    """Return the means as the sources do: by repeated analyses of covariance, or by differences."""
    z, along, across = (
        indicators(plots.genotype),
        averaging(plots, "column", "row"),
        averaging(plots, "row", "column"),
    )
    mean, tau = np.linalg.pinv(z), np.linalg.pinv(z) @ y
    for _ in range(1 if method in ("papadakis", "schwarzbach") else 400):
        if method in ("wilkinson", "schwarzbach"):
            step = mean @ (y - along @ y) - mean @ (z @ tau - along @ z @ tau)
            tau = tau + 0.75 * (step - step.mean(axis=0))
            continue
        x = [own @ (y - z @ tau) for own in (across, along)]
        x = [own - own.mean(axis=0) for own in x]
        slopes = np.linalg.lstsq(np.column_stack([z, *x]), y)[0][-2:] if beta is None else beta
        tau = mean @ (y - slopes[0] * x[0] - slopes[1] * x[1])
    return tau


@pytest.mark.parametrize("method", NEIGHBOURS)
def test_a_neighbour_method_equals_its_definition(method):
    plots = field(1, trend=1.5, blocks=0.0)
    results = analysed(plots, trend=method, random=[], residual="row:ar1(column)")
    assert_allclose(
        results.trial_means.estimate, by_hand(method, plots, plots["yield"].to_numpy()), atol=1e-6
    )
    error, rho, *beta = variances(results).values()
    weights = by_hand(method, plots, np.eye(len(plots)), beta)
    v = error * np.kron(np.eye(6), rho ** np.abs(np.subtract.outer(np.arange(12), np.arange(12))))
    assert_allclose(omega(results), weights @ v @ weights.T, atol=1e-7)


def test_smooth_is_penalised_least_squares_on_second_differences():
    plots = field(2, 48, 2, 24, trend=2.0, blocks=0.0)
    results = analysed(plots, trend="smooth", random=[])
    smoothness, error = variances(results).values()
    z, differences = indicators(plots.genotype), np.kron(np.eye(4), np.diff(np.eye(24), 2, axis=0))
    design = np.block(
        [[z, np.eye(96)], [np.zeros((88, 48)), np.sqrt(error / smoothness) * differences]]
    )
    solution = np.linalg.lstsq(design, np.append(plots["yield"], np.zeros(88)))[0]
    assert_allclose(results.trial_means.estimate, solution[:48] + solution[48:].mean(), atol=1e-7)


def test_a_polynomial_finds_its_degree_and_keeps_the_trial_mean():
    plots = field(3, 48, 3, blocks=0.0)
    plots["yield"] += 0.02 * (plots.column - 5) ** 3 + 0.4 * plots.row
    results = analysed(plots, trend="polynomial", random=[])
    assert results.trials.model.item() == "fixed: genotype + lin(row) + poly(column, 3)"
    x = np.column_stack([plots.row, plots.column, plots.column**2, plots.column**3])
    expected = np.linalg.lstsq(
        np.hstack([indicators(plots.genotype), x - x.mean(axis=0)]), plots["yield"]
    )[0]
    assert_allclose(results.trial_means.estimate, expected[:48])


@pytest.mark.slow
def test_every_trend_beats_the_block_analysis_and_its_intervals_cover():
    plots = pd.concat(
        field(seed, 36, 3, 18, 1.5, 0.0, rho=0.9).assign(site=seed) for seed in range(25)
    )
    truth = plots.groupby(["site", "genotype"]).truth.first().to_numpy().reshape(25, 36)

    def squared_error_and_coverage(trend):
        results = analysed(plots.drop(columns="block"), trend=trend)
        errors = results.trial_means.estimate.to_numpy().reshape(25, 36) - truth
        inside = (
            np.abs(errors[:, :, None] - errors[:, None])
            < results.trials.lsd.to_numpy()[:, None, None]
        )
        return errors.var(axis=1).mean(), (inside.sum() - 25 * 36) / (25 * 36 * 35)

    blocks = squared_error_and_coverage("none")[0]
    for trend in TRENDS:
        error, coverage = squared_error_and_coverage(trend)
        assert error < 0.75 * blocks, trend
        assert 0.91 < coverage < 0.98, trend


@pytest.mark.slow
def test_wide_selection_lists_every_family_and_picks_the_least_aic():
    fits = analysed(field(4, 16, 3, 8, trend=1.5), select="aic-wide").fits
    for words in (
        "rep:block:gau(",
        "row:sph(column)",
        "rep:exp(row, column, anisotropic=true)",
        "row:lv(column)",
    ):
        assert fits.model.str.contains(words, regex=False).any(), words
    assert fits.query("chosen").aic.item() == pytest.approx(
        fits.query("converged").aic.min(), abs=1e-3
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"genotypes": "deregressed"}, "random: genotype"),
        ({"trend": "spline"}, "spl(row, column)"),
        ({"trend": "papadakis"}, "papadakis"),
        ({"variance": "power"}, "variance: power"),
        ({"fixed": ["lin(row)"], "random": ["rep"]}, "lin(row); random: rep"),
    ],
)
def test_selection_builds_on_the_other_options(options, words):
    results = analysed(field(5, 16, 3, 8, trend=1.0), select="aic", **options)
    assert words in results.trials.model.item()
    assert results.trials.status.item() == "ok"
    assert (results.fits.chosen.sum(), results.fits.model.str.contains("ar1").any()) == (1, True)


def test_an_override_changes_one_trial():
    plots = pd.concat(field(seed, trend=1.0).assign(site=site) for seed, site in enumerate("AB"))
    results = analysed(plots, random=["rep"], trials={"B": {"residual": "row:ar1(column)"}})
    assert results.trials.model.tolist() == [
        "fixed: genotype; random: rep",
        "fixed: genotype; random: rep; residual: row:ar1(column)",
    ]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"select": "aic"},
        {"trend": "spline"},
        {"trend": "polynomial"},
        {"trend": "bartlett"},
        {"variance": "exponential"},
        {"variance": "box-cox"},
        {"residual": "exp(row, column, anisotropic=true)", "genotypes": "deregressed"},
    ],
    ids=str,
)
def test_order_labels_and_unit_change_nothing(options):
    plots = field(6, 16, 3, 8, trend=1.0).drop(index=[2, 30])
    changed = plots.sample(frac=1, random_state=1).assign(
        genotype=lambda own: [f"x{99 - int(name[1:])}" for name in own.genotype],
        block=lambda own: 100 - own.block,
        **{"yield": lambda own: own["yield"] * 1e4},
    )
    first, second = analysed(plots, **options), analysed(changed, **options)
    assert first.trials.model.item() == second.trials.model.item()
    assert_allclose(second.trial_means.estimate[::-1] / 1e4, first.trial_means.estimate, rtol=1e-5)
    assert_allclose(omega(second)[::-1, ::-1] / 1e8, omega(first), rtol=1e-3, atol=1e-6)
    free = ["cv_percent", "heritability", "f_value", "error_df"]
    assert_allclose(second.trials[free], first.trials[free], rtol=1e-3)


def test_box_cox_finds_one_power_for_the_series_and_gives_medians():
    plots = pd.concat(field(seed).assign(site=seed) for seed in range(6))
    plots["yield"] = np.exp(plots["yield"] / 2)
    results = analysed(plots, variance="box-cox")
    ((power, centre),) = set(
        zip(results.trials.box_cox_lambda, results.trials.box_cox_centre, strict=True)
    )
    assert power == pytest.approx(0, abs=0.1)
    assert centre == pytest.approx(np.exp(np.log(plots["yield"]).mean()))
    assert results.box_cox.query("chosen").p.item() < 1e-6
    plain = analysed(plots.assign(**{"yield": plots["yield"] ** power}))
    assert_allclose(
        results.trial_means["median"], plain.trial_means.estimate ** (1 / power), rtol=1e-5
    )


def test_box_cox_leaves_a_trait_with_zeros_as_it_is():
    plots = field(1)
    plots.loc[3, "yield"] = 0
    results = analysed(plots, variance="box-cox")
    assert (results.trials.scale.item(), "box_cox_not_used" in reasons(results)) == (
        "original",
        True,
    )


def counts(seed, level=2.0, **options):
    plots = field(seed, **options)
    return plots.assign(
        **{"yield": np.random.default_rng(seed).poisson(np.exp(level + (plots["yield"] - 10) / 2))}
    )


def test_poisson_counts_without_overdispersion_have_the_closed_form():
    plots = field(1).assign(**{"yield": lambda own: np.round(3 * own.truth) + own.rep})
    results, totals = (
        analysed(plots, random=[], family="poisson"),
        plots.groupby("genotype")["yield"].sum(),
    )
    assert_allclose(results.trial_means["median"], totals / 3)
    assert_allclose(omega(results), np.diag(1 / totals), rtol=1e-5)


def test_a_genotype_with_no_cases_gets_a_finite_mean():
    plots = counts(2).assign(plants=60)
    plots.loc[plots.genotype == "G001", "yield"], plots.loc[plots.genotype == "G002", "yield"] = (
        0,
        60,
    )
    results = analysed(plots, family="binomial", total="plants")
    assert "G001 and G002" in note(results, "extreme_counts")
    assert results.trials.status.item() == "ok"
    assert (results.trial_means.estimate.idxmin(), results.trial_means.estimate.idxmax()) == (0, 1)


def test_counts_take_a_spatial_model_and_selection():
    plots = counts(3, 3.0, genotypes=16, columns=8, trend=1.5, blocks=0.0, error=0.0)
    results, plain = (
        analysed(plots, family="poisson", select="aic"),
        analysed(plots, family="poisson"),
    )
    assert "ar1" in results.trials.model.item()
    assert results.trials.sed.item() < plain.trials.sed.item()


def test_a_trial_whose_values_are_not_counts_is_excluded():
    plots = pd.concat(
        [counts(1).assign(site="A"), counts(2).assign(site="B"), field(3).assign(site="C")]
    )
    results = analysed(plots, family="poisson")
    assert results.trials.status.tolist() == ["ok", "ok", "excluded"]
    assert "whole numbers" in results.trials.reason[2]


@pytest.mark.parametrize("options", [{"trend": "papadakis"}, {"variance": "power"}], ids=str)
def test_methods_that_need_replication_say_when_they_are_not_used(options):
    results = analysed(partly_replicated(1), **options)
    assert results.trials.status.item() == "warning"
    assert "replicated" in results.trials.reason.item()


def along_rows(seed, trend):
    """Return long rows of plots, with `trend(rng, rows × columns)` beside small errors."""
    plots = field(seed, 40, 6, 60, blocks=0.0, error=0.3)
    plots["yield"] += trend(np.random.default_rng(seed), (4, 60)).ravel()
    return plots.drop(columns=["block", "rep"])


def stationary(rng, shape):
    return signal.lfilter([1], [1, -0.6], rng.normal(size=shape), axis=1)


def summed(times):
    def trend(rng, shape):
        series = rng.normal(0, 0.6 / times**2, shape)
        for _ in range(times):
            series = series.cumsum(axis=1)
        return series

    return trend


@pytest.mark.parametrize(
    ("trend", "expected"),
    [
        (stationary, r"arima\(column, [12], 0, 0\)"),
        (summed(2), r"arima\(column, (0, 2|1, 1), 0\)"),
        (
            lambda rng, shape: np.zeros(shape),
            r"^fixed: genotype($|; residual: row:arima\(column, 1, 0, 0\)$)",
        ),
    ],
)
def test_an_arima_trend_finds_its_order(trend, expected):
    results = analysed(along_rows(1, trend), trend="arima", random=[])
    assert re.search(expected, results.trials.model.item())
    assert results.fits.model.str.contains("arima").sum() >= 5


def test_first_differences_have_the_errors_of_a_model_with_plot_errors():
    plots = field(5, trend=1.0, blocks=0.0)
    results = analysed(plots, trend="first-difference", random=[])
    wider = analysed(plots, residual="row:arima(column, 0, 1, 0)", random=["units"])
    nugget, step = variances(wider).values()

    differences = np.kron(np.eye(6), np.diff(np.eye(12), axis=0))
    weights = np.linalg.pinv(differences @ indicators(plots.genotype))
    of_differences = step * np.eye(66) + nugget * differences @ differences.T
    centring = np.eye(24) - 1 / 24
    estimate = results.trial_means.estimate
    assert_allclose(centring @ estimate, weights @ differences @ plots["yield"], atol=1e-7)
    expected = weights @ of_differences @ weights.T
    assert_allclose(centring @ omega(results) @ centring, expected, atol=1e-5)


@pytest.mark.parametrize("power", [0, 3])
def test_aic_chooses_the_variance_function(power):
    plots = field(6, 40, 4, blocks=0.0, error=0.0).drop(columns=["block", "row", "column"])
    mean = np.exp((plots.truth - 10) / 2)
    plots["yield"] = mean + 0.05 * mean ** (power / 2) * np.random.default_rng(1).normal(size=160)
    results = analysed(plots, variance="auto")
    assert len(results.fits) == 3
    chosen = results.fits[results.fits.chosen].squeeze()
    assert chosen.aic == results.fits.aic.min()
    assert ("variance: power" in chosen.model) == (power > 0)


def test_an_arima_trend_of_a_p_rep_trial_has_random_genotypes():
    assert analysed(partly_replicated(1), trend="arima").trials.analysis.item() == "deregressed"
