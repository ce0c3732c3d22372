"""BLUEs, BLUPs and their covariance against the dense oracle, under every solver."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from stook.model.model import Key, RandomTerm
from stook.model.terms import Term, parse_term
from stook.reml.between import factor_scores, level_covariances
from stook.reml.design import build_design
from stook.reml.engine import fit_model
from stook.reml.fitted import Fitted
from stook.reml.grid import coefficients_grid, means_grid
from stook.reml.intervals import Intervals
from stook.reml.optimiser import maximise
from stook.reml.predict import data_weights, predict
from stook.reml.rows import fixed_values, random_values, studentised
from stook.reml.target import combined, stacked
from tests.oracle import Dense, indicators, same
from tests.reml.cases import case, frame_of, kinship, omegas, series
from tests.reml.models import model_of
from tests.reml.test_solvers import every_solver


def fits(data, model, monkeypatch):
    design = build_design(frame_of(data), data.y.to_numpy(), model)
    for likelihood in every_solver(design, monkeypatch):
        yield Fitted(likelihood, maximise(likelihood))


def first_difference(fitted):
    """Return the target of the first genotype's mean less the second's."""
    means = means_grid(fitted.design, ["g"]).target
    return combined(means, 1, np.array([0, 0]), np.array([0, 1]), np.array([1.0, -1.0]))


def assert_predicts(fitted, target, expected):
    result = predict(fitted, target)
    assert_allclose(result.estimate, expected[0], atol=1e-8)
    assert_allclose(result.covariance, expected[1], atol=1e-8)
    assert_allclose(
        predict(fitted, target, covariance=False).variance, expected[1].diagonal(), atol=1e-8
    )
    shifted = fitted.design.y + fitted.design.centre
    assert_allclose(data_weights(fitted, target).T @ shifted, expected[0], atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_blues_average_over_other_factors_and_hold_covariates(seed, monkeypatch):
    data = series(seed)
    x = np.column_stack(
        [indicators(data.g), indicators(data.zone), indicators(data.site), data.x, data.x**2]
    )
    dense = Dense(data.y, x, lambda t: 0.4 * same(data.g, data.site) + 0.7 * np.eye(len(data)))
    others = [0.5, 0.5, *[0.25] * 4, data.x.mean(), data.x.mean() ** 2]
    expected = dense.predict(None, np.hstack([np.eye(9), np.tile(others, (9, 1))]))
    model = model_of(
        ["zone", "site", "g", "poly(x, 2)"],
        ["g:site"],
        hold={Key("g:site"): 0.4, Key("residual"): 0.7},
    )
    for fitted in fits(data, model, monkeypatch):
        assert_predicts(fitted, means_grid(fitted.design, ["g"]).target, expected)


@pytest.mark.parametrize("with_omega", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_blups_also_of_cells_without_data(seed, with_omega, monkeypatch):
    data = series(seed, kept=0.4)
    kept = (data.g != data.g.iloc[0]) | (data.zone == data.zone.iloc[0])
    data = data[kept].reset_index(drop=True)
    genotypes = data.g.nunique()
    known = omegas(data, seed) if with_omega else []
    errors = block_diag(*(block.covariance for block in known)) if known else np.eye(len(data))
    cells = indicators(data.g)[:, :, None] * indicators(data.zone)[:, None, :]
    z, genetic = cells.reshape(len(data), -1), np.kron(np.eye(genotypes), 0.8 + 0.3 * np.eye(2))
    dense = Dense(
        data.y, indicators(data.zone), lambda t: z @ genetic @ z.T + 0.5 * same(data.site) + errors
    )
    by_zone = dense.predict(None, np.tile(np.eye(2), (genotypes, 1)), z @ genetic, genetic)
    overall = dense.predict(
        None, np.full((genotypes, 2), 0.5), 0.8 * indicators(data.g), 0.8 * np.eye(genotypes)
    )
    mean = np.kron(np.eye(genotypes), [0.5, 0.5])
    hold = {Key("g"): 0.8, Key("g:zone"): 0.3, Key("site"): 0.5, Key("residual"): 1.0}
    model = model_of(["zone"], ["g", "g:zone", "site"], [] if known else ["units"], known, hold)
    for fitted in fits(data, model, monkeypatch):
        targets = [
            means_grid(fitted.design, *by).target
            for by in ([["g", "zone"]], [["g"]], [["g"], ["zone"]])
        ]
        assert_predicts(fitted, targets[0], by_zone)
        assert_predicts(fitted, targets[1], overall)
        assert_predicts(fitted, targets[2], (mean @ by_zone[0], mean @ by_zone[1] @ mean.T))
        joint = predict(fitted, stacked([targets[2], targets[0]])).covariance
        assert_allclose(joint[:genotypes, genotypes:], mean @ by_zone[1], atol=1e-8)


def test_factor_analytic_kinship_predictions_and_scores(monkeypatch):
    example = case("fa with kinship", 1)
    data, best = example.data, fit_model(*example.arguments)
    (table,), (factors,) = level_covariances(best), factor_scores(best)
    assert_allclose(
        table.matrix, np.outer(best.theta[:4], best.theta[:4]) + np.diag(best.theta[4:]), atol=1e-12
    )
    z = (indicators(data.g)[:, :, None] * indicators(data.site)[:, None, :]).reshape(len(data), -1)
    related = kinship(data, 1).matrix
    genetic = np.kron(related, table.matrix)
    trials = (indicators(data.site).T @ indicators(data.trial) > 0).astype(float)
    k = np.tile(trials / trials.sum(axis=1, keepdims=True), (9, 1))
    expected = example.dense.predict(best.theta, k, z @ genetic, genetic)
    model = replace(example.model, hold=best.values)
    for fitted in fits(data, model, monkeypatch):
        assert_predicts(fitted, means_grid(fitted.design, ["g", "site"]).target, expected)
    scores = (
        np.kron(related, factors.loadings).T @ z.T @ example.dense.projection(best.theta) @ data.y
    )
    assert_allclose(factors.scores.ravel(), scores, atol=1e-8)
    assert factors.loadings.sum() > 0


def test_what_is_not_estimable_is_left_empty():
    data = series(2, kept=1)
    data = data[(data.g != "03") | (data.zone == "00")]
    fitted = fit_model(
        frame_of(data), data.y.to_numpy(), model_of(["g", "zone", "g:zone"], ["site"])
    )
    overall = predict(fitted, means_grid(fitted.design, ["g"]).target)
    assert np.flatnonzero(np.isnan(overall.estimate)).tolist() == [3]
    assert np.isnan(overall.covariance[3]).all()
    by_zone = predict(fitted, means_grid(fitted.design, ["g", "zone"]).target)
    assert np.flatnonzero(np.isnan(by_zone.se)).tolist() == [7]


def test_a_genotype_in_a_fixed_block_of_its_own_is_not_estimable():
    data = series(3, kept=1)
    data.loc[data.g == "00", "site"] = "09"
    fitted = fit_model(frame_of(data), data.y.to_numpy(), model_of(["g", "site"]))
    grid = means_grid(fitted.design, ["g"]).target
    contrasts = combined(
        grid, 2, np.array([0, 0, 1, 1]), np.array([0, 1, 1, 2]), np.array([1.0, -1, 1, -1])
    )
    difference = data[data.g == "01"].y.mean() - data[data.g == "02"].y.mean()
    assert_allclose(predict(fitted, contrasts).estimate, [np.nan, difference])


def test_a_factor_that_groups_the_genotypes_is_absorbed_by_them():
    data = series(4).assign(group=lambda d: (d.g.astype(int) // 4).astype(str))
    fitted = fit_model(frame_of(data), data.y.to_numpy(), model_of(["group", "g"]))
    assert_allclose(
        predict(fitted, means_grid(fitted.design, ["g"]).target).estimate,
        data.groupby("g").y.mean(),
    )


def test_slopes_equal_least_squares():
    data = series(5)
    fitted = fit_model(frame_of(data), data.y.to_numpy(), model_of(["zone", "lin(x):zone"]))
    slopes = [np.polyfit(part.x, part.y, 1)[0] for _, part in data.groupby("zone")]
    grid = coefficients_grid(fitted.design, parse_term("zone:lin(x)"))
    assert_allclose(predict(fitted, grid.target).estimate, slopes)


def test_scaled_and_restricted_terms_and_missing_labels(monkeypatch):
    data = series(6)
    scale, first = np.exp(0.3 * data.x.to_numpy()), (data.zone == "00").to_numpy()
    year = same(
        np.where(np.arange(len(data)) < 5, np.arange(len(data)) + 100, data.year.astype(int))
    )
    data.loc[:4, "year"] = None
    random = [
        RandomTerm(Term.of("site"), scale=scale),
        RandomTerm(Term.of("year"), rows=first, scope="first"),
    ]
    v = (
        0.5 * same(data.site) * np.outer(scale, scale)
        + 0.3 * year * np.outer(first, first)
        + 0.9 * np.diag(scale**2)
    )
    dense = Dense(data.y, indicators(data.g), lambda t: v)
    hold = {Key("site"): 0.5, Key("year", scope="first"): 0.3, Key("residual"): 0.9}
    py = dense.projection(None) @ data.y
    for fitted in fits(
        data, model_of(["g"], random, [RandomTerm(scale=scale)], hold=hold), monkeypatch
    ):
        assert fitted.minus2ll == pytest.approx(dense.minus2ll(None))
        assert_predicts(
            fitted, means_grid(fitted.design, ["g"]).target, dense.predict(None, np.eye(9))
        )
        assert_allclose(
            fixed_values(fitted) + random_values(fitted, ["site", "year", "residual"]), data.y
        )
        assert_allclose(studentised(fitted), py / np.sqrt(dense.projection(None).diagonal()))


def test_degrees_of_freedom_of_a_balanced_series_are_those_of_its_analysis_of_variance():
    data = series(1, genotypes=5, sites=4, years=1, reps=3, kept=1)
    interactions = np.random.default_rng(1).normal(size=(5, 4))
    data["y"] += interactions[data.g.astype(int), data.site.astype(int)]
    fitted = fit_model(frame_of(data), data.y.to_numpy(), model_of(["g", "site"], ["g:site"]))
    contrast = first_difference(fitted)
    df = Intervals(fitted).df(contrast, predict(fitted, contrast).variance)
    assert df == pytest.approx([12], rel=1e-3)


def test_degrees_of_freedom_of_a_blup_follow_from_differences():
    data = series(9)
    data["y"] += np.random.default_rng(9).normal(size=9)[data.g.astype(int)]
    fitted = fit_model(frame_of(data), data.y.to_numpy(), model_of(["trial"], ["g"]))
    dense = Dense(
        data.y, indicators(data.trial), lambda t: t[0] * same(data.g) + t[1] * np.eye(len(data))
    )
    weights = np.eye(9)[:1] - np.eye(9)[1:2]

    def variance(t):
        with_data = t[0] * indicators(data.g) @ weights.T
        _, covariance = dense.predict(t, np.zeros((1, 12)), with_data, 2 * t[0])
        return covariance.item()

    def derivative(function):
        steps = 1e-5 * np.eye(2)
        changes = [function(fitted.theta + h) - function(fitted.theta - h) for h in steps]
        return np.array(changes) / 2e-5

    gradient = derivative(variance)
    hessian = derivative(dense.gradient)
    expected = variance(fitted.theta) ** 2 / (gradient @ np.linalg.solve(hessian, gradient))
    contrast = first_difference(fitted)
    df = Intervals(fitted).df(contrast, predict(fitted, contrast).variance)
    assert df == pytest.approx([expected], rel=1e-3)
