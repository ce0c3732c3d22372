"""Tokens, retention, accounts and backups, without servers."""

import asyncio
import hashlib
import io
import math
import time
import zipfile
from datetime import UTC, date, datetime

import pytest

import stook
from stook.pipeline.blobs import Blobs
from stook_services.accounts import read_account, worker_seconds
from stook_services.audit import Audit
from stook_services.broker.ledger import RECORD_FORMAT, key_of
from stook_services.contracts import analyses_pb2 as api
from stook_services.contracts.backups import BACKUP_FORMAT, INDEX
from stook_services.contracts.operations_pb2 import BackupPiece
from stook_services.contracts.queue_pb2 import BackupIndex, Record
from stook_services.coordinator.leftovers import find_leftovers
from stook_services.coordinator.meter import Meter
from stook_services.coordinator.retention import DAY_SECONDS, has_expired
from stook_services.gateway.backup import back_up
from stook_services.gateway.restore import restore
from stook_services.gateway.tokens import Rights, Tokens, add_token
from stook_services.storage import Space, new_file_id
from tests.services.cases import reason
from tests.services.processes import free_port


class Records:
    """A ledger without NATS."""

    def __init__(self, *records):
        self.held = {key_of(record): record for record in records}
        self.get = self.held.get

    def records(self):
        return list(self.held.values())

    async def sync(self):
        pass

    async def write(self, record):
        self.held[key_of(record)] = record


@pytest.fixture
def space(tmp_path):
    return Space(Blobs(str(tmp_path / "store")), "a")


def record_of(run, content=b"plots"):
    plots = [{"file_id": new_file_id(hashlib.sha256(content).hexdigest())}]
    return Record(space="a", run=run, analysis={"id": run}, request={"plots": plots})


def test_a_check_lasts_a_day_keeps_no_upload_and_is_in_no_backup(space):
    analysis = record_of("aa")
    check = record_of("bb")
    check.request.CopyFrom(analysis.request)
    check.is_check = True
    check.analysis.state = api.STATE_SUCCEEDED
    check.archive.blob = space.save(space.findings_archive(check), io.BytesIO(b"{}"))
    upload = space.upload(analysis.request.plots[0].file_id)
    space.blobs.save(upload, io.BytesIO(b"plots"))
    assert not has_expired(check, math.inf, DAY_SECONDS - 1)
    assert has_expired(check, math.inf, DAY_SECONDS + 1)

    def freed(kept, deleted):
        return find_leftovers(space, kept, deleted, time.time()).freed

    assert freed([check], [analysis]) == {upload}
    assert freed([], [check]) == {check.archive.blob}

    async def saved():
        return [reply async for reply in back_up(Records(analysis, check), space.blobs)]

    assert asyncio.run(saved())[-1].summary.analyses == 1


def test_a_token_works_through_its_last_day(tmp_path):
    path = tmp_path / "tokens"
    today = datetime.now(UTC).date()
    token = add_token(path, "guest", Rights.READ_ONLY, today)
    caller = Tokens(path).caller(f"Bearer {token}")
    assert (caller.client, caller.rights, caller.expires) == ("guest", Rights.READ_ONLY, today)
    caller.require(Rights.READ_ONLY)
    assert reason(lambda: add_token(path, "guest", expires=date(2001, 1, 1))) == "BAD_USAGE"


@pytest.mark.parametrize("words", ["readonly", "expires=soon", "expires=2030-02-30", "operator x"])
def test_a_misspelt_limit_on_a_token_is_not_ignored(tmp_path, words):
    (tmp_path / "tokens").write_text(f"guest {'0' * 64} {words}\n")
    assert reason(lambda: Tokens(tmp_path / "tokens")) == "BAD_TOKENS"


def test_an_audit_log_that_cannot_be_written_is_refused_at_the_start(tmp_path):
    assert reason(lambda: Audit(str(tmp_path / "absent" / "audit"))) == "BAD_USAGE"


