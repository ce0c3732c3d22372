"""Bearer tokens. The file has a line `CLIENT SHA256` for each; the tokens themselves are kept nowhere."""

import hashlib
import os
import re
import secrets
from pathlib import Path

from stook._errors import InputError, StookError
from stook_services.logs import log

ANYONE = "local"
"""The one client of a server without tokens."""
_CLIENT = r"[A-Za-z0-9][A-Za-z0-9._@-]{0,63}"


def _digest(token: str) -> str:
    # A token is 256 random bits, so a slow or salted hash would add nothing.
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def add_token(path: Path, client: str) -> str:
    """Make a token for a client, append its hash to the file, and return it."""
    if not re.fullmatch(_CLIENT, client):
        message = f"'{client}' cannot name a client. Use up to 64 letters, digits and the signs . _ @ -"
        raise InputError(message, "BAD_USAGE")
    if path.exists():
        _read(path)
    token = f"stook_{secrets.token_urlsafe(32)}"
    try:
        with open(path, "a+b", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.seek(0)
            unended = file.read()[-1:] not in (b"", b"\n")
            file.write(b"\n" * unended + f"{client} {_digest(token)}\n".encode())
    except OSError as error:
        raise InputError(f"The tokens file {path} cannot be written: {error.strerror}.", "BAD_TOKENS") from None
    return token


def _read(path: Path) -> dict[str, str]:
    try:
        lines = path.read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError as error:
        raise InputError(f"The tokens file {path} cannot be read: {error.strerror}.", "BAD_TOKENS") from None
    clients = {}
    for number, line in enumerate(lines, 1):
        if text := line.partition("#")[0].strip():
            entry = re.fullmatch(rf"({_CLIENT})\s+([0-9a-f]{{64}})", text)
            if entry is None:
                message = f"{path}, line {number}: expected a client's name and a SHA-256, as `stook token` writes."
                raise InputError(message, "BAD_TOKENS", line=number)
            clients[entry[2]] = entry[1]
    return clients


class Tokens:
    """Follows changes to the file. While the file is unreadable, nobody is let in."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._version = self._stamp()
        self._clients = {} if path is None else _read(path)

    def client(self, authorization: str) -> str:
        """Return the client that the value of an `authorization` header names."""
        if self._path is None:
            return ANYONE
        if (version := self._stamp()) != self._version:
            self._version, self._clients = version, {}
            try:
                self._clients = _read(self._path)
            except InputError as error:
                log.error("tokens_unreadable", error=error.message)
        scheme, _, token = authorization.partition(" ")
        client = self._clients.get(_digest(token)) if scheme.lower() == "bearer" else None
        if client is None:
            cause = "does not know this token" if authorization else "needs a token"
            raise StookError(f"The server {cause}.", "BAD_TOKEN")
        return client

    def _stamp(self) -> tuple[int, ...]:
        try:
            facts = os.stat(self._path or "")
        except OSError:
            return ()
        return facts.st_ino, facts.st_mtime_ns, facts.st_size
