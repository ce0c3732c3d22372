"""A plain line about a long fit now and then, for a standard error that is no terminal."""

import os
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from stook._fit_progress import FitProgress
from stook._labels import printable

LINE_SECONDS = 30.0
"""The least time between two lines, however many fits there are."""


def write_aside(line: str) -> None:
    """Write to standard error in another thread, so that a full or closed pipe stops no work."""

    def write() -> None:
        # Text that stayed in Python's buffer would make the command fail as it exits.
        with suppress(OSError):
            os.write(sys.stderr.fileno(), f"{line}\n".encode(sys.stderr.encoding, "replace"))

    threading.Thread(target=write, daemon=True).start()


class FitLines:
    """Names the first of the fits, and counts the others."""

    def __init__(
        self,
        write: Callable[[str], None] = write_aside,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._write = write
        self._clock = clock
        self._written_at = -float("inf")

    def show(self, fits: Sequence[FitProgress]) -> None:
        """Write a line, if one is due."""
        now = self._clock()
        if not fits or now - self._written_at < LINE_SECONDS:
            return
        self._written_at = now
        line = f"stook: fitting {printable(str(fits[0]))}"
        if len(fits) > 1:
            line += f" (and {len(fits) - 1} more)"
        self._write(line)
