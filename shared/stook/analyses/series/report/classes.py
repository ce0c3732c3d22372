"""The interaction classes of a factor-analytic term, and the varieties in each."""

from collections.abc import Iterator

from stook._notes import listing
from stook.analyses.series.tables import CLASS_PERFORMANCE, INTERACTION_CLASSES
from stook.analyses.subject_results import SubjectResults
from stook.report.blocks import MOST_ROWS, Block, Column, Room, Table, Text, filled

_MOST_UNFOLDED_VARIETIES = 40
_MOST_NAMED_LEVELS = 12


def class_blocks(results: SubjectResults, term: str, room: Room) -> Iterator[Block]:
    """Yield the term's table, if its levels fall into several classes."""
    if not results.has(INTERACTION_CLASSES, "class"):
        return
    levels = results[INTERACTION_CLASSES].where(term=term).groups("class")
    by_class = results[CLASS_PERFORMANCE].where(term=term).groups("class")
    names = results.overall.texts("genotype")[:MOST_ROWS]
    if len(by_class) < 2:
        return
    if not room.take_cells(2 * len(names) * len(by_class)):
        yield Text("This page has no room for the classes. See class_performance.csv.", "aside")
        return

    columns = [Column("Variety", names, "name")]
    notes = []
    for name, rows in by_class.items():
        for measure in ("performance", "stability"):
            values = rows.lookup("genotype", names, measure)
            heading = measure.capitalize()
            columns.append(Column(heading, values, "fixed", results.decimals, f"Class {name}"))
        notes.append(f"Class {name}: {listing(levels[name].texts('level'), _MOST_NAMED_LEVELS)}.")
    notes.append(
        "Performance: the variety's mean effect in the class. "
        "Stability: how much that varies within the class; lower is more stable."
    )
    lead = "Places whose loadings have the same signs form a class, and rank the varieties alike."
    folded = len(names) > _MOST_UNFOLDED_VARIETIES
    yield Table(f"Interaction classes of {term}", filled(*columns), lead, notes, folded=folded)
