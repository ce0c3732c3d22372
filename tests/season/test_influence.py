"""The deletion formula against refits without each trial, and the zones' weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.networks import network
from tests.season.support import hold_variances, in_separate_trials, split_plots
from tests.series.analyses import analyse, as_means, note, overall, variances

CONTROLS = ["V0001", "V0002"]
SERIES = {
    "BLUEs": (lambda: network(years=2, sites=3, entries=6, block_size=0, missing=0.1), {}),
    "fixed trials": (
        lambda: network(pool=14, controls=2),
        {"stage2": {"fixed": ["genotype", "site"]}},
    ),
    "zones": (lambda: network(sites=6, zones=2, pool=14, controls=2), {}),
    "unweighted": (lambda: network(pool=14, controls=2), {"stage2": {"weights": "none"}}),
    "split plots": (lambda: split_plots(sites=4, zones=2), {}),
    "separate trials": (lambda: in_separate_trials(split_plots(sites=4)), {}),
    "single stage": (lambda: split_plots(sites=4), {"method": "single-stage"}),
    "three stages": (lambda: network(sites=6, zones=2), {"stage3": {}}),
}


def from_controls(results):
    means = overall(results).estimate
    return means - means[CONTROLS].mean()


def without(trial, plan):
    return plan | {"stage1": {"trials": {trial: {"exclude": "left out"}}}}


@pytest.mark.parametrize("name", SERIES)
def test_a_change_is_that_of_a_refit_at_the_same_variances(name, monkeypatch):
    make, plan = SERIES[name]
    plots = make()
    plan = plan | {"controls": CONTROLS}
    results = analyse(plots, **plan, influence={})
    changes = results.influence.pivot(index="genotype", columns="trial", values="change")
    assert np.nanmax(np.abs(changes)) > 0.01

    hold_variances(monkeypatch, results)
    for trial in changes:
        moved = from_controls(analyse(plots, **without(trial, plan))) - from_controls(results)
        assert_allclose(changes[trial], moved, atol=1e-6)


def test_a_genotype_of_one_trial_has_no_change_and_spoils_no_others():
    plots = network()
    plots = plots[(plots.genotype != "V0005") | (plots.site == "S001")]
    rows = analyse(plots, influence={}).influence
    lost = rows[rows.change.isna()]
    assert list(zip(lost.genotype, lost.trial, strict=True)) == [("V0005", "S001")]
    assert_allclose(rows.groupby("trial").change.sum(), 0, atol=1e-9)
    assert_allclose(rows.groupby("genotype").weight.sum(), 1)


def test_the_zones_weights_are_those_of_the_balanced_blup():
    """With n sites in each zone, a genotype's zone means have V = G + vI, and BLUPs GV⁻¹ȳ."""
    rng = np.random.default_rng(5)
    by_zone = rng.normal(0, 0.6, (20, 1)) + rng.normal(0, 0.5, (20, 3))
    means = as_means(10 + np.repeat(by_zone, 4, axis=1) + rng.normal(0, 0.6, (20, 12)), se=0.3)
    means["zone"] = "Z" + (means.site.str[1:].astype(int) // 4).astype(str)
    results = analyse(means, influence={})

    estimates = variances(results)
    genetic = estimates["genotype"] + estimates["genotype:zone"] * np.eye(3)
    of_a_mean = (estimates["genotype:site"] + 0.3**2) / 4
    expected = genetic @ np.linalg.inv(genetic + of_a_mean * np.eye(3))
    for _, rows in results.zone_weights.groupby("genotype"):
        assert_allclose(rows.pivot(index="zone", columns="source_zone", values="weight"), expected)


@pytest.mark.parametrize(
    ("sites", "plan", "words"),
    [(1, {}, "only one trial"), (4, {"stage3": {"weights": "smith"}}, 'weights = "full"')],
)
def test_where_there_is_no_influence_a_warning_says_why(sites, plan, words):
    results = analyse(network(sites=sites, zones=min(sites, 2)), influence={}, **plan)
    assert words in note(results, "no_influence")
