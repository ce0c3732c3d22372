"""A treatment through every stage, against the dense oracle, lme4 and Yates."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from stook import InputError
from stook.simulation.network import simulate_network, write_network
from stook.simulation.settings import Settings
from tests.oracle import Dense, indicators
from tests.public_data import public
from tests.season.support import (
    by_treatment,
    cell_indicators,
    covariance_of,
    hold_variances,
    in_separate_trials,
    omega_of,
    split_plots,
)
from tests.series.analyses import analyse, fit_of, note, overall, variances

PEERS = Path(__file__).parents[1] / "peers"
STRATA = ["rep", "rep:treatment", "rep:genotype"]


def one_trial(main_plots, seed):
    """Return a trial whose main plots, of the named factors, have large errors."""
    plots = split_plots(sites=1, reps=4, treatments=3, block_sd=0.0, seed=seed)
    rng = np.random.default_rng(seed)
    for factor in main_plots:
        z = indicators(plots.rep, plots[factor])
        plots["yield"] += z @ rng.normal(0, 1, z.shape[1])
    return plots


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("main_plots", [["treatment"], ["genotype"], ["treatment", "genotype"]])
def test_split_and_strip_plots_get_the_oracles_means_and_omega(main_plots, seed):
    plots = one_trial(main_plots, seed)

    def covariance(theta):
        strata = dict(zip(STRATA, theta, strict=False))
        return covariance_of(plots, strata) + theta[-1] * np.eye(len(plots))

    oracle = Dense(plots["yield"], cell_indicators(plots), covariance)
    theta = oracle.maximise([0.3] * 4, [(0, None)] * 3 + [(0.01, None)]).x
    means, omega = oracle.predict(theta, np.eye(18))

    results = analyse(plots)
    assert_allclose(results.trial_means.estimate, means, rtol=1e-5)
    assert_allclose(omega_of(results), omega, rtol=2e-3, atol=1e-5)
    assert all(variances(results, "1")[f"rep:{factor}"] > 0.2 for factor in main_plots)

    average = np.kron(np.eye(6), np.full(3, 1 / 3))
    assert_allclose(overall(results).estimate, average @ means, rtol=1e-5)
    response = np.kron(np.eye(6), [-1, 0, 1])
    listed = by_treatment(results).xs("T3", level="treatment")
    assert_allclose(listed.response, response @ means, atol=1e-4)
    assert_allclose(listed.response_se**2, np.diag(response @ omega @ response.T), rtol=2e-3)


def test_yatess_oats_have_their_published_errors():
    """Yates (1935): mean squares of 601.33 on 10 df for whole plots and 177.08 on 45 within."""
    results = analyse(public("yates_oats.csv"), traits=["yield"])
    (comparison,) = results.comparisons.itertuples()
    assert comparison.sed == pytest.approx((2 * 601.33 / 24) ** 0.5, rel=1e-4)
    assert comparison.df == pytest.approx(10, abs=0.01)
    assert_allclose(
        results.treatment_means.response_se.dropna(), (2 * 177.08 / 6) ** 0.5, rtol=1e-4
    )
    assert not note(results, "column_splits_plots")


@pytest.mark.parametrize("layout", [lambda plots: plots, in_separate_trials])
@pytest.mark.parametrize("genotypes", ["fixed", "random"])
def test_stage_2_is_the_oracles_at_its_optimum(genotypes, layout):
    plots = layout(split_plots(sites=3, years=2, seed=3))
    results = analyse(plots, stage2={"genotypes": genotypes}, reference_treatment="untreated")
    rows = results.trial_means.merge(results.trials[["trial", "site", "year"]])
    estimates = variances(results)
    assert {"site:treatment", "genotype:site:treatment", "genotype:year:treatment"} < set(estimates)

    def covariance(theta):
        return omega_of(results) + covariance_of(rows, dict(zip(estimates, theta, strict=True)))

    cells = rows[["genotype", "treatment"]].drop_duplicates().sort_values(["genotype", "treatment"])
    theta = list(estimates.values())
    if genotypes == "fixed":
        oracle = Dense(rows.estimate, cell_indicators(rows), covariance)
        means, errors = oracle.predict(theta, np.eye(len(cells)))
    else:
        oracle = Dense(rows.estimate, indicators(rows.treatment), covariance)
        genetic = {term: estimates[term] for term in ("genotype", "genotype:treatment")}
        joint = covariance_of(pd.concat([rows, cells]), genetic)
        with_data, prior = np.split(joint[:, len(rows) :], [len(rows)])
        means, errors = oracle.predict(theta, indicators(cells.treatment), with_data, prior)

    optimum = oracle.maximise(theta, [(0, None)] * len(theta))
    assert fit_of(results).minus2ll == pytest.approx(optimum.fun, abs=1e-4)
    listed = by_treatment(results)
    assert_allclose(listed.estimate, means, rtol=1e-7)
    assert_allclose(listed.se**2, errors.diagonal(), rtol=1e-6)
    response = np.kron(np.eye(len(cells) // 2), [1, -1])
    treated = listed.xs("treated", level="treatment")
    assert_allclose(treated.response, response @ means, atol=1e-7)
    assert_allclose(treated.response_se**2, np.diag(response @ errors @ response.T), rtol=1e-6)
    assert_allclose(overall(results).estimate, np.abs(response) @ means / 2, rtol=1e-7)


def test_the_single_stage_is_lme4s():
    """The figures are from peers/treatments.R."""
    pooled = [*STRATA, "residual"]
    results = analyse(
        PEERS / "treatments_plots.csv",
        method="single-stage",
        stage1={"pooled": pooled},
        columns={"treatment": "treatment"},
    )
    figures = pd.read_csv(PEERS / "treatments_figures.csv").set_index(["quantity", "label"]).value
    listed = by_treatment(results)
    labels = [f"{genotype} {treatment}" for genotype, treatment in listed.index]
    assert fit_of(results, "single").minus2ll == pytest.approx(
        figures["minus2ll", "REML"], abs=1e-3
    )
    assert_allclose(listed.estimate, figures["estimate"][labels], rtol=1e-5)
    assert_allclose(listed.se, figures["se"][labels], rtol=1e-3)
    responses = listed.xs("untreated", level="treatment")
    assert_allclose(responses.response_se, figures["response_se"][responses.index], rtol=1e-3)


def untidy(seed):
    """Return zoned α-designs with fillers, and a site that has only one treatment."""
    plots = split_plots(
        sites=5, zones=2, years=1 + seed % 2, entries=9, block_size=3, reps=2, seed=seed
    )
    plots = plots[(plots.site != "S005") | (plots.treatment == "treated")]
    is_filler = (plots.genotype == "V0004") & (plots.site == "S002")
    return plots.assign(
        genotype=plots.genotype.where(~is_filler, "filler"),
        entry_type=np.where(is_filler, "filler", "test"),
    )


@pytest.mark.parametrize("genotypes", ["fixed", "random"])
@pytest.mark.parametrize("seed", range(4))
def test_two_stages_equal_one_at_held_variances(seed, genotypes, monkeypatch):
    plots = untidy(seed)
    stage2 = {"genotypes": genotypes}
    two = analyse(plots, stage2=stage2)
    assert "rep:treatment:block" in two.trials.model[0]
    hold_variances(monkeypatch, two)
    one = analyse(plots, stage2=stage2, method="single-stage")
    for table, columns in {"means": ["se"], "treatment_means": ["se", "response_se"]}.items():
        columns = ["estimate", *columns]
        assert_allclose(getattr(one, table)[columns], getattr(two, table)[columns], rtol=1e-6)
    smith = analyse(plots, stage2=stage2 | {"weights": "smith"})
    assert np.nanmax(np.abs(smith.means.estimate - one.means.estimate)) > 1e-3


def test_three_stages_equal_two_at_held_variances(monkeypatch):
    plots = split_plots(sites=6, zones=2, seed=4)
    two = analyse(plots)
    hold_variances(monkeypatch, two)
    three = analyse(plots, stage3={})
    assert fit_of(three, "3").converged
    columns = ["estimate", "se", "response", "response_se"]
    assert_allclose(three.treatment_means[columns], two.treatment_means[columns], rtol=1e-6)


def test_terms_that_ignore_the_treatment_are_crossed_with_it():
    plots = split_plots()
    stated = analyse(
        plots,
        stage1={"random": ["rep"]},
        stage2={"fixed": ["genotype"], "random": ["site", "genotype:site"]},
    )
    pd.testing.assert_frame_equal(stated.treatment_means, analyse(plots).treatment_means)
    assert "rep:treatment and rep:genotype" in note(stated, "term_added")


def test_terms_that_name_the_treatment_are_kept_as_they_are():
    additive = {"fixed": ["genotype", "Stufe"], "random": ["site", "site:Stufe"]}
    plots = split_plots().rename(columns={"treatment": "Stufe"})
    results = analyse(plots, columns={"treatment": "Stufe"}, stage2=additive)
    assert set(variances(results)) == {"site", "site:treatment"}
    assert np.ptp(results.treatment_means.response.dropna()) < 1e-9


def test_the_manifests_plan_repeats_the_run():
    plots = split_plots(sites=4, zones=2)
    first = analyse(plots)
    again = analyse(plots, **first.manifest["plan"])
    pd.testing.assert_frame_equal(again.treatment_means, first.treatment_means)


@pytest.mark.parametrize("sites", [1, 3])
def test_a_genotype_that_lacks_a_treatment_has_no_overall_blue(sites):
    plots = split_plots(sites=sites)
    results = analyse(plots[(plots.genotype != "V0002") | (plots.treatment == "treated")])
    assert overall(results).estimate.isna().tolist() == [False, True, False, False, False, False]
    assert by_treatment(results).estimate["V0002"].isna().tolist() == [False, True]
    assert "V0002" in note(results, "not_estimable")


def test_two_trials_at_one_site_give_their_own_means():
    results = analyse(in_separate_trials(split_plots(sites=1)))
    means = results.trial_means.set_index(["genotype", "treatment"]).sort_index()
    assert_allclose(by_treatment(results)[["estimate", "se"]], means[["estimate", "se"]])


def test_trials_and_year_means_count_a_split_plot_once():
    results = analyse(split_plots(sites=3, years=2, replaced=0, missing=0))
    assert set(overall(results).trials) == {6}
    assert set(results.year_means.trials) == {3}
    rows = results.trial_means.merge(results.trials[["trial", "year"]])
    assert_allclose(results.year_means.estimate, rows.groupby(["genotype", "year"]).estimate.mean())


@pytest.mark.parametrize("layout", [lambda plots: plots, in_separate_trials])
def test_stability_and_trend_are_of_the_mean_over_treatments(layout):
    plots = split_plots(sites=3, years=3, missing=0, gain=0.3)
    plan = {"stability": {"select": "cross-validation"}, "trend": {}, "stage2": {"weights": "none"}}
    results = analyse(layout(plots), **plan)
    averaged = plots.groupby(["site", "year", "rep", "genotype"], as_index=False)["yield"].mean()
    expected = analyse(averaged, **plan)
    assert_allclose(results.stability.value, expected.stability.value, rtol=1e-3, atol=1e-5)
    assert_allclose(results.axes.rmspd, expected.axes.rmspd, rtol=1e-6)
    assert_allclose(results.trend[["slope", "se"]], expected.trend[["slope", "se"]], rtol=1e-4)


def test_cross_validation_compares_genotypes_under_the_same_treatment():
    plots = split_plots(sites=3, missing=0)
    results = analyse(plots, cv={}, stage2={"weights": "none"})
    means = plots.pivot_table("yield", ["treatment", "genotype"], "site")
    errors = 1.5 * means.sub(means.mean(axis=1), axis=0)
    scores = results.cv.set_index("metric").value
    assert scores["msep"] == pytest.approx(2 * errors.groupby("treatment").var().mean(axis=None))
    assert scores["pairs"] == 3 * 2 * 15


def test_genomic_prediction_is_of_the_mean_over_treatments(tmp_path):
    settings = Settings(sites=2, entries=30, reps=2, block_size=0, treatments=2, markers=60)
    write_network(simulate_network(settings), tmp_path)
    plan = {"markers": {"file": str(tmp_path / "markers.csv")}, "prediction": {}}
    results = analyse(tmp_path / "plots.csv", **plan, trait={"yield": {"better": "low"}})
    predictions = results.predictions.set_index("genotype")
    assert_allclose(predictions.observed.sort_index(), overall(results).estimate)
    assert predictions["rank"][predictions.estimate.idxmin()] == 1


@pytest.mark.parametrize(
    "stage1",
    [
        {"genotypes": "deregressed"},
        {"select": "aic"},
        {"trend": "spline"},
        {"trend": "papadakis"},
        {"variance": "power"},
        {"fixed": ["lin(column)"]},
    ],
    ids=str,
)
def test_each_method_of_stage_1_recovers_the_true_responses(stage1):
    simulated = simulate_network(Settings(sites=1, entries=12, reps=4, block_size=0, treatments=2))
    plots = simulated.plots.to_pandas()
    effect = plots.genotype.str[-2:].astype(int)
    plots["yield"] += np.where(plots.treatment == "treated", effect, 0)
    results = analyse(plots, stage1=stage1, reference_treatment="untreated")
    responses = by_treatment(results).response.dropna()
    assert np.abs(np.diff(responses) - 1).max() < 2
    assert np.polyfit(np.arange(12), responses, 1)[0] == pytest.approx(1, abs=0.15)
    assert results.trials.status[0] == "ok"


def test_heritability_is_of_the_mean_over_treatments():
    plots = split_plots(sites=1, entries=12, missing=0, interaction_sd=0.5)
    trial = analyse(plots).trials.squeeze()
    assert trial.heritability == pytest.approx(1 - 1 / trial.f_value, abs=2e-3)
    assert trial.heritability_piepho == pytest.approx(trial.heritability, abs=2e-3)


def test_an_unknown_reference_is_refused():
    with pytest.raises(InputError, match="Did you mean 'untreated'"):
        analyse(split_plots(), reference_treatment="untreted")
    with pytest.raises(InputError, match="no column is the treatment"):
        analyse(split_plots(), reference_treatment="untreated", by=["treatment"])
