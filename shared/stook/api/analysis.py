"""`stook.analyse`: a whole analysis, in this process or on Ray actors."""

import os
from collections.abc import Callable, Sequence
from contextlib import closing, nullcontext
from os import PathLike
from pathlib import Path
from typing import Any

from stook._cores import usable_cores
from stook._errors import InputError
from stook._fit_progress import OnFits, reporting_fits
from stook._tabular import as_table
from stook._threads import lending
from stook.analyses.expand import Source, expand, local_files
from stook.analyses.plan import Plan
from stook.api.plan_file import PlanLike, load_plan
from stook.api.results import Results, collect
from stook.api.services import service
from stook.pipeline.execute import OnDone, count_tasks, pending, run_in_process
from stook.pipeline.scratch import ScratchStore
from stook.pipeline.store import Store, open_store
from stook.pipeline.task import Task
from stook.readers.plots import InputFile

RAY_START_SECONDS = 10.0
"""What Ray must save to be started unasked: its start, its actors' imports and its shutdown."""
MAX_WORKERS = 1024
Watcher = Callable[[Sequence[Task]], OnDone]


def analyse(
    plots: Any,
    plan: PlanLike = None,
    *,
    workers: int | None = None,
    ray: str | None = None,
    store: str | PathLike[str] | None = None,
    tables_only: bool = False,
) -> Results:
    """Analyse a series of trials.

    Args:
        plots: A path, a DataFrame or an Arrow table, or a list of them.
        plan: A path, a dict or a `Plan`. By default the data decide.
        workers: How many processes fit the trials. By default one, unless more would save time.
            A large fit also uses the cores that are idle, unless this is 1.
        ray: The address of a Ray cluster to run on.
        store: A folder or S3 URL that keeps the fits, so that a rerun reuses them.
        tables_only: Whether to leave out the report and the workbook.

    Raises:
        InputError: The files or the plan are wrong, or nothing could be analysed.
    """
    return run(as_sources(plots), load_plan(plan), workers, ray, store, tables_only)


def run(
    sources: Sequence[Source],
    plan: Plan,
    workers: int | None,
    ray: str | None,
    store_url: str | PathLike[str] | None,
    tables_only: bool,
    watch: Watcher | None = None,
    on_fits: OnFits | None = None,
) -> Results:
    """Do what `analyse` does.

    `watch` is shown the tasks to be run, and returns what to call as each ends.
    `on_fits` is shown the long fits.
    """
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(
            f"The number of workers must be from 1 to {MAX_WORKERS}, not {workers}.", "BAD_USAGE"
        )
    with closing(ScratchStore()) as scratch:
        store: Store = scratch if store_url is None else open_store(os.fspath(store_url))
        job = expand(sources, plan, local_files(plan), store, tables_only=tables_only)
        scratch.never_spill(job.outputs)
        tasks = pending(job.tasks, store)
        on_done = watch(tasks) if watch else lambda task: None
        cores = workers or usable_cores()
        if workers is None and ray is None:
            workers = worthwhile_workers(tasks, cores)
        if tasks and (ray is not None or workers != 1):
            service("workers.local").run_on_ray(
                tasks, store, workers=workers, address=ray, on_done=on_done, on_fits=on_fits
            )
        else:
            reporting = reporting_fits(on_fits) if on_fits else nullcontext()
            with lending(cores), reporting:
                run_in_process(tasks, store, on_done)
        return collect(job, store, count_tasks(job.tasks, {task.key for task in tasks}))


def worthwhile_workers(tasks: Sequence[Task], cores: int) -> int:
    """Return how many workers to use: one, unless more would save more than Ray's start costs."""
    earliest_end: dict[str, float] = {}
    for task in tasks:
        earliest_start = max((earliest_end.get(key, 0.0) for key in task.inputs), default=0.0)
        earliest_end[task.key] = earliest_start + task.seconds
    total = sum(task.seconds for task in tasks)
    longest_chain = max(earliest_end.values(), default=0.0)
    workers = max(1, min(cores, len(tasks), int(total)))
    saved = (total - longest_chain) * (1 - 1 / workers)
    return workers if saved > RAY_START_SECONDS else 1


def as_sources(plots: Any) -> list[Source]:
    """Return paths, DataFrames or Arrow tables as the readers take them."""
    items = list(plots) if isinstance(plots, list | tuple) else [plots]
    if not items:
        raise InputError("No plots were given.", "BAD_USAGE")
    return [_source(item) for item in items]


def _source(item: Any) -> Source:
    if isinstance(item, str | PathLike):
        return InputFile(os.fspath(item), Path(item))
    return as_table(item)
