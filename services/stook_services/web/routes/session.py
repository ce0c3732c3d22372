"""Signing in and out. The cookie holds the token itself, so no gateway has to keep a session."""

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from stook_services.gateway.tokens import Rights
from stook_services.web.calls import COOKIE, Reader, api_router

router = api_router()
without_token = APIRouter(prefix="/api")


class Session(BaseModel):
    """Who is calling, and what they may do."""

    client: str
    has_token: bool = Field(description="False on a server without tokens.")
    read_only: bool
    max_upload_bytes: int


@router.get("/session", operation_id="GetSession")
async def get_session(call: Reader) -> Session:
    """Say whose token this is."""
    caller = call.visit.caller
    return Session(
        client=caller.client,
        has_token=bool(caller.token_id),
        read_only=caller.rights < Rights.CLIENT,
        max_upload_bytes=call.office.max_upload_mb << 20,
    )


@router.post("/session", operation_id="SignIn")
async def sign_in(call: Reader, request: Request, response: Response) -> Session:
    """Put the token of the `Authorization` header in a cookie, for a browser."""
    session = await get_session(call)
    if session.has_token:
        # Behind a proxy, only the Origin tells that the browser uses TLS.
        origin = request.headers.get("origin", str(request.base_url))
        _, _, token = call.authorization.partition(" ")
        is_secure = origin.startswith("https:")
        response.set_cookie(COOKIE, token, secure=is_secure, httponly=True, samesite="strict")
    return session


@without_token.delete("/session", operation_id="SignOut", status_code=204)
async def sign_out(response: Response) -> None:
    """Remove the cookie, whether or not its token still works."""
    response.delete_cookie(COOKIE, httponly=True, samesite="strict")
