"""Which way is better, ranges, classes, transformations, and trials that are left out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import stook
from stook import InputError
from stook.analyses.traits.classes import classes
from stook.analyses.trial.scale import Scale
from tests.networks import network
from tests.oracle import Dense, indicators, same
from tests.public_data import acceptance_case
from tests.season.support import hold_variances, split_plots
from tests.series.analyses import analyse, note, overall

SCALES = {
    "log": (np.log, np.exp),
    "sqrt": (np.sqrt, np.square),
    "angular": (lambda y: np.arcsin(np.sqrt((y - 2) / 18)), lambda z: 2 + 18 * np.sin(z) ** 2),
    "logit": (lambda y: np.log((y - 2) / (20 - y)), lambda z: 2 + 18 * expit(z)),
    -0.5: (lambda y: (y**-0.5 - 1) / -0.5, lambda z: (1 - z / 2) ** -2),
}


def lodged():
    """Return trials in which little lodges, but for one that a sturdy variety misses."""
    plots = network(sites=3, entries=6, block_size=0).drop(columns="yield")
    weakness = plots.genotype.str[-1].astype(int) - 1
    pressure = np.where(plots.site == "S001", 18, 0.5)
    noise = np.random.default_rng(2).uniform(0.8, 1.1, len(plots))
    plots["lodging"] = (weakness * pressure * noise).round(1)
    return plots[(plots.genotype != "V0006") | (plots.site == "S001")].query(
        "genotype != 'V0001' or site == 'S001'"
    )


def test_low_is_better_mirrors_the_list():
    plots = split_plots(controls=2, sites=4, zones=2)
    low = analyse(plots, trait={"yield": {"better": "low"}})
    mirrored = analyse(plots.assign(**{"yield": -plots["yield"]}))
    for table in ("means", "treatment_means"):
        ours = getattr(low, table)
        theirs = getattr(mirrored, table)
        pd.testing.assert_frame_equal(ours[["rank", "letters"]], theirs[["rank", "letters"]])
        assert_allclose(ours.beats_controls, theirs.beats_controls, atol=1e-6)
        assert_allclose(ours.estimate, -theirs.estimate, rtol=1e-6)
    chances = low.variety_list()["Chance below controls, %"]
    assert chances.iloc[0] > 99 > 1 > chances.iloc[-1]


def test_where_neither_is_better_nothing_beats_the_controls():
    results = analyse(network(controls=2), trait={"yield": {"better": "neither"}})
    assert results.means.beats_controls.isna().all()
    assert results.means.controls_sed.notna().all()


@pytest.mark.parametrize("transform", SCALES)
def test_a_transformation_is_the_analysis_of_the_transformed_values(transform):
    forward, back = SCALES[transform]
    plots = network(controls=2, missing=0.05)
    results = analyse(plots, trait={"yield": {"range": [2, 20]}}, stage1={"transform": transform})
    by_hand = overall(analyse(plots.assign(**{"yield": forward(plots["yield"])})))
    means = overall(results)
    assert_allclose(means[["estimate", "se"]], by_hand[["estimate", "se"]], rtol=1e-5)
    assert_allclose(means["median"], back(by_hand.estimate), rtol=1e-6)
    base = back(by_hand.estimate[by_hand.is_control].mean())
    assert_allclose(means.percent_of_controls, 100 * means["median"] / base, rtol=1e-6)
    assert_allclose(results.trials.cv_percent, analyse(plots).trials.cv_percent, rtol=0.15)


@pytest.mark.parametrize("transform", SCALES)
def test_a_scales_derivative_and_range(transform):
    scale = Scale.of(str(transform), (2.0, 20.0))
    y = np.linspace(3, 19, 5)
    by_differences = (scale.forward(y + 1e-6) - scale.forward(y - 1e-6)) / 2e-6
    assert_allclose(scale.derivative(y), by_differences, rtol=1e-5)
    values = scale.back(np.linspace(-5, 1.99, 50))
    assert values.min() >= 2
    assert values.max() <= 20
    assert (np.diff(values) >= 0).all()


def test_a_transformed_single_stage_is_two_stages_at_held_variances(monkeypatch):
    plots = network(missing=0.05)
    two = analyse(plots, stage1={"transform": "log"})
    hold_variances(monkeypatch, two)
    one = analyse(plots, stage1={"transform": "log"}, method="single-stage")
    assert not note(one, "no_single_stage_form")
    assert_allclose(one.means[["estimate", "se"]], two.means[["estimate", "se"]], rtol=1e-6)


def test_an_impossible_mean_is_warned_of_and_the_advice_works():
    plots = lodged()
    assert "below zero" in note(analyse(plots), "mean_out_of_range")
    described = {"range": [0, 100]}
    plain = analyse(plots, trait={"lodging": described})
    assert overall(plain).estimate["V0001"] < 0
    assert 'transform = "angular"' in note(plain, "mean_out_of_range")

    angular = analyse(plots, trait={"lodging": described | {"stage1": {"transform": "angular"}}})
    assert angular.means["median"].between(0, 100).all()
    assert not note(angular, "mean_out_of_range")


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        (
            {"trait": {"lodging": {"range": [0, 50]}}},
            r"line \d+: the lodging of .* outside its range",
        ),
        ({"stage1": {"transform": "log"}}, 'the lodging of 0, .* "sqrt" and "angular" take zeros'),
        ({"stage1": {"transform": "angular"}}, "needs the range of lodging"),
        ({"stage1": {"transform": "square"}}, "Box–Cox λ"),
        ({"stage1": {"transform": "sqrt", "variance": "box-cox"}}, "leave out transform"),
        ({"stage1": {"transform": "sqrt", "family": "poisson"}}, "leave out transform"),
        ({"stage1": {"trials": {"S001": {"transform": "sqrt"}}}}, "another scale"),
        ({"stage1": {"exclude": "hail"}}, "all trials"),
        ({"trait": {"lodging": {"range": [9, 1]}}}, "lowest and then the highest"),
        ({"trait": {"lodging": {"classes": [1, 3, 2]}}}, "all rising or all falling"),
        ({"trait": {"lodging": {"classes": [1], "classes_of": "percent_of_controls"}}}, "controls"),
        ({"trait": {"lodging": {"stage1": {"fixed": ["rain"]}}}}, "no column 'rain'"),
    ],
)
def test_what_cannot_apply_is_refused(plan, words):
    with pytest.raises(InputError, match=words):
        analyse(lodged(), **plan)


def test_a_rejected_trial_may_hold_impossible_values():
    rejected = {"trials": {"S001": {"exclude": "scored in tenths"}}}
    results = analyse(lodged(), trait={"lodging": {"range": [0, 9]}}, stage1=rejected)
    assert results.trials.status.tolist()[0] == "excluded"


def test_classes_count_the_limits_that_a_value_reaches():
    values = np.array([4.9, 5, 9.9, 10, 99, np.nan])
    assert_allclose(classes(values, [5, 10]), [1, 2, 2, 3, 3, np.nan])
    assert_allclose(classes(values, [10, 5]), [3, 3, 2, 2, 1, np.nan])


def test_classes_are_of_the_median_or_of_the_percent():
    plots = network(controls=2)
    of_median = {"classes": [9.5, 10.5], "stage1": {"transform": "log"}}
    means = analyse(plots, trait={"yield": of_median}).means
    assert_allclose(means["class"], 1 + (means["median"] >= 9.5) * 1 + (means["median"] >= 10.5))
    of_percent = {"classes": [100], "classes_of": "percent_of_controls"}
    means = analyse(plots, trait={"yield": of_percent}).means
    assert_allclose(means["class"], 1 + (means.percent_of_controls >= 100))


def test_each_trait_has_its_own_models():
    plots = network(traits=2)
    own = {"stage1": {"random": ["rep"]}, "stage2": {"genotypes": "random"}}
    together = analyse(plots, trait={"trait2": own}, stage1={"max_cv": 50})
    alone = analyse(plots, traits=["trait2"], **own).means
    usual = analyse(plots, traits=["yield"]).means
    pd.testing.assert_frame_equal(together.means, pd.concat([alone, usual], ignore_index=True))
    pd.testing.assert_frame_equal(analyse(plots, **together.manifest["plan"]).means, together.means)


@pytest.mark.parametrize(
    ("stage1", "words"),
    [
        ({"trials": {"S002": {"exclude": "hail in June"}}}, "hail in June"),
        ({"min_mean": 2.0}, "below min_mean = 2"),
        ({"min_range": 0.5}, "less than min_range = 0.5"),
    ],
)
def test_an_excluded_trial_is_as_if_it_were_absent(stage1, words):
    plots = network()
    plots.loc[plots.site == "S002", "yield"] /= 10
    results = stook.analyse(plots, {"stage1": stage1}, workers=1)
    pd.testing.assert_frame_equal(results.means, analyse(plots[plots.site != "S002"]).means)
    assert words in results.trials.set_index("trial").reason["S002"]
    assert words in note(results, "trial_excluded")
    assert results.notes.reason[results.notes.level == "warning"].tolist() == ["trial_excluded"]


def test_a_rejected_trial_has_no_say_in_box_cox():
    plots = network()
    plots.loc[plots.site == "S002", "yield"] -= 10
    stage1 = {"variance": "box-cox", "trials": {"S002": {"exclude": "sown twice"}}}
    without = analyse(plots[plots.site != "S002"], stage1={"variance": "box-cox"})
    pd.testing.assert_frame_equal(analyse(plots, stage1=stage1).means, without.means)


def test_a_fungicide_that_works_does_not_hide_the_disease():
    plots = split_plots()
    plots.loc[plots.treatment == "treated", "yield"] /= 10
    assert "excluded" not in analyse(plots, stage1={"min_mean": 7}).trials.status.tolist()


def test_trials_without_disease_against_the_oracle():
    """In S001 every replicate has the mean 5.7, so REML puts their variance at zero."""
    plots = pd.read_csv(acceptance_case("season/trials_without_disease.csv"))
    results = analyse(plots, trait={"rust": {"better": "low", "stage1": {"min_mean": 2.0}}})

    omega = np.zeros((20, 20))
    means = []
    for index, site in enumerate(["S001", "S003"]):
        trial = plots[plots.site == site]
        oracle = Dense(
            trial.rust,
            indicators(trial.gen),
            lambda theta, trial=trial: theta[0] * same(trial.rep) + theta[1] * np.eye(30),
        )
        theta = oracle.maximise([0.1, 0.3], [(0, None), (0.01, None)]).x
        rows = slice(10 * index, 10 * index + 10)
        estimate, omega[rows, rows] = oracle.predict(theta, np.eye(10))
        means += list(estimate)

    site = np.repeat([0, 1], 10)
    oracle = Dense(
        means,
        indicators(np.tile(np.arange(10), 2)),
        lambda theta: omega + theta[0] * same(site) + theta[1] * np.eye(20),
    )
    expected, _ = oracle.predict(oracle.maximise([0.1, 0.3], [(0, None)] * 2).x, np.eye(10))
    assert_allclose(overall(results).estimate, expected, rtol=1e-5)


def test_each_year_has_its_own_controls():
    plots = network(years=2, replaced=0)
    plan = {"controls": ["V0001"], "controls_by_year": {"2022": ["V0002", "V0003"]}}
    results = analyse(plots, **plan)
    by_year = results.year_means.set_index(["year", "genotype"])
    for year, controls in {"2021": ["V0001"], "2022": ["V0002", "V0003"]}.items():
        means = by_year.loc[year]
        assert_allclose(
            means.percent_of_controls, 100 * means.estimate / means.estimate[controls].mean()
        )
    assert overall(results).percent_of_controls["V0001"] == pytest.approx(100)

    last = overall(analyse(plots, last_years=1, **plan))
    assert last.index[last.is_control].tolist() == ["V0002", "V0003"]
    with pytest.raises(InputError, match="year 2020"):
        analyse(plots, controls_by_year={"2020": ["V0001"]})
    with pytest.raises(InputError, match="control 'V9'"):
        analyse(plots, controls_by_year={"2021": ["V9"]})


def test_a_plot_is_set_aside_only_if_its_line_still_holds_it(tmp_path):
    plots = network(traits=2)
    plots.to_csv(tmp_path / "plots.csv", index=False)
    entry = {"trial": "S001", "genotype": plots.genotype[5], "line": 7, "reason": "hares"}
    results = analyse(tmp_path / "plots.csv", set_aside=[entry | {"trait": "yield"}])
    plots.loc[5, "yield"] = np.nan
    pd.testing.assert_frame_equal(results.means, analyse(plots).means)
    assert "line 7 for yield: hares" in note(results, "plot_set_aside")
    with pytest.raises(InputError, match="holds no such plot"):
        analyse(tmp_path / "plots.csv", set_aside=[entry | {"line": 8}])
