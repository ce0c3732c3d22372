"""The sums over markers from which the genomic relationships are made.

A relationship matrix is WW′ ÷ scale, where W holds a code for each sample and marker. Both WW′ and
the scale are sums over the markers, so they are built up a chunk at a time.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from stook._arrays import Floats
from stook.analyses.genomics.quality import Screened

_ROWS_AT_ONCE = 128
"""A strip of a matrix this high can be transposed within the processor's cache."""


@dataclass
class Products:
    """The first columns and the diagonal of WW′, and what they are to be divided by."""

    columns: Floats
    """Samples × the first `width` of them. The square at the top holds only its lower triangle."""
    diagonal: Floats
    scale: float = 0.0

    @staticmethod
    def zero(samples: int, width: int) -> "Products":
        return Products(np.zeros((samples, width)), np.zeros(samples))

    def add(self, codes: Floats, scale: float) -> None:
        """Add a chunk of W′. The sums are kept in double precision whatever the chunk's is."""
        if not len(codes):
            return
        width = self.columns.shape[1]
        first = codes[:, :width]
        rest = codes[:, width:]
        # BLAS's symmetric product forms one triangle, for half the work of a general product.
        syrk = blas.get_blas_funcs("syrk", (first,))
        triangle = syrk(1.0, first.T).T
        self.columns[:width] += triangle
        self.columns[width:] += rest.T @ first
        self.diagonal[:width] += triangle.diagonal()
        self.diagonal[width:] += np.einsum("ij,ij->j", rest, rest)
        self.scale += scale

    def scaled(self) -> tuple[Floats, Floats]:
        """Return the relationship matrix's first columns, with both triangles, and its diagonal."""
        columns = self.columns / self.scale
        _mirror(columns[: columns.shape[1]])
        return columns, self.diagonal / self.scale


def _mirror(square: Floats) -> None:
    """Copy the lower triangle into the upper, which is zero."""
    for start in range(0, len(square), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        square[:start, rows] = square[rows, :start].T
        square[rows, rows] += np.tril(square[rows, rows], -1).T


def additive(markers: Screened, ploidy: int) -> tuple[Floats, float]:
    """Return the centred dosages W′ and ploidy · Σp(1 − p), for VanRaden's K."""
    return markers.centred, ploidy * float(markers.frequency @ (1 - markers.frequency))


def dominant(markers: Screened, ploidy: int) -> tuple[Floats, float]:
    """Return the digenic dominance deviations Q′, and their total variance under random mating.

    With dosage x, allele frequency p, ploidy φ and c = φ(φ − 1)/2 pairs of alleles,
    q = −2cp² + 2p(φ − 1)x − x(x − 1), whose variance is 4cp²(1 − p)². For a diploid, q is −2p²,
    2p(1 − p) or −2(1 − p)². It is 0 where there was no call.
    """
    pairs = ploidy * (ploidy - 1) / 2
    p = markers.frequency[:, None].astype(markers.centred.dtype)
    x = markers.centred + ploidy * p
    codes = x * (2 * p * (ploidy - 1) + 1 - x) - 2 * pairs * p**2
    if markers.missing is not None:
        codes[markers.missing] = 0
    variance = 4 * pairs * float(np.sum((markers.frequency * (1 - markers.frequency)) ** 2))
    return codes, variance
