from graphlib import CycleError

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from stook.analyses.genomics.kinship import principal_components
from stook.analyses.genomics.pedigree import inbred_lines, numerator, single_step
from stook.analyses.genomics.products import Products, additive, dominant
from stook.analyses.genomics.quality import Rules, Screened, screen
from stook.model.kinship import Kinship
from stook.readers.markers.dosages import NO_CALL, as_fractions, pack
from tests.genomics import simulated

# Mrode's example 2.1 (Linear Models for the Prediction of Animal Breeding Values),
# without rows for its founders.
MRODE = {"6": ("5", "2"), "5": ("4", "3"), "4": ("1", None), "3": ("1", "2")}
INBRED = MRODE | {"7": ("6", "6"), "8": ("7", "7"), "9": ("8", "5")}


@given(
    st.integers(1, 9),
    st.sampled_from([[0, 1, 2], [-1, 0, 1], [0, 3, 6], [0, 0.25, 2]]),
    st.integers(0, 99),
)
def test_packing_loses_nothing(samples, values, seed):
    dosages = np.random.default_rng(seed).choice([*values, np.nan], (5, samples)).astype(np.float32)
    assert_array_equal(as_fractions(pack(dosages).unpacked()), dosages)


def test_a_diploid_call_takes_two_bits():
    assert len(pack(np.resize(np.array([0, 1, 2, NO_CALL], np.int8), (10, 400))).data) == 1000


@pytest.mark.parametrize("fractions", [False, True])
@pytest.mark.parametrize("shift", [0, 1])
def test_quality_control_counts_each_fault_on_the_analysed_genotypes(fractions, shift):
    calls = np.zeros((8, 11), np.int8)
    calls[0, 10] = 2  # varies only in the genotype that is not analysed
    calls[1] = 1
    calls[2, :5], calls[2, 8:10] = 2, NO_CALL
    calls[3] = NO_CALL
    calls[4, 0] = 1
    calls[5, 0] = 2  # exactly on min_maf
    calls[6, :3], calls[6, 9:] = 2, NO_CALL  # exactly on max_missing
    calls[7], calls[7, 0] = 2, NO_CALL
    calls = np.where(calls == NO_CALL, calls, calls - shift)[:, ::-1]
    passed = screen(
        as_fractions(calls) if fractions else calls,
        np.arange(11)[::-1],
        10,
        Rules(2, shift, 0.1, 0.1),
    )
    faults = {"monomorphic": 3, "too_often_missing": 2, "too_rare": 1}
    assert passed.counts == {"markers": 8, **faults, "kept": 2, "imputed_calls": 1}
    assert_allclose(passed.frequency, [0.1, 1 / 3])
    assert_allclose(passed.centred[1], [4 / 3] * 3 + [-2 / 3] * 6 + [0, 0])


@pytest.mark.parametrize("ploidy", [1, 2, 4, 6])
def test_k_summed_over_chunks_is_vanradens(ploidy):
    calls = simulated.dosages(np.random.default_rng(0), 50, 60, ploidy)
    sums = Products.zero(50, 40)
    for chunk in np.array_split(calls, 3):
        sums.add(*additive(screen(chunk, np.arange(50), 40, Rules(ploidy, 0, 0, 0)), ploidy))
    wanted = simulated.vanraden(calls, ploidy, analysed=40)
    assert_allclose(sums.scaled()[0], wanted[:, :40], atol=1e-12)
    assert_allclose(sums.scaled()[1], wanted.diagonal())


@pytest.mark.parametrize("ploidy", [2, 3, 4, 6])
def test_dominance_codes_are_orthogonal_to_dosage_under_random_mating_and_scaled_by_their_variance(
    ploidy,
):
    p, x = 0.3, np.arange(ploidy + 1.0)
    codes, scale = dominant(
        Screened(np.arange(1), np.array([p]), (x - ploidy * p)[None], None, {}), ploidy
    )
    chance = stats.binom.pmf(x, ploidy, p)
    assert_allclose(
        [chance @ codes[0], chance @ (codes[0] * x), chance @ codes[0] ** 2],
        [0, 0, scale],
        atol=1e-12,
    )


def test_a_is_mrodes():
    a = numerator(MRODE, "6", 2).arranged("123456", 6).columns
    assert a[4].tolist() == [0.5, 0.25, 0.625, 0.625, 1.125, 0.6875]
    assert a[5].tolist() == [0.25, 0.625, 0.5625, 0.3125, 0.6875, 1.125]