def test_days_are_counted_from_the_end_and_an_open_analysis_never_expires():
    ended = Record(analysis={"state": api.STATE_FAILED, "end_time": {"seconds": DAY_SECONDS}})
    assert not has_expired(ended, 2, 3 * DAY_SECONDS - 1)
    assert has_expired(ended, 2, 3 * DAY_SECONDS + 1)
    assert not has_expired(Record(analysis={"state": api.STATE_RUNNING}), 2, 999 * DAY_SECONDS)


def test_a_deleted_analysis_is_counted_once_even_if_its_sweep_is_repeated(space):
    first = Record(run="1", analysis={"worker_seconds": 5})
    second = Record(run="2", analysis={"worker_seconds": 7})
    meter = Meter(Records(), space.blobs)
    for deleted in ([first], [first, second], [second]):
        asyncio.run(meter.settle(space, deleted))
    assert worker_seconds(read_account(space), [second]) == 12
    assert worker_seconds(read_account(space), []) == 12


def test_an_analysis_that_is_freed_during_a_backup_is_left_out(space):
    records = [record_of("1", b""), record_of("2", b"")]
    records.sort(key=space.originals)
    for record in records:
        space.blobs.create(*space.originals(record), b"")
    ledger = Records(*records)

    async def backup():
        responses = back_up(ledger, space.blobs)
        await anext(responses)
        space.blobs.delete(space.originals(ledger.held.pop(key_of(records[1]))))
        return [response async for response in responses]

    index, last = asyncio.run(backup())
    assert list(BackupIndex.FromString(index.piece.data).records) == records[:1]
    assert (last.summary.analyses, last.summary.incomplete_analyses) == (1, [])


def test_a_backup_keeps_the_time_of_an_analysis_that_is_deleted_but_not_yet_swept(space):
    deleted = Record(space="a", deleted=True, analysis={"worker_seconds": 5, "client": "anna"})

    async def backup():
        return [response async for response in back_up(Records(deleted), space.blobs)]

    index = BackupIndex.FromString(asyncio.run(backup())[0].piece.data)
    assert not index.records
    assert [(one.client, one.past_worker_seconds) for one in index.accounts] == [("anna", 5)]


@pytest.mark.parametrize(
    ("changes", "content", "expected"),
    [
        ({}, b"other plots", "BAD_BACKUP"),
        ({"format": RECORD_FORMAT + 1}, b"plots", "NEWER_FORMAT"),
        ({"space": "../a"}, b"plots", "BAD_BACKUP"),
        ({"archive": {"blob": "clients/b/archives/0-0"}}, b"plots", "BAD_BACKUP"),
    ],
)
def test_a_backup_that_is_not_as_it_was_made_restores_nothing(space, changes, content, expected):
    record = record_of("1")
    record.MergeFrom(Record(**changes))
    index = BackupIndex(format=BACKUP_FORMAT, records=[record])

    async def pieces():
        yield BackupPiece(name=INDEX, data=index.SerializeToString())
        yield BackupPiece(name=Space(space.blobs, record.space).originals(record)[0], data=content)

    ledger = Records()
    assert reason(lambda: asyncio.run(restore(ledger, space.blobs, pieces()))) == expected
    assert not ledger.records()
    assert not space.blobs.written("")


def test_a_damaged_file_is_refused_before_a_server_is_asked(tmp_path):
    path = tmp_path / "backup.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(INDEX, b"an index")
    whole = path.read_bytes()
    with stook.connect(f"127.0.0.1:{free_port()}", patience=0) as client:
        assert reason(lambda: client.restore(path)) == "SERVER_UNREACHABLE"
        for damaged in (b"", whole[:-30], whole.replace(b"an index", b"no index")):
            path.write_bytes(damaged)
            assert reason(lambda: client.restore(path)) == "BAD_BACKUP"
        assert reason(lambda: client.restore(tmp_path / "absent")) == "NO_SUCH_FILE"
