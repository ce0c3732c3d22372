"""The plan's `[[rules]]`."""

from typing import Literal

from pydantic import Field, model_validator

from stook._options import Options

VERDICT = "all"
"""The name under which the rules are summed up."""


class Rule(Options):
    """What a variety must reach in one trait."""

    name: str = Field(min_length=1, max_length=100)
    trait: str
    of: Literal["percent_of_controls", "difference", "mean"] = "percent_of_controls"
    at_least: float | None = None
    at_most: float | None = None
    zone: str | None = None
    treatment: str | None = None
    min_years: int | None = Field(None, ge=1, le=1000)
    min_trials: int | None = Field(None, ge=1, le=100_000)

    @model_validator(mode="after")
    def _one_limit(self) -> "Rule":
        if (self.at_least is None) == (self.at_most is None):
            raise ValueError(f"the rule '{self.name}' needs either at_least or at_most.")
        if self.name == VERDICT:
            raise ValueError(f"'{VERDICT}' stands for all the rules together. Choose another name.")
        return self

    @property
    def limit(self) -> float:
        limit = self.at_most if self.at_least is None else self.at_least
        assert limit is not None
        return limit

    @property
    def side(self) -> int:
        """1 if a value must lie above the limit, and −1 if below."""
        return -1 if self.at_least is None else 1
