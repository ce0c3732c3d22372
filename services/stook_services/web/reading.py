"""Reading an analysis's archive in the gateway, without holding it in memory.

These bytes are Stook's own results. A client's files are never opened here.
"""

import asyncio
import io
import json
import tempfile
import zipfile
from collections.abc import AsyncGenerator, AsyncIterator
from typing import Any

import pyarrow as pa

from stook.api.folder import MANIFEST, write_arrow
from stook.api.plan_edits import plan_text
from stook.pipeline.blobs import Blobs
from stook_services.contracts.plans import plan_from
from stook_services.contracts.queue_pb2 import Record
from stook_services.gateway.transfers import CHUNK_BYTES, send

_FOLDER = "stook-results"


async def read_table(blobs: Blobs, record: Record, name: str) -> pa.Table:
    """Return a result table. Its memory is a temporary file, which lasts as long as it does."""
    with tempfile.NamedTemporaryFile() as file:
        async for chunk in send(blobs, record, "table", name, 0):
            file.write(chunk)
        file.flush()
        return pa.ipc.open_stream(pa.memory_map(file.name)).read_all()


class _Outlet(io.RawIOBase):
    """Holds what is written until it is taken."""

    def __init__(self) -> None:
        self._held = bytearray()

    def write(self, data: Any) -> int:
        self._held += data
        return len(data)

    def take(self) -> bytes:
        """Return all that was written since the last call."""
        taken = bytes(self._held)
        self._held.clear()
        return taken


async def zipped(blobs: Blobs, record: Record) -> AsyncGenerator[bytes, None]:
    """Yield a ZIP archive of the plan and the results folder, as it is made."""
    manifest = b"".join([chunk async for chunk in send(blobs, record, "file", MANIFEST, 0)])
    ended = record.analysis.end_time.ToDatetime().timetuple()[:6]

    def entry_for(name: str) -> zipfile.ZipInfo:
        entry = zipfile.ZipInfo(name, ended)
        entry.compress_type = zipfile.ZIP_DEFLATED
        entry.external_attr = 0o644 << 16
        return entry

    outlet = _Outlet()
    with zipfile.ZipFile(outlet, "w") as archive:
        archive.writestr(entry_for("plan.toml"), plan_text(plan_from(record.request.plan)))
        for name in [*json.loads(manifest)["files"], MANIFEST]:
            with archive.open(entry_for(f"{_FOLDER}/{name}"), "w", force_zip64=True) as file:
                async for chunk in _folder_file(blobs, record, name):
                    await asyncio.to_thread(file.write, chunk)
                    yield outlet.take()
    yield outlet.take()


async def _folder_file(blobs: Blobs, record: Record, name: str) -> AsyncIterator[bytes]:
    """Yield a file of the results folder. The archive has the Arrow files only as tables."""
    if not name.endswith(".arrow"):
        async for chunk in send(blobs, record, "file", name, 0):
            yield chunk
        return
    table = await read_table(blobs, record, name.removesuffix(".arrow"))
    with tempfile.TemporaryFile() as file:
        await asyncio.to_thread(write_arrow, table, file)
        file.seek(0)
        while chunk := file.read(CHUNK_BYTES):
            yield chunk
