"""A stage worker: the Ray actor of a server.

It pulls a batch, keeps it alive while its runner computes it, reports, and then acknowledges.
"""

import asyncio
import os
import tempfile
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

from nats.aio.msg import Msg

from stook_services.broker.connection import BROKER_ERRORS, REQUEST_SECONDS, connect, persistently
from stook_services.broker.ledger import BUCKET, open_record
from stook_services.broker.queues import ACTIVITY, QUEUED, QUEUES, REPORTS, Queues
from stook_services.contracts import queue_pb2 as queue
from stook_services.logs import start_logging
from stook_services.processes import Child
from stook_services.settings import Settings
from stook_services.waiting import doze, pause
from stook_services.workers.attempt import Attempt
from stook_services.workers.fit_announcer import FitAnnouncer
from stook_services.workers.memory import this_node
from stook_services.workers.switches import ONE_THREAD

LOOK_SECONDS = 1.0
"""How often every queue is tried without a notice, and how soon a cancellation is seen."""


class StageWorker:
    """Serves every stage's queue in turn. `variables` are defaults for its runner's environment."""

    def __init__(self, settings: Settings, variables: Mapping[str, str]) -> None:
        self._settings = settings
        self._environment = {**variables, **os.environ, **ONE_THREAD}
        self._beat_seconds = min(LOOK_SECONDS, settings.silence_seconds / 4)
        self._runner: Child | None = None
        self._busy = False
        self._retired = False

    async def start(self) -> None:
        """Get ready to work."""
        start_logging()
        self._memory = this_node(self._settings.node_memory_gb)
        self._nats = await connect(self._settings.nats)
        self._records = await persistently(
            lambda: self._nats.jetstream(timeout=REQUEST_SECONDS).key_value(BUCKET)
        )
        await self._ready_runner()

    async def retire_if_idle(self) -> bool:
        """Have `work` return, unless a batch is in hand, and say whether it will."""
        self._retired = self._retired or not self._busy
        return self._retired

    async def work(self) -> None:
        """Work until retired."""
        queues = Queues(self._nats)
        rotation = deque(QUEUES)
        promising: set[str] = set()  # The queues that may hold a batch.
        alarm = asyncio.Event()
        all_tried_at = 0.0

        async def notice(message: Msg) -> None:
            promising.add(message.subject.rpartition(".")[2])
            alarm.set()

        await persistently(lambda: self._nats.subscribe(f"{QUEUED}.*", cb=notice))
        while not self._retired:
            runner = await self._ready_runner()
            if time.monotonic() - all_tried_at > LOOK_SECONDS:
                promising.update(QUEUES)
                all_tried_at = time.monotonic()
            if promising.isdisjoint(QUEUES):
                await doze(alarm, LOOK_SECONDS)
                continue
            rotation.rotate(-1)
            stage = rotation[0]
            if stage in promising:
                promising.remove(stage)
                with suppress(*BROKER_ERRORS):
                    if message := await queues.pull(stage):
                        promising.add(stage)
                        await self._handle(message, runner)
        await self._drop_runner()

    async def _handle(self, message: Msg, runner: Child) -> None:
        report = queue.Report(batch=queue.Batch.FromString(message.data))
        self._busy = True
        heartbeat = asyncio.create_task(self._beat(message))
        try:
            record = await persistently(lambda: open_record(self._records, report.batch))
            if record is None:
                report.outcome = queue.OUTCOME_DROPPED
            elif message.metadata.num_delivered > 1:
                report.outcome = queue.OUTCOME_LOST
                report.failure.message = (
                    "Its worker went silent. It may need more memory than a node has."
                )
            else:
                await self._compute(report, record, runner)
            data = report.SerializeToString()
            await persistently(lambda: self._nats.request(REPORTS, data, REQUEST_SECONDS))
            # An empty reply acknowledges the batch, which then leaves its queue.
            await persistently(lambda: self._nats.publish(message.reply))
        finally:
            heartbeat.cancel()
            self._busy = False

    async def _beat(self, message: Msg) -> None:
        while True:
            await pause(self._beat_seconds)
            with suppress(*BROKER_ERRORS):
                await message.in_progress()

    async def _compute(self, report: queue.Report, record: queue.Record, runner: Child) -> None:
        attempt = Attempt(runner, self._memory, report)
        fits = FitAnnouncer(self._nats, report.batch)
        await attempt.run(record, partial(self._announce_while_wanted, attempt, report.batch, fits))
        await fits.announce([])

    async def _announce_while_wanted(
        self, attempt: Attempt, batch: queue.Batch, fits: FitAnnouncer
    ) -> None:
        while True:
            await pause(LOOK_SECONDS)
            await fits.announce(attempt.fits)
            with suppress(*BROKER_ERRORS):
                if attempt.has_begun:
                    await self._nats.publish(ACTIVITY, attempt.activity().SerializeToString())
                if await open_record(self._records, batch) is None:
                    return

    async def _ready_runner(self) -> Child:
        if self._runner is None or self._runner.has_ended():
            await self._drop_runner()
            scratch = Path(tempfile.mkdtemp(prefix="stook-", dir=os.environ.get("RAY_TMPDIR")))
            self._runner = Child(
                "stook_services.workers.runner",
                self._environment,
                own_session=False,
                scratch=scratch,
            )
            self._runner.send(self._settings.store)
            await asyncio.to_thread(self._runner.receive)
        return self._runner

    async def _drop_runner(self) -> None:
        if self._runner is not None:
            await asyncio.to_thread(self._runner.end)
