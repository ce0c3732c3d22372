"""Checking a request for an analysis, and making its record."""

import hashlib
import secrets
from collections.abc import Iterator
from typing import Any

from google.protobuf.message import Message
from google.protobuf.unknown_fields import UnknownFieldSet

from stook._errors import InputError
from stook.analyses.plan import file_names
from stook.readers.markers import sidecars
from stook_services.broker.ledger import RECORD_FORMAT
from stook_services.contracts import analyses_pb2 as api
from stook_services.contracts.plans import plan_from, plan_from_text, plan_message
from stook_services.contracts.queue_pb2 import Record
from stook_services.storage import FILE_ID, content_of

MAX_REQUEST_BYTES = 256 << 10
"""A record holds its request, and has to fit in a NATS message."""
MAX_FILES = 1000
MAX_NAME = 1024
MAX_REQUEST_ID = 128
MAX_ANALYSIS_NAME = 200


def no_such_upload(file: api.InputFile) -> InputError:
    """Return the error for an upload that is unknown, freed or another client's."""
    message = f"There is no upload '{file.file_id[:100]}' for {file.name}. Upload the file again."
    return InputError(message, "NO_SUCH_UPLOAD", file_id=file.file_id, name=file.name)


def new_record(request: api.CreateAnalysisRequest, space: str) -> Record:
    """Check a request and return its record.

    The analysis's id follows from the request id, so a repeated request finds it.
    """
    _check(request)
    if request.plan_text:
        request = _with_parsed_plan(request)
        _check(request)
    seed = request.request_id.encode() or secrets.token_bytes(32)
    analysis = api.Analysis(
        id=hashlib.sha256(space.encode() + seed).hexdigest()[:20],
        request_id=request.request_id,
        state=api.STATE_QUEUED,
        plots=[file.name for file in request.plots],
        name=request.name,
        previous_id=request.previous_id,
    )
    analysis.create_time.GetCurrentTime()
    return Record(
        format=RECORD_FORMAT,
        space=space,
        run=secrets.token_hex(16),
        analysis=analysis,
        request=request,
        fingerprint=_fingerprint(request),
    )


def _with_parsed_plan(request: api.CreateAnalysisRequest) -> api.CreateAnalysisRequest:
    """Return the same request with its plan as a proto, the one form that records hold."""
    if request.plan.ListFields():
        raise InputError("Give the plan as `plan` or as `plan_text`, not both.", "BAD_REQUEST")
    parsed = api.CreateAnalysisRequest.FromString(request.SerializeToString())
    parsed.plan.CopyFrom(plan_message(plan_from_text(request.plan_text)))
    parsed.ClearField("plan_text")
    return parsed


def _check(request: api.CreateAnalysisRequest) -> None:
    _check_sizes(request)
    _check_fields_are_known(request)
    _check_files(request)
    _check_plan_has_its_files(request)


def _check_sizes(request: api.CreateAnalysisRequest) -> None:
    files = [*request.plots, *request.files]
    longest_name = max((len(file.name) for file in files), default=0)
    _require_at_most(MAX_REQUEST_BYTES, request.ByteSize(), "bytes")
    _require_at_most(MAX_FILES, len(files), "files")
    _require_at_most(MAX_REQUEST_ID, len(request.request_id), "characters in its id")
    _require_at_most(MAX_REQUEST_ID, len(request.previous_id), "characters in `previous_id`")
    _require_at_most(MAX_ANALYSIS_NAME, len(request.name), "characters in its name")
    _require_at_most(MAX_NAME, longest_name, "characters in a file's name")


def _require_at_most(limit: int, size: int, what: str) -> None:
    if size > limit:
        message = f"The request has {size} {what}; the limit is {limit}."
        raise InputError(message, "LIMIT_EXCEEDED", limit=limit)


def _check_fields_are_known(request: api.CreateAnalysisRequest) -> None:
    for part in _messages(request):
        if len(UnknownFieldSet(part)):
            name = part.DESCRIPTOR.name
            message = f"The request's {name} has a field that this server is too old to know."
            raise InputError(message, "UNKNOWN_FIELD", within=name)


def _check_files(request: api.CreateAnalysisRequest) -> None:
    files = [*request.plots, *request.files]
    if not request.plots:
        raise InputError("No plots were given.", "BAD_REQUEST")
    if not all(file.name for file in files):
        raise InputError("Every file needs a name.", "BAD_REQUEST")
    for file in files:
        if not FILE_ID.fullmatch(file.file_id):
            raise no_such_upload(file)
    names = {file.name for file in request.files}
    if len(names) < len(request.files) or any(file.arrow for file in request.files):
        raise InputError(
            "Each of `files` needs a name of its own, and none can be `arrow`.", "BAD_REQUEST"
        )


def _check_plan_has_its_files(request: api.CreateAnalysisRequest) -> None:
    given = {file.name for file in request.files}
    needed = []
    for name in file_names(plan_from(request.plan)):
        needed += [name, *sidecars(name)]
    for name in needed:
        if name not in given:
            message = f"The plan needs the file '{name}', which is not among the request's files."
            raise InputError(message, "BAD_REQUEST", name=name)


def _messages(message: Any) -> Iterator[Message]:
    """Yield a proto and every proto within it."""
    yield message
    for field, value in message.ListFields():
        if field.message_type is not None:
            items = [value] if isinstance(value, Message) else value
            for item in items:
                yield from _messages(item)


def _fingerprint(request: api.CreateAnalysisRequest) -> str:
    """Return a hash of a request that is the same if its files are uploaded again."""
    content = api.CreateAnalysisRequest.FromString(request.SerializeToString())
    for file in [*content.plots, *content.files]:
        file.file_id = content_of(file.file_id)
    return hashlib.sha256(content.SerializeToString(deterministic=True)).hexdigest()
