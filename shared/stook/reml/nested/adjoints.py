"""The derivatives of −2LL by the model's matrices, from which the chain rule gives its gradient."""

from dataclasses import dataclass, field

from stook._arrays import Floats


@dataclass
class Adjoints:
    """Sums that the blocks and the border add to, as in reverse-mode differentiation."""

    gradient: Floats
    """By each entry of θ. The blocks and the border add only to those of the variances."""
    matrices: dict[tuple[int, int], Floats] = field(default_factory=dict)
    """By the G of each (effect, part)."""

    def add(self, effect: int, part: int, adjoint: Floats) -> None:
        self.matrices[effect, part] = self.matrices.get((effect, part), 0.0) + adjoint

    def include(self, other: "Adjoints") -> None:
        """Add the sums of another part of the data."""
        self.gradient += other.gradient
        for (effect, part), adjoint in other.matrices.items():
            self.add(effect, part, adjoint)
