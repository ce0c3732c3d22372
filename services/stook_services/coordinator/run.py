"""One open analysis as the leading coordinator sees it. This does no input or output.

All of it but the record can be rebuilt from the store, so a coordinator may die at any moment.
"""

import secrets
import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from stook import __version__
from stook._errors import StookError
from stook_services.broker.ledger import copy_of
from stook_services.broker.queues import COLLECT, EXPAND
from stook_services.contracts import analyses_pb2 as api
from stook_services.contracts import queue_pb2 as queue
from stook_services.contracts.failures import failure_message
from stook_services.contracts.states import end, has_ended
from stook_services.logs import log
from stook_services.scheduling import Frontier

ATTEMPTS = 5
"""How often a task may crash or lose its worker."""
FIRST_WAIT_SECONDS = 0.5
LONGEST_WAIT_SECONDS = 15.0
# What the store says names its paths and hosts, which are for the log.
_DELAYS = {
    **dict.fromkeys(["STORE_UNAVAILABLE", "BAD_STORE"], "The server's store is unreachable or full."),
    **dict.fromkeys(["OBJECT_MISSING", "DAMAGED_OBJECT"], "A stored result was lost, and is being made again."),
    "WRITE_FAILED": "A worker's disk is full.",
}


@dataclass(frozen=True)
class Survey:
    """A graph, and the places of its tasks whose results the store lacks."""

    graph: queue.Graph
    missing: list[int]


