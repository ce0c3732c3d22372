"""The joint analysis in the report: the correlations, one trait against another, and the index."""

from collections.abc import Iterator, Sequence

import numpy as np

from stook._notes import listing
from stook.analyses.diagnosis.kinds import OF_JOINT_ANALYSIS
from stook.analyses.joint.tables import INDEX, INDEX_WEIGHTS, JOINT_MEANS, TRAIT_CORRELATIONS
from stook.analyses.publication.tables import NOTES
from stook.analyses.series.report.list_notes import control_marks
from stook.analyses.subject_results import SubjectResults
from stook.report.blocks import (
    Axis,
    Block,
    Chart,
    Column,
    Heatmap,
    Layer,
    Room,
    Table,
    Text,
    filled,
    first_rows,
    number,
    text,
)
from stook.report.wording import decimals_for

_MOST_WRITTEN = 8
"""So many points of a chart, the furthest from its centre, have their names beside them."""
_MOST_POINTS = 3000


def blocks(results: SubjectResults, room: Room) -> Iterator[Block]:
    """Yield this trait's predictions."""
    means = results[JOINT_MEANS]
    if not means:
        return
    side = 1 if results.better == "low" else -1
    best_first = means.take(np.argsort(side * means.numbers("effect"), kind="stable"))
    rows, notes = first_rows(best_first, JOINT_MEANS.file_name)
    columns = [
        text("Variety", rows, "genotype", "name"),
        number("Prediction", rows, "estimate", results.decimals),
        number("Effect", rows, "effect", results.error_decimals),
        number("SE", rows, "se", results.error_decimals),
        number("Reliability", rows, "reliability", 2),
        number("Trials", rows, "trials"),
    ]
    lead = "Each prediction draws on the other traits too. One without trials rests on them alone."
    if results.scale:
        lead += f" They are on the {results.scale} scale."
    yield from _alerts(results)
    title = f"{results.trait} from all traits together"
    yield Table(title, columns, lead, notes, marks=control_marks(results, rows))


def season_blocks(traits: Sequence[SubjectResults]) -> Iterator[Block]:
    """Yield what is about several traits."""
    joint = [results for results in traits if results[JOINT_MEANS]]
    yield from _alerts(traits[0])
    if len(joint) < 2:
        return
    if joint[0][INDEX]:
        yield Text("Index", "heading")
        yield _weights_table(joint)
        yield _index_table(joint)
    yield Text("Genetic correlations between traits", "heading")
    yield _correlation_map(joint)
    yield _correlation_table(joint)
    yield Text("One trait against another", "heading")
    for other in joint[1:]:
        yield _against(joint[0], other)


def methods(results: SubjectResults) -> Iterator[str]:
    """Yield how the traits were joined."""
    options = results.plan.joint
    if options is None or not results[JOINT_MEANS]:
        return
    traits = results[TRAIT_CORRELATIONS].levels("other_trait")
    structure = "unstructured" if options.factors is None else "factor-analytic"
    yield (
        f"The traits {listing(traits, 30)} were also analysed together in two stages, with "
        f"correlated errors within a plot, and {structure} covariances between the traits for the "
        "random varieties and their interactions."
    )
    if results[INDEX]:
        source = "given weights" if options.weights else "the weights that give the desired gains"
        yield f"The index is the sum of a variety's predicted effects, with {source}."


def _alerts(results: SubjectResults) -> Iterator[Text]:
    """Yield the warnings about the joint analysis, which the variety lists do not show."""
    for note in results[NOTES].where(level="warning").records():
        if note["reason"] in OF_JOINT_ANALYSIS:
            yield Text(note["message"], "alert")


def _weights_table(joint: Sequence[SubjectResults]) -> Table:
    def of_traits(column: str) -> np.ndarray:
        return np.concatenate([results[INDEX_WEIGHTS].numbers(column) for results in joint])

    columns = [
        Column("Trait", [_with_unit(results) for results in joint], "name"),
        Column("Weight", of_traits("weight"), "significant"),
        Column("Response", of_traits("response"), "significant"),
    ]
    note = (
        "Response: the expected change in the trait, if the varieties chosen lie one standard "
        "deviation of the index above the average."
    )
    return Table("", columns, notes=[note])


def _index_table(joint: Sequence[SubjectResults]) -> Table:
    rows, notes = first_rows(joint[0][INDEX].sorted_by("rank"), INDEX.file_name)
    names = rows.texts("genotype")
    decimals = decimals_for(rows.numbers("value"), float(np.median(rows.numbers("se"))))
    columns = [
        text("Variety", rows, "genotype", "name"),
        number("Rank", rows, "rank"),
        Column("Index", rows.numbers("value"), "fixed", decimals, strong=True),
        number("SE", rows, "se", decimals),
    ]
    for results in joint:
        effects = results[JOINT_MEANS].lookup("genotype", names, "effect")
        columns.append(
            Column(results.trait, effects, "fixed", results.error_decimals, group="Effects")
        )
    return Table("", columns, notes=notes, marks=control_marks(joint[0], rows))


def _correlation_map(joint: Sequence[SubjectResults]) -> Heatmap:
    names = [results.trait for results in joint]
    term = joint[0][TRAIT_CORRELATIONS].first("term")
    values = [
        results[TRAIT_CORRELATIONS].where(term=term).lookup("other_trait", names, "correlation")
        for results in joint
    ]
    caption = "Above 0, a variety that is high in one trait tends to be high in the other."
    return Heatmap(
        "Between the varieties' true effects", caption, names, np.array(values), "correlation"
    )


def _correlation_table(joint: Sequence[SubjectResults]) -> Table:
    pairs = [(one, other.trait) for k, one in enumerate(joint) for other in joint[k + 1 :]]
    columns = [Column("Traits", [f"{one.trait} and {other}" for one, other in pairs], "name")]
    for term in joint[0][TRAIT_CORRELATIONS].groups("term"):
        rows = [one[TRAIT_CORRELATIONS].where(term=term, other_trait=other) for one, other in pairs]
        for heading, name in (("Correlation", "correlation"), ("SE", "se")):
            values = np.concatenate([row.numbers(name) for row in rows])
            columns.append(Column(heading, values, "fixed", 2, group=term))
    note = "A correlation of 1 or −1 has no SE, and a trait without variance has no correlation."
    return Table(
        "Correlations in each term", filled(*columns), notes=[note], folded=len(pairs) > 15
    )


def _against(main: SubjectResults, other: SubjectResults) -> Chart:
    names = main[JOINT_MEANS].texts("genotype")[:_MOST_POINTS]
    x = main[JOINT_MEANS].lookup("genotype", names, "estimate")
    y = other[JOINT_MEANS].lookup("genotype", names, "estimate")
    distance = sum(((v - v.mean()) / (v.std() or 1.0)) ** 2 for v in (x, y))
    written = np.argsort(-distance, kind="stable")[:_MOST_WRITTEN].tolist()
    caption = "Each point is a variety's predictions."
    if len(names) < len(main[JOINT_MEANS]):
        caption += f" Only the first {_MOST_POINTS:,} are here."
    return Chart(
        f"{other.trait} against {main.trait}",
        caption,
        x=Axis(_with_unit(main)),
        y=Axis(_with_unit(other)),
        layers=[Layer("points", x, y, names, written=written)],
    )


def _with_unit(results: SubjectResults) -> str:
    unit = f"{results.scale} scale" if results.scale else results.unit
    return f"{results.trait}, {unit}" if unit else results.trait
