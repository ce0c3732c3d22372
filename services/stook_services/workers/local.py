"""Running a graph on Ray actors, for `stook run` and `stook.analyse`."""

import os
import signal
import threading
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any, Self

from stook._cores import usable_cores
from stook._errors import StookError
from stook._fit_progress import FitProgress, OnFits
from stook.pipeline.execute import OnDone
from stook.pipeline.objects import decode, encode
from stook.pipeline.store import ObjectStore, Store
from stook.pipeline.task import Task, function_name
from stook_services.scheduling import Frontier
from stook_services.workers import relay_messages as messages
from stook_services.workers.switches import DRIVER_LOG, start_driver

ATTEMPTS = 3
"""How often a task may lose its actor."""
PARCEL_BYTES = 4 << 20
"""How much is sent ahead with an input that was asked for."""
CONNECT_SECONDS = 120.0


class _WorkersFits:
    """The long fits of all the workers, the longest first."""

    def __init__(self, on_fits: OnFits | None) -> None:
        self._on_fits = on_fits
        self._by_worker: dict[int, Sequence[FitProgress]] = {}

    def replace(self, worker: int, fits: Sequence[FitProgress]) -> None:
        """Take in one worker's fits, and show them with the others'."""
        self._by_worker[worker] = fits
        if not fits:
            del self._by_worker[worker]
        if self._on_fits is not None:
            self._on_fits(list(chain.from_iterable(self._by_worker.values())))


class ActorPool:
    """Actors that stay warm for any number of runs, until `close`.

    With no `address` it starts a Ray of its own. With no `workers` it uses all the CPUs that the
    Ray has. A worker is a number, which a new actor takes over if the last one is lost.
    """

    def __init__(self, workers: int | None = None, address: str | None = None) -> None:
        self._address = address
        self._driver, self._scratch = start_driver(
            "stook_services.workers.relay", address, quiet=True
        )
        self._idle: list[int] = []
        self._failed_starts = 0
        # Ray may wait for ever on a port that answers but is not its own.
        watchdog = threading.Timer(CONNECT_SECONDS, self._driver.end)
        watchdog.daemon = True
        try:
            watchdog.start()
            self._driver.send((address, workers or os.cpu_count() or 1))
            greeting: messages.Connected | messages.Refused = self._receive()
            if isinstance(greeting, messages.Refused):
                raise self._failure(greeting.cause)
            self._size = workers or max(greeting.cpus, 1)
            self._started = 0
        except BaseException:
            self.close()
            raise
        finally:
            watchdog.cancel()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End the actors, and the Ray if it is this pool's own."""
        self._driver.end()

    def warm(self) -> None:
        """Wait until every actor has started."""
        self._grow(self._size)
        while len(self._idle) < self._size:
            self._on_start(*self._receive())

    def run(
        self, tasks: Sequence[Task], store: Store, on_done: OnDone, on_fits: OnFits | None = None
    ) -> None:
        """Put the result of each task in `store`. An error closes the pool."""
        try:
            store.flush()
            self._run(tasks, store, on_done, _WorkersFits(on_fits))
            store.flush()
        except BaseException:
            self.close()
            raise

    def _run(
        self, tasks: Sequence[Task], store: Store, on_done: OnDone, long_fits: _WorkersFits
    ) -> None:
        frontier = Frontier(tasks, range(len(tasks)))
        in_hand: dict[int, list[int]] = {}  # The places of each busy worker's tasks.
        losses: Counter[int] = Counter()  # How often the task at each place has lost its actor.
        self._grow(min(self._size, len(tasks)))
        while frontier.unfinished:
            while self._idle and frontier.ready:
                worker = self._idle.pop()
                in_hand[worker] = frontier.take(self._size, alone=losses)
                batch = [tasks[place] for place in in_hand[worker]]
                cores = 1 if frontier.ready else self._free_cores(busy=len(in_hand) - 1)
                self._send_batch(worker, batch, store, cores)
            worker, answer = self._receive()
            if worker not in in_hand:
                self._on_start(worker, answer)
                continue
            match answer:
                case messages.NeedsInput(task_index, key):
                    keys = _inputs(tasks[place] for place in in_hand[worker][task_index:])
                    self._send(worker, messages.Inputs(_parcel(store, keys[keys.index(key) :])))
                case messages.Fitting(fits):
                    self._send(worker, messages.Listen())
                    long_fits.replace(worker, fits)
                case messages.Done(results):
                    for key, data in results.items():
                        store.put(key, decode(data, key))
                    for place in in_hand.pop(worker):
                        frontier.finish(place)
                        on_done(tasks[place])
                    self._idle.append(worker)
                case messages.Lost():
                    long_fits.replace(worker, [])
                    lost = in_hand.pop(worker)
                    losses.update(lost)
                    if losses[lost[0]] >= ATTEMPTS:
                        raise _worker_lost(tasks[lost[0]])
                    frontier.offer(lost)
                    self._send(worker, messages.Start())
                case messages.Failed(error):
                    raise error

    def _free_cores(self, busy: int) -> int:
        """Return how many cores the busy workers leave. Another cluster's are not ours to lend."""
        if self._address is not None:
            return 1
        return max(min(self._size, usable_cores()) - busy, 1)

    def _send_batch(self, worker: int, batch: list[Task], store: Store, cores: int) -> None:
        # Another cluster may see neither this machine's folders nor its credentials, so objects
        # travel through Ray.
        url = store.url if isinstance(store, ObjectStore) and self._address is None else None
        ahead = {} if url or len(batch) == 1 else _parcel(store, _inputs(batch))
        self._send(worker, messages.Compute(batch, url, ahead, cores))

    def _grow(self, size: int) -> None:
        for worker in range(self._started, size):
            self._send(worker, messages.Start())
        self._started = max(self._started, size)

    def _on_start(self, worker: int, answer: messages.Ready | messages.Lost) -> None:
        if isinstance(answer, messages.Ready):
            self._idle.append(worker)
            return
        self._failed_starts += 1
        if self._failed_starts >= ATTEMPTS * self._started:
            cause = answer.cause.strip().rpartition("\n")[2]
            raise self._failure(
                f"its actors do not start. Is this version of Stook on every node? {cause}"
            )
        self._send(worker, messages.Start())

    def _send(self, worker: int, request: messages.Request) -> None:
        self._driver.send((worker, request))

    def _receive(self) -> Any:
        try:
            return self._driver.receive()
        except EOFError:
            raise self._failure(self._why_driver_ended()) from None

    def _why_driver_ended(self) -> str:
        try:
            log = (self._scratch / DRIVER_LOG).read_text(errors="replace")
        except OSError:
            # The watchdog has ended it, which removes its folder.
            return f"it did not answer in {CONNECT_SECONDS:.0f} seconds."
        lines = log.strip().splitlines()
        return lines[-1] if lines else "its driver was killed."

    def _failure(self, cause: str) -> StookError:
        where = "Ray" if self._address is None else f"The Ray at {self._address}"
        return StookError(f"{where} cannot be used: {' '.join(cause.split())[:600]}", "RAY_FAILED")


