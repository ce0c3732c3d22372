"""Telling the gateways of a batch's long fits."""

from collections.abc import Sequence
from contextlib import suppress

from nats.aio.client import Client

from stook._fit_progress import FitProgress
from stook_services.broker.connection import BROKER_ERRORS
from stook_services.broker.ledger import record_key
from stook_services.broker.queues import FITS
from stook_services.contracts.fits import fit_message
from stook_services.contracts.queue_pb2 import Batch, BatchFits


class FitAnnouncer:
    """Says nothing for a batch of short fits. An announcement that is lost is not repeated."""

    def __init__(self, nats: Client, batch: Batch) -> None:
        self._nats = nats
        self._batch = batch
        self._had_fits = False

    async def announce(self, fits: Sequence[FitProgress]) -> None:
        """Publish the fits, or that the last ones are over."""
        if not (fits or self._had_fits):
            return
        self._had_fits = bool(fits)
        batch = self._batch
        message = BatchFits(
            record_key=record_key(batch.space, batch.analysis_id),
            run=batch.run,
            batch_id=batch.id,
            fits=map(fit_message, fits),
        )
        with suppress(*BROKER_ERRORS):
            await self._nats.publish(FITS, message.SerializeToString())
