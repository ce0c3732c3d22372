"""Each solver, with every choice of blocks, against the dense oracle at arbitrary parameters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from stook import _threads
from stook._threads import lending
from stook.reml.absorbed import AbsorbedLikelihood, can_absorb
from stook.reml.design import build_design
from stook.reml.nested import blocks, fronts, layout, ordering, windows
from stook.reml.nested.solver import NestedLikelihood
from tests.reml.cases import CASES, case


def every_solver(design, monkeypatch):
    """Yield the solver for each candidate layout.

    Blocks are left unpacked and fronts unmerged, so that all paths run.
    """
    if can_absorb(design):
        yield AbsorbedLikelihood(design)
    yield NestedLikelihood(design)
    with monkeypatch.context() as patch:
        patch.setattr(layout, "_PACK", 4)
        patch.setattr(blocks, "_BATCH_ENTRIES", 700)
        patch.setattr(blocks, "_LARGE_BLOCK", 20)
        patch.setattr(
            ordering, "front_seconds", lambda pivots, rest: float(pivots * (pivots + rest) ** 2)
        )
        patch.setattr(layout, "_SEARCH_SECONDS", 0)
        patch.setattr(fronts, "_MOST_OF_A_BRANCH", 0.3)
        patch.setattr(_threads, "_LEAST_ORDER", 1)
        patch.setattr(_threads, "_LEAST_OPERATIONS", 1)
        patch.setattr(windows, "_SHORTEST_RUN", 2)
        patch.setattr(windows, "_STRIP", 3)
        for candidate in list(layout._candidates(design)):
            patch.setattr(layout, "_candidates", lambda design, only=candidate: [only])
            likelihood = NestedLikelihood(design)
            likelihood.dense_working = len(candidate.border) % 2 == 0
            yield likelihood


def arbitrary(parameters, seed, zero=False):
    rng = np.random.default_rng(seed)
    largest = np.where(np.isfinite(parameters.upper), 0.7, parameters.unit)
    theta = largest * rng.uniform(0.2, 1.0, len(largest))
    theta *= np.where(np.isinf(parameters.lower), rng.choice([-1, 1], len(theta)), 1)
    if zero:
        theta[(parameters.lower == 0) & (rng.random(len(theta)) < 0.6)] = 0
    return theta


def check(example, monkeypatch, seed, zero):
    design = build_design(*example.arguments)
    theta = arbitrary(design.parameters, seed, zero)
    dense = example.dense
    p = dense.projection(theta)
    gradient = dense.gradient(theta)
    information = dense.information(theta)
    for likelihood in every_solver(design, monkeypatch):
        state = likelihood(theta)
        derivatives = state.derivatives()
        assert state.minus2ll == pytest.approx(dense.minus2ll(theta), abs=1e-8)
        assert_allclose(state.py, p @ dense.y, atol=1e-9)
        assert_allclose(state.p_diagonal(), p.diagonal(), atol=1e-9)
        assert_allclose(derivatives.gradient, gradient, rtol=1e-6, atol=1e-6)
        assert_allclose(derivatives.average_information, information, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("zero", [False, True])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", CASES)
def test_likelihood_and_derivatives_equal_the_oracle(name, seed, zero, monkeypatch):
    check(case(name, seed), monkeypatch, seed, zero)


@pytest.mark.parametrize("name", ["cs", "csh"])
@pytest.mark.parametrize("zero", [False, True])
def test_compound_symmetry_over_many_levels(name, zero, monkeypatch):
    check(case(name, 3, sites=14, years=1), monkeypatch, 1, zero)


@pytest.mark.parametrize("name", ["components", "known"])
def test_blocks_large_enough_for_sparse_borders_and_sliced_windows(name, monkeypatch):
    check(case(name, 5, genotypes=70, sites=3, years=2, kept=0.99), monkeypatch, 5, zero=False)


@pytest.mark.parametrize("name", CASES)
def test_no_digit_depends_on_the_threads(name, monkeypatch):
    design = build_design(*case(name, 2, genotypes=12, sites=6).arguments)
    theta = arbitrary(design.parameters, 2)

    def digits(likelihood, cores):
        with lending(cores):
            state = likelihood(theta)
            derivatives = state.derivatives()
        parts = [state.solution, state.p_diagonal(), derivatives.gradient, [state.minus2ll]]
        return np.concatenate([*parts, derivatives.average_information.ravel()]).tobytes()

    for likelihood in every_solver(design, monkeypatch):
        assert digits(likelihood, 1) == digits(likelihood, 3)


def test_the_cases_have_branches_of_several_fronts_under_a_trunk(monkeypatch):
    design = build_design(*case("components", 2, genotypes=12, sites=6).arguments)
    solvers = [one for one in every_solver(design, monkeypatch) if hasattr(one, "tree")]
    assert any(
        one.tree.trunk and max(map(len, one.tree.branches), default=0) > 1 for one in solvers
    )


def test_the_oracle_gradient_is_that_of_its_likelihood():
    example = case("fa", 0)
    theta = arbitrary(build_design(*example.arguments).parameters, 0)
    steps = 1e-5 * np.eye(len(theta))
    differences = [
        (example.dense.minus2ll(theta + h) - example.dense.minus2ll(theta - h)) / 2e-5
        for h in steps
    ]
    assert_allclose(example.dense.gradient(theta), differences, atol=1e-5)
