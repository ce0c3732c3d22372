"""The process in which an actor computes.

Being a process of its own, it can be killed to cancel a task, its crash names the task at once, and
a long LAPACK call cannot hold up the actor's heartbeat. `messages` has what the two tell each
other.
"""

import errno
import time
import traceback
from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from stook import __version__
from stook._errors import StookError
from stook._fit_progress import reporting_fits
from stook._model_size import reserving
from stook.pipeline.blobs import Blobs, StoreError
from stook.pipeline.execute import expect_inputs
from stook.pipeline.task import Task
from stook_services.broker.queues import COLLECT, EXPAND
from stook_services.contracts import queue_pb2 as queue
from stook_services.contracts.failures import failure_message
from stook_services.lean_start import spare_pandas
from stook_services.processes import Parent
from stook_services.storage import Space
from stook_services.workers.cache import Cache
from stook_services.workers.collecting import pack_results
from stook_services.workers.expanding import check_request, expand_request
from stook_services.workers.memory import RUNNER_BYTES
from stook_services.workers.messages import Ended, Finished, Fitting, Need, Order

_NO_FAULT_OF_THE_TASK = {"STORE_UNAVAILABLE", "BAD_STORE", "WRITE_FAILED", "OTHER_VERSION"}
SMALL_NEED_BYTES = 32 << 20
"""A step of up to this size is covered by what every batch reserves."""


class Runner:
    """Does batches, one at a time."""

    def __init__(self, store_url: str, scratch: Path) -> None:
        self._scratch = scratch
        self._blobs = lru_cache(1)(lambda: Blobs(store_url))
        self._graph = lru_cache(4)(lambda space, name: Space(self._blobs(), space).graph(name))
        self._cache = lru_cache(1)(lambda space: Cache())

    def run(self, batch: queue.Batch, record: queue.Record, report: queue.Report) -> Iterator[None]:
        """Yield after each task, and leave the outcome in `report`."""
        try:
            yield from self._steps(batch, record, report)
            report.outcome = queue.OUTCOME_DONE
        except StookError as error:
            report.outcome = self._outcome(error, batch)
            report.failure.CopyFrom(failure_message(error))
            if report.outcome == queue.OUTCOME_CRASHED:
                report.failure.message = (
                    "An upload is no longer in the server's store. Submit the files again."
                )
        except Exception as error:
            report.outcome, message = _unexpected_outcome(error)
            where = "".join(traceback.format_tb(error.__traceback__, limit=-3))
            report.failure.CopyFrom(failure_message(StookError(message, traceback=where)))

    def _steps(
        self, batch: queue.Batch, record: queue.Record, report: queue.Report
    ) -> Iterator[None]:
        if batch.stook_version != __version__:
            message = (
                f"A worker has Stook {__version__}, and the coordinator has {batch.stook_version}."
            )
            raise StookError(message, "OTHER_VERSION")
        space = Space(self._blobs(), batch.space)
        if record.is_check:
            report.archive.CopyFrom(check_request(record, space, self._scratch))
            yield
            return
        if batch.stage == EXPAND:
            report.graph = expand_request(record.request, space, self._scratch)
            yield
            return
        graph = self._graph(batch.space, batch.graph)
        if batch.stage == COLLECT:
            report.archive.CopyFrom(pack_results(record, graph, space, self._scratch))
            yield
            return
        tasks = [_task(graph.tasks[place]) for place in batch.tasks]
        yield from self._compute(tasks, space, report)

    def _compute(self, tasks: list[Task], space: Space, report: queue.Report) -> Iterator[None]:
        store = space.objects
        cache = self._cache(space.name)
        # These reads go on while the store is asked what it lacks.
        expect_inputs(store, tasks, 0)
        missing = store.missing(task.key for task in tasks)
        unstored: deque[str] = deque()
        for number, task in enumerate(tasks):
            if task.key in missing:
                expect_inputs(store, tasks, number)
                store.put(task.key, cache.compute(task, store.get))
            unstored.append(task.key)
            while unstored and store.is_stored(unstored[0]):
                unstored.popleft()
            report.unstored = len(unstored)
            yield
        store.flush()
        report.unstored = 0

    def _outcome(self, error: StookError, batch: queue.Batch) -> "queue.Outcome.ValueType":
        """Return what an error means for its batch. A damaged object is deleted, to be remade."""
        if error.reason == "DAMAGED_OBJECT":
            try:
                space = Space(self._blobs(), batch.space)
                space.blobs.delete([space.objects.name(error.facts["key"])])
            except StoreError:
                return queue.OUTCOME_POSTPONED
            return queue.OUTCOME_INCOMPLETE
        if error.reason == "OBJECT_MISSING":
            # An upload cannot be made again, so only a few more tries are worth making.
            return queue.OUTCOME_CRASHED if batch.stage == EXPAND else queue.OUTCOME_INCOMPLETE
        if error.reason in _NO_FAULT_OF_THE_TASK:
            return queue.OUTCOME_POSTPONED
        return queue.OUTCOME_FAILED


def _unexpected_outcome(error: Exception) -> tuple["queue.Outcome.ValueType", str]:
    """Return the outcome and the message for an error that is not one of Stook's."""
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return queue.OUTCOME_POSTPONED, "A worker's disk is full."
    if isinstance(error, MemoryError):
        return queue.OUTCOME_CRASHED, "It needs more memory than a worker has."
    return queue.OUTCOME_CRASHED, f"Internal error: {error!r}."


def _task(entry: queue.Task) -> Task:
    inputs = tuple(entry.inputs)
    return Task(
        entry.kind, entry.stage, entry.version, entry.parameters_json, inputs, subject=entry.subject
    )


def _carry_out(order: Order, runner: Runner, parent: Parent) -> None:
    reserved = SMALL_NEED_BYTES

    def reserve(gib: float) -> None:
        nonlocal reserved
        needed = int(gib * 2**30)
        if needed > reserved:
            parent.send(Need(RUNNER_BYTES + needed))
            parent.receive()
            reserved = needed

    batch = queue.Batch.FromString(order.batch)
    record = queue.Record.FromString(order.record)
    report = queue.Report()
    started = time.perf_counter()
    with reserving(reserve), reporting_fits(lambda fits: parent.send(Fitting(fits))):
        for _ in runner.run(batch, record, report):
            now = time.perf_counter()
            parent.send(Finished(now - started, report.SerializeToString()))
            started = now
    parent.send(Ended(report.SerializeToString()))


def main(parent: Parent) -> None:
    """Do the parent's batches for as long as it lives."""
    spare_pandas()
    runner = Runner(parent.receive(), parent.scratch)
    parent.send("ready")
    while True:
        _carry_out(parent.receive(), runner, parent)


if __name__ == "__main__":
    Parent().run(main)
