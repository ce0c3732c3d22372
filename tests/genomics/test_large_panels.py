"""The routes that large panels take, held to dense algebra on small ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from stook._linear import NotPositiveDefinite
from stook.analyses.genomics import banded, covariance, kinship, variances
from stook.analyses.genomics.banded import BandedCovariance
from stook.analyses.genomics.covariance import DenseCovariance
from stook.analyses.genomics.gblup import Gblup
from stook.analyses.genomics.kinship import principal_components
from stook.analyses.genomics.leading import leading_eigenpairs
from stook.analyses.genomics.products import Products
from stook.analyses.genomics.variances import ADDITIVE, Response
from stook.model.kinship import Kinship
from tests.genomics import simulated
from tests.oracle import Dense

BLOCK = 8
SIZES = [5, BLOCK, BLOCK + 1, 2 * BLOCK, 2 * BLOCK + 1, 45]
"""Within one block, on the edges of blocks, and over several."""


@pytest.fixture(autouse=True)
def small_counts_as_large(monkeypatch):
    monkeypatch.setattr(banded, "BLOCK_SIZE", BLOCK)
    monkeypatch.setattr(covariance, "_BLOCK_SIZE", BLOCK)
    monkeypatch.setattr(variances, "_BANDED_FROM", 0)
    monkeypatch.setattr(kinship, "_LANCZOS_FROM", 0)


def gram(rng, size, rank):
    codes = rng.normal(size=(size, rank))
    return codes @ codes.T / rank


def assert_factors(factor, v, terms, rng):
    right = rng.normal(size=(len(v), 3))
    precision = np.linalg.inv(v)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(v)[1], abs=1e-9)
    assert_allclose(factor.solve(right), precision @ right, atol=1e-9)
    assert_allclose(factor.solve(right[:, 0]), precision @ right[:, 0], atol=1e-9)
    assert_allclose(factor.traces(), [np.trace(precision @ term) for term in terms], rtol=1e-9)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(
    ("rank", "theta"), [(3, [1.7, 0.4]), (200, [1.7, 0.4]), (200, [1.7, 0.0]), (3, [0.0, 0.4])]
)
def test_the_band_gives_the_dense_determinant_solutions_and_traces(size, rank, theta):
    rng = np.random.default_rng(size)
    k = gram(rng, size, rank)
    band = BandedCovariance(DenseCovariance({ADDITIVE: k}, True, None))
    terms = [k, np.eye(size)]
    assert_factors(band.factor(np.array(theta)), np.tensordot(theta, terms, 1), terms, rng)


def test_the_band_refuses_a_singular_covariance():
    k = gram(np.random.default_rng(0), 45, 3)
    band = BandedCovariance(DenseCovariance({ADDITIVE: k}, True, None))
    with pytest.raises(NotPositiveDefinite):
        band.factor(np.array([1.0, 0.0]))


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("residual", [False, True])
def test_the_inverse_by_blocks_gives_the_dense_traces(size, residual):
    rng = np.random.default_rng(size)
    k = gram(rng, size, 4)
    omega = gram(rng, size, 200)
    terms = [k, k * k, np.eye(size)][: 2 + residual]
    theta = rng.uniform(0.1, 2, len(terms))
    dense = DenseCovariance({ADDITIVE: k, "epi(genotype)": k * k}, residual, omega)
    assert_factors(dense.factor(theta), np.tensordot(theta, terms, 1) + omega, terms, rng)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("markers", [15, 200])
@pytest.mark.parametrize("independent_errors", [False, True])
def test_gblup_on_a_band_or_with_a_vector_of_errors_is_the_dense_blup(
    seed, markers, independent_errors
):
    size = 50
    rng = np.random.default_rng(seed)
    # Not centred, as the oracle must invert V even where the residual variance is zero.
    k = simulated.vanraden(simulated.dosages(rng, size, markers)) + 0.1
    errors = rng.uniform(0.1, 1, size) * independent_errors
    y = 20 + simulated.draw(rng, 2 * k + np.diag(1 + errors))
    fitted = Gblup(Response(y, errors if independent_errors else None, True), {ADDITIVE: k})
    found = fitted.predict({ADDITIVE: Kinship.whole(list(map(str, range(size))), k)})

    ones = np.ones((size, 1))
    model = Dense(y, ones, lambda theta: theta[0] * k + np.diag(theta[1] + errors))
    optimum = model.maximise([1.0, 1.0], [(1e-9, None)] * 2)
    assert fitted.variances.state.minus2ll == pytest.approx(optimum.fun, abs=1e-6)
    theta = fitted.variances.state.theta
    estimate, error = model.predict(theta, ones, theta[0] * k, theta[0] * k)
    assert_allclose(found.estimate, estimate, rtol=1e-9)
    assert_allclose(found.se**2, error.diagonal(), rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("markers", "groups"), [(30, 3), (600, 1), (600, 12)])
def test_lanczos_finds_the_leading_eigenpairs(seed, markers, groups):
    k = simulated.vanraden(simulated.dosages(np.random.default_rng(seed), 400, markers, 2, groups))
    found = leading_eigenpairs(lambda vector: k @ vector, len(k), 10)
    values, vectors = np.linalg.eigh(k)
    assert_allclose(found.values, values[-10:], rtol=1e-11)
    signs = np.sign(np.sum(found.vectors * vectors[:, -10:], axis=0))
    assert_allclose(found.vectors * signs, vectors[:, -10:], atol=1e-8)


@pytest.mark.parametrize(
    "values",
    [[9, 9, 7, 5, 4, 3, 2, 1], [9, 8, 7, 7, 4, 3, 2, 1], [9, 8], [1] * 100],
    ids=["the first twice", "the last twice", "too low a rank", "all alike"],
)
def test_lanczos_gives_way_where_it_could_miss_an_eigenvalue(values):
    diagonal = np.pad(np.array(values, float), (0, 100 - len(values)))
    assert leading_eigenpairs(lambda vector: diagonal * vector, 100, 3) is None


@pytest.mark.parametrize("relatives", ["by markers", "of rank 5", "in equal families"])
def test_the_components_are_those_of_the_dense_centred_matrix(relatives):
    size = 300
    rng = np.random.default_rng(0)
    matrix = {
        "by markers": gram(rng, size, 100) + 0.3,
        "of rank 5": gram(rng, size, 5),
        "in equal families": np.kron(np.eye(6), np.full((50, 50), 0.5)) + 0.5 * np.eye(size),
    }[relatives]
    centring = np.eye(size) - 1 / size
    centred = centring @ matrix @ centring
    values, scores, total = principal_components(matrix, 5)
    assert_allclose(values, np.linalg.eigvalsh(centred)[::-1][:5], rtol=1e-10)
    assert_allclose(centred @ scores, scores * values, atol=1e-8)
    assert_allclose(scores.T @ scores, np.diag(values), atol=1e-8)
    assert total == pytest.approx(np.trace(centred))


def test_the_relationships_of_many_genotypes_have_both_triangles():
    codes = np.random.default_rng(0).normal(size=(20, 310))
    products = Products.zero(310, 300)
    products.add(codes, 2.0)
    assert_allclose(products.scaled()[0], codes.T @ codes[:, :300] / 2, atol=1e-12)
