"""Running tasks: one at a time, wherever that may be, and a whole graph in this process."""

import json
from collections.abc import Callable, Collection, Sequence
from functools import cache
from itertools import chain, islice
from typing import Any

from stook._fit_progress import note_task
from stook.pipeline.blobs import REQUESTS_AT_ONCE
from stook.pipeline.codec import Fetch, from_parameters, to_bundle
from stook.pipeline.objects import Bundle
from stook.pipeline.store import Store
from stook.pipeline.task import Task, find_method

OnDone = Callable[[Task], None]


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  SciPy has a BLAS of its own, which must be loaded to be limited.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def compute(task: Task, fetch: Fetch) -> Bundle:
    """Return the result of a task, on one BLAS thread so that it is the same on every worker."""
    note_task(task.stage, task.subject)
    method = find_method(task)
    request = from_parameters(method.request_type, json.loads(task.parameters), task.inputs, fetch)
    with _blas().limit(limits=1):
        return to_bundle(method.function(request))


def pending(tasks: Sequence[Task], store: Store) -> list[Task]:
    """Return the tasks whose results the store lacks, in their order."""
    missing = store.missing(task.key for task in tasks)
    return [task for task in tasks if task.key in missing]


def expect_inputs(store: Store, tasks: Sequence[Task], number: int) -> None:
    """Tell the store what the task with this number will read, and what the next begin with."""
    following = tasks[number + 1 : number + 1 + REQUESTS_AT_ONCE]
    later_inputs = chain.from_iterable(task.inputs for task in following)
    store.expect([*tasks[number].inputs, *islice(later_inputs, REQUESTS_AT_ONCE)])


def run_in_process(tasks: Sequence[Task], store: Store, on_done: OnDone) -> None:
    """Run the tasks in their order."""
    for number, task in enumerate(tasks):
        expect_inputs(store, tasks, number)
        store.put(task.key, compute(task, store.get))
        on_done(task)
    store.flush()


def count_tasks(tasks: Sequence[Task], computed: Collection[str]) -> dict[str, dict[str, int]]:
    """Return the manifest's `tasks`, given the keys that were computed in this run."""
    counts: dict[str, dict[str, int]] = {}
    for task in tasks:
        stage = counts.setdefault(task.stage, {"computed": 0, "reused": 0})
        stage["computed" if task.key in computed else "reused"] += 1
    return counts
