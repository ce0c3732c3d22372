"""Run the `stook` command, and write the seconds of each kind of task as JSON.

Usage: `python -m benchmarks._task_times JSON_FILE ARGUMENT...`. The fields are those of `Times`.
"""

import json
import runpy
import sys
import time
from collections import Counter
from importlib import import_module
from pathlib import Path

from stook_services.lean_start import defer_unused_numpy, tune_process

cpu: Counter[str] = Counter()
wall: Counter[str] = Counter()
searching: Counter[str] = Counter()
tasks_begun: list[str] = []


def time_tasks() -> None:
    """Have each task's seconds added to `cpu` and `wall`."""
    from stook.pipeline import execute
    from stook.pipeline.task import function_name

    compute = execute.compute

    def timed(task, *arguments):
        name = function_name(task.kind)
        tasks_begun.append(name)
        cpu[name] -= time.process_time()
        wall[name] -= time.monotonic()
        result = compute(task, *arguments)
        cpu[name] += time.process_time()
        wall[name] += time.monotonic()
        return result

    execute.compute = timed


def _time_searches() -> None:
    """This must come before the engine imports `maximise` by name."""
    from stook.reml import optimiser

    maximise = optimiser.maximise

    def timed(*arguments):
        start = time.process_time()
        optimum = maximise(*arguments)
        searching[tasks_begun[-1]] += time.process_time() - start
        return optimum

    optimiser.maximise = timed


if __name__ == "__main__":
    output = Path(sys.argv.pop(1))
    tune_process()
    defer_unused_numpy()
    _time_searches()
    time_tasks()
    import_module("stook.api.analysis")
    start_up = time.process_time()
    try:
        runpy.run_module("stook_services.cli", run_name="__main__")
    finally:
        times = {"start_up": start_up, "cpu": cpu, "wall": wall, "searching": searching}
        output.write_text(json.dumps(times))
