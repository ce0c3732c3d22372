"""The `Analyses` service: each call finds its client's space, and turns errors into statuses."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from google.protobuf.empty_pb2 import Empty
from structlog.contextvars import bound_contextvars

from stook.pipeline.blobs import Blobs
from stook_services.broker.ledger import Ledger
from stook_services.contracts import analyses_pb2 as api
from stook_services.contracts.analyses_pb2_grpc import AnalysesServicer
from stook_services.gateway.desk import Desk
from stook_services.gateway.status import Context, statuses
from stook_services.gateway.tokens import Tokens
from stook_services.gateway.transfers import receive, send
from stook_services.settings import Settings
from stook_services.storage import Space, space_of


def authorization(metadata: object) -> str:
    """Return the value of a call's `authorization` header, or ""."""
    return str(dict(metadata or ()).get("authorization", ""))  # type: ignore[call-overload]


class Analyses(AnalysesServicer):
    """`protos/stook/v1/analyses.proto` says what each method does."""

    def __init__(self, ledger: Ledger, blobs: Blobs, tokens: Tokens, settings: Settings) -> None:
        self._blobs, self._tokens, self._max_upload_mb = blobs, tokens, settings.max_upload_mb
        self._desk = Desk(ledger, blobs, settings.max_open_analyses)

    def _client(self, context: Context) -> str:
        return self._tokens.client(authorization(context.invocation_metadata()))

    @asynccontextmanager
    async def _space(self, context: Context) -> AsyncIterator[str]:
        async with statuses(context):
            yield space_of(self._client(context))

    async def UploadFile(
        self, request_iterator: AsyncIterator[api.UploadFileRequest], context: Context
    ) -> api.UploadFileResponse:
        async with self._space(context) as space:
            return await receive(Space(self._blobs, space), request_iterator, self._max_upload_mb)

    async def CreateAnalysis(self, request: api.CreateAnalysisRequest, context: Context) -> api.Analysis:
        async with self._space(context) as space:
            with bound_contextvars(client=self._client(context)):
                return await self._desk.create(space, request)

    async def GetAnalysis(self, request: api.GetAnalysisRequest, context: Context) -> api.Analysis:
        async with self._space(context) as space:
            return (await self._desk.find(space, request.id)).analysis

    async def WatchAnalysis(self, request: api.WatchAnalysisRequest, context: Context) -> AsyncIterator[api.Analysis]:
        async with self._space(context) as space:
            async for analysis in self._desk.watch(space, request.id):
                # A token that is withdrawn also ends the watches that it began.
                self._client(context)
                yield analysis

    async def ListAnalyses(self, request: api.ListAnalysesRequest, context: Context) -> api.ListAnalysesResponse:
        async with self._space(context) as space:
            return await self._desk.page(space, request)

    async def CancelAnalysis(self, request: api.CancelAnalysisRequest, context: Context) -> api.Analysis:
        async with self._space(context) as space:
            return await self._desk.cancel(space, request.id)

    async def DeleteAnalysis(self, request: api.DeleteAnalysisRequest, context: Context) -> Empty:
        async with self._space(context) as space:
            await self._desk.delete(space, request.id)
            return Empty()

    async def ReadTable(self, request: api.ReadTableRequest, context: Context) -> AsyncIterator[api.ReadTableResponse]:
        async with self._space(context) as space:
            record = await self._desk.find(space, request.id)
            async for data in send(self._blobs, record, "table", request.table, request.offset):
                yield api.ReadTableResponse(data=data)

    async def ReadFile(self, request: api.ReadFileRequest, context: Context) -> AsyncIterator[api.ReadFileResponse]:
        async with self._space(context) as space:
            record = await self._desk.find(space, request.id)
            async for data in send(self._blobs, record, "file", request.name, request.offset):
                yield api.ReadFileResponse(data=data)
