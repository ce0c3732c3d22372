"""Bytes in and out: uploads, and the parts of an analysis's archive."""

import asyncio
import hashlib
import tempfile
from collections.abc import AsyncGenerator, AsyncIterable
from typing import Literal

from stook._errors import InputError, suggestion
from stook.pipeline.blobs import Blobs, StoreError
from stook_services.archives import read_part
from stook_services.contracts import analyses_pb2 as api
from stook_services.contracts.queue_pb2 import Record
from stook_services.contracts.states import state_name
from stook_services.gateway.quota import Quota
from stook_services.storage import Space, new_file_id

CHUNK_BYTES = 1 << 20
MAX_PART_BYTES = 4 << 20


async def receive(
    space: Space,
    parts: AsyncIterable[api.UploadFileRequest],
    max_mb: int,
    quota: Quota,
) -> api.UploadFileResponse:
    """Store an upload once all of it has come. Until then it is in a nameless temporary file."""
    digest = hashlib.sha256()
    size = 0
    promised_sha256 = ""
    try:
        with tempfile.TemporaryFile() as file:
            async for part in parts:
                _require_small(part)
                promised_sha256 = promised_sha256 or part.sha256
                size += len(part.data)
                require_within(max_mb, size)
                digest.update(part.data)
                file.write(part.data)
            if promised_sha256 not in ("", digest.hexdigest()):
                raise InputError(
                    "The file changed or was cut short while it was being sent.", "BAD_CHECKSUM"
                )
            await quota.require_room(space, size)
            file_id = new_file_id(digest.hexdigest())
            await asyncio.to_thread(space.blobs.save, space.upload(file_id), file)
    except OSError as error:
        raise StoreError(f"An upload cannot be held: {error}.", "STORE_UNAVAILABLE") from None
    return api.UploadFileResponse(file_id=file_id, size_bytes=size, sha256=digest.hexdigest())


def require_within(max_mb: int, size: int) -> None:
    """Refuse an upload of `size` bytes if that is past the limit."""
    if size > max_mb << 20:
        message = f"The file is larger than the server's limit of {max_mb} MiB."
        raise InputError(message, "LIMIT_EXCEEDED", limit=max_mb << 20)


def _require_small(part: api.UploadFileRequest) -> None:
    if len(part.data) > MAX_PART_BYTES:
        message = (
            f"A message of the upload holds {len(part.data)} bytes. "
            f"Send the file in parts of at most {MAX_PART_BYTES >> 20} MiB."
        )
        raise InputError(message, "LIMIT_EXCEEDED", limit=MAX_PART_BYTES)


async def send(
    blobs: Blobs, record: Record, kind: Literal["table", "file"], name: str, offset: int
) -> AsyncGenerator[bytes, None]:
    """Yield the "table" or "file" of this name in chunks, from `offset` on."""
    analysis = record.analysis
    if analysis.state != api.STATE_SUCCEEDED:
        message = (
            f"The analysis {analysis.id} has no results: its state is '{state_name(analysis)}'."
        )
        raise InputError(message, "NO_RESULTS", id=analysis.id, state=state_name(analysis))
    stored = record.archive.tables if kind == "table" else record.archive.files
    parts = {part.name: part for part in stored}
    if name not in parts:
        message = f"There is no {kind} '{name[:100]}'.{suggestion(name[:100], parts)}"
        raise InputError(message, f"NO_SUCH_{kind.upper()}", name=name)
    part = parts[name]
    if offset > part.size:
        raise InputError(
            f"The {kind} '{name}' has only {part.size} bytes.", "BAD_OFFSET", size=part.size
        )
    frames = read_part(blobs, record.archive, part, offset)
    while data := await asyncio.to_thread(next, frames, b""):
        for cut in range(0, len(data), CHUNK_BYTES):
            yield data[cut : cut + CHUNK_BYTES]
