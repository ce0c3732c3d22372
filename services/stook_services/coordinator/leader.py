"""What a coordinator does while it leads."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Awaitable, Sequence

from nats.aio.msg import Msg

from stook.pipeline.blobs import StoreError
from stook_services.backends import Backends
from stook_services.broker.connection import BROKER_ERRORS, Complaints, persistently
from stook_services.broker.lease import Lease
from stook_services.broker.ledger import key_of
from stook_services.broker.queues import ACTIVITY, POOLS, REPORTS, Queues
from stook_services.contracts.analyses_pb2 import Analysis
from stook_services.contracts.failures import failure_message
from stook_services.contracts.queue_pb2 import Activity, Batch, PoolStatus, Report
from stook_services.contracts.states import state_name
from stook_services.coordinator import metrics
from stook_services.coordinator.delays import Situation, delay_of
from stook_services.coordinator.meter import Meter
from stook_services.coordinator.retention import keep_expiring
from stook_services.coordinator.run import Run
from stook_services.coordinator.shares import Pools, next_run
from stook_services.coordinator.survey import survey
from stook_services.coordinator.sweep import Sweeper
from stook_services.health import Part
from stook_services.logs import log
from stook_services.settings import Settings
from stook_services.storage import Space
from stook_services.waiting import doze, pause

TICK_SECONDS = 0.25
PROGRESS_SECONDS = 0.5
RECLAIM_SECONDS = 5.0


class Leader:
    """Follows the ledger, fills the queues and takes in reports."""

    def __init__(self, backends: Backends, lease: Lease, settings: Settings) -> None:
        self._settings = settings
        self._health = backends.health
        self._audit_log = backends.audit
        self._nats = backends.nats
        self._ledger = backends.ledger
        self._blobs = backends.blobs
        self._queues = Queues(backends.nats)
        self._meter = Meter(backends.ledger, backends.blobs)
        self._sweeper = Sweeper(backends, lease, self._meter)
        self._pools = Pools()
        self._runs: dict[str, Run] = {}
        self._queued: dict[str, Batch] = {}
        self._surveying: set[Run] = set()
        self._alarm = asyncio.Event()
        self._progress_saved_at = time.monotonic()
        self._reclaimed_at = time.monotonic()
        self._had_workers_at = time.monotonic()

    async def lead(self) -> None:
        """Lead until cancelled, starting from the batches that an earlier leader queued."""
        await persistently(self._ledger.sync)
        self._queued = {batch.id: batch for batch in await persistently(self._queues.batches)}
        self._follow_ledger()
        subscriptions = [
            await persistently(lambda: self._nats.subscribe(REPORTS, cb=self._on_report)),
            await persistently(lambda: self._nats.subscribe(POOLS, cb=self._on_pool)),
            await persistently(lambda: self._nats.subscribe(ACTIVITY, cb=self._on_activity)),
        ]
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(self._sweeper.keep_sweeping())
                group.create_task(self._meter.keep_measuring())
                days = self._settings.keep_days or math.inf
                group.create_task(keep_expiring(self._ledger, days, self._audit_log))
                with self._ledger.watching(None, self._alarm):
                    await self._turn_for_ever(group)
        finally:
            self._health.report(Part.WORKERS, "")
            for subscription in subscriptions:
                await asyncio.gather(subscription.unsubscribe(), return_exceptions=True)

    async def _turn_for_ever(self, group: asyncio.TaskGroup) -> None:
        complaints = Complaints("nats_unavailable")
        while True:
            self._follow_ledger()
            for run in self._runs.values():
                if run.survey_since is not None and run not in self._surveying:
                    self._surveying.add(run)
                    group.create_task(self._survey(run))
            try:
                await self._save()
                await self._fill_queues()
                await self._reclaim_lost_batches()
            except BROKER_ERRORS as error:
                complaints.add(error)
                await pause(TICK_SECONDS)
            await doze(self._alarm, TICK_SECONDS)

    def _follow_ledger(self) -> None:
        """Keep a `Run` for each open analysis, and for no other."""
        open_records = {record.run: record for record in self._ledger.open.values()}
        for name in self._runs.keys() - open_records.keys():
            run = self._runs.pop(name)
            last = self._ledger.get(key_of(run.record))
            if last is not None and last.run == name and not last.is_check:
                _record_end(last.analysis)
        for name in open_records.keys() - self._runs.keys():
            queued = [batch for batch in self._queued.values() if batch.run == name]
            self._runs[name] = Run(open_records[name], queued)

    async def _on_report(self, message: Msg) -> None:
        report = Report.FromString(message.data)
        self._queued.pop(report.batch.id, None)
        metrics.count_report(report)
        if run := self._runs.get(report.batch.run):
            run.apply(report)
        self._alarm.set()
        await message.respond(b"")

    async def _on_pool(self, message: Msg) -> None:
        self._pools.hear(PoolStatus.FromString(message.data))

    async def _on_activity(self, message: Msg) -> None:
        activity = Activity.FromString(message.data)
        if run := self._runs.get(activity.run):
            run.hear(activity)

    async def _survey(self, run: Run) -> None:
        space = Space(self._blobs, run.record.space)
        while run.record.run in self._runs:
            try:
                graph = run.record.graph
                run.surveyed(await asyncio.to_thread(survey, space, graph, is_new=run.graph_is_new))
                break
            except StoreError as error:
                await pause(run.hold_up(failure_message(error)))
        self._surveying.remove(run)
        self._alarm.set()

    async def _save(self) -> None:
        """Save the urgent records, and every `PROGRESS_SECONDS` all that have changed."""
        due = time.monotonic() - self._progress_saved_at > PROGRESS_SECONDS
        if due:
            self._progress_saved_at = time.monotonic()
            metrics.OPEN.set(len(self._runs))
            metrics.READY.set(sum(run.ready for run in self._runs.values()))
            metrics.WORKERS.set(self._pools.totals().workers)
            metrics.show_queues(self._queued.values())
            self._explain_waits()
        saves = [self._save_run(run) for run in self._runs.values() if due or run.urgent]
        await _all_at_once(saves)

    def _explain_waits(self) -> None:
        workers = self._pools.totals().workers
        if workers or not self._runs:
            self._had_workers_at = time.monotonic()
        is_deserted = time.monotonic() - self._had_workers_at > self._settings.silence_seconds
        trouble = "Analyses wait, and no worker runs." if is_deserted else ""
        self._health.report(Part.WORKERS, trouble)
        situation = Situation(
            health=self._health,
            workers=workers,
            client_workers=self._settings.client_workers,
            batches_by_client=Counter(batch.space for batch in self._queued.values()),
            runs_with_batches={batch.run for batch in self._queued.values()},
        )
        for run in self._runs.values():
            run.show(delay_of(run, situation, is_swept=self._sweeper.holds_back(run.record)))

    async def _save_run(self, run: Run) -> None:
        """Write a run's record, unless the ledger has it or its analysis is no longer open."""
        # A write that is refused met a cancellation, or a write of this leader's whose answer was
        # lost.
        while True:
            stored = self._ledger.open.get(key_of(run.record))
            if stored is None or stored.run != run.record.run:
                return
            if stored == run.record:
                run.urgent = False
                return
            was_urgent = run.urgent
            if await self._ledger.write(run.record) and not was_urgent:
                return

    async def _fill_queues(self) -> None:
        places = max(1, self._pools.totals().max_workers)
        runs = [run for run in self._runs.values() if not self._sweeper.holds_back(run.record)]
        batches = []
        while run := next_run(runs, self._queued.values(), places, self._settings.client_workers):
            batch = run.take(places)
            batch.max_task_seconds = self._settings.max_task_seconds
            self._queued[batch.id] = batch
            batches.append(batch)
        # A batch whose publishing failed may be on its queue or not. If not, it is reclaimed.
        await _all_at_once(list(map(self._queues.publish, batches)))

    async def _reclaim_lost_batches(self) -> None:
        """Take back the batches that are on no queue and were never reported."""
        if time.monotonic() - self._reclaimed_at < RECLAIM_SECONDS or not self._queued:
            return
        present = {batch.id for batch in await self._queues.batches()}
        self._reclaimed_at = time.monotonic()
        for name in self._queued.keys() - present:
            batch = self._queued.pop(name)
            if run := self._runs.get(batch.run):
                run.put_back(batch)


def _record_end(analysis: Analysis) -> None:
    seconds = metrics.count_analysis(analysis)
    log.info(
        "analysis_ended",
        analysis=analysis.id,
        state=state_name(analysis),
        reason=analysis.failure.reason or None,
        seconds=seconds,
    )


async def _all_at_once(calls: Sequence[Awaitable[None]]) -> None:
    """Make the calls at once, and raise the first error only when all have ended."""
    for outcome in await asyncio.gather(*calls, return_exceptions=True):
        if isinstance(outcome, BaseException):
            raise outcome


async def coordinate(backends: Backends, lease: Lease, settings: Settings, *, alone: bool) -> None:
    """Lead whenever this process holds the lease. With `alone`, no other coordinator can exist."""
    try:
        while True:
            await lease.acquire(at_once=alone)
            log.info("leading")
            metrics.LEADING.set(1)
            async with asyncio.TaskGroup() as group:
                leading = group.create_task(Leader(backends, lease, settings).lead())
                await lease.hold()
                leading.cancel()
            log.info("standing_by")
            metrics.stand_down()
    finally:
        await lease.release()
