"""The notes under the variety list, which explain its signs and columns."""

from collections.abc import Iterator, Sequence

from stook._notes import listing
from stook.analyses.plan import description
from stook.analyses.series.report.list_columns import CHANCE, CHANCE_BELOW, LETTERS, NOTE, is_by
from stook.analyses.series.tables import COMPARISONS, YEAR_MEANS
from stook.analyses.subject_results import SubjectResults
from stook.report.blocks import DASH, Column
from stook.report.rows import Rows

# The signs after a variety's name.
CONTROL = "C"
THIN = "†"


_RANKS = {
    None: "Rank: 1 is the highest value, which is not the best for every trait.",
    "high": "Rank: 1 is the highest value, and the best.",
    "low": "Rank: 1 is the lowest value, and the best.",
    "neither": "Rank: 1 is the highest value. For this trait, neither high nor low is better.",
}


def control_marks(results: SubjectResults, rows: Rows) -> list[str]:
    """Return the sign of a control for each row whose genotype is one."""
    controls = set(results.overall.where(is_control=True).texts("genotype"))
    return [CONTROL if name in controls else "" for name in rows.texts("genotype")]


def sign_notes(marks: Sequence[str], thin_rule: str) -> Iterator[str]:
    """Yield a note for each sign that some variety has; `thin_rule` says what thin data are."""
    signs = "".join(marks)
    if CONTROL in signs:
        yield f"{CONTROL}: a control variety."
    if THIN in signs:
        yield (
            f"{THIN}: thin data ({thin_rule}). "
            "Such a mean is less certain, and may need more than the LSD to differ."
        )


def column_notes(results: SubjectResults, columns: Sequence[Column]) -> Iterator[str]:
    """Yield a note for each kind of column that the list has."""
    by_heading = {column.heading: column for column in columns if not column.group}
    yield from _mean_notes(results)
    if "Set" in by_heading:
        yield (
            "Set: no trial joins the varieties of different sets. "
            "Ranks, letters and LSDs hold only within a set."
        )
    if "Rank" in by_heading:
        yield _RANKS[results.better]
    if results.overall.equals("estimate", None).any():
        yield (
            "Not estimable: the data cannot separate this variety from the other effects in the "
            "model."
        )
    if "SE" in by_heading:
        yield _standard_error_note(results)
    if results[COMPARISONS].first("lsd") is not None:
        yield (
            "LSD: least significant difference, on average. "
            "A smaller difference may well be chance."
        )
    if CHANCE in by_heading:
        yield (
            "Chance above controls: the probability that the variety's true mean is higher than "
            "the controls'."
        )
    if CHANCE_BELOW in by_heading:
        yield (
            "Chance below controls: the probability that the variety's true mean is lower than "
            "the controls'."
        )
    if NOTE in by_heading:
        yield f"Note: {classes_in_words(results)}."
    if LETTERS in by_heading:
        yield _letters_note(results, by_heading[LETTERS])
    yield from letters_cut(results)
    yield from _group_notes(columns)
    years = results[YEAR_MEANS].levels("year")
    for year, controls in results.plan.controls_by_year.items():
        if year in years:
            yield f"Controls of {year}: {listing(controls, 30)} are the base of its percentages."


def classes_in_words(results: SubjectResults) -> str:
    """Return how the means were turned into notes."""
    described = description(results.plan, results.trait)
    if described.classes is None:
        return "the mean as a class, by the limits in the plan"
    is_of_percent = described.classes_of == "percent_of_controls"
    limits = ", ".join(f"{limit:g}" for limit in described.classes)
    quantity = "percent of controls" if is_of_percent else "median" if results.scale else "mean"
    return f"from 1 to {len(described.classes) + 1}, as the {quantity} reaches {limits}"


def letters_cut(results: SubjectResults) -> Iterator[str]:
    """Yield a note if the letters stop early: an empty cell must not be read as sharing none."""
    lettered = len(results.overall.having("letters"))
    if 0 < lettered < len(results.overall.having("estimate")):
        yield (
            f"Only the first {lettered} varieties have letters, as the alphabet ends. "
            "Compare others by the LSD."
        )


def _mean_notes(results: SubjectResults) -> Iterator[str]:
    if len(results.used_trials) == 1:
        note = "Mean: adjusted for the layout of the trial."
    else:
        note = "Mean: adjusted for the trials that each variety was in."
    if results.overall.first("kind") == "BLUP":
        note += (
            " It is a prediction (BLUP): the less data a variety has, the more it is drawn towards "
            "the average."
        )
    yield note
    if results.scale:
        yield (
            f"Median: the mean taken back from the {results.scale} scale to that of the data. "
            "SE, LSD and differences stay on the scale of the mean."
        )


def _standard_error_note(results: SubjectResults) -> str:
    definition = "standard error of the mean"
    if len(results.used_trials) > 1:
        definition += ", with the uncertainty of the general level that all varieties share"
    return f"SE: {definition}. Compare varieties by the LSD, not by this."


def _letters_note(results: SubjectResults, letters: Column) -> str:
    note = (
        "Letters: varieties that share a letter do not differ significantly at "
        f"{results.significance_level}, pair by pair."
    )
    if any(cell and DASH in cell for cell in letters.values):
        note += " a–e stands for a, b, c, d and e."
    return note


def _group_notes(columns: Sequence[Column]) -> Iterator[str]:
    for factor in ("treatment", "zone", "site"):
        if any(is_by(column, factor) for column in columns):
            yield (
                f"By {factor}: from the model of the whole series, "
                "so a variety need not have been grown there."
            )
    if any(is_by(column, "year") for column in columns):
        yield (
            "By year: from that year's trials alone, so compare within a column. "
            "A dash means not grown that year."
        )
