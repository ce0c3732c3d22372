"""What `stook.connect` returns."""

import io
import json
import secrets
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from stook._errors import InputError, StookError
from stook_services.client.backups import BackupContents, save_backup, send_backup
from stook_services.client.channel import Channel
from stook_services.client.views import Analysis, Usage, analysis_view, usage_view
from stook_services.contracts import analyses_pb2 as api
from stook_services.contracts.failures import clipped
from stook_services.contracts.operations_pb2 import ListUsageRequest

if TYPE_CHECKING:
    import pyarrow as pa

    from stook.api.plan_file import PlanLike
    from stook.api.results import Results

READS_AT_ONCE = 8
"""Each read waits for the server's store, which may be far away."""


class Client:
    """A client of a Stook server.

    It reconnects and repeats its calls for up to `patience` seconds of outage. `token` and `tls_ca`
    default to STOOK_TOKEN and STOOK_TLS_CA. TLS is used beyond loopback, or whenever there is a
    `tls_ca`, unless `insecure` is set.
    """

    def __init__(
        self,
        address: str,
        *,
        token: str | None = None,
        tls_ca: str | PathLike[str] | None = None,
        insecure: bool = False,
        patience: float = 600.0,
    ) -> None:
        self._channel = Channel(address, token, tls_ca, insecure, patience)
        self._stub = self._channel.stub

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Drop the connection. Analyses go on without it."""
        self._channel.close()

    def analyse(
        self,
        plots: Any,
        plan: "PlanLike" = None,
        *,
        workers: int | None = None,
        tables_only: bool = False,
    ) -> "Results":
        """Do on the server what `stook.analyse` does here.

        `workers` is the most that it may occupy at once.
        """
        return self.fetch(self.submit(plots, plan, workers=workers, tables_only=tables_only))

    def submit(
        self,
        plots: Any,
        plan: "PlanLike" = None,
        *,
        workers: int | None = None,
        tables_only: bool = False,
        request_id: str | None = None,
        name: str = "",
    ) -> str:
        """Start an analysis and return its id.

        The same `request_id`, files and plan give the same analysis.
        `name` is what people find it by.
        """
        from stook.api.analysis import MAX_WORKERS
        from stook_services.client.uploads import uploaded_request

        if workers is not None and not 1 <= workers <= MAX_WORKERS:
            raise InputError(
                f"The number of workers must be from 1 to {MAX_WORKERS}, not {workers}.",
                "BAD_USAGE",
            )
        request = uploaded_request(self._channel, plots, plan)
        request.workers = workers or 0
        request.request_id = request_id or secrets.token_hex(16)
        request.tables_only = tables_only
        request.name = clipped(name, 4096)
        return self._channel.call(self._stub.CreateAnalysis, lambda: request).id

    def status(self, analysis_id: str, *, all_clients: bool = False) -> Analysis:
        """Return an analysis as it is now. With `all_clients`, an operator finds anyone's."""
        request = api.GetAnalysisRequest(id=analysis_id, all_clients=all_clients)
        return analysis_view(self._channel.call(self._stub.GetAnalysis, lambda: request))

    def watch(self, analysis_id: str) -> Iterator[Analysis]:
        """Yield an analysis now and as it changes, until it has ended."""
        request = api.WatchAnalysisRequest(id=analysis_id)
        return map(analysis_view, self._channel.stream(self._stub.WatchAnalysis, lambda: request))

    def list(self, *, all_clients: bool = False) -> Iterator[Analysis]:
        """Yield this client's analyses, or for an operator everyone's, the newest first."""
        request = api.ListAnalysesRequest(page_size=200, all_clients=all_clients)
        while True:
            page = self._channel.call(self._stub.ListAnalyses, lambda: request)
            yield from map(analysis_view, page.analyses)
            request.page_token = page.next_page_token
            if not request.page_token:
                return

    def fetch(self, analysis_id: str) -> "Results":
        """Wait for an analysis to end, and return its results or raise its error."""
        from stook.api.folder import FOR_PEOPLE, MANIFEST
        from stook.api.results import Results

        *_, analysis = self.watch(analysis_id)
        if analysis.state != "succeeded":
            raise analysis.error or StookError(
                f"The analysis {analysis_id} was cancelled.", "CANCELLED"
            )
        names = [MANIFEST, *(name for name in analysis.files if name in FOR_PEOPLE)]
        threads = ThreadPoolExecutor(READS_AT_ONCE)
        try:
            contents = threads.map(partial(self.read_file, analysis_id), names)
            arrows = threads.map(partial(self.read_table, analysis_id), analysis.tables)
            files = dict(zip(names, contents, strict=True))
            tables = dict(zip(analysis.tables, arrows, strict=True))
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
        manifest = json.loads(files.pop(MANIFEST))
        del manifest["files"]
        return Results(tables, files, manifest)

    def read_table(self, analysis_id: str, name: str) -> "pa.Table":
        """Return one result table."""
        import pyarrow as pa

        data = self._read(
            self._stub.ReadTable,
            lambda offset: api.ReadTableRequest(id=analysis_id, table=name, offset=offset),
        )
        return pa.ipc.open_stream(data).read_all()

    def read_file(self, analysis_id: str, name: str) -> bytes:
        """Return one file of the results folder."""
        return self._read(
            self._stub.ReadFile,
            lambda offset: api.ReadFileRequest(id=analysis_id, name=name, offset=offset),
        )

    def cancel(self, analysis_id: str, *, all_clients: bool = False) -> Analysis:
        """Stop an analysis, unless it has ended, and return it."""
        request = api.CancelAnalysisRequest(id=analysis_id, all_clients=all_clients)
        return analysis_view(self._channel.call(self._stub.CancelAnalysis, lambda: request))

    def delete(self, analysis_id: str) -> None:
        """Stop and forget an analysis, and free what no other one uses."""
        self.status(analysis_id)
        try:
            self._channel.call(
                self._stub.DeleteAnalysis, lambda: api.DeleteAnalysisRequest(id=analysis_id)
            )
        except InputError as error:
            # It was there a moment ago, so an attempt whose answer was lost has done the work.
            if error.reason != "NO_SUCH_ANALYSIS":
                raise

    def usage(self) -> Iterator[Usage]:
        """Yield this client's storage and worker time, or for an operator, every client's."""
        request = ListUsageRequest()
        while True:
            page = self._channel.call(self._channel.operations.ListUsage, lambda: request)
            yield from map(usage_view, page.clients)
            request.page_token = page.next_page_token
            if not request.page_token:
                return

    def backup(self, path: str | PathLike[str]) -> BackupContents:
        """Write every client's analyses, uploads and results to a file. For operators."""
        return save_backup(self._channel, Path(path))

    def restore(self, path: str | PathLike[str]) -> BackupContents:
        """Put a backup onto a server that has no other analyses. For operators."""
        return send_backup(self._channel, Path(path))

    def _read(self, method: Callable[..., Iterator[Any]], request: Callable[[int], Any]) -> bytes:
        """Return all the bytes of a stream. `request(offset)` resumes it after a break."""
        received = io.BytesIO()
        for chunk in self._channel.stream(method, lambda: request(received.tell())):
            received.write(chunk.data)
        return received.getvalue()
