"""What a benchmark returns, and the section of the page that shows it.

A benchmark is a function that takes a scratch folder and returns `Figures`. Its name is
`MODULE.FUNCTION`, and the first line of its docstring is its title. It belongs to one `Section`,
and `benchmarks.outline` lists the sections.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

Row = Sequence[object]


@dataclass(frozen=True)
class Target:
    """An aim, the figure measured for it, and whether that meets it."""

    aim: str
    measured: str
    met: bool


@dataclass(frozen=True)
class Figures:
    """A benchmark's rows of its section's table, and its targets."""

    rows: Sequence[Row]
    targets: Sequence[Target] = ()
    remark: str = ""
    """Sentences with the figures that have no place in the table."""


Benchmark = Callable[[Path], Figures]


@dataclass(frozen=True)
class Section:
    """A method, and one table to which each of its benchmarks adds rows."""

    title: str
    method: str
    header: Sequence[str]
    benchmarks: Sequence[Benchmark]


def name_of(benchmark: Benchmark) -> str:
    """Return the name by which the command knows a benchmark: `MODULE.FUNCTION`."""
    module = benchmark.__module__.removeprefix("benchmarks.")
    return f"{module}.{benchmark.__name__}"


def at_least(aim: str, figure: float, wanted: float) -> Target:
    """Return the target that a figure is `wanted` or more."""
    return Target(f"{aim}: at least {wanted:g}", f"{figure:.2f}", figure >= wanted)


def at_most(aim: str, figure: float, wanted: float) -> Target:
    """Return the target that a figure is `wanted` or less."""
    return Target(f"{aim}: at most {wanted:g}", f"{figure:.2f}", figure <= wanted)


def between(aim: str, figure: float, least: float, most: float) -> Target:
    """Return the target that a figure is within limits."""
    return Target(f"{aim}: {least:g} to {most:g}", f"{figure:.2f}", least <= figure <= most)
