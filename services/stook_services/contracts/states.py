"""The states of an analysis."""

from stook_services.contracts import analyses_pb2 as api
from stook_services.contracts.queue_pb2 import Record


def has_ended(analysis: api.Analysis) -> bool:
    """Return whether no more work will be done for an analysis."""
    return analysis.state not in (api.STATE_QUEUED, api.STATE_RUNNING)


def is_listed(record: Record) -> bool:
    """Return whether a record is one of its client's analyses: not deleted, and not a check."""
    return not (record.deleted or record.is_check)


def end(analysis: api.Analysis, state: "api.State.ValueType") -> None:
    """Put an analysis in its last state."""
    analysis.state = state
    analysis.delay = ""
    analysis.end_time.GetCurrentTime()
    for task in analysis.running:
        nanoseconds = analysis.end_time.ToNanoseconds() - task.start_time.ToNanoseconds()
        analysis.worker_seconds += max(nanoseconds, 0) / 1e9
    analysis.ClearField("running")


def state_name(analysis: api.Analysis) -> str:
    """Return "queued", "running", "succeeded", "failed" or "cancelled"."""
    return api.State.Name(analysis.state).removeprefix("STATE_").lower()
