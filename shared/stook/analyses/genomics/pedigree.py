"""Relationships from a pedigree, alone (A) or joined with genomic ones (single-step H)."""

from collections.abc import Collection, Iterable

import numpy as np
from scipy import linalg

from stook.model.kinship import Kinship, positions
from stook.model.pedigree import Pedigree, with_ancestors

_RIDGE = 1e-10
"""Keeps A₂₂ invertible where long selfing makes parent and progeny alike to the last digit."""


def inbred_lines(pedigree: Pedigree, who: str) -> set[str]:
    """Return the fully inbred individuals, for a value of `[markers] inbred`.

    One that has two parents and is selfed is their cross: were it a line, its progeny would all be
    the same.
    """
    if who == "none":
        return set()
    parents = {parent for pair in pedigree.values() for parent in pair if parent is not None}
    selfed = {first for first, second in pedigree.values() if first and first == second}
    crosses = {name for name in selfed if len(set(pedigree.get(name, ()))) == 2}
    return (parents if who == "parents" else parents.union(pedigree)) - crosses


def numerator(
    pedigree: Pedigree, wanted: Iterable[str], ploidy: int, inbred: Collection[str] = ()
) -> Kinship:
    """Return the numerator relationships A of `wanted` and their ancestors, by the tabular method.

    A is φ times the coancestries, for ploidy φ with polysomic inheritance and no double reduction.
    Off the diagonal, a row is the mean of the parents' rows. Aᵢᵢ = 1 + (φ − 1)F, where F is the
    chance that two of the individual's alleles are identical by descent. It is 1 for the `inbred`,
    which are selfed from their parents' cross, or are doubled haploids of it.
    """
    labels = with_ancestors(pedigree, wanted)
    size = len(labels)
    row_of = {label: row for row, label in enumerate(labels)}
    # An extra row of zeros stands for an unknown parent.
    unknown = size
    a = np.zeros((size + 1, size))
    inbreeding = np.zeros(size + 1)
    for row, label in enumerate(labels):
        parents = pedigree.get(label, (None, None))
        first, second = (unknown if parent is None else row_of[parent] for parent in parents)
        if first != unknown or second != unknown:
            with_earlier = (a[first, :row] + a[second, :row]) / 2
            a[row, :row] = with_earlier
            a[:row, row] = with_earlier
        if label in inbred:
            inbreeding[row] = 1.0
        elif ploidy > 1:
            coancestry = 0.0 if second == unknown else a[first, second] / ploidy
            parents_inbreeding = (inbreeding[first] + inbreeding[second]) / 2
            inbreeding[row] = _inbreeding(parents_inbreeding, coancestry, ploidy)
        a[row, row] = 1 + (ploidy - 1) * inbreeding[row]
    return Kinship.whole(labels, a[:size])


def _inbreeding(parents_inbreeding: float, coancestry: float, ploidy: int) -> float:
    """Return an individual's F, as a mean over the pairs of its alleles.

    A pair from one gamete has that parent's F, and a pair from both has the parents' coancestry.
    With an odd ploidy, either parent is as likely to have given the larger gamete.
    """
    smaller_gamete = ploidy // 2
    pairs = ploidy * (ploidy - 1) / 2
    from_both = smaller_gamete * (ploidy - smaller_gamete)
    from_one = pairs - from_both
    return (from_one * parents_inbreeding + from_both * coancestry) / pairs


def single_step(a: Kinship, genomic: Kinship, blend: float) -> Kinship:
    """Return H = A + B(G* − A₂₂)B′, where 2 marks the genotyped and B = A·₂A₂₂⁻¹.

    The genomic relationships G are first put on A's base, as α + βG with the same mean diagonal
    and mean entry as A₂₂ (α ≥ 0). Then G* = (1 − blend)(α + βG) + blend · A₂₂. G is never inverted.
    """
    typed = positions(genomic.labels, a.labels)
    g = genomic.columns
    a22 = a.columns[np.ix_(typed, typed)]
    beta = (a22.diagonal().mean() - a22.mean()) / (g.diagonal().mean() - g.mean())
    alpha = max(a22.mean() - beta * g.mean(), 0.0)
    invertible = a22 + _RIDGE * np.eye(len(typed))
    b = linalg.cho_solve(linalg.cho_factor(invertible, overwrite_a=True), a.columns[typed]).T
    b[typed] = np.eye(len(typed))
    h = a.columns + b @ ((1 - blend) * (alpha + beta * g - a22)) @ b.T
    return Kinship.whole(a.labels, (h + h.T) / 2)