@pytest.mark.parametrize("ploidy", [1, 2, 3, 4, 6])
def test_a_is_the_covariance_of_dosages_dropped_through_the_pedigree(ploidy):
    rng, loci, alleles = np.random.default_rng(1), 40_000, {}
    a = numerator(INBRED, "9", ploidy)

    def of(name):
        return alleles[name] if name else rng.choice([-1, 1], (loci, ploidy))

    for name in a.labels:
        first, second = (
            rng.permuted(of(parent), axis=1) for parent in INBRED.get(name, (None, None))
        )
        from_first = np.arange(ploidy) < (ploidy + rng.integers(0, 2, (loci, 1))) // 2
        alleles[name] = np.where(from_first, first, second)
    dosages = np.array([alleles[name].sum(axis=1) for name in a.labels])
    assert_allclose(a.columns, dosages @ dosages.T / loci / ploidy, atol=0.04)


@pytest.mark.parametrize("who", ["all", "parents"])
def test_a_of_pure_lines_is_the_covariance_of_doubled_haploids(who):
    pedigree = {
        "line": ("A", "B"),
        "F1": ("line", "C"),
        "sib1": ("F1", "F1"),
        "sib2": ("F1", "F1"),
        "last": ("sib1", "A"),
        "other": ("sib2", "line"),
    }
    rng = np.random.default_rng(2)
    loci = 60_000

    def doubled(first, second):
        return np.where(rng.random(loci) < 0.5, first, second)

    allele = {name: rng.choice([-1.0, 1.0], loci) for name in "ABC"}
    allele["line"] = doubled(allele["A"], allele["B"])
    allele["F1"] = (allele["line"] + allele["C"]) / 2
    for name in ("sib1", "sib2"):
        allele[name] = doubled(allele["line"], allele["C"])
    for name in ("last", "other"):
        parents = [allele[parent] for parent in pedigree[name]]
        allele[name] = doubled(*parents) if who == "all" else sum(parents) / 2

    a = numerator(pedigree, pedigree, 2, inbred_lines(pedigree, who))
    dosages = np.array([2 * allele[name] for name in a.labels])
    assert_allclose(a.columns, dosages @ dosages.T / loci / 2, atol=0.04)


def test_a_cycle_is_found():
    with pytest.raises(CycleError):
        numerator(MRODE | {"1": ("6", None)}, "6", 2)


def test_h_has_the_inverse_of_the_single_step_equations():
    a, typed = numerator(INBRED, "9", 2), ["9", "3", "7", "5"]
    g = simulated.vanraden(simulated.dosages(np.random.default_rng(0), 4, 50))
    index = np.ix_(*[[a.labels.index(label) for label in typed]] * 2)
    a22 = a.columns[index]
    alpha, beta = np.linalg.solve(
        [[1, g.diagonal().mean()], [1, g.mean()]], [a22.diagonal().mean(), a22.mean()]
    )
    wanted = np.linalg.inv(a.columns)
    wanted[index] += np.linalg.inv(0.9 * (alpha + beta * g) + 0.1 * a22) - np.linalg.inv(a22)
    assert_allclose(
        np.linalg.inv(single_step(a, Kinship.whole(typed, g), 0.1).columns), wanted, atol=1e-6
    )


def test_h_takes_a_singular_g_and_lines_selfed_to_fixation():
    selfed = {str(number): (str(number - 1),) * 2 for number in range(1, 80)} | {"x": ("79", "y")}
    a = numerator(selfed, ["x"], 2)
    g = np.array([[1.0, 1, -2], [1, 1, -2], [-2, -2, 4]])
    h = single_step(a, Kinship.whole(["78", "79", "y"], g), 0.0).columns
    assert np.linalg.eigvalsh(h)[0] > -1e-8 and h.max() < 5


def test_an_unknown_genotype_is_unrelated_with_the_mean_variance():
    arranged = Kinship.whole("ab", np.array([[1.0, 0.5], [0.5, 2]])).arranged("bxay", 3)
    assert arranged.columns.tolist() == [[2, 0, 0.5], [0, 1.5, 0], [0.5, 0, 1], [0, 0, 0]]
    assert arranged.diagonal.tolist() == [2, 1.5, 1, 1.5]


def test_principal_components_are_the_singular_vectors_of_the_markers():
    w = simulated.centred(simulated.dosages(np.random.default_rng(0), 30, 6))
    _, singular, vectors = np.linalg.svd(w, full_matrices=False)
    values, scores, total = principal_components(w.T @ w, 20)
    assert_allclose(values, singular**2)
    assert_allclose(np.abs(scores), np.abs(vectors.T * singular), atol=1e-10)
    assert (
        total == pytest.approx(values.sum()) and (scores.max(axis=0) >= -scores.min(axis=0)).all()
    )
