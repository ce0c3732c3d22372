"""The order in which labels are listed, and how they are shown."""

import re
from functools import lru_cache

_DIGITS = re.compile(r"([0-9]{1,30})")


@lru_cache(maxsize=1 << 16)
def natural(label: str) -> tuple[tuple[str | int, ...], str]:
    """Return a sort key that puts G2 before G10, and never ties two different labels."""
    parts = _DIGITS.split(label)
    return tuple(int(part) if index % 2 else part for index, part in enumerate(parts)), label


def printable(text: str, keep: str = "") -> str:
    """Return users' text with the characters that could steer a terminal spelled out."""
    return "".join(c if c.isprintable() or c in keep else repr(c)[1:-1] for c in text)
