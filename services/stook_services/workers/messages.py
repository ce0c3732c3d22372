"""What an actor and its runner tell each other. Protos travel as their bytes."""

from collections.abc import Sequence
from dataclasses import dataclass

from stook._fit_progress import FitProgress


@dataclass(frozen=True)
class Order:
    """To the runner: do this batch of this analysis."""

    batch: bytes
    record: bytes


@dataclass(frozen=True)
class Need:
    """From the runner: it waits for any answer, which says that so much memory is reserved."""

    memory_bytes: int


@dataclass(frozen=True)
class Fitting:
    """From the runner: these are its long fits now."""

    fits: Sequence[FitProgress]


@dataclass(frozen=True)
class Finished:
    """From the runner: one task is done, and this is the report so far."""

    seconds: float
    report: bytes


@dataclass(frozen=True)
class Ended:
    """From the runner: the batch is over."""

    report: bytes
