"""Requests and analyses as JSON. `analyses.proto` says more about each field."""

from datetime import UTC, datetime
from typing import Self

from pydantic import BaseModel, ConfigDict, Field

from stook.api.plan_edits import plan_text
from stook_services.contracts import analyses_pb2 as api
from stook_services.contracts.fits import fit_from
from stook_services.contracts.plans import plan_from
from stook_services.contracts.states import state_name
from stook_services.web.refusals import Failure


class Strict(BaseModel):
    """A request's body. A misspelt key is refused, never ignored."""

    model_config = ConfigDict(extra="forbid")


class File(Strict):
    """An upload, and the name that it goes by."""

    name: str
    file_id: str
    arrow: bool = Field(default=False, description="The upload is an Arrow IPC stream.")

    @classmethod
    def of(cls, file: api.InputFile) -> Self:
        """Return the JSON form of a file."""
        return cls(name=file.name, file_id=file.file_id, arrow=file.arrow)


class Inputs(Strict):
    """Files and a plan."""

    plots: list[File]
    files: list[File] = Field(default=[], description="Those that the plan names.")
    plan_text: str = Field(default="", description="The text of a TOML or JSON plan file.")

    def message(self) -> api.CreateAnalysisRequest:
        """Return the request that gRPC would carry, whose fields have the same names."""
        return api.CreateAnalysisRequest(**self.model_dump())


class Submission(Inputs):
    """A request for an analysis."""

    name: str = ""
    request_id: str = Field(default="", description="A repeat makes no second analysis.")
    previous_id: str = Field(default="", description="The analysis that this one revises.")

    @classmethod
    def of(cls, request: api.CreateAnalysisRequest) -> Self:
        """Return the JSON form of a stored request."""
        return cls(
            plots=list(map(File.of, request.plots)),
            files=list(map(File.of, request.files)),
            plan_text=plan_text(plan_from(request.plan)),
            name=request.name,
            request_id=request.request_id,
            previous_id=request.previous_id,
        )


class Stage(BaseModel):
    """The tasks of one stage. `done` includes `reused`."""

    stage: str
    total: int
    done: int
    reused: int


class Analysis(BaseModel):
    """An analysis, or a check."""

    id: str
    name: str
    previous_id: str
    state: str = Field(description="queued, running, succeeded, failed or cancelled")
    created: datetime
    ended: datetime | None
    plots: list[str]
    stages: list[Stage]
    running: list[str] = Field(description="The tasks that have been running for a while.")
    fits: list[str] = Field(description="The long fits, each with its iteration and −2LL.")
    delay: str = Field(description="Why the work is held up, while it is.")
    failure: Failure | None
    tables: list[str]
    files: list[str]

    @classmethod
    def of(cls, analysis: api.Analysis) -> Self:
        """Return the JSON form of an analysis."""
        failure = None
        if analysis.HasField("failure"):
            cause = analysis.failure
            failure = Failure(reason=cause.reason, message=cause.message, facts=dict(cause.facts))
        stages = [
            Stage(stage=stage.stage, total=stage.total, done=stage.done, reused=stage.reused)
            for stage in analysis.stages
        ]
        return cls(
            id=analysis.id,
            name=analysis.name,
            previous_id=analysis.previous_id,
            state=state_name(analysis),
            created=analysis.create_time.ToDatetime(UTC),
            ended=analysis.end_time.ToDatetime(UTC) if analysis.HasField("end_time") else None,
            plots=list(analysis.plots),
            stages=stages,
            running=[task.title for task in analysis.running],
            fits=[str(fit_from(fit)) for fit in analysis.fits],
            delay=analysis.delay,
            failure=failure,
            tables=list(analysis.tables),
            files=list(analysis.files),
        )
