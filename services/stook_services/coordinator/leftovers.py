"""Sorting a client's blobs: in use, freed by a deletion, or known to no record."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from stook.pipeline.blobs import StoreError, Written
from stook_services.contracts.queue_pb2 import Record
from stook_services.storage import Space, graph_hash, held_file_ids, released_file_ids

FRESH_UPLOAD_SECONDS = 24 * 3600.0
"""How long an upload is expected to wait for its analysis."""
CLOCK_SLACK_SECONDS = 2.0
"""A bucket's times are in whole seconds, and a worker takes a moment to notice a cancellation."""


@dataclass(frozen=True)
class Leftovers:
    """The blobs that no analysis uses."""

    freed: set[str]
    """A deleted analysis made them."""
    unknown: set[str]
    """No record accounts for them, which may be the fault of the records."""


def find_leftovers(
    space: Space,
    kept: Sequence[Record],
    deleted: Sequence[Record],
    now: float,
) -> Leftovers:
    """Return the leftovers of a space, given all its records."""
    written = space.blobs.written(space.prefix)
    used = _made_by(space, kept, written)
    for record in kept:
        used.update(map(space.upload, held_file_ids(record)))
    released = _made_by(space, deleted, written)
    for record in deleted:
        released.update(map(space.upload, released_file_ids(record)))
        if not (record.graph or record.is_check):
            released.update(_written_while_open(space, record, written))
    # An analysis that these records have forgotten may share its results with a deleted one.
    forgotten = map(space.graph_of_archive, written.keys() - used - released)
    released -= _of_graphs(space, forgotten, written)

    unused = written.keys() - used
    since = now - FRESH_UPLOAD_SECONDS
    uploads = {name for name in unused if name.startswith(space.uploads)}
    fresh_uploads = {name for name in uploads if written[name].time > since}
    return Leftovers(freed=unused & released, unknown=unused - released - fresh_uploads)


def _made_by(space: Space, records: Sequence[Record], written: Mapping[str, Written]) -> set[str]:
    """Return all that the analyses have computed, also an archive that is not yet in its record."""
    runs = {record.run for record in records}
    names = _of_graphs(space, (record.graph for record in records), written)
    names.update(name for name in written if space.archive_owner(name) in runs)
    for record in records:
        names.update(space.archive_blobs(record))
    return names


def _of_graphs(space: Space, graphs: Iterable[str], written: Mapping[str, Written]) -> set[str]:
    """Return the graphs, their objects, and the results that analyses with the same graph share."""
    graph_names = set(graphs) - {""}
    hashes = set(map(graph_hash, graph_names))
    names = graph_names | {name for name in written if space.archive_owner(name) in hashes}
    for graph_name in graph_names & written.keys():
        try:
            graph = space.graph(graph_name)
        except StoreError as error:
            if error.reason != "OBJECT_MISSING":
                raise
            continue
        names.update(map(space.objects.name, graph.inputs))
        names.update(space.objects.name(task.key) for task in graph.tasks)
    return names


def _written_while_open(space: Space, record: Record, written: Mapping[str, Written]) -> set[str]:
    """Return what an analysis may have stored before it ended without a graph to list it."""
    start = record.analysis.create_time.ToMilliseconds() / 1000 - CLOCK_SLACK_SECONDS
    end = record.analysis.end_time.ToMilliseconds() / 1000 + CLOCK_SLACK_SECONDS
    return {
        name
        for name, blob in written.items()
        if start <= blob.time <= end and not name.startswith((space.uploads, space.archives))
    }
