"""What a gateway's ports share, so that gRPC and the web page keep the same rules."""

from dataclasses import dataclass
from typing import Self

from stook.pipeline.blobs import Blobs
from stook_services.backends import Backends
from stook_services.gateway.desk import Desk
from stook_services.gateway.door import Door
from stook_services.gateway.live_fits import LiveFits
from stook_services.gateway.quota import Quota
from stook_services.gateway.tokens import Tokens
from stook_services.settings import Settings


@dataclass(frozen=True)
class Office:
    """A process has one."""

    door: Door
    tokens: Tokens
    desk: Desk
    quota: Quota
    blobs: Blobs
    max_upload_mb: int

    @classmethod
    async def open(cls, backends: Backends, door: Door, tokens: Tokens, settings: Settings) -> Self:
        """Return the office behind a door."""
        quota = Quota(settings.quota_gb)
        fits = LiveFits(backends.ledger.wake)
        await fits.listen(backends.nats)
        desk = Desk(backends.ledger, backends.blobs, settings.max_open_analyses, quota, fits)
        return cls(door, tokens, desk, quota, backends.blobs, settings.max_upload_mb)
