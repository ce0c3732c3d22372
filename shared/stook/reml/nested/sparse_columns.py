"""R⁻¹ times columns that each reach only a few of its blocks."""

import numpy as np
from scipy import sparse

from stook._arrays import Floats, Matrix
from stook.model.codes import totals
from stook.reml.nested.blocks import Blocks


def weigh_sparse(
    columns: sparse.csr_array, blocks: Blocks, precisions: list[Floats]
) -> tuple[Floats, Matrix]:
    """Return Q′R⁻¹Q and R⁻¹Q for sparse `columns` Q. A block takes only those that reach it."""
    size, width = columns.shape
    gram = np.zeros((width, width))
    entry_rows = np.repeat(np.arange(size), np.diff(columns.indptr))
    values = []
    indices = []
    row_lengths = []
    for rows, precision in zip(blocks.rows, precisions, strict=True):
        entries = slice(columns.indptr[rows.start], columns.indptr[rows.stop])
        active, place = np.unique(columns.indices[entries], return_inverse=True)
        height = len(precision)
        cells = (entry_rows[entries] - rows.start) * len(active) + place
        part = totals(cells, columns.data[entries], height * len(active))
        part = part.reshape(height, len(active))
        weighted = precision @ part
        gram[active[:, None], active] += part.T @ weighted
        values.append(weighted.ravel())
        indices.append(np.tile(active, height))
        row_lengths.append(np.full(height, len(active)))
    starts = np.concatenate([[0], *row_lengths]).cumsum()
    compressed = np.concatenate(values), np.concatenate(indices), starts
    return gram, sparse.csr_array(compressed, columns.shape)
