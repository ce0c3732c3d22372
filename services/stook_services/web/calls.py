"""Taking each request of the API through the gateway's door."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Coroutine
from contextlib import AsyncExitStack, aclosing, suppress
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from fastapi.security import HTTPBearer
from pydantic_core import from_json
from starlette.requests import ClientDisconnect
from starlette.responses import StreamingResponse
from starlette.types import Message, Receive, Scope, Send

from stook._errors import InputError, StookError
from stook_services.contracts.queue_pb2 import Record
from stook_services.gateway.door import Arrival, Visit
from stook_services.gateway.office import Office
from stook_services.gateway.tokens import Rights
from stook_services.web.refusals import Failure, refusal

COOKIE = "stook_token"
MAX_JSON_BYTES = 2 << 20


@dataclass(frozen=True)
class Call:
    """A request that was let in."""

    office: Office
    visit: Visit
    authorization: str

    async def find(self, analysis_id: str) -> Record:
        """Return the record of one of the caller's own analyses or checks."""
        return await self.office.desk.find(self.visit.caller.space, analysis_id)


async def _reader(request: Request) -> Call:
    return request.state.call


async def _writer(request: Request) -> Call:
    request.state.call.visit.caller.require(Rights.CLIENT)
    return request.state.call


Reader = Annotated[Call, Depends(_reader)]
Writer = Annotated[Call, Depends(_writer)]
"""The call of a route that a read-only token may not use."""


def api_router() -> APIRouter:
    """Return a router whose routes all need a token, if the server has tokens."""
    return APIRouter(
        prefix="/api",
        route_class=_DoorRoute,
        # This only describes the header. The door is what reads it.
        dependencies=[Depends(HTTPBearer(auto_error=False))],
        responses={"default": {"model": Failure, "description": "A refusal"}},
    )


class Stream(StreamingResponse):
    """A body whose call lasts until its end. An error in the middle breaks the connection."""

    def __init__(
        self,
        chunks: AsyncGenerator[bytes, None],
        media_type: str,
        headers: dict[str, str] | None = None,
    ) -> None:
        super().__init__(chunks, headers=headers, media_type=media_type)
        self._chunks = chunks
        self._visiting = AsyncExitStack()
        self._is_whole = False

    async def begin(self, visiting: AsyncExitStack) -> None:
        """Make the first chunk while a refusal can still be the answer, and take over the call."""
        first = await anext(self._chunks, b"")
        self.body_iterator = self._starting_with(first)
        self._visiting = visiting.pop_all()

    async def _starting_with(self, first: bytes) -> AsyncGenerator[bytes, None]:
        yield first
        async for chunk in self._chunks:
            yield chunk
        self._is_whole = True

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        # The door has entered either in the audit log, and it is too late for a refusal.
        with suppress(asyncio.CancelledError, StookError):
            async with self._visiting, aclosing(self._chunks):
                await super().__call__(scope, receive, send)
                if not self._is_whole:
                    raise asyncio.CancelledError


class _DoorRoute(APIRoute):
    """Checks the token before the body is read. The path's `id` and `item` go to the audit log."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def answer(request: Request) -> Response:
            try:
                if self.body_field is not None:
                    request = await _with_small_json(request)
                return await handle(request)
            except RequestValidationError as error:
                raise _bad_request(error) from None
            except ClientDisconnect:
                raise asyncio.CancelledError from None

        async def admit(request: Request) -> Response:
            office: Office = request.app.state.office
            arrival = _arrival(request, self.operation_id or self.name)
            # A call is cancelled when its caller leaves, as in gRPC, or when the server stops.
            with suppress(asyncio.CancelledError):
                async with AsyncExitStack() as visiting:
                    entering = office.door.admit(arrival, Rights.READ_ONLY)
                    visit = await visiting.enter_async_context(entering)
                    request.state.call = Call(office, visit, arrival.authorization)
                    response = await answer(request)
                    if isinstance(response, Stream):
                        await response.begin(visiting)
                    return response
            return refusal(StookError("The server is stopping. Try again later.", "STOPPING"))

        return admit


def _arrival(request: Request, action: str) -> Arrival:
    authorization = request.headers.get("authorization", "")
    if not authorization and COOKIE in request.cookies:
        authorization = f"Bearer {request.cookies[COOKIE]}"
    host, port = request.client or ("", 0)
    return Arrival(
        authorization=authorization,
        peer=f"web:[{host}]:{port}" if ":" in host else f"web:{host}:{port}",
        method=action,
        analysis=request.path_params.get("id", ""),
        item=request.path_params.get("item", ""),
    )


async def _with_small_json(request: Request) -> Request:
    """Return the same request, once its body has proved to be JSON within the limit."""
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_JSON_BYTES:
            message = f"The request is larger than the limit of {MAX_JSON_BYTES >> 20} MiB."
            raise InputError(message, "LIMIT_EXCEEDED", limit=MAX_JSON_BYTES)
    try:
        # Unlike Python's own parser, this refuses endless nesting and text that is not Unicode.
        from_json(body, allow_inf_nan=False)
    except ValueError as error:
        raise InputError(f"The request is not valid JSON: {error}.", "BAD_REQUEST") from None

    async def again() -> Message:
        return {"type": "http.request", "body": bytes(body)}

    return Request(request.scope, again)


def _bad_request(error: RequestValidationError) -> InputError:
    problem = error.errors()[0]
    place = ".".join(map(str, problem["loc"]))
    return InputError(f"The request's {place} is wrong: {problem['msg']}.", "BAD_REQUEST", at=place)
