"""The errors of BLUPs' differences, each mean's degrees of freedom, and the notes on both."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.networks import network
from tests.oracle import Dense, indicators, same
from tests.series.analyses import analyse, as_means, covariance, note, variances

GRID = np.linspace(0.01, 2.5, 63)
"""Standard deviations, for a plain sum in place of the integral."""


def mean_difference_variance(matrix):
    return 2 * (np.trace(matrix) - matrix.sum() / len(matrix)) / (len(matrix) - 1)


def averaged(oracle, estimates, grids, predict):
    """Return E[PEV + the shift's square] over the likelihood of the first few variances."""
    used, _ = predict(estimates)
    total = 0
    weights = 0
    for deviations in product(*grids):
        theta = [*np.square(deviations), *estimates[len(grids) :]]
        weight = np.exp(-0.5 * (oracle.minus2ll(theta) - oracle.minus2ll(estimates)))
        if weight > 1e-5:
            blups, errors = predict(theta)
            total = total + weight * (errors + np.outer(blups - used, blups - used))
            weights += weight
    return total / weights


@pytest.mark.parametrize("genetic_sd", [0.0, 0.15, 0.6])
def test_the_errors_are_averaged_over_the_genetic_variance(genetic_sd):
    rng = np.random.default_rng(3)
    table = rng.normal(10, genetic_sd, (10, 1)) + rng.normal(0, 0.4, (10, 5)) + np.arange(5)
    table[rng.random(table.shape) < 0.15] = np.nan
    rows = as_means(table, se=0.4)
    stage2 = {"fixed": ["site"], "random": ["genotype"]}
    results = analyse(rows, stage2=stage2)

    z = indicators(rows.genotype)
    oracle = Dense(
        rows["yield"], indicators(rows.site), lambda t: t[0] * z @ z.T + 0.16 * np.eye(len(z))
    )

    def predict(theta):
        return oracle.predict(theta, np.full((10, 5), 0.2), theta[0] * z, theta[0] * np.eye(10))

    estimates = [variances(results)["genotype"]]
    expected = averaged(oracle, estimates, [np.linspace(0.002, 3, 600)], predict)
    assert results.comparisons.sed.item() ** 2 == pytest.approx(
        mean_difference_variance(expected), rel=0.02
    )
    assert_allclose(covariance(results), expected, atol=0.02 * expected.max())

    blups, errors = predict(estimates)
    assert_allclose(results.means.estimate, blups)
    assert_allclose(results.means.se**2, errors.diagonal())


def test_two_variances_are_averaged_together():
    rng = np.random.default_rng(5)
    zone = np.array([0, 0, 1, 1])
    table = 10 + rng.normal(0, 0.2, (8, 1)) + rng.normal(0, 0.15, (8, 2))[:, zone]
    rows = as_means(table + rng.normal(0, 0.3, (8, 4)), se=0.3)
    rows["zone"] = np.tile(zone, 8)
    results = analyse(rows, stage2={"fixed": ["site"], "random": ["genotype", "genotype:zone"]})

    z = indicators(rows.genotype)
    in_first_zone = z * (rows.zone == 0).to_numpy()[:, None]
    parts = [z @ z.T, same(rows.genotype, rows.zone)]
    oracle = Dense(
        rows["yield"],
        indicators(rows.site),
        lambda t: t[0] * parts[0] + t[1] * parts[1] + 0.09 * np.eye(32),
    )

    def predict(t):
        k = np.tile([0.5, 0.5, 0, 0], (8, 1))
        return oracle.predict(t, k, t[0] * z + t[1] * in_first_zone, sum(t) * np.eye(8))

    estimates = list(variances(results).values())
    expected = averaged(oracle, estimates, [GRID[:35]] * 2, predict)
    sed = results.comparisons.query("zone == '0'").sed.item()
    assert sed**2 == pytest.approx(mean_difference_variance(expected), rel=0.04)


def test_a_variance_that_is_well_known_is_taken_as_it_is():
    results = analyse(network(entries=120, block_size=0, reps=2), stage2={"genotypes": "random"})
    assert_allclose(covariance(results).diagonal(), results.means.se**2)


def test_each_mean_has_satterthwaites_degrees_of_freedom():
    """In a balanced table, a mean's variance is (MS sites + (g − 1)·MS error) ÷ gs."""
    rng = np.random.default_rng(1)
    table = rng.normal(10, 1, (6, 5)) + rng.normal(0, 1, 5)
    of_sites = 6 * table.mean(axis=0).var(ddof=1)
    residuals = table - table.mean(axis=0) - table.mean(axis=1)[:, None] + table.mean()
    of_errors = 5 * (residuals**2).sum() / 20
    expected = (of_sites + of_errors) ** 2 / (of_sites**2 / 4 + of_errors**2 / 20)

    assert_allclose(analyse(as_means(table)).means.df, expected, rtol=1e-3)
    one_trial = as_means(table).rename(columns={"site": "rep"})
    assert_allclose(analyse(one_trial).means.df, expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("plan", "is_narrow"),
    [
        ({}, False),
        ({"stage2": {"genotypes": "random"}}, False),
        ({"method": "single-stage"}, True),
        ({"method": "single-stage", "inference": "kenward-roger"}, False),
        ({"stage2": {"fixed": ["site"], "random": ["fa(site, 1):genotype"]}}, True),
    ],
)
def test_a_method_that_falls_short_says_so(plan, is_narrow):
    assert bool(note(analyse(network(), **plan), "narrow_intervals")) == is_narrow


def test_a_rules_probability_is_the_lists():
    plots = network(controls=2, genotype_sd=0.15)
    rule = {"name": "better", "trait": "yield", "of": "difference", "at_least": 0}
    results = analyse(plots, stage2={"genotypes": "random"}, rules=[rule])
    probability = results.decisions.query("rule == 'better'").set_index("genotype").probability
    candidates = results.means.query("not is_control").set_index("genotype")
    assert_allclose(probability[candidates.index], candidates.beats_controls, atol=1e-3)


@pytest.mark.parametrize(("genotype_sd", "is_noted"), [(0.05, True), (0.8, False)])
def test_chances_from_blues_that_are_mostly_error_have_a_note(genotype_sd, is_noted):
    results = analyse(network(entries=24, controls=2, genotype_sd=genotype_sd))
    assert bool(note(results, "chances_not_shrunk")) == is_noted


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_the_short_rule_for_four_variances_is_near_a_full_one(seed, monkeypatch):
    plots = network(
        sites=6, zones=2, treatments=2, reps=2, block_size=0, genotype_sd=0.2, seed=seed
    )
    short = analyse(plots)
    monkeypatch.setattr("stook.reml.uncertain_variances._NODES", {4: 4})
    full = analyse(plots)
    assert_allclose(short.comparisons.sed, full.comparisons.sed, rtol=0.05)
    assert_allclose(short.treatment_comparisons.sed, full.treatment_comparisons.sed, rtol=0.05)
