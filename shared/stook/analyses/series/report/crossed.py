"""Tables with a row for each variety and a column for each site, level, trial or trait."""

from collections.abc import Iterator, Sequence

from stook._labels import natural
from stook.analyses.series.report.list_columns import FEW_SITES, site_column, with_footers
from stook.analyses.series.tables import LEVEL_MEANS, MEANS
from stook.analyses.subject_results import SubjectResults
from stook.analyses.trial.tables import TRIAL_MEANS
from stook.report.blocks import DASH, MOST_ROWS, Block, Column, Room, Table, Text
from stook.report.rows import Rows
from stook.report.wording import decimals_for

_MOST_PLACES = 200
"""Sites, or other levels, that get a column each."""
_MOST_UNFOLDED_VARIETIES = 40


def by_place(results: SubjectResults, room: Room) -> Iterator[Block]:
    """Yield the predictions for many sites, and for any other levels that the plan asks for."""
    names = results.overall.texts("genotype")[:MOST_ROWS]
    sites = results[MEANS].levels("site")
    if len(sites) > FEW_SITES:
        yield _by_site(results, names, sites, room)
    for term, means in results[LEVEL_MEANS].groups("term").items():
        yield _by_level(results, names, term, means, room)


def by_trial(results: SubjectResults) -> Table:
    """Return each trial's own means side by side."""
    names = results.overall.texts("genotype")
    columns = [Column("Variety", names, "name")]
    if results.treatments:
        # A trial's mean and LSD are over its treatments, and so stand under none of these.
        for (trial, treatment), means in results[TRIAL_MEANS].split(["trial", "treatment"]).items():
            values = means.lookup("genotype", names, "estimate")
            columns.append(Column(treatment, values, "fixed", results.decimals, group=trial))
        footers = []
    else:
        columns += _trial_columns(results, names)
        footers = ["Trial's mean", "LSD"]
    lead = "Each trial's own means."
    if results.scale:
        lead = f"Each trial's own means, on the {results.scale} scale."
    return Table(f"{results.title} by trial", columns, lead, footers=footers)


def _trial_columns(results: SubjectResults, names: list[str]) -> Iterator[Column]:
    trials = results.used_trials.texts("trial")
    trial_means = results.used_trials.texts("mean")
    lsds = results.used_trials.texts("lsd")
    means = results[TRIAL_MEANS].grid(("genotype", names), ("trial", trials), "estimate")
    for index, trial in enumerate(trials):
        footer = (trial_means[index], lsds[index])
        yield Column(trial, means[:, index], "fixed", results.decimals, footer=footer)


def by_subject(subjects: Sequence[SubjectResults]) -> Table:
    """Return the overall means of all traits side by side."""
    every_name: set[str] = set()
    for results in subjects:
        every_name.update(results.overall.texts("genotype"))
    names = sorted(every_name, key=natural)[:MOST_ROWS]
    columns = [Column("Variety", names, "name")]
    columns += [_subject_column(results, names) for results in subjects]
    notes = []
    if len(every_name) > MOST_ROWS:
        notes.append(f"Only the first {MOST_ROWS:,} varieties are here; means.csv has all.")
    lead = "The overall mean of each variety."
    return Table("All analyses side by side", columns, lead, notes, folded=True)


def _by_site(results: SubjectResults, names: list[str], sites: list[str], room: Room) -> Block:
    # Each mean comes with its percentage of the controls.
    if len(sites) > _MOST_PLACES or not room.take_cells(2 * len(names) * len(sites)):
        return _no_room(f"at {len(sites)} sites", MEANS.file_name)
    columns = [Column("Variety", names, "name")]
    columns += [site_column(results, site, names) for site in sites]
    lead = (
        "From the model of the whole series, so a variety may have a value where it was not grown."
    )
    folded = len(names) > _MOST_UNFOLDED_VARIETIES
    return with_footers(results, Table("Means at each site", columns, lead, folded=folded))


def _by_level(
    results: SubjectResults, names: list[str], term: str, means: Rows, room: Room
) -> Block:
    levels = means.levels("level")
    if len(levels) > _MOST_PLACES or not room.take_cells(len(names) * len(levels)):
        return _no_room(f"by {term}", LEVEL_MEANS.file_name)
    if results.scale:
        title = f"Medians by {term}"
        values = means.grid(("genotype", names), ("level", levels), "median")
        decimals = decimals_for(values)
    else:
        title = f"Means by {term}"
        values = means.grid(("genotype", names), ("level", levels), "estimate")
        decimals = results.decimals
    columns = [Column("Variety", names, "name")]
    for index, level in enumerate(levels):
        columns.append(Column(level, values[:, index], "fixed", decimals, absent=DASH))
    return Table(title, columns, folded=len(names) > _MOST_UNFOLDED_VARIETIES)


def _no_room(which: str, file: str) -> Text:
    return Text(f"There is no room here for the means {which}. They are in {file}.", "aside")


def _subject_column(results: SubjectResults, names: list[str]) -> Column:
    heading = f"{results.title} (median)" if results.scale else results.title
    values = results.overall.lookup("genotype", names, results.level)
    if results.overall.equals("converged", False).any():
        heading += " (not converged)"
    return Column(heading, values, "fixed", results.level_decimals, absent=DASH)
