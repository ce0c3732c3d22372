"""Starting, finding, watching and ending analyses."""

from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import Annotated

from fastapi import Query
from pydantic import BaseModel, Field
from structlog.contextvars import bound_contextvars

from stook_services.contracts import analyses_pb2 as api
from stook_services.gateway.desk import DEFAULT_PAGE, MAX_PAGE
from stook_services.web.calls import Reader, Stream, Writer, api_router
from stook_services.web.views import Analysis, Submission

router = api_router()
_LINES = "application/x-ndjson"


class Page(BaseModel):
    """Some of a client's analyses, the newest first."""

    analyses: list[Analysis]
    next_page_token: str = Field(description="Empty on the last page.")


@router.post("/analyses", operation_id="CreateAnalysis")
async def create_analysis(call: Writer, submission: Submission) -> Analysis:
    """Accept an analysis. Once this has returned, it survives any restart."""
    client = call.visit.caller.client
    with bound_contextvars(client=client):
        analysis = await call.office.desk.create(client, submission.message())
    call.visit.entry.analysis = analysis.id
    return Analysis.of(analysis)


@router.get("/analyses", operation_id="ListAnalyses")
async def list_analyses(
    call: Reader,
    search: str = "",
    page_size: Annotated[int, Query(ge=1, le=MAX_PAGE)] = DEFAULT_PAGE,
    page_token: str = "",
) -> Page:
    """List the analyses that have `search` in their name or in a plots file's, in any case."""
    request = api.ListAnalysesRequest(page_size=page_size, page_token=page_token)
    space = call.visit.caller.space
    page = await call.office.desk.page(space, request, lambda record: record.analysis, search)
    analyses = list(map(Analysis.of, page.analyses))
    return Page(analyses=analyses, next_page_token=page.next_page_token)


@router.get("/analyses/{id}", operation_id="GetAnalysis")
async def get_analysis(call: Reader, id: str) -> Analysis:
    """Give an analysis as it is now."""
    record = await call.find(id)
    return Analysis.of(record.analysis)


@router.get("/analyses/{id}/request", operation_id="GetRequest")
async def get_request(call: Reader, id: str) -> Submission:
    """Give the files and the plan of an analysis, from which another can be made."""
    record = await call.find(id)
    return Submission.of(record.request)


@router.get(
    "/analyses/{id}/watch",
    operation_id="WatchAnalysis",
    responses={200: {"content": {_LINES: {}}}},
    response_class=Stream,
    status_code=200,
)
async def watch_analysis(call: Reader, id: str) -> Stream:
    """Send the analysis as a line of JSON: now, on each change and every 30 seconds, to its end."""

    async def lines() -> AsyncGenerator[bytes, None]:
        async with aclosing(call.office.desk.watch(call.visit.caller.space, id)) as records:
            async for record in records:
                # A token that is withdrawn or expires also ends the watches that it began.
                call.office.door.check(call.authorization)
                yield f"{Analysis.of(record.analysis).model_dump_json()}\n".encode()

    # The header asks a proxy to pass each line on at once.
    return Stream(lines(), _LINES, {"X-Accel-Buffering": "no"})


@router.post("/analyses/{id}/cancel", operation_id="CancelAnalysis")
async def cancel_analysis(call: Writer, id: str) -> Analysis:
    """Stop the work. An analysis that has ended is returned as it is."""
    record = await call.office.desk.cancel(call.visit.caller.space, id)
    return Analysis.of(record.analysis)


@router.delete("/analyses/{id}", operation_id="DeleteAnalysis", status_code=204)
async def delete_analysis(call: Writer, id: str) -> None:
    """Stop the work, forget the analysis, and free what no other analysis uses."""
    await call.office.desk.delete(call.visit.caller.space, id)
