"""Where things are in a server's store.

Each client has a space, and spaces share nothing, so no client can learn what another has analysed.
RUN is a random name that an analysis gets when it is accepted. Unlike its id, it is never reused.

clients/SPACE/uploads/FILE_ID              as it was sent
clients/SPACE/objects/…                    the inputs and results of tasks
clients/SPACE/graphs/SHA256                a `Graph`
clients/SPACE/archives/GRAPH-SHA256        results, which analyses with the same graph share
clients/SPACE/archives/RUN-GRAPH-SHA256    the manifest of one of those analyses
clients/SPACE/archives/RUN-SHA256          both, in the first release; a check's findings
server/format, server/identity             see `pairing`
server/accounts/SPACE.json                 an `Account`
server/set-aside/SPACE.json                since when no record has known each blob
"""

import hashlib
import io
import json
import re
import secrets

from stook.pipeline.blobs import Blobs, StoreError
from stook.pipeline.store import objects_in
from stook_services.contracts import analyses_pb2 as api
from stook_services.contracts import queue_pb2 as queue

CLIENTS = "clients/"
ACCOUNTS = "server/accounts/"
SET_ASIDE_DAYS = 30
FINDINGS = "findings-v1.json"
"""The one file in a check's archive."""
FILE_ID = re.compile(r"[0-9a-f]{64}-[0-9a-f]{16}")


def space_of(client: str) -> str:
    """Return what stands for a client in keys and blob names."""
    return hashlib.sha256(client.encode()).hexdigest()[:32]


def new_file_id(sha256: str) -> str:
    """Return an id that tells a file's content, but differs from that of every earlier upload.

    So a new upload never shares a blob with one that is being deleted.
    """
    return f"{sha256}-{secrets.token_hex(8)}"


def content_of(file_id: str) -> str:
    """Return the SHA-256 of an upload."""
    return file_id.partition("-")[0]


def sha256_of_original(name: str) -> str:
    """Return the SHA-256 that an upload or an archive has in its name."""
    folder, _, stem = name.rpartition("/")
    if folder.endswith("/uploads"):
        return content_of(stem)
    return stem.rpartition("-")[2]


def graph_hash(graph_name: str) -> str:
    """Return the SHA-256 of a graph."""
    return graph_name.rpartition("/")[2]


def file_ids(request: api.CreateAnalysisRequest) -> set[str]:
    """Return the uploads that a request names."""
    return {file.file_id for file in [*request.plots, *request.files]}


def held_file_ids(record: queue.Record) -> set[str]:
    """Return the uploads that a record keeps. A check lasts no longer than an upload's own day."""
    return set() if record.is_check else file_ids(record.request)


def released_file_ids(deleted: queue.Record) -> set[str]:
    """Return the uploads that go with a deleted analysis. A failed one's stay for another try."""
    if deleted.analysis.state == api.STATE_FAILED:
        return set()
    return held_file_ids(deleted)


class Space:
    """One client's part of the store."""

    def __init__(self, blobs: Blobs, space: str) -> None:
        self.blobs = blobs
        self.name = space
        self.prefix = f"{CLIENTS}{space}/"
        self.uploads = f"{self.prefix}uploads/"
        self.graphs = f"{self.prefix}graphs/"
        self.archives = f"{self.prefix}archives/"
        self.set_aside_list = f"server/set-aside/{space}.json"
        self.account = f"{ACCOUNTS}{space}.json"
        self.objects = objects_in(blobs, self.prefix)

    def upload(self, file_id: str) -> str:
        """Return the name of an upload's blob."""
        return self.uploads + file_id

    def shared_archive(self, record: queue.Record) -> str:
        """Return how the name of the blob with an analysis's results starts."""
        return f"{self.archives}{graph_hash(record.graph)}-"

    def private_archive(self, record: queue.Record) -> str:
        """Return how the name of the blob with an analysis's manifest starts."""
        return f"{self.archives}{record.run}-{graph_hash(record.graph)}-"

    def findings_archive(self, record: queue.Record) -> str:
        """Return how the name of the blob with a check's findings starts."""
        return f"{self.archives}{record.run}-"

    def archive_owner(self, name: str) -> str | None:
        """Return the run or the graph's hash that a blob belongs to, if it is an archive."""
        if not name.startswith(self.archives):
            return None
        return name.removeprefix(self.archives).partition("-")[0]

    def graph_of_archive(self, name: str) -> str:
        """Return the graph whose results a private archive shares, or "" for another blob."""
        pieces = name.removeprefix(self.archives).split("-")
        if not name.startswith(self.archives) or len(pieces) != 3:
            return ""
        return self.graphs + pieces[1]

    def archive_blobs(self, record: queue.Record) -> set[str]:
        """Return the blobs that hold an analysis's results."""
        return {record.archive.blob, *(part.blob for part in record.archive.files)} - {""}

    def originals(self, record: queue.Record) -> list[str]:
        """Return the blobs that are not made again if lost: an analysis's uploads and results."""
        uploads = {self.upload(file_id) for file_id in held_file_ids(record)}
        return sorted(uploads | self.archive_blobs(record))

    def could_hold(self, name: str) -> bool:
        """Return whether a name has the form of this space's uploads, graphs or archives."""
        pattern = rf"{re.escape(self.prefix)}(uploads|graphs|archives)/[0-9a-f-]{{1,200}}"
        return re.fullmatch(pattern, name) is not None

    def set_aside_since(self) -> dict[str, float]:
        """Return the Unix time at which each blob was set aside. A lost list begins anew."""
        try:
            return json.loads(self.blobs.read_note(self.set_aside_list))
        except ValueError:
            return {}

    def save(self, stem: str, file: io.BufferedIOBase) -> str:
        """Store a graph or an archive durably, and return its name: `stem` and then its SHA-256."""
        file.seek(0)
        name = stem + hashlib.file_digest(file, "sha256").hexdigest()
        self.blobs.save(name, file)
        return name

    def graph(self, name: str) -> queue.Graph:
        """Return a stored graph. A damaged one counts as missing."""
        data = self.blobs.read(name)
        if not name.endswith(hashlib.sha256(data).hexdigest()):
            raise StoreError(f"The stored graph {name} is damaged.", "OBJECT_MISSING", name=name)
        return queue.Graph.FromString(data)
