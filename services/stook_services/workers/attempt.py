"""One batch on a runner, which is stopped if it takes too much time or memory, or is cancelled."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

from stook._fit_progress import FitProgress
from stook_services.contracts import queue_pb2 as queue
from stook_services.processes import Child
from stook_services.settings import GB
from stook_services.waiting import pause
from stook_services.workers.memory import RUNNER_BYTES, WHOLE_NODE, NodeMemory
from stook_services.workers.messages import Ended, Finished, Fitting, Need, Order

GUARD_SECONDS = 0.1
"""A runner can take some hundreds of megabytes in this time, which a node has to spare."""
ROOM_SECONDS = 3.0
"""How long a worker waits for memory before it hands the batch back and serves others."""


@dataclass(frozen=True)
class Stop:
    """Why a runner did not end its batch."""

    outcome: "queue.Outcome.ValueType"
    message: str = ""
    memory_bytes: int = 0


class Attempt:
    """Fills in `report`, which comes with its batch."""

    def __init__(self, runner: Child, memory: NodeMemory, report: queue.Report) -> None:
        self._runner = runner
        self._memory = memory
        self._report = report
        self.has_begun = False
        self.fits: Sequence[FitProgress] = ()
        """The long fits, as the runner last told of them."""
        self._task_started = time.monotonic()

    async def run(
        self,
        record: queue.Record,
        until_unwanted: Callable[[], Awaitable[None]],
    ) -> None:
        """Return once the runner has ended the batch, or is dead."""
        try:
            stop = await self._reserve(max(self._report.batch.memory_bytes, RUNNER_BYTES))
            if stop is None:
                stop = await self._supervise(record, until_unwanted)
        finally:
            self._memory.release(self._runner.pid)
        if stop is not None:
            self._report.outcome = stop.outcome
            self._report.failure.message = stop.message
            self._report.memory_bytes = stop.memory_bytes

    def activity(self) -> queue.Activity:
        """Return the task in hand. While the results are being stored, that is the last one."""
        batch = self._report.batch
        task = batch.tasks[min(len(self._report.seconds), len(batch.tasks) - 1)]
        return queue.Activity(run=batch.run, batch_id=batch.id, task=task, seconds=self._seconds())

    async def _supervise(
        self,
        record: queue.Record,
        until_unwanted: Callable[[], Awaitable[None]],
    ) -> Stop | None:
        async def dropped() -> Stop:
            await until_unwanted()
            return Stop(queue.OUTCOME_DROPPED)

        self.has_begun = True
        self._task_started = time.monotonic()
        self._runner.send(Order(self._report.batch.SerializeToString(), record.SerializeToString()))
        calls = (self._listen(), self._guard(), dropped())
        watches = [asyncio.create_task(call) for call in calls]
        try:
            await asyncio.wait(watches, return_when=asyncio.FIRST_COMPLETED)
            stop = next(watch.result() for watch in watches if watch.done())
        finally:
            for watch in watches:
                watch.cancel()
        self._report.unfinished_seconds = self._seconds()
        if stop is not None:
            await asyncio.to_thread(self._runner.end)
        return stop

    async def _listen(self) -> Stop | None:
        """Serve the runner's messages, and return None once it has ended the batch itself."""
        while True:
            try:
                message = await asyncio.to_thread(self._runner.receive)
            except EOFError:
                return _crash(await asyncio.to_thread(self._runner.end))
            match message:
                case Need(memory_bytes):
                    if stop := await self._reserve(memory_bytes):
                        return stop
                    self._runner.send("granted")
                case Fitting(fits):
                    self.fits = fits
                case Finished(seconds, runner_report):
                    self._merge(runner_report)
                    self._report.seconds.append(seconds)
                    self._task_started = time.monotonic()
                case Ended(runner_report):
                    self._merge(runner_report)
                    return None

    async def _guard(self) -> Stop:
        """Return when the task in hand has taken too much time or memory."""
        limit = self._report.batch.max_task_seconds or float("inf")
        while self._seconds() <= limit:
            await pause(GUARD_SECONDS)
            if excess := self._memory.excess(self._runner.pid):
                outcome = queue.OUTCOME_OUT_OF_MEMORY if excess.was_alone else queue.OUTCOME_NO_ROOM
                message = f"It had taken {excess.resident / GB:.1f} GB when its node was full."
                next_claim = 2 * max(excess.resident, excess.reserved)
                return Stop(outcome, message, min(next_claim, WHOLE_NODE))
        return Stop(queue.OUTCOME_TIMED_OUT)

    async def _reserve(self, wanted: int) -> Stop | None:
        """Reserve so many bytes, and return None once they are granted."""
        deadline = time.monotonic() + ROOM_SECONDS
        while not self._memory.try_to_reserve(self._runner.pid, wanted):
            if time.monotonic() > deadline:
                return Stop(queue.OUTCOME_NO_ROOM, "Other tasks hold the memory.", wanted)
            await pause(GUARD_SECONDS / 2)
        return None

    def _merge(self, runner_report: bytes) -> None:
        # Merging would repeat the archive's parts, and would not set a count back to zero.
        self._report.ClearField("archive")
        self._report.ClearField("unstored")
        self._report.MergeFromString(runner_report)

    def _seconds(self) -> float:
        return time.monotonic() - self._task_started


def _crash(status: int) -> Stop:
    how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
    message = f"Its process {how}. It may need more memory than a worker has."
    return Stop(queue.OUTCOME_CRASHED, message)
