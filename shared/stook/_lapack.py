"""LAPACK and BLAS in place on parts of a matrix, and without Python's lock.

SciPy's Python wrappers copy a part, and hold the lock, so that no two threads can run them at once.
The same routines are called here through the pointers that SciPy exports for Cython. Each matrix is
stored by columns, and L is the lower triangle of a square one.
"""

import ctypes
import sys
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, Literal

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from stook._arrays import Floats

Side = Literal["left", "right"]

_Integer = ctypes.c_int64 if sys.byteorder == "little" else ctypes.c_int32
"""With its low bytes first, a long integer also serves a LAPACK that has short ones."""
_ENTRY_BYTES = 8


class _Outcome(ctypes.c_int64):
    """LAPACK's `info`. However long its integers are, this stays zero only on success."""


def factor(matrix: Floats) -> bool:
    """Replace the lower triangle by its Cholesky factor, and return whether there is one."""
    failure = _Outcome()
    _call("dpotrf", b"L", _order(matrix), matrix, failure)
    return not failure.value


def invert(lower: Floats) -> None:
    """Replace L by L⁻¹."""
    _call("dtrtri", b"L", b"N", _order(lower), lower, _Outcome())


def square(lower: Floats) -> None:
    """Replace L by the lower triangle of L′L."""
    _call("dlauum", b"L", _order(lower), lower, _Outcome())


def multiply(matrix: Floats, lower: Floats, side: Side, scale: float = 1.0) -> None:
    """Multiply a matrix by scale·L."""
    _with_triangle("dtrmm", matrix, lower, side, False, scale)


def divide(matrix: Floats, lower: Floats, side: Side, transposed: bool = False) -> None:
    """Multiply a matrix by L⁻¹, or by its transpose."""
    _with_triangle("dtrsm", matrix, lower, side, transposed, 1.0)


def subtract_square(matrix: Floats, root: Floats) -> None:
    """Take root·root′ from the lower triangle of a matrix."""
    if len(root) != _order(matrix):
        raise ValueError("The matrices do not conform.")
    _call("dsyrk", b"L", b"N", *root.shape, -1.0, root, 1.0, matrix)


def _with_triangle(
    name: str, matrix: Floats, lower: Floats, side: Side, transposed: bool, scale: float
) -> None:
    rows, columns = matrix.shape
    if _order(lower) != (rows if side == "left" else columns):
        raise ValueError("The matrices do not conform.")
    flags = (b"L" if side == "left" else b"R", b"L", b"T" if transposed else b"N", b"N")
    _call(name, *flags, rows, columns, scale, lower, matrix)


def _order(matrix: Floats) -> int:
    rows, columns = matrix.shape
    if rows != columns:
        raise ValueError("The matrix is not square.")
    return int(rows)


def _call(name: str, *arguments: Floats | bytes | float | _Outcome) -> None:
    """Pass each argument by reference, and a matrix as its address and its leading dimension."""
    passed: list[object] = []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            passed.append(argument.ctypes.data)
            passed.append(_constant(_leading_dimension(argument)))
        elif isinstance(argument, _Outcome):
            passed.append(ctypes.byref(argument))
        else:
            passed.append(_constant(argument))
    _routine(name, len(passed))(*passed)


@lru_cache(maxsize=4096, typed=True)
def _constant(value: bytes | float) -> Any:
    """Return a reference to a value that LAPACK only reads."""
    if isinstance(value, bytes):
        return value
    return ctypes.byref(_Integer(value) if isinstance(value, int) else ctypes.c_double(value))


def _leading_dimension(matrix: Floats) -> int:
    """Return the entries from one column to the next, or refuse what LAPACK would misread."""
    rows, columns = matrix.shape
    down, across = matrix.strides
    has_one_line = columns <= 1 or not rows
    leading = max(rows, 1) if has_one_line else across // _ENTRY_BYTES
    is_by_columns = (down == _ENTRY_BYTES or rows <= 1 or not columns) and leading >= rows
    if not is_by_columns or matrix.dtype != np.float64 or not matrix.flags.writeable:
        raise ValueError("LAPACK needs a writeable matrix of floats, stored by columns.")
    return int(leading)


@cache
def _routine(name: str, arguments: int) -> Callable[..., None]:
    capsule = (cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__)[name]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = name_of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    address = pointer_in(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)
