"""One open analysis as the leading coordinator sees it. This does no input or output.

All of it but the record can be rebuilt from the store, so a coordinator may die at any moment.
"""

import secrets
import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from stook import __version__
from stook_services.broker.ledger import copy_of
from stook_services.broker.queues import COLLECT, EXPAND
from stook_services.contracts import analyses_pb2 as api
from stook_services.contracts import queue_pb2 as queue
from stook_services.contracts.failures import failure_message
from stook_services.contracts.states import end, has_ended
from stook_services.coordinator.activity import Activities
from stook_services.coordinator.retries import Retries, time_limit, title
from stook_services.coordinator.survey import Survey, set_progress
from stook_services.logs import log
from stook_services.scheduling import Frontier

FIRST_WAIT_SECONDS = 0.5
LONGEST_WAIT_SECONDS = 15.0
STORE_DELAY = "The server's store is unreachable or full."
_LOSS_DELAY = "A stored result was lost, and is being made again."
# What the store says names its paths and hosts, which are for the log.
_DELAYS = {
    "STORE_UNAVAILABLE": STORE_DELAY,
    "BAD_STORE": STORE_DELAY,
    "OBJECT_MISSING": _LOSS_DELAY,
    "DAMAGED_OBJECT": _LOSS_DELAY,
    "WRITE_FAILED": "A worker's disk is full.",
}
_MISHAPS = (
    queue.OUTCOME_LOST,
    queue.OUTCOME_CRASHED,
    queue.OUTCOME_NO_ROOM,
    queue.OUTCOME_OUT_OF_MEMORY,
)


@dataclass(frozen=True)
class _Retry:
    """A task that is offered again at the monotonic time `due`."""

    due: float
    place: int