def run_on_ray(
    tasks: Sequence[Task],
    store: Store,
    *,
    workers: int | None,
    address: str | None,
    on_done: OnDone,
    on_fits: OnFits | None = None,
) -> None:
    """Run `tasks`, which are in dependency order, and leave no process behind."""
    if workers:
        workers = min(workers, len(tasks))
    with _unwinding_on_sigterm(), ActorPool(workers, address) as pool:
        pool.run(tasks, store, on_done, on_fits)


def _inputs(tasks: Iterable[Task]) -> list[str]:
    """Return the keys of the tasks' inputs, each once, in the order in which they are needed."""
    return list(dict.fromkeys(chain.from_iterable(task.inputs for task in tasks)))


def _parcel(store: Store, keys: Sequence[str]) -> dict[str, bytes]:
    """Return the first of the objects, and those after it until the parcel is full."""
    objects = {}
    size = 0
    store.expect(keys)
    for key in keys:
        if isinstance(store, ObjectStore):
            objects[key] = store.encoded(key)
        else:
            objects[key] = encode(store.get(key))
        size += len(objects[key])
        if size >= PARCEL_BYTES:
            break
    return objects


def _worker_lost(task: Task) -> StookError:
    message = (
        f"The task '{function_name(task.kind)}' lost its worker {ATTEMPTS} times. "
        "It may need more memory than a worker has."
    )
    return StookError(message, "WORKER_LOST", kind=task.kind, stage=task.stage, key=task.key)


class _Terminated(BaseException):
    pass


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    """Where SIGTERM would end this process at once, let the block clean up first."""
    is_main_thread = threading.current_thread() is threading.main_thread()
    if not is_main_thread or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return

    def unwind(*_: object) -> None:
        raise _Terminated

    signal.signal(signal.SIGTERM, unwind)
    try:
        yield
    except _Terminated:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
