"""The banded solver against the dense oracle, on random fields with holes and gaps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import stook
from stook.model.frame import Factor, Frame
from stook.model.model import Known, Model, RandomTerm
from stook.model.terms import parse_term
from stook.reml import banded, engine
from stook.reml.banded import BandedLikelihood
from stook.reml.design import build_design
from stook.reml.grid import means_grid
from stook.reml.nested.solver import NestedLikelihood
from stook.reml.predict import predict
from stook.reml.shortcut import ShortcutState
from stook.reml.singles import banded_likelihood
from tests.oracle import Dense, indicators, same
from tests.reml.models import model_of
from tests.series.analyses import analyse
from tests.trial.support import field, partly_replicated


def untidy_field(seed):
    """Return a design with a random choice of awkward features, its oracle, and R at any θ."""
    rng = np.random.default_rng(seed)
    sides = [np.sort(rng.choice(12, rng.integers(4, 9), replace=False)) for _ in range(2)]
    row, column = (axis.ravel() for axis in np.meshgrid(*sides))
    kept = rng.permutation(len(row))[: int(0.85 * len(row))]
    row = row[kept].astype(float)
    column = column[kept].astype(float)
    size = len(row)
    in_parts, has_nugget, has_known, is_scaled, is_unplaced = rng.random(5) < 0.5

    part = (row > np.median(row)) if in_parts else np.zeros(size, bool)
    block = rng.integers(0, 5, size)
    genotype = rng.integers(0, 4, size)
    scale = rng.uniform(0.5, 2, size) if is_scaled else np.ones(size)
    known = rng.uniform(0.1, 1, size) * has_known
    together = same(part)
    lags = [np.abs(np.subtract.outer(axis, axis)) for axis in (row, column)]
    if is_unplaced:
        row[0] = np.nan
        together[0, 1:] = together[1:, 0] = 0

    factors = {"part": part, "block": block, "genotype": genotype}
    columns = {name: Factor.of(list(map(str, codes))) for name, codes in factors.items()}
    frame = Frame({**columns, "row": row, "column": column}, size)
    random = [RandomTerm(parse_term("block"))]
    if has_nugget:
        random.append(RandomTerm(parse_term("units"), scale=scale))
    model = Model(
        [parse_term("genotype")],
        random,
        [RandomTerm(parse_term("part:ar1(row):ar1(column)"), scale=scale)],
        [Known(np.arange(size), known)] if has_known else [],
    )

    def errors(theta):
        variance, down, across = theta[-3:]
        correlated = variance * together * down ** lags[0] * across ** lags[1]
        nugget = theta[1] * has_nugget * np.eye(size)
        return (correlated + nugget) * np.outer(scale, scale) + np.diag(known)

    y = rng.normal(size=size)
    oracle = Dense(y, indicators(genotype), lambda theta: theta[0] * same(block) + errors(theta))
    return build_design(frame, y, model), oracle, errors


def assert_is_the_oracle(state, oracle, theta):
    p = oracle.projection(theta)
    derivatives = state.derivatives()
    assert state.minus2ll == pytest.approx(oracle.minus2ll(theta), abs=1e-7)
    assert_allclose(state.py, p @ oracle.y, atol=1e-7)
    assert_allclose(state.p_diagonal(), p.diagonal(), atol=1e-7)
    assert_allclose(derivatives.gradient, oracle.gradient(theta), rtol=1e-5, atol=1e-5)
    assert_allclose(
        derivatives.average_information, oracle.information(theta), rtol=1e-5, atol=1e-5
    )


@pytest.mark.parametrize("seed", range(24))
def test_it_is_the_oracle(seed):
    design, oracle, errors = untidy_field(seed)
    rng = np.random.default_rng(seed)
    theta = rng.uniform(0.2, 1.5, len(design.parameters.keys))
    theta[-2:] = rng.choice([-0.6, 0.0, 0.3, 0.95], 2)
    theta[:-3] *= rng.random(len(theta) - 3) < 0.7

    state = BandedLikelihood(design)(theta)
    assert_is_the_oracle(state, oracle, theta)

    p = oracle.projection(theta)
    columns = rng.normal(size=(design.size, 2))
    gram, cross = state.cross(columns)
    assert_allclose(gram - cross.T @ state.solve(cross), columns.T @ p @ columns, atol=1e-6)
    assert_allclose(state.weighted_rows(columns, -state.solve(cross)), p @ columns, atol=1e-7)
    assert_allclose(state.error_precisions(), np.linalg.inv(errors(theta)).diagonal())


@pytest.mark.parametrize("end", [(1e-8, 0.5, 0.5), (1.0, 0.9999, 0.9999), (1.0, -0.9999, 0.2)])
def test_it_keeps_its_digits_on_the_bounds(end):
    designs = (untidy_field(seed)[0] for seed in range(20))
    design = next(one for one in designs if len(one.parameters.keys) == 5)
    theta = np.array([0.3, 0.4, *end])
    own = BandedLikelihood(design)(theta)
    general = NestedLikelihood(design)(theta)
    assert own.minus2ll == pytest.approx(general.minus2ll, abs=1e-4 if min(end) > 0.99 else 1e-6)
    assert_allclose(
        own.derivatives().gradient, general.derivatives().gradient, rtol=1e-3, atol=1e-3
    )


@pytest.mark.parametrize("seed", range(3))
def test_each_solver_predicts_alike(seed):
    design, _, _ = untidy_field(seed)
    predictions = []
    for solver in (NestedLikelihood, BandedLikelihood):
        likelihood = solver(design)
        fitted = engine.Fitted(likelihood, engine.maximise(likelihood, max_iterations=0))
        predictions.append(predict(fitted, means_grid(design, ["genotype", "block"]).target))
    general, own = predictions
    assert_allclose(own.estimate, general.estimate, atol=1e-9)
    assert_allclose(own.covariance, general.covariance, atol=1e-9)


@pytest.mark.parametrize("random", [[], ["row", "units"]])
@pytest.mark.parametrize("is_p_rep", [False, True])
def test_a_large_trial_has_the_same_results_by_either_solver(is_p_rep, random, monkeypatch):
    plots = partly_replicated(1, 180, 90) if is_p_rep else field(1, 60, 6, 15, trend=1.0)
    plots = plots.drop(columns=["truth", "surface"]).drop([3, 40, 41])
    stage1 = {"residual": "ar1(row):ar1(column)", "random": random}
    monkeypatch.setattr(engine, "contrast_seconds", lambda design: np.inf)
    factored = []
    original = BandedLikelihood.__call__
    monkeypatch.setattr(
        BandedLikelihood, "__call__", lambda *given: factored.append(1) or original(*given)
    )
    by_bands = analyse(plots, stage1=stage1)
    assert factored

    monkeypatch.setattr(banded, "_FEWEST_ROWS_IN_A_GROUP", 1000)
    general = analyse(plots, stage1=stage1)
    for table in ("trial_means", "trials", "plots", "variances"):
        numbers = [getattr(one, table).select_dtypes("float") for one in (by_bands, general)]
        assert_allclose(*numbers, rtol=1e-4, atol=1e-6)


def test_a_field_that_is_all_but_a_plane_converges_to_the_same_optimum(monkeypatch):
    plots = field(2, 50, 10, 20, blocks=0.0)
    plots["yield"] += 0.5 * plots.row + 0.3 * plots.column
    model = (plots, "yield", ["genotype"], ["units"], "ar1(row):ar1(column)")
    monkeypatch.setattr(engine, "contrast_seconds", lambda design: np.inf)
    by_bands = stook.fit(*model)
    monkeypatch.setattr(banded, "_FEWEST_ROWS_IN_A_GROUP", 1000)
    general = stook.fit(*model)
    assert by_bands.converged
    assert by_bands.variances.estimate.iloc[-1] > 0.99
    assert by_bands.minus2ll == pytest.approx(general.minus2ll, abs=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_levels_with_one_row_can_be_taken_as_errors(seed, monkeypatch):
    monkeypatch.setattr("stook.reml.singles._FEWEST_SINGLES", 1)
    rng = np.random.default_rng(seed)
    row, column = np.indices((7, 6)).reshape(2, -1).astype(float)
    genotype = Factor.of(list(map(str, rng.integers(0, 30, 42))))
    frame = Frame({"genotype": genotype, "row": row, "column": column}, 42)
    model = model_of([], ["genotype"], ["ar1(row):ar1(column)"])
    design = build_design(frame, rng.normal(size=42), model)
    theta = np.array([seed / 3, 0.7, 0.5, -0.2])

    own = banded_likelihood(design)(theta)
    general = NestedLikelihood(design)(theta)
    assert isinstance(own, ShortcutState)
    assert own.minus2ll == pytest.approx(general.minus2ll)
    assert_allclose(own.p_diagonal(), general.p_diagonal())
    assert_allclose(own.derivatives().gradient, general.derivatives().gradient, rtol=1e-6)
    assert_allclose(own.solution, BandedLikelihood(design)(theta).solution)