class Run:
    """Goes through expanding, a survey of the store, computing and collecting.

    Expanding and collecting are each a step of one task. A task's place is its index in the graph.
    A check ends with its expanding.
    """

    def __init__(self, record: queue.Record, queued: Collection[queue.Batch] = ()) -> None:
        """`queued` are the batches that an earlier leader left on the queues."""
        self.record = copy_of(record)
        self.served = record.analysis.worker_seconds
        """The workers' seconds that it has had."""
        self.activities = Activities()
        self.setback = ""
        """What its own tasks have met that holds it up, in words for the client."""
        self.lacks_memory = False
        self.urgent = False
        """Whether the record must be saved before more work is queued."""
        self.survey_since: float | None = None
        """When it began to wait for a survey of the store, or None if it waits for none."""
        self.graph_is_new = False
        self._log = log.bind(analysis=record.analysis.id)
        self._retries = Retries(self.record)
        self._batches_out = {batch.id: batch for batch in queued}
        self._pending_retries: list[_Retry] = []
        self._suspects: set[int] = set()
        """The tasks that get a batch to themselves, so that a mishap is known to be theirs."""
        self._paused_until = 0.0
        self._setbacks = 0
        self._early_reports: list[queue.Report] = []
        """The reports that came during a survey."""
        self._start_step(EXPAND)
        if record.graph:
            self._await_survey()

    @property
    def ready(self) -> int:
        """How many tasks could be queued now."""
        now = time.monotonic()
        due = [retry.place for retry in self._pending_retries if retry.due <= now]
        self._pending_retries = [retry for retry in self._pending_retries if retry.due > now]
        self._frontier.offer(due)
        held = self.urgent or now < self._paused_until or has_ended(self.record.analysis)
        return 0 if held else self._frontier.ready

    def take(self, workers: int) -> queue.Batch:
        """Return the next batch, given that some task is ready."""
        places = self._frontier.take(workers, self._suspects)
        record = self.record
        batch = queue.Batch(
            id=secrets.token_hex(8),
            space=record.space,
            analysis_id=record.analysis.id,
            run=record.run,
            stook_version=__version__,
            stage=self._tasks[places[0]].stage,
            graph=record.graph,
            tasks=places,
            memory_bytes=self._retries.memory_bytes(self._tasks[places[0]]),
        )
        self._batches_out[batch.id] = batch
        return batch

    def hear(self, activity: queue.Activity) -> None:
        """Take in that a worker is computing one of its tasks."""
        batch = self._batches_out.get(activity.batch_id)
        if batch is None or has_ended(self.record.analysis):
            return
        # During a survey the graph's tasks are not at hand.
        is_known = self.survey_since is None and self._is_current(batch)
        name = title(self._tasks[activity.task]) if is_known else batch.stage
        self.activities.hear(activity, name)
        self._note_work()

    def show(self, delay: str) -> None:
        """Bring the record's running tasks and its delay up to date."""
        analysis = self.record.analysis
        if not has_ended(analysis):
            analysis.delay = delay
            analysis.ClearField("running")
            analysis.running.extend(self.activities.running())

    def put_back(self, batch: queue.Batch) -> None:
        """Take back a batch that is not on its queue after all."""
        if self._batches_out.pop(batch.id, None) is not None and self._is_current(batch):
            self._frontier.offer(batch.tasks)

    def surveyed(self, survey: Survey | None) -> None:
        """Go on from what the store holds. With no survey, the files have to be read again."""
        self.survey_since = None
        self.urgent = True
        self.activities.note_progress()
        early = self._early_reports
        self._early_reports = []
        if survey is None:
            self.record.graph = ""
            self._start_step(EXPAND)
            return
        set_progress(self.record.analysis, survey)
        self._start(survey.graph.tasks, survey.missing, None)
        self._collect_if_done()
        for report in early:
            self.apply(report)

    def hold_up(self, cause: api.Failure) -> float:
        """Queue nothing for a time that grows while the cause lasts, and return that time."""
        if time.monotonic() >= self._paused_until:
            self._paused_until = time.monotonic() + _backoff_seconds(self._setbacks)
            self._setbacks += 1
            self._log.warning("analysis_delayed", reason=cause.reason, cause=cause.message)
        self.setback = _DELAYS.get(cause.reason, cause.message)
        return self._paused_until - time.monotonic()

    def apply(self, report: queue.Report) -> None:
        """Take in a worker's report. One that is late or repeated does no harm."""
        batch = report.batch
        if self.survey_since is not None:
            self._early_reports.append(report)
            return
        expected = self._batches_out.pop(batch.id, None) is not None
        self.activities.end(batch.id)
        if not self._is_current(batch) or has_ended(self.record.analysis):
            return
        if expected:
            self.served += sum(report.seconds) + report.unfinished_seconds
            self.record.analysis.worker_seconds = self.served
        finished = len(report.seconds)
        stored = finished - report.unstored
        self._finish(report, batch.tasks[:stored])
        rest = [place for place in batch.tasks[stored:] if place in self._frontier.unfinished]
        if rest and expected and self._is_current(batch):
            # The outcome is about the task that was in hand, which follows the finished ones.
            in_hand = batch.tasks[finished] if finished < len(batch.tasks) else None
            self._recover(report, rest, in_hand if in_hand in rest else None)

    def _note_work(self) -> None:
        self.record.analysis.state = api.STATE_RUNNING
        self.activities.note_progress()
        self.setback = ""
        self.lacks_memory = False

    def _finish(self, report: queue.Report, places: Sequence[int]) -> None:
        """Take in the tasks whose results are stored, and go to the next step if one is due."""
        newly_done = sum(self._frontier.finish(place) for place in places)
        if not newly_done:
            return
        analysis = self.record.analysis
        self._note_work()
        if self._step == EXPAND and not self.record.is_check:
            self.record.graph = report.graph
            self._await_survey(graph_is_new=True)
            return
        self._setbacks = 0
        if self._step == COLLECT or self.record.is_check:
            self.record.archive.CopyFrom(report.archive)
            analysis.tables[:] = [part.name for part in report.archive.tables]
            analysis.files[:] = [part.name for part in report.archive.files]
            self._end(api.STATE_SUCCEEDED)
        else:
            progress = next(stage for stage in analysis.stages if stage.stage == report.batch.stage)
            progress.done += newly_done
            self._collect_if_done()

    def _recover(self, report: queue.Report, rest: list[int], culprit: int | None) -> None:
        """Decide about the tasks that a batch left undone. The outcome is about the `culprit`."""
        outcome = report.outcome
        if outcome == queue.OUTCOME_INCOMPLETE and self._step != EXPAND:
            self.hold_up(report.failure)
            self._await_survey()
        elif outcome == queue.OUTCOME_LOST and len(report.batch.tasks) > 1:
            self._suspects.update(rest)
            self._frontier.offer(rest)
        elif culprit is not None and outcome == queue.OUTCOME_FAILED:
            self._fail(report.failure)
        elif culprit is not None and outcome == queue.OUTCOME_TIMED_OUT:
            error = time_limit(self._tasks[culprit], report.batch.max_task_seconds)
            self._fail(failure_message(error))
        elif culprit is not None and outcome in _MISHAPS:
            self._frontier.offer(place for place in rest if place != culprit)
            self._retry(culprit, report)
        else:
            self.hold_up(report.failure)
            self._frontier.offer(rest)

    def _retry(self, place: int, report: queue.Report) -> None:
        task = self._tasks[place]
        if error := self._retries.add(task, report):
            self._fail(failure_message(error))
            return
        self.lacks_memory = report.outcome == queue.OUTCOME_NO_ROOM
        self._suspects.add(place)
        wait = _backoff_seconds(self._retries.count(task) - 1)
        self._pending_retries.append(_Retry(time.monotonic() + wait, place))

    def _fail(self, failure: api.Failure) -> None:
        self.record.analysis.failure.CopyFrom(failure)
        self._end(api.STATE_FAILED)

    def _end(self, state: "api.State.ValueType") -> None:
        self.show("")
        end(self.record.analysis, state)
        self.record.attempts.clear()
        self.urgent = True

    def _collect_if_done(self) -> None:
        if not self._frontier.unfinished:
            self._start_step(COLLECT)

    def _await_survey(self, *, graph_is_new: bool = False) -> None:
        self.graph_is_new = graph_is_new
        self._start([], [], None)
        self.survey_since = time.monotonic()

    def _start_step(self, step: str) -> None:
        self._start([queue.Task(key=step, kind=step, stage=step)], [0], step)

    def _start(
        self, tasks: Sequence[queue.Task], unfinished: Sequence[int], step: str | None
    ) -> None:
        """Begin on these tasks. `step` is EXPAND or COLLECT, or None for the graph's own tasks."""
        self._tasks = tasks
        self._step = step
        taken: set[int] = set()
        for batch in self._batches_out.values():
            if self._is_current(batch):
                taken.update(batch.tasks)
        self._frontier = Frontier(tasks, unfinished, taken)
        self._pending_retries.clear()
        # A task with a reservation of its own must not share a batch.
        self._suspects = {place for place in unfinished if self._retries.memory_bytes(tasks[place])}

    def _is_current(self, batch: queue.Batch) -> bool:
        """Return whether a batch belongs to the present step and graph."""
        step = batch.stage if batch.stage in (EXPAND, COLLECT) else None
        return step == self._step and batch.graph == self.record.graph


def _backoff_seconds(setbacks: int) -> float:
    """Return a wait that doubles with each setback, up to a limit."""
    doublings = min(setbacks, 20)  # The power must not overflow in a long outage.
    return min(FIRST_WAIT_SECONDS * 2.0**doublings, LONGEST_WAIT_SECONDS)
