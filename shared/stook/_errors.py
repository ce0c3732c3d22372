"""Stook's own errors: a message for people, a stable reason and the facts as fields."""

import difflib
import re
from collections.abc import Iterable


class StookError(Exception):
    """Something that Stook could not do. The command exits with status 1."""

    def __init__(self, message: str, reason: str = "FAILED", **facts: object) -> None:
        super().__init__(message)
        self.message = message
        self.reason = reason
        self.facts = {name: str(value) for name, value in facts.items()}


class InputError(StookError):
    """A bad file, plan or argument, or one past a stated limit. The command exits with status 2."""


class FitError(StookError):
    """A well-formed model that these data cannot support."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the known name nearest to `name`, or "" if none is near."""
    plain: dict[str, str] = {}
    for candidate in known:
        plain.setdefault(_plain(candidate), candidate)
    nearest = difflib.get_close_matches(_plain(name[:200]), plain, n=1, cutoff=0.5)
    return f" Did you mean '{plain[nearest[0]]}'?" if nearest else ""


def _plain(name: str) -> str:
    """Drop what people most often type differently: case, separators and leading zeros."""
    return re.sub(r"[\s_.-]|(?<![0-9])0+(?=[0-9])", "", name.casefold())
