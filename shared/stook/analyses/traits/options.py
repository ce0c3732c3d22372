"""The plan's `[trait.NAME]` tables."""

from itertools import pairwise
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from stook._errors import InputError
from stook._options import Options
from stook.analyses.series.options import SeriesOptions
from stook.analyses.traits.formula import parse_formula
from stook.analyses.trial.options import Stage1Options

Better = Literal["high", "low", "neither"]
ClassesOf = Literal["mean", "percent_of_controls"]

MOST_LIMITS = 8
"""They part the notes from 1 to 9."""


def _checked_formula(text: str) -> str:
    try:
        parse_formula(text)
    except InputError as error:
        raise ValueError(error.message) from None
    return text


def _checked_range(ends: tuple[float, ...]) -> tuple[float, ...]:
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ValueError("give the lowest and then the highest possible value, as in [0, 100].")
    return ends


def _checked_classes(limits: tuple[float, ...]) -> tuple[float, ...]:
    steps = [later - earlier for earlier, later in pairwise(limits)]
    is_monotone = all(step > 0 for step in steps) or all(step < 0 for step in steps)
    if not 1 <= len(limits) <= MOST_LIMITS or not is_monotone:
        raise ValueError(f"give from 1 to {MOST_LIMITS} limits, all rising or all falling.")
    return limits


class TraitOptions(Options):
    """One trait. The keys that its `stage1` and `stage2` set are laid over the plan's."""

    formula: Annotated[str, AfterValidator(_checked_formula)] | None = None
    unit: str | None = Field(None, max_length=40)
    decimals: int | None = Field(None, ge=0, le=10)
    better: Better = "high"
    range: Annotated[tuple[float, ...], AfterValidator(_checked_range)] | None = None
    classes: Annotated[tuple[float, ...], AfterValidator(_checked_classes)] | None = None
    classes_of: ClassesOf = "mean"
    stage1: Stage1Options | None = None
    stage2: SeriesOptions | None = None
