"""The last step of an analysis on a server: packing its results, so that a gateway only has to copy bytes."""

import json
import shutil
import tempfile
from pathlib import Path

import pyarrow as pa

from stook.pipeline.graph import Job
from stook.pipeline.results import collect
from stook.pipeline.tables import SCHEMAS
from stook_services.contracts import queue_pb2 as queue
from stook_services.storage import Space


def pack_results(record: queue.Record, graph: queue.Graph, space: Space, scratch: Path) -> queue.Archive:
    """Store every table as an Arrow stream, and the text and the files for people of the results folder."""
    counts = {
        stage.stage: {"computed": stage.total - stage.reused, "reused": stage.reused}
        for stage in record.analysis.stages
    }
    results = collect(Job((), (), graph.outputs, json.loads(graph.manifest_json)), space.objects, counts)
    archive = queue.Archive()
    with tempfile.TemporaryDirectory(dir=scratch) as folder, Path(folder, "archive").open("w+b") as packed:
        for name in SCHEMAS:
            start, table = packed.tell(), results.arrow(name)
            with pa.ipc.new_stream(packed, table.schema) as writer:
                writer.write_table(table)
            archive.tables.add(name=name, offset=start, size=packed.tell() - start)
        results.write(Path(folder, "results"))
        for path in sorted(Path(folder, "results").iterdir()):
            if path.suffix != ".arrow":
                archive.files.add(name=path.name, offset=packed.tell(), size=path.stat().st_size)
                with path.open("rb") as file:
                    shutil.copyfileobj(file, packed)
        archive.blob = space.save(space.archives(record.run), packed)
    return archive
