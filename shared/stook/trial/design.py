"""The randomisation model, read off a trial's data."""

from stook._notes import Note
from stook.reml.codes import combine
from stook.reml.frame import Frame


def design_terms(frame: Frame, trial: str) -> tuple[list[str], list[Note]]:
    """Return the random terms `rep` and `rep:block` (or `block`) that these plots support, and why any is not."""
    present = [name for name in ("rep", "block") if name in frame]
    terms: list[str] = []
    notes, coarser = [], 1
    for depth in range(1, len(present) + 1):
        levels = combine([frame.factor(name).codes for name in present[:depth]], frame.size)[1]
        term = ":".join([*terms, present[depth - 1]])
        if coarser < levels < frame.size:
            terms.append(term)
            coarser = levels
        else:
            why = "one level" if levels == 1 else "one plot a level" if levels == frame.size else "the levels of rep"
            notes.append(
                Note("info", "term_dropped", f"Trial {trial}: the term {term} is dropped, as it has {why}.", trial)
            )
    return terms, notes
