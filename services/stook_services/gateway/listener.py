"""The gateway's port: TLS, the check of tokens, health and reflection."""

import ssl
from collections.abc import Callable
from pathlib import Path

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from stook._errors import InputError, StookError
from stook_services.addresses import is_loopback
from stook_services.audit import Audit
from stook_services.backends import Backends
from stook_services.contracts.analyses_pb2_grpc import add_AnalysesServicer_to_server
from stook_services.contracts.operations_pb2_grpc import add_OperationsServicer_to_server
from stook_services.gateway.door import Door, TokenCheck
from stook_services.gateway.office import Office
from stook_services.gateway.operations import Operations
from stook_services.gateway.reflection import add_reflection
from stook_services.gateway.service import Analyses
from stook_services.gateway.tokens import Tokens
from stook_services.settings import Settings
from stook_services.waiting import pause

SERVICES = ("stook.v1.Analyses", "stook.v1.Operations")
GRACE_SECONDS = 2.0
_OPTIONS = [
    # Otherwise a second server would share the port without a word.
    ("grpc.so_reuseport", 0),
    # Far above Stook's own limits, since gRPC refuses a larger message without an ErrorInfo.
    ("grpc.max_receive_message_length", 64 << 20),
    ("grpc.http2.min_ping_interval_without_data_ms", 5_000),
    ("grpc.keepalive_time_ms", 60_000),
]


class Listener:
    """Checks its settings and takes its port when made, so that a mistake starts nothing else."""

    def __init__(self, settings: Settings, audit: Audit) -> None:
        self._settings = settings
        require_protection(settings.listen, settings)
        self._tokens = Tokens(Path(settings.tokens) if settings.tokens else None)
        self._door = Door(self._tokens, audit)
        self._server = grpc.aio.server(interceptors=[TokenCheck(self._door)], options=_OPTIONS)
        try:
            if settings.tls_cert or settings.tls_key:
                port = self._server.add_secure_port(settings.listen, _credentials(settings))
            else:
                port = self._server.add_insecure_port(settings.listen)
        except RuntimeError:
            message = (
                f"Stook cannot listen on {settings.listen}: "
                "the port is in use, or the address is not its own."
            )
            raise StookError(message, "CANNOT_LISTEN", address=settings.listen) from None
        self.address = f"{settings.listen.rpartition(':')[0]}:{port}"
        self._health = health.aio.HealthServicer()

    async def start(self, backends: Backends) -> Office:
        """Begin to answer, and return what another port has to share with this one."""
        parts = (backends, self._door, self._tokens, self._settings)
        office = await Office.open(*parts)
        add_AnalysesServicer_to_server(Analyses(office), self._server)
        add_OperationsServicer_to_server(Operations(*parts), self._server)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        add_reflection(self._server, [*SERVICES, health.SERVICE_NAME])
        await self._show_health(True)
        await self._server.start()
        return office

    async def serve(self, is_serving: Callable[[], bool]) -> None:
        """Keep the health service up to date until cancelled, then give calls a moment to end."""
        try:
            shown = True
            while True:
                await pause(0.5)
                if is_serving() != shown:
                    shown = not shown
                    await self._show_health(shown)
        finally:
            await self._health.enter_graceful_shutdown()
            await self._server.stop(GRACE_SECONDS)

    async def _show_health(self, serving: bool) -> None:
        statuses = health_pb2.HealthCheckResponse
        for name in ("", *SERVICES):
            await self._health.set(name, statuses.SERVING if serving else statuses.NOT_SERVING)


def require_protection(address: str, settings: Settings) -> None:
    """Refuse to listen beyond loopback without TLS and tokens."""
    is_protected = settings.tls_cert and settings.tokens
    if not (is_loopback(address) or settings.insecure or is_protected):
        raise InputError(
            f"Listening on {address} needs both TLS (--tls-cert and --tls-key) "
            "and --tokens. Give --insecure only where something else protects the port.",
            "INSECURE",
        )


def _credentials(settings: Settings) -> grpc.ServerCredentials:
    if not (settings.tls_cert and settings.tls_key):
        raise InputError("TLS needs both --tls-cert and --tls-key.", "BAD_TLS")
    try:
        # gRPC would only say that it cannot listen.
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(
            settings.tls_cert, settings.tls_key, password=""
        )
        key = Path(settings.tls_key).read_bytes()
        certificate = Path(settings.tls_cert).read_bytes()
    except OSError as error:
        message = (
            f"{settings.tls_cert} and {settings.tls_key} "
            f"are not a PEM certificate and its key: {error}."
        )
        raise InputError(message, "BAD_TLS") from None
    return grpc.ssl_server_credentials([(key, certificate)])
