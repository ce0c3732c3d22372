"""The record of every analysis: a key-value bucket, and this process's copy of it."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js.api import RePublish
from nats.js.errors import KeyNotFoundError, KeyWrongLastSequenceError
from nats.js.kv import KeyValue

from stook._errors import StookError
from stook_services.broker.connection import REQUEST_SECONDS, persistently
from stook_services.broker.streams import messages_after
from stook_services.contracts.queue_pb2 import Batch, Record
from stook_services.contracts.states import has_ended
from stook_services.waiting import doze

RECORD_FORMAT = 3
BUCKET = "stook_analyses"
IDENTITY_KEY = "identity"
"""The one key that holds no record."""
_SUBJECTS = f"$KV.{BUCKET}."
_CHANGED = "stook.changed.>"


def record_key(space: str, analysis_id: str) -> str:
    """Return the key of an analysis in the bucket."""
    return f"{space}.{analysis_id}"


def key_of(record: Record) -> str:
    """Return the key of a record."""
    return record_key(record.space, record.analysis.id)


def copy_of(record: Record) -> Record:
    """Return a record that may be changed. Those that a ledger gives out may not."""
    return Record.FromString(record.SerializeToString())


async def open_record(bucket: KeyValue, batch: Batch) -> Record | None:
    """Return the record of a batch's analysis, or None if its work is no longer wanted."""
    try:
        entry = await bucket.get(record_key(batch.space, batch.analysis_id))
    except KeyNotFoundError:
        return None
    record = Record.FromString(entry.value or b"")
    if record.run != batch.run or has_ended(record.analysis):
        return None
    return record


async def declare_bucket(nats: Client, replicas: int) -> KeyValue:
    """Return the bucket of records, which is made if it is new."""
    return await nats.jetstream(timeout=REQUEST_SECONDS).create_key_value(
        bucket=BUCKET,
        replicas=replicas,
        direct=False,
        republish=RePublish(f"{_SUBJECTS}>", _CHANGED, True),
    )


class Ledger:
    """This process's copy of the records. `open` and `deleted` hold those in each state, by key.

    After `sync`, the copy holds every write that any process had finished before the call.
    """

    def __init__(self, nats: Client, bucket: KeyValue) -> None:
        self._nats = nats
        self._bucket = bucket
        self._spaces: dict[str, dict[str, Record]] = defaultdict(dict)
        self._revisions: dict[str, int] = {}
        self._read_up_to = 0
        self._syncing = asyncio.Lock()
        self._alarms: dict[str | None, set[asyncio.Event]] = defaultdict(set)
        self.open: dict[str, Record] = {}
        self.deleted: dict[str, Record] = {}

    def get(self, key: str) -> Record | None:
        """Return a record, even one that is marked as deleted."""
        return self._space_with(key).get(key)

    def of_space(self, space: str) -> list[Record]:
        """Return a client's records, even those that are marked as deleted."""
        return list(self._spaces[space].values())

    def records(self) -> list[Record]:
        """Return every client's records, even those that are marked as deleted."""
        return [record for space in self._spaces.values() for record in space.values()]

    async def sync(self) -> None:
        """Catch up with the bucket."""
        # The first reading is of the whole bucket, which may take any time.
        limit = 4 * REQUEST_SECONDS if self._read_up_to else None
        async with asyncio.timeout(limit), self._syncing:
            async for stored in messages_after(self._nats, f"KV_{BUCKET}", self._read_up_to):
                record = Record.FromString(stored.data) if stored.data else None
                if record is not None and record.format > RECORD_FORMAT:
                    raise StookError(
                        "The server's state was written by a later Stook. Upgrade it.",
                        "NEWER_FORMAT",
                    )
                key = stored.subject.removeprefix(_SUBJECTS)
                if key != IDENTITY_KEY:
                    self._apply(key, record, stored.sequence)
                self._read_up_to = stored.sequence

    async def follow(self) -> None:
        """Keep the copy fresh. Notices of changes can be lost, so it also looks every second."""
        changed = asyncio.Event()

        async def notice(_: Msg) -> None:
            changed.set()

        await persistently(lambda: self._nats.subscribe(_CHANGED, cb=notice))
        while True:
            await persistently(self.sync)
            await doze(changed, 1.0)

    async def write(self, record: Record) -> bool:
        """Replace the record that the copy shows under this key.

        Return False, and write nothing, if the copy is out of date.
        """
        key = key_of(record)
        data = record.SerializeToString()
        try:
            revision = await self._bucket.update(key, data, last=self._revisions.get(key, 0))
        except KeyWrongLastSequenceError:
            await self.sync()
            return False
        self._apply(key, Record.FromString(data), revision)
        return True

    async def forget(self, record: Record) -> None:
        """Remove a deleted record, unless a new analysis has taken its key."""
        key = key_of(record)
        if key in self.deleted and self.deleted[key].run == record.run:
            await self._bucket.delete(key, last=self._revisions[key])
            await self.sync()

    @contextmanager
    def watching(self, key: str | None, alarm: asyncio.Event) -> Iterator[None]:
        """Have `alarm` set whenever the record changes, or with None, whenever any does."""
        self._alarms[key].add(alarm)
        try:
            yield
        finally:
            self._alarms[key].remove(alarm)
            if not self._alarms[key]:
                del self._alarms[key]

    def wake(self, key: str) -> None:
        """Set the alarms that watch this one record, for news that is not stored in it."""
        for alarm in self._alarms.get(key, ()):
            alarm.set()

    def _space_with(self, key: str) -> dict[str, Record]:
        space, _, _ = key.partition(".")
        return self._spaces[space]

    def _apply(self, key: str, record: Record | None, revision: int) -> None:
        """Take a write into the copy, unless a later one is there. None is a removal."""
        if revision <= self._revisions.get(key, 0):
            return
        self._revisions[key] = revision
        is_open = record is not None and not has_ended(record.analysis)
        is_deleted = record is not None and record.deleted
        _set_or_remove(self._space_with(key), key, record)
        _set_or_remove(self.open, key, record if is_open else None)
        _set_or_remove(self.deleted, key, record if is_deleted else None)
        for alarm in [*self._alarms.get(key, ()), *self._alarms.get(None, ())]:
            alarm.set()


def _set_or_remove(records: dict[str, Record], key: str, record: Record | None) -> None:
    if record is None:
        records.pop(key, None)
    else:
        records[key] = record
