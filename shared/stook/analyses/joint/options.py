"""The plan's `[joint]` table."""

from pydantic import Field, model_validator

from stook._options import Options

MOST_TRAITS = 20
"""Each random term has a matrix between them."""


class JointOptions(Options):
    """Several traits in one model, and an index of them."""

    traits: tuple[str, ...] | None = Field(None, min_length=2, max_length=MOST_TRAITS)
    weights: dict[str, float] = Field(default_factory=dict)
    """What a unit of each trait is worth."""
    gains: dict[str, float] = Field(default_factory=dict)
    """The changes that selection should make, in each trait's unit. Only their ratios count."""
    factors: int | None = Field(None, ge=1, le=MOST_TRAITS // 2)
    """The k of `fa(trait, k)`, in place of unstructured matrices."""

    @model_validator(mode="after")
    def _one_index(self) -> "JointOptions":
        if self.weights and self.gains:
            raise ValueError("give weights or gains, not both.")
        if self.in_index and not any(self.in_index.values()):
            raise ValueError("an index needs a weight or a gain that is not zero.")
        if self.traits is not None and len(set(self.traits)) < len(self.traits):
            raise ValueError("a trait is named twice.")
        return self

    @property
    def in_index(self) -> dict[str, float]:
        """The weights or the gains."""
        return self.weights or self.gains
