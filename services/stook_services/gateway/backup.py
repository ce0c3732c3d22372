"""Making a backup of a running server.

The records are taken at one moment, and the blobs that they name never change, so the two agree.
Tasks' objects are left out, since they can be computed again.
"""

import asyncio
import hashlib
import io
import tempfile
from collections.abc import AsyncIterator, Iterable
from pathlib import Path

from stook import __version__
from stook.pipeline.blobs import Blobs, StoreError
from stook_services.accounts import client_name, read_account, spaces_with_accounts, worker_seconds
from stook_services.broker.ledger import Ledger, key_of
from stook_services.contracts.backups import BACKUP_FORMAT, INDEX, pieces_of
from stook_services.contracts.operations_pb2 import BackupResponse, BackupSummary
from stook_services.contracts.queue_pb2 import Account, BackupIndex, Record
from stook_services.contracts.states import is_listed
from stook_services.logs import log
from stook_services.storage import Space, sha256_of_original

MOST_NAMED = 1000
"""How many incomplete analyses a summary names."""


def blobs_of(blobs: Blobs, records: Iterable[Record]) -> set[str]:
    """Return the uploads and results of these analyses."""
    return {name for record in records for name in Space(blobs, record.space).originals(record)}


def summary_of(blobs: Blobs, index: BackupIndex) -> BackupSummary:
    """Return what the operator is told about a backup."""
    lost = set(index.lost_blobs)
    incomplete = [
        record.analysis.id for record in index.records if lost & blobs_of(blobs, [record])
    ]
    return BackupSummary(analyses=len(index.records), incomplete_analyses=incomplete[:MOST_NAMED])


async def back_up(ledger: Ledger, blobs: Blobs) -> AsyncIterator[BackupResponse]:
    """Yield the blobs, then the index, then a summary."""
    index = BackupIndex(format=BACKUP_FORMAT, stook_version=__version__)
    index.create_time.GetCurrentTime()
    await ledger.sync()
    records = ledger.records()
    kept = [record for record in records if is_listed(record)]
    index.accounts.extend(await asyncio.to_thread(_accounts, blobs, records))
    lost = set()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "blob")
        for name in sorted(blobs_of(blobs, kept)):
            if not await asyncio.to_thread(_fetch_whole, blobs, name, path):
                lost.add(name)
                continue
            with path.open("rb") as file:
                for piece in pieces_of(name, file):
                    yield BackupResponse(piece=piece)
    await ledger.sync()
    for record in kept:
        # One that was deleted meanwhile may have been freed before its turn.
        if _still_exists(ledger, record) or not lost & blobs_of(blobs, [record]):
            index.records.append(record)
    index.lost_blobs.extend(sorted(lost & blobs_of(blobs, index.records)))
    for name in index.lost_blobs:
        log.error("backup_lacks_blob", blob=name)
    for piece in pieces_of(INDEX, io.BytesIO(index.SerializeToString())):
        yield BackupResponse(piece=piece)
    yield BackupResponse(summary=summary_of(blobs, index))


def _accounts(blobs: Blobs, records: list[Record]) -> list[Account]:
    """Return the accounts with the time of the records that a backup leaves out."""
    accounts = []
    for name in sorted(spaces_with_accounts(blobs) | {record.space for record in records}):
        account = read_account(Space(blobs, name))
        left_out = [record for record in records if record.space == name and not is_listed(record)]
        lasting = Account(
            format=account.format,
            space=name,
            client=client_name(account, left_out),
            past_worker_seconds=worker_seconds(account, left_out),
        )
        accounts.append(lasting)
    return accounts


def _still_exists(ledger: Ledger, record: Record) -> bool:
    latest = ledger.get(key_of(record))
    return latest is not None and latest.run == record.run and not latest.deleted


def _fetch_whole(blobs: Blobs, name: str, path: Path) -> bool:
    """Download a blob, and return False if it is missing or damaged."""
    try:
        blobs.download(name, path)
    except StoreError as error:
        if error.reason != "OBJECT_MISSING":
            raise
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == sha256_of_original(name)
