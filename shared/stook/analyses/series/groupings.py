"""How terms divide the rows of a series, and which of them the data can tell apart."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from stook._arrays import Ints
from stook.analyses.series.data import crossed
from stook.model.codes import determines
from stook.model.frame import Frame
from stook.model.terms import Term


@dataclass(frozen=True)
class Grouping:
    """How a term divides the rows among its levels."""

    codes: Ints
    levels: int

    @staticmethod
    def of(frame: Frame, term: Term) -> "Grouping":
        return Grouping(*crossed(frame, term.columns))

    def spans(self, other: "Grouping") -> bool:
        """Return whether each level of this one lies within a single level of the other."""
        return self.levels >= other.levels and determines(self.codes, other.codes)

    def coincides_with(self, other: "Grouping") -> bool:
        return self.levels == other.levels and self.spans(other)


def separable(
    frame: Frame, candidates: Iterable[Term], fixed: Sequence[Term], random: Sequence[Term] = ()
) -> list[Term]:
    """Return the candidates whose variances the data can tell from the model's and each other's.

    A term has no variance to estimate if a fixed term spans it, and none of its own if it groups
    the rows as an earlier one does: `trial` after `site:year`, with one trial a site and year.
    """
    of_fixed = [Grouping.of(frame, term) for term in fixed if term.is_plain]
    of_random = [Grouping.of(frame, term) for term in random]
    kept = []
    for term in candidates:
        grouping = Grouping.of(frame, term)
        if any(other.spans(grouping) for other in of_fixed):
            continue
        if any(earlier.coincides_with(grouping) for earlier in of_random):
            continue
        kept.append(term)
        of_random.append(grouping)
    return kept
