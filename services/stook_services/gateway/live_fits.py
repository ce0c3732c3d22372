"""The long fits of open analyses, as the workers announce them.

They change every second and are worth nothing later, so a gateway keeps them in memory only.
"""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from nats.aio.client import Client
from nats.aio.msg import Msg

from stook_services.broker.connection import persistently
from stook_services.broker.ledger import copy_of
from stook_services.broker.queues import FITS
from stook_services.contracts.analyses_pb2 import FitProgress
from stook_services.contracts.queue_pb2 import BatchFits, Record
from stook_services.contracts.states import has_ended

QUIET_SECONDS = 5.0
"""A worker announces every second. One that is silent for this long has been lost."""
MOST_SHOWN = 20


@dataclass(frozen=True)
class _Heard:
    run: str
    fits: Sequence[FitProgress]
    expiry: asyncio.TimerHandle


class LiveFits:
    """The last announcement for each batch. `on_change` gets the key of the analysis's record."""

    def __init__(self, on_change: Callable[[str], None]) -> None:
        self._on_change = on_change
        self._by_batch: dict[str, _Heard] = {}

    async def listen(self, nats: Client) -> None:
        """Hear the workers for as long as the connection lasts."""

        async def on_message(message: Msg) -> None:
            self.hear(BatchFits.FromString(message.data))

        await persistently(lambda: nats.subscribe(FITS, cb=on_message))

    def hear(self, news: BatchFits) -> None:
        """Take in an announcement, which holds until the next or until `QUIET_SECONDS` are up."""
        earlier = self._by_batch.get(news.batch_id)
        if earlier is not None:
            earlier.expiry.cancel()
        if news.fits:
            silence = BatchFits(record_key=news.record_key, run=news.run, batch_id=news.batch_id)
            expiry = asyncio.get_running_loop().call_later(QUIET_SECONDS, self.hear, silence)
            self._by_batch[news.batch_id] = _Heard(news.run, list(news.fits), expiry)
        else:
            self._by_batch.pop(news.batch_id, None)
        if list(news.fits) != (earlier.fits if earlier else []):
            self._on_change(news.record_key)

    def added_to(self, record: Record) -> Record:
        """Return a record with its analysis's fits, to be shown and never to be written."""
        if has_ended(record.analysis):
            return record
        own = [heard for heard in self._by_batch.values() if heard.run == record.run]
        if not own:
            return record
        fits = [fit for heard in own for fit in heard.fits]
        shown = copy_of(record)
        shown.analysis.fits.extend(fits[:MOST_SHOWN])
        return shown
