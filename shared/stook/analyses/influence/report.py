"""The influence's part of the report: each variety's weightiest trial, and the zones' weights."""

from collections.abc import Iterator

import numpy as np

from stook._notes import listing
from stook.analyses.influence.tables import INFLUENCE, ZONE_WEIGHTS
from stook.analyses.subject_results import SubjectResults
from stook.report.blocks import MOST_ROWS, Block, Column, Room, Table, Text, filled

CHANGE_NOTE = (
    "Change: how far the variety's difference from the controls (without any, from all varieties) "
    "would move if that trial were left out, at the fitted variances."
)


def blocks(results: SubjectResults, room: Room) -> Iterator[Block]:
    """Yield the section."""
    if results[INFLUENCE]:
        yield Text("The trial that moves each variety most", "heading")
        yield _largest_changes(results)
    if results[ZONE_WEIGHTS]:
        yield Text("The weight of each zone", "heading")
        yield _zone_weights(results)


def methods(results: SubjectResults) -> Iterator[str]:
    """Yield how the influence was found."""
    if results[INFLUENCE]:
        yield "The influence of each trial was found by deleting it at the fitted variances."


def _largest_changes(results: SubjectResults) -> Table:
    names = results.overall.having("estimate").texts("genotype")[:MOST_ROWS]
    trials = results[INFLUENCE].levels("trial")
    changes = results[INFLUENCE].grid(("genotype", names), ("trial", trials), "change")
    largest = np.nan_to_num(np.abs(changes), nan=-1.0).argmax(axis=1)
    needed = [
        listing((trials[index] for index in np.flatnonzero(row)), 3) for row in np.isnan(changes)
    ]
    columns = filled(
        Column("Variety", names, "name"),
        Column("Trial", [trials[index] for index in largest]),
        Column(
            "Change", changes[np.arange(len(names)), largest], "fixed", results.error_decimals + 1
        ),
        Column("Has no mean without", [cell or None for cell in needed], "prose"),
    )
    notes = [CHANGE_NOTE, "A variety's own page has every trial, and so has influence.csv."]
    if results.scale:
        notes.append(f"The changes are on the {results.scale} scale.")
    return Table("", columns, notes=notes)


def _zone_weights(results: SubjectResults) -> Table:
    weights = results[ZONE_WEIGHTS]
    zones = weights.levels("zone")
    means = np.full((len(zones), len(zones)), np.nan)
    for (zone, source), rows in weights.having("weight").split(["zone", "source_zone"]).items():
        means[zones.index(zone), zones.index(source)] = 100 * rows.numbers("weight").mean()

    columns = [Column("Prediction for", zones, "name")]
    for index, zone in enumerate(zones):
        columns.append(Column(zone, means[:, index], "fixed", 0, "Weight of the trials in, %"))
    columns.append(Column("Left to the average variety, %", 100 - means.sum(axis=1), "fixed", 0))
    lead = (
        "A zone's prediction borrows from the other zones. These are the weights of a variety's "
        "own results, averaged over the varieties; zone_weights.csv has each one's."
    )
    return Table("", columns, lead)
