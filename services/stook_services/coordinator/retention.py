"""Deleting analyses and checks a set time after their end. The sweep then frees their storage."""

import time
from contextlib import suppress

from stook_services.audit import Audit, Entry
from stook_services.broker.connection import BROKER_ERRORS
from stook_services.broker.ledger import Ledger, copy_of, key_of
from stook_services.contracts.queue_pb2 import Record
from stook_services.contracts.states import has_ended
from stook_services.waiting import pause

DAY_SECONDS = 24 * 3600
LOOK_SECONDS = 60.0
CHECK_DAYS = 1.0


def has_expired(record: Record, days: float, now: float) -> bool:
    """Return whether an analysis is due to be deleted. An open one never is."""
    if record.deleted or not has_ended(record.analysis):
        return False
    if record.is_check:
        days = min(days, CHECK_DAYS)
    return now - record.analysis.end_time.ToMilliseconds() / 1000 > days * DAY_SECONDS


async def keep_expiring(ledger: Ledger, days: float, audit: Audit) -> None:
    """Delete expired analyses until cancelled."""
    while True:
        with suppress(*BROKER_ERRORS):
            for record in ledger.records():
                # An earlier write of this round may have brought the ledger a newer record.
                if has_expired(record, days, time.time()) and ledger.get(key_of(record)) is record:
                    await _expire(ledger, record, audit)
        await pause(min(LOOK_SECONDS, days * DAY_SECONDS / 4))


async def _expire(ledger: Ledger, record: Record, audit: Audit) -> None:
    expired = copy_of(record)
    expired.deleted = True
    if await ledger.write(expired):
        owner = record.analysis.client or record.space
        audit.add(Entry("Expire", analysis=record.analysis.id, owner=owner))
