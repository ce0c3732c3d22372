"""Trials with something wrong or unusual, and plans that cannot apply."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import stook
from stook.analyses.trial import problem
from tests.oracle import Dense, indicators
from tests.trial.support import analysed, field, note, omega, reasons, variances

AR1 = "ar1(row):ar1(column)"


def beside_two_good(plots):
    return pd.concat(
        [plots.assign(site="A"), field(8).assign(site="B"), field(9).assign(site="C")],
        ignore_index=True,
    )


@pytest.mark.parametrize(
    ("value", "why"), [(np.nan, "no values"), (0.0, "values are 0"), (7.5, "values are 7.5")]
)
def test_a_dead_or_constant_trial_is_excluded(value, why):
    results = analysed(beside_two_good(field(1).assign(**{"yield": value})))
    assert results.trials.status.tolist() == ["excluded", "ok", "ok"]
    assert why in results.trials.reason[0]
    assert "A" not in set(results.trial_means.trial)


@pytest.mark.parametrize(
    "options", [{}, {"genotypes": "fixed", "residual": AR1}, {"variance": "power"}]
)
def test_one_replicate_gives_values_and_no_invented_error(options):
    plots = field(1).query("rep == 1")
    results = analysed(beside_two_good(plots), **options)
    trial, means = results.trials.iloc[0], results.trial_means.query("trial == 'A'")
    assert (trial.status, trial.analysis, pd.isna(trial.heritability)) == (
        "warning",
        "values",
        True,
    )
    assert_allclose(means.estimate, plots.sort_values("genotype")["yield"])
    assert means.se.isna().all()
    assert "A" not in set(results.omega.trial)


def test_an_unreplicated_trial_has_an_error_only_through_its_correlation():
    sloping, flat = (field(2, 192, 1, 16, trend=trend, blocks=0, error=0) for trend in (2.0, 0.0))
    results = analysed(sloping, random=[], residual=AR1)
    assert results.trials[["analysis", "status"]].iloc[0].tolist() == ["deregressed", "warning"]
    assert variances(results)["genotype variance"] == pytest.approx(1, abs=0.35)
    assert analysed(flat, random=[], residual=AR1).trials.analysis.item() == "values"


def test_an_unreplicated_trial_is_adjusted_for_the_trend_asked_for():
    plots = field(3, 144, 1, trend=3.0, blocks=0, error=0).sort_values("genotype")
    results = analysed(plots, trend="spline")
    assert results.trials.analysis.item() == "values"
    assert np.std(results.trial_means.estimate - plots.truth.array) < 0.6 * plots.surface.std()


@pytest.mark.parametrize("blocks", [0.0, 1.0])
def test_values_that_fit_exactly_get_no_omega(blocks):
    results = analysed(beside_two_good(field(1, blocks=blocks, error=0.0)))
    assert (results.trials.status[0], results.trials.analysis[0]) == ("warning", "values")
    assert "A" not in set(results.omega.trial)
    truth = field(1).groupby("genotype").truth.first()
    assert np.ptp(results.trial_means.query("trial == 'A'").estimate - truth.array) < 1e-4


@pytest.mark.parametrize(
    "options", [{"residual": AR1}, {"select": "aic"}, {"trend": "spline"}, {"trend": "bartlett"}]
)
def test_two_plots_at_one_position_are_named_and_the_model_is_not_spatial(options, tmp_path):
    plots = field(1, trend=1.0)
    plots.loc[30, ["row", "column"]] = [1, 5]
    plots.to_csv(tmp_path / "plots.csv", index=False)
    results = analysed(tmp_path / "plots.csv", **options)
    assert results.trials.status.item() == "warning"
    assert "lines 6 and 32" in note(results, "shared_position")
    assert_allclose(results.trial_means.estimate, analysed(plots).trial_means.estimate)


def test_plots_without_a_position_are_kept_uncorrelated_and_named(tmp_path):
    plots = field(1, trend=1.0).astype({"row": "Int64"})
    plots.loc[[4, 50], "row"] = pd.NA
    plots.to_csv(tmp_path / "plots.csv", index=False)
    results = analysed(tmp_path / "plots.csv", random=[], residual=AR1)
    assert (results.trials.status.item(), results.trials.plots.item()) == ("ok", 72)
    assert "lines 6 and 52" in note(results, "no_position")
    error, down, across = variances(results).values()
    row, column = (
        np.abs(np.subtract.outer(*[plots[n].fillna(0).to_numpy(int)] * 2))
        for n in ("row", "column")
    )
    linked = np.outer(*[plots.row.notna()] * 2) | np.eye(72, dtype=bool)
    dense = Dense(
        plots["yield"],
        indicators(plots.genotype),
        lambda _: error * linked * down**row * across**column,
    )
    assert_allclose(results.trial_means.estimate, dense.predict(None, np.eye(24))[0])


@pytest.mark.parametrize(
    "trend", ["spline", "polynomial", "smooth", "first-difference", "papadakis", "wilkinson"]
)
def test_every_trend_takes_holes_restarts_and_plots_without_a_position(trend):
    plots = field(2, 48, 3, trend=1.5).drop(index=[0, 20, 21, 77])
    plots["row"] = (plots.row - 1) % 4 + 1
    plots.loc[[5, 60], "column"] = np.nan
    results = analysed(plots, trend=trend)
    assert results.trials[["status", "positions", "plots", "genotypes"]].iloc[0].tolist() == [
        "ok",
        "rep",
        140,
        48,
    ]
    errors = results.trial_means.estimate - plots.groupby("genotype").truth.first().array
    assert 0.7 < np.sqrt(2) * errors.std() / results.trials.sed.item() < 1.4


def test_positions_that_restart_are_correlated_within_replicates():
    plots = field(2, 36, 2, trend=1.5)
    restarted = analysed(plots.assign(row=(plots.row - 1) % 3 + 1), residual=AR1)
    assert "rep:ar1(row):ar1(column)" in note(restarted, "term_changed")
    assert_allclose(omega(restarted), omega(analysed(plots, residual=f"rep:{AR1}")), rtol=1e-4)


def test_letters_and_prefixed_numbers_are_positions():
    plots = field(2, trend=1.5)
    lettered = plots.assign(
        row=[chr(64 + row) for row in plots.row], column="C" + plots.column.astype(str)
    )
    results = analysed(lettered, residual=AR1)
    assert "positions_read" in reasons(results)
    assert_allclose(omega(results), omega(analysed(plots, residual=AR1)), rtol=1e-6)


def test_neighbours_may_be_numbered_in_tens():
    plots = field(2, trend=1.5)
    tens = analysed(plots.assign(row=10 * plots.row, column=10 * plots.column), trend="papadakis")
    ones = analysed(plots, trend="papadakis")
    assert_allclose(tens.trial_means.estimate, ones.trial_means.estimate)
    assert_allclose(omega(tens), omega(ones), rtol=1e-3)


def test_fillers_help_the_fit_and_are_not_reported():
    plots = field(3, trend=1.5)
    is_filler = plots.genotype > "G020"
    results = analysed(plots.assign(entry_type=np.where(is_filler, "filler", "test")), residual=AR1)
    whole = analysed(plots, residual=AR1)
    assert_allclose(results.trial_means.estimate, whole.trial_means.estimate[:20])
    assert_allclose(omega(results), omega(whole)[:20, :20])
    assert results.plots.filler.sum() == 12
    assert results.trials["mean"].item() == pytest.approx(plots["yield"][~is_filler].mean())
    extreme = plots.assign(
        entry_type=np.where(is_filler, "filler", "test"),
        **{"yield": plots["yield"] + 50 * is_filler},
    )
    assert analysed(extreme, residual=AR1).trials.heritability.item() == pytest.approx(
        results.trials.heritability.item(), abs=1e-4
    )


def test_excluded_and_missing_plots_are_counted():
    plots = field(3).assign(exclude="")
    plots.loc[[1, 2], "exclude"], plots.loc[9, "yield"] = "yes", np.nan
    results = analysed(plots)
    assert results.trials[["status", "plots", "excluded_plots", "missing_plots"]].iloc[
        0
    ].tolist() == ["ok", 69, 2, 1]
    assert results.plots.left_out.value_counts().to_dict() == {"excluded": 2, "missing": 1}
    assert_allclose(omega(results), omega(analysed(plots.drop(index=[1, 2, 9]))))


def test_a_plot_without_its_covariate_is_left_out_and_named():
    plots = field(4).assign(stand=lambda plots: np.random.default_rng(0).normal(size=len(plots)))
    plots.loc[7, "stand"] = np.nan
    results = analysed(plots, fixed=["lin(stand)"])
    assert "no_covariate" in reasons(results)
    expected = stook.fit(plots, "yield", ["genotype", "lin(stand)"], ["rep", "rep:block"])
    assert_allclose(omega(results), expected.covariance("genotype"), rtol=1e-4)
    assert_allclose(results.trial_means.estimate, expected.predict("genotype").estimate, rtol=1e-6)


def test_aliased_terms_are_named_and_change_nothing():
    plots = field(4).assign(
        family=lambda plots: plots.genotype.str[-1], half=lambda plots: plots.rep > 1
    )
    results = analysed(plots.astype({"half": int}), fixed=["rep", "half", "family"])
    assert all(name in note(results, "aliased_term") for name in ("half", "family"))
    assert "the fixed term rep absorbs it" in note(results, "term_dropped")
    assert_allclose(
        omega(results), omega(analysed(plots, fixed=["rep"], random=["rep:block"])), atol=1e-9
    )


def test_means_that_are_not_estimable_are_named():
    plots = field(4).assign(sprayed=lambda plots: np.where(plots.rep > 1, "yes", "no"))
    plots = plots.query("genotype != 'G003' or rep > 1")
    results = analysed(plots, fixed=["sprayed", "genotype:sprayed"])
    assert "G003" in note(results, "not_estimable")
    assert (len(results.trial_means), results.trials.status.item()) == (23, "warning")


def test_fixed_blocks_that_share_no_genotype_give_way_to_the_design():
    plots = field(4).assign(block=lambda plots: plots.rep * 10 + (plots.genotype > "G012"))
    results = analysed(plots, fixed=["rep:block"])
    assert results.trials.status.item() == "warning"
    assert_allclose(omega(results), omega(analysed(plots)))
    assert results.fits.chosen.tolist() == [False, True]


def test_a_trial_without_positions_in_a_series_with_them():
    results = analysed(beside_two_good(field(1).assign(row=np.nan, column=np.nan)), residual=AR1)
    assert results.trials.status.tolist() == ["warning", "ok", "ok"]
    assert results.trials.model.str.contains("ar1").tolist() == [False, True, True]


def test_a_candidate_that_does_not_converge_is_recorded_and_never_wins(monkeypatch):
    plots = field(1, trend=2.0, error=0.3)
    assert "ar1" in analysed(plots, select="aic").trials.model.item()
    fit = problem.fit_model
    monkeypatch.setattr(
        problem,
        "fit_model",
        lambda f, y, m, most, **_: fit(f, y, m, 2 if "ar1" in str(m) else most),
    )
    refit = problem.refit
    monkeypatch.setattr(problem, "refit", lambda fitted, start, *_: refit(fitted, start, 2, 1e-10))
    fits = analysed(plots, select="aic").fits
    assert fits.query("not converged").aic.min() < fits.query("chosen").aic.item()
    assert fits.query("chosen").converged.item()
    given = analysed(plots, residual=AR1)
    assert (given.trials.status.item(), given.fits.chosen.tolist()) == ("warning", [False, True])


def test_a_trial_whose_only_fit_does_not_converge_says_so_everywhere(monkeypatch):
    monkeypatch.setattr(problem, "_MOST_ITERATIONS", 1)
    results = analysed(field(1).drop(index=[1, 2, 30]))
    assert (results.trials.status.item(), results.trials.converged.item()) == ("warning", False)
    assert (results.fits.chosen.item(), results.fits.converged.item()) == (True, False)
    assert "not_converged" in reasons(results)


def test_a_heritability_whose_fit_fails_holds_the_other_variances(monkeypatch):
    plots, fit = field(1).drop(index=[1, 2, 30]), problem.fit_model
    expected = analysed(plots).trials.heritability.item()
    monkeypatch.setattr(
        problem, "fit_model", lambda f, y, m, most, **_: fit(f, y, m, 0 if m.start else most)
    )
    monkeypatch.setattr("stook.analyses.trial.heritability.refit_with_random_lead", lambda *_: None)
    found = analysed(plots).trials.heritability.item()
    assert found != expected
    assert found == pytest.approx(expected, abs=0.02)


def test_a_file_of_means_uses_its_standard_errors():
    means = pd.DataFrame(
        {"genotype": list("ABCCD"), "yield": [5, 6, 7, 9, 4.0], "se": [0.5, 0.4, 1, 1, np.nan]}
    )
    results = analysed(means, select="none", max_cv=10)
    assert_allclose(results.trial_means.estimate, [5, 6, 8, 4])
    assert_allclose(omega(results), np.diag([0.25, 0.16, 0.5, 1.0]))
    assert {"no_se", "means_pooled", "options_not_used"} <= reasons(results)
    assert analysed(means.iloc[:3]).trials[["status", "analysis"]].iloc[0].tolist() == [
        "ok",
        "given",
    ]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"select": "aic", "residual": AR1}, "one or the other"),
        ({"select": "aic", "trials": {"1": {"residual": AR1}}}, 'stage1.trials."1"'),
        ({"select": "aic", "trend": "first-difference"}, "itself the residual"),
        ({"family": "binomial"}, "total"),
        ({"total": "row"}, "total"),
        ({"family": "poisson", "variance": "power"}, "leave out variance"),
        ({"family": "poisson", "trend": "papadakis"}, "adjusts measurements"),
        ({"family": "poisson", "max_cv": 10}, "no CV"),
        ({"variance": "power", "genotypes": "deregressed"}, "needs fixed genotypes"),
        ({"trials": {"1": {"variance": "box-cox"}}}, "another scale"),
        ({"trials": {"11": {"select": "aic"}}}, "Did you mean '1'"),
        ({"fixed": ["ar1(row)"]}, "cannot be a fixed term"),
        ({"random": ["lin(row)"]}, "only be a fixed term"),
        ({"random": ["genotype"], "genotypes": "fixed"}, "needs random genotypes"),
        ({"random": ["kin(genotype)"]}, "markers"),
        ({"fixed": ["lin(genotype)"]}, "needs numbers"),
        ({"residual": "arima(row, 0, 3, 0)"}, "differences"),
    ],
)
def test_a_plan_that_cannot_apply_is_refused(options, words):
    with pytest.raises(stook.InputError, match=words):
        analysed(field(1), **options)


def test_selection_without_any_positions_is_refused():
    with pytest.raises(stook.InputError, match="positions"):
        analysed(field(1).drop(columns=["row", "column"]), select="aic")


def test_units_is_refused_as_the_column_of_totals():
    with pytest.raises(stook.InputError, match="total must be the name of a column, not units"):
        analysed(field(0).round(), family="binomial", total="units")
