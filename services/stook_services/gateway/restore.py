"""Putting a backup onto an empty server. The records go in last, so none is without its blobs."""

import asyncio
import hashlib
import io
import re
import tempfile
from collections.abc import AsyncGenerator, AsyncIterable
from contextlib import aclosing

from google.protobuf.message import DecodeError

from stook._errors import InputError
from stook.pipeline.blobs import Blobs, StoreError
from stook_services.accounts import ACCOUNT_FORMAT, read_account, save_account
from stook_services.broker.ledger import RECORD_FORMAT, Ledger, key_of
from stook_services.contracts.backups import BACKUP_FORMAT, INDEX
from stook_services.contracts.operations_pb2 import BackupPiece, BackupSummary
from stook_services.contracts.queue_pb2 import Account, BackupIndex
from stook_services.gateway.backup import blobs_of, summary_of
from stook_services.storage import Space, sha256_of_original

_HEX = re.compile(r"[0-9a-f]{1,64}")
_Entry = tuple[str, io.BufferedIOBase]


async def restore(
    ledger: Ledger,
    blobs: Blobs,
    pieces: AsyncIterable[BackupPiece],
) -> BackupSummary:
    """Take in a backup's entries, of which the index is the first."""
    async with aclosing(_entries(pieces)) as entries:
        name, file = await anext(entries, ("", io.BytesIO()))
        if name != INDEX:
            raise _damaged(f"it does not begin with {INDEX}")
        index = _read_index(file.read(), blobs)
        await _require_empty(ledger, index)
        awaited = blobs_of(blobs, index.records).difference(index.lost_blobs)
        async for name, file in entries:
            # Any other belongs to an analysis that was deleted while the backup was being made.
            if name in awaited:
                await asyncio.to_thread(_save, blobs, name, file)
                awaited.remove(name)
    if awaited:
        raise _damaged(f"it lacks {min(awaited)}")
    await _require_empty(ledger, index)
    for account in index.accounts:
        await asyncio.to_thread(_carry_over, blobs, account)
    for record in index.records:
        if ledger.get(key_of(record)) is None:
            await ledger.write(record)
    return summary_of(blobs, index)


async def _entries(pieces: AsyncIterable[BackupPiece]) -> AsyncGenerator[_Entry, None]:
    """Yield each entry in a temporary file, which is then used for the next."""
    name = None
    try:
        with tempfile.TemporaryFile() as file:
            async for piece in pieces:
                if name is not None and piece.name != name:
                    file.seek(0)
                    yield name, file
                    file.seek(0)
                    file.truncate()
                name = piece.name
                file.write(piece.data)
            if name is not None:
                file.seek(0)
                yield name, file
    except OSError as error:
        message = f"A backup's entry cannot be held: {error}."
        raise StoreError(message, "STORE_UNAVAILABLE") from None


def _read_index(data: bytes, blobs: Blobs) -> BackupIndex:
    try:
        index = BackupIndex.FromString(data)
    except DecodeError:
        raise _damaged("its index cannot be read") from None
    if not index.format:
        raise _damaged("its index has no format")
    if (
        index.format > BACKUP_FORMAT
        or any(record.format > RECORD_FORMAT for record in index.records)
        or any(account.format > ACCOUNT_FORMAT for account in index.accounts)
    ):
        message = f"A later Stook ({index.stook_version[:20]}) made the backup. Upgrade the server."
        raise InputError(message, "NEWER_FORMAT")
    _check_names(index, blobs)
    return index


def _check_names(index: BackupIndex, blobs: Blobs) -> None:
    """Check what becomes keys and paths: each record must stay within its client's space."""
    ids = [account.space for account in index.accounts]
    for record in index.records:
        ids += [record.space, record.analysis.id, record.run]
        space = Space(blobs, record.space)
        names = [name for name in (record.graph, *space.originals(record)) if name]
        if not all(space.could_hold(name) for name in names):
            raise _damaged(f"the analysis {record.analysis.id[:100]} names a file of another")
    if not all(map(_HEX.fullmatch, ids)):
        raise _damaged("its index has an id that Stook would not make")


async def _require_empty(ledger: Ledger, index: BackupIndex) -> None:
    """Let through only what an earlier try with the same backup has left."""
    await ledger.sync()
    runs = {record.run for record in index.records}
    analyses = [record for record in ledger.records() if not record.is_check]
    others = [record for record in analyses if record.deleted or record.run not in runs]
    if others:
        message = (
            f"The server has analyses that are not this backup's ({len(others)} of them). "
            "Restore onto a server with a new state and a new store."
        )
        raise InputError(message, "SERVER_NOT_EMPTY", analyses=len(others))


def _save(blobs: Blobs, name: str, file: io.BufferedIOBase) -> None:
    if hashlib.file_digest(file, "sha256").hexdigest() != sha256_of_original(name):
        raise _damaged(f"{name} does not have its checksum")
    blobs.save(name, file)


def _carry_over(blobs: Blobs, saved: Account) -> None:
    space = Space(blobs, saved.space)
    account = read_account(space)
    account.client = saved.client
    account.past_worker_seconds = max(account.past_worker_seconds, saved.past_worker_seconds)
    save_account(space, account)


def _damaged(cause: str) -> InputError:
    return InputError(f"The backup is damaged: {cause}. No analysis was restored.", "BAD_BACKUP")
