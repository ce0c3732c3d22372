"""The `Operations` service: usage, backup and restore."""

import asyncio
from collections.abc import AsyncIterator

from stook._errors import InputError
from stook_services.accounts import (
    client_name,
    read_account,
    spaces_with_accounts,
    stored_bytes,
    worker_seconds,
)
from stook_services.backends import Backends
from stook_services.contracts import operations_pb2 as api
from stook_services.contracts.operations_pb2_grpc import OperationsServicer
from stook_services.contracts.queue_pb2 import Record
from stook_services.contracts.states import has_ended, is_listed
from stook_services.gateway.backup import back_up
from stook_services.gateway.desk import MAX_PAGE
from stook_services.gateway.door import Door
from stook_services.gateway.quota import Quota
from stook_services.gateway.restore import restore
from stook_services.gateway.status import Context
from stook_services.gateway.tokens import Rights, Tokens
from stook_services.settings import Settings
from stook_services.storage import CLIENTS, Space


class Operations(OperationsServicer):
    """`protos/stook/v1/operations.proto` says what each method does."""

    def __init__(self, backends: Backends, door: Door, tokens: Tokens, settings: Settings) -> None:
        self._ledger = backends.ledger
        self._blobs = backends.blobs
        self._door = door
        self._tokens = tokens
        self._quota = Quota(settings.quota_gb)

    async def ListUsage(
        self,
        request: api.ListUsageRequest,
        context: Context,
    ) -> api.ListUsageResponse:
        async with self._door.visit(context, "ListUsage", Rights.READ_ONLY) as visit:
            if request.page_size < 0:
                raise InputError("The page size is negative.", "BAD_REQUEST")
            await self._ledger.sync()
            is_operator = visit.caller.rights == Rights.OPERATOR
            spaces = await self._all_spaces() if is_operator else {visit.caller.space}
            remaining = sorted(space for space in spaces if space > request.page_token)
            shown = remaining[: min(request.page_size or MAX_PAGE, MAX_PAGE)]
            records = {space: self._ledger.of_space(space) for space in shown}
            lookups = [asyncio.to_thread(self._usage, space, records[space]) for space in shown]
            page = api.ListUsageResponse(clients=await asyncio.gather(*lookups))
            if shown != remaining:
                page.next_page_token = shown[-1]
            return page

    async def Backup(
        self,
        request: api.BackupRequest,
        context: Context,
    ) -> AsyncIterator[api.BackupResponse]:
        async with self._door.visit(context, "Backup", Rights.OPERATOR):
            async for response in back_up(self._ledger, self._blobs):
                yield response

    async def Restore(
        self,
        request_iterator: AsyncIterator[api.RestoreRequest],
        context: Context,
    ) -> api.RestoreResponse:
        async with self._door.visit(context, "Restore", Rights.OPERATOR):
            pieces = (request.piece async for request in request_iterator)
            return api.RestoreResponse(summary=await restore(self._ledger, self._blobs, pieces))

    async def _all_spaces(self) -> set[str]:
        spaces = {record.space for record in self._ledger.records()}
        spaces.update(await asyncio.to_thread(spaces_with_accounts, self._blobs))
        spaces.update(await asyncio.to_thread(self._blobs.folders, CLIENTS))
        return spaces

    def _usage(self, name: str, records: list[Record]) -> api.Usage:
        space = Space(self._blobs, name)
        account = read_account(space)
        analyses = [record.analysis for record in records if is_listed(record)]
        return api.Usage(
            client=client_name(account, records) or self._tokens.client_of(name),
            analyses=len(analyses),
            open_analyses=sum(not has_ended(analysis) for analysis in analyses),
            stored_bytes=stored_bytes(space, account),
            set_aside_bytes=account.set_aside_bytes,
            worker_seconds=worker_seconds(account, records),
            quota_bytes=self._quota.limit or 0,
            measure_time=account.measure_time if account.HasField("measure_time") else None,
        )
