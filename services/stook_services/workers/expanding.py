"""The first step on a server: reading the uploads, and storing a graph or a check's findings."""

import io
import json
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

import pyarrow as pa

from stook import __version__
from stook._errors import InputError
from stook.analyses.expand import Source, expand
from stook.api.check.findings import look_over
from stook.pipeline.graph import Job
from stook.readers.plots import InputFile
from stook_services.archives import append_part
from stook_services.contracts import analyses_pb2 as api
from stook_services.contracts import queue_pb2 as queue
from stook_services.contracts.failures import clipped
from stook_services.contracts.plans import plan_from
from stook_services.storage import FINDINGS, Space

MAX_SUBJECT_BYTES = 300
"""Subjects go into the analysis's record, which has to stay small."""


def expand_request(request: api.CreateAnalysisRequest, space: Space, scratch: Path) -> str:
    """Store the graph of a request and the inputs of its tasks, and return the graph's name."""
    plan = plan_from(request.plan)
    with _downloaded(request, space, scratch) as (sources, files):
        job = expand(sources, plan, files, space.objects, tables_only=request.tables_only)
        space.objects.flush()
    return space.save(space.graphs, io.BytesIO(_graph_of(job).SerializeToString()))


def check_request(record: queue.Record, space: Space, scratch: Path) -> queue.Archive:
    """Store what `stook check` finds in the files of a check's record, and return where."""
    plan = plan_from(record.request.plan)
    with _downloaded(record.request, space, scratch) as (sources, files):
        findings = look_over(sources, plan, files)
    packed = io.BytesIO()
    part = append_part(packed, FINDINGS, io.BytesIO(json.dumps(asdict(findings)).encode()))
    return queue.Archive(blob=space.save(space.findings_archive(record), packed), files=[part])


@contextmanager
def _downloaded(
    request: api.CreateAnalysisRequest, space: Space, scratch: Path
) -> Iterator[tuple[list[Source], dict[str, InputFile]]]:
    """Give a request's plots and its plan's files, on this machine for the length of the block."""
    with tempfile.TemporaryDirectory(dir=scratch) as folder:

        def download(file: api.InputFile) -> Path:
            # The gateway has checked that an id is hexadecimal. The client's name for a file is
            # only ever shown.
            path = Path(folder, file.file_id)
            if not path.exists():
                space.blobs.download(space.upload(file.file_id), path)
            return path

        sources = [_source(file, download(file)) for file in request.plots]
        files = {
            file.name: InputFile(re.split(r"[/\\]", file.name)[-1], download(file))
            for file in request.files
        }
        yield sources, files


def _graph_of(job: Job) -> queue.Graph:
    graph = queue.Graph(
        stook_version=__version__,
        inputs=job.inputs,
        outputs=job.outputs,
        manifest_json=json.dumps(job.manifest),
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
            subject=clipped(task.subject, MAX_SUBJECT_BYTES),
        )
    return graph


def _source(file: api.InputFile, path: Path) -> Source:
    if not file.arrow:
        return InputFile(file.name, path)
    try:
        table = pa.ipc.open_stream(path.read_bytes()).read_all()
        table.validate(full=True)
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"{file.name} is not an Arrow IPC stream: {error}", "BAD_FILE", file=file.name
        ) from None
    return table