class Run:
    """Goes through expanding, a survey of the store, computing and collecting."""

    def __init__(self, record: queue.Record, queued: Collection[queue.Batch] = ()) -> None:
        """`queued` are the batches that an earlier leader left on the queues."""
        self.record = copy_of(record)
        self.served = 0.0
        """The workers' seconds that it has had."""
        self.urgent = False
        """Whether the record must be saved before more work is queued."""
        self.survey_since: float | None = None
        self._log = log.bind(analysis=record.analysis.id)
        self._out = {batch.id: batch for batch in queued}
        self._waiting: list[tuple[float, list[int]]] = []
        self._suspects: set[int] = set()
        self._paused_until = 0.0
        self._setbacks = 0
        self._early: list[queue.Report] = []
        self._start_step(EXPAND)
        if record.graph:
            self._await_survey()

    @property
    def ready(self) -> int:
        """How many tasks could be queued now."""
        now = time.monotonic()
        for entry in [entry for entry in self._waiting if entry[0] <= now]:
            self._waiting.remove(entry)
            self._frontier.offer(entry[1])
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
        )
        self._out[batch.id] = batch
        record.analysis.state = api.STATE_RUNNING
        return batch

    def put_back(self, batch: queue.Batch) -> None:
        """Take back a batch that is not on its queue after all."""
        if self._out.pop(batch.id, None) is not None and self._is_current(batch):
            self._frontier.offer(batch.tasks)

    def surveyed(self, survey: Survey | None) -> None:
        """Go on from what the store holds. With no survey, the files have to be read again."""
        self.survey_since, self.urgent = None, True
        early, self._early = self._early, []
        if survey is None:
            self.record.graph = ""
            self._start_step(EXPAND)
            return
        _count(self.record.analysis, survey)
        self._start(survey.graph.tasks, survey.missing, None)
        self._collect_if_done()
        for report in early:
            self.apply(report)

    def hold_up(self, cause: api.Failure) -> float:
        """Queue nothing for a time that grows while the cause lasts, and return that time."""
        if time.monotonic() >= self._paused_until:
            self._paused_until = time.monotonic() + _wait(self._setbacks)
            self._setbacks += 1
            self._log.warning("analysis_delayed", reason=cause.reason, cause=cause.message)
        self.record.analysis.delay = _DELAYS.get(cause.reason, cause.message)
        return self._paused_until - time.monotonic()

    def apply(self, report: queue.Report) -> None:
        """Take in a worker's report. One that is late or repeated does no harm."""
        batch = report.batch
        if self.survey_since is not None:
            self._early.append(report)
            return
        expected = self._out.pop(batch.id, None) is not None
        if not self._is_current(batch) or has_ended(self.record.analysis):
            return
        self.served += sum(report.seconds)
        done, rest = batch.tasks[: len(report.seconds)], list(batch.tasks[len(report.seconds) :])
        self._finish(report, done)
        rest = [place for place in rest if place in self._frontier.unfinished]
        if rest and expected and self._is_current(batch):
            self._recover(report, rest)

    def _finish(self, report: queue.Report, places: Sequence[int]) -> None:
        news = sum(map(self._frontier.finish, places))
        if not news:
            return
        analysis = self.record.analysis
        analysis.delay = ""
        if self._step == EXPAND:
            self.record.graph = report.graph
            self._await_survey()
            return
        self._setbacks = 0
        if self._step == COLLECT:
            self.record.archive.CopyFrom(report.archive)
            analysis.tables[:] = [part.name for part in report.archive.tables]
            analysis.files[:] = [part.name for part in report.archive.files]
            self._end(api.STATE_SUCCEEDED)
        else:
            next(stage for stage in analysis.stages if stage.stage == report.batch.stage).done += news
            self._collect_if_done()

    def _recover(self, report: queue.Report, rest: list[int]) -> None:
        """Decide about the tasks that a batch left undone. The outcome is about the first of them."""
        culprit_known = rest[0] == report.batch.tasks[len(report.seconds)]
        if report.outcome == queue.OUTCOME_FAILED and culprit_known:
            self._fail(report.failure)
        elif report.outcome == queue.OUTCOME_INCOMPLETE and self._step != EXPAND:
            self.hold_up(report.failure)
            self._await_survey()
        elif report.outcome == queue.OUTCOME_LOST and len(report.batch.tasks) > 1:
            self._suspects.update(rest)
            self._frontier.offer(rest)
        elif report.outcome in (queue.OUTCOME_LOST, queue.OUTCOME_CRASHED) and culprit_known:
            self._frontier.offer(rest[1:])
            self._retry(rest[0], report.failure)
        else:
            self.hold_up(report.failure)
            self._frontier.offer(rest)

    def _retry(self, place: int, cause: api.Failure) -> None:
        task = self._tasks[place]
        self.record.attempts[task.key] += 1
        attempts = self.record.attempts[task.key]
        details = {"cause": cause.message, "traceback": cause.facts.get("traceback")}
        self._log.warning("task_crashed", kind=task.kind, task=task.key, attempt=attempts, **details)
        if attempts >= ATTEMPTS:
            message = f"The task '{task.kind}' was given up after {attempts} attempts. {cause.message}"
            facts = {"kind": task.kind, "stage": task.stage, "key": task.key, "attempts": attempts}
            self._fail(failure_message(StookError(message, "TASK_CRASHED", **facts)))
            return
        self._suspects.add(place)
        self._waiting.append((time.monotonic() + _wait(attempts - 1), [place]))

    def _fail(self, failure: api.Failure) -> None:
        self.record.analysis.failure.CopyFrom(failure)
        self._end(api.STATE_FAILED)

    def _end(self, state: "api.State.ValueType") -> None:
        end(self.record.analysis, state)
        self.record.attempts.clear()
        self.urgent = True

    def _collect_if_done(self) -> None:
        if not self._frontier.unfinished:
            self._start_step(COLLECT)

    def _await_survey(self) -> None:
        self._start([], [], None)
        self.survey_since = time.monotonic()

    def _start_step(self, step: str) -> None:
        self._start([queue.Task(key=step, kind=step, stage=step)], [0], step)

    def _start(self, tasks: Sequence[queue.Task], unfinished: Sequence[int], step: str | None) -> None:
        self._tasks, self._step = tasks, step
        taken = {place for batch in self._out.values() if self._is_current(batch) for place in batch.tasks}
        self._frontier = Frontier(tasks, unfinished, taken)
        self._waiting.clear()
        self._suspects.clear()

    def _is_current(self, batch: queue.Batch) -> bool:
        step = batch.stage if batch.stage in (EXPAND, COLLECT) else None
        return step == self._step and batch.graph == self.record.graph


def _wait(setbacks: int) -> float:
    return min(FIRST_WAIT_SECONDS * 2.0 ** min(setbacks, 20), LONGEST_WAIT_SECONDS)


def _count(analysis: api.Analysis, survey: Survey) -> None:
    """Set each stage's progress. What counts as reused is settled by the first survey."""
    earlier = {stage.stage: stage.reused for stage in analysis.stages}
    stages: dict[str, api.StageProgress] = {}
    missing = set(survey.missing)
    for place, task in enumerate(survey.graph.tasks):
        if task.stage not in stages:
            stages[task.stage] = api.StageProgress(stage=task.stage)
        stages[task.stage].total += 1
        stages[task.stage].done += place not in missing
    for name, stage in stages.items():
        stage.reused = min(earlier.get(name, stage.done), stage.done)
    del analysis.stages[:]
    analysis.stages.extend(stages.values())
