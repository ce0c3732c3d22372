"""Run an analysis, and print as JSON what its longest fit took.

Usage: `python -m benchmarks._timed PLOTS PLAN_JSON [--rate]`. The fields are those of `TimedFit`.
"""

import json
import sys
import time
from collections import Counter

import stook
from benchmarks.harness import multiply_rate
from stook.reml import engine
from stook.reml.nested.solver import NestedState

solver_calls: Counter[str] = Counter()
fits = []


def _count_calls_of(method: str) -> None:
    original = getattr(NestedState, method)

    def counting(*arguments):
        solver_calls[method] += 1
        return original(*arguments)

    setattr(NestedState, method, counting)


def _timed(fit_model):
    def timing(*arguments, **options):
        solver_calls.clear()
        start = time.process_time()
        fitted = fit_model(*arguments, **options)
        fits.append(
            {
                "seconds": time.process_time() - start,
                "minus2ll": fitted.minus2ll,
                "converged": fitted.converged,
                "flops": _flops(fitted.likelihood) if solver_calls else 0,
            }
        )
        return fitted

    return timing


def _flops(likelihood) -> float:
    """Count the dense factorisations, inverses and products; other work counts against the rate."""
    likelihood = getattr(likelihood, "general", likelihood)
    blocks = sum(_cubed(rows) for rows in likelihood.blocks.rows)
    fronts = sum(_cubed(front.pivots) for front in likelihood.tree.fronts)
    per_evaluation = blocks + fronts / 3
    per_derivatives = 2 * per_evaluation
    return solver_calls["__init__"] * per_evaluation + solver_calls["derivatives"] * per_derivatives


def _cubed(rows: slice) -> float:
    return float(rows.stop - rows.start) ** 3


if __name__ == "__main__":
    _count_calls_of("__init__")
    _count_calls_of("derivatives")
    # `stook` loads the stages lazily, so this comes before they import it by name.
    engine.fit_model = _timed(engine.fit_model)
    stook.analyse(sys.argv[1], json.loads(sys.argv[2]), workers=1, tables_only=True)
    longest = max(fits, key=lambda fit: fit["seconds"])
    if "--rate" in sys.argv:
        longest["multiply_rate"] = multiply_rate()
    print(json.dumps(longest))
