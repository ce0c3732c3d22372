"""The trials' tab: those that need a look, an overview of all, and the plots that stand out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stook.analyses.subject_results import SubjectResults
from stook.analyses.trial.tables import PLOTS, TRIALS
from stook.report.blocks import (
    Axis,
    Block,
    Chart,
    Colour,
    Column,
    Layer,
    Table,
    filled,
    first_rows,
    flag,
    number,
    text,
)
from stook.report.rows import Rows
from stook.report.wording import decimals_for

_STATUSES: dict[Colour, str] = {
    "ok": "Used",
    "warning": "Used, with a warning",
    "excluded": "Excluded",
}
_DOUBTFUL_TRIALS = {"excluded": "Excluded trials", "warning": "Trials with a warning"}
_LEFT_OUT = {
    "missing": "No value",
    "excluded": "Marked to be excluded",
    "outlier": "Removed as an outlier",
    "trial": "Its trial was excluded",
    "covariate": "No value for a covariate or factor of the model",
}
_FEWEST_TRIALS_IN_CHART = 5
_MOST_UNFOLDED_ROWS = 30
_MOST_LISTED_PLOTS = 2000


def trial_blocks(results: SubjectResults) -> Iterator[Block]:
    """Yield what the tab shows of all trials together."""
    trials = results[TRIALS]
    for status, title in _DOUBTFUL_TRIALS.items():
        doubtful = trials.where(status=status)
        if doubtful:
            yield _reasons_table(title, doubtful)
    with_precision = trials.having("cv_percent").having("heritability")
    if len(with_precision) >= _FEWEST_TRIALS_IN_CHART:
        yield _precision_chart(with_precision)
    yield overview_table(results)

    decimals = trial_decimals(results)
    left_out = left_out_plots(results[PLOTS], results.used_trials)
    outliers = results[PLOTS].where(outlier=True)
    for plots, make_table in ((left_out, left_out_table), (outliers, outliers_table)):
        if plots:
            shown, cut_notes = first_rows(plots, PLOTS.file_name, _MOST_LISTED_PLOTS)
            table = make_table(shown, decimals)
            yield replace(
                table,
                title=f"{table.title}, in all trials ({len(plots):,})",
                columns=[text("Trial", shown, "trial", "trial"), *table.columns],
                notes=cut_notes,
                folded=len(plots) > _MOST_UNFOLDED_ROWS,
            )


def trial_decimals(results: SubjectResults) -> int:
    """Return the decimals that give the typical trial's SED two digits."""
    seds = results.used_trials.having("sed").numbers("sed")
    typical_sed = float(np.median(seds)) if len(seds) else None
    return decimals_for(results[TRIALS].numbers("mean"), typical_sed)


def overview_table(results: SubjectResults) -> Table:
    """Return each trial's size, mean and precision."""
    trials = results[TRIALS]
    decimals = trial_decimals(results)
    columns = filled(
        text("Trial", trials, "trial", "trial"),
        text("Status", trials, "status", "status"),
        *_place_columns(trials),
        number("Varieties", trials, "genotypes"),
        number("Plots", trials, "plots"),
        number("Mean", trials, "mean", decimals),
        number("CV, %", trials, "cv_percent", 1),
        number(f"LSD ({results.significance_level})", trials, "lsd", decimals),
        number("Heritability", trials, "heritability", 2),
        number("p, varieties", trials, "f_p", "p"),
        number("Outliers", trials, "outliers"),
        flag("Fit", trials, "converged", None, "did not converge"),
    )
    notes = [
        "CV: the plot error as a percentage of the trial's mean; lower is more precise.",
        "Heritability: from 0 to 1, how much of the differences between the varieties' means is "
        "not plot error.",
        "p, varieties: the F test that all varieties are alike. A small value says that they "
        "differ.",
    ]
    if results.scale:
        notes.append(f"The trials were analysed on the {results.scale} scale.")
    return Table("All trials", columns, notes=notes)


def left_out_plots(plots: Rows, used_trials: Rows) -> Rows:
    """Return the plots that are left out of trials that are used, in the order of the file."""
    is_left_out = ~plots.equals("left_out", None)
    in_used_trial = plots.index_in("trial", used_trials.texts("trial")) >= 0
    return plots.take(is_left_out & in_used_trial).sorted_by("line")


def left_out_table(plots: Rows, decimals: int) -> Table:
    """Return plots that were left out, each with the reason."""
    return Table("Plots left out", _plot_columns(plots, decimals, "Reason"))


def outliers_table(plots: Rows, decimals: int) -> Table:
    """Return outlying plots, each with what was done about it."""
    lead = "Plots far from what the model expects. Check them against the field book."
    return Table("Outliers", _plot_columns(plots, decimals, "Action"), lead)


def _reasons_table(title: str, trials: Rows) -> Table:
    columns = [text("Trial", trials, "trial", "trial"), text("Reason", trials, "reason", "prose")]
    return Table(f"{title} ({len(trials):,})", columns, folded=len(trials) > _MOST_UNFOLDED_ROWS)


def _precision_chart(trials: Rows) -> Chart:
    layers = []
    for status, legend in _STATUSES.items():
        rows = trials.where(status=status)
        if rows:
            x = rows.numbers("cv_percent")
            y = rows.numbers("heritability")
            layers.append(Layer("points", x, y, rows.texts("trial"), legend, colour=status))
    caption = (
        "Each point is a trial. Those at the top left are precise and tell varieties apart well."
    )
    return Chart("Precision of the trials", caption, Axis("CV, %"), Axis("Heritability"), layers)


def _place_columns(trials: Rows) -> Iterator[Column]:
    """Yield the site, year and zone, except one that every trial's name spells out."""
    words_of_names = [name.split(" ") for name in trials.texts("trial")]
    for factor in ("site", "year", "zone"):
        pairs = zip(trials.texts(factor), words_of_names, strict=True)
        if not all((level or "") in words for level, words in pairs):
            yield text(factor.capitalize(), trials, factor)


def _plot_columns(plots: Rows, decimals: int, outcome_heading: str) -> list[Column]:
    columns = [text("Variety", plots, "genotype")]
    if len(plots.levels("file")) > 1:
        columns.append(text("File", plots, "file"))
    columns.append(number("Line in file", plots, "line"))
    for name in ("treatment", "plot", "rep", "block", "row", "column"):
        columns.append(text(name.capitalize(), plots, name))
    outcomes = [_LEFT_OUT.get(reason, "Kept") for reason in plots.texts("left_out")]
    return filled(
        *columns,
        number("Value", plots, "value", decimals),
        number("Fitted", plots, "fitted", decimals),
        number("Studentised residual", plots, "studentised", 1),
        Column(outcome_heading, outcomes),
    )
