"""The `Analyses` service: which rights each call needs, and which client's space it sees."""

from collections.abc import AsyncIterator

from google.protobuf.empty_pb2 import Empty
from structlog.contextvars import bound_contextvars

from stook_services.contracts import analyses_pb2 as api
from stook_services.contracts.analyses_pb2_grpc import AnalysesServicer
from stook_services.contracts.queue_pb2 import Record
from stook_services.gateway.door import Visit, authorization_in
from stook_services.gateway.office import Office
from stook_services.gateway.status import Context
from stook_services.gateway.tokens import Rights
from stook_services.gateway.transfers import receive, send
from stook_services.storage import Space


class Analyses(AnalysesServicer):
    """`protos/stook/v1/analyses.proto` says what each method does."""

    def __init__(self, office: Office) -> None:
        self._blobs = office.blobs
        self._door = office.door
        self._tokens = office.tokens
        self._max_upload_mb = office.max_upload_mb
        self._quota = office.quota
        self._desk = office.desk

    async def UploadFile(
        self, request_iterator: AsyncIterator[api.UploadFileRequest], context: Context
    ) -> api.UploadFileResponse:
        async with self._door.visit(context, "UploadFile", Rights.CLIENT) as visit:
            space = Space(self._blobs, visit.caller.space)
            response = await receive(space, request_iterator, self._max_upload_mb, self._quota)
            visit.entry.item = response.file_id
            return response

    async def CreateAnalysis(
        self, request: api.CreateAnalysisRequest, context: Context
    ) -> api.Analysis:
        async with self._door.visit(context, "CreateAnalysis", Rights.CLIENT) as visit:
            with bound_contextvars(client=visit.caller.client):
                analysis = await self._desk.create(visit.caller.client, request)
            visit.entry.analysis = analysis.id
            return analysis

    async def GetAnalysis(self, request: api.GetAnalysisRequest, context: Context) -> api.Analysis:
        async with self._door.visit(context, "GetAnalysis", Rights.READ_ONLY, request.id) as visit:
            record = await self._desk.find(_scope(visit, request.all_clients), request.id)
            return self._noting_owner(visit, record)

    async def WatchAnalysis(
        self, request: api.WatchAnalysisRequest, context: Context
    ) -> AsyncIterator[api.Analysis]:
        entering = self._door.visit(context, "WatchAnalysis", Rights.READ_ONLY, request.id)
        async with entering as visit:
            async for record in self._desk.watch(visit.caller.space, request.id):
                # A token that is withdrawn or expires also ends the watches that it began.
                self._door.check(authorization_in(context.invocation_metadata()))
                yield self._shown(record)

    async def ListAnalyses(
        self, request: api.ListAnalysesRequest, context: Context
    ) -> api.ListAnalysesResponse:
        item = "all clients" if request.all_clients else ""
        async with self._door.visit(context, "ListAnalyses", Rights.READ_ONLY, item=item) as visit:
            return await self._desk.page(_scope(visit, request.all_clients), request, self._shown)

    async def CancelAnalysis(
        self, request: api.CancelAnalysisRequest, context: Context
    ) -> api.Analysis:
        async with self._door.visit(context, "CancelAnalysis", Rights.CLIENT, request.id) as visit:
            record = await self._desk.cancel(_scope(visit, request.all_clients), request.id)
            return self._noting_owner(visit, record)

    async def DeleteAnalysis(self, request: api.DeleteAnalysisRequest, context: Context) -> Empty:
        async with self._door.visit(context, "DeleteAnalysis", Rights.CLIENT, request.id) as visit:
            await self._desk.delete(visit.caller.space, request.id)
            return Empty()

    async def ReadTable(
        self, request: api.ReadTableRequest, context: Context
    ) -> AsyncIterator[api.ReadTableResponse]:
        entering = self._door.visit(
            context,
            "ReadTable",
            Rights.READ_ONLY,
            request.id,
            request.table,
        )
        async with entering as visit:
            record = await self._desk.find(visit.caller.space, request.id)
            async for data in send(self._blobs, record, "table", request.table, request.offset):
                yield api.ReadTableResponse(data=data)

    async def ReadFile(
        self, request: api.ReadFileRequest, context: Context
    ) -> AsyncIterator[api.ReadFileResponse]:
        entering = self._door.visit(context, "ReadFile", Rights.READ_ONLY, request.id, request.name)
        async with entering as visit:
            record = await self._desk.find(visit.caller.space, request.id)
            async for data in send(self._blobs, record, "file", request.name, request.offset):
                yield api.ReadFileResponse(data=data)

    def _shown(self, record: Record) -> api.Analysis:
        """Return an analysis with its client's name, which the first release's records lack."""
        if record.analysis.client:
            return record.analysis
        named = api.Analysis(client=self._tokens.client_of(record.space))
        named.MergeFrom(record.analysis)
        return named

    def _noting_owner(self, visit: Visit, record: Record) -> api.Analysis:
        """Return an analysis, and name its owner in the audit entry if that is not the caller."""
        analysis = self._shown(record)
        if record.space != visit.caller.space:
            visit.entry.owner = analysis.client
        return analysis


def _scope(visit: Visit, all_clients: bool) -> str | None:
    """Return the space that a call may look in, or None for all."""
    if not all_clients:
        return visit.caller.space
    visit.caller.require(Rights.OPERATOR)
    return None
