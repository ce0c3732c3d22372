"""An analysis on a server, as Python sees it."""

from dataclasses import dataclass
from datetime import UTC, datetime

from stook._errors import StookError
from stook._fit_progress import FitProgress
from stook_services.contracts import analyses_pb2 as api
from stook_services.contracts import operations_pb2 as operations
from stook_services.contracts.failures import error_from
from stook_services.contracts.fits import fit_from
from stook_services.contracts.states import state_name


@dataclass(frozen=True)
class Progress:
    """The tasks of one stage. `done` includes `reused`."""

    done: int
    total: int
    reused: int


@dataclass(frozen=True)
class RunningTask:
    """A task that a worker has in hand."""

    title: str
    started: datetime


@dataclass(frozen=True)
class Analysis:
    """`state` is "queued", "running", "succeeded", "failed" or "cancelled"."""

    id: str
    state: str
    created: datetime
    ended: datetime | None
    plots: tuple[str, ...]
    stages: dict[str, Progress]
    delay: str
    """Why the work is held up, while it is."""
    error: StookError | None
    tables: tuple[str, ...]
    files: tuple[str, ...]
    running: tuple[RunningTask, ...] = ()
    """The longest first."""
    worker_seconds: float = 0.0
    client: str = ""
    name: str = ""
    fits: tuple[FitProgress, ...] = ()
    """The long fits that are under way, the longest first."""


@dataclass(frozen=True)
class Usage:
    """What a client has used. Worker time includes its deleted analyses."""

    client: str
    analyses: int
    open_analyses: int
    stored_bytes: int
    set_aside_bytes: int
    quota_bytes: int | None
    worker_seconds: float


def usage_view(message: operations.Usage) -> Usage:
    """Return a client's usage as plain Python values."""
    return Usage(
        client=message.client,
        analyses=message.analyses,
        open_analyses=message.open_analyses,
        stored_bytes=message.stored_bytes,
        set_aside_bytes=message.set_aside_bytes,
        quota_bytes=message.quota_bytes or None,
        worker_seconds=message.worker_seconds,
    )


def _running_view(task: api.RunningTask) -> RunningTask:
    return RunningTask(task.title, task.start_time.ToDatetime(UTC))


def analysis_view(message: api.Analysis) -> Analysis:
    """Return an analysis as plain Python values."""
    return Analysis(
        id=message.id,
        state=state_name(message),
        created=message.create_time.ToDatetime(UTC),
        ended=message.end_time.ToDatetime(UTC) if message.HasField("end_time") else None,
        plots=tuple(message.plots),
        stages={
            stage.stage: Progress(stage.done, stage.total, stage.reused) for stage in message.stages
        },
        delay=message.delay,
        error=error_from(message.failure) if message.HasField("failure") else None,
        tables=tuple(message.tables),
        files=tuple(message.files),
        client=message.client,
        name=message.name,
        running=tuple(map(_running_view, message.running)),
        fits=tuple(map(fit_from, message.fits)),
        worker_seconds=message.worker_seconds,
    )
