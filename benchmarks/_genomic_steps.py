"""Run the `stook` command, and write each kind of task's CPU seconds and arithmetic as JSON.

Usage: `python -m benchmarks._genomic_steps JSON_FILE ARGUMENT...`. Only the operations that grow
faster than n² are counted, and one in single precision counts as half.
"""

import json
import runpy
import sys
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from benchmarks._task_times import cpu, tasks_begun, time_tasks
from stook.analyses.genomics.banded import BandedCovariance
from stook.analyses.genomics.covariance import DenseCovariance, DenseFactor
from stook.analyses.genomics.products import Products
from stook.analyses.genomics.scan import Scanner
from stook.analyses.genomics.tasks import fits, scan

_EIGENVECTORS = 14 / 3
"""Times n³: 4/3 to make a matrix tridiagonal, 4/3 to divide and conquer, and 2 to rotate back."""
_WHITENING = 7 / 3
"""Times n³: 1/3 to factor Ω, 1 to whiten G by it, and 1 to carry the eigenvectors back."""

operations: Counter[str] = Counter()


def _count(owner: object, name: str, cost: Callable[..., float]) -> None:
    """Charge the running task for each call of a function. `cost` takes the same arguments."""
    function = getattr(owner, name)

    def counted(*arguments):
        operations[tasks_begun[-1]] += cost(*arguments)
        return function(*arguments)

    setattr(owner, name, counted)


def _with_markers(markers) -> float:
    """Return n² operations for each row of markers × genotypes, in their precision."""
    return markers.size * markers.shape[1] * markers.itemsize / 8


def _diagonalising(response, kinship, *_) -> float:
    multiple = _EIGENVECTORS if response.omega is None else _EIGENVECTORS + _WHITENING
    return multiple * len(kinship) ** 3


def _count_operations() -> None:
    _count(Products, "add", lambda _, codes, scale: _with_markers(codes))
    _count(Scanner, "__call__", lambda _, centred: 2 * _with_markers(centred))
    _count(BandedCovariance, "__init__", lambda _, dense: 4 / 3 * dense.size**3)
    _count(DenseCovariance, "factor", lambda dense, _: dense.size**3 / 3)
    _count(DenseFactor, "traces", lambda factor: 2 / 3 * factor._covariance.size**3)
    _count(DenseFactor, "quadratic_forms", lambda _, columns: len(columns) * columns.size)
    # Smith's weights need a Cholesky factor and its inverse.
    _count(fits, "error_covariance", lambda omega, how: (how == "smith") * 2 / 3 * len(omega) ** 3)
    _count(scan, "fit_null", _diagonalising)


if __name__ == "__main__":
    output = Path(sys.argv.pop(1))
    time_tasks()
    _count_operations()
    try:
        runpy.run_module("stook_services.cli", run_name="__main__")
    finally:
        output.write_text(json.dumps({"seconds": cpu, "operations": operations}))
