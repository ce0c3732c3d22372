"""How far a long fit has come.

The optimiser only notes its latest iteration. Another thread reads that and tells a listener, so a
listener that is slow or fails cannot touch the fit. Without a listener nothing is noted.
"""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

LONG_SECONDS = 2.0
"""A fit is shown once it has run for this long. An ordinary trial's takes milliseconds."""
LOOK_SECONDS = 0.5


@dataclass(frozen=True)
class FitProgress:
    """A REML fit that is under way, with the stage and the subject of its task."""

    stage: str
    subject: str
    iteration: int
    """The steps taken so far."""
    minus2ll: float

    def __str__(self) -> str:
        name = f"{self.stage}, {self.subject}" if self.subject else self.stage
        return f"{name}: iteration {self.iteration}, −2LL {self.minus2ll:.3f}"


OnFits = Callable[[Sequence[FitProgress]], None]
"""Takes all the long fits that are under way, in place of those that it was given before."""


@dataclass
class _Fit:
    started: float
    latest: FitProgress | None = None


class Gauge:
    """The fit in hand of one thread, which any other may read."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.clock = clock
        self.stage = ""
        self.subject = ""
        self.fit: _Fit | None = None

    def long_fits(self) -> list[FitProgress]:
        """Return the fit in hand if it is a long one, and otherwise none."""
        fit = self.fit
        if fit is None or fit.latest is None:
            return []
        return [fit.latest] if self.clock() - fit.started >= LONG_SECONDS else []


_GAUGE: ContextVar[Gauge | None] = ContextVar("gauge", default=None)


def note_task(stage: str, subject: str) -> None:
    """Name the fits that follow."""
    if gauge := _GAUGE.get():
        gauge.stage = stage
        gauge.subject = subject


@contextmanager
def fit_in_hand() -> Iterator[None]:
    """Count the block, or each call of the decorated function, as one fit."""
    gauge = _GAUGE.get()
    if gauge is None:
        yield
        return
    gauge.fit = _Fit(gauge.clock())
    try:
        yield
    finally:
        gauge.fit = None


def note_iteration(iteration: int, minus2ll: float) -> None:
    """Note where the fit in hand stands."""
    gauge = _GAUGE.get()
    if gauge is not None and gauge.fit is not None:
        gauge.fit.latest = FitProgress(gauge.stage, gauge.subject, iteration, minus2ll)


@contextmanager
def reporting_fits(on_fits: OnFits, gauge: Gauge | None = None) -> Iterator[None]:
    """Tell `on_fits` of this thread's long fit at every look, and once more when it is over.

    The calls come from another thread, and the last of them before the block is left.
    """
    gauge = gauge or Gauge()
    is_over = threading.Event()

    def report() -> None:
        told: list[FitProgress] = []
        while not is_over.wait(LOOK_SECONDS):
            fits = gauge.long_fits()
            if fits or told:
                on_fits(fits)
            told = fits
        if told:
            on_fits([])

    reporter = threading.Thread(target=report, daemon=True)
    reporter.start()
    token = _GAUGE.set(gauge)
    try:
        yield
    finally:
        _GAUGE.reset(token)
        is_over.set()
        reporter.join()
