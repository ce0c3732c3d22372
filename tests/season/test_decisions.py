"""Rules: their values, verdicts and probabilities, and the trials that would reverse them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from stook import InputError
from stook.analyses.decisions.judging import Yardstick
from stook.analyses.decisions.options import Rule
from stook.analyses.trial.scale import Scale
from tests.networks import network
from tests.season.support import by_treatment, hold_variances, split_plots
from tests.series.analyses import analyse, covariance, note, overall


def rule(name="standard", trait="yield", **keys):
    return {"name": name, "trait": trait, **keys}


def decided(results, name="standard"):
    return results.decisions[results.decisions.rule == name].set_index("genotype")


@pytest.mark.parametrize("sites", [1, 4])
def test_the_probability_of_reaching_the_controls_is_the_lists(sites):
    rules = [rule(at_least=100), rule("no more", of="difference", at_most=0)]
    results = analyse(network(controls=2, sites=sites), rules=rules)
    means = overall(results)
    assert_allclose(decided(results).value, means.percent_of_controls)
    assert_allclose(decided(results).probability, means.beats_controls, atol=1e-9)
    assert_allclose(decided(results, "no more").probability, 1 - means.beats_controls, atol=1e-9)
    assert decided(results).met.equals(means.percent_of_controls >= 100)


def test_a_percent_has_fiellers_probability():
    results = analyse(network(controls=2, pool=15), rules=[rule(at_least=104)])
    means = overall(results)
    contrasts = np.eye(len(means)) - 1.04 * means.is_control.to_numpy() / 2
    se = np.sqrt(np.diag(contrasts @ covariance(results) @ contrasts.T))
    expected = stats.t.cdf(contrasts @ means.estimate / se, results.comparisons.controls_df[0])
    assert_allclose(decided(results).probability, expected, atol=1e-9)


@pytest.mark.parametrize("transform", ["none", "log", "sqrt", "angular", "logit"])
@pytest.mark.parametrize(
    ("of", "limit"), [("mean", 30), ("difference", 3), ("percent_of_controls", 110)]
)
def test_a_probability_is_the_share_of_true_values_that_reach_the_limit(of, limit, transform):
    scale = Scale.of(transform, (0.0, 100.0))
    level = np.array([26.0, 28.0, 29.0, 30.5, 33.0])
    means = scale.forward(level)
    sd = 1.5 * scale.derivative(level)
    errors = np.outer(sd, sd) * (0.4 + 0.6 * np.eye(5))
    is_control = np.arange(5) < 2
    yardstick = Yardstick(Rule(**rule(of=of, at_most=limit)), scale, is_control, np.ones(5, int))

    draws = np.random.default_rng(1).multivariate_normal(means, errors, 100_000)
    true = scale.back(draws)
    base = scale.back(draws[:, :2].mean(axis=1))[:, None]
    values = {"mean": true, "difference": true - base, "percent_of_controls": 100 * true / base}
    shares = (values[of] <= limit).mean(axis=0)
    assert_allclose(yardstick.probabilities(means, errors, np.inf), shares, atol=0.006)


def test_a_limit_beyond_the_range_is_certain():
    described = {"yield": {"range": [0, 20], "stage1": {"transform": "angular"}}}
    results = analyse(network(), trait=described, rules=[rule(of="mean", at_most=25)])
    assert set(decided(results).probability) == {1.0}


def test_a_lone_control_is_on_its_own_limit():
    results = analyse(network(controls=1), rules=[rule(at_least=100)])
    assert decided(results).met["V0001"]
    assert np.isnan(decided(results).probability["V0001"])


def test_a_rule_may_be_for_a_zone_and_a_treatment():
    rules = [
        rule("zone", of="mean", at_least=10, zone="Z2", min_trials=3),
        rule("treatment", at_least=100, treatment="treated"),
        rule("both", of="mean", at_least=10, zone="Z1", treatment="untreated"),
    ]
    results = analyse(split_plots(controls=2, sites=5, zones=2), rules=rules)
    assert_allclose(decided(results, "zone").value, results.means.query("zone == 'Z2'").estimate)
    assert decided(results, "zone").reason.str.endswith("2 of 3 trials").all()
    treated = by_treatment(results).xs("treated", level="treatment")
    assert_allclose(decided(results, "treatment").probability, treated.beats_controls)
    both = results.treatment_means.query("zone == 'Z1' and treatment == 'untreated'")
    assert_allclose(decided(results, "both").value, both.estimate)


def test_a_trait_that_is_scored_under_one_treatment_is_judged_there():
    plots = split_plots()
    plots["rust"] = plots["yield"].where(plots.treatment == "untreated")
    rules = [
        rule(name, "rust", of="mean", at_most=10, treatment=name)
        for name in ("untreated", "treated")
    ]
    results = analyse(plots, traits=["rust"], rules=rules)
    assert_allclose(decided(results, "untreated").value, overall(results).estimate)
    assert set(decided(results, "treated").reason) == {"no value"}
    assert "'untreated'" in note(results, "one_treatment")


def two_traits():
    plots = network(
        controls=2, years=2, sites=3, entries=8, block_size=0, traits=2, genotype_sd=0.3
    )
    plots.loc[plots.genotype == "V0006", "trait2"] = np.nan
    rules = [
        rule(at_least=98, min_years=2),
        rule("second", "trait2", of="difference", at_most=0.3, min_trials=3),
    ]
    return plots, rules


def test_the_verdict_needs_every_rule_and_a_missing_trait_fails():
    plots, rules = two_traits()
    results = analyse(plots, rules=rules)
    first = decided(results)
    second = decided(results, "second")
    verdicts = decided(results, "all")
    assert verdicts.met.equals(first.met & second.met)
    assert set(verdicts.met) == {True, False}
    assert verdicts.trait.isna().all()
    assert_allclose(verdicts.probability, np.minimum(first.probability, second.probability))
    assert (second.reason["V0006"], verdicts.met["V0006"]) == ("no value", False)
    assert not first.met[overall(analyse(plots, traits=["yield"])).years < 2].any()


def test_a_decision_is_flagged_exactly_if_a_refit_without_the_trial_reverses_it(monkeypatch):
    plots, rules = two_traits()
    plots["trait2"] = plots["yield"]
    results = analyse(plots, rules=rules)
    keys = ["rule", "genotype"]
    before = results.decisions.set_index(keys)

    hold_variances(monkeypatch, results)
    expected = {}
    for trial in results.trials.trial.unique():
        refit = analyse(plots, rules=rules, stage1={"trials": {trial: {"exclude": "left out"}}})
        after = refit.decisions.set_index(keys)
        expected |= {
            (*key, trial): value for key, value in after.value[after.met != before.met].items()
        }

    reversals = results.reversals.set_index([*keys, "trial"]).value
    assert reversals.to_dict() == pytest.approx(expected)
    assert set(results.reversals.rule) == {"standard", "second", "all"}
    assert before.reversing_trials.sum() == len(reversals)


def test_there_is_no_verdict_on_some_of_the_rules():
    plots, rules = two_traits()
    results = analyse(plots, rules=rules, traits=["yield"])
    assert set(results.decisions.rule) == {"standard"}
    assert "'second'" in note(results, "no_verdicts")


def test_each_level_of_by_has_its_verdicts():
    results = analyse(split_plots(controls=2), by=["treatment"], rules=[rule(at_least=100)])
    verdicts = results.decisions.pivot(
        index=["treatment", "genotype"], columns="rule", values="met"
    )
    assert len(verdicts) == 12
    assert verdicts["all"].equals(verdicts["standard"])


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ([rule()], "either at_least or at_most"),
        ([rule(at_least=1, at_most=2)], "either at_least or at_most"),
        ([rule("all", at_least=1)], "all the rules together"),
        ([rule(at_least=1), rule(at_most=2)], "two rules named"),
        ([rule(trait="yeild", at_least=1)], "Did you mean 'yield'"),
        ([rule(at_least=100)], "there are none"),
        ([rule(of="mean", at_least=1, min_years=2)], "no year column"),
        ([rule(of="mean", at_least=1, zone="North")], "which the trials lack"),
        ([rule(of="mean", at_least=1, treatment="full")], "no column is the treatment"),
        ([{"trait": "yield", "at_least": 1}], "needs the key 'name'"),
    ],
)
def test_a_rule_that_cannot_apply_is_refused(rules, words):
    with pytest.raises(InputError, match=words):
        analyse(network(), rules=rules)
