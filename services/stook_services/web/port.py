"""The page's port, served in the gateway's own event loop."""

import asyncio
import socket
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from stook._errors import StookError
from stook_services.addresses import split_address
from stook_services.gateway.listener import GRACE_SECONDS, require_protection
from stook_services.gateway.office import Office
from stook_services.settings import Settings
from stook_services.web.app import build_app
from stook_services.web.guard import Guard, own_hosts

_EVERY_ADDRESS = ("0.0.0.0", "::")


class _Uvicorn(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Leave the signals to Stook's server, which stops its parts in order."""
        yield


class WebPort:
    """Checks its settings and takes its port when made, so that a mistake starts nothing else."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        require_protection(settings.web, settings)
        host, port = split_address(settings.web)
        self._hosts = own_hosts(host, settings.web_hosts)
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            self._socket = socket.create_server((host, port), family=family)
        except OSError:
            message = (
                f"Stook cannot serve its page on {settings.web}: the port is in use, "
                "or the address is not its own. Choose another with --web."
            )
            raise StookError(message, "CANNOT_LISTEN", address=settings.web) from None
        shown_host = "localhost" if host in _EVERY_ADDRESS else settings.web.rpartition(":")[0]
        scheme = "https" if settings.tls_cert else "http"
        self.url = f"{scheme}://{shown_host}:{self._socket.getsockname()[1]}/"

    async def serve(self, office: Office) -> None:
        """Answer until cancelled, then give requests a moment to end."""
        config = uvicorn.Config(
            Guard(build_app(office), self._hosts),
            ssl_certfile=self._settings.tls_cert or None,
            ssl_keyfile=self._settings.tls_key or None,
            ws="none",
            lifespan="off",
            log_config=None,
            access_log=False,
            server_header=False,
            # The audit log has the address that connected, whatever a header claims.
            proxy_headers=False,
            timeout_graceful_shutdown=round(GRACE_SECONDS),
        )
        server = _Uvicorn(config)
        serving = asyncio.create_task(server.serve([self._socket]))
        try:
            await asyncio.shield(serving)
        finally:
            server.should_exit = True
            await serving
