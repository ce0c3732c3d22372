"""The first step of an analysis on a server: reading its uploads, and storing its graph."""

import io
import json
import re
import tempfile
from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import pyarrow as pa

from stook import __version__
from stook._errors import InputError
from stook.pipeline.expand import Source, expand
from stook.pipeline.store import Store
from stook.pipeline.task import Bundle
from stook.readers.plots import InputFile
from stook_services.contracts import analyses_pb2 as api
from stook_services.contracts import queue_pb2 as queue
from stook_services.contracts.plans import plan_from
from stook_services.storage import Space

WRITERS = 16
BACKLOG_BYTES = 64 << 20


def expand_request(request: api.CreateAnalysisRequest, space: Space, scratch: Path) -> str:
    """Return the name of the stored graph."""
    plan = plan_from(request.plan)
    with tempfile.TemporaryDirectory(dir=scratch) as folder, ThreadPoolExecutor(WRITERS) as threads:

        def download(file: api.InputFile) -> Path:
            # The gateway has checked that an id is hexadecimal; the client's name for a file is only ever shown.
            path = Path(folder, file.file_id)
            if not path.exists():
                space.blobs.download(space.upload(file.file_id), path)
            return path

        sources = [_source(file, download(file)) for file in request.plots]
        files = {file.name: InputFile(re.split(r"[/\\]", file.name)[-1], download(file)) for file in request.files}
        writer = _WriteBehind(space.objects, threads)
        store: Store = space.objects if space.blobs.is_folder else writer
        job = expand(sources, plan, files, store, tables_only=request.tables_only)
        writer.flush()
    graph = queue.Graph(
        stook_version=__version__, inputs=job.inputs, outputs=job.outputs, manifest_json=json.dumps(job.manifest)
    )
    for task in job.tasks:
        graph.tasks.add(
            key=task.key,
            kind=task.kind,
            stage=task.stage,
            version=task.version,
            parameters_json=task.parameters,
            inputs=task.inputs,
            seconds=task.seconds,
        )
    return space.save(space.graphs, io.BytesIO(graph.SerializeToString()))


def _source(file: api.InputFile, path: Path) -> Source:
    if not file.arrow:
        return InputFile(file.name, path)
    try:
        table = pa.ipc.open_stream(path.read_bytes()).read_all()
        table.validate(full=True)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{file.name} is not an Arrow IPC stream: {error}", "BAD_FILE", file=file.name) from None
    return table


class _WriteBehind:
    """Hides a bucket's latency, which a graph would otherwise pay twice for every trial, one after another."""

    def __init__(self, store: Store, threads: ThreadPoolExecutor) -> None:
        self._store, self._threads = store, threads
        self._writes: deque[tuple[Future[None], int]] = deque()

    def missing(self, keys: Iterable[str]) -> set[str]:
        return set(keys)

    def put(self, key: str, bundle: Bundle) -> None:
        size = sum(table.nbytes for table in bundle.values())
        self._writes.append((self._threads.submit(self._put_if_new, key, bundle), size))
        while len(self._writes) > 4 * WRITERS or sum(size for _, size in self._writes) > BACKLOG_BYTES:
            self._writes.popleft()[0].result()

    def get(self, key: str) -> Bundle:
        self.flush()
        return self._store.get(key)

    def flush(self) -> None:
        while self._writes:
            self._writes.popleft()[0].result()

    def _put_if_new(self, key: str, bundle: Bundle) -> None:
        if self._store.missing([key]):
            self._store.put(key, bundle)
