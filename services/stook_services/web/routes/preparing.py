"""What comes before an analysis: uploads, the plan, and checks."""

import asyncio
import tempfile
from collections.abc import AsyncIterable, AsyncIterator
from pathlib import Path
from typing import Annotated, Any

from fastapi import Header, Request
from pydantic import BaseModel, Field

from stook.analyses.plan import file_names
from stook.api.check.findings import Findings
from stook.api.plan_edits import Edit, edited, plan_keys, plan_text
from stook.readers.markers import sidecars
from stook.simulation.example import write_example
from stook_services.contracts import analyses_pb2 as api
from stook_services.contracts.plans import plan_from_text
from stook_services.gateway.transfers import CHUNK_BYTES, receive, require_within, send
from stook_services.storage import FINDINGS, Space
from stook_services.web.calls import Call, Reader, Stream, Writer, api_router
from stook_services.web.views import Analysis, File, Inputs, Strict

router = api_router()
_EXAMPLE_PLOTS = "season.csv"
_EXAMPLE_PLAN = "season.toml"
_BYTES = {"content": {"application/octet-stream": {"schema": {"type": "string"}}}}


class Upload(BaseModel):
    """A stored file. It is kept while an analysis names it, or at least a day if none does."""

    file_id: str
    size_bytes: int
    sha256: str


class PlanChange(Strict):
    """A plan, and what to change in it."""

    text: str = ""
    edits: tuple[Edit, ...] = ()


class CheckedPlan(BaseModel):
    """A valid plan."""

    text: str = Field(description="As it was sent, or after edits written anew, without comments.")
    keys: dict[str, Any] = Field(description="The keys that it sets.")
    files: list[str] = Field(description="The files that it needs.")


@router.post("/uploads", operation_id="UploadFile", openapi_extra={"requestBody": _BYTES})
async def upload_file(
    call: Writer,
    request: Request,
    content_length: Annotated[int, Header(include_in_schema=False)] = 0,
    sha256: str = "",
) -> Upload:
    """Store the request's body as a file. With `sha256`, only if that is its hash."""
    # What is bound to be refused is refused before it is sent.
    require_within(call.office.max_upload_mb, content_length)
    await call.office.quota.require_room(_space(call), content_length)
    return await _store(call, request.stream(), sha256)


@router.post("/example", operation_id="UploadExample")
async def upload_example(call: Writer) -> Inputs:
    """Store the simulated season of `stook example` as an upload, and give it with its plan."""
    plots, plan = await asyncio.to_thread(_example)

    async def whole() -> AsyncIterator[bytes]:
        yield plots

    upload = await _store(call, whole())
    return Inputs(plots=[File(name=_EXAMPLE_PLOTS, file_id=upload.file_id)], plan_text=plan)


@router.post("/plans", operation_id="EditPlan")
def edit_plan(call: Reader, change: PlanChange) -> CheckedPlan:
    """Check a plan and make edits to it. Nothing is stored."""
    plan = plan_from_text(change.text)
    text = change.text
    if change.edits:
        plan = edited(plan, change.edits)
        text = plan_text(plan)
    needed = [each for name in file_names(plan) for each in (name, *sidecars(name))]
    return CheckedPlan(text=text, keys=plan_keys(plan), files=needed)


@router.post("/checks", operation_id="CreateCheck")
async def create_check(call: Writer, inputs: Inputs) -> Analysis:
    """Have a worker do what `stook check` does. Watch it as an analysis; it is kept for a day."""
    check = await call.office.desk.create(call.visit.caller.client, inputs.message(), is_check=True)
    call.visit.entry.analysis = check.id
    return Analysis.of(check)


@router.get("/checks/{id}", operation_id="ReadFindings", response_model=Findings)
async def read_findings(call: Reader, id: str) -> Stream:
    """Give what a check found, once it has succeeded. Files that cannot be run are a finding."""
    chunks = send(call.office.blobs, await call.find(id), "file", FINDINGS, 0)
    return Stream(chunks, "application/json")


def _space(call: Call) -> Space:
    return Space(call.office.blobs, call.visit.caller.space)


async def _store(call: Call, chunks: AsyncIterable[bytes], sha256: str = "") -> Upload:
    async def parts() -> AsyncIterator[api.UploadFileRequest]:
        yield api.UploadFileRequest(sha256=sha256)
        async for chunk in chunks:
            for start in range(0, len(chunk), CHUNK_BYTES):
                yield api.UploadFileRequest(data=chunk[start : start + CHUNK_BYTES])

    stored = await receive(_space(call), parts(), call.office.max_upload_mb, call.office.quota)
    call.visit.entry.item = stored.file_id
    return Upload(file_id=stored.file_id, size_bytes=stored.size_bytes, sha256=stored.sha256)


def _example() -> tuple[bytes, str]:
    with tempfile.TemporaryDirectory() as folder:
        write_example(Path(folder))
        plan = Path(folder, _EXAMPLE_PLAN).read_text(encoding="utf-8")
        return Path(folder, _EXAMPLE_PLOTS).read_bytes(), plan
