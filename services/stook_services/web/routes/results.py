"""The results of an analysis: as files, as rows, and beside those of another."""

import asyncio
import mimetypes
from typing import Annotated, Any

import pyarrow as pa
import pyarrow.compute as pc
from fastapi import Query
from pydantic import BaseModel

from stook._errors import InputError
from stook.analyses.diagnosis.kinds import gravity
from stook_services.gateway.transfers import send
from stook_services.web.calls import Reader, Stream, api_router
from stook_services.web.changes import Changes, changes_between
from stook_services.web.guard import POLICY
from stook_services.web.reading import read_table, zipped

router = api_router()
MOST_ROWS = 10_000
_REPORT = "report.html"
_REPORT_POLICY = (
    # Without allow-same-origin, the report can reach neither the cookie nor the API.
    "sandbox allow-scripts allow-modals allow-downloads; frame-ancestors 'self'; "
    # Its own policy narrows the scripts to its own, by their hashes.
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
)
_FILE: dict[str, Any] = {
    "responses": {200: {"content": {"application/octet-stream": {}}}},
    "response_class": Stream,
    "status_code": 200,
}
_Offset = Annotated[int, Query(ge=0, lt=2**31)]
_Limit = Annotated[int, Query(ge=1, le=MOST_ROWS)]


class Rows(BaseModel):
    """Some rows of a table, and how many there are from the first to the last."""

    rows: list[dict[str, Any]]
    total: int


@router.get("/analyses/{id}/files/{item}", operation_id="ReadFile", **_FILE)
async def read_file(call: Reader, id: str, item: str, download: bool = False) -> Stream:
    """Give one of the analysis's `files`. Only the report is shown, and that in a sandbox."""
    record = await call.find(id)
    chunks = send(call.office.blobs, record, "file", item, 0)
    headers = {POLICY: _REPORT_POLICY}
    if download or item != _REPORT:
        headers["Content-Disposition"] = "attachment"
    media_type, _ = mimetypes.guess_type(item)
    return Stream(chunks, media_type or "application/octet-stream", headers)


@router.get("/analyses/{id}/results.zip", operation_id="ReadResults", **_FILE)
async def read_results(call: Reader, id: str) -> Stream:
    """Give the folder that `stook run` writes, and the plan, as a ZIP archive."""
    chunks = zipped(call.office.blobs, await call.find(id))
    return Stream(chunks, "application/zip", {"Content-Disposition": "attachment"})


@router.get("/analyses/{id}/tables/{item}", operation_id="ReadTable")
async def read_rows(
    call: Reader,
    id: str,
    item: str,
    trait: str | None = None,
    trial: str | None = None,
    offset: _Offset = 0,
    limit: _Limit = MOST_ROWS,
) -> Rows:
    """Give rows of one of the analysis's `tables`, perhaps only those of a trait or a trial."""
    table = await read_table(call.office.blobs, await call.find(id), item)
    if any(pa.types.is_nested(kind) for kind in table.schema.types):
        message = f"The table '{item}' holds matrices, and comes only in results.zip."
        raise InputError(message, "BAD_REQUEST")
    for column, label in {"trait": trait, "trial": trial}.items():
        if label is None:
            continue
        if column not in table.column_names:
            raise InputError(f"The table '{item}' has no column '{column}'.", "BAD_REQUEST")
        table = await asyncio.to_thread(table.filter, pc.equal(table[column], label))
    return await _rows(table, offset, limit)


@router.get("/analyses/{id}/warnings", operation_id="ListWarnings")
async def list_warnings(
    call: Reader, id: str, offset: _Offset = 0, limit: _Limit = MOST_ROWS
) -> Rows:
    """Give the warnings in the table `notes`, the gravest first."""
    notes = await read_table(call.office.blobs, await call.find(id), "notes")
    warnings = notes.filter(pc.equal(notes["level"], "warning"))
    places = pa.array(map(gravity, warnings["reason"].to_pylist()), pa.int64())
    return await _rows(warnings.take(pc.sort_indices(places)), offset, limit)


@router.get("/analyses/{id}/changes/{item}", operation_id="ListChanges")
async def list_changes(call: Reader, id: str, item: str) -> Changes:
    """Say which varieties and verdicts differ from those of the earlier analysis `item`."""
    return await changes_between(call.office.blobs, await call.find(item), await call.find(id))


async def _rows(table: pa.Table, offset: int, limit: int) -> Rows:
    rows = await asyncio.to_thread(table.slice(offset, limit).to_pylist)
    return Rows(rows=rows, total=len(table))
