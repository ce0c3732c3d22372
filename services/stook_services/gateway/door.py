"""What happens around every call: its token's check, its status, its audit entry and metrics."""

import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Any

import grpc
from grpc_health.v1 import health
from prometheus_client import Histogram
from structlog.contextvars import bound_contextvars

from stook._errors import StookError
from stook_services.audit import Audit, Entry
from stook_services.contracts import analyses_pb2, operations_pb2
from stook_services.contracts.failures import clipped
from stook_services.gateway.status import Context, code_of, for_client, refuse
from stook_services.gateway.tokens import Caller, Rights, Tokens

_CALLS = Histogram(
    "stook_rpc_seconds",
    "The time that a call took, to the end of its stream.",
    ["method", "code"],
    buckets=(0.001, 0.01, 0.1, 1, 10, 60, 600),
)
_METHODS = {
    *analyses_pb2.DESCRIPTOR.services_by_name["Analyses"].methods_by_name,
    *operations_pb2.DESCRIPTOR.services_by_name["Operations"].methods_by_name,
}
MAX_NAME_BYTES = 200


@dataclass(frozen=True)
class Visit:
    """A call that was let in. Its method adds to the entry what it learns."""

    caller: Caller
    entry: Entry


@dataclass(frozen=True)
class Arrival:
    """What is known of a call before it is let in, whether it came by gRPC or by HTTP."""

    authorization: str = field(repr=False)
    peer: str
    method: str
    analysis: str = ""
    item: str = ""


class Door:
    """Every call runs inside `admit`. gRPC's methods reach it through `visit`."""

    def __init__(self, tokens: Tokens, audit: Audit) -> None:
        self._tokens = tokens
        self._audit = audit

    def check(self, authorization: str) -> None:
        """Refuse a call whose token is unknown, withdrawn or expired."""
        self._tokens.caller(authorization).require(Rights.READ_ONLY)

    @asynccontextmanager
    async def visit(
        self,
        context: Context,
        method: str,
        rights: Rights,
        analysis: str = "",
        item: str = "",
    ) -> AsyncIterator[Visit]:
        """Let in a caller with these rights, and turn whatever the block raises into a status."""
        authorization = authorization_in(context.invocation_metadata())
        arrival = Arrival(authorization, context.peer(), method, analysis, item)
        try:
            async with self.admit(arrival, rights) as visit:
                yield visit
        except StookError as error:
            await refuse(context, error)

    @asynccontextmanager
    async def admit(self, arrival: Arrival, rights: Rights) -> AsyncIterator[Visit]:
        """Let in a caller with these rights. An error comes out as the caller may be told it."""
        method = arrival.method
        entry = Entry(
            action=method,
            outcome="CANCELLED",
            peer=arrival.peer,
            analysis=clipped(arrival.analysis, MAX_NAME_BYTES),
            item=clipped(arrival.item, MAX_NAME_BYTES),
        )
        code = grpc.StatusCode.CANCELLED
        started = time.monotonic()
        error = None
        try:
            caller = self._tokens.caller(arrival.authorization)
            entry.client = caller.client
            entry.token = caller.token_id
            caller.require(rights)
            yield Visit(caller, entry)
            entry.outcome = "OK"
            code = grpc.StatusCode.OK
        except Exception as raised:
            with bound_contextvars(method=method, client=entry.client):
                error = for_client(raised)
            entry.outcome = error.reason
            code = code_of(error)
        finally:
            self._audit.add(entry)
            _CALLS.labels(method, code.name).observe(time.monotonic() - started)
        # A refusal is on record before its caller hears of it.
        if error is not None:
            raise error


def authorization_in(metadata: Any) -> str:
    """Return the `authorization` header of a gRPC call."""
    return str(dict(metadata or ()).get("authorization", ""))


class TokenCheck(grpc.aio.ServerInterceptor):
    """Refuses every call but a health check that has no good token, before its request is read."""

    def __init__(self, door: Door) -> None:
        self._door = door

    async def intercept_service(
        self,
        continuation: Callable[[Any], Awaitable[Any]],
        handler_call_details: grpc.HandlerCallDetails,
    ) -> Any:
        service, _, method = handler_call_details.method.rpartition("/")
        try:
            if service != f"/{health.SERVICE_NAME}":
                self._door.check(authorization_in(handler_call_details.invocation_metadata))
        except StookError as error:
            # A stranger's names for methods must not become labels of a metric.
            action = method if method in _METHODS else "Other"

            async def refusal(_: object, context: Context, error: StookError = error) -> None:
                async with self._door.visit(context, action, Rights.READ_ONLY):
                    raise error

            return grpc.stream_stream_rpc_method_handler(refusal)
        return await continuation(handler_call_details)
