"""Errors as HTTP responses, with the reasons and facts that gRPC gives."""

import grpc
from pydantic import BaseModel
from starlette.responses import JSONResponse

from stook._errors import StookError
from stook_services.contracts.failures import failure_message
from stook_services.gateway.status import code_of

_Code = grpc.StatusCode
_STATUS_OF_CODE = {
    _Code.INVALID_ARGUMENT: 400,
    _Code.OUT_OF_RANGE: 400,
    _Code.UNAUTHENTICATED: 401,
    _Code.PERMISSION_DENIED: 403,
    _Code.NOT_FOUND: 404,
    _Code.ALREADY_EXISTS: 409,
    _Code.FAILED_PRECONDITION: 409,
    _Code.RESOURCE_EXHAUSTED: 429,
    _Code.UNAVAILABLE: 503,
}
_STATUS_OF_REASON = {
    "FOREIGN_HOST": 403,
    "FOREIGN_ORIGIN": 403,
    "NO_SUCH_ROUTE": 404,
    "LIMIT_EXCEEDED": 413,
    "STOPPING": 503,
}


class Failure(BaseModel):
    """Why a request was refused, or an analysis failed."""

    reason: str
    message: str
    facts: dict[str, str]


def refusal(error: StookError) -> JSONResponse:
    """Return the response that tells of an error."""
    status = _STATUS_OF_REASON.get(error.reason) or _STATUS_OF_CODE.get(code_of(error), 500)
    cut = failure_message(error)
    body = Failure(reason=cut.reason, message=cut.message, facts=dict(cut.facts))
    headers = {"WWW-Authenticate": "Bearer"} if status == 401 else None
    return JSONResponse(body.model_dump(), status, headers)
