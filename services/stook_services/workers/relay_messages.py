"""What an `ActorPool` and its actors tell each other, by way of the relay.

Each request to an actor gets exactly one answer. Objects travel encoded, under their keys.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stook._fit_progress import FitProgress
    from stook.pipeline.task import Task


@dataclass(frozen=True)
class Connected:
    """The relay's first message, if it has reached a Ray."""

    cpus: int


@dataclass(frozen=True)
class Refused:
    """The relay's first message, if it has not."""

    cause: str


@dataclass(frozen=True)
class Start:
    """Request: make a new actor for this worker, in place of any earlier one."""


@dataclass(frozen=True)
class Compute:
    """Request: compute a batch. `objects` are some of its inputs, sent ahead."""

    tasks: "list[Task]"
    store_url: str | None
    """None unless the actor can open the store itself."""
    objects: dict[str, bytes]
    cores: int = 1
    """How many its fits may use."""


@dataclass(frozen=True)
class Inputs:
    """Request: go on, with the input that was asked for and some that follow it."""

    objects: dict[str, bytes]


@dataclass(frozen=True)
class Listen:
    """Request: give the next answer about the batch, whose work has not paused."""


@dataclass(frozen=True)
class Ready:
    """Answer: the actor has started."""


@dataclass(frozen=True)
class NeedsInput:
    """Answer: the task at this index of the batch waits for an input."""

    task_index: int
    key: str


@dataclass(frozen=True)
class Fitting:
    """Answer: the batch goes on, and these are its long fits now."""

    fits: "Sequence[FitProgress]"


@dataclass(frozen=True)
class Done:
    """Answer: the batch is computed. `results` are those that the actor could not store itself."""

    results: dict[str, bytes]


@dataclass(frozen=True)
class Failed:
    """Answer: a task raised this error."""

    error: Exception


@dataclass(frozen=True)
class Lost:
    """The relay's answer for an actor that has died, or did not start."""

    cause: str


Request = Start | Compute | Inputs | Listen
Answer = Ready | NeedsInput | Fitting | Done | Failed | Lost
