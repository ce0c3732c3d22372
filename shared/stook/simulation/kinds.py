"""The kinds of trait in a simulated season, each with its part of the plan.

A kind turns a value of the network, which lies about 10 and is better if higher, into its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count, islice

import numpy as np

from stook._arrays import Floats


@dataclass(frozen=True)
class Kind:
    name: str
    from_network: Callable[[Floats], Floats]
    decimals: int
    keys: str
    """The lines of its table in the plan."""
    when_absent: float | None = None
    """The value of a disease, or of lodging, in a trial that has none of it."""


def _lodging(value: Floats) -> Floats:
    return 100 * np.sin(np.clip(0.5 - 0.15 * (value - 10), 0, np.pi / 2)) ** 2


GRAIN = Kind(
    "grain",
    lambda value: value,
    decimals=3,
    keys="""\
formula = "`plot weight` / area * 10 * (100 - moisture) / 86"  # kg a plot, to t/ha at 14% water
unit = "t/ha"
decimals = 2
classes = [91, 94, 97, 100, 103, 106, 109, 112]  # the limits between the notes from 1 to 9
classes_of = "percent_of_controls"
""",
)

_OTHERS = (
    Kind(
        "lodging",
        _lodging,
        decimals=0,
        keys="""\
unit = "%"
decimals = 0
better = "low"
range = [0, 100]  # a value outside it stops the run
classes = [5, 10, 20, 30, 40, 55, 70, 85]
stage1 = { transform = "angular", min_mean = 5.0 }  # a trial that stands up says nothing
""",
        when_absent=0.0,
    ),
    Kind(
        "rust",
        lambda value: np.clip(4.5 - 0.9 * (value - 10), 1, 9),
        decimals=0,
        keys="""\
unit = "1-9"
decimals = 1
better = "low"
range = [1, 9]
stage1 = { min_mean = 2.0 }  # leave out the trials without disease
""",
        when_absent=1.0,
    ),
    Kind("protein", lambda value: 12 + 0.5 * (value - 10), 1, 'unit = "%"\ndecimals = 1\n'),
    Kind(
        "height",
        lambda value: 90 - 5 * (value - 10),
        decimals=0,
        keys='unit = "cm"\ndecimals = 0\nbetter = "neither"\n',
    ),
    Kind("test weight", lambda value: 77 + 1.5 * (value - 10), 1, 'unit = "kg/hl"\ndecimals = 1\n'),
)


def kinds_by_trait(traits: int) -> dict[str, Kind]:
    """Return grain, and then the other kinds in turn, with a number from their second use on."""
    others = (
        (kind.name if turn == 1 else f"{kind.name} {turn}", kind)
        for turn in count(1)
        for kind in _OTHERS
    )
    return {GRAIN.name: GRAIN, **dict(islice(others, traits - 1))}
