"""The working variates (∂V/∂θₖ)·Py. With them as Q, the average information is Q′PQ."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stook._arrays import Floats, Ints, Matrix
from stook.reml.design import Design


@dataclass(frozen=True)
class _Entries:
    """Values to add to Q. `rows` and `columns` broadcast to their shape."""

    rows: Ints
    columns: Ints
    values: Floats


def working_entries(design: Design) -> int:
    """Return how many entries Q may have that are not zero."""
    count = 0
    for effect in design.effects:
        parameters = 1 + sum(len(part.parameters) for part in effect.parts)
        count += len(effect.rows) * parameters
    return count


def working_variates(
    design: Design, theta: Floats, matrices: list[list[Floats]], py: Floats, is_dense: bool
) -> Matrix:
    """Return Q, as rows × θ. `matrices` has each effect's G."""
    pieces = []
    for effect, of_effect in zip(design.effects, matrices, strict=True):
        at = effect.at
        on_rows = py[effect.rows]
        if at.variance is not None:
            values = effect.correlate(at, of_effect, on_rows)
            pieces.append(_Entries(effect.rows, at.variance, values))
        for parameters, values in effect.derivative_products(at, theta, of_effect, on_rows):
            pieces.append(_Entries(effect.rows[:, None], parameters, values))
    shape = design.size, len(theta)
    return _dense_sum(pieces, shape) if is_dense else _sparse_sum(pieces, shape)


def _dense_sum(pieces: list[_Entries], shape: tuple[int, int]) -> Floats:
    working = np.zeros(shape)
    for piece in pieces:
        has_whole_columns = piece.values.ndim == 2 and len(piece.rows) == len(working)
        if has_whole_columns and (np.diff(piece.columns) == 1).all():
            working[:, piece.columns[0] : piece.columns[-1] + 1] += piece.values
        else:
            working[piece.rows, piece.columns] += piece.values
    return working


def _sparse_sum(pieces: list[_Entries], shape: tuple[int, int]) -> Matrix:
    rows = [np.broadcast_to(piece.rows, piece.values.shape).ravel() for piece in pieces]
    columns = [np.broadcast_to(piece.columns, piece.values.shape).ravel() for piece in pieces]
    values = np.concatenate([piece.values.ravel() for piece in pieces])
    return sparse.csr_array((values, (np.concatenate(rows), np.concatenate(columns))), shape=shape)
