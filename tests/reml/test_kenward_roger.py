"""Kenward and Roger's errors: against SAS, pbkrtest, and the paper's formula on dense matrices."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import stook
from stook.reml import inference
from tests.networks import network
from tests.oracle import Dense, indicators, same
from tests.public_data import public
from tests.report.cases import analysed
from tests.series.analyses import analyse, covariance, note, overall, variances
from tests.trial.support import field, partly_replicated

PEERS = Path(__file__).parents[1] / "peers"
KR = {"inference": "kenward-roger"}


def adjusted(oracle, theta, k, step=1e-4):
    """Return KΦ_AK′, with every derivative of V and of −2LL by differences."""
    theta = np.asarray(theta, float)
    steps = step * np.diag(theta)
    v = oracle.covariance

    def second(function, i, j):
        a, b = steps[i], steps[j]
        sums = function(theta + a + b) + function(theta - a - b)
        return (sums - function(theta + a - b) - function(theta - a + b)) / (4 * a.sum() * b.sum())

    pairs = list(np.ndindex(len(theta), len(theta)))
    hessian = np.reshape([second(oracle.minus2ll, *pair) for pair in pairs], (len(theta), -1))
    w = 2 * np.linalg.inv(hessian)

    precision = np.linalg.inv(v(theta))
    weighted = precision @ oracle.x
    phi = np.linalg.inv(oracle.x.T @ weighted)
    first = oracle.derivatives(theta)
    p = [-weighted.T @ one @ weighted for one in first]
    total = 0
    for i, j in pairs:
        q = weighted.T @ first[i] @ precision @ first[j] @ weighted
        r = weighted.T @ second(v, i, j) @ weighted
        total = total + w[i, j] * (q - p[i] @ phi @ p[j] - r / 4)
    return k @ (phi + 2 * phi @ total @ phi) @ k.T


def test_the_nebraska_nursery_has_sass_figures():
    plots = pd.read_csv(public("stroup_nin_metres.csv"))
    stage1 = {"random": ["units"], "residual": "gau(north, east)"}
    means = overall(analyse(plots, traits=["yield"], stage1=stage1, **KR))
    shown = means.loc[["Arapahoe", "Brule", "Buckskin"]]
    assert_allclose(shown.se, [3.2760, 3.2912, 3.3341], atol=0.002)
    assert_allclose(shown.df, [18.5, 18.3, 19.5], atol=0.06)


def test_with_the_expected_information_it_is_pbkrtest(monkeypatch):
    """The figures are from peers/kenward_roger.R. For a V that is linear in θ, the expected
    information is twice the average less the observed."""
    observed = inference._observed_information

    def expected(fitted, average):
        return 2 * fitted.optimum.derivatives.average_information - observed(fitted, average)

    monkeypatch.setattr(inference, "_observed_information", expected)
    plots = pd.read_csv(PEERS / "split_plot_plots.csv")
    fit = stook.fit(plots, "yield", ["gen", "spray", "lin(stand)"], ["block", "block:spray"], **KR)
    peer = pd.read_csv(PEERS / "kenward_roger_figures.csv")
    coefficients = peer.query("what == 'coefficient'")
    assert_allclose(fit.coefficients.se, coefficients.value, rtol=1e-5)
    assert_allclose(fit.coefficients.df, coefficients.df, rtol=1e-3)
    tests = peer.query("what == 'test'")
    assert_allclose(fit.tests.f[:2], tests.value, rtol=1e-4)
    assert_allclose(fit.tests.denominator_df[:2], tests.df, rtol=1e-3)


def test_a_balanced_split_plot_keeps_its_analysis_of_variance():
    plots = pd.read_csv(public("yates_oats.csv"))
    model = (plots, "yield", ["gen", "nitro", "gen:nitro"], ["block", "block:gen"])
    tests = stook.fit(*model, **KR).tests
    assert_allclose(tests.denominator_df, [10, 45, 45], rtol=1e-3)
    assert_allclose(tests.f, stook.fit(*model).tests.f, rtol=1e-4)


@pytest.mark.parametrize("structure", ["ar1", "exp"])
def test_a_correlation_is_differentiated_as_users_see_it(structure):
    plots = field(2, trend=1.0, blocks=0.0)
    fit = stook.fit(plots, "yield", ["genotype"], residual=f"row:{structure}(column)", **KR)
    lags = np.abs(np.subtract.outer(*[plots.column.to_numpy()] * 2))

    def errors(theta):
        correlation = theta[1] ** lags if structure == "ar1" else np.exp(-lags / theta[1])
        return theta[0] * same(plots.row) * correlation

    oracle = Dense(plots["yield"], indicators(plots.genotype), errors)
    expected = adjusted(oracle, fit.variances.estimate, np.eye(24))
    assert_allclose(fit.covariance("genotype"), expected, rtol=1e-3, atol=1e-6)
    assert_allclose(fit.predict("genotype").se ** 2, expected.diagonal(), rtol=1e-3)


def test_an_unstructured_matrix_is_differentiated_by_its_covariances():
    rng = np.random.default_rng(4)
    plant, time = np.indices((16, 2)).reshape(2, -1)
    y = rng.normal(size=16)[plant] + rng.normal(size=32)
    plots = pd.DataFrame({"plant": plant, "time": time, "y": y}).drop([1, 4, 9, 21])
    fit = stook.fit(plots, "y", ["time"], residual="us(time):plant", **KR)

    def errors(theta):
        matrix = np.array([[theta[0], theta[2]], [theta[2], theta[1]]])
        return same(plots.plant) * matrix[np.ix_(plots.time, plots.time)]

    oracle = Dense(plots.y, indicators(plots.time), errors)
    assert_allclose(
        fit.covariance("time"), adjusted(oracle, fit.variances.estimate, np.eye(2)), rtol=1e-3
    )


def test_a_series_adjusts_each_omega_and_then_its_own_errors():
    plots = network(sites=5, entries=8, pool=12, missing=0.1, interaction_sd=0.5)
    plain = analyse(plots)
    results = analyse(plots, **KR)
    assert_allclose(results.trial_means.estimate, plain.trial_means.estimate)
    assert (results.trial_means.se >= plain.trial_means.se - 1e-12).all()
    assert (results.trial_means.se > 1.001 * plain.trial_means.se).any()

    rows = results.trial_means
    omega = same(rows.trial)
    omega[omega > 0] = np.concatenate(list(results.omega.covariance))
    parts = [same(rows.trial), np.eye(len(rows))]
    oracle = Dense(
        rows.estimate,
        indicators(rows.genotype),
        lambda theta: omega + theta[0] * parts[0] + theta[1] * parts[1],
    )
    theta = [variances(results)[term] for term in ("site", "genotype:site")]
    expected = adjusted(oracle, theta, np.eye(oracle.x.shape[1]))
    assert_allclose(covariance(results), expected, rtol=1e-4)
    assert_allclose(results.means.se**2, expected.diagonal(), rtol=1e-4)


def test_deregressed_means_are_adjusted_too():
    plots = partly_replicated(1).drop(columns=["truth", "surface"])
    stage1 = {"residual": "ar1(row):ar1(column)"}
    plain = analyse(plots, stage1=stage1)
    results = analyse(plots, stage1=stage1, **KR)
    assert results.trials.analysis.item() == "deregressed"
    assert 1 < results.trials.sed.item() / plain.trials.sed.item() < 1.3
    assert note(plain, "narrow_intervals") and not note(results, "narrow_intervals")


def test_a_model_past_the_limit_keeps_its_list_and_says_so(monkeypatch):
    monkeypatch.setattr("stook.reml.kenward_roger.MOST_PARAMETERS", 4)
    results = analyse(network(), method="single-stage", **KR)
    assert "Satterthwaite" in note(results, "inference_not_used")
    assert_allclose(results.means.se, analyse(network(), method="single-stage").means.se)


def test_an_unknown_inference_is_refused():
    with pytest.raises(stook.InputError, match="kenward-roger"):
        stook.fit(field(1), "yield", ["genotype"], inference="kr")


@pytest.mark.parametrize("trend", ["none", "papadakis", "first-difference"])
def test_the_report_claims_it_only_for_a_trial_that_it_adjusted(trend):
    plots = field(1, trend=1.0).drop(columns=["truth", "surface"])
    case = analysed(pa.table(plots), {"stage1": {"trend": trend}, **KR})
    is_adjusted = trend == "none"
    assert ("Kenward and Roger" in str(case.analysis)) == is_adjusted
    assert bool(case.rows("notes", reason="omega_not_adjusted")) != is_adjusted


@pytest.mark.parametrize("limit", [4, 200])
def test_the_report_claims_it_only_for_a_series_that_it_adjusted(limit, monkeypatch):
    monkeypatch.setattr("stook.reml.kenward_roger.MOST_PARAMETERS", limit)
    text = str(analysed(pa.table(network()), {"method": "single-stage", **KR}).analysis)
    assert ("Kenward and Roger" in text) == (limit == 200)
    assert ("Satterthwaite's degrees" in text) == (limit == 4)


def test_an_analysis_that_it_does_not_reach_says_so():
    plots = network(traits=2)
    assert "[joint]" in note(analyse(plots, joint={}, **KR), "errors_not_adjusted")
    assert not note(analyse(plots, **KR), "errors_not_adjusted")
