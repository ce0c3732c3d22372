"""What keeps other sites out: the check of Host and Origin, and every response's headers."""

import re
from collections.abc import Collection, Sequence

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from stook._errors import InputError, StookError
from stook_services.logs import log
from stook_services.web.refusals import refusal

POLICY = "Content-Security-Policy"
_PAGE_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "frame-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'; "
    "require-trusted-types-for 'script'"
)
_HEADERS = {
    POLICY: _PAGE_POLICY,
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_LOOPBACK_NAMES = ("localhost", "127.0.0.1", "::1")
_NAME = r"\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9._-]+)"
_HOST_HEADER = re.compile(rf"(?:{_NAME})(?::[0-9]+)?")


def own_hosts(listening_on: str, further: Sequence[str]) -> set[str]:
    """Return the names by which browsers may ask for the page."""
    hosts = {*_LOOPBACK_NAMES, listening_on.lower()}
    for name in further:
        parts = re.fullmatch(_NAME, name.lower())
        if parts is None:
            message = f"--web-hosts takes names such as stook.example.org, and '{name}' is not one."
            raise InputError(message, "BAD_USAGE")
        hosts.add(parts["ipv6"] or parts["name"])
    return hosts


class Guard:
    """Stands before the whole application.

    Another site's page can make a browser call this port, also on loopback: directly, which shows
    in Origin, or by pointing its own name at this address, which shows in Host.
    """

    def __init__(self, app: ASGIApp, hosts: Collection[str]) -> None:
        self._app = app
        self._hosts = hosts

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        app = self._app
        if error := self._objection(Headers(scope=scope), scope["scheme"]):
            log.warning("web_refused", reason=error.reason, **error.facts)
            app = refusal(error)
        await app(scope, receive, send_with_headers)

    def _objection(self, headers: Headers, scheme: str) -> StookError | None:
        host = headers.get("host", "").lower()
        parts = _HOST_HEADER.fullmatch(host)
        if parts is None or (parts["ipv6"] or parts["name"]) not in self._hosts:
            message = (
                f"This server does not go by the name '{host[:100]}'. "
                "Its operator can add the name with --web-hosts."
            )
            return StookError(message, "FOREIGN_HOST", host=host[:100])
        origin = headers.get("origin")
        # A proxy may have taken the TLS off a request that the browser sent with it.
        if origin is not None and origin.lower() not in (f"{scheme}://{host}", f"https://{host}"):
            message = "Only Stook's own page may call this server from a browser."
            return StookError(message, "FOREIGN_ORIGIN", origin=origin[:100])
        return None
