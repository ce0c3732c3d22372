"""The Ray driver of `stook run`, and its actors.

The driver passes `relay_messages` between its parent and the actors, and decides nothing.
"""

import os
import queue
import threading
import traceback
from collections.abc import Sequence
from concurrent.futures import Future
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from stook._errors import StookError
from stook._fit_progress import reporting_fits
from stook._threads import lending
from stook_services.lean_start import spare_pandas
from stook_services.processes import Parent
from stook_services.workers import relay_messages as messages
from stook_services.workers.switches import ONE_THREAD, connect, passed_on, wait_for_loss

if TYPE_CHECKING:
    from stook.pipeline.objects import Bundle
    from stook.pipeline.task import Task


class BatchActor:
    """Computes in a thread of its own, so that a task can stop to ask for its next input."""

    def __init__(self, variables: dict[str, str]) -> None:
        os.environ.update(variables)
        self._batches: queue.SimpleQueue[messages.Compute] = queue.SimpleQueue()
        self._inputs: queue.SimpleQueue[messages.Inputs] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[messages.Answer] = queue.SimpleQueue()
        self._objects: dict[str, bytes] = {}
        from stook.pipeline.store import open_store
        from stook_services.workers.cache import Cache

        spare_pandas()
        self._cache = Cache()
        self._open_store = cache(open_store)
        threading.Thread(target=self._serve, daemon=True).start()

    def exchange(self, request: messages.Request) -> messages.Answer:
        """Return the answer to a request."""
        match request:
            case messages.Start():
                return messages.Ready()
            case messages.Compute():
                self._batches.put(request)
            case messages.Inputs():
                self._inputs.put(request)
        return self._answers.get()

    def _serve(self) -> None:
        while True:
            self._answers.put(self._compute(self._batches.get()))

    def _compute(self, batch: messages.Compute) -> messages.Done | messages.Failed:
        self._objects = batch.objects
        try:
            with (
                lending(batch.cores),
                reporting_fits(lambda fits: self._answers.put(messages.Fitting(fits))),
            ):
                return messages.Done(self._run(batch.tasks, batch.store_url))
        except StookError as error:
            return messages.Failed(error)
        except MemoryError:
            return messages.Failed(MemoryError())
        except BaseException as error:
            # Not every error survives pickling, so its text travels in its place.
            plain = RuntimeError(repr(error))
            plain.add_note(traceback.format_exc())
            return messages.Failed(plain)

    def _run(self, tasks: "Sequence[Task]", store_url: str | None) -> dict[str, bytes]:
        from stook.pipeline.execute import expect_inputs
        from stook.pipeline.objects import encode

        store = None if store_url is None else self._open_store(store_url)
        results = {}
        for number, task in enumerate(tasks):
            if store is None:
                results[task.key] = encode(self._cache.compute(task, partial(self._ask, number)))
            else:
                expect_inputs(store, tasks, number)
                store.put(task.key, self._cache.compute(task, store.get))
        if store is not None:
            store.flush()
        return results

    def _ask(self, task_index: int, key: str) -> "Bundle":
        from stook.pipeline.objects import decode

        if key not in self._objects:
            self._answers.put(messages.NeedsInput(task_index, key))
            self._objects = self._inputs.get().objects
        return decode(self._objects[key], key)


def main(parent: Parent) -> None:
    """Connect, say how many CPUs there are, and then relay `(worker, message)` pairs."""
    address, cpus = parent.receive()
    try:
        ray = connect(address, cpus)
    except Exception as error:
        parent.send(messages.Refused(str(error)))
        return
    parent.leave_after(
        lambda: wait_for_loss(ray, address), lambda: print("its node has died.", flush=True)
    )
    parent.send(messages.Connected(int(ray.cluster_resources().get("CPU", 0))))
    # By its importable name: this module runs as `__main__`, which Ray would send by value.
    from stook_services.workers.relay import BatchActor

    actor_class = ray.remote(num_cpus=1)(BatchActor)
    actors: dict[int, Any] = {}

    def pass_on_answer(worker: int, future: Future[messages.Answer]) -> None:
        error = future.exception()
        answer = future.result() if error is None else messages.Lost(str(error))
        parent.send((worker, answer))

    while True:
        worker, request = parent.receive()
        if isinstance(request, messages.Start):
            if worker in actors:
                ray.kill(actors[worker])
            actors[worker] = actor_class.remote(ONE_THREAD | passed_on())
        future = actors[worker].exchange.remote(request).future()
        future.add_done_callback(partial(pass_on_answer, worker))


if __name__ == "__main__":
    Parent().run(main)
